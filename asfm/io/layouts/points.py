"""A point on each row: a place's two coordinates, or any number of features."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from asfm.crs import WGS84, CoordinateSystem, for_distances
from asfm.errors import InputError
from asfm.io import limits
from asfm.io.containers import read_rows
from asfm.io.containers.arrays import array_format, read_stored
from asfm.io.data import Data, Floats, Layer, Points
from asfm.io.geometry import WKB, is_geometry, points_of
from asfm.io.layouts.amounts import amount_columns
from asfm.io.layouts.axes import PAIRS, geometry_axes, likely_axes, look_like_degrees, usual_axes
from asfm.io.layouts.input_warnings import may_be_ids, warn_if_swapped, warn_of_wrong_axes
from asfm.io.margins import HEAD
from asfm.io.messages import counted, listed
from asfm.io.numerals import is_missing, is_number
from asfm.io.options import OF_CANDIDATES, OF_CLIENTS, OF_FEATURES, ReadOptions
from asfm.io.rows import Rows
from asfm.io.source import Source
from asfm.io.table import Table, head_keys, key, names_ids, repeated_name
from asfm.objectives.inputs.arrays import as_dense
from asfm.objectives.inputs.geometry import DEGREE_LIMITS, fit_degrees

_NO_FEATURE = ("class", "target", "label", "cluster", "relevance", "demand", "population")


class _Places(NamedTuple):
    coordinates: Floats
    # The columns: lat and lon, x and y, the features' names, or None for features that have none.
    axes: Sequence[str] | None
    labels: Sequence[Hashable] | None = None
    weights: Floats | None = None
    amounts: Mapping[str, Floats] = {}
    system: CoordinateSystem | None = None

    @property
    def xy(self) -> Floats:
        """The coordinates with x, or longitude, first."""
        return self.coordinates[:, ::-1] if self.axes == PAIRS[0] else self.coordinates


def read_points(rows: Rows, options: ReadOptions) -> Data:
    """The clients' places, and the sites': those of `options.sites`, or else the same."""
    named = amount_columns(rows, options, (*OF_CLIENTS, *(() if options.sites else OF_CANDIDATES)))
    if options.weight is not None and options.weights is None:
        named["weight"] = options.weight
    own_id = options.client or (options.candidate if options.sites is None else None)
    if options.sites is None and options.candidate not in (None, own_id):
        rows.source.warn("--candidate has no effect beside --client, unless --sites names a second file")
    return _with_sites(_from_table(rows, options, own_id, "--client", named), rows.source, options)


def read_stored_points(source: Source, kind: str, options: ReadOptions) -> Data:
    """`read_points`, for an array."""
    if options.candidate and options.sites is None:
        source.warn("--candidate has no effect on an array, unless --sites names a table")
    return _with_sites(_from_array(source, kind, options), source, options)


def require_degrees(table: Table, coordinates: Floats, columns: Sequence[int]) -> None:
    """Raise at the first latitude or longitude that cannot be one."""
    if (count := coordinates.shape[1]) != 2:
        raise table.source.error(f"haversine needs a latitude and a longitude, not {count} columns")
    for row, axis in np.argwhere(np.abs(coordinates) > DEGREE_LIMITS)[:1]:
        why = f"{coordinates[row, axis]:g} is no {('latitude', 'longitude')[axis]} in degrees"
        raise table.error(row, columns[axis], f"{why}. Check --lat and --lon, or give --x and --y")


def _with_sites(clients: _Places, source: Source, options: ReadOptions) -> Data:
    sites = clients if options.sites is None else _sites(clients, source, options)
    system = None if options.objective in OF_FEATURES else clients.system or sites.system
    if system is None:
        points = Points(clients.coordinates, sites.coordinates, options.metric or "euclidean")
    else:
        points = _measured(Layer(clients.xy, sites.xy, system), sites is clients, source, options)
    if points.metric == "haversine":
        layout = "latitudes and longitudes, with distances in metres"
    else:
        width = counted(clients.coordinates.shape[1], "feature")
        layout = "points in the plane" if clients.axes == PAIRS[1] else f"points of {width}"
        layout += "" if options.objective in OF_FEATURES else f", with {points.metric} distances"
        layout += f" (unit: {system.unit})" if system and system.unit else ""
    data = Data(layout, None, sites.labels, clients.labels, clients.weights, points=points)
    return replace(data, amounts={**clients.amounts, **sites.amounts}, features=clients.axes)


def _measured(layer: Layer, same: bool, source: Source, options: ReadOptions) -> Points:
    """The points in the form that the metric needs. With no --metric, the coordinate system chooses it."""
    system, metric = layer.system, options.metric
    assert system is not None
    if metric is None or (metric != "haversine" and system.kind == "projected"):
        found = for_distances(layer.clients, system, None if same else layer.sites, planar=bool(metric))
        for message in found.notes:
            source.note(message)
        for message in found.warnings:
            source.warn(message)
        return Points(found.clients, found.sites, metric or found.metric, layer)
    both = [layer.clients] if same else [layer.clients, layer.sites]
    if metric == "haversine" or system.kind == "geographic":
        both = [(one if system.kind == "unknown" else system.degrees(one))[:, ::-1] for one in both]
        if not all(map(fit_degrees, both)):
            raise source.error(f"--metric haversine needs degrees, and cannot get them from {system.name}")
        if metric in ("manhattan", "sqeuclidean"):
            source.warn(f"--metric {metric} measures these places in degrees. For metres, leave it out")
    return Points(both[0], both[-1], metric, layer)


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
        # The clients' columns of coordinates hold for the sites only if their file has them too.
        names = [name for name in (options.x, options.y, options.lat, options.lon) if name]
        if any(rows.axes if name.isdecimal() else key(name) not in head_keys(rows) for name in names):
            plain = replace(plain, x=None, y=None, lat=None, lon=None)
        named = amount_columns(rows, plain, OF_CANDIDATES)
        sites = _from_table(rows, plain, options.candidate, "--candidate", named)
    width = clients.coordinates.shape[1]
    if clients.system and sites.system:
        sites = _converted(sites, clients, other)
    only_one_in_degrees = (sites.axes == PAIRS[0]) != (clients.axes == PAIRS[0])
    if sites.coordinates.shape[1] != width or only_one_in_degrees:
        raise other.error("clients and sites need the same axes: x and y, lat and lon, or as many features")
    if width == 2:
        warn_if_swapped(other, clients.coordinates, sites.coordinates)
    return sites


def _converted(sites: _Places, clients: _Places, source: Source) -> _Places:
    """The sites in the clients' coordinate system."""
    own, target, xy = sites.system, clients.system, sites.xy
    assert own is not None
    assert target is not None
    try:
        xy = own.transform(xy, target)
    except InputError as error:
        # Two systems that cannot be looked up may be all but the same, as two datums of one UTM zone are.
        apart = np.abs(np.median(xy, axis=0) - np.median(clients.xy, axis=0)).max()
        if (own.crs and target.crs) or apart > np.ptp(xy, axis=0).max() + np.ptp(clients.xy, axis=0).max():
            raise source.error(str(error)) from None
        source.warn(f"the sites are taken to be in the clients' system: {error}")
    else:
        if not own.same_as(target):
            source.note(f"converted from {own.name} to the clients' {target.name}")
    coordinates = xy[:, ::-1] if clients.axes == PAIRS[0] else xy
    return sites._replace(coordinates=coordinates, axes=clients.axes, system=target)


