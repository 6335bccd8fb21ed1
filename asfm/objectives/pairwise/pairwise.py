"""Own plus mutual utilities: the paper's combinatorial auction, and diversity."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.columns import Columns, entries_of
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.dense import EPSILON
from asfm.kernels.families.pairwise.pairwise import PairBound, Pairs
from asfm.kernels.families.pairwise.points import FarthestBound, PointDiversity, row_work
from asfm.kernels.families.pairwise.quadratic_bound import Curvature
from asfm.kernels.metrics import ARC
from asfm.objectives.base import Objective
from asfm.objectives.common.clients import require_representable
from asfm.objectives.common.neighbours import METRICS
from asfm.objectives.common.spectra import symmetric
from asfm.objectives.common.storage import are_integral, dense_columns, sparse_columns, to_matrix
from asfm.objectives.inputs.alignment import Axis, aligned, is_keyed, with_rows_as_columns
from asfm.objectives.inputs.arrays import as_matrix, as_vector, own_rows, require_within, row_labels
from asfm.objectives.inputs.frames import as_column, column_names, is_pandas, unwrapped
from asfm.objectives.inputs.geometry import as_coordinates, located
from asfm.objectives.inputs.types import LabelsLike, Matrix, MatrixLike, VectorLike
from asfm.objectives.pairwise import bounds
from asfm.objectives.parts import Bound, Compact, Kernel, LinearModel, Parts, Scores, Shape
from asfm.objectives.twins import common_refinement, equal_columns, exchangeable, first_equal

# The concave bound needs a dense matrix. One with under this share of its entries is sparse, and may be far smaller.
_DENSE = 0.25
# The most rows for that bound; and the most for which its set-up is too short to keep a MIP solver waiting.
_MOST_ROWS, _QUICK_ROWS = 8000, 1000
_MARGIN = 0.2  # with more rows than that, it must look tighter by this share
# With at most this many pairs for each candidate, a MIP solver can rival the search.
_FEW_PAIRS = 10
# Points keep a matrix of their distances up to this many of them, or twice as many if they have many coordinates.
_FEW_POINTS, _MANY_AXES = 2000, 16
_BLOCK = 2**14  # entries at a time


class Pairwise(Objective):
    """f(S) = Σᵢ∈S w[i] + Σ r[i, j] over each unordered pair in S, once.

    Any signs are allowed. Where f can decrease, the best set may have fewer than k elements.

    Args:
        w: Each candidate's own utility.
        r: The mutual utilities, a matrix that is symmetric but for rounding. Its diagonal is not used.
        labels: The candidates' labels; by default the columns of a DataFrame `r`, the index of a Series `w`, or
            else the positions.
    """

    def __init__(self, w: VectorLike, r: MatrixLike, *, labels: LabelsLike = None) -> None:
        w, r = as_column(w), with_rows_as_columns(unwrapped(r), "r")
        names = column_names(r)
        if names is None and labels is None and is_keyed(w):
            labels = w.keys() if is_pandas(w) or set(w) != set(range(len(w))) else None
        matrix, self.labels = as_matrix(r, "r", labels)
        like = own_rows(r, self.labels, w) if names is None else Axis.of(names)
        own = as_vector(w := aligned(w, like, matrix.shape[1], "w"), "w", None, "candidate")
        if matrix.shape != (len(own), len(own)):
            raise InputError(f"r must be {len(own)} by {len(own)}, to match w, but has shape {matrix.shape}")
        require_within(own, "w", -math.inf, math.inf, self.labels)
        require_within(matrix, "r", -math.inf, math.inf, self.labels)
        _require_exact(w, r, own, matrix)
        columns = _descending(symmetric(matrix, "r"))
        size = require_representable(np.ones(len(own)), own, "w or r")
        size += require_representable(np.broadcast_to(1.0, len(columns.values)), columns.values, "w or r")
        is_integral = size < 2**50 and are_integral(own, columns.values)
        self._define(own=own, **columns._asdict(), unit=float(is_integral))

    @staticmethod
    def from_points(
        points: ArrayLike,
        w: VectorLike | None = None,
        *,
        metric: str = "euclidean",
        labels: LabelsLike = None,
    ) -> "Pairwise":
        """The most diverse points: r is their distance. Many points need no matrix of all pairs.

        Args:
            points: A row for each candidate, such as its coordinates or its embedding; or a GeoDataFrame.
            w: Each candidate's own utility, such as its relevance; by default 0. Scale it to weigh the two aims.
            metric: "euclidean", "sqeuclidean", "manhattan", "cosine" (1 less the similarity), or "haversine" for
                latitude and longitude in degrees, which gives metres.
            labels: The candidates' labels; by default a DataFrame's index, or else the positions.
        """
        checks.one_of(metric, "metric", tuple(METRICS))
        points, _, metric = located(points, None, metric, "points")
        places = as_coordinates(points, "points", metric)
        f, n = _Dispersion.__new__(_Dispersion), len(places)
        f.labels = row_labels(points, labels, n)
        own = np.zeros(n) if w is None else as_vector(w, "w", n, "point", own_rows(points, f.labels, w))
        require_within(own, "w", -math.inf, math.inf, f.labels)
        f._define(own=own, points=places, metric=metric)
        require_representable(np.ones(len(own)), np.abs(own) + len(own) * f._farthest, "w or the distances")
        return f

    def _derive(self, own: Floats, unit: float, **columns: Any) -> None:
        values = columns["values"]
        signed = min(own.min(), values.min(initial=0)) < 0
        self.n, self._own, self._unit = len(own), own, unit
        self._data = Pairs(Columns(**columns), own, EPSILON * (signed and not _add_exactly(own, values)))

    def _parts(self) -> Parts:
        n, entries = self.n, len(self._data.mutual.values)
        kernel = Kernel(self._data, n + 1, 2.0, 0.1 * n + entries / n, in_place=True)
        bound = Bound(lambda gains, size, effort: PairBound(np.zeros(n, np.bool_)))
        is_dense, has_few = entries >= _DENSE * n * n, entries <= 2 * _FEW_PAIRS * n
        if n <= _MOST_ROWS:
            bound = bounds.concave(
                n, lambda: PairBound(np.zeros(n, np.bool_)), lambda: self._relaxed, self._is_monotone
            )._replace(setup_work=lambda size: 0.0 if is_dense else self._setup_work(size))
        return Parts(
            self,
            n,
            self.labels,
            Scores(self._score, unit=self._unit),
            kernel,
            Shape(self._gamma, self._ceiling, self._is_monotone),
            bound=bound,
            compact=Compact(self._model, n + 1.5 * entries if has_few else math.inf, self._evenly),
            heuristics=bounds.heuristics(kernel),
            twins=lambda: exchangeable(self._data.mutual, self._own),
        )

    def _setup_work(self, size: int) -> float:
        """See `Bound`. What each bound overstates for one element is estimated as if the pairs were random."""
        n, values = self.n, self._data.mutual.values
        if not (scale := np.abs(values).max(initial=0)):
            return math.inf
        eigenvalue = 2 * scale * np.linalg.norm(values / scale) / math.sqrt(n)  # by the semicircle law
        best_partners = np.mean(self._extreme_gains(size - 1)[1] - self._own)
        ignored_losses = -size / n * values[values < 0].sum() / n
        is_tighter = eigenvalue * (1 - size / n) < max(best_partners, ignored_losses)
        if is_tighter and n > _QUICK_ROWS:
            # Clusters have a far higher eigenvalue than random pairs. The linear relaxation suits those better.
            share, excess = size / n, (1 + _MARGIN) * self._eigenvalue * (1 - size / n)
            even = share * (self._own.sum() + 0.5 * share * values.sum()) + 0.5 * size * excess
            is_tighter = even < self._evenly(size) or excess < ignored_losses
        return n * n * (100 + 0.03 * n) if is_tighter else math.inf

    @functools.cached_property
    def _eigenvalue(self) -> float:
        """An estimate of r's top eigenvalue on the vectors that sum to 0."""
        from scipy.sparse.linalg import LinearOperator, eigsh  # slow to import

        n, matrix = self.n, to_matrix(self._data.mutual, self.n)
        matrix = matrix * (1 / (scale := np.abs(matrix.data).max()))
        centred = LinearOperator((n, n), lambda x: (y := matrix @ (x - x.mean())) - y.mean(), dtype=float)
        first = np.random.default_rng(0).normal(size=n)
        return float(scale * eigsh(centred, 1, which="LA", v0=first, tol=0.02)[0][0])

    @functools.cached_property
    def _relaxed(self) -> tuple[PointDiversity, Curvature]:
        matrix = to_matrix(self._data.mutual, self.n).T.toarray(order="C")
        return PointDiversity(self._own, matrix, np.empty((0, 0)), 0, 1.0, 0.0), bounds.curvature(matrix)

    def _score(self, members: Ints) -> float:
        rows, values, columns = entries_of(self._data.mutual, members)
        inside = np.zeros(self.n, np.bool_)
        inside[members] = True
        return math.fsum(np.append(self._own[members], values[inside[rows] & (rows < columns)]).tolist())

    def _extreme_gains(self, others: int) -> tuple[Floats, Floats]:
        """Each element's least and greatest gain at sets of at most `others` elements."""
        (start, _, values), lowest, highest = self._data.mutual, self._own.copy(), self._own.copy()
        counts = np.minimum(start[1:] - start[:-1], max(others, 0))
        step = 1 + _BLOCK // (1 + int(counts.max()))
        for part in (slice(first, first + step) for first in range(0, self.n, step)):
            taken = counts[part]
            owners = np.arange(len(taken)).repeat(taken)
            ranks = np.arange(len(owners)) - (taken.cumsum() - taken).repeat(taken)
            losses = np.minimum(values[start[1:][part].repeat(taken) - 1 - ranks], 0)
            gains = np.maximum(values[start[:-1][part].repeat(taken) + ranks], 0)
            lowest[part] += np.bincount(owners, losses, len(taken))
            highest[part] += np.bincount(owners, gains, len(taken))
        return lowest, highest

    def _gamma(self, size: int) -> float:
        """The paper's formula, with size − 1 terms."""
        if size == 0:
            return 1.0
        least, greatest = self._extreme_gains(size - 1)
        if least.min() < 0:
            return 0.0
        if self._is_submodular():
            return 1.0
        return float(np.min(least[greatest > 0] / greatest[greatest > 0], initial=1.0))

    def _is_submodular(self) -> bool:
        return bool(self._data.mutual.values.max(initial=0) <= 0)

    def _is_monotone(self, size: int) -> bool:
        if self._data.mutual.values.min(initial=0) >= 0:
            return bool(self._own.min() >= 0)
        return bool(self._extreme_gains(size - 1)[0].min() >= 0)

    def _ceiling(self, allowed: Ints, size: int) -> float:
        # Each mutual utility is split between its two ends.
        own, greatest = self._own, self._extreme_gains(size - 1)[1]
        shares = (0.5 * (own + greatest) + EPSILON * size * (greatest - own) * (own < 0))[allowed]
        return float(np.sort(np.maximum(shares, 0))[::-1][:size].sum()) * (1 + 1e-13)

    def _rows(self, elements: Ints) -> sparse.csr_array:
        return to_matrix(self._data.mutual, self.n).tocsr()[elements]

    def _evenly(self, size: int) -> float:
        """The linear model's value if every candidate is chosen to the same fraction."""
        share, values = size / self.n, self._data.mutual.values
        gains, losses = 0.5 * values[values > 0].sum(), 0.5 * values[values < 0].sum()
        return float(share * (self._own.sum() + gains) + max(2 * share - 1, 0) * losses)

    def _model(self, chosen: Ints, candidates: Ints) -> LinearModel:
        """McCormick linearisation: a pair's variable is at most each of its two, or at least their sum less 1."""
        rows = self._rows(candidates)
        pairs = sparse.triu(rows[:, candidates], 1).tocoo()
        count, gains, shape = pairs.nnz, pairs.data > 0, (pairs.nnz, len(candidates))
        one, other = (
            sparse.csr_array((np.ones(count), (np.arange(count), end)), shape) for end in pairs.coords
        )
        both = sparse.eye_array(count, format="csr")
        blocks = [
            [-one[gains], both[gains]],
            [-other[gains], both[gains]],
            [(one + other)[~gains], -both[~gains]],
        ]
        return LinearModel(
            constant=self._score(chosen),
            gains=np.concatenate([self._own[candidates] + rows[:, chosen].sum(axis=1), pairs.data]),
            matrix=sparse.block_array(blocks, format="csr"),
            limits=np.repeat([0.0, 1.0], [2 * gains.sum(), count - gains.sum()]),
        )


