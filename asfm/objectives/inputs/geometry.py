"""Users' coordinates and radii."""

import math
import re
from collections.abc import Collection

import numpy as np
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats
from asfm.objectives.inputs.arrays import as_matrix, refuse, require_within
from asfm.objectives.inputs.frames import column_names, row_index, unwrapped
from asfm.objectives.inputs.layers import for_metric, is_layer, layer_points
from asfm.objectives.inputs.types import MatrixLike
from asfm.objectives.inputs.warn import warn

EARTH_RADIUS = 6_378_100.0  # the nominal equatorial radius, in metres
DEGREE_LIMITS = 90, 360  # of the absolute latitude and longitude
# The usual names of coordinates, and the axis that each denotes.
AXIS_NAMES = {"x": "x", "y": "y", "lat": "lat", "latitude": "lat"}
AXIS_NAMES |= dict.fromkeys(("lon", "lng", "long", "longitude"), "lon")


def fit_degrees(points: Floats) -> bool:
    """Whether the points can be latitudes and longitudes, in that order."""
    return points.shape[1] == 2 and bool((np.abs(points) <= DEGREE_LIMITS).all())


def _axes(given: object, ignored: Collection[str] = ()) -> list[int]:
    """For each column, 1 if its name says longitude, −1 if latitude, or else 0. `pickup_lon` and `LatDeg` count."""
    columns = () if (columns := column_names(given)) is None or len(columns) != 2 else columns
    names = [re.sub("(?<=[a-z])(?=[A-Z])", " ", str(name)).lower() for name in columns]
    axes = [set(map(AXIS_NAMES.get, re.findall("[a-z]+", name))).difference(ignored) for name in names]
    return [bool(one & {"lon", "x"}) - bool(one & {"lat", "y"}) for one in axes] or [0, 0]


def is_longitude_first(given: object) -> bool:
    """Whether the names of two columns say so. The names x and y count only if no others do."""
    for first, second in _axes(given, "xy"), _axes(given):
        if first != second:
            return first > second
    return False


def _is_in_degrees(given: object, name: str) -> bool:
    """Whether a table's two columns are named latitude and longitude, and their values could be such."""
    if sorted(axes := _axes(given, "xy")) != [-1, 1]:
        return False
    return fit_degrees(as_coordinates(given, name, "euclidean")[:, :: -axes[0]])


def located(
    clients: object, sites: object, metric: str, name: str = "clients"
) -> tuple[MatrixLike, MatrixLike, str]:
    """The user's points as `unwrapped` tables of coordinates, and the metric that measures them.

    Whatever takes points calls this first. A GeoPandas layer keeps its index, and its coordinate system may change
    the metric. If `sites` is None or is `clients`, the same table is returned twice.
    """
    given = {name: unwrapped(clients)}
    if sites is not None and sites is not clients:
        given["sites"] = unwrapped(sites)
    tables = list(given.values())
    if any(map(is_layer, tables)):
        import pandas as pd

        points, systems = zip(*(_xy(table, key, metric) for key, table in given.items()), strict=True)
        converted, columns, metric = for_metric(list(points), list(systems), metric)
        tables = [pd.DataFrame(xy, row_index(tables[at]), columns) for at, xy in enumerate(converted)]
    elif metric not in ("haversine", "cosine") and any(_is_in_degrees(given[key], key) for key in given):
        warn(
            f"the columns are named latitude and longitude, but the metric {metric!r} takes degrees for lengths "
            "in a plane. Pass metric='haversine' for the globe, or plain arrays to confirm the plane"
        )
    return tables[0], tables[-1], metric


def _xy(given: object, name: str, metric: str) -> tuple[Floats, object]:
    """The (x, y) of a layer, or of a table beside one, and their coordinate system if it is known."""
    if is_layer(given):
        return layer_points(given, name), given.crs
    points = as_coordinates(given, name, "euclidean")
    if points.shape[1] != 2:
        raise InputError(f"{name} must have two coordinates, as the layer has, but has {points.shape[1]}")
    if metric == "haversine" or _is_in_degrees(given, name):
        return points[:, :: 1 if is_longitude_first(given) else -1], "EPSG:4326"
    return points[:, :: -1 if _axes(given) == [-1, 1] else 1], None


def as_coordinates(given: object, name: str, metric: str) -> Floats:
    """A checked copy of `located` points. For "cosine" and "haversine" they lie on the unit sphere."""
    points = as_matrix(given, name)[0]
    if sparse.issparse(points):
        raise InputError(f"{name} must be a dense matrix of coordinates")
    require_within(points, name, -math.inf, math.inf)
    points = points.astype(np.float64, order="C")
    if metric == "cosine":
        return _directions(points, name)
    if metric != "haversine":
        return points
    if points.shape[1] != 2:
        raise InputError(f"{name} must have two columns, latitude and longitude, but has {points.shape[1]}")
    order = slice(None, None, -1 if is_longitude_first(given) else 1)
    limits = DEGREE_LIMITS[order]
    refuse(points, name, lambda x: np.abs(x) > limits, "give latitude, then longitude, in degrees")
    lat, lon = np.radians(points).T[order]
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _directions(points: Floats, name: str) -> Floats:
    largest = np.abs(points).max(axis=1, keepdims=True)
    if not largest.all():
        raise InputError(f"row {largest.argmin()} of {name} is all 0, so it has no cosine distance")
    points /= largest  # or the squares could overflow
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def as_points(clients: MatrixLike, sites: MatrixLike, metric: str) -> tuple[Floats, Floats]:
    """`as_coordinates` for clients and sites, whose columns are matched by name if they have the same names."""
    ours = as_coordinates(clients, "clients", metric)
    if sites is clients:
        return ours, ours
    first, second = column_names(clients), column_names(sites)
    if first is not None and second is not None and list(first) != list(second):
        if set(first) == set(second):
            sites = sites[list(first)]
        elif metric != "haversine" and is_longitude_first(clients) != is_longitude_first(sites):
            warn(f"the columns {list(first)} of clients and {list(second)} of sites are matched by position")
    theirs = as_coordinates(sites, "sites", metric)
    if ours.shape[1] != theirs.shape[1]:
        raise InputError(f"clients have {ours.shape[1]} coordinates each, but sites have {theirs.shape[1]}")
    return ours, theirs


def as_chord(radius: float, metric: str, earth_radius: float) -> float:
    """A checked radius, as a Euclidean distance between the coordinates that `as_points` gives."""
    chord = checks.non_negative(radius, "radius")
    if metric == "haversine":
        if not 0 < checks.non_negative(earth_radius, "earth_radius") < math.inf:
            raise InputError(f"earth_radius must be positive and finite, not {earth_radius}")
        # On the unit sphere the chord grows with the arc, so chords can be compared.
        chord = 2 * math.sin(min(chord / earth_radius, math.pi) / 2) + 1e-15
    # Squares are compared, which can round a point on the circle to just outside it.
    return chord * (1 + 1e-15)
