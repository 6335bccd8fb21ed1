"""Which sites lie within a radius of which clients."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats
from asfm.objectives.inputs import as_matrix, refuse, require_within

EARTH_RADIUS = 6_378_100.0  # the nominal equatorial radius, in metres


def _coordinates(given: Any, name: str, metric: str) -> Floats:
    points = as_matrix(given, name)[0]
    if sparse.issparse(points):
        raise InputError(f"{name} must be a dense matrix of coordinates")
    require_within(points, name, -math.inf, math.inf)
    points = points.astype(np.float64)
    if metric == "euclidean":
        return points
    if points.shape[1] != 2:
        raise InputError(f"{name} must have two columns, latitude and longitude, but has {points.shape[1]}")
    refuse(points, name, lambda x: np.abs(x) > (90, 360), "give latitude, then longitude, in degrees")
    latitude, longitude = np.radians(points).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def pairs_within(clients: Any, sites: Any, radius: float, metric: str, earth_radius: float) -> Any:
    """A sparse matrix, clients by sites, with 1 where the distance is at most `radius`."""
    from scipy.spatial import KDTree  # slow to import

    checks.one_of(metric, "metric", ("euclidean", "haversine"))
    reach = checks.non_negative(radius, "radius")
    if (
        hasattr(clients, "columns")
        and hasattr(sites, "columns")
        and set(clients.columns) == set(sites.columns)
    ):
        sites = sites[list(clients.columns)]
    ours, theirs = _coordinates(clients, "clients", metric), _coordinates(sites, "sites", metric)
    if ours.shape[1] != theirs.shape[1]:
        raise InputError(f"clients have {ours.shape[1]} coordinates each, but sites have {theirs.shape[1]}")
    if metric == "haversine":
        if not 0 < checks.non_negative(earth_radius, "earth_radius") < math.inf:
            raise InputError(f"earth_radius must be positive and finite, not {earth_radius}")
        # On the unit sphere the chord grows with the arc, so the index can compare chords.
        reach = 2 * math.sin(min(reach / earth_radius, math.pi) / 2) + 1e-15
    # The index compares squares, which can round a point on the circle to just outside it.
    pairs = KDTree(ours).sparse_distance_matrix(KDTree(theirs), reach * (1 + 1e-15), output_type="ndarray")
    return sparse.coo_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), shape=(len(ours), len(theirs)))
