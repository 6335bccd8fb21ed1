"""The Lagrangian bound and its penalties hold at every step, and the ascent reaches the LP bound."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from asfm.kernels.families.location.radius import radius_model
from asfm.kernels.families.location.volume import ascend
from asfm.solvers.location.problem import decided
from tests.kernels.families.location.naive import SEEDS, all_costs, make_problem


@given(SEEDS, st.sampled_from([1, 2, 10, 300]))
def test_no_set_costs_less_than_the_bound_plus_its_penalty(seed, steps):
    problem = make_problem(seed, 8)
    costs, volume = all_costs(problem), problem.volume(0.1, 5, 0.3)
    ascend(problem.lists, problem.limits, volume, np.inf, min(costs.values()) + 1, steps)
    bound = volume.ascent[0]["bound"]
    for members, cost in costs.items():
        penalties = np.where(np.isin(problem.sites, list(members)), volume.penalty, -volume.penalty)
        assert bound + max(0, penalties.max()) * (1 - 1e-12) <= cost


@pytest.mark.parametrize("seed", range(20))
def test_the_ascent_reaches_the_bound_of_the_linear_relaxation(seed):
    problem = decided(make_problem(seed), *np.zeros((2, 9), bool))
    lists, limits = problem.lists, problem.limits
    constant, gains, rows, sides, _ = radius_model(lists.by_client, lists.cap, lists.opening)
    usage = sparse.hstack([limits.matrix(), sparse.csr_array((len(limits.upper), len(sides)))])
    constraint_rows = [(rows, -np.inf, sides), (usage, limits.lower, limits.upper)]
    relaxed, exact = (
        optimize.milp(
            -gains, constraints=constraint_rows, bounds=(0, 1), integrality=whole, options={"mip_rel_gap": 0}
        ).fun
        - constant
        for whole in (0, np.arange(len(gains)) < len(problem.sites))
    )
    assert problem.constant + exact == pytest.approx(min(all_costs(problem).values()))
    volume = problem.volume(0.1, 20, 0.3)
    ascend(lists, limits, volume, np.inf, 1.05 * exact + 1, 3000)
    assert volume.ascent[0]["bound"] == pytest.approx(relaxed, rel=0.01, abs=0.01)
