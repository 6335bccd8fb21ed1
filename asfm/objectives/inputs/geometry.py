"""Users' coordinates, and which sites lie within a radius of which clients."""

import math
import re
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats
from asfm.objectives.inputs.arrays import as_matrix, refuse, require_within

EARTH_RADIUS = 6_378_100.0  # the nominal equatorial radius, in metres
_LATITUDE, _LONGITUDE = {"lat", "latitude", "y"}, {"lon", "long", "lng", "longitude", "x"}


def _is_longitude_first(given: Any) -> bool:
    """Whether the names of two columns say so. Words such as `pickup_lon` and `LatDeg` count, and x and y last."""
    names = [re.sub("(?<=[a-z])(?=[A-Z])", " ", str(name)).lower() for name in getattr(given, "columns", ())]
    words = [set(re.findall("[a-z]+", name)) for name in names]
    for ignored in ({"x", "y"}, set()) if len(words) == 2 else ():
        first, second = (bool(one & _LONGITUDE - ignored) - bool(one & _LATITUDE - ignored) for one in words)
        if first != second:
            return first > second
    return False


def as_coordinates(given: Any, name: str, metric: str) -> Floats:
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
    order = slice(None, None, -1 if _is_longitude_first(given) else 1)
    limits = (90, 360)[order]
    refuse(points, name, lambda x: np.abs(x) > limits, "give latitude, then longitude, in degrees")
    latitude, longitude = np.radians(points).T[order]
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def _directions(points: Floats, name: str) -> Floats:
    largest = np.abs(points).max(axis=1, keepdims=True)
    if not largest.all():
        raise InputError(f"row {largest.argmin()} of {name} is all 0, so it has no cosine distance")
    points /= largest  # or the squares could overflow
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def as_points(clients: Any, sites: Any, metric: str) -> tuple[Floats, Floats]:
    """Checked copies, with matching columns. For "cosine" and "haversine" they lie on the unit sphere."""
    ours = as_coordinates(clients, "clients", metric)
    if sites is clients:
        return ours, ours
    if hasattr(clients, "columns") and hasattr(sites, "columns"):
        if set(clients.columns) == set(sites.columns):
            sites = sites[list(clients.columns)]
        elif metric != "haversine" and _is_longitude_first(clients) != _is_longitude_first(sites):
            names = f"clients has the columns {list(clients.columns)} and sites {list(sites.columns)}"
            warnings.warn(f"{names}: they are matched by position", stacklevel=3)
    theirs = as_coordinates(sites, "sites", metric)
    if ours.shape[1] != theirs.shape[1]:
        raise InputError(f"clients have {ours.shape[1]} coordinates each, but sites have {theirs.shape[1]}")
    return ours, theirs


def pairs_within(clients: Any, sites: Any, radius: float, metric: str, earth_radius: float) -> Any:
    """A sparse matrix, clients by sites, with 1 where the distance is at most `radius`."""
    from scipy.spatial import KDTree  # slow to import

    checks.one_of(metric, "metric", ("euclidean", "haversine"))
    reach = checks.non_negative(radius, "radius")
    ours, theirs = as_points(clients, sites, metric)
    if metric == "haversine":
        if not 0 < checks.non_negative(earth_radius, "earth_radius") < math.inf:
            raise InputError(f"earth_radius must be positive and finite, not {earth_radius}")
        # On the unit sphere the chord grows with the arc, so the index can compare chords.
        reach = 2 * math.sin(min(reach / earth_radius, math.pi) / 2) + 1e-15
    # The index compares squares, which can round a point on the circle to just outside it.
    pairs = KDTree(ours).sparse_distance_matrix(KDTree(theirs), reach * (1 + 1e-15), output_type="ndarray")
    return sparse.coo_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), shape=(len(ours), len(theirs)))
