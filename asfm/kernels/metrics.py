"""Distances between points, computed as they are needed."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from asfm.kernels.compiler.jit import Floats, Ints, inlined, kernel

# How a distance follows from a sum over the coordinates: of absolute differences for the first, else of squares.
ABSOLUTE, ROOT, SQUARE, ARC = range(4)


class Space(NamedTuple):
    clients: Floats  # a row for each
    sites: Floats
    form: int
    scale: float  # of the distance
    integral: bool  # distances are rounded down


@register_jitable(fastmath=False, _nrt=False, error_model="numpy")
def _plain_squares(clients: Floats, sites: Floats, client: int, site: int) -> float:
    """Without fused or reordered arithmetic, whose last bit could change a distance that is rounded down."""
    total = 0.0
    for axis in range(clients.shape[1]):
        step = clients[client, axis] - sites[site, axis]
        total += step * step
    return total


@register_jitable(fastmath=False, _nrt=False, error_model="numpy")
def _plain_steps(clients: Floats, sites: Floats, client: int, site: int) -> float:
    total = 0.0
    for axis in range(clients.shape[1]):
        total += abs(clients[client, axis] - sites[site, axis])
    return total


@inlined
def distance(space: Space, client: int, site: int) -> float:
    clients, sites, total = space.clients, space.sites, 0.0
    if space.form == ABSOLUTE:
        total = _plain_steps(clients, sites, client, site)
    elif space.integral or clients.shape[1] < 8:
        total = _plain_squares(clients, sites, client, site)
    else:
        for axis in range(clients.shape[1]):
            total += (clients[client, axis] - sites[site, axis]) ** 2
    if space.form == ROOT:
        total = np.sqrt(total)
    elif space.form == ARC:
        total = np.arcsin(min(0.5 * np.sqrt(total), 1.0))
    return np.floor(space.scale * total) if space.integral else space.scale * total


@kernel
def measure(space: Space, clients: Ints, sites: Ints, out: Floats) -> None:
    """The distance from each of these clients to each site in its row of `sites`."""
    for row in range(len(clients)):
        for at in range(sites.shape[1]):
            out[row, at] = distance(space, clients[row], sites[row, at])
