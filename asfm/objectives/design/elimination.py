"""Elimination in a set's covariance, in floats where that is accurate, and else in long decimals."""

import decimal
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from asfm.kernels.compiler.jit import Floats
from asfm.kernels.dense import EPSILON

# A score is computed again if its error may pass this share of it.
ACCURACY = 5e-13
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


def decimals(array: Any) -> Any:
    """The same numbers, exactly."""
    return np.frompyfunc(decimal.Decimal, 1, 1)(np.asarray(array, np.float64).astype(object))


def eliminated(build: Callable[[], Any], floor: float) -> tuple[list[Any], Any]:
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


def precise_logdet(build: Callable[[], Any], noise: float) -> float:
    """log det(I + K / noise), for the K that `build` makes."""
    variances = eliminated(build, noise)[0]
    return math.fsum(math.log1p(_CONTEXT.divide(variance, decimal.Decimal(noise))) for variance in variances)


def logdet(block: Floats, build: Callable[[], Any], noise: float) -> float:
    """log det(I + block), where the block is K / noise as rounded."""
    factor, _, error = whitener(block + np.eye(len(block)))
    if error < math.inf:
        # The factor's own diagonal holds 1 + variance, which has lost the digits of a small variance.
        variances = block.diagonal() - (np.tril(factor, -1) ** 2).sum(axis=1)
        value = math.fsum(np.log1p(np.maximum(variances, 0)))
        if error * min(1.0, block.diagonal().max(initial=0)) <= ACCURACY * value:
            return value
    return precise_logdet(build, noise)
