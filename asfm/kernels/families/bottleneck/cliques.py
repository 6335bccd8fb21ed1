"""The clique relaxation of the independent set problem: max Σ xᵥ with x ≥ 0, and x(C) ≤ 1 for each clique C.

For rows A x ≤ b and any multipliers u ≥ 0, let pᵥ = (uᵀA)ᵥ be a vertex's price. The prices of a feasible set add up to
at most uᵀb. So no set of q vertices exists if the q lowest prices exceed uᵀb, however u was found. Here u comes from
coordinate steps on the augmented Lagrangian, whose x shows which cliques to add and where to branch.

A graph has a row of bits for each vertex: its neighbours, and itself.
"""

from typing import NamedTuple

from asfm.kernels.columns import Columns, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined, kernel
from asfm.kernels.families.bottleneck.bitsets import ZERO, Words, flip, has, intersect, list_common
from asfm.kernels.family import copy, fill, positive
from asfm.kernels.order import sort_by

# A new clique must be violated by this much.
_VIOLATION = 0.03
_DAMPING = 0.35  # of the moves of x, which oscillates without


class Scratch(NamedTuple):
    common: Words
    listed: Ints
    keys: Floats


@inlined
def _grow(graph: Words, clique: Words, common: Words, vertices: Ints) -> None:
    """Add each of the vertices, in order, that is still in `common`, the neighbours of the whole clique."""
    for vertex in vertices:
        if has(common, vertex) and not has(clique, vertex):
            flip(clique, vertex)
            intersect(common, graph[vertex])


@helper
def _by_overlap(graph: Words, vertex: int, support: Words, x: Floats, scratch: Scratch) -> int:
    """List a vertex's neighbours in the support, first those that are adjacent to most of the others' x."""
    near = scratch.listed[: list_common(graph[vertex], support, scratch.listed)]
    for one in near:
        total, row = 0.0, graph[one]
        for other in near:
            total += x[other] * has(row, other)
        scratch.keys[one] = total
    sort_by(scratch.keys, near)
    return len(near)


@kernel
def separate(graph: Words, support: Words, seeds: Ints, x: Floats, cliques: Words, scratch: Scratch) -> int:
    """Grow a clique in the support from each seed, and keep those that x violates. Returns their number."""
    count = 0
    for seed in seeds:
        near, total = scratch.listed[: _by_overlap(graph, seed, support, x, scratch)], 0.0
        copy(support, scratch.common)
        fill(cliques[count], ZERO)
        _grow(graph, cliques[count], scratch.common, near)
        for vertex in near:
            total += x[vertex] * has(cliques[count], vertex)
        count += total > 1 + _VIOLATION
    return count


@kernel
def complete(
    graph: Words, alive: Words, bare: Words, appeal: Floats, cliques: Words, count: int, scratch: Scratch
) -> int:
    """Make the first `count` cliques maximal among the living, and add more until each vertex is in one.

    Vertices with more `appeal` go first. `bare` starts as a copy of `alive`. Returns the new count.
    """
    common, listed, at = scratch.common, scratch.listed, 0
    while at < count or list_common(bare, bare, listed):
        clique = cliques[at]
        if at >= count:
            fill(clique, ZERO)
            flip(clique, listed[0])
        intersect(clique, alive)
        copy(alive, common)
        for vertex in listed[: list_common(clique, clique, listed)]:
            intersect(common, graph[vertex])
        for word in range(len(common)):
            common[word] &= ~clique[word]
        others = listed[: list_common(common, common, listed)]
        sort_by(appeal, others)
        _grow(graph, clique, common, others)
        for word in range(len(common)):
            bare[word] &= ~clique[word]
        at += 1
    return at


