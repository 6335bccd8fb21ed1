"""The argument `linear`: its checks, its rows, and the cuts and repairs that weighted limits need."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint

from asfm import fast
from asfm.kernels.repair import repaired
from asfm.objectives.base import parts_of
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.feasibility import ConstraintRow, as_limits, bar_overspending, side_rows
from asfm.solvers.run.linear import linear_rows
from tests import naive
from tests.cases import make_linear

F = fast.FacilityLocation(np.diag([5.0, 4, 3, 2, 1]), labels=list("abcde"))
N, SEEDS = 7, st.integers(0, 2**32)
MASKS = np.array([*itertools.product([False, True], repeat=N)])


def limits_of(linear):
    rows = [ConstraintRow("k", np.arange(N), np.ones(N), 0, N), *linear_rows(linear, tuple(range(N)))]
    return as_limits(rows, np.ones(N, np.bool_))


@given(SEEDS)
def test_the_rows_allow_the_same_sets(seed):
    linear = make_linear(np.random.default_rng(seed), N, None)
    feasible, rows = set(naive.feasible_sets(N, linear=linear)), side_rows(limits_of(linear))
    for mask in MASKS:
        assert all(row.holds(mask) for row in rows) == (tuple(np.flatnonzero(mask)) in feasible)
    assert all(row.is_group == (row.amounts == 1).all() for row in rows)


@given(SEEDS)
def test_a_cut_removes_its_infeasible_set_and_no_feasible_one(seed):
    random = np.random.default_rng(seed)
    limits, given = limits_of(make_linear(random, N, None)), random.integers(2)
    chosen, candidates, masks = np.arange(given), np.arange(given, N), MASKS[MASKS[:, :given].all(axis=1)]
    feasible = np.array([limits.holds_for(np.flatnonzero(mask)) for mask in masks])
    for picks in masks[~feasible][::5, given:] if feasible.any() else ():
        row, (lower,), (upper,) = bar_overspending(limits, chosen, candidates, picks)
        totals = row @ masks[feasible, given:].T
        assert not lower <= (row @ picks)[0] <= upper
        assert ((lower <= totals) & (totals <= upper)).all()


@given(SEEDS)
def test_a_repaired_set_is_feasible_and_keeps_the_fixed_members(seed):
    random = np.random.default_rng(seed)
    limits = limits_of(make_linear(random, N, None))
    limits.allowed[N - 1] = False
    start = np.flatnonzero(random.random(N - 1) < 0.5)
    found = repaired(limits, start, start[:1], random.normal(size=N))
    if limits.holds_for(start):
        assert found.tolist() == start.tolist()
    elif found is not None:
        assert limits.holds_for(found)
        assert {*start[:1]} <= {*found} <= {*range(N - 1)}


def test_greedy_meets_an_equality_and_a_least_total_at_a_small_loss():
    random = np.random.default_rng(0)
    f = fast.Modular(random.random(300))
    linear = LinearConstraint(random.integers(1, 1000, (2, 300)), [18_000, 13_001], [np.inf, 13_001])
    greedy, best = (fast.solve(f, 30, method="greedy", linear=limits) for limits in (linear, None))
    totals = linear.A[:, greedy.selected].sum(axis=1)
    assert (totals[0] >= 18_000, totals[1]) == (True, 13_001)
    assert greedy.value > 0.93 * best.value


@pytest.mark.parametrize("form", [list, np.float32, sparse.csr_array, sparse.coo_matrix, sparse.csc_array])
def test_every_storage_and_every_entry_point(form):
    matrix = form([[3, 1, 1, 1, 0], [0, 0, 1, 2, 5]])
    before, linear = sparse.csr_array(matrix).toarray(), LinearConstraint(matrix, [-np.inf, 3], [3, np.inf])
    assert fast.solve(F, 3, linear=linear).labels == ("b", "c", "d")
    assert [one.value for one in fast.solve_sizes(F, 3, linear=iter([linear]))] == [1, 6, 9]
    assert fast.solve_target(F, 5, costs=[1, 2, 2, 2, 9], linear=(linear,)).labels == ("c", "d")
    assert (sparse.csr_array(matrix).toarray() == before).all()


def test_a_cover_is_extended_to_a_least_total_at_the_least_cost():
    f, linear = fast.Coverage([[1, 1, 0, 0], [1, 0, 1, 0]]), LinearConstraint([0.1, 0.2, 0.3, 0.7], lb=0.8)
    for method in "auto", "search", "mip":
        assert fast.solve_target(f, costs=[1, 1, 1, 3], linear=linear, method=method).selected == (0, 3)


def test_without_k_only_a_lower_limit_keeps_what_adds_nothing():
    f = fast.Coverage([[1, 1, 0], [1, 0, 1]])
    assert fast.solve(f, include=[0], linear=LinearConstraint([1, 2, 3], ub=9)).selected == (0,)
    assert fast.solve(f, include=[0], linear=LinearConstraint([1, 0, 3], 4, 9)).selected == (0, 2)


def test_limits_that_every_set_meets_leave_the_problem_plain():
    for linear in [], LinearConstraint(np.ones((0, 5))), LinearConstraint(np.arange(5), -1, 10):
        assert constrain(parts_of(F), 2, linear=linear).plain


def test_coefficients_that_miss_a_least_total_in_the_eighth_digit():
    linear = LinearConstraint(np.full(200, 0.1) - 1e-9 * np.random.default_rng(0).random(200), lb=3)
    with pytest.raises(fast.InputError, match=r"k = 30 and linear \(at least 3\)"):
        fast.solve(fast.Coverage(np.eye(200)), 30, linear=linear)


ROW = [1, 2, 3, 4, 5.5]


@pytest.mark.parametrize(
    ("linear", "message"),
    [
        (
            LinearConstraint([1, -2, 0, 0, 0], ub=1),
            r"negative value, -2.0 at row 0, column 1 \('b'\).*never falling",
        ),
        (
            [LinearConstraint(ROW), LinearConstraint(-sparse.eye_array(5))],
            r"linear\[1\].A has a negative value",
        ),
        (LinearConstraint([1, np.nan, 0, 0, 0], ub=1), "linear.A has NaN at row 0, column 1"),
        (LinearConstraint([1, np.inf, 0, 0, 0], ub=1), "inf at row 0, column 1 .* finite"),
        (LinearConstraint([1, 2], ub=1), r"a column for each candidate \(5\), but has shape \(1, 2\)"),
        (LinearConstraint(np.ones((5, 2)), ub=1), r"shape \(5, 2\)"),
        (LinearConstraint(ROW, ub=np.nan), "linear.ub has NaN"),
        (LinearConstraint(ROW, 2, 1), "linear is in conflict with itself: at least 2, but at most 1"),
        ((ROW, 0, 1), r"linear\[0\] must be a scipy.optimize.LinearConstraint"),
        (3, "linear must be a scipy.optimize.LinearConstraint"),
        (LinearConstraint(ROW, ub=-1), r"no set can meet linear \(at most -1\)$"),
        (LinearConstraint(ROW, lb=16), r"no set can meet linear \(at least 16\)$"),
        (LinearConstraint(ROW, lb=np.inf), r"no set can meet linear \(at least inf\)$"),
        (LinearConstraint([2, 2, 4, 4, 6], 5, 5), r"no set can meet linear \(exactly 5\)$"),
        (LinearConstraint(ROW, 4.5, 4.5), r"no set can meet linear \(exactly 4.5\)$"),
        (LinearConstraint(ROW, lb=10), r"together: k = 2 and linear \(at least 10\)$"),
        (
            [LinearConstraint([ROW, ROW[::-1]], ub=[4, 99]), LinearConstraint([0, 0, 0, 1, 3], lb=2)],
            r"together: row 0 of linear\[0\] \(at most 4\) and linear\[1\] \(at least 2\)$",
        ),
    ],
)
def test_errors_name_their_cause(linear, message):
    with pytest.raises(fast.InputError, match=message):
        fast.solve(F, 2, linear=linear)
