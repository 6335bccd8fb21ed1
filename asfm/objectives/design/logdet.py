"""The log-determinant: information gain under a Gaussian process, and diversity."""

import functools
import math

import numpy as np

from asfm.errors import InputError
from asfm.kernels.bounds.concave import new_concave_bound
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import NO_EFFORT, Effort
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.dense import EPSILON
from asfm.kernels.families.design.design_bound import new_information
from asfm.kernels.families.design.features import Features
from asfm.kernels.families.design.logdet import Covariance
from asfm.kernels.tree.search import BoundingMethod
from asfm.objectives.base import Objective
from asfm.objectives.common.spectra import as_covariance, as_noise, is_definite, semidefinite
from asfm.objectives.design import elimination, shared
from asfm.objectives.inputs.arrays import as_dense, as_matrix, require_within, row_labels
from asfm.objectives.inputs.frames import unwrapped
from asfm.objectives.inputs.types import Labels, LabelsLike, MatrixLike
from asfm.objectives.inputs.warn import warn
from asfm.objectives.parts import Bound, Kernel, Parts, Scores, Shape

# A variance below this share of the prior's is lost in the rounding of a Cholesky factor.
_RESOLUTION = 1e-13
# From this many times the noise on, the rounding of kernel / noise can show in f.
_LOUD = 1e3
# The most features for which the search uses the feature form, and the highest rank at which a kernel is bounded by its
# factor.
_FEW_FEATURES = 64
# Beyond this many candidates, the linx bound costs more than it saves.
_LINX_CANDIDATES = 256
# The features' scales are judged on about this many rows, and on those with an extreme value.
_SAMPLED_ROWS = 1000


