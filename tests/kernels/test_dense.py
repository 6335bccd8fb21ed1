"""The small dense kernels against LAPACK, at sizes that fill no whole tile."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm.kernels.bounds.diagonal import lower_diagonal, new_barrier
from asfm.kernels.compiler.jit import kernel
from asfm.kernels.dense import factor, new_space, padded, subtract_product


@kernel
def factor_product(space, left, right, size, inner, width):
    subtract_product(space, size, size, left, right, inner, True)
    return factor(space, size, width, True)


@given(st.integers(1, 30), st.integers(0, 20), st.integers(0, 20))
def test_products_factors_and_inverses(size, inner, others):
    random, side = np.random.default_rng(size), padded(size)
    rows, sides = random.normal(size=(inner, size)), random.normal(size=(size, others))
    space, left = new_space(size, size, others, size), new_space(inner + 1, size)
    space[:size, :size], space[:size, side : side + others], left[:inner, :size] = np.eye(size), sides, rows
    lower = np.linalg.cholesky(np.eye(size) + rows.T @ rows)
    logdet = factor_product(space, left, -left, size, inner, side + others)
    assert logdet == pytest.approx(2 * np.log(lower.diagonal()).sum())
    np.testing.assert_allclose(np.triu(space[:size, :size]), lower.T, atol=1e-12)
    np.testing.assert_allclose(lower @ space[:size, side : side + others], sides, atol=1e-12)
    np.testing.assert_allclose(
        lower @ space[:size, side + padded(others) :][:, :size], np.eye(size), atol=1e-12
    )
    space[:] = 0
    assert np.isnan(factor_product(space, left, left, size, inner, side))


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_lowered_diagonal_is_cheaper_and_still_dominates(centred, seed):
    random, barrier = np.random.default_rng(seed), new_barrier(11)
    matrix = np.triu(random.normal(size=(11, 11)) + 5 * centred, 1)
    matrix += matrix.T
    basis = np.linalg.qr(np.ones((11, 1)), "complete")[0][:, int(centred) :]
    start = np.linalg.eigvalsh(basis.T @ matrix @ basis)[-1]
    barrier.matrix[:11, :11], barrier.diagonal[:], barrier.weights[:] = matrix, start, random.random(11) + 0.1
    assert lower_diagonal(barrier, 11, centred)
    assert barrier.weights @ barrier.diagonal < 0.95 * start * barrier.weights.sum()
    assert np.linalg.eigvalsh(basis.T @ (np.diag(barrier.diagonal) - matrix) @ basis)[0] > 0
