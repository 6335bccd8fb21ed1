"""Exact k-medoids."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from asfm import checks, fast
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.objectives.inputs.alignment import Axis, aligned, order_if_matching, rows_of
from asfm.objectives.inputs.arrays import as_weights
from asfm.objectives.inputs.frames import column_names, row_index, unwrapped
from asfm.objectives.inputs.geometry import EARTH_RADIUS, is_longitude_first, located
from asfm.objectives.inputs.layers import is_layer
from asfm.objectives.inputs.types import Matrix, MatrixLike, VectorLike
from asfm.objectives.inputs.warn import warn
from asfm.sklearn import metrics
from asfm.sklearn.solving import arguments, reported

_BLOCK = 2**21  # distances at a time, when rows are assigned


class ExemplarSelector(ClusterMixin, BaseEstimator):
    """Picks the k rows with the least total distance from each row to its nearest: exact k-medoids.

    With a Euclidean, Manhattan, cosine or haversine distance, or one that is such in other coordinates, it does not
    hold the distances between all rows. X may be a GeoDataFrame, which is measured as by `PMedian.from_points`.

    Args:
        k: How many rows to pick.
        metric: Any that `sklearn.metrics.pairwise_distances` takes. With "precomputed", X holds the distances from
            its rows to the training rows. "seuclidean" and "mahalanobis" keep the spread of the training rows.
        time_limit: Seconds for each fit. If they run out, the best set so far is kept, with a `ConvergenceWarning`.
        options: More arguments for `solve`. Rows go by a DataFrame's index, and otherwise by position.

    Attributes:
        result_: The `Result`; its value is the total distance.
        indices_: The positions of the picked rows, in ascending order.
        exemplars_: Those rows.
        labels_: For each row, the place in `indices_` of its nearest exemplar. Among equals, an exemplar is its own.
        n_features_in_: The number of features.
        feature_names_in_: Their names, if X had any.
    """

    _frame: metrics.Frame = None
    _columns: Ints | None = None  # with "precomputed", the column of each exemplar
    _layer: Any = None  # the exemplars' geometry, if X was a GeoPandas layer

    def __init__(
        self,
        k: int = 8,
        *,
        metric: metrics.Metric = "euclidean",
        time_limit: float | None = None,
        options: Mapping[str, object] | None = None,
    ) -> None:
        self.k = k
        self.metric: Any = metric
        self.time_limit = time_limit
        self.options = options

    def fit(
        self, X: MatrixLike, y: VectorLike | None = None, sample_weight: VectorLike | None = None
    ) -> Self:
        """Find the exemplars, and return this estimator.

        Args:
            X: The rows to choose from; with "precomputed", the square matrix of their distances.
            y: Not used.
            sample_weight: A factor for each row's distance; by default 1.
        """
        table, metric, unit = unwrapped(X), self.metric, 1.0
        layer = table if is_layer(table) else None
        if layer is not None or metric in ("euclidean", "sqeuclidean", "manhattan"):
            table, _, metric = located(table, None, metric, "X")
        if layer is not None:
            X = _for_sklearn(table, metric)
            unit = 1.0 if metric == self.metric else EARTH_RADIUS
        X, options = self._validated(X, reset=True), arguments(self.options)
        if metric == "haversine" and (is_longitude_first(table) or abs(X[:, [0]]).max() > np.pi / 2 + 1e-6):
            warn("scikit-learn's 'haversine' takes latitude, then longitude, in radians. X seems not to")
        columns = None
        if metric == "precomputed" and X.shape[0] == X.shape[1]:
            columns = order_if_matching(Axis.of(column_names(table)), rows_of(table), "X")
        if checks.whole(self.k, "k", 1) > X.shape[0]:
            raise fast.InputError(f"k is {self.k}, but n_samples={X.shape[0]}")
        weights = aligned(sample_weight, table, X.shape[0], "sample_weight", lenient=True)
        weights = as_weights(weights, "sample_weight", X.shape[0])
        if not weights.any():
            raise fast.InputError("sample_weight must not be zero for every row")
        self._frame = metrics.frame_of(X, metric)
        square = X if columns is None else X[:, columns]
        f = metrics.objective(square, unit * weights, row_index(table), metric, self._frame)
        self.result_ = reported(fast.solve(f, self.k, time_limit=self.time_limit, **options), options)
        self.indices_ = np.array(self.result_.selected, np.intp)
        self.exemplars_ = X[self.indices_]
        self._columns = None if columns is None else columns[self.indices_]
        self._layer = None if layer is None else layer.geometry.iloc[self.indices_].representative_point()
        self.labels_ = self._nearest(X, self.exemplars_, metric)
        # Of repeated exemplars, the first would take all the rows.
        places, is_own = np.arange(len(self.indices_)), np.ones(len(self.indices_), np.bool_)
        if self.metric == "precomputed":
            between = square[np.ix_(self.indices_, self.indices_)]
            is_own = between.diagonal() <= between.min(axis=1)
        self.labels_[self.indices_[is_own]] = places[is_own]
        return self

    def predict(self, X: MatrixLike) -> Ints:
        """For each row, the position in `indices_` of its nearest exemplar.

        Args:
            X: New rows; with "precomputed", their distances to the training rows.
        """
        check_is_fitted(self, "indices_")
        if self._layer is None:
            return self._nearest(self._validated(X, reset=False), self.exemplars_, self.metric)
        exemplars, rows, metric = located(self._layer, X, self.metric)
        return self._nearest(_for_sklearn(rows, metric), _for_sklearn(exemplars, metric), metric)

    def _validated(self, X: MatrixLike, *, reset: bool) -> Matrix:
        form = self.metric != "precomputed" and "csr"
        finite = "allow-nan" if self.metric == "nan_euclidean" else True
        return validate_data(
            self, X, accept_sparse=form, dtype=np.float64, ensure_all_finite=finite, reset=reset
        )

    def _nearest(self, X: Matrix, exemplars: Matrix, metric: metrics.Metric) -> Ints:
        if metric == "precomputed":
            return X[:, self.indices_ if self._columns is None else self._columns].argmin(axis=1)
        step, nearest = max(1, _BLOCK // max(len(self.indices_), min(X.shape[1], 1000))), []
        for first in range(0, X.shape[0], step):
            table = metrics.distances(X[first : first + step], exemplars, metric, self._frame, first)
            nearest.append(table.argmin(axis=1))
        return np.concatenate(nearest)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = not tags.input_tags.pairwise
        tags.input_tags.allow_nan = self.metric == "nan_euclidean"
        return tags


def _for_sklearn(table: Matrix, metric: metrics.Metric) -> Floats:
    """A layer's `located` coordinates as an array, in radians for "haversine"."""
    return np.radians(table.to_numpy()) if metric == "haversine" else table.to_numpy()
