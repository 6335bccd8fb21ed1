"""`LogDet` as its users meet it. The twin in `naive` works in exact arithmetic."""

import itertools
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from tests import cases, naive

KERNELS = cases.cases(["logdet"])


def low_rank(n, rank, seed=0):
    features = np.random.default_rng(seed).normal(size=(n, rank))
    return features @ features.T


@given(KERNELS, st.data())
def test_values_and_gains_match_the_twin(case, data):
    chosen = sorted(data.draw(st.sets(st.integers(0, case.n - 1))))
    values, gains = fast.marginal_gains(case.f, [chosen])
    tolerance = 1e-11 * case.value(range(case.n))
    assert [case.f(chosen), values[0]] == pytest.approx([case.value(chosen)] * 2, abs=tolerance)
    assert gains[0] == pytest.approx(naive.gains(case.value, case.n, chosen), abs=tolerance)


@given(KERNELS, st.integers(0, 2**32), st.sampled_from([1, 1, 3, 10]))
def test_constraints_and_top_match_brute_force(case, seed, top):
    cases.assert_solves(case, "auto", cases.make_constraints(case.n, seed), top)


@given(KERNELS, st.integers(0, 2**32))
def test_an_early_stop_leaves_a_true_bound(case, seed):
    limits = cases.make_constraints(case.n, seed)
    if values := cases.ranked_values(case, **limits):
        for stop in ({"callback": lambda _: True}, {"time_limit": 0}, {"method": "greedy"}):
            cases.assert_sound(case, fast.solve(case.f, **limits, **stop), values[0], **limits)


@given(st.integers(0, 2**32), st.sampled_from([1e-6, 1e-9, 1e-11]))
def test_rounding_never_lowers_a_score_in_the_kernels(seed, noise):
    """With little noise and a singular kernel the last variances are mostly rounding, and bounds must still hold."""
    f, sets = fast.LogDet(low_rank(7, 2, seed), noise), list(itertools.combinations(range(7), 4))
    values = np.array([f(chosen) for chosen in sets])
    assert (fast.marginal_gains(f, sets)[0] >= values * (1 - 1e-14)).all()
    assert fast.solve(f, 4).value == pytest.approx(values.max(), rel=1e-11)


def test_singular_kernels_are_ordinary():
    assert fast.solve(fast.LogDet(np.ones((5, 5)), 0.5), 3).value == pytest.approx(math.log(7))
    assert fast.solve(fast.LogDet(np.zeros((5, 5))), 3).value == 0


@pytest.mark.parametrize(
    "rounded", [lambda kernel: kernel.astype(np.float32), lambda kernel: kernel.round(6)]
)
def test_rounded_kernels_are_repaired(rounded):
    """Their negative eigenvalues exceed this noise, so without the repair there would be no determinant."""
    kernel = low_rank(30, 3)
    assert np.linalg.eigvalsh(rounded(kernel).astype(float))[0] < -1e-8
    assert math.isfinite(fast.LogDet(rounded(kernel), 1e-8)(range(30)))
    assert fast.LogDet(rounded(kernel))(range(5)) == pytest.approx(fast.LogDet(kernel)(range(5)), rel=1e-5)


def test_a_table_gives_labels_and_a_pickle_solves_alike():
    frame = pd.DataFrame([[2, 1.9, 0], [1.9, 2.1, 0], [0, 0, 1]], list("abc"), list("abc"))
    f = pickle.loads(pickle.dumps(fast.LogDet(frame[::-1])))
    assert (fast.solve(f, 2).labels, f.gamma_bound()) == (("b", "c"), 1)


@pytest.mark.parametrize(
    ("kernel", "noise", "message"),
    [
        ([[1, 0, 0], [0, 1, 0]], 1, "kernel must be square"),
        ([[1, 0.5], [0.4, 1]], 1, r"symmetric, but kernel\[0, 1\] is 0.5"),
        ([[1, np.nan], [np.nan, 1]], 1, "kernel has NaN at row 0, column 1"),
        ([[1, 1.001], [1.001, 1]], 1, "positive semidefinite.*eigenvalue -0.001"),
        ([[0, 1], [1, 0]], 1, "positive semidefinite"),
        ([[1e12, 0, 0], [0, 1, 2], [0, 2, 1]], 1, "positive semidefinite"),
        ([[1, 0], [0, -1]], 1, "diagonal is negative at 1"),
        (np.ones((2, 2)), 1e-16, "lost in the rounding"),
        ([[1e300]], 1e-300, "overflows"),
        *(([[1]], noise, "noise must be") for noise in (0, -1, np.nan, np.inf, "1")),
    ],
)
def test_bad_input_is_named(kernel, noise, message):
    with pytest.raises(fast.InputError, match=message):
        fast.LogDet(kernel, noise)
