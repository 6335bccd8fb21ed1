"""`Regression` with a ridge and with blocks, as its users meet it."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.batch.identity import fingerprint
from asfm.objectives.regression import bounds
from asfm.solvers.search import tree_search
from tests import cases, naive
from tests.families.fits import r_squared
from tests.hurry import tune

FITS = cases.cases(["ridge", "blocks"], largest=7)
FEWER = settings(max_examples=settings().max_examples // 2)  # the twin is slow


def noise(rows, n, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, n)), random.normal(size=rows)


def triples(n):
    return {j: range(3 * j, 3 * j + 3) for j in range(n // 3)}


@FEWER
@given(FITS, st.data())
def test_values_and_gains_match_the_twin(case, data):
    chosen = sorted(data.draw(st.sets(st.integers(0, case.n - 1))))
    values, gains = fast.marginal_gains(case.f, [chosen])
    slack = 1e-11 * case.value(range(case.n))
    assert [case.f(chosen), values[0]] == pytest.approx([case.value(chosen)] * 2, abs=slack)
    assert gains[0] == pytest.approx(naive.gains(case.value, case.n, chosen), abs=slack)


@FEWER
@given(FITS, st.integers(0, 2**32), st.sampled_from([1, 1, 3]))
def test_constraints_and_top_match_brute_force(case, seed, top):
    cases.assert_solves(case, "auto", cases.make_constraints(case.n, seed), top)


def test_the_ridge_is_that_of_the_definition():
    X, y = noise(15, 4)
    X, y = X * [1, 1e6, 1e-3, 5] + 7, 40 * y + 3
    columns, centred = (X - X.mean(0)) / np.linalg.norm(X - X.mean(0), axis=0), y - y.mean()
    beta = np.linalg.solve(columns.T @ columns + 0.3 * np.eye(4), columns.T @ centred)
    loss = np.sum((centred - columns @ beta) ** 2) + 0.3 * beta @ beta
    assert fast.Regression(X, y, ridge=0.3)(range(4)) == pytest.approx(1 - loss / (centred @ centred))


@pytest.mark.parametrize(
    ("rows", "n", "k", "options"),
    [
        (25, 40, 5, {"ridge": 0.1}),
        (90, 40, 7, {}),
        (30, 45, 4, {"blocks": triples(45), "ridge": 0.1}),
        (30, 45, 4, {"blocks": triples(45)}),
    ],
)
def test_both_bounds_and_all_ways_of_sharing_agree(rows, n, k, options, monkeypatch):
    X, y = noise(rows, n)
    monkeypatch.setattr(bounds, "_STRONG", 0)
    f, limits = fast.Regression(X, y, **options), {"top": 3, "include": [3], "groups": [(range(8), 1, 2)]}
    alone = fast.solve(f, k, **limits)
    monkeypatch.setattr(bounds, "_SOUND", np.inf)
    by_span = fast.solve(fast.Regression(X, y, **options), k, **limits)
    assert (alone.status, alone.solutions) == ("optimal", by_span.solutions)
    tune(monkeypatch, alone_work=0)
    monkeypatch.setattr(tree_search, "_LONGEST_SLICE", 1e4)
    assert fast.solve(f, k, threads=3, **limits).solutions == alone.solutions
    with ThreadPoolExecutor(2) as pool:
        assert fast.solve(f, k, executor=pool, **limits).solutions == alone.solutions


@pytest.mark.parametrize(("rows", "n", "ridge"), [(300, 900, 0.1), (900, 200, 0.0)])
def test_ten_true_columns_among_many_need_few_nodes(rows, n, ridge):
    X, y = noise(rows, n)
    result = fast.solve(fast.Regression(X, y + X[:, :10].sum(axis=1), ridge=ridge), 10, time_limit=60)
    assert (result.status, result.selected) == ("optimal", tuple(range(10)))
    assert result.stats.nodes < 20_000


@pytest.mark.parametrize("options", [{"ridge": 0.1}, {"ridge": 0.01}, {"blocks": triples(90)}])
def test_countless_ties_end_at_once(options):
    X, y = noise(50, 90)
    X[:, 6:] = 1.0
    result = fast.solve(fast.Regression(X, y, **options), 12, time_limit=60)
    assert (result.status, result.stats.nodes < 1000) == ("optimal", True)


@pytest.mark.parametrize(
    ("rows", "n", "k", "options"),
    [
        (60, 1500, 4, {"ridge": 0.001}),
        (100, 2000, 15, {"ridge": 0.01}),
        (200, 600, 9, {"blocks": triples(600)}),
    ],
)
def test_a_large_search_keeps_to_its_slices(rows, n, k, options, monkeypatch):
    step, slices = tree_search.TreeSearch.step, []

    def counted(self, work=None):
        before, unfinished = self.work, step(self, work)
        slices.append(self.work - before)
        if len(slices) == 50:
            raise KeyboardInterrupt
        return unfinished

    monkeypatch.setattr(tree_search.TreeSearch, "step", counted)
    result = fast.solve(fast.Regression(*noise(rows, n), **options), k)
    assert result.value < result.bound <= 1
    assert max(slices) < 1e7


def test_blocks_come_first_and_other_columns_stand_alone():
    random = np.random.default_rng(0)
    colour = pd.get_dummies(pd.Series(random.choice(["red", "green", "blue"], 30)))
    X = colour.assign(age=random.random(30), size=random.random(30))[["age", "red", "size", "green", "blue"]]
    y = 3.0 * colour.red - 2.0 * colour.blue + X["size"]
    f = fast.Regression(X, y, blocks={"colour": colour.columns})
    assert (f.n, f.labels) == (3, ("colour", "age", "size"))
    result = fast.solve(pickle.loads(pickle.dumps(f)), 2)
    assert (result.labels, result.value) == (("colour", "size"), pytest.approx(1))
    assert fast.Regression(X, y, blocks={"colour": [1, 3, 4]})([0]) == f([0])


def test_a_nearly_collinear_block_keeps_its_digits():
    X, y = noise(20, 6)
    X[:, 1] = X[:, 0] + 1e-7 * (y + 0.1 * X[:, 1])
    blocks = {0: [0, 1], 1: [2, 3], 2: [4], 3: [5]}
    exact, result = r_squared(X, y, blocks=blocks), fast.solve(fast.Regression(X, y, blocks=blocks), 2)
    assert result.selected == max(itertools.combinations(range(4), 2), key=exact)
    assert result.value == pytest.approx(exact(result.selected), abs=1e-8)


def test_checkpoints_tell_the_options_apart():
    X, y = noise(9, 3)
    options = [
        {},
        {"ridge": 0.1},
        {"ridge": 0.2},
        {"blocks": {"a": [0, 1]}},
        {"blocks": {"a": [0, 1]}, "ridge": 1},
    ]
    options += [{"blocks": {"a": [0], "b": [1, 2]}}, {"blocks": {"a": [0, 1], "b": [2]}}]
    prints = [fingerprint(fast.Regression(X, y, **one)) for one in options]
    assert len(set(prints)) == len(options)
    assert fingerprint(fast.Regression(X, y, ridge=0)) == prints[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ridge": -1}, "ridge must be a number that is at least 0"),
        ({"ridge": np.nan}, "ridge must be a number"),
        ({"ridge": np.inf}, "ridge must be at most"),
        ({"blocks": [[0, 1]]}, "blocks must be a dict"),
        ({"blocks": {"a": []}}, "'a' has no columns"),
        ({"blocks": {"a": [0, 3]}}, "'a' names 3, which is not a column"),
        ({"blocks": {"a": [True, False, True]}}, "names True, which is not a column"),
        ({"blocks": {"a": [0, 1], "b": [1]}}, "column 1 is in two blocks, 'a' and 'b'"),
        ({"blocks": {2: [0, 1]}}, "2 labels both a block and a column"),
        ({"blocks": {"a": ["x"]}, "labels": ["x", "x", "z"]}, "the label of 2 columns"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(fast.InputError, match=message):
        fast.Regression(*noise(9, 3), **options)