class LogDet(Objective):
    """f(S) = log det(I + kernel[S, S] / noise), which is submodular and non-decreasing.

    It is twice the information that readings at S give about a Gaussian process, and rewards sets of unlike things.

    Args:
        kernel: A symmetric, positive semidefinite matrix, which may be singular. Negative eigenvalues that
            rounding to six digits explains are raised to 0. A sparse matrix is made dense.
        noise: The variance of a reading's error, above 0.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    _INCIDENTAL = ("kernel", "noise")

    def __init__(self, kernel: MatrixLike, noise: float = 1.0, *, labels: LabelsLike = None) -> None:
        unit = as_noise(noise)
        given, self.labels = as_covariance(kernel, "kernel", labels)
        if float(np.abs(given).max()) / unit > 1e300:
            raise InputError(f"kernel / noise overflows: noise is {noise!r}")
        scaled = given / unit
        matrix = semidefinite(scaled, self.labels, "kernel")
        lost = _RESOLUTION * matrix.diagonal()
        if lost.max() > 0.01 and not is_definite(matrix + np.diag(1 - lost)):
            raise InputError(
                f"noise is {noise!r}, which is lost in the rounding of this singular kernel: "
                f"make it at least {100 * lost.max() * noise:.1g}, or use LogDet.from_features"
            )
        needs_exact = matrix is scaled and matrix.diagonal().max() > _LOUD
        exact = {"kernel": given, "noise": unit} if needs_exact else {}
        self._define(matrix=np.ascontiguousarray(matrix), **exact)

    @staticmethod
    def from_features(rows: MatrixLike, noise: float = 1.0, *, labels: LabelsLike = None) -> "LogDet":
        """f(S) = log det(I + Σ xxᵀ / noise) over the chosen rows x: a D-optimal design, with no n × n matrix.

        Args:
            rows: A row of features for each candidate. Repeat a row to allow that many runs of it.
            noise: The variance of a run's error against that of the prior. Make it small for a design without one.
            labels: The candidates' labels; by default a DataFrame's index, or else the positions.
        """
        unit, (matrix, features) = as_noise(noise), as_matrix(rows := unwrapped(rows), "rows")
        require_within(matrix, "rows", -math.inf, math.inf)
        matrix = np.array(as_dense(matrix), np.float64, order="C")
        if float(np.abs(matrix).max()) / math.sqrt(unit) > 1e30:
            raise InputError(f"rows are too large for noise of {noise!r}: scale them down")
        _warn_if_prior_outweighs(matrix, unit, features)
        f = _Design.__new__(_Design)
        f.labels = row_labels(rows, labels, len(matrix))
        f._define(rows=matrix, variance=unit)
        return f

    def _derive(self, matrix: Floats, kernel: Floats | None = None, noise: float = 1.0) -> None:
        self.n, self._matrix, self._variances = len(matrix), matrix, matrix.diagonal()
        self._given, self._noise = matrix if kernel is None else kernel, noise
        data = Covariance(matrix, False, np.zeros(self.n))
        self._kernel = Kernel(data, 2 * self.n + 1, gain_work=15.0, push_work=30.0 + 2.0 * self.n)
        self._heuristics = shared.exchange(functools.partial(shared.matrix_ratios, matrix))

    def _parts(self) -> Parts:
        warm_start = functools.partial(shared.linx_warm_start, self.n)
        work = shared.linx_work(self.n, _LINX_CANDIDATES)
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(self._score),
            self._kernel,
            Shape(lambda size: 1.0, self._ceiling),
            bound=Bound(self._bounding_method, True, warm_start, work),
            twins=lambda: self._distinct[1],
            heuristics=self._heuristics,
        )

    def _bounding_method(self, gains: GainBound, size: int, effort: Effort) -> BoundingMethod:
        """The natural relaxation for sets that span the features, and the linx bound for the others."""
        if effort == NO_EFFORT:  # the gain bound alone is far quicker to compile
            return gains
        if (found := self._features(size)) is None:
            inner = max(size, _FEW_FEATURES)
            return shared.linx_bound(gains, effort, self.n, _LINX_CANDIDATES, inner)
        (first, groups), (rows, extra) = self._distinct, found
        information = new_information(np.ascontiguousarray(rows[first]), groups, extra)
        # A tangent costs about as much as all gains do, so only the last levels are left to the gain bound.
        return new_concave_bound(gains, information, effort, self.n, cheap_depth=3)

    @functools.cached_property
    def _distinct(self) -> tuple[Ints, Ints]:
        return shared.distinct_rows(self._given)

    def _features(self, size: int) -> tuple[Floats, float] | None:
        """Rows F of at most `size` features, and an ε with K ⪯ FFᵀ + εI, if a small one will do."""
        matrix, left = self._matrix, self._variances.copy()
        rows = np.zeros((self.n, min(size, _FEW_FEATURES)))
        for rank in range(rows.shape[1] + 1):
            if left.max() <= 1e-14 * self._variances.max():
                rows = rows[:, : max(rank, 1)]
                residual = np.linalg.norm(matrix - rows @ rows.T, np.inf)
                extra = float(residual + 4 * EPSILON * (rank + 1) * math.sqrt(self.n) * self._variances.max())
                return (rows, extra) if extra < 1e-2 and rank else None
            if rank < rows.shape[1]:
                pivot = left.argmax()
                rows[:, rank] = (matrix[pivot] - rows @ rows[pivot]) / math.sqrt(left[pivot])
                left -= rows[:, rank] ** 2
        return None

    def _score(self, members: Ints) -> float:
        block, given, noise = np.ix_(members, members), self._given, self._noise
        return elimination.logdet(self._matrix[block], lambda: elimination.kernel_logdet(given[block], noise))

    def _ceiling(self, allowed: Ints, size: int) -> float:
        return float(np.sort(np.log1p(self._variances[allowed]))[::-1][:size].sum()) * (1 + 1e-13)


def _warn_if_prior_outweighs(rows: Floats, noise: float, features: Labels) -> None:
    """Warn if a feature is on so small a scale that the design ignores it, and so depends on the units.

    A run's information about a feature is the square of what the earlier features leave unexplained. The prior's is
    `noise`. Features that are all somewhat below it are usual in a Bayesian design, and draw no warning.
    """
    n, d = rows.shape
    if not d <= min(n, _FEW_FEATURES):
        return
    picked = [np.arange(0, n, n // _SAMPLED_ROWS + 1), rows.argmin(axis=0), rows.argmax(axis=0)]
    sample = rows[np.unique(np.concatenate(picked))] / math.sqrt(noise)
    q, r = np.linalg.qr(sample)
    spread, size = np.abs(q * r.diagonal()).max(axis=0), np.abs(sample).max(axis=0)
    spread[(spread <= 1e-11 * size) | (size == 0)] = math.inf  # no choice of units helps a collinear feature
    small = max(size.max(), 0.1) / (10 if n > d + 1 else 1000)  # few rows may have a small range by chance
    ranges = np.ptp(sample, axis=0)
    spread[np.where(ranges > 0, ranges, size) >= small] = math.inf  # nor one whose range is like the others'
    if spread[weakest := int(spread.argmin())] < 1:
        warn(
            f"the prior outweighs feature {features[weakest]!r}: no run tells more than {spread[weakest] ** 2:.1g} "
            f"times as much about it as noise = {noise:g} assumes, so the design depends on the features' units. "
            "Scale each factor to [-1, 1], lower noise, or use Design, which has no prior"
        )


class _Design(LogDet):
    """What `LogDet.from_features` makes."""

    def __repr__(self) -> str:
        return f"LogDet(n={self.n})"

    def _derive(self, rows: Floats, variance: float) -> None:  # type: ignore[override]
        (n, d), scaled = rows.shape, rows / math.sqrt(variance)
        self.n, self._given, self._noise, self._rows = n, rows, variance, scaled
        self._variances, self._heuristics = (scaled**2).sum(axis=1), shared.exchange(self._ratios, d)
        if d <= _FEW_FEATURES:
            data = Features(scaled, (scaled**2).sum(axis=0))
            gain_work, push_work = 15.0 + d * (5 + 0.1 * d), 50.0 + d * (15 + d)
            self._kernel = Kernel(data, d * d + d + 1, gain_work, push_work, in_place=True)
        else:
            kernel = Covariance(scaled, True, np.zeros(n))
            self._kernel = Kernel(kernel, 2 * n + 1, 15.0, 30.0 + n * (5 + 0.15 * d))

    def _features(self, size: int) -> tuple[Floats, float] | None:
        return (self._rows, 0.0) if size >= self._rows.shape[1] else None

    def _score(self, members: Ints) -> float:
        # Both products of the rows with themselves give f, and the smaller is the better conditioned.
        tall = len(members) > self._rows.shape[1]
        rows, given = (matrix[members].T if tall else matrix[members] for matrix in (self._rows, self._given))
        return elimination.logdet(rows @ rows.T, lambda: elimination.gram_logdet(given, self._noise))

    def _ratios(self, members: Ints, others: Ints) -> Floats:
        ours, theirs = self._rows[members], self._rows[others]
        if len(members) <= ours.shape[1]:
            return shared.kernel_ratios(ours @ ours.T, ours @ theirs.T, self._variances[others])
        inverse = np.linalg.inv(np.eye(ours.shape[1]) + ours.T @ ours)
        leaving, joining = ours @ inverse, 1 + (theirs @ inverse * theirs).sum(axis=1)
        return np.outer(1 - (leaving * ours).sum(axis=1), joining) + (leaving @ theirs.T) ** 2
