"""Designs from features, `Entropy` and `VarianceReduction` as their users meet them."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.solvers.run.constraints import constrain
from tests import cases
from tests.families.concave import information
from tests.hurry import hurried

SQUARE = np.array([[1, a, b, a * b, a * a, b * b] for a in (-1, 0, 1) for b in (-1, 0, 1)], float)


def field(n):
    places = np.random.default_rng(0).random((n, 2))
    return np.exp(-np.linalg.norm(places[:, None] - places, axis=2))


@given(cases.cases(["design", "entropy", "variance"]), st.data())
def test_values_are_accurate_and_the_kernels_never_fall_below_them(case, data):
    chosen = sorted(data.draw(st.sets(st.integers(0, case.n - 1))))
    value, slack = case.value(chosen), 1e-12 * case.exact_size
    assert case.f(chosen) == pytest.approx(value, rel=5e-12, abs=slack)
    (found,), (gains,) = fast.marginal_gains(case.f, [chosen])
    # For features, the kernel's prior is larger by 1e-18 of their squares, which shows where a value is 0.
    prior = (
        1e-18 * (case.f._rows**2).sum() * 1.001 if case.kind == "design" and hasattr(case.f, "_rows") else 0
    )
    for j in range(case.n):
        after = case.value(sorted({*chosen, j}))
        most = after + 1e-3 * abs(after) + 1e-3 * case.exact_size if after or case.exact_size else prior
        assert after - 1e-13 * abs(after) <= found + gains[j] <= most


@given(cases.cases(["variance"], largest=7, extreme=False), st.integers(1, 7))
def test_gamma_of_the_variance_reduction_is_a_lower_bound(case, size):
    size = min(size, case.n)
    assert 0 < case.f.gamma_bound(size) <= fast.submodular_ratio(case.f, size).gamma * (1 + 1e-9)


def test_variance_reduction_is_not_submodular_and_the_paper_s_methods_solve_it():
    rows = np.random.default_rng(3).normal(size=(7, 4))
    f = fast.VarianceReduction(rows @ rows.T + np.eye(7), 0.5)
    result = fast.solve(f, 3, method="astar")
    assert f.gamma_bound() < fast.submodular_ratio(f).gamma < 1
    assert (result.selected, result.gamma_proved) == (fast.solve(f, 3).selected, True)
    assert fast.VarianceReduction(2 * np.eye(5)).gamma_bound() > 0.99


@pytest.mark.parametrize("as_kernel", [False, True])
def test_identical_candidates_do_not_multiply_the_search(as_kernel):
    def solved(copies):
        rows = np.repeat(SQUARE, copies, axis=0)
        return fast.solve(fast.LogDet(rows @ rows.T) if as_kernel else fast.LogDet.from_features(rows), 14)

    few, many = solved(3), solved(14)
    assert many.value == pytest.approx(few.value, rel=1e-12)
    assert many.stats.nodes < 5000  # the best design alone comes in over 10¹² forms


def test_identical_candidates_stay_apart_for_top_and_where_the_limits_tell_them_apart():
    f = fast.LogDet.from_features(np.repeat(SQUARE[:, :3], 2, axis=0))
    with hurried():
        assert len({round(one.value, 9) for one in fast.solve(f, 4, top=16).solutions}) == 1
        assert fast.solve(f, 4, costs=[9, 1] * 9, budget=4).selected == (1, 5, 13, 17)


@pytest.mark.parametrize(
    "f",
    [
        fast.LogDet.from_features(np.repeat(SQUARE, 3, 0)),
        fast.Entropy(field(24)),
        fast.VarianceReduction(field(16)),
    ],
    ids=repr,
)
def test_pickles_threads_and_executors_agree(f):
    expected = fast.solve(f, 8).value
    with hurried(), ThreadPoolExecutor(2) as executor:
        for options in {"threads": 2}, {"executor": executor}:
            result = fast.solve(pickle.loads(pickle.dumps(f)), 8, **options)
            assert (result.status, result.value) == ("optimal", pytest.approx(expected, rel=1e-11))


@given(cases.cases(["design", "entropy"], smallest=5, extreme=False), st.integers(1, 4))
def test_the_exchange_ends_where_no_swap_helps(case, k):
    f = parts_of(case.f)
    members = set(
        f.heuristics.descent(constrain(f, k).limits, np.arange(k), 0, np.arange(case.n), 1e9)[0].tolist()
    )
    swaps = [sorted(members - {i} | {j}) for i in members for j in set(range(case.n)) - members]
    assert max(map(case.value, swaps)) <= case.value(sorted(members)) + 1e-8


def test_a_singular_kernel_with_little_noise_is_solved_to_full_precision():
    for seed in range(5):
        rows = np.random.default_rng(seed).integers(-3, 4, (9, 2)).astype(float)
        best = max(map(information(rows, 1e-9), itertools.combinations(range(9), 4)))
        for f in fast.LogDet(rows @ rows.T, 1e-9), fast.LogDet.from_features(rows, 1e-9):
            assert fast.solve(f, 4).value == pytest.approx(best, rel=1e-12)


def test_entropy_takes_exactly_k_and_a_large_set_mirrors_a_small_one():
    covariance = field(30)
    large, small = (
        fast.solve(fast.Entropy(covariance), 25),
        fast.solve(fast.Entropy(np.linalg.inv(covariance)), 5),
    )
    assert sorted(large.selected + small.selected) == list(range(30))
    assert large.value == pytest.approx(small.value + np.linalg.slogdet(covariance)[1])
    assert fast.solve(fast.Entropy(np.eye(60)), 30).status == "optimal"


def test_tables_give_labels():
    frame = pd.DataFrame([[2, 1.9, 0], [1.9, 2.1, 0], [0, 0, 1]], list("abc"), list("abc"))
    for f in fast.Entropy(frame), fast.VarianceReduction(frame[::-1], 0.1), fast.LogDet.from_features(frame):
        assert fast.solve(f, 2).labels == ("b", "c")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fast.Entropy(np.ones((3, 3))), "singular"),
        (lambda: fast.Entropy([[1, 2], [2, 1]]), "negative eigenvalue"),
        (lambda: fast.Entropy([[1, 0], [0, 0]]), "variance of 1 is 0"),
        (lambda: fast.Entropy([[1, 0.5], [0, 1]]), "covariance must be symmetric"),
        (lambda: fast.solve(fast.Entropy(np.eye(2)), costs=[1, 1], budget=1), "give k"),
        (lambda: fast.VarianceReduction([[1, 2], [2, 1]]), "covariance must be positive semidefinite"),
        (lambda: fast.VarianceReduction(np.ones((3, 3)), 1e-12), "lost in the rounding"),
        (lambda: fast.VarianceReduction([[1e200]]), "out of range"),
        (lambda: fast.VarianceReduction([[1]], 0), "noise must be"),
        (lambda: fast.LogDet.from_features([[1, np.inf]]), "rows has inf"),
        (lambda: fast.LogDet.from_features([[1e200]]), "too large"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(fast.InputError, match=message):
        build()