class _Dispersion(Pairwise):
    """What `Pairwise.from_points` makes."""

    def __repr__(self) -> str:
        return f"Pairwise(n={self.n})"

    def _derive(self, own: Floats, points: Floats, metric: str) -> None:  # type: ignore[override]
        n, (form, scale) = len(own), METRICS[metric]
        self.n, self._own, self._points = n, own, points
        rounding = EPSILON * (own.min() < 0)
        self._diversity = PointDiversity(own, np.empty((0, 0)), points.T.copy(), form, scale, rounding)
        if n <= _FEW_POINTS * (1 + (points.shape[1] >= _MANY_AXES)):
            self._diversity = self._diversity._replace(matrix=bounds.all_distances(self._diversity, points))
        self._farthest = bounds.farthest(self._diversity, points)

    def _parts(self) -> Parts:
        n, diversity = self.n, self._diversity
        kernel = Kernel(diversity, 2 * n + 1, 2.0, 0.5 * n + row_work(diversity), in_place=True)
        # Every metric is concave at a fixed size, but for the rounding of its distances.
        largest = float(self._farthest.max())
        ulps = (4 + math.sqrt(len(diversity.axes))) * largest + 4 * diversity.scale * (diversity.form == ARC)
        relaxed = diversity, Curvature(0.0, math.inf, largest, EPSILON * ulps)
        bound = bounds.concave(n, lambda: FarthestBound(self._farthest), lambda: relaxed, self._is_monotone)
        return Parts(
            self,
            n,
            self.labels,
            Scores(self._score),
            kernel,
            Shape(self._gamma, self._ceiling, self._is_monotone),
            bound=bound,
            compact=Compact(self._model) if len(diversity.matrix) else None,
            heuristics=bounds.heuristics(kernel),
            twins=self._twins,
        )

    def _twins(self) -> Ints:
        axes = self._points.T
        return common_refinement(equal_columns(dense_columns(axes), len(axes)), first_equal(self._own))

    def _score(self, members: Ints) -> float:
        distances = bounds.distance_sums(self._diversity, self._points, members)
        return math.fsum([*self._own[members].tolist(), *distances])

    def _extreme_gains(self, others: int) -> tuple[Floats, Floats]:
        return self._own, self._own + max(others, 0) * self._farthest

    def _is_submodular(self) -> bool:
        return not self._farthest.any()

    def _is_monotone(self, size: int) -> bool:
        return bool(self._own.min() >= 0)

    def _rows(self, elements: Ints) -> sparse.csr_array:
        return sparse.csr_array(self._diversity.matrix[elements])


