"""From a user's file to an objective."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.io import limits
from asfm.io.atomic import PathLike
from asfm.io.data import Data, Points
from asfm.io.instance import is_json, read_instance
from asfm.io.layouts import read_data
from asfm.io.options import OBJECTIVES, SQUARE, Options, counted, flag, listed
from asfm.io.points import distances, pairs_in_reach
from asfm.io.source import Report, Source
from asfm.objectives.base import Objective
from asfm.objectives.coverage import Coverage
from asfm.objectives.facility import FacilityLocation
from asfm.objectives.influence import Influence
from asfm.objectives.logdet import LogDet
from asfm.objectives.pairwise import Pairwise
from asfm.objectives.pmedian import PMedian
from asfm.objectives.regression import Regression


@dataclass(frozen=True)
class Reading:
    """An objective, and what else its file held."""

    f: Objective
    k: int | None = None
    clients: Sequence[Hashable] | None = None
    points: Points | None = None


def read(path: PathLike | IO[Any], objective: str | None = None, **options: Any) -> Objective:
    """An objective from a file: delimited text, .xlsx, .npy, .npz, Matrix Market or a generated instance.

    Args:
        path: A path, an open file, or "-" for standard input.
        objective: "facility", "pmedian", "coverage", "influence", "pairwise", "logdet" or "regression".
            A generated instance and `format="orlib"` need none.
        **options: The file flags of `asfm solve`, with `_` for `-`. A long table takes `client`, `candidate`,
            `value` and `weight`; coordinates take `x` and `y`, or `lat` and `lon`; `radius` turns distances
            into coverage; `target` names a regression's response; `format` is "baskets" or "orlib".

    Labels from a table are strings, as they are written. A warning tells what was dropped or guessed.
    An ambiguous file raises an `InputError` that names the line and the option that settles it.
    """
    report = Report()
    reading = read_file(path, Options.checked({"objective": objective, **options}), report)
    for caution in report.cautions:
        warnings.warn(caution, stacklevel=2)
    return reading.f


def read_file(path: PathLike | IO[Any], options: Options, report: Report) -> Reading:
    """`read`, which adds to `report` what it read."""
    source = Source.open(path, report)
    if is_json(source):
        return _instance(source, options)
    if options.objective is None and options.format != "orlib":
        raise source.error(f"say what its numbers mean with --objective {'|'.join(OBJECTIVES)}")
    options = replace(options, objective=options.objective or "pmedian")
    data = read_data(source, options)
    try:
        f = _objective(data, source, options)
    except InputError as error:
        raise source.error(str(error).removeprefix(f"{source.name}: ")) from None
    rows = counted(data.shape[0], "row" if options.objective in ("regression", *SQUARE) else "client")
    source.note(
        f"read {data.layout}: {rows}{'' if data.weights is None else ' with weights'}, "
        f"{counted(f.n, 'candidate')}, {'labelled' if data.candidates else 'numbered'} {listed(f.labels, 4)}"
    )
    return Reading(f, data.k, data.clients, data.points)


def _instance(source: Source, options: Options) -> Reading:
    f, objective, k = read_instance(source)
    for name in options.given():
        if name != "objective" or options.objective != objective:
            raise source.error(f"this is a generated {objective} instance: leave out {flag(name)}")
    source.note(f"read a generated {objective} instance: {counted(f.n, 'candidate')}, made for k = {k}")
    return Reading(f, k)


def _objective(data: Data, source: Source, options: Options) -> Objective:
    matrix, weights, labels, radius = data.matrix, data.weights, data.candidates, options.radius
    if data.points and options.objective == "coverage":
        if radius is None:
            raise InputError("coverage from coordinates needs --radius")
        limits.require_shape(
            source.name, *data.shape, pairs_in_reach(data.points, radius), "Give a smaller --radius"
        )
        clients, sites, metric = data.points
        return Coverage.from_points(clients, sites, radius, weights, metric=metric, labels=labels)
    if data.points:
        limits.require_shape(source.name, *data.shape)
        matrix = distances(data.points)
    match options.objective:
        case "facility":
            return FacilityLocation(matrix, weights, labels=labels)
        case "pmedian":
            matrix = matrix if radius is None else _within(matrix, radius)
            if options.unserved is None:
                _require_reachable(matrix, data)
            return PMedian(matrix, weights, unserved=options.unserved, labels=labels)
        case "coverage":
            if radius is not None:
                matrix = _within(matrix, radius)
                matrix.data[:] = 1.0
            return Coverage(matrix, weights, labels=labels)
        case "influence":
            return Influence(matrix, weights, labels=labels)
        case "regression":
            return Regression(matrix, data.response, labels=labels)
    if data.shape[0] != data.shape[1]:
        raise InputError(
            f"{options.objective} needs a square matrix, and this is {data.shape[0]} by {data.shape[1]}"
        )
    limits.require_shape(source.name, *data.shape, advice="Use fewer items")
    square = matrix.toarray() if sparse.issparse(matrix) else matrix
    if options.objective == "logdet":
        return LogDet(square, 1.0 if options.noise is None else options.noise, labels=labels)
    own = square.diagonal()
    if weights is None:
        source.note("each item's own value, w, is taken from the diagonal")
    elif own.any():
        raise InputError(
            "w is given twice: as weights, and on the diagonal. Make the diagonal 0, or drop the weights"
        )
    return Pairwise(own if weights is None else weights, square - np.diag(own), labels=labels)


def _require_reachable(matrix: Any, data: Data) -> None:
    """`PMedian` refuses this too, but knows neither the client's name nor the flag."""
    reached = np.zeros(data.shape[0], bool)
    reached[
        matrix.row[np.isfinite(matrix.data)] if sparse.issparse(matrix) else np.isfinite(matrix).any(1)
    ] = True
    if not reached.all():
        names = data.clients or range(len(reached))
        lost = listed(names[row] for row in np.flatnonzero(~reached).tolist())
        raise InputError(
            f"no candidate can serve {lost}. Give --unserved, the distance to charge such a client"
        )


def _within(matrix: Any, radius: float) -> sparse.coo_array:
    """The distances up to `radius`. Zeros stay stored, since an absent pair is out of reach."""
    if sparse.issparse(matrix):
        near = matrix.data <= radius
        return sparse.coo_array((matrix.data[near], (matrix.row[near], matrix.col[near])), shape=matrix.shape)
    near = matrix <= radius
    return sparse.coo_array((matrix[near], np.nonzero(near)), shape=matrix.shape)
