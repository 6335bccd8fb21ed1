"""The centred model gives each set its cost, wherever the multipliers are."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm.kernels.columns import Columns
from asfm.kernels.families.location.radius import centred_model
from asfm.solvers.location.problem import decided
from tests.kernels.families.location.naive import SEEDS, cost, make_problem


@given(SEEDS, st.sampled_from(["anywhere", "at costs", "outside"]))
def test_the_centred_model_gives_each_set_its_cost(seed, where):
    problem, random = make_problem(seed, 7), np.random.default_rng(seed)
    problem = decided(problem, problem.sites < 0, problem.sites < 0)  # so that costs are below the caps
    (by_client, _, cap, opening), n = problem.lists, len(problem.sites)
    centre = {
        "anywhere": problem.multipliers[: len(cap)],
        "at costs": by_client.values[random.integers(by_client.start[:-1], by_client.start[1:])],
        "outside": np.where(random.random(len(cap)) < 0.5, -1.0, cap + 1),
    }[where]
    constant, gains, matrix, limits, best = centred_model(by_client, cap, opening, centre)
    rows, noise = matrix.toarray(), 1e-13 * (1 + cap.sum())
    assert best == pytest.approx(constant + np.maximum(gains, 0).sum(), abs=noise)
    for bits in range(2**n):
        x = np.append(bits >> np.arange(n) & 1, np.zeros(len(limits)))
        for _ in range(n + 1):  # each row sets the least value of its own variable
            x[n:] += np.maximum(rows @ x - limits, 0) / -rows[:, n:].diagonal()
        assert (rows @ x <= limits + 1e-12).all()
        assert (x <= 1 + 1e-12).all()
        assert -constant - gains @ x == pytest.approx(cost(problem.lists, np.flatnonzero(x[:n])), abs=noise)


def test_clients_share_the_variable_for_the_same_nearest_sites():
    """The two clients rank the sites in opposite orders, so only the shortfall from both sites is common."""
    by_client = Columns(np.array([0, 2, 4]), np.array([0, 1, 1, 0], np.uint32), np.array([0.0, 1, 0, 3]))
    gains = centred_model(by_client, np.array([5.0, 10]), np.zeros(2), np.zeros(2))[1]
    assert sorted(-gains[2:]) == [1, 3, 4 + 7]
