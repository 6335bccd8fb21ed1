"""scikit-learn's metrics: as points for `PMedian.from_points` where they can be, and otherwise as a matrix."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import PAIRWISE_BOOLEAN_FUNCTIONS, pairwise_distances

from asfm import fast
from asfm.kernels.compiler.jit import Floats
from asfm.objectives.inputs.arrays import as_dense
from asfm.objectives.inputs.geometry import EARTH_RADIUS, fit_degrees
from asfm.objectives.inputs.types import LabelsLike, Matrix

Metric = str | Callable[[Floats, Floats], float]
Frame = tuple[Floats, Floats] | None  # an origin, and a scale for each feature or a matrix of new axes

_FITTED = ("seuclidean", "mahalanobis", "nan_euclidean")
# What each is in the coordinates of `_moved`.
_ON_POINTS = {
    **dict.fromkeys(("euclidean", "l2", "minkowski", *_FITTED), "euclidean"),
    **dict.fromkeys(("manhattan", "cityblock", "l1"), "manhattan"),
    **dict.fromkeys(("cosine", "correlation"), "cosine"),
    "sqeuclidean": "sqeuclidean",
    "haversine": "haversine",
}
# With these metrics, and more features than this, sparse rows stay sparse.
_SPARSE, _WIDEST_DENSE = ("euclidean", "l2", "manhattan", "cityblock", "l1", "cosine"), 1000


def frame_of(X: Matrix, metric: Metric) -> Frame:
    """What a metric takes from the training rows. A direction in which they do not vary counts for nothing."""
    if metric not in _FITTED:
        return None
    X = as_dense(X)
    origin = np.nan_to_num(np.fmin.reduce(X))
    if metric == "nan_euclidean":
        return origin, np.ones(X.shape[1])
    centred = X - origin
    centred -= centred.mean(axis=0)
    spread = np.hypot.reduce(centred, axis=0, initial=0.0) / np.sqrt(max(len(X) - 1, 1))
    scale = 1 / np.where(spread > 0, spread, np.inf)
    if metric == "seuclidean" or not scale.any():
        return origin, scale
    _, singular, axes = np.linalg.svd(centred * scale, full_matrices=False)
    kept = singular > 1e-9 * singular[0]
    return origin, scale[:, None] * axes[kept].T * (np.sqrt(len(X) - 1) / singular[kept])


def objective(X: Matrix, weights: Floats, labels: LabelsLike, metric: Metric, frame: Frame) -> fast.PMedian:
    plain = _ON_POINTS.get(metric) if isinstance(metric, str) and not _stays_sparse(X, metric) else None
    if plain is not None:
        points, demand = _moved(X, metric, frame), weights
        suits = points.any(axis=1).all() if plain == "cosine" else not np.isnan(points).any()
        if plain == "haversine":  # scikit-learn's is in radians, on a sphere of radius 1
            points, demand = np.degrees(points), weights / EARTH_RADIUS
            suits = fit_degrees(points)
        if suits:
            return fast.PMedian.from_points(points, demand=demand, metric=plain, labels=labels)
    return fast.PMedian(distances(X, X, metric, frame), weights, labels=labels)


def distances(rows: Matrix, others: Matrix, metric: Metric, frame: Frame, first: int = 0) -> Floats:
    """Infinite where one is not defined. For messages, the first row has the number `first`."""
    same, name = rows is others, metric
    if metric in PAIRWISE_BOOLEAN_FUNCTIONS:
        rows, others = as_dense(rows) != 0, as_dense(others) != 0
    elif isinstance(metric, str) and not (_stays_sparse(rows, metric) or _stays_sparse(others, metric)):
        rows, others = _moved(rows, metric, frame), _moved(others, metric, frame)
        has_gaps = np.isnan(rows).any() or np.isnan(others).any()
        plain = metric if has_gaps else _ON_POINTS.get(metric, metric)
        # scikit-learn's Euclidean distance expands the square, and so loses its digits far from the origin.
        name = "minkowski" if plain == "euclidean" else plain
    table = pairwise_distances(rows, rows if same else others, name)
    if (undefined := np.isnan(table)).any():
        # A named metric gives NaN for want of shared features, or else as 0 / 0 between rows that are alike.
        table[undefined] = np.inf if callable(metric) or metric == "nan_euclidean" else 0.0
        if (lost := np.isinf(table).all(axis=1)).any():
            raise fast.InputError(f"row {first + lost.argmax()} of X has no distance but NaN to any exemplar")
    return table


def _moved(X: Matrix, metric: Metric, frame: Frame) -> Floats:
    X = as_dense(X)
    if metric == "correlation":  # a constant row correlates with nothing
        return np.where(np.ptp(X, axis=1, keepdims=True) > 0, X - X.mean(axis=1, keepdims=True), 0.0)
    if frame is None:
        return X
    origin, axes = frame
    return (X - origin) @ axes if axes.ndim == 2 else (X - origin) * axes


def _stays_sparse(X: Matrix, metric: Metric) -> bool:
    return sparse.issparse(X) and metric in _SPARSE and X.shape[1] > _WIDEST_DENSE
