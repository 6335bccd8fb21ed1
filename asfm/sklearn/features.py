"""Best-subset selection of features."""

import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from asfm import checks, fast
from asfm.kernels.compiler.jit import Bools, Floats
from asfm.objectives.inputs.alignment import Axis, aligned, is_keyed, rows_of
from asfm.objectives.inputs.arrays import as_dense, as_weights
from asfm.objectives.inputs.frames import as_column, column_names, is_scalar, unwrapped
from asfm.objectives.inputs.types import Matrix, MatrixLike, VectorLike
from asfm.objectives.inputs.warn import warn
from asfm.objectives.regression.reduction import exact_differences
from asfm.sklearn.solving import arguments, reported
from asfm.solvers.sizes import solve_any_size

# To a criterion, a fit that leaves no more than this share of the variance is perfect: R² has few digits beyond it.
_PERFECT = 1e-10


class BestSubsetSelector(SelectorMixin, BaseEstimator):
    """Keeps the k features on which least squares, with an intercept, has the highest R².

    Args:
        k: How many features to keep. If there are fewer, all are kept, with a warning. With "bic" or "aic", the set
            of any size that minimises n log(1 − R²) plus log n, or 2, for each feature; n is the number of rows.
        ridge: As for `Regression`. R² then allows for the penalty.
        time_limit: Seconds for each fit. If they run out, the best set so far is kept, with a `ConvergenceWarning`.
        options: More arguments for `solve`, such as `include` or `threads`. Features go by their names if they
            have any, and otherwise by position.

    Attributes:
        result_: The `Result`; its value is the R² on the training data. With a criterion, it is "optimal" only if no
            set of any size is better.
        support_: For each feature, whether it is kept.
        n_features_in_: The number of features.
        feature_names_in_: Their names, if X had any.
    """

    ridge = 0.0  # for a pickle that has none

    def __init__(
        self,
        k: int | str = 10,
        *,
        ridge: float = 0.0,
        time_limit: float | None = None,
        options: Mapping[str, object] | None = None,
    ) -> None:
        self.k = k
        self.ridge = ridge
        self.time_limit = time_limit
        self.options = options

    def fit(self, X: MatrixLike, y: VectorLike, sample_weight: VectorLike | None = None) -> Self:
        """Find the best features, and return this estimator.

        Args:
            X: Observations by features.
            y: The numeric response, one number for each row.
            sample_weight: Counts as that many copies of each row. So for a criterion, n is the sum of the weights.
        """
        table = unwrapped(X)
        if is_keyed(column := as_column(y)):
            length = np.shape(table)[0] if isinstance(column, Mapping) else 0
            y = aligned(column, table, length, "y", lenient=True)
        checked = validate_data(self, X, y, accept_sparse="csc", y_numeric=True)
        (X, y), options = map(_with_all_digits, (X, y), checked), arguments(self.options)
        rows, n = X.shape
        if isinstance(self.k, str):
            checks.one_of(self.k, "criterion for k", ("bic", "aic"))
        elif checks.whole(self.k, "k") > n:
            warnings.warn(f"k is {self.k}, but there are only {n} features: all are kept", stacklevel=2)
        weights = aligned(sample_weight, table, rows, "sample_weight", lenient=True)
        weights = as_weights(weights, "sample_weight", rows)
        labels = _labels(column_names(table), options)
        f = fast.Regression(X, y, weights=weights, ridge=self.ridge, labels=labels)
        if isinstance(self.k, str):
            result = self._by_criterion(f, weights, options)
        else:
            result = fast.solve(f, min(self.k, n), time_limit=self.time_limit, **options)
        self.result_ = reported(result, options)
        self.support_ = np.isin(np.arange(n), result.selected)
        return self

    def _by_criterion(self, f: fast.Regression, weights: Floats, options: dict[str, Any]) -> fast.Result:
        rows, total = int(np.count_nonzero(weights)), float(weights.sum())
        if total < min(rows, 2):
            raise fast.InputError(
                f"{self.k!r} counts sample_weight as copies of rows, but the weights add up to only {total:.3g}: "
                "scale them to add up to the number of observations"
            )
        ceiling, price = f(range(f.n)), math.log(total) if self.k == "bic" else 2.0
        is_limited = self.ridge or options.keys() & {"exclude", "budget", "groups", "linear"}
        if rows == 1 or (f.n >= rows - 1 and ceiling > 1 - _PERFECT and not is_limited):
            raise fast.InputError(
                f"with n_samples={rows} and {f.n} features any y can be fitted exactly, so {self.k!r} cannot "
                "choose the size: give a number for k, or limit the size with groups in options"
            )

        def rival(result: fast.Result, size: int) -> float:
            extra = size - len(result.selected)
            left = max(1 - result.value, _PERFECT) * math.exp(min(-extra * price / total, 100))
            return 1 - left if left >= _PERFECT else math.inf

        seconds = math.inf if self.time_limit is None else checks.non_negative(self.time_limit, "time_limit")
        return solve_any_size(f, rival, ceiling, seconds, **options)

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self, "support_")
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _labels(columns: Sequence[Hashable] | None, options: Mapping[str, Any]) -> Sequence[Hashable] | None:
    """The columns' names; or None if there are none, or if the options give numbers that can only be positions."""
    if columns is None or Axis.of(columns).is_default:
        return None
    groups = options.get("groups")
    groups = groups if isinstance(groups, list | tuple) else ()
    lists = [options.get("include"), options.get("exclude")]
    lists += [group[0] for group in groups if isinstance(group, list | tuple) and group]
    if is_keyed(costs := as_column(options.get("costs"))) and not rows_of(costs).is_default:
        lists.append(list(costs.keys()))
    present = (given for given in map(as_column, lists) if given is not None)
    named = [one for given in present for one in ([given] if is_scalar(given) else given)]
    names = list(columns)
    are_positions = all(isinstance(one, int | np.integer) and 0 <= one < len(names) for one in named)
    are_text = all(isinstance(one, str) for one in names)
    if are_text or not are_positions or all(names[one] == one for one in named):
        return columns
    by_name = set(named) <= set(names)
    warn(
        f"the columns of X are named by numbers, so the features in options may be names or positions. They are "
        f"read as {'names' if by_name else 'positions'}. Pass X.to_numpy() for positions, or name the columns by text"
    )
    return columns if by_name else None


def _with_all_digits(given: MatrixLike, checked: Matrix) -> Matrix:
    """Validation converts integers to floats. Where that loses a column's digits, use its differences instead."""
    table = checked if checked.ndim == 2 else checked[:, None]
    if table.dtype.kind != "f" or not (differences := exact_differences(given, table)):
        return checked
    table = np.array(as_dense(table), np.float64)
    for j, column in differences.items():
        table[:, j] = column
    return table.reshape(checked.shape)
