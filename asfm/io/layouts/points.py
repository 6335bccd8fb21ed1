"""A point on each row: a place's two coordinates, or any number of features."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.io import limits
from asfm.io.containers import read_rows
from asfm.io.containers.arrays import array_format, read_stored
from asfm.io.data import Data, Floats, Points
from asfm.io.layouts.amounts import amount_columns
from asfm.io.layouts.axes import PAIRS, likely_axes, usual_axes, warn_if_swapped, warn_of_wrong_axes
from asfm.io.layouts.input_warnings import may_be_ids
from asfm.io.layouts.matrix import names_ids
from asfm.io.margins import HEAD
from asfm.io.numerals import is_missing, is_number, is_text
from asfm.io.options import OF_CANDIDATES, OF_CLIENTS, ReadOptions, counted, listed
from asfm.io.rows import Rows
from asfm.io.source import Source
from asfm.io.table import Table, key

_NO_FEATURE = ("class", "target", "label", "cluster", "relevance", "demand", "population")


class _Places(NamedTuple):
    coordinates: Floats
    # The columns: lat and lon, x and y, the features' names, or None for features that have none.
    axes: Sequence[str] | None
    labels: Sequence[Hashable] | None = None
    weights: Floats | None = None
    amounts: Mapping[str, Floats] = {}


def read_points(rows: Rows, options: ReadOptions) -> Data:
    """The clients' places, and the sites': those of `options.sites`, or else the same."""
    named = amount_columns(rows, options, (*OF_CLIENTS, *(() if options.sites else OF_CANDIDATES)))
    if options.weight is not None and options.weights is None:
        named["weight"] = options.weight
    own_id = options.client or (options.candidate if options.sites is None else None)
    return _with_sites(_from_table(rows, options, own_id, "--client", named), rows.source, options, rows.crs)


def read_stored_points(source: Source, kind: str, options: ReadOptions) -> Data:
    """`read_points`, for an array."""
    return _with_sites(_from_array(source, kind, options), source, options, None)


def require_degrees(table: Table, coordinates: Floats, columns: Sequence[int]) -> None:
    """Raise at the first latitude or longitude that cannot be one."""
    if coordinates.shape[1] != 2:
        raise table.source.error(
            f"haversine needs a latitude and a longitude, not {coordinates.shape[1]} columns"
        )
    for row, axis in np.argwhere(np.abs(coordinates) > (90, 360))[:1]:
        why = f"{coordinates[row, axis]:g} is no {('latitude', 'longitude')[axis]} in degrees"
        raise table.error(row, columns[axis], f"{why}. Check --lat and --lon, or give --x and --y")


def _with_sites(clients: _Places, source: Source, options: ReadOptions, crs: object) -> Data:
    sites = clients if options.sites is None else _sites(clients, source, options)
    width = clients.coordinates.shape[1]
    metric = options.metric or ("haversine" if clients.axes == PAIRS[0] else "euclidean")
    if metric == "haversine":
        layout = "latitudes and longitudes, with distances in metres"
    else:
        layout = (
            "points in the plane" if clients.axes == PAIRS[1] else f"points of {counted(width, 'feature')}"
        )
        layout += "" if options.objective == "logdet" else f", with {metric} distances"
    points = Points(clients.coordinates, sites.coordinates, metric, crs)
    return Data(
        layout,
        None,
        sites.labels,
        clients.labels,
        clients.weights,
        points=points,
        amounts={**clients.amounts, **sites.amounts},
    )


def _sites(clients: _Places, source: Source, options: ReadOptions) -> _Places:
    assert options.sites is not None
    plain = replace(options, skip=None, sheet=None, ignore=())
    other = Source.open(options.sites, source.log)
    if kind := array_format(other):
        sites = _from_array(other, kind, plain)
    else:
        if clients.axes and clients.axes not in PAIRS:
            plain = replace(plain, features=tuple(clients.axes))
        rows = read_rows(other, plain)
        sites = _from_table(
            rows, plain, options.candidate, "--candidate", amount_columns(rows, plain, OF_CANDIDATES)
        )
    width = clients.coordinates.shape[1]
    if sites.coordinates.shape[1] != width or (
        sites.axes != clients.axes and PAIRS[0] in (sites.axes, clients.axes)
    ):
        raise other.error(
            "clients and sites need the same axes: x and y, latitude and longitude, or as many features"
        )
    if width == 2:
        warn_if_swapped(other, clients.coordinates, sites.coordinates)
    return sites


def _from_array(source: Source, kind: str, options: ReadOptions) -> _Places:
    data = read_stored(source, kind, options, labels_axis=0)
    limits.require_shape(source.name, *data.shape, advice="Use fewer features")
    values = np.asarray(data.matrix.toarray() if sparse.issparse(data.matrix) else data.matrix, float)
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise source.error(
            f"row {row}, column {column}: a finite number is needed, not {values[row, column]}"
        )
    if options.metric != "haversine":
        return _Places(values, None, data.candidates, data.weights)
    if values.shape[1] != 2 or (np.abs(values) > (90, 360)).any():
        raise source.error("haversine needs two columns of degrees: latitude, then longitude")
    source.note("latitude is read first, then longitude")
    return _Places(values, PAIRS[0], data.candidates, data.weights)


def _axes(rows: Rows, options: ReadOptions) -> dict[str, str]:
    """The columns of two coordinates, by option; none for a table of features."""
    axes = {
        axis: getattr(options, axis) for pair in PAIRS for axis in pair if getattr(options, axis) is not None
    }
    if axes and options.features:
        raise rows.source.error("give either --features or two coordinates, not both")
    if not axes and (options.features or options.objective == "logdet"):
        return {}
    axes = axes or usual_axes(rows, options.ignore) or ({} if options.ignore else likely_axes(rows))
    if tuple(axes) not in PAIRS and (axes or not (options.format or options.metric)):
        raise rows.source.error(
            "name the coordinates with --x and --y, or with --lat and --lon, or give --format points for "
            f"a table of features. The first row is {listed(rows.cells[0])}"
        )
    if options.metric == "haversine" and "x" in axes:
        return {"lat": axes["y"], "lon": axes["x"]}
    return axes


def _from_table(
    rows: Rows, options: ReadOptions, label: str | None, label_flag: str, named: dict[str, str]
) -> _Places:
    """`named` has the columns of the weights and the amounts, by option."""
    axes = _axes(rows, options)
    names = axes | named
    table = Table.named(rows, options, [*names.values(), label, *_named_columns(options)])
    roles = {role: table.find(name, f"--{role}") for role, name in names.items()}
    if len(set(roles.values())) < len(roles):
        raise table.source.error(f"--{' and --'.join(names)} must name different columns")
    columns = [roles[axis] for axis in axes] or table.find_each(options.features, "--features")
    ignored = set(table.find_each(options.ignore, "--ignore"))
    others = [j for j in range(table.width) if j not in {*roles.values(), *columns, *ignored}]
    ids = _id_column(table, others) if label is None else table.find(label, label_flag)
    others = [j for j in others if j != ids]
    if not columns:
        columns, others = _features(table, others), []
    elif "x" in axes and options.x is None and (options.format or options.metric):
        _warn_of_unused_features(table, others)
    beside = [roles[role] for role in named]
    numbers = table.numbers([*columns, *beside], "Mend it, or --ignore the column")
    for column, values in zip([*columns, *beside], numbers.T, strict=True):
        table.require_finite(values, column)
    coordinates = numbers[:, : len(columns)]
    titles = [(table.header and table.header[j]) or str(j + 1) for j in columns]
    if options.metric == "haversine" or "lat" in axes:
        require_degrees(table, coordinates, columns)
        warn_of_wrong_axes(
            table.source, dict(zip(PAIRS[0], titles, strict=True)), coordinates, options.radius
        )
    elif len(columns) == 2 and options.metric is None and options.objective != "logdet" and not rows.crs:
        warn_of_wrong_axes(
            table.source, dict(zip(PAIRS[1], titles, strict=True)), coordinates, options.radius
        )
    used = [] if axes else [f"features {listed(titles)}"]
    used += [f"{role} {table.title(j)}" for role, j in {**roles, "id": ids}.items() if j is not None]
    unused = ", ".join(table.title(j) for j in others[:20])
    table.source.note(f"columns: {', '.join(used)}" + (unused and f"; not used: {unused}"))
    amounts = {
        role: table.require_weights(values, roles[role], role == "bonus")
        for role, values in zip(named, numbers.T[len(columns) :], strict=True)
    }
    return _Places(
        coordinates,
        PAIRS[0] if options.metric == "haversine" else tuple(axes) or (table.header and titles),
        None if ids is None else table.distinct_ids(ids, f"Name a column of distinct ids with {label_flag}"),
        amounts.pop("weight", None),
        amounts,
    )


def _named_columns(options: ReadOptions) -> list[str]:
    """The names in lists of columns, which show that there is a header."""
    parts = (part for text in (*options.features, *options.ignore) for part in re.split("[,:]", text))
    return [part.strip() for part in parts]


def _id_column(table: Table, others: list[int]) -> int | None:
    """A column whose cells all differ: one named like an id, or else one of text."""
    if table.options.row_labels is not None:
        return 0 if table.options.row_labels else None
    named = [
        j for j in others if table.header and (names_ids(table.header[j]) or (j == 0 and not table.header[0]))
    ]
    worded = (j for j in others if is_text(table.rows[0][j]) and all(map(is_text, table.cells(j))))
    return next((j for j in chain(named, worded) if len(set(table.cells(j)) - {""}) == len(table.rows)), None)


def _features(table: Table, others: list[int]) -> list[int]:
    """The columns that hold any number."""
    source = table.source
    columns = [j for j in others if any(is_number(row[j]) for row in table.rows)]
    if not columns:
        raise source.error("there is no column of numbers. Check --delimiter")
    if words := [j for j in set(others) - set(columns) if not all(map(is_missing, table.cells(j)))]:
        source.warn(f"columns of text are left out: {', '.join(map(table.title, sorted(words)[:20]))}")
    header = table.header or [""] * table.width
    for name, count in Counter(header[j] for j in columns).most_common(1):
        if name and count > 1:
            raise source.error(f"{count} columns are named {name!r}. Rename one, or --ignore its number")
    odd = [j for j in columns if key(header[j]) in _NO_FEATURE or names_ids(header[j])]
    first, *rest = ([row[j] for row in table.rows[:HEAD]] for j in columns[:HEAD])
    if (
        columns[0] == 0
        and table.options.row_labels is None
        and all(map(str.isdecimal, first))
        and may_be_ids(first, rest)
    ):
        odd.append(0)
    if odd:
        source.warn(
            f"column {table.title(odd[0])} is read as a feature, but may be an id, a weight or an outcome. "
            "Give it to --client, --weight or --ignore, or confirm it with --features"
        )
    return columns


def _warn_of_unused_features(table: Table, others: list[int]) -> None:
    if numeric := [j for j in others if is_number(table.rows[0][j])]:
        table.source.warn(
            f"only x and y are read as coordinates, and not {', '.join(map(table.title, numeric[:6]))}. "
            "Name the columns with --features, or with --x and --y"
        )
