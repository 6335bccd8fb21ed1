"""Maximum-entropy sampling."""

import functools
import math

import numpy as np

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.dense import EPSILON
from asfm.kernels.families.design.logdet import Covariance, SignedGainBound
from asfm.objectives.base import Objective
from asfm.objectives.common.spectra import as_covariance, is_definite
from asfm.objectives.design import elimination, shared
from asfm.objectives.inputs.types import LabelsLike, MatrixLike
from asfm.objectives.parts import Bound, Kernel, Parts, Scores, Shape

# No eigenvalue of the correlations may be smaller. A power of two, so that dividing by it is exact.
_FLOOR = 2.0**-40
_LINX_CANDIDATES = 800


class Entropy(Objective):
    """f(S) = log det covariance[S, S], over sets of exactly k: up to a constant, twice their Gaussian entropy.

    It is submodular, but it may decrease, so the paper's methods do not apply.

    Args:
        covariance: A symmetric, positive definite matrix. A sparse matrix is made dense.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    def __init__(self, covariance: MatrixLike, *, labels: LabelsLike = None) -> None:
        matrix, self.labels = as_covariance(covariance, "covariance", labels)
        variances = matrix.diagonal()
        if (least := variances.min()) < 1e-300:
            label = self.labels[variances.argmin()]
            raise InputError(
                f"covariance must be positive definite, but the variance of {label!r} is {least:.3g}"
            )
        correlation, margin = _balanced(matrix)[0], 2 * _FLOOR * np.eye(len(matrix))
        if not (np.abs(correlation).max() < 4 and is_definite(correlation - margin)):
            raise InputError(
                "covariance must be positive definite, but it is singular or has a negative eigenvalue: "
                "add the variance of a reading's error to its diagonal"
            )
        self._define(covariance=matrix)

    def _derive(self, covariance: Floats) -> None:
        self.n, (self._matrix, self._exponents) = len(covariance), _balanced(covariance)
        # The kernel scores log det(I + K), and the offsets take its scale out again.
        offsets = np.log(_FLOOR) + math.log(2) * self._exponents
        offsets += 4 * EPSILON * (np.abs(offsets) - np.log(_FLOOR))
        self._data = Covariance(self._matrix / _FLOOR - np.eye(self.n), False, offsets)
        self._alone = np.log(covariance.diagonal())

    def _parts(self) -> Parts:
        n = self.n

        return Parts(
            self,
            n,
            self.labels,
            Scores(self._score),
            Kernel(self._data, 2 * n + 1, gain_work=15.0, push_work=30.0 + 2.0 * n),
            Shape(lambda size: 0.0, self._ceiling, lambda size: False, exact_size=True),
            bound=Bound(
                lambda _, size, effort: shared.linx_bound(
                    SignedGainBound(15.0), effort, n, _LINX_CANDIDATES, size
                ),
                warm_start=functools.partial(shared.linx_warm_start, n),
                sweep_work=shared.linx_work(n, _LINX_CANDIDATES),
            ),
            heuristics=shared.exchange(self._ratios),
        )

    def _ratios(self, members: Ints, others: Ints) -> Floats:
        scales = np.exp2(self._exponents[others] - self._exponents[members, None])
        return shared.matrix_ratios(self._data.matrix, members, others) * scales

    def _score(self, members: Ints) -> float:
        block = self._matrix[np.ix_(members, members)]
        factor, _, error = elimination.whitener(block)
        value = self._total(members, factor.diagonal() ** 2) if error < math.inf else 0.0
        if error > elimination.ACCURACY * max(1.0, abs(value)):
            return self._total(members, elimination.precise_variances(block))
        return value

    def _total(self, members: Ints, variances: Floats) -> float:
        """The sum of the marginal entropies, less each member's mutual information with the earlier ones."""
        ratios = variances / self._matrix.diagonal()[members]
        return math.fsum([*self._alone[members], *np.log(ratios[ratios < 1 - EPSILON])])

    def _ceiling(self, allowed: Ints, size: int) -> float:
        """By Hadamard's inequality."""
        return math.fsum(np.sort(self._alone[allowed])[::-1][:size])


def _balanced(covariance: Floats) -> tuple[Floats, Floats]:
    """The matrix, scaled exactly to variances from 1/2 to 2; and the binary logarithm of each scale factor."""
    halves = np.frexp(covariance.diagonal())[1] // 2
    with np.errstate(over="ignore"):
        return np.ldexp(covariance, -halves - halves[:, None]), 2.0 * halves
