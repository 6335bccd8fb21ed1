"""`Regression` as its users meet it. The twin in `naive` works in exact arithmetic."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from asfm.solvers.search import tree_search
from benchmarks import datasets
from tests import cases, naive
from tests.hurry import tune

REGRESSIONS = cases.cases(["regression"])


def noise(rows, n, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, n)), random.normal(size=rows)


@given(REGRESSIONS, st.data())
def test_values_and_gains_match_the_twin(case, data):
    chosen = sorted(data.draw(st.sets(st.integers(0, case.n - 1))))
    values, gains = fast.marginal_gains(case.f, [chosen])
    assert [case.f(chosen), values[0]] == pytest.approx([case.value(chosen)] * 2, abs=1e-12)
    assert gains[0] == pytest.approx(naive.gains(case.value, case.n, chosen), abs=1e-12)


@given(REGRESSIONS, st.integers(0, 2**32), st.sampled_from([1, 1, 3, 10]))
def test_constraints_and_top_match_brute_force(case, seed, top):
    cases.assert_solves(case, "auto", cases.make_constraints(case.n, seed), top)


@given(REGRESSIONS, st.integers(0, 2**32), st.integers(1, 3))
def test_an_early_stop_leaves_a_true_bound(case, seed, calls):
    limits, counter = cases.make_constraints(case.n, seed), itertools.count(1)
    if values := cases.ranked_values(case, **limits):
        for stop in ({"callback": lambda _: next(counter) >= calls}, {"time_limit": 0}, {"gap": 0.05}):
            cases.assert_sound(case, fast.solve(case.f, **limits, **stop), values[0], **limits)


@pytest.mark.parametrize("limits", [{}, {"include": [3], "groups": [(range(10), 1, 2)]}])
def test_threads_find_the_same_sets(limits, monkeypatch):
    """Each part that a thread takes starts a factorisation of its own."""
    f = fast.Regression(*noise(60, 30))
    alone = fast.solve(f, 8, top=5, **limits)
    tune(monkeypatch, alone_work=0)
    monkeypatch.setattr(tree_search, "_LONGEST_SLICE", 1e4)
    shared = fast.solve(f, 8, top=5, threads=3, **limits)
    assert (shared.status, shared.solutions) == ("optimal", alone.solutions)


@pytest.mark.parametrize(("rows", "n", "k"), [(600, 500, 20), (60, 1500, 4), (60, 5000, 3)])
def test_a_large_search_keeps_to_its_slices(rows, n, k, monkeypatch):
    """By counted work, so that a time limit or Ctrl-C is noticed while it orders, multiplies or enumerates."""
    step, slices = tree_search.TreeSearch.step, []

    def counted(self, work=None):
        before, unfinished = self.work, step(self, work)
        slices.append(self.work - before)
        if len(slices) == 60:
            raise KeyboardInterrupt
        return unfinished

    monkeypatch.setattr(tree_search.TreeSearch, "step", counted)
    result = fast.solve(fast.Regression(*noise(rows, n)), k)
    assert result.status == "interrupted"
    assert result.value < result.bound <= 1
    assert max(slices) < 1e7


def test_a_pair_that_greedy_misses():
    """Each of the two is useless alone, which is why there is no γ."""
    X, y = noise(50, 8)
    X[:, 5] = X[:, 2] + 1e-3 * y
    X[:, 0] += y
    f = fast.Regression(X, y)
    assert fast.solve(f, 2, method="greedy").value < 0.7
    result = fast.solve(f, 2)
    assert (result.selected, result.value) == ((2, 5), pytest.approx(1))
    assert (result.gamma, result.gamma_proved, f.gamma_bound()) == (None, True, 0)


@pytest.mark.parametrize("distance", [1e-4, 1e-6, 1e-8])
def test_nearly_collinear_columns_keep_their_digits(distance):
    """The error grows with the condition number, and not with its square."""
    X, y = noise(20, 7)
    X[:, 1] = X[:, 0] + distance * (y + 0.1 * X[:, 1])
    exact = naive.r_squared(X, y)
    result = fast.solve(fast.Regression(X, y), 3)
    assert result.selected == max(itertools.combinations(range(7), 3), key=exact)
    assert result.value == pytest.approx(exact(result.selected), abs=1e-15 / distance)


def test_rounding_error_explains_nothing():
    """The same quantity in other units is collinear, and a column that varies in its last digit is constant."""
    X, y = noise(12, 1)
    f = fast.Regression(np.c_[X, 1.8 * X + 32, X + 1e5, np.where(y > 0, 0.1 + 0.2, 0.3)], y)
    assert f([3]) == 0
    assert [f([0, 1]), f([0, 2]), fast.solve(f, 4).value] == pytest.approx([f([0])] * 3, abs=1e-10)


@pytest.mark.parametrize("y", [[0.1] * 5, [0] * 5, [7]])
def test_a_constant_response_is_worth_nothing(y):
    result = fast.solve(fast.Regression(noise(len(y), 4)[0], y), 2, top=3)
    assert (result.status, result.bound) == ("optimal", 0)
    assert [(len(one.selected), one.value) for one in result.solutions] == [(2, 0)] * 3


@pytest.mark.parametrize(("rows", "rank", "exclude"), [(7, 60, []), (200, 5, []), (200, 5, [60])])
def test_countless_ties_end_at_once(rows, rank, exclude):
    """Once k reaches the rank, billions of sets are all the best."""
    (factors, y), mixture = noise(rows, rank + 1), noise(rank, 60, seed=1)[0]
    f = fast.Regression(np.c_[factors[:, 1:] @ mixture + 100, factors[:, 0]], y)
    result = fast.solve(f, 8, top=3, exclude=exclude, time_limit=20)
    assert result.status == "optimal"
    assert result.stats.nodes < 100
    assert result.value == pytest.approx(f(set(range(61)) - set(exclude)), rel=1e-11)


def test_tables_give_labels_and_are_matched_by_index():
    X, y = noise(20, 3)
    frame = pd.DataFrame(X, columns=["a", "b", "c"], index=range(100, 120)).assign(d=y > 0)
    before = frame.copy()
    result = fast.solve(fast.Regression(frame, pd.Series(y, frame.index)[::-1]), 2, exclude=["a"])
    plain = fast.solve(fast.Regression(frame.astype(float).to_numpy().tolist(), y.tolist()), 2, exclude=[0])
    assert "d" in result.labels
    assert (result.selected, result.value) == (plain.selected, pytest.approx(plain.value))
    assert frame.equals(before)


def test_inputs_are_not_changed_and_a_pickle_solves_alike():
    X, y = noise(20, 6)
    X = np.asfortranarray(X)
    X.flags.writeable = y.flags.writeable = False
    f = fast.Regression(X, y, labels=list("abcdef"))
    assert fast.solve(pickle.loads(pickle.dumps(f)), 3).solutions == fast.solve(f, 3).solutions


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[1, 2], [3, np.nan]], [1, 2], "X has NaN at row 1, column 1"),
        (pd.DataFrame({"a": [1, np.inf]}), [1, 2], r"X has inf at row 1, column 0 \('a'\)"),
        ([[1], [2]], [1, None], "y has NaN at position 1"),
        ([[1], [2]], [1, 2, 3], r"y must have one number for each row of X \(2\)"),
        ([[1], [2]], [[1, 2], [3, 4]], "y must have one number"),
        ([[1, "red"]], [1], "X must hold real numbers"),
        ([1, 2], [1, 2], "X must be a matrix"),
        (np.empty((0, 3)), [], "at least one row"),
    ],
)
def test_bad_input_is_named(X, y, message):
    with pytest.raises(fast.InputError, match=message):
        fast.Regression(X, y)


@pytest.mark.parametrize("method", ["cg", "astar", "mcg", "icg", "bc-icg"])
def test_methods_that_need_a_ratio_refuse_it(method):
    with pytest.raises(fast.AssumptionError, match="gamma="):
        fast.solve(fast.Regression(*noise(10, 5)), 2, method=method)


def test_hitters():
    X, y, labels = datasets.hitters()
    f = fast.Regression(X, y, labels=labels)
    results = fast.solve_sizes(f, 8)
    assert {result.status for result in results} == {"optimal"}
    assert {len(one.selected): one.value for one in results} == pytest.approx(
        datasets.HITTERS_OPTIMA, abs=1e-9
    )
    assert results[5].labels == ("AtBat", "Hits", "Walks", "CRBI", "Division", "PutOuts")
    best = [0.508714557, 0.504930643, 0.503574457, 0.500401310, 0.499897307]
    assert [one.value for one in fast.solve(f, 6, top=5).solutions] == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize(("k", "best"), datasets.DIABETES64_OPTIMA.items())
def test_diabetes64(k, best):
    result = fast.solve(fast.Regression(*datasets.diabetes64()[:2]), k)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-9))


@pytest.mark.parametrize("shape", [(40, 6), (5, 9)])
@pytest.mark.parametrize("options", [{}, {"ridge": 0.1}, {"blocks": {"pair": [0, 1]}}])
def test_a_whole_weight_is_that_many_copies_of_its_row(shape, options):
    random = np.random.default_rng(0)
    X, y, weights = random.normal(size=shape), random.normal(size=shape[0]), np.arange(shape[0]) % 4 + 1
    weights[0] = 0
    ours = fast.solve(fast.Regression(X, y, weights=weights, **options), 2)
    copied = fast.Regression(X.repeat(weights, axis=0), y.repeat(weights), **options)
    assert ours.value == pytest.approx(copied(ours.selected), rel=1e-12)
    assert ours.value == pytest.approx(fast.solve(copied, 2).value, rel=1e-12)


def test_a_row_without_weight_does_not_blur_large_integers():
    stamps, y = np.array([[0], [2**62], [2**62 + 1], [2**62 + 3]]), [9, 0, 1, 3]
    assert fast.Regression(stamps, y, weights=[0, 1, 2, 1])([0]) == pytest.approx(1)


@pytest.mark.parametrize(
    ("weights", "message"), [([0, 0, 0], "all zero"), ([1, -1, 1], "position 1"), ([1, 1], "each row of X")]
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(fast.InputError, match=message):
        fast.Regression(np.eye(3), [1, 2, 4], weights=weights)
