"""Facility location on points, whose distances are computed when they are needed. A benefit is a negated distance.

The state and the dual bound are those of `facility`.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from asfm.kernels.bounds.lagrangian import LagrangianBound, lagrangian, subgradient
from asfm.kernels.compiler.jit import Floats, Ints, inlined, kernel
from asfm.kernels.family import clear, copy, dot, gain, next_state, positive, push, score, state

# How a distance follows from a sum over the coordinates: of absolute differences for the first, else of squares.
ABSOLUTE, ROOT, SQUARE, ARC = range(4)


class Space(NamedTuple):
    clients: Floats  # a row for each
    sites: Floats
    form: int
    scale: float  # of the distance
    integral: bool  # distances are rounded down


class PointLocation(NamedTuple):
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


@inlined
def _gain_over(data: PointLocation, best: Floats, element: int) -> float:
    total = 0.0
    for i in range(len(data.weights)):
        total += data.weights[i] * positive(-distance(data.space, i, element) - best[i])
    return total


@clear.register(PointLocation)
def _clear(data: PointLocation, stack: Floats) -> None:
    copy(data.floor, stack[0])


@push.register(PointLocation)
def _push(data: PointLocation, stack: Floats, depth: int, element: int) -> None:
    best = next_state(stack, depth)
    for i in range(len(data.weights)):
        best[i] = max(best[i], -distance(data.space, i, element))


@score.register(PointLocation)
def _score(data: PointLocation, stack: Floats, depth: int) -> float:
    return dot(data.weights, state(stack, depth))


@gain.register(PointLocation)
def _gain(data: PointLocation, stack: Floats, depth: int, element: int) -> float:
    return _gain_over(data, state(stack, depth), element)


@lagrangian.register(PointLocation)
def _lagrangian(
    data: PointLocation, best: Floats, method: LagrangianBound, candidates: Ints, coef: Floats
) -> float:
    multipliers = method.multipliers
    for i in range(len(multipliers)):
        multipliers[i] = max(multipliers[i], best[i])
    for element in candidates:
        coef[element] = _gain_over(data, multipliers, element)
    return dot(data.weights, multipliers)


@subgradient.register(PointLocation)
def _subgradient(
    data: PointLocation, best: Floats, method: LagrangianBound, candidates: Ints, fraction: Floats
) -> None:
    multipliers, out = method.multipliers, method.subgradient
    for i in range(len(multipliers)):
        out[i], method.metric[i] = 1.0, data.weights[i]
    for element in candidates:
        for i in range(len(multipliers) if fraction[element] > 0 else 0):
            out[i] -= fraction[element] * (-distance(data.space, i, element) > multipliers[i])
    for i in range(len(multipliers)):
        out[i] = 0.0 if (multipliers[i] <= best[i]) & (out[i] > 0) else out[i]