@kernel
def multiplier_steps(
    cliques: Columns,
    sides: Columns,
    spare: Floats,
    u: Floats,
    x: Floats,
    trial: Floats,
    prices: Floats,
    step: float,
    sweeps: int,
) -> None:
    """Improve the multipliers, those of the side rows first, and x. Leaves `prices` those of the multipliers.

    The side rows are `sides @ x <= spare`, with coefficients of at most 1 in size. A negative `step` turns the
    problem into the relaxation of a set cover: min Σ xᵥ with x(C) ≥ 1.
    """
    for sweep in range(sweeps + 1):
        if sweep == 0 or sweep == sweeps:
            _set_prices(cliques, sides, u, prices)
            for vertex in range(len(x)):  # x moves toward the positive part of this
                trial[vertex] = x[vertex] + step * (1 - prices[vertex]) if prices[vertex] < 1e300 else -1e100
        for row in range(len(spare) if sweep < sweeps else 0):
            vertices, amounts, total, curvature = rows_of(sides, row), values_of(sides, row), 0.0, 2.0
            for at in range(len(vertices)):
                total += amounts[at] * positive(trial[vertices[at]])
                curvature += amounts[at] ** 2 * (trial[vertices[at]] > 0)
            change = max((total - spare[row]) / (step * curvature), -u[row])
            u[row] += change
            for at in range(len(vertices)):
                trial[vertices[at]] -= step * change * amounts[at]
        for row in range(len(spare), len(u) if sweep < sweeps else 0):
            vertices, total, curvature = rows_of(cliques, row - len(spare)), 0.0, 2.0
            for member in vertices:
                total += positive(trial[member])
                curvature += trial[member] > 0
            change = max((total - 1) / (step * curvature), -u[row])
            if change != 0:
                u[row] += change
                for member in vertices:
                    trial[member] -= step * change
        for vertex in range(len(x) if sweep < sweeps else 0):
            move = _DAMPING * (positive(trial[vertex]) - x[vertex])
            trial[vertex] += move
            x[vertex] += move
    for vertex in range(len(x)):
        x[vertex] *= x[vertex] > 1e-4


@helper
def _set_prices(cliques: Columns, sides: Columns, u: Floats, prices: Floats) -> None:
    """A vertex that is not alive has an infinite price, and keeps it."""
    count = len(sides.start) - 1
    for vertex in range(len(prices)):
        prices[vertex] = 0.0 if prices[vertex] < 1e300 else prices[vertex]
    for row in range(count):
        vertices, amounts = rows_of(sides, row), values_of(sides, row)
        for at in range(len(vertices)):
            prices[vertices[at]] += u[row] * amounts[at]
    for row in range(count, len(u)):
        for member in rows_of(cliques, row - count):
            prices[member] += u[row]


@kernel
def split(
    graph: Words, alive: Words, vertex: int, weights: Floats, group: Words, rivals: Words, scratch: Scratch
) -> None:
    """Two sets that are adjacent throughout, so that an independent set avoids one. Their weights have a large product.

    `group` holds the vertex and its likes, and `rivals` their other common neighbours. It is empty if there are none.
    """
    common, near = scratch.common, scratch.listed[: _by_overlap(graph, vertex, alive, weights, scratch)]
    scratch.keys[vertex] = 1e300
    sort_by(scratch.keys, near)
    copy(alive, common)
    best, weight, size = 0.0, 0.0, 1
    for at in range(len(near)):
        intersect(common, graph[near[at]])
        weight, rest = weight + weights[near[at]], 0.0
        for other in near[at + 1 :]:
            rest += weights[other] * has(common, other)
        if weight * rest > best:
            best, size = weight * rest, at + 1
    copy(alive, rivals)
    fill(group, ZERO)
    for member in near[:size]:
        flip(group, member)
        intersect(rivals, graph[member])
    for word in range(len(rivals)):
        rivals[word] &= ~group[word]


@kernel
def pick_greedily(graph: Words, order: Ints, taken: Words, free: Words) -> None:
    """Add to `taken` each vertex, in order, that is still `free`."""
    for vertex in order:
        if has(free, vertex):
            flip(taken, vertex)
            for word in range(len(free)):
                free[word] &= ~graph[vertex, word]
