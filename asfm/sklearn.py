"""scikit-learn estimators that choose features, or rows, with a proof. They need the `sklearn` extra."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy import sparse

from asfm import checks, fast
from asfm.extras import require

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClusterMixin  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.feature_selection import SelectorMixin  # noqa: E402
from sklearn.metrics import pairwise_distances  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["BestSubsetSelector", "ExemplarSelector"]


def _solve(
    f: fast.Objective, k: int, time_limit: float | None, options: Mapping[str, Any] | None
) -> fast.Result:
    if not isinstance(options, Mapping | None):
        raise fast.InputError(f"options must be a dict of arguments for solve, not {options!r}")
    options = {"progress": False, **(options or {})}
    for name in ("k", "time_limit"):
        if name in options:
            raise fast.InputError(f"{name} is a parameter of the estimator itself: take it out of options")
    result = fast.solve(f, k, time_limit=time_limit, **options)
    if result.status == "interrupted" and options.get("callback") is None:
        raise KeyboardInterrupt  # or else a grid search would carry on with its next fit
    if result.status in ("time_limit", "memory_limit"):
        warnings.warn(
            f"the {result.status.replace('_', ' ')} was reached, so the choice is not proved best: "
            f"its value is {result.value:.6g}, and the bound {result.bound:.6g}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result


class BestSubsetSelector(SelectorMixin, BaseEstimator):
    """Keeps the k features on which least squares, with an intercept, has the highest R².

    Args:
        k: How many features to keep. If there are fewer, all are kept, with a warning.
        time_limit: Seconds for each fit. If they run out, the best set so far is kept, with a `ConvergenceWarning`.
        options: More arguments for `solve`, such as `include` or `threads`. Features go by their names if they
            have any, and otherwise by position.

    Attributes:
        result_: The `Result`; its value is the R² on the training data.
        support_: For each feature, whether it is kept.
        n_features_in_: The number of features.
        feature_names_in_: Their names, if X had any.
    """

    def __init__(
        self, k: int = 10, *, time_limit: float | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        self.k = k
        self.time_limit = time_limit
        self.options = options

    def fit(self, X: Any, y: Any) -> Self:
        """Find the best features for the numeric response y."""
        X, y = validate_data(self, X, y, accept_sparse="csc", y_numeric=True)
        n = X.shape[1]
        if checks.whole(self.k, "k") > n:
            warnings.warn(f"k is {self.k}, but there are only {n} features: all are kept", stacklevel=2)
        f = fast.Regression(X, y, labels=getattr(self, "feature_names_in_", None))
        self.result_ = _solve(f, min(self.k, n), self.time_limit, self.options)
        self.support_ = np.isin(np.arange(n), self.result_.selected)
        return self

    def _get_support_mask(self) -> Any:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class ExemplarSelector(ClusterMixin, BaseEstimator):
    """Picks the k rows with the least total distance from each row to its nearest: exact k-medoids.

    It holds the distances between all rows in memory.

    Args:
        k: How many rows to pick.
        metric: Any that `sklearn.metrics.pairwise_distances` takes. With "precomputed", X holds the distances from
            its rows to the training rows.
        time_limit: Seconds for each fit. If they run out, the best set so far is kept, with a `ConvergenceWarning`.
        options: More arguments for `solve`. Rows go by a DataFrame's index, and otherwise by position.

    Attributes:
        result_: The `Result`; its value is the total distance.
        indices_: The positions of the picked rows, in ascending order.
        exemplars_: Those rows.
        labels_: For each row, the place in `indices_` of its nearest exemplar.
        n_features_in_: The number of features.
        feature_names_in_: Their names, if X had any.
    """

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
        X = validate_data(self, X, accept_sparse=self._sparse_format(), dtype=np.float64)
        if checks.whole(self.k, "k", 1) > X.shape[0]:
            raise fast.InputError(f"k is {self.k}, but n_samples={X.shape[0]}")
        distance = self._distances(X, X)
        f = fast.PMedian(distance, sample_weight, labels=index)
        if sample_weight is not None and not np.asarray(sample_weight).any():
            raise fast.InputError("sample_weight must not be zero for every row")
        self.result_ = _solve(f, self.k, self.time_limit, self.options)
        self.indices_ = np.array(self.result_.selected, np.intp)
        self.exemplars_ = X[self.indices_]
        self.labels_ = distance[:, self.indices_].argmin(axis=1)
        return self

    def predict(self, X: Any) -> Any:
        """For each row, the place in `indices_` of its nearest exemplar."""
        check_is_fitted(self, "indices_")
        X = validate_data(self, X, accept_sparse=self._sparse_format(), dtype=np.float64, reset=False)
        distance = (
            X[:, self.indices_] if self.metric == "precomputed" else self._distances(X, self.exemplars_)
        )
        return distance.argmin(axis=1)

    def _sparse_format(self) -> str | bool:
        return self.metric != "precomputed" and "csr"

    def _distances(self, rows: Any, others: Any) -> Any:
        # scikit-learn's Euclidean distance expands the square, and so loses its digits far from the origin.
        plain = self.metric in ("euclidean", "l2") and not (sparse.issparse(rows) or sparse.issparse(others))
        return pairwise_distances(rows, others, metric="minkowski" if plain else self.metric)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.sparse = not tags.input_tags.pairwise
        return tags
