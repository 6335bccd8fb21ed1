"""The variance that noisy sensors remove: Bayesian A-optimal design."""

import functools

import numpy as np

from asfm.errors import InputError
from asfm.kernels.bounds.concave import first_warm_start, new_concave_bound
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import Effort
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.design.variance import Sensors, new_readings
from asfm.kernels.tree.search import BoundingMethod
from asfm.objectives.base import Objective
from asfm.objectives.common import spectra
from asfm.objectives.design import elimination, shared
from asfm.objectives.inputs.types import LabelsLike, MatrixLike
from asfm.objectives.parts import Bound, Kernel, Parts, Scores, Shape

# Given all others, a reading must keep this share of its variance, or rounding decides what it adds.
_RESOLUTION = 1e-10
_MOST_CANDIDATES = 800


class VarianceReduction(Objective):
    """f(S) = trace(C[:, S] (C[S, S] + noise · I)⁻¹ C[S, :]): the variance of all variables that readings at S remove.

    It is non-decreasing, but only approximately submodular; see `gamma_bound`.

    Args:
        covariance: C, a symmetric, positive semidefinite matrix, which may be singular. Negative eigenvalues that
            rounding to six digits explains are raised to 0. A sparse matrix is made dense.
        noise: The variance of a reading's error, above 0.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    def __init__(self, covariance: MatrixLike, noise: float = 1.0, *, labels: LabelsLike = None) -> None:
        variance = spectra.as_noise(noise)
        matrix, self.labels = spectra.as_covariance(covariance, "covariance", labels)
        largest = float(np.abs(matrix).max())
        if largest and not (1e-100 < largest < 1e100 and 1e-60 < variance / largest < 1e60):
            raise InputError(
                f"covariance, of up to {largest:.3g}, and noise of {noise!r} are out of range: scale them"
            )
        matrix = spectra.semidefinite(matrix, self.labels, "covariance")
        lost = _RESOLUTION * matrix.diagonal()
        if lost.max() > variance and not spectra.is_definite(matrix + np.diag(variance - lost)):
            raise InputError(
                f"noise is {noise!r}, which is lost in the rounding of this singular covariance: "
                f"make it at least {2 * lost.max():.1g}"
            )
        self._define(covariance=np.ascontiguousarray(matrix), noise=variance)

    def _derive(self, covariance: Floats, noise: float) -> None:
        self.n, self._matrix, self._noise = len(covariance), covariance, noise
        self._norm = spectra.top_eigenvalue(covariance)  # now, since even a run with no time needs it

    @functools.cached_property
    def _distinct(self) -> tuple[Ints, Ints]:
        return shared.distinct_rows(self._matrix)

    @functools.cached_property
    def _unshared(self) -> Floats:
        """A large d with C ⪰ diag(d), proportional to each variance conditional on all other readings."""
        matrix, variances = self._matrix, self._matrix.diagonal()
        if not spectra.resolves_bottom(len(live := np.flatnonzero(variances > 0))):
            return np.zeros(self.n)
        inverse = elimination.whitener(matrix + self._noise * np.eye(self.n))[1]
        left = np.maximum(1 / (inverse**2).sum(axis=0) - self._noise, 1e-9 * variances)
        roots, block = np.sqrt(left[live]), matrix[np.ix_(live, live)]
        share = -spectra.top_eigenvalue(-block / roots / roots[:, None]) if len(live) else 0.0
        return max(share, 0.0) * left * (variances > 0)

    def _parts(self) -> Parts:
        n, most = self.n, min(self.n, _MOST_CANDIDATES)
        data = Sensors(self._matrix, self._noise, self._norm)

        return Parts(
            self,
            n,
            self.labels,
            Scores(self._score),
            Kernel(data, 3 * n + 1, 2.0, 100.0 + n * (8 + 0.12 * n)),
            Shape(self._gamma, self._ceiling),
            bound=Bound(self._bounding_method, True, self._warm_start, 20.0 + 0.06 * most * most),
            twins=lambda: self._distinct[1],
        )

    def _bounding_method(self, gains: GainBound, size: int, effort: Effort) -> BoundingMethod:
        most = min(self.n, _MOST_CANDIDATES)
        readings = new_readings(self.n, most, size)
        return new_concave_bound(gains, readings, effort, self.n, most_candidates=most)

    def _warm_start(self, incumbent: Ints) -> Floats:
        # The factor's rounding takes a little from every variance.
        spare = 1e-15 * (self.n + 8) * (self._matrix.diagonal() + self._noise)
        own = np.append(self._noise + self._unshared - spare, np.inf)
        return first_warm_start(self.n, incumbent, own)

    def _score(self, members: Ints) -> float:
        rows, size = self._matrix[members], len(members)
        _, inverse, error = elimination.whitener(rows[:, members] + self._noise * np.eye(size))
        if error <= elimination.ACCURACY:
            return float(((inverse @ rows) ** 2).sum())
        return elimination.precise_explained(rows[:, members], rows, self._noise)

    def _gamma(self, size: int) -> float:
        """With v the variance of j given S, f(j | S) ≥ v² / (v + noise), from j's own entry alone.

        At a larger set T the covariance P is smaller, so |P[j]|² ≤ λ P[j, j] with λ the top eigenvalue of C, and
        f(j | T) ≤ λ v / (v + noise). Hence γ ≥ v / λ. Readings at S leave of each variance at least the share
        noise / (noise + ρ), with ρ the top eigenvalue of C[S, S]; and they leave at least what is unshared.
        """
        variances = self._matrix.diagonal()
        if size <= 1 or not variances.any():
            return 1.0
        top = min(self._norm, float(np.sort(variances)[1 - size :].sum()))
        left = np.maximum(variances * (self._noise / (self._noise + top)), self._unshared)
        return max(0.0, float(left[variances > 0].min() / self._norm) * (1 - 1e-4))

    def _ceiling(self, allowed: Ints, size: int) -> float:
        """Each reading removes at most the top eigenvalue, and all of them at most the trace."""
        return min(float(self._matrix.trace()), size * self._norm) * (1 + 1e-13)
