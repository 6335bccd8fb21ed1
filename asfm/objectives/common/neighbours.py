"""Distances between clients and sites that are given as points, without a matrix of all pairs."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.metrics import ABSOLUTE, ARC, ROOT, SQUARE, Space, measure
from asfm.objectives.inputs.geometry import EARTH_RADIUS

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Each metric's form and scale. Cosine and haversine have their points on the unit sphere.
METRICS = {
    "euclidean": (ROOT, 1.0),
    "sqeuclidean": (SQUARE, 1.0),
    "manhattan": (ABSOLUTE, 1.0),
    "cosine": (SQUARE, 0.5),
    "haversine": (ARC, 2 * EARTH_RADIUS),
}
_BLOCK = 2**19  # pairs at a time
_TREE_AXES = 10  # with more, a k-d tree looks at most points anyway


def as_space(clients: Floats, sites: Floats, metric: str, integral: bool) -> Space:
    return Space(clients, sites, *METRICS[metric], integral)


def _from_sums(space: Space, sums: Floats) -> Floats:
    if space.form in (ROOT, ARC):
        sums = np.sqrt(sums)
    distances = space.scale * (np.arcsin(np.minimum(0.5 * sums, 1.0)) if space.form == ARC else sums)
    return np.floor(distances) if space.integral else distances


def _sums(space: Space, clients: Floats, sites: Floats) -> Floats:
    from scipy.spatial.distance import cdist  # slow to import

    return cdist(clients, sites, "cityblock" if space.form == ABSOLUTE else "sqeuclidean")


def _paired(space: Space, clients: Floats, sites: Floats) -> Floats:
    """The distance from each client to the site in the same row."""
    steps = np.abs(clients - sites) if space.form == ABSOLUTE else np.square(clients - sites)
    # NumPy adds long rows pairwise, and rounding down needs the same last bit as everywhere else.
    return _from_sums(space, steps.cumsum(axis=1)[:, -1] if space.integral else steps.sum(axis=1))


def all_distances(space: Space) -> Floats:
    return _from_sums(space, _sums(space, space.clients, space.sites))


def beyond_all(space: Space) -> Floats:
    """For each client, a distance that no site exceeds: that to the farthest corner of the box around them."""
    low, high, clients = space.sites.min(axis=0), space.sites.max(axis=0), space.clients
    with np.errstate(over="ignore"):
        distances = _paired(space, clients, np.where(clients - low > high - clients, low, high))
    if not np.isfinite(distances).all():
        raise InputError("the points are too far apart for floating point: scale them down")
    return distances


def _tree_of(points: Floats) -> "KDTree":
    from scipy.spatial import KDTree  # slow to import

    return KDTree(points, leafsize=12 * points.shape[1], balanced_tree=False)


def spatial_order(points: Floats) -> Ints:
    """An order in which near points follow one another, where a tree can tell."""
    return _tree_of(points).indices if points.shape[1] <= _TREE_AXES else np.arange(len(points))


class NearestSites:
    """Finds the nearest among some of the sites."""

    def __init__(self, space: Space, sites: Ints) -> None:
        self._space, self._sites, self._points = space, sites, space.sites[sites]
        self._tree: tuple[KDTree, Ints] | None = None

    def nearest(self, clients: Ints, count: int) -> tuple[Ints, Floats, Floats]:
        """Per client: the `count` nearest sites, nearly in order; their distances; a lower bound for the rest."""
        found, beyond = self._proposed(clients, count)
        distances = np.empty(found.shape)
        measure(self._space, clients, self._sites[found], distances)
        return found, distances, beyond

    def servers(self, *, first: bool = False) -> tuple[Ints, Floats]:
        """Each client's nearest site and its distance. With `first`, ties go to the first site. Compiles nothing."""
        space, m = self._space, len(self._space.clients)
        found, beyond = self._proposed(np.arange(m), 1)
        servers, distances = found[:, 0], _paired(space, space.clients, self._points[found[:, 0]])
        # Rounding may hide a nearer site, but one that is nearer by the last few bits makes no difference.
        doubtful = beyond <= distances if first else beyond < distances * (1 - 1e-13)
        for block in _blocks(np.flatnonzero(doubtful), len(self._sites)):
            table = _from_sums(space, _sums(space, space.clients[block], self._points))
            servers[block], distances[block] = table.argmin(axis=1), table.min(axis=1)
        return self._sites[servers], distances

    def _proposed(self, clients: Ints, count: int) -> tuple[Ints, Floats]:
        space, (n, axes) = self._space, self._points.shape
        wanted = min(count + 1, n)
        if axes <= _TREE_AXES and 6 * axes * wanted < n:
            found, last = self._by_tree(space.clients[clients], wanted)
        else:
            found, last = np.empty((len(clients), wanted), np.int64), np.empty(len(clients))
            for block in _blocks(np.arange(len(clients)), n):
                found[block], last[block] = self._by_table(space.clients[clients[block]], wanted)
        beyond = _from_sums(space, last * (1 - 1e-15 * axes)) if count < n else np.full(len(clients), np.inf)
        return found[:, :count], beyond

    def _by_tree(self, points: Floats, count: int) -> tuple[Ints, Floats]:
        power = 1 if self._space.form == ABSOLUTE else 2
        if self._tree is None:
            # Long searches are far faster if neighbours lie together in memory.
            order = spatial_order(self._points) if count > 2 else np.arange(len(self._points))
            self._tree = _tree_of(self._points[order]), order
        lengths, found = self._tree[0].query(points, count, p=power)
        return self._tree[1][found], lengths[:, -1] ** power

    def _by_table(self, points: Floats, count: int) -> tuple[Ints, Floats]:
        """The nearest sites, and a lower bound on the sum for the last of them."""
        axes, offset = points.shape[1], 0.0
        if self._space.form == ABSOLUTE or axes <= _TREE_AXES:
            table = _sums(self._space, points, self._points)
        else:
            # A matrix product is far faster, but suffers cancellation. The bound allows for that.
            centre = points.mean(axis=0)
            ours, theirs = points - centre, self._points - centre
            shrink = 1 - 1e-15 * (axes + 8)
            table = (-2 * ours) @ theirs.T
            table += shrink * np.einsum("ij,ij->i", theirs, theirs)
            offset = shrink * np.einsum("ij,ij->i", ours, ours)
        found, least = smallest(table, count)
        return found, np.maximum(least[:, -1] + offset, 0.0)


def smallest(table: Floats, count: int) -> tuple[Ints, Floats]:
    """The columns of each row's `count` least entries, in order, and those entries."""
    if 2 * count > table.shape[1]:
        found = table.argsort(axis=1)[:, :count]
    else:
        found = table.argpartition(count - 1, axis=1)[:, :count]
        found = np.take_along_axis(found, np.take_along_axis(table, found, 1).argsort(axis=1), 1)
    return found, np.take_along_axis(table, found, 1)


def _blocks(rows: Ints, width: int) -> Iterator[Ints]:
    step = max(16, _BLOCK // width)
    return (rows[at : at + step] for at in range(0, len(rows), step))