def _from_array(source: Source, kind: str, options: ReadOptions) -> _Places:
    data = read_stored(source, kind, options, labels_axis=0)
    limits.require_shape(source.name, *data.shape, advice="Use fewer features")
    values = np.asarray(as_dense(data.matrix), float)
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        raise source.error(f"row {i}, column {j}: a finite number is needed, not {values[i, j]}")
    if options.metric != "haversine":
        return _Places(values, None, data.candidates, data.weights)
    if not fit_degrees(values):
        raise source.error("haversine needs two columns of degrees: latitude, then longitude")
    source.note("latitude is read first, then longitude")
    return _Places(values, PAIRS[0], data.candidates, data.weights, system=WGS84)


def _axes(rows: Rows, options: ReadOptions) -> dict[str, str]:
    """The columns of two coordinates, or of a geometry, by role; none for a table of features."""
    axes = {axis: name for axis in chain(*PAIRS) if (name := getattr(options, axis)) is not None}
    if axes and options.features:
        raise rows.source.error("give either --features or two coordinates, not both")
    if not axes and (options.features or options.objective in OF_FEATURES):
        return {}
    axes = axes or usual_axes(rows, options.ignore) or ({} if options.ignore else likely_axes(rows))
    axes = axes or geometry_axes(rows, options.ignore)
    if tuple(axes) not in (*PAIRS, ("geometry",)) and (axes or not (options.format or options.metric)):
        raise rows.source.error(
            "name the coordinates with --x and --y, or with --lat and --lon, or give --format points for "
            f"a table of features. The first row is {listed(rows.cells[0])}"
        )
    if options.metric == "haversine" and "x" in axes and axes != rows.axes:
        return {"lat": axes["y"], "lon": axes["x"]}
    return axes