def _require_exact(w: Matrix, r: Matrix, own: Floats, matrix: Matrix) -> None:
    """Reject integers that lose digits as floats, if cancellation with another large number could expose the loss."""
    values = matrix.data if sparse.issparse(matrix) else matrix
    least, most = min(own.min(), float(values.min(initial=0))), max(own.max(), float(values.max(initial=0)))
    if min(-least, most) < 2**50:
        return
    for name, given in ("w", w), ("r", r.tocoo().data if sparse.issparse(r) else r):
        for entry in np.asarray(given, dtype=object).ravel().tolist():
            if isinstance(entry, int | np.integer) and int(entry) != int(float(entry)):
                raise InputError(
                    f"{name} holds {entry}, which has more digits than a float, and may cancel against another "
                    "number: use smaller ones, or forbid pairs with `groups`"
                )


def _descending(matrix: Matrix) -> Columns:
    """The entries of a symmetric matrix that are not 0 and off its diagonal, each column in descending order."""
    n = matrix.shape[0]
    if sparse.issparse(matrix) or np.count_nonzero(matrix) < _DENSE * n * n:
        half = sparse.triu(sparse.csc_array(matrix), 1)
        start, rows, values = sparse_columns(sparse.csc_array(half + half.T))
        order = np.lexsort((-values, np.repeat(np.arange(n), np.diff(start))))
        return Columns(start, rows[order], values[order])
    whole = np.triu(matrix, 1)
    whole += whole.T
    order = np.argsort(-whole, axis=1, kind="stable").astype(np.uint32)
    whole = np.take_along_axis(whole, order, 1)
    kept = whole != 0
    return Columns(np.append(0, kept.sum(axis=1).cumsum()), order[kept], whole[kept])


def _add_exactly(own: Floats, values: Floats) -> bool:
    """Whether no sum of these terms is rounded."""
    total = float(np.abs(own).sum() + np.abs(values).sum())
    step = math.ldexp(1.0, math.frexp(total)[1] - 52)
    return step > 0 and not np.fmod(own, step).any() and not np.fmod(values, step).any()
