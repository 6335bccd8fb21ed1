"""The knapsack bound and the admission of candidates, against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

from asfm import fast
from asfm.kernels.side_constraints import FEW_ROWS
from asfm.kernels.tree.packing import admit, new_packing, pack
from asfm.objectives.base import parts_of
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.feasibility import ConstraintRow, as_limits
from asfm.solvers.run.linear import linear_rows
from tests import naive
from tests.cases import make_constraints, with_linear

N = 8


def constrained(seed):
    limits = make_constraints(N, seed)
    limits = with_linear(limits, N, seed) if seed % 2 else limits
    feasible = naive.feasible_sets(N, **limits)
    assume(feasible)
    return constrain(parts_of(fast.FacilityLocation(np.eye(N))), **limits), feasible


@given(st.integers(0, 2**32))
def test_pack_bounds_every_choice_and_its_reduced_costs_hold(seed):
    constraints, feasible = constrained(seed)
    limits, chosen, candidates = constraints.limits, constraints.include, constraints.candidates.copy()
    assume(remaining := constraints.size - len(chosen))
    packing, random = new_packing(limits), np.random.default_rng(seed)
    packing.coef[:] = np.round(random.normal(1, 1, N), random.integers(3)) * random.choice([1, 1e-9, 1e12])
    total = pack(limits, limits.used_by(np.array(chosen, int)), packing, candidates, remaining)
    reduced, error = packing.reduced, 1e-12 * np.abs(packing.coef).sum()
    for members in feasible:
        coef = sum(packing.coef[j] for j in members if j not in chosen)
        for j in candidates:
            assert coef <= total - max(-reduced[j] if j in members else reduced[j], 0) + error


@given(st.integers(0, 2**32))
def test_pack_holds_under_many_rows_from_whatever_prices_the_last_call_left(seed):
    random = np.random.default_rng(seed)
    groups = [(random.permutation(N)[:4].tolist(), random.choice([0, 0, 1]), 2) for _ in range(FEW_ROWS)]
    given = {"k": 4, "groups": groups, "costs": random.random(N), "budget": 1.8}
    assume(feasible := naive.feasible_sets(N, **given))
    limits = constrain(parts_of(fast.FacilityLocation(np.eye(N))), **given).limits
    packing, candidates = new_packing(limits), np.flatnonzero(limits.allowed)
    for scale in random.choice([1, 1, 1e-9, 1e12], 3):
        packing.coef[:] = random.normal(1, 1, N) * scale
        total = pack(limits, np.zeros(len(limits.upper)), packing, candidates, 4) + 1e-12 * scale
        for members, j in itertools.product(feasible, candidates):
            loss = max(packing.reduced[j] * (-1 if j in members else 1), 0)
            assert packing.coef[list(members)].sum() <= total - loss


def test_a_budget_is_bounded_by_the_fractional_knapsack():
    """The top two would give 18."""
    limits = constrain(parts_of(fast.FacilityLocation(np.eye(4))), None, costs=[4, 4, 1, 1], budget=4).limits
    packing = new_packing(limits)
    packing.coef[:] = 10, 8, 3, 3
    assert pack(limits, np.zeros(2), packing, np.arange(4), 2) == pytest.approx(11)


@given(st.integers(0, 2**32))
def test_a_few_weighted_rows_are_bounded_by_the_linear_relaxation(seed):
    random = np.random.default_rng(seed)
    n, k, count = 60, 12, random.integers(2, FEW_ROWS)
    matrix = random.integers(2, random.choice([5, 100]), (count, n)) * (random.random((count, n)) < 0.8)
    totals, kinds = matrix[:, :k].sum(axis=1), random.integers(3, size=count)
    linear = LinearConstraint(matrix, totals * (kinds > 0), np.where(kinds == 1, np.inf, totals))
    rows = [ConstraintRow("k", np.arange(n), np.ones(n), 0, k), *linear_rows(linear, tuple(range(n)))]
    limits = as_limits(rows, np.ones(n, np.bool_))
    packing, candidates = new_packing(limits), np.flatnonzero(random.random(n) < random.choice([0.3, 1]))
    packing.coef[:] = np.round(random.normal(1, 1, n), random.integers(3))
    total = pack(limits, np.zeros(len(rows)), packing, candidates, min(k, len(candidates)))
    relaxed = LinearConstraint(limits.table()[candidates].T, limits.lower, limits.upper)
    best = milp(-packing.coef[candidates], constraints=relaxed, bounds=(0, 1))
    if best.success:
        assert total == pytest.approx(-best.fun, abs=1e-6)
        assert packing.coef[candidates] @ packing.fraction[candidates] == pytest.approx(total, abs=1e-6)
    else:
        assert total < np.minimum(packing.coef[candidates], 0).sum()


@given(st.integers(0, 2**32))
def test_admit_keeps_every_feasible_extension(seed):
    constraints, feasible = constrained(seed)
    random = np.random.default_rng(seed)
    some = feasible[random.integers(len(feasible))]
    chosen = {*constraints.include.tolist(), *(j for j in some if random.random() < 0.5)}
    candidates = np.array(
        [j for j in constraints.candidates if j not in chosen and random.random() < 0.8], int
    )
    extensions = [set(s) - chosen for s in feasible if chosen <= set(s) <= chosen | set(candidates)]
    count, remaining = admit(
        constraints.limits,
        constraints.limits.used_by(np.array(list(chosen), int)),
        new_packing(constraints.limits),
        candidates,
    )
    for added in extensions:
        assert added <= set(candidates[:count])
        assert len(added) <= remaining


def test_admit_drops_what_cannot_fit_or_takes_a_promised_place():
    f = fast.FacilityLocation(np.eye(5))
    limits = constrain(parts_of(f), 2, costs=[1, 1, 3, 1, 1], budget=3, groups=[([1, 2, 3], 1, None)]).limits
    candidates = np.arange(1, 5)
    assert admit(limits, limits.used_by(np.arange(1)), new_packing(limits), candidates) == (2, 1)
    assert candidates[:2].tolist() == [1, 3]