def _from_table(
    rows: Rows, options: ReadOptions, label: str | None, label_flag: str, named: dict[str, str]
) -> _Places:
    """`named` has the columns of the weights and the amounts, by option."""
    axes = _axes(rows, options)
    names = axes | named
    if "geometry" in axes and any(map(is_geometry, rows.cells[0])):
        options = replace(options, header=False)
    table = Table.named(rows, options, [*names.values(), label, *_named_columns(options)])
    roles = {role: table.find(name, f"--{role}") for role, name in names.items()}
    if len(set(roles.values())) < len(roles):
        raise table.source.error(f"--{' and --'.join(names)} must name different columns")
    columns = [roles[axis] for axis in axes] or table.find_each(options.features, "--features")
    ignored = set(table.find_each(options.ignore, "--ignore"))
    others = [j for j in range(table.width) if j not in {*roles.values(), *columns, *ignored}]
    ids = _id_column(table, others) if label is None else table.find(label, label_flag)
    others = [j for j in others if j not in (ids, table.label_column)]
    if not columns:
        columns, others = _features(table, others), []
    elif "x" in axes and options.x is None and (options.format or options.metric):
        _warn_of_unused_features(table, others)
    beside = [roles[role] for role in named]
    numeric = beside if "geometry" in axes else [*columns, *beside]
    numbers = table.numbers(numeric, "Correct it, or --ignore the column")
    for column, values in zip(numeric, numbers.T, strict=True):
        table.require_finite(values, column)

    if "geometry" in axes:
        places = _from_geometry(table, columns[0], rows.system)
    else:
        places = _from_columns(table, rows, axes, columns, numbers[:, : len(columns)])
    used = [] if axes else [f"features {listed(map(table.name, columns))}"]
    used += [f"{role} {table.title(j)}" for role, j in {**roles, "id": ids}.items() if j is not None]
    unused = ", ".join(table.title(j) for j in others[:20])
    table.source.note(f"columns: {', '.join(used)}" + (unused and f"; not used: {unused}"))
    amounts = {
        role: table.require_weights(values, roles[role], role == "bonus")
        for role, values in zip(named, numbers.T[len(numeric) - len(beside) :], strict=True)
    }
    advice = f"Name a column of distinct ids with {label_flag}"
    labels = None if ids is None else table.distinct_ids(ids, advice)
    return places._replace(labels=labels, weights=amounts.pop("weight", None), amounts=amounts)


