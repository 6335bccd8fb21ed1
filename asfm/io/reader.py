"""From a user's file to an objective."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.io.archives import Readable
from asfm.io.atomic import PathLike
from asfm.io.build import build
from asfm.io.containers import inapplicable_options
from asfm.io.containers.geojson import is_geojson
from asfm.io.data import Data, Floats, Points
from asfm.io.instance import is_json, read_instance
from asfm.io.layouts import implied_objective, read_data
from asfm.io.messages import counted, listed
from asfm.io.options import OBJECTIVES, OF_CANDIDATES, SQUARE, ReadOptions, flag
from asfm.io.source import ReadLog, Source
from asfm.objectives.base import Objective
from asfm.objectives.inputs.distances import LostZeros
from asfm.objectives.inputs.one_way import OneWayPairs
from asfm.objectives.sums.worst_case import WorstCase


@dataclass(frozen=True)
class Reading:
    """An objective, and the other data in its file: a benchmark's k and costs, labels, coordinates and weights."""

    f: Objective
    k: int | None = None
    clients: Sequence[Hashable] | None = None
    points: Points | None = None
    weights: Floats | None = None
    costs: Floats | None = None


def read(path: PathLike | Readable, objective: str | None = None, **options: object) -> Objective:
    """An objective from a file: text, .xlsx, Parquet, a GIS layer, a stored array or a generated instance.

    Args:
        path: A path, an open file, or "-" for standard input.
        objective: "facility", "pmedian", "pcenter", "coverage", "influence", "concave", "modular", "pairwise",
            "pdispersion", "logdet", "entropy", "variance", "regression", "design" or "cascades".
            A generated instance and `format="orlib"` need none.
        **options: The file flags of `asfm solve`, with `_` for `-`. A long table takes `client`, `candidate`,
            `value` and `weight`; points take `x` and `y`, `lat` and `lon`, or `features` and `metric`; `radius`
            turns distances into coverage; `target` names a regression's response; `format` names the layout.

    Labels from a table are strings, as they are written. A warning tells what was dropped or guessed.
    An ambiguous file raises an `InputError` that names the line and the option that settles it.
    """
    log = ReadLog()
    reading = read_file(path, ReadOptions.checked({"objective": objective, **options}), log)
    if reading.costs is not None:
        log.warnings.append("the file's costs are no part of the objective: only `asfm solve` uses them")
    for message in log.warnings:
        warnings.warn(message, stacklevel=2)
    return reading.f


def read_file(
    path: PathLike | Readable,
    options: ReadOptions,
    log: ReadLog,
    *,
    with_costs: bool = False,
    order: Sequence[Hashable] = (),
) -> Reading:
    """Like `read`, but notes and warnings go to `log`. `with_costs` says that a file of costs shares the options.

    If the candidates of a matrix are those in `order`, they are put in that order.
    """
    source = Source.open(path, log)
    if is_json(source) and not is_geojson(source):
        return _instance(source, options)
    options = replace(options, objective=options.objective or implied_objective(source, options))
    if options.objective is None:
        raise source.error(f"say what its numbers mean with --objective {'|'.join(OBJECTIVES)}")
    shared = ("encoding", "decimal") if with_costs or options.other_files() else ()
    for name in inapplicable_options(source):
        is_used_elsewhere = name in shared or (name == "delimiter" and options.sites)
        if getattr(options, name) is not None and not is_used_elsewhere:
            source.warn(f"{flag(name)} has no effect on a file of this format")
    data = read_data(source, options)
    if order and options.objective not in (*SQUARE, "regression", "cascades"):
        for one in data.scenarios or [data]:
            _reorder(one, order)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("ignore", LostZeros)  # The reader has already checked for these, by name.
            if options.same_places is not None or data.is_one_way:
                warnings.simplefilter("ignore", OneWayPairs)
            f = build(data, source, options)
    except InputError as error:
        raise source.error(str(error).removeprefix(f"{source.name}: ")) from None
    for warning in caught:
        source.warn(str(warning.message))
    has_clients = options.objective not in ("regression", "concave", "modular", "design", "cascades", *SQUARE)
    rows = counted(data.shape[0], "client" if has_clients else "row")
    source.note(
        f"read {data.layout}: {rows}{'' if data.weights is None else ' with weights'}, "
        f"{counted(f.n, 'candidate')}, {'labelled' if data.candidates else 'numbered'} {listed(f.labels, 4)}"
    )
    return Reading(f, data.k, data.clients, data.points, data.weights, data.costs)


def read_scenarios(paths: Sequence[str], options: ReadOptions, log: ReadLog, *, with_costs: bool) -> Reading:
    """The worst case of several files, which are read with the same options."""
    first = read_file(paths[0], options, log, with_costs=with_costs)
    scenarios = [first.f]
    for path in paths[1:]:
        scenarios.append(read_file(path, options, log, with_costs=with_costs, order=first.f.labels).f)
        if odd := set(scenarios[-1].labels) ^ set(first.f.labels):
            raise InputError(
                f"the scenarios must have the same candidates, but only one of {paths[0]} and {path} has "
                + listed(sorted(odd, key=str))
            )
    return Reading(WorstCase(scenarios), first.k)


def _reorder(data: Data, order: Sequence[Hashable]) -> None:
    place = {label: at for at, label in enumerate(data.candidates or ())}
    if data.points is None and len(place) == data.shape[1] == len(order) and place.keys() == set(order):
        moved, matrix = [place[label] for label in order], data.matrix
        data.matrix = matrix.tocsc()[:, moved].tocoo() if sparse.issparse(matrix) else matrix[:, moved]
        data.candidates = order
        for name in OF_CANDIDATES:
            if isinstance(amounts := data.amounts.get(name), np.ndarray):
                data.amounts[name] = amounts[moved]


def _instance(source: Source, options: ReadOptions) -> Reading:
    f, objective, k = read_instance(source)
    for name in options.given():
        if name != "objective" or options.objective != objective:
            raise source.error(f"this is a generated {objective} instance: leave out {flag(name)}")
    source.note(f"read a generated {objective} instance: {counted(f.n, 'candidate')}, made for k = {k}")
    return Reading(f, k)
