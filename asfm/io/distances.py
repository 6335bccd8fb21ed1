"""The distances within a radius, as a sparse matrix. Zeros stay stored, since an absent pair is out of reach."""

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.io.data import Floats, Points
from asfm.objectives.inputs.geometry import EARTH_RADIUS

_BLOCK = 2**20  # pairs at a time


def within(matrix: Floats | sparse.coo_array, radius: float) -> sparse.coo_array:
    """The entries up to `radius`."""
    if not isinstance(matrix, np.ndarray):
        near = matrix.data <= radius
        return sparse.coo_array((matrix.data[near], (matrix.row[near], matrix.col[near])), shape=matrix.shape)
    near = matrix <= radius
    return sparse.coo_array((matrix[near], np.nonzero(near)), shape=matrix.shape)


def points_within(points: Points, radius: float, floor: bool) -> sparse.coo_array:
    """The distances up to `radius`, computed in blocks so that all pairs are never held at once."""
    step = max(1, _BLOCK // len(points.sites))
    blocks = (points.clients[start : start + step] for start in range(0, len(points.clients), step))
    parts = [within(distances(points._replace(clients=block), floor), radius) for block in blocks]
    return sparse.coo_array(sparse.vstack(parts))


def pairs_in_reach(points: Points, radius: float) -> int:
    """About how many pairs lie within `radius`, from a sample of the clients."""
    step = max(1, len(points.clients) * len(points.sites) // _BLOCK)
    sample = points._replace(clients=points.clients[::step])
    return round(np.mean(distances(sample) <= radius) * len(points.clients) * len(points.sites))


def distances(points: Points, floor: bool = False) -> Floats:
    """From each client to each site; along a great circle they are in metres."""
    from scipy.spatial.distance import cdist

    if points.metric == "haversine":
        lat, lon = np.radians(points.clients).T[:, :, None]
        site_lat, site_lon = np.radians(points.sites).T
        haversine = np.sin((lat - site_lat) / 2) ** 2
        haversine += np.cos(lat) * np.cos(site_lat) * np.sin((lon - site_lon) / 2) ** 2
        found = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    else:
        found = cdist(points.clients, points.sites, points.metric.replace("manhattan", "cityblock"))
        if points.metric == "cosine" and np.isnan(found).any():
            raise InputError("a point whose features are all 0 has no direction, and so no cosine distance")
    return np.floor(found) if floor else found
