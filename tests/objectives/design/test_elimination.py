"""Corrected factors against long decimals, which they replace wherever floats can factorise."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from asfm import fast
from asfm.objectives.common import spectra
from asfm.objectives.design import elimination
from asfm.objectives.parts import polled_by


def smooth(n):
    points = np.random.default_rng(0).random((n, 2))
    return np.exp(-cdist(points, points, "sqeuclidean") / 0.5)


def nearly_singular(n, small):
    rows = np.random.default_rng(0).normal(size=(2 * n, n // 2))
    return [
        fast.Entropy(smooth(n) + small * np.eye(n)),
        fast.LogDet(1e30 * smooth(n), 1e30 * small),
        fast.VarianceReduction(smooth(n), 100 * small),
        fast.LogDet.from_features(np.hstack([rows, 3 * rows]), small**2),
    ]


@given(st.integers(0, 2**32))
def test_an_accurate_product_keeps_what_cancels(seed):
    random, exact = np.random.default_rng(seed), np.frompyfunc(Fraction, 1, 1)
    left, right = random.normal(size=(2, 4, 4)) * 10.0 ** random.integers(-3, 1, (2, 4, 4))
    rounded = left @ right
    found = elimination.accurate_product(left, right, -rounded)
    assert np.abs(exact(found) - (exact(left) @ exact(right) - exact(rounded))).max() < 1e-27


@pytest.mark.parametrize("small", [1e-6, 1e-11])
def test_a_corrected_value_is_that_of_long_decimals(small, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(elimination, "eliminated")
        values = [f(range(f.n)) for f in nearly_singular(60, small)]
    monkeypatch.setattr(elimination, "_CORRECTABLE", 0.0)
    assert values == pytest.approx([f(range(f.n)) for f in nearly_singular(60, small)], rel=1e-13)


def test_a_large_set_needs_no_long_decimals(monkeypatch):
    monkeypatch.delattr(elimination, "eliminated")
    for f in nearly_singular(300, 1e-8):
        assert np.isfinite(f(range(f.n)))


@pytest.mark.parametrize(("shift", "definite"), [(1e-9, True), (-1e-9, False)])
def test_a_large_factorisation_looks_at_the_clock(shift, definite):
    matrix, polls = np.eye(1100) * (1 + shift) - 1 / 1100, []
    with polled_by(lambda: polls.append(1)):
        assert spectra.is_definite(matrix) == definite
    assert len(polls) == 4


def test_a_large_variance_reduction_factorises_nothing_for_its_gamma(monkeypatch):
    f = fast.VarianceReduction(np.eye(1001) + 0.001)
    monkeypatch.delattr(elimination, "whitener")
    monkeypatch.delattr(spectra, "is_definite")
    assert 0 < f.gamma_bound(5) < 1
