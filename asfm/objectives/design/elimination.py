"""Accurate scores from a set's covariance: in floats if possible, else with a correction, else in long decimals.

The correction takes a few matrix products. Long decimals are a thousand times slower, and are used only for matrices
that floats cannot factorise at all.
"""

import decimal
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from asfm.kernels.compiler.jit import Floats
from asfm.kernels.dense import EPSILON

Decimals = NDArray[np.object_]
# A score is computed again if its error may pass this share of it.
ACCURACY = 5e-13
# A factor can be corrected if its own error is at most this.
_CORRECTABLE = 0.1
_CONTEXT = decimal.Context(prec=60, Emin=-(10**6), Emax=10**6, traps=[])


def whitener(matrix: Floats) -> tuple[Floats, Floats, float]:
    """The Cholesky factor L, its inverse, and the error to expect of log det: infinite if there is no factor."""
    if not len(matrix):
        return matrix, matrix, 0.0
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        return factor, factor, math.inf
    inverse = lapack.dtrtri(factor, lower=True)[0]
    # The errors of the rows are independent.
    return factor, inverse, EPSILON * float(np.linalg.norm(matrix.diagonal() * (inverse**2).sum(axis=0)))


def _slices(matrix: Floats, bits: int) -> tuple[Floats, Floats, Floats]:
    """Split a matrix into three terms that add up to it exactly. In each row, the first two have `bits` bits each."""
    step = np.ldexp(1.0, np.maximum(np.frexp(np.abs(matrix).max(axis=1, keepdims=True))[1] - bits, -900))
    high = np.rint(matrix / step) * step
    rest, step = matrix - high, np.ldexp(step, -bits)
    middle = np.rint(rest / step) * step
    return high, middle, rest - middle


def accurate_product(left: Floats, right: Floats, *addends: Floats) -> Floats:
    """left @ right plus the addends, to about 90 bits. Products of the short slices are exact."""
    bits = (52 - len(right).bit_length()) // 2
    (a, b, c), (x, y, z) = _slices(left, bits), (part.T for part in _slices(right.T, bits))
    total, lost = a @ x, c @ right + (a + b) @ z
    for term in (*addends, a @ y, b @ x, b @ y):
        before, total = total, total + term
        taken = total - before
        lost += (before - (total - taken)) + (term - taken)
    return total + lost


def corrected(matrix: Floats, noise: float) -> tuple[Floats, Floats, Floats] | None:
    """Lower triangles L, about L⁻¹, and G near I, with matrix + noise · I = L G Gᵀ Lᵀ beyond the rounding of L."""
    identity = np.eye(len(matrix))
    factor, inverse, error = whitener(matrix + noise * identity)
    if not error <= _CORRECTABLE:
        return None
    residual = accurate_product(-factor, factor.T, matrix, noise * identity)
    correction, failed = lapack.dpotrf(identity + inverse @ residual @ inverse.T, lower=True)
    return None if failed else (factor, inverse, correction)


def precise_variances(matrix: Floats) -> Floats:
    """Each variance, conditional on the earlier variables."""
    if (found := corrected(matrix, 0.0)) is None:
        return np.array(eliminated(lambda: decimals(matrix), 0.0)[0], float)
    return (found[0].diagonal() * found[2].diagonal()) ** 2


def precise_explained(block: Floats, rows: Floats, noise: float) -> float:
    """trace(rowsᵀ (block + noise · I)⁻¹ rows)."""
    if (found := corrected(block, noise)) is None:
        variances, table = eliminated(lambda: decimals(np.hstack([block, rows])), noise)
        squares = (table[:, len(block) :].astype(float) ** 2).sum(axis=1)
        return float((squares / (np.array(variances, float) + noise)).sum())
    factor, inverse, correction = found
    whitened = inverse @ rows
    whitened += inverse @ accurate_product(-factor, whitened, rows)
    return float((lapack.dtrtrs(correction, whitened, lower=True)[0] ** 2).sum())


def kernel_logdet(kernel: Floats, noise: float) -> float:
    """log det(I + kernel / noise), for a kernel that is not small beside the noise."""
    unit, exponent = math.frexp(noise)
    if (found := corrected(np.ldexp(kernel, -exponent), unit)) is None:
        return _decimal_logdet(lambda: decimals(kernel), noise)
    return math.fsum(np.log((found[0].diagonal() * found[2].diagonal()) ** 2 / unit))


def gram_logdet(rows: Floats, noise: float) -> float:
    """log det(I + rows rowsᵀ / noise), likewise. Rows that a QR factor has whitened lose nothing in their products."""
    exponents = np.frexp(np.maximum(np.abs(rows).max(axis=1), math.sqrt(noise)))[1]
    scaled, roots = np.ldexp(rows, -exponents[:, None]), np.ldexp(math.sqrt(noise), -exponents)
    triangle = np.asarray(np.linalg.qr(np.vstack([scaled.T, np.diag(roots)]), mode="r"))
    inverse, failed = lapack.dtrtri(triangle.T, lower=True)
    if not failed and EPSILON * np.abs(inverse).max() * math.sqrt(rows.size) <= _CORRECTABLE:
        whitened = np.hstack([accurate_product(inverse, scaled), inverse * roots])
        factor, _, error = whitener(whitened @ whitened.T)
        if error <= ACCURACY:
            return 2 * math.fsum(np.log(factor.diagonal() / np.abs(inverse.diagonal() * roots)))

    def build() -> Decimals:
        exact = decimals(rows)
        return np.array([exact @ row for row in exact])  # a row at a time, so that Ctrl-C gets through

    return _decimal_logdet(build, noise)


def decimals(array: Floats) -> Decimals:
    """The same numbers, exactly."""
    return np.frompyfunc(decimal.Decimal, 1, 1)(np.asarray(array, np.float64).astype(object))


def eliminated(build: Callable[[], Decimals], floor: float) -> tuple[list[decimal.Decimal], Decimals]:
    """The variances of readings with an error of variance `floor`, each given the earlier ones, less that error; and
    the matrix with each row as it then is. `build` makes the covariance in decimals, and any further columns.
    """
    with decimal.localcontext(_CONTEXT):
        matrix, variances = build(), []
        for i in range(len(matrix)):
            variances.append(max(matrix[i, i], decimal.Decimal(0)))
            ratios = matrix[i, i + 1 : len(matrix)] / (variances[i] + decimal.Decimal(floor))
            matrix[i + 1 :, i + 1 :] -= np.outer(ratios, matrix[i, i + 1 :])
        return variances, matrix


def _decimal_logdet(build: Callable[[], Decimals], noise: float) -> float:
    """log det(I + K / noise), for the K that `build` makes."""
    variances = eliminated(build, noise)[0]
    return math.fsum(math.log1p(_CONTEXT.divide(variance, decimal.Decimal(noise))) for variance in variances)


def logdet(block: Floats, precise: Callable[[], float]) -> float:
    """log det(I + block), where the block is K / noise as rounded; or `precise()`, if that rounding shows."""
    factor, _, error = whitener(block + np.eye(len(block)))
    if error < math.inf:
        # The factor's own diagonal holds 1 + variance, which has lost the digits of a small variance.
        variances = block.diagonal() - (np.tril(factor, -1) ** 2).sum(axis=1)
        value = math.fsum(np.log1p(np.maximum(variances, 0)))
        if error * min(1.0, block.diagonal().max(initial=0)) <= ACCURACY * value:
            return value
    return precise()
