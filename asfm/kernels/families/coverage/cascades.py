"""Reverse-reachable sets: the nodes from which a random cascade would reach a given root.

A cascade makes each arc live or not, and reaches whatever a path of live arcs leads to. So a search backward from the
root, along live arcs, finds every node that would activate it. Arcs are decided only when the search meets them, and
one random number skips straight to the next live one.
"""

from typing import NamedTuple

from asfm.kernels.columns import Rows
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined, kernel


class InArcs(NamedTuple):
    """The arcs into node v are those from `start[v]` up to `start[v + 1]`. Each takes up a length of a line.

    A random distance from the start of an arc ends in the next live arc. For independent cascades the lengths are
    −log(1 − p) and the distances exponential. For the threshold model they are p and uniform, with one try per node.
    """

    start: Ints
    sources: Rows
    positions: Floats  # where each arc begins on the line, and where the last one ends
    one_try: bool


@inlined
def _arc_at(positions: Floats, position: float, first: int, end: int) -> int:
    """The arc that holds a position, by bisection."""
    while end - first > 1:
        middle = (first + end) >> 1
        first, end = (middle, end) if positions[middle] <= position else (first, middle)
    return first


@kernel
def reverse_reachable(
    arcs: InArcs, roots: Ints, distances: Floats, seen: Bools, members: Rows, sizes: Ints
) -> tuple[int, int]:
    """Write each root's set to `members`, end to end, until the random `distances` run out.

    Returns how many sets are complete, and how many distances those used. `members` needs a place for each root and
    each distance. `seen` is all False before and after.
    """
    count = used = 0
    for done in range(len(roots)):
        first, before, head = count, used, count
        members[count], seen[roots[done]] = roots[done], True
        count += 1
        while head < count and used <= len(distances):
            arc, end = arcs.start[members[head]], arcs.start[members[head] + 1]
            head += 1
            while arc < end:
                used += 1
                if used > len(distances):
                    break
                position = arcs.positions[arc] + distances[used - 1]
                if position >= arcs.positions[end]:
                    break
                arc = _arc_at(arcs.positions, position, arc, end)
                source = arcs.sources[arc]
                if not seen[source]:
                    members[count], seen[source] = source, True
                    count += 1
                arc = end if arcs.one_try else arc + 1
        for node in members[first:count]:
            seen[node] = False
        if used > len(distances):
            return done, before
        sizes[done] = count - first
    return len(roots), used
