"""The log-determinant: information gain under a Gaussian process, and diversity."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.logdet import Covariance
from asfm.objectives.base import Objective
from asfm.objectives.inputs import Labels, as_matrix, in_order_of, require_symmetric, require_within
from asfm.objectives.parts import Kernel, Parts, Scores, Shape

# The error that single precision, or a file with six digits, leaves in a correlation.
_INPUT_ROUNDING = 1e-6
# A variance below this share of the prior's is lost in the rounding of a Cholesky factor.
_RESOLUTION = 1e-13


class LogDet(Objective):
    """f(S) = log det(I + kernel[S, S] / noise), which is submodular and non-decreasing.

    It is twice the information that readings at S give about a Gaussian process, and rewards sets of unlike things.

    Args:
        kernel: A symmetric, positive semidefinite matrix, which may be singular. Negative eigenvalues that
            rounding to six digits explains are raised to 0. A sparse matrix is made dense.
        noise: The variance of a reading's error, above 0.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    def __init__(self, kernel: Any, noise: float = 1.0, *, labels: Iterable[Hashable] | None = None) -> None:
        if not 0 < checks.non_negative(noise, "noise") < math.inf:
            raise InputError(f"noise must be finite and above 0, not {noise!r}")
        matrix, self.labels = as_matrix(
            in_order_of(kernel, getattr(kernel, "columns", None), "kernel"), "kernel", labels
        )
        require_within(matrix, "kernel", -math.inf, math.inf, self.labels)
        matrix = np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, np.float64)
        require_symmetric(matrix, "kernel")
        if float(np.abs(matrix).max()) / float(noise) > 1e300:
            raise InputError(f"kernel / noise overflows: noise is {noise!r}")
        matrix = _semidefinite((0.5 * matrix + 0.5 * matrix.T) / float(noise), self.labels)
        lost = _RESOLUTION * matrix.diagonal()
        if lost.max() > 0.01 and not _is_definite(matrix + np.diag(1 - lost)):
            raise InputError(
                f"noise is {noise!r}, which is lost in the rounding of this singular kernel: "
                f"make it at least {100 * lost.max() * noise:.1g}"
            )
        self._define(matrix=np.ascontiguousarray(matrix))

    def _derive(self, matrix: Floats) -> None:
        self.n, self._data = len(matrix), Covariance(matrix)

    def _parts(self) -> Parts:
        kernel = Kernel(self._data, 2 * self.n + 1, gain_work=15.0, push_work=30.0 + 2.0 * self.n)
        return Parts(
            self, self.n, self.labels, Scores(self._score), kernel, Shape(lambda size: 1.0, self._ceiling)
        )

    def _score(self, members: Ints) -> float:
        block = self._data.matrix[np.ix_(members, members)]
        factor = np.linalg.cholesky(block + np.eye(len(members)))
        # The factor's own diagonal holds 1 + variance, which has lost the digits of a small variance.
        variances = block.diagonal() - (np.tril(factor, -1) ** 2).sum(axis=1)
        return math.fsum(np.log1p(np.maximum(variances, 0)))

    def _ceiling(self, allowed: Ints, size: int) -> float:
        alone = np.log1p(self._data.matrix.diagonal()[allowed])
        return float(np.sort(alone)[::-1][:size].sum()) * (1 + 1e-13)


def _is_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def _semidefinite(matrix: Floats, labels: Labels) -> Floats:
    """The matrix without the negative eigenvalues that rounding explains. Any others are an error."""
    n, variances = len(matrix), matrix.diagonal()
    if variances.min() < -1e-15 * variances.max():
        raise InputError(
            f"kernel must be positive semidefinite, but its diagonal is negative at {labels[variances.argmin()]!r}"
        )
    # Judged as correlations, so that candidates of small variance are held to the same standard.
    spread = np.sqrt(np.where(variances > 0, variances, 1e-9 * np.abs(matrix).max() or 1.0))
    correlation = matrix / spread / spread[:, None]
    if variances.min() >= 0 and _is_definite(correlation + 1e-15 * n * np.eye(n)):
        return matrix
    values, vectors = np.linalg.eigh(correlation)
    if not values[0] >= -_INPUT_ROUNDING * math.sqrt(n):
        raise InputError(
            f"kernel must be positive semidefinite, but scaled to a unit diagonal it has the eigenvalue {values[0]:.3g}"
        )
    root = spread[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T
