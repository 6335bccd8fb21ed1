"""Build the requested objective from a file's arrays and labels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.io import limits
from asfm.io.data import Data, Floats, Indices
from asfm.io.distances import distances, pairs_in_reach, points_within, within
from asfm.io.messages import listed
from asfm.io.options import OF_PAIRS, SAMPLING, ReadOptions
from asfm.io.source import Source
from asfm.objectives.base import Objective
from asfm.objectives.bottleneck.pcenter import PCenter
from asfm.objectives.bottleneck.pdispersion import PDispersion
from asfm.objectives.coverage.coverage import Coverage
from asfm.objectives.design.entropy import Entropy
from asfm.objectives.design.exact_design import Design
from asfm.objectives.design.logdet import LogDet
from asfm.objectives.design.variance import VarianceReduction
from asfm.objectives.inputs.arrays import as_dense, as_labels
from asfm.objectives.inputs.networks import Network
from asfm.objectives.location.facility import FacilityLocation
from asfm.objectives.location.pmedian import FEW_PAIRS, PMedian
from asfm.objectives.pairwise.pairwise import Pairwise
from asfm.objectives.regression.regression import Regression
from asfm.objectives.returns.concave import Concave
from asfm.objectives.returns.influence import Influence
from asfm.objectives.sums.modular import Modular
from asfm.objectives.sums.worst_case import WorstCase


def build(data: Data, source: Source, options: ReadOptions) -> Objective:
    """The objective that `options` names."""
    if data.scenarios:
        return WorstCase(build(one, source, options) for one in data.scenarios)
    f = _objective(data, source, options)
    f._row_labels = None if options.objective == "cascades" else data.clients
    if "bonus" not in data.amounts:
        return f
    return f + Modular(np.broadcast_to(data.amounts["bonus"], f.n), labels=f.labels)


def _objective(data: Data, source: Source, options: ReadOptions) -> Objective:
    matrix, weights, labels = data.matrix, data.weights, data.candidates
    noise = 1.0 if options.noise is None else options.noise
    match options.objective:
        case "facility":
            return FacilityLocation(matrix, weights, labels=labels)
        case "influence":
            return Influence(matrix, weights, labels=labels)
        case "concave":
            shape, cap = options.shape or "linear", data.amounts.get("cap")
            return Concave(matrix, weights, shape=shape, cap=cap, labels=labels)
        case "modular":
            return Modular(matrix[0], labels=labels)
        case "regression":
            y, ridge = np.asarray(data.response), options.ridge or 0.0
            return Regression(matrix, y, weights=weights, ridge=ridge, blocks=data.blocks, labels=labels)
        case "logdet" if data.points:
            return LogDet.from_features(data.points.clients, noise, labels=labels)
        case "logdet":
            return LogDet(_square(data, source, options), noise, labels=labels)
        case "entropy":
            return Entropy(_square(data, source, options), labels=labels)
        case "variance":
            return VarianceReduction(_square(data, source, options), noise, labels=labels)
        case name:
            return _BUILDERS[str(name)](data, source, options)


def _pmedian(data: Data, source: Source, options: ReadOptions) -> Objective:
    points, floor = data.points, bool(options.floor)
    about: dict[str, Any] = {"unserved": options.unserved, "labels": data.candidates}
    if "opening" in data.amounts:
        about["opening"] = np.broadcast_to(data.amounts["opening"], data.shape[1])
    if options.radius is not None:
        matrix = _in_reach(data, source, options)
    elif points is None:
        matrix = data.matrix
    elif points.metric == "haversine" and math.prod(data.shape) <= FEW_PAIRS:
        matrix = distances(points, floor)  # Saved checkpoints hash these exact distances.
    else:
        sites = None if points.sites is points.clients else points.sites
        clients, metric = points.clients, points.metric
        return PMedian.from_points(clients, sites, data.weights, metric=metric, floor=floor, **about)
    if options.unserved is None:
        _require_reachable(matrix, data, "Give --unserved, the distance to charge such a client")
    return PMedian(matrix, data.weights, **about)


def _pcenter(data: Data, source: Source, options: ReadOptions) -> Objective:
    if (points := data.points) and options.radius is None:
        sites = None if points.sites is points.clients else points.sites
        return PCenter.from_points(
            points.clients, sites, data.weights, metric=points.metric, labels=data.candidates
        )
    matrix = data.matrix if options.radius is None else _in_reach(data, source, options)
    _require_reachable(matrix, data, "Every client needs one")
    return PCenter(matrix, data.weights, labels=data.candidates)


def _pdispersion(data: Data, source: Source, options: ReadOptions) -> Objective:
    if data.points:
        return PDispersion.from_points(data.points.clients, metric=data.points.metric, labels=data.candidates)
    square = data.matrix if sparse.issparse(data.matrix) else _square(data, source, options)
    return PDispersion(square, labels=data.candidates)


def _coverage(data: Data, source: Source, options: ReadOptions) -> Objective:
    points, radius, covers = data.points, options.radius, data.matrix
    about: dict[str, Any] = {"times": _times(data), "labels": data.candidates}
    if points and radius is None:
        raise InputError("coverage from coordinates needs --radius")
    if points and radius is not None and points.metric in ("euclidean", "haversine") and not options.floor:
        _check_radius(data, source, radius)
        about["metric"] = points.metric
        return Coverage.from_points(points.clients, points.sites, radius, data.weights, **about)
    if radius is not None:
        covers = _in_reach(data, source, options)
        covers.data = np.ones(covers.nnz)
    return Coverage(covers, data.weights, **about)


def _pairwise(data: Data, source: Source, options: ReadOptions) -> Objective:
    points, weights, labels = data.points, data.weights, data.candidates
    if points:
        return Pairwise.from_points(points.clients, weights, metric=points.metric, labels=labels)
    square = _square(data, source, options)
    own = square.diagonal()
    if weights is None:
        source.note("each item's own value, w, is taken from the diagonal")
    elif own.any():
        raise InputError("w is given twice: as weights, and on the diagonal. Leave out one of them")
    return Pairwise(own if weights is None else weights, square - np.diag(own), labels=labels)


@dataclass
class _NamedColumns:
    """A matrix that passes for a table, so that errors name its columns."""

    matrix: Floats
    columns: Sequence[str] | None

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Floats:
        return self.matrix


def _design(data: Data, source: Source, options: ReadOptions) -> Objective:
    if data.points is None:
        raise InputError("a design's rows are read as points: leave out --format matrix")
    rows = _NamedColumns(data.points.clients, data.features)
    return Design(rows, options.criterion or "D", labels=data.candidates)


def _cascades(data: Data, source: Source, options: ReadOptions) -> Objective:
    arcs, (rows, columns) = sparse.coo_array(data.matrix), data.shape
    if rows != columns:
        raise InputError(f"a network needs a square matrix, not {rows} by {columns}. Save edges as text")
    network = Network(as_labels(data.candidates, rows), arcs.row, arcs.col, arcs.data)
    sampling = {name: getattr(options, name) for name in ("model", *SAMPLING) if name in options.given()}
    return Coverage.from_cascades(network, options.common_probability, **sampling)


_BUILDERS: dict[str, Callable[[Data, Source, ReadOptions], Objective]] = {
    "pmedian": _pmedian,
    "pcenter": _pcenter,
    "pdispersion": _pdispersion,
    "coverage": _coverage,
    "pairwise": _pairwise,
    "design": _design,
    "cascades": _cascades,
}


def _times(data: Data) -> Indices | int:
    times = np.asarray(data.amounts.get("times", 1))
    for wrong in times[~((times >= 1) & (times < 2**31) & (times == times.round()))][:1]:
        raise InputError(f"--times must be a whole number, 1 or more, and not {wrong:g}")
    return times.astype(int) if times.ndim else int(times)


def _square(data: Data, source: Source, options: ReadOptions) -> Floats:
    (rows, columns), name = data.shape, options.objective
    if rows != columns:
        advice = ". If each row is a point, give --format points" if name in (*OF_PAIRS, "logdet") else ""
        raise InputError(f"{name} needs a square matrix, and this is {rows} by {columns}{advice}")
    limits.require_shape(source.name, rows, columns, advice="Use fewer items")
    return as_dense(data.matrix)


def _in_reach(data: Data, source: Source, options: ReadOptions) -> sparse.coo_array:
    assert options.radius is not None
    if data.points is None:
        return within(data.matrix, options.radius)
    _check_radius(data, source, options.radius)
    return points_within(data.points, options.radius, bool(options.floor))


def _check_radius(data: Data, source: Source, radius: float) -> None:
    """Refuse a radius that makes too many pairs, and warn of one that makes none."""
    assert data.points is not None
    pairs = pairs_in_reach(data.points, radius)
    limits.require_shape(source.name, *data.shape, pairs, "Give a smaller --radius")
    own_pairs = data.shape[0] if data.points.sites is data.points.clients else 0
    if data.points.metric == "haversine" and pairs <= own_pairs:
        source.warn(f"--radius is in metres, and hardly any two of these places lie within {radius:g} m")


def _require_reachable(matrix: Floats | sparse.coo_array, data: Data, advice: str) -> None:
    """The objective refuses this too, but knows neither the client's name nor the flag."""
    reached = np.zeros(data.shape[0], bool)
    if isinstance(matrix, np.ndarray):
        reached[np.isfinite(matrix).any(1)] = True
    else:
        reached[matrix.row[np.isfinite(matrix.data)]] = True
    if not reached.all():
        names = data.clients or range(len(reached))
        lost = listed(names[row] for row in np.flatnonzero(~reached).tolist())
        raise InputError(f"no candidate can serve {lost}. {advice}")
