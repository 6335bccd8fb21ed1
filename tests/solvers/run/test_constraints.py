"""Constraints as people pass them, and many small ones."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from asfm import fast
from asfm.solvers.run.cliques import merged
from asfm.solvers.run.feasibility import ConstraintRow, as_limits

F = fast.FacilityLocation(np.diag([5.0, 4, 3, 2, 1]))


def test_iterators_hold_at_every_size():
    for limits in (
        {"exclude": iter([0])},
        {"groups": iter([([0], 0, 0)])},
        {"groups": [(iter([0]), 0, 0)]},
        {"groups": ((reversed([0]), 0, 0),)},
        {"groups": zip([map(int, "0")], [0], [0], strict=True)},
    ):
        assert [r.selected for r in fast.solve_sizes(F, 3, **limits)] == [(1,), (1, 2), (1, 2, 3)]


def test_sizes_begin_where_the_constraints_can_be_met():
    assert [r.selected for r in fast.solve_sizes(F, 3, include=[2, 3])] == [(2, 3), (0, 2, 3)]
    assert len(fast.solve_sizes(fast.PMedian(np.where(np.eye(3), 1, np.inf)), 3)) == 1
    with pytest.raises(fast.InputError, match="no set can meet"):
        fast.solve_sizes(F, 1, include=[2, 3])
    with pytest.raises(fast.InputError, match="not a label"):
        fast.solve_sizes(F, 3, include=[7])


def test_a_small_integer_type_for_k():
    assert len(fast.solve_sizes(fast.Coverage(np.eye(300)), np.int8(127), method="greedy")) == 127


@pytest.mark.parametrize(
    "form", [list, np.array, np.float32, np.bool_, pd.Series, iter, lambda m: dict(enumerate(m))]
)
def test_a_mask_is_no_list_of_labels(form):
    for name in "include", "exclude":
        with pytest.raises(fast.InputError, match="mask"):
            fast.solve(F, 2, **{name: form([0, 0, 0, 0, 1])})
    with pytest.raises(fast.InputError, match="mask"):
        fast.solve(F, 2, groups=[(form([0, 0, 0, 0, 1]), 1, 1)])


def test_the_labels_0_and_1_are_no_mask():
    assert fast.solve(fast.FacilityLocation(np.eye(2)), 2, include=[0, 1]).selected == (0, 1)
    assert fast.solve(F, 1, exclude=[0, 1, 1]).selected == (2,)


def test_costs_that_miss_the_budget_in_the_eighth_digit():
    costs = np.full(200, 0.1, np.float32)  # 30 of these cost 3.00000004
    with pytest.raises(fast.InputError, match=r"no set can meet.*budget"):
        fast.solve(fast.Coverage(np.eye(200)), costs=costs, budget=3.0, groups=[(range(200), 30, None)])


@pytest.mark.parametrize("method", ["auto", "greedy", "mip"])
def test_a_budget_is_not_spent_on_what_adds_nothing(method):
    f = fast.Coverage.from_sets({"a": [1, 2, 3], "b": [1], "c": [2], "d": [4]})
    limits = {"costs": [1, 1, 1, 1], "budget": 4, "method": method}
    result = fast.solve(f, **limits)
    assert (result.labels, result.value, result.solutions[0].labels) == (("a", "d"), 4, ("a", "d"))
    assert fast.solve(f, include=["b"], **limits).labels == ("a", "b", "d")
    assert len(fast.solve(f, at_least=3, **limits).labels) == 3
    assert len(fast.solve(f, 4, **limits).labels) == 4


def test_at_least_makes_a_falling_objective_take_losses():
    f = fast.Pairwise([3, -1, -2, -4], np.zeros((4, 4)))
    assert [fast.solve(f, 4, at_least=size).value for size in range(5)] == [3, 3, 2, 0, -4]
    with pytest.raises(fast.InputError, match="k = 2 and at_least = 3"):
        fast.solve(f, 2, at_least=3)


def at_most(members, most=1):
    return ConstraintRow("group", np.sort(members), np.ones(len(members)), 0, most, True)


@given(st.integers(0, 2**32))
def test_cliques_allow_the_same_sets(seed):
    random = np.random.default_rng(seed)
    rows = [
        at_most(random.permutation(7)[: random.choice([1, 2, 2, 2, 3])], random.choice([1, 1, 1, 2]))
        for _ in range(random.integers(15))
    ]
    cliques = merged(rows)
    for chosen in map(np.array, itertools.product([False, True], repeat=7)):
        assert all(row.holds(chosen) for row in cliques) == all(row.holds(chosen) for row in rows)


def test_all_the_pairs_of_a_set_become_one_row():
    (clique,) = merged([at_most(pair) for pair in itertools.combinations(range(6), 2)])
    assert clique.members.tolist() == list(range(6))


def test_the_search_proves_a_least_spacing():
    random = np.random.default_rng(0)
    points, own = random.random((300, 2)), random.random(300)
    groups = [(pair, 0, 1) for pair in sorted(KDTree(points).query_pairs(0.08))]
    f = fast.Pairwise(own, np.zeros((300, 300)))
    result = fast.solve(f, 40, groups=groups, method="search")
    assert result.value == pytest.approx(35.50625891427085)  # as HiGHS finds it on the plain model
    assert result.stats.nodes < 5000


def test_costs_are_the_shares_of_the_budgets_in_whichever_rows_they_stand():
    everyone, ones = np.arange(3), np.ones(3)
    count, group = ConstraintRow("k", everyone, ones, 0, 3), ConstraintRow("g", everyone[:2], ones[:2], 0, 1)
    money = ConstraintRow("money", everyone, np.array([1.0, 2, 3]), 0, 4)
    space = ConstraintRow("space", everyone[1:], np.array([5.0, 5]), 0, 10)
    assert as_limits([count, group], ones > 0).costs() is None
    for rows in itertools.permutations([group, money, space]):
        assert as_limits([count, *rows], ones > 0).costs().tolist() == [0.25, 1.0, 1.25]