def _from_columns(
    table: Table, rows: Rows, axes: dict[str, str], columns: list[int], coordinates: Floats
) -> _Places:
    """Coordinates or features from columns of numbers."""
    options, names = table.options, list(map(table.name, columns))
    if "x" in axes and (axes == rows.axes or _match_the_layer(table, rows, coordinates)):
        return _Places(coordinates, PAIRS[1], system=rows.system)
    if options.metric == "haversine" or "lat" in axes:
        require_degrees(table, coordinates, columns)
        warn_of_wrong_axes(table.source, dict(zip(PAIRS[0], names, strict=True)), coordinates, options.radius)
        return _Places(coordinates, PAIRS[0], system=rows.system if axes == rows.axes else WGS84)
    if len(names) == 2 and options.metric is None and options.objective not in OF_FEATURES:
        warn_of_wrong_axes(table.source, dict(zip(PAIRS[1], names, strict=True)), coordinates, options.radius)
    return _Places(coordinates, tuple(axes) or (table.header and names))


def _match_the_layer(table: Table, rows: Rows, coordinates: Floats) -> bool:
    """Whether two columns repeat a projected layer's geometry, and so share its coordinate system."""
    if rows.system is None or rows.system.kind == "geographic":
        return False
    try:
        if rows.geometry:
            cells = table.cells(table.find(rows.geometry, ""))
            own, _ = points_of(cells, table.source, lambda *_: InputError())
        else:
            own = table.numbers([table.find(name, "") for name in (rows.axes or {}).values()])
    except InputError:
        return False
    return bool(np.abs(own - coordinates).max() <= np.ptp(own, axis=0).max() / 10)


def _from_geometry(table: Table, column: int, system: CoordinateSystem | None) -> _Places:
    """Coordinates from a column of WKT or WKB. With no stated system, their values tell whether they are degrees."""
    options = table.options
    xy, code = points_of(table.cells(column), table.source, lambda row, why: table.error(row, column, why))
    system = system or (CoordinateSystem.of(code) if code else None)
    if system is None and options.metric is None and look_like_degrees(xy, options.radius):
        system = WGS84
        table.source.warn(
            "the geometry names no coordinate system, and is read as degrees. "
            "--metric haversine confirms that; for a plane, give --metric euclidean"
        )
    system = system or (WGS84 if options.metric == "haversine" else None)
    if system is None or system.kind != "geographic":
        return _Places(xy, PAIRS[1], system=system)
    require_degrees(table, xy[:, ::-1], [column, column])
    return _Places(xy[:, ::-1], PAIRS[0], system=system)


def _named_columns(options: ReadOptions) -> list[str]:
    """The names in lists of columns, which show that there is a header."""
    parts = (part for text in (*options.features, *options.ignore) for part in re.split("[,:]", text))
    return [part.strip() for part in parts]


def _id_column(table: Table, others: list[int]) -> int | None:
    """A column whose cells all differ: pandas' index, one named like an id, or else one of text."""
    if table.options.row_labels is not None:
        return (table.label_column or 0) if table.options.row_labels else None
    index = [j for j in others if j == table.label_column]
    header = table.header
    named = [j for j in others if header and (names_ids(header[j]) or (j == 0 and not header[0]))]
    worded = (j for j in others if not WKB.fullmatch(table.rows[0][j]) and table.is_all_text(j))
    ranked = chain((j for j in index if not table.is_virtual(j)), named, worded, index)
    return next((j for j in ranked if len(set(table.cells(j)) - {""}) == len(table.rows)), None)


def _features(table: Table, others: list[int]) -> list[int]:
    """The columns that hold any number."""
    source = table.source
    columns = [j for j in others if any(is_number(row[j]) for row in table.rows)]
    if not columns:
        raise source.error("there is no column of numbers. Check --delimiter")
    if words := [j for j in set(others) - set(columns) if not all(map(is_missing, table.cells(j)))]:
        source.warn(f"columns of text are left out: {', '.join(map(table.title, sorted(words)[:20]))}")
    header = table.header or [""] * table.width
    if repeat := repeated_name(header[j] for j in columns if header[j]):
        raise source.error(repeat)
    odd = [j for j in columns if key(header[j]) in _NO_FEATURE or names_ids(header[j])]
    first, *rest = ([row[j] for row in table.rows[:HEAD]] for j in columns[:HEAD])
    is_open = columns[0] == 0 and table.options.row_labels is None
    if is_open and all(map(str.isdecimal, first)) and may_be_ids(first, rest):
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
