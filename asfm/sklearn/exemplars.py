"""Exact k-medoids."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from asfm import checks, fast
from asfm.objectives.inputs.arrays import as_weights
from asfm.sklearn import metrics
from asfm.sklearn.solving import arguments, reported

_BLOCK = 2**21  # distances at a time, when rows are assigned


class ExemplarSelector(ClusterMixin, BaseEstimator):
    """Picks the k rows with the least total distance from each row to its nearest: exact k-medoids.

    With a Euclidean, Manhattan, cosine or haversine distance, or one that is such in other coordinates, it does not
    hold the distances between all rows.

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

    def __init__(
        self,
        k: int = 8,
        *,
        metric: Any = "euclidean",
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.k = k
        self.metric = metric
        self.time_limit = time_limit
        self.options = options

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the exemplars. `sample_weight` multiplies each row's distance; y is not used."""
        index = getattr(X, "index", None) if hasattr(X, "columns") else None
        X, options = self._validated(X, reset=True), arguments(self.options)
        if checks.whole(self.k, "k", 1) > X.shape[0]:
            raise fast.InputError(f"k is {self.k}, but n_samples={X.shape[0]}")
        weights = as_weights(sample_weight, "sample_weight", X.shape[0])
        if not weights.any():
            raise fast.InputError("sample_weight must not be zero for every row")
        self._frame = metrics.frame_of(X, self.metric)
        f = metrics.objective(X, weights, index, self.metric, self._frame)
        self.result_ = reported(fast.solve(f, self.k, time_limit=self.time_limit, **options), options)
        self.indices_ = np.array(self.result_.selected, np.intp)
        self.exemplars_ = X[self.indices_]
        self.labels_ = self._nearest(X)
        # Of repeated exemplars, the first would take all the rows.
        places, is_own = np.arange(len(self.indices_)), np.ones(len(self.indices_), np.bool_)
        if self.metric == "precomputed":
            is_own = X[self.indices_, self.indices_] <= X[np.ix_(self.indices_, self.indices_)].min(axis=1)
        self.labels_[self.indices_[is_own]] = places[is_own]
        return self

    def predict(self, X: Any) -> Any:
        """For each row, the place in `indices_` of its nearest exemplar."""
        check_is_fitted(self, "indices_")
        return self._nearest(self._validated(X, reset=False))

    def _validated(self, X: Any, *, reset: bool) -> Any:
        form = self.metric != "precomputed" and "csr"
        finite = "allow-nan" if self.metric == "nan_euclidean" else True
        return validate_data(
            self, X, accept_sparse=form, dtype=np.float64, ensure_all_finite=finite, reset=reset
        )

    def _nearest(self, X: Any) -> Any:
        if self.metric == "precomputed":
            return X[:, self.indices_].argmin(axis=1)
        step, nearest = max(1, _BLOCK // max(len(self.indices_), min(X.shape[1], 1000))), []
        for first in range(0, X.shape[0], step):
            table = metrics.distances(
                X[first : first + step], self.exemplars_, self.metric, self._frame, first
            )
            nearest.append(table.argmin(axis=1))
        return np.concatenate(nearest)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = not tags.input_tags.pairwise
        tags.input_tags.allow_nan = self.metric == "nan_euclidean"
        return tags
