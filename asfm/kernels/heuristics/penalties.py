"""A walk among sets that cover nearly every client, where single swaps soon stall.

Each step covers one uncovered client by the best swap, better or not. Every client that is left uncovered then
weighs more in the next choices, which drives the walk out of a local optimum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined, kernel
from asfm.kernels.families.coverage import Cover

# Walks on for some work, or to a set above a threshold. Returns that set or None, and the work spent.
Wanderer = Callable[["np.random.Generator", float, float], tuple[Ints | None, float]]
# With this share of the weight covered, penalties on the rest lead to better sets faster than random restarts do.
_NEARLY_ALL = 0.9


class Penalties(NamedTuple):
    members: Ints  # the required ones first
    allowed: Bools
    counts: Ints  # how many members cover each client
    owners: Ints  # the sum of those members, which names the only one
    penalties: Floats  # each client's weight in the choices
    merits: Floats  # by those weights, what a member alone covers, and what another element would add
    missed: Ints  # a list of the uncovered clients
    left: Ints  # the element that left last, which may not return at once; -1 before the first step


def new_penalties(data: Cover, members: Ints, allowed: Bools) -> Penalties:
    m = len(data.clients.start) - 1
    counts, owners, missed = np.zeros((3, m), np.int64)
    weights, gains = data.empty[:m].copy(), data.empty[m:-1].copy()
    return Penalties(members.copy(), allowed, counts, owners, weights, gains, missed, np.full(1, -1))


@inlined
def _count(data: Cover, walk: Penalties, element: int, change: int) -> None:
    """Let an element join, with a change of 1, or leave, with -1."""
    own = walk.merits[element]
    for client in rows_of(data.columns, element):
        others, penalty = walk.counts[client] - (change < 0), change * walk.penalties[client]
        if others == 0:
            for other in rows_of(data.clients, client):
                walk.merits[other] -= penalty
        elif others == 1:
            walk.merits[walk.owners[client] - element * (change < 0)] -= penalty
        walk.counts[client] += change
        walk.owners[client] += change * element
    walk.merits[element] = own


@inlined
def _swap(data: Cover, walk: Penalties, fixed: int, client: int) -> None:
    joining, place = -1, fixed
    for other in rows_of(data.clients, client):
        if walk.allowed[other] and other != walk.left[0]:
            joining = other if joining < 0 or walk.merits[other] > walk.merits[joining] else joining
    if joining >= 0:
        _count(data, walk, joining, 1)
        for at in range(fixed, len(walk.members)):
            place = at if walk.merits[walk.members[at]] < walk.merits[walk.members[place]] else place
        _count(data, walk, walk.members[place], -1)
        walk.left[0], walk.members[place] = walk.members[place], joining


@kernel
def wander(data: Cover, walk: Penalties, fixed: int, draws: Floats, most_lost: float) -> int:
    """Take a step for each draw in [0, 1), until the uncovered weight is under `most_lost`. Returns the steps taken."""
    if walk.left[0] < 0:
        for element in walk.members:
            _count(data, walk, element, 1)
        walk.left[0] = len(walk.merits)
    for step in range(len(draws)):
        count, lost = 0, 0.0
        for client in range(len(walk.counts)):
            walk.missed[count] = client
            count += (walk.counts[client] == 0) & (data.empty[client] > 0)
        for client in walk.missed[:count]:
            lost += data.empty[client]
        if lost < most_lost or count == 0:
            return step
        for client in walk.missed[:count]:
            walk.penalties[client] += data.empty[client]
            for other in rows_of(data.clients, client):
                walk.merits[other] += data.empty[client]
        _swap(data, walk, fixed, walk.missed[int(draws[step] * count)])
    return len(draws)


def wanderer(
    data: Cover, weights: Floats, allowed: Bools, members: Ints, fixed: int, score: float
) -> Wanderer | None:
    """The walk from a set with this score, if it suits. It keeps the first `fixed` members."""
    if score < _NEARLY_ALL * (total := float(weights.sum())):
        return None
    walk, m, entries = new_penalties(data, members, allowed), len(weights), len(data.columns.rows)
    step = 0.5 * m + 1.2 * (entries / len(allowed)) * (entries / m) + 400

    def walk_on(random: np.random.Generator, work: float, threshold: float) -> tuple[Ints | None, float]:
        draws = random.random(1 + int(work / step))
        steps = wander(data, walk, fixed, draws, total - threshold)
        return walk.members if steps < len(draws) else None, steps * step

    return walk_on
