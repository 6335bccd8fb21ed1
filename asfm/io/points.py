"""Coordinates: one place on each row."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asfm.io.data import Data, Floats, Points
from asfm.io.matrix import names_ids
from asfm.io.numerals import is_text
from asfm.io.options import Options, listed
from asfm.io.rows import Rows, read_rows
from asfm.io.source import Source
from asfm.io.table import HEAD, Table, key
from asfm.objectives.geometry import EARTH_RADIUS

_USUAL = {"lat": ("lat", "latitude"), "lon": ("lon", "lng", "long", "longitude"), "x": ("x",), "y": ("y",)}


class _Places(NamedTuple):
    coordinates: Floats
    labels: Sequence[str] | None
    weights: Floats | None


def usual_axes(rows: Rows) -> dict[str, str]:
    """The columns named as coordinates usually are, by option; empty unless there is a pair of them."""
    for row in rows.cells[:HEAD]:
        found = {axis: cell for cell in row for axis, names in _USUAL.items() if key(cell) in names}
        for pair in (("lat", "lon"), ("x", "y")):
            # With a z, they are more likely the names of candidates.
            if set(pair) <= set(found) and (pair[0] == "lat" or "z" not in map(key, row)):
                return {axis: found[axis] for axis in pair}
    return {}


def read_points(rows: Rows, options: Options) -> Data:
    """The clients' places, and the sites': those of `options.sites`, or else the same."""
    axes = _axes(rows, options)
    weight = options.weight if options.weights is None else None
    own_id = options.client or (options.candidate if options.sites is None else None)
    clients = sites = _places(rows, options, axes, own_id, "--client", weight)
    if options.sites is not None:
        plain = replace(options, skip=None, sheet=None)
        other = read_rows(Source.open(options.sites, rows.source.report), plain)
        named = _axes(other, plain)
        if named.keys() != axes.keys():
            raise other.source.error(
                "clients and sites need the same axes: x and y, or latitude and longitude"
            )
        sites = _places(other, plain, named, options.candidate, "--candidate", None)
    points = Points(clients.coordinates, sites.coordinates, "haversine" if "lat" in axes else "euclidean")
    layout = "latitudes and longitudes, with distances in metres" if "lat" in axes else "points in the plane"
    return Data(layout, None, sites.labels, clients.labels, clients.weights, points=points)


def distances(points: Points) -> Floats:
    """From each client to each site: straight, or in metres along a great circle."""
    from scipy.spatial.distance import cdist

    if points.metric == "euclidean":
        return cdist(points.clients, points.sites)
    (lat, lon), (site_lat, site_lon) = np.radians(points.clients).T[:, :, None], np.radians(points.sites).T
    haversine = np.sin((lat - site_lat) / 2) ** 2
    haversine += np.cos(lat) * np.cos(site_lat) * np.sin((lon - site_lon) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def pairs_in_reach(points: Points, radius: float) -> int:
    """About how many pairs lie within `radius`, from a sample of the clients."""
    step = max(1, len(points.clients) * len(points.sites) // 2**20)
    sample = points._replace(clients=points.clients[::step])
    return int(np.mean(distances(sample) <= radius) * len(points.clients) * len(points.sites))


def _axes(rows: Rows, options: Options) -> dict[str, str]:
    axes = {axis: getattr(options, axis) for axis in _USUAL if getattr(options, axis) is not None}
    axes = axes or usual_axes(rows)
    if list(axes) not in (["lat", "lon"], ["x", "y"]):
        raise rows.source.error(
            f"name the coordinates with --x and --y, or with --lat and --lon. "
            f"The first row is {listed(rows.cells[0])}"
        )
    return axes


def _places(
    rows: Rows, options: Options, axes: dict[str, str], label: str | None, label_flag: str, weight: str | None
) -> _Places:
    names = axes if weight is None else {**axes, "weight": weight}
    table = Table.named(rows, options, [*names.values(), label])
    columns = [table.find(name, f"--{role}") for role, name in names.items()]
    if len(set(columns)) < len(columns):
        raise table.source.error(f"--{' and --'.join(names)} must name different columns")
    numbers = table.numbers(columns)
    for values, column in zip(numbers.T, columns, strict=True):
        table.require_finite(values, column)
    if "lat" in axes:
        for row, axis in np.argwhere(np.abs(numbers[:, :2]) > (90, 360))[:1]:
            why = f"{numbers[row, axis]:g} is no {('latitude', 'longitude')[axis]} in degrees"
            raise table.error(row, columns[axis], f"{why}. Check --lat and --lon, or give --x and --y")
    others = [j for j in range(table.width) if j not in columns]
    ids = _id_column(table, others) if label is None else table.find(label, label_flag)
    used = ", ".join(f"{role} {table.title(j)}" for role, j in zip(names, columns, strict=True))
    unused = ", ".join(table.title(j) for j in others[:20] if j != ids)
    table.source.note(
        f"columns: {used}"
        + ("" if ids is None else f", id {table.title(ids)}")
        + (unused and f"; not used: {unused}")
    )
    labels = (
        None if ids is None else table.distinct_ids(ids, f"Name a column of distinct ids with {label_flag}")
    )
    weights = None if weight is None else table.require_weights(numbers[:, 2], columns[2])
    return _Places(numbers[:, :2], labels, weights)


def _id_column(table: Table, others: list[int]) -> int | None:
    """A column whose cells all differ: one named like an id, or else one of text."""
    distinct = [j for j in others if len(set(table.cells(j)) - {""}) == len(table.rows)]
    named = [j for j in distinct if table.header and names_ids(table.header[j])]
    return next(iter(named or [j for j in distinct if all(map(is_text, table.cells(j)))]), None)
