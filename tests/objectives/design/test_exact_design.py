"""`Design`: its values, its kernels, known designs, and its errors."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from asfm.objectives.base import parts_of
from tests.cases import cases
from tests.families.concave import design_criterion
from tests.hurry import hurried
from tests.kernels.tree.test_search import EVERYWHERE, steps


def quadratic(levels, factors):
    grid = np.array(list(itertools.product(levels, repeat=factors)), float)
    products = [grid[:, i] * grid[:, j] for i in range(factors) for j in range(i + 1)]
    return np.column_stack([np.ones(len(grid)), grid, *products])


@given(cases(["exact_design"], smallest=5), st.integers(0, 2**32))
def test_the_kernel_s_scores_are_the_twin_s_or_a_little_more(case, seed):
    """A score, and a score plus a gain, bound the true ones. They are close unless the set is nearly singular."""
    random = np.random.default_rng(seed)
    *chosen, extra = random.permutation(case.n)[: random.integers(1, case.n + 1)].tolist()
    (value,), (gains,) = fast.marginal_gains(case.f, [chosen])
    before, after = (case.sign * case.value(sorted(s)) for s in (chosen, [*chosen, extra]))
    assert (case.f(chosen), case.f([*chosen, extra])) == pytest.approx((before, after), rel=1e-11)
    assert value >= before - 1e-13 * abs(before)
    assert value + gains[extra] >= after - 1e-13 * abs(after)


@pytest.mark.parametrize("criterion", "DAI")
def test_gains_are_differences(criterion):
    f = fast.Design(np.random.default_rng(0).normal(size=(30, 11)), criterion)
    expected = [f([*range(15), j]) - f(range(15)) for j in range(30)]
    assert f.gains(range(15)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("criterion", "DAI")
@pytest.mark.parametrize("outlier", [-9, 1e20])
def test_a_nearly_singular_set_keeps_its_digits(criterion, outlier):
    rows = np.array([[1, 1, 3], [1, 1 + 2**-35, 3], [1, 2, 4], [1, -7, 0], [1, 3, outlier]])
    f, sign = fast.Design(rows, criterion), 1 if criterion == "D" else -1
    assert sign * f([0, 1, 2]) == pytest.approx(design_criterion(rows, criterion)([0, 1, 2]), rel=1e-12)


@pytest.mark.parametrize("criterion", "DAI")
def test_a_quadratic_with_repeats_agrees_with_enumeration(criterion):
    """Every way to share 9 runs among the 9 points, with at most 3 at each."""
    rows = quadratic([-1, 0, 1], 2)
    counts = np.array([c for c in itertools.product(range(4), repeat=9) if sum(c) == 9])
    moments = np.einsum("sj,ja,jb->sab", counts, rows, rows)
    inverses = np.linalg.inv(moments[np.linalg.det(moments) > 0.5])
    best = {
        "D": -np.linalg.slogdet(inverses)[1].min(),
        "A": np.einsum("saa->s", inverses).min(),
        "I": np.einsum("ja,sab,jb->s", rows, inverses, rows).min() / 9,
    }[criterion]
    f = fast.Design(rows.repeat(3, axis=0), criterion)
    with hurried(), ThreadPoolExecutor(2) as pool:
        results = [fast.solve(f, 9, **more) for more in ({}, {"threads": 2}, {"executor": pool})]
    assert [(one.status, one.value) for one in results] == [("optimal", pytest.approx(best))] * 3


@pytest.mark.parametrize(("criterion", "best"), [("D", 7 * math.log(16)), ("A", 7 / 16), ("I", 7 / 16)])
def test_an_orthogonal_array_is_proved_among_its_countless_ties(criterion, best):
    rows = np.column_stack([np.ones(64), list(itertools.product([-1, 1], repeat=6))])
    result = fast.solve(fast.Design(rows, criterion), 16)
    assert (result.status, result.value) == ("optimal", pytest.approx(best))
    assert result.stats.nodes < 10**5


def test_d_and_i_do_not_depend_on_units():
    coded, natural = (
        quadratic([-1, 0, 1], 3),
        quadratic([1990, 2000, 2010], 3) * 2.0 ** np.arange(-50, 50, 10),
    )
    for criterion in "DI":
        f, g = fast.Design(coded, criterion), fast.Design(natural, criterion)
        assert f(fast.solve(g, 14).selected) == pytest.approx(f(fast.solve(f, 14).selected), rel=1e-11)


def test_labels_are_a_table_s_index_and_a_cost_s_bound_lies_below_it():
    table = pd.DataFrame({"one": 1, "dose": [0, 1, 2, 4]}, index=list("wxyz"))
    assert fast.solve(fast.Design(table), 2).labels == ("w", "z")
    result = fast.solve(fast.Design(table, "A"), 2, method="greedy")
    assert 0 < result.bound < result.value == pytest.approx(1.125)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fast.Design(np.eye(2, 3)), "too few runs: a model of 3 columns"),
        (lambda: fast.solve(fast.Design(np.eye(3)), 2), "k = 2 and the need for at least 3 runs"),
        (lambda: fast.solve(fast.Design(np.eye(3))), "give k"),
        (lambda: fast.Design([[1, 0], [2, 0]]), "column 1 of rows is all 0"),
        (lambda: fast.Design([[1, np.nan], [2, 0]]), "NaN at row 0, column 1"),
        (lambda: fast.Design(np.eye(2), "E"), "unknown criterion"),
        (lambda: fast.Design(1e200 * np.eye(2), "A"), "scale it"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(fast.InputError, match=message):
        call()


def test_collinear_columns_are_named():
    table = pd.DataFrame({"one": 1, "x": [1, 5, 2, 7, 3], "oil": [0.1, 0.2, 0.7, 0.4, 0.9]})
    with pytest.raises(fast.InputError, match="'one', 'oil' and 'water' of rows are collinear"):
        fast.Design(table.assign(water=1 - table.oil, z=table.x**2))


@pytest.mark.parametrize("criterion", "DA")
@pytest.mark.parametrize("limits", [{"include": [0, 1]}, {"exclude": range(54)}])
def test_constraints_that_leave_only_singular_designs_are_refused_without_enumeration(criterion, limits):
    f = fast.Design(quadratic([-1, 0, 1], 3).repeat(3, axis=0), criterion)
    with pytest.raises(fast.InputError, match="every feasible set of runs has collinear columns"):
        fast.solve(f, 10, **limits, time_limit=60)


@given(st.integers(0, 2**32), st.sampled_from([1.0, 1e15]))
def test_every_regular_design_has_what_a_singular_one_lacks(seed, huge):
    random = np.random.default_rng(seed)
    rows = np.vstack(
        [np.triu(np.ones((3, 3))), random.integers(-1, 2, (5, 3)) * (random.random((5, 3)) < 0.7)]
    )
    rows[:3] = huge * np.array([[1, 1, 1], [1, -1, 1], [1, 1, -1]])
    f, members = fast.Design(rows), random.permutation(8)[: random.integers(1, 4)]
    lacks = parts_of(f).shape.lacks(members)
    if huge == 1:
        is_cut_off = any(group[members].sum() < count for group, count in lacks)
        assert is_cut_off == (np.linalg.matrix_rank(rows[members]) < 3)
    for design in itertools.combinations(range(8), 3):
        if f(design) > -math.inf:
            assert all(group[list(design)].sum() >= count for group, count in lacks)


@pytest.mark.parametrize("criterion", "DA")
def test_a_budget_that_barely_pays_for_every_level_of_a_factor(criterion):
    """Nearly all of the countless sets within the budget are singular."""
    random, levels = np.random.default_rng(0), np.arange(120) % 12
    f = fast.Design(np.eye(12)[levels] * (1 + random.random((120, 1))), criterion)
    costs = 1 + levels + random.random(120)
    cheapest = costs.reshape(10, 12).argmin(axis=0) * 12 + np.arange(12)
    least, options = costs[cheapest].sum(), {"costs": costs, "time_limit": 60}
    with pytest.raises(fast.InputError, match="every feasible set of runs has collinear columns"):
        fast.solve(f, 12, budget=least - 1e-3, **options)
    result = fast.solve(f, 12, budget=least + 1e-6, callback=lambda _: True, **options)
    assert result.selected == tuple(sorted(cheapest))


@pytest.mark.parametrize("criterion", "DAI")
def test_a_huge_row_does_not_make_the_others_collinear(criterion):
    rows = np.array([[1e15, 1e15], [1e15, -1e15], [1, 0], [0, 1], [2, 3]])
    f, sign = fast.Design(rows, criterion), 1 if criterion == "D" else -1
    result = fast.solve(f, 2, exclude=[1])
    best = max(map(f, itertools.combinations([0, 2, 3, 4], 2)))
    assert (result.status, sign * result.value) == ("optimal", pytest.approx(best))
    assert result.value == pytest.approx(design_criterion(rows, criterion)(result.selected))


def test_a_tight_budget_does_not_spoil_the_branching():
    rows = quadratic([-1, 0, 1], 3).repeat(3, axis=0)
    costs = 2 + 3 * (rows[:, 1] + 1) ** 2 + rows[:, 2]
    result = fast.solve(fast.Design(rows), 15, costs=costs, budget=60)
    prior = fast.solve(fast.LogDet.from_features(rows, 1e-6), 15, costs=costs, budget=60, at_least=15)
    assert result.value == pytest.approx(prior.value + 10 * math.log(1e-6), abs=1e-4)
    assert result.stats.nodes < 10**5


@given(cases(["exact_design"], smallest=5), st.integers(1, 5), st.integers(0, 2))
def test_the_first_bound_holds(case, k, excluded):
    f, allowed = parts_of(case.f), np.arange(excluded, case.n)
    sets = itertools.combinations(allowed, min(k, len(allowed)))
    assert f.shape.ceiling(allowed, k) >= max(f.scores.of(np.array(members)) for members in sets)


def test_the_d_criterion_can_be_part_of_a_sum():
    random = np.random.default_rng(0)
    rows, bonus = random.integers(-1, 2, (10, 3)), random.normal(size=10)
    f, twin = fast.Design(rows) + fast.Modular(bonus), design_criterion(rows, "D")
    best = max(twin(s) + bonus[[*s]].sum() for s in itertools.combinations(range(10), 4))
    with hurried():
        assert fast.solve(f, 4).value == pytest.approx(best)
    with pytest.raises(fast.InputError, match="at least 3 runs"):
        fast.solve(f, 2)


@pytest.mark.parametrize("criterion", "DAI")
@pytest.mark.parametrize("d", [9, 18])
def test_a_model_wider_than_a_tile_loses_no_set(criterion, d):
    """With the cutoff just below the fifth best set, the search must find exactly those five."""
    rows, k = np.random.default_rng(d).normal(size=(d + 6, d)), d + 3
    sets = np.array(list(itertools.combinations(range(d + 6), k)))
    inverses = np.linalg.inv(rows[sets].transpose(0, 2, 1) @ rows[sets])
    loss = np.eye(d) if criterion == "A" else rows.T @ rows
    costs = np.linalg.slogdet(inverses)[1] if criterion == "D" else (inverses * loss).sum(axis=(1, 2))
    best, f = sets[np.argsort(costs)[:5]], fast.Design(rows, criterion)
    *_, (found, _, _) = steps(f, {"k": k}, parts_of(f).scores.of(best[-1]) - 1e-11, EVERYWHERE)
    assert sorted(found) == sorted(map(tuple, best.tolist()))
