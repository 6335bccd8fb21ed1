"""Facility location on points, whose distances are computed when they are needed. A benefit is a negated distance.

The state and the dual bound are those of `facility`.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from asfm.kernels.bounds.lagrangian import DualRule, prices, slope
from asfm.kernels.compiler.jit import Floats, Ints, inlined, kernel
from asfm.kernels.family import clear, copy, dot, gain, next_state, positive, push, score, state

# How a distance follows from a sum over the coordinates: of absolute differences for the first, else of squares.
ABSOLUTE, ROOT, SQUARE, ARC = range(4)


class Space(NamedTuple):
    clients: Floats  # a row for each
    sites: Floats
    form: int
    scale: float  # of the distance
    whole: bool  # distances are rounded down


class Places(NamedTuple):
    space: Space
    weights: Floats
    floor: Floats


@register_jitable(fastmath=False, _nrt=False, error_model="numpy")
def _plain_squares(clients: Floats, sites: Floats, client: int, site: int) -> float:
    """Without fused or reordered arithmetic, whose last bit could round a distance down to another whole number."""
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
    elif space.whole or clients.shape[1] < 8:
        total = _plain_squares(clients, sites, client, site)
    else:
        for axis in range(clients.shape[1]):
            total += (clients[client, axis] - sites[site, axis]) ** 2
    if space.form == ROOT:
        total = np.sqrt(total)
    elif space.form == ARC:
        total = np.arcsin(min(0.5 * np.sqrt(total), 1.0))
    return np.floor(space.scale * total) if space.whole else space.scale * total


@kernel
def measure(space: Space, clients: Ints, sites: Ints, out: Floats) -> None:
    """The distance from each of these clients to each site in its row of `sites`."""
    for row in range(len(clients)):
        for at in range(sites.shape[1]):
            out[row, at] = distance(space, clients[row], sites[row, at])


@inlined
def _gain_over(data: Places, best: Floats, element: int) -> float:
    total = 0.0
    for i in range(len(data.weights)):
        total += data.weights[i] * positive(-distance(data.space, i, element) - best[i])
    return total


@clear.register(Places)
def _clear(data: Places, stack: Floats) -> None:
    copy(data.floor, stack[0])


@push.register(Places)
def _push(data: Places, stack: Floats, depth: int, element: int) -> None:
    best = next_state(stack, depth)
    for i in range(len(data.weights)):
        best[i] = max(best[i], -distance(data.space, i, element))


@score.register(Places)
def _score(data: Places, stack: Floats, depth: int) -> float:
    return dot(data.weights, state(stack, depth))


@gain.register(Places)
def _gain(data: Places, stack: Floats, depth: int, element: int) -> float:
    return _gain_over(data, state(stack, depth), element)


@prices.register(Places)
def _prices(data: Places, best: Floats, rule: DualRule, candidates: Ints, worth: Floats) -> float:
    point = rule.point
    for i in range(len(point)):
        point[i] = max(point[i], best[i])
    for element in candidates:
        worth[element] = _gain_over(data, point, element)
    return dot(data.weights, point)


@slope.register(Places)
def _slope(data: Places, best: Floats, rule: DualRule, candidates: Ints, share: Floats) -> None:
    point, out = rule.point, rule.slope
    for i in range(len(point)):
        out[i], rule.metric[i] = 1.0, data.weights[i]
    for element in candidates:
        for i in range(len(point) if share[element] > 0 else 0):
            out[i] -= share[element] * (-distance(data.space, i, element) > point[i])
    for i in range(len(point)):
        out[i] = 0.0 if (point[i] <= best[i]) & (out[i] > 0) else out[i]
