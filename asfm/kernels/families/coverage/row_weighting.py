"""Row-weighting local search, for sets that cover nearly every client, where plain swaps stall.

Each step adds the best candidate for a random uncovered client, and removes the members with the least loss per cost
until the constraints hold again, even if the result is worse. The weight of every client that is still uncovered then
rises, which drives the search out of a local optimum.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import rows_of
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined, kernel, signed
from asfm.kernels.families.coverage.solution import (
    Clients,
    CurrentSolution,
    is_member,
    keep_best,
    new_current_solution,
    toggle,
)
from asfm.kernels.random import draw
from asfm.kernels.side_constraints import SideConstraints, may_leave, usage_of

# At most this many members are sampled to choose one to remove. A sample misses the best moves, so it is large.
_SAMPLE = 2000


class RowWeighting(NamedTuple):
    current: CurrentSolution
    spare: Ints  # how many members cover each client beyond its need
    owners: Ints  # the sum of the members that cover it, which identifies a single one
    row_weights: Floats  # each client's dynamic weight
    merits: Floats  # by those weights: a member's loss if removed, or another element's gain
    moved: Ints  # the step at which each element last joined or left
    missed: Ints  # the uncovered clients of positive weight
    listed: Ints  # their positions in that list
    counts: Ints  # the length of that list, and the number of steps


def new_row_weighting(clients: Clients, limits: SideConstraints, members: Ints, fixed: int) -> RowWeighting:
    m, n, wanting = len(clients.weights), len(limits.allowed), np.flatnonzero(clients.weights)
    owners, missed, listed = np.zeros((3, m), np.int64)
    missed[: len(wanting)], listed[wanting] = wanting, np.arange(len(wanting))
    current, counts = new_current_solution(limits, members, fixed), np.array([len(wanting), 2])
    current.tally["lost"] = clients.weights.sum()
    row_weights, merits, moved = np.zeros(m), np.zeros(n), np.zeros(n, np.int64)
    return RowWeighting(current, -clients.times, owners, row_weights, merits, moved, missed, listed, counts)


@inlined
def _list(clients: Clients, search: RowWeighting, client: int, change: int) -> None:
    """Record that a client has become covered, with a change of 1, or uncovered, with -1."""
    search.current.tally[0]["lost"] -= change * clients.weights[client]
    search.counts[0] -= change
    if change > 0:
        last = search.missed[search.counts[0]]
        search.missed[search.listed[client]], search.listed[last] = last, search.listed[client]
    else:
        search.missed[search.counts[0] - 1], search.listed[client] = client, search.counts[0] - 1


@helper
def _move(clients: Clients, limits: SideConstraints, search: RowWeighting, element: int, change: int) -> None:
    """Let an element join, with a change of 1, or leave, with -1."""
    merits, current, own, entries = search.merits, search.current, search.merits[element], 0
    for client in rows_of(clients.columns, element):
        without, penalty = search.spare[client] - (change < 0), change * search.row_weights[client]
        if -1 <= without <= 0 and penalty != 0:
            rivals = rows_of(clients.rows, client)
            if without < 0:
                _list(clients, search, client, change)
            if clients.times[client] > 1:
                for other in rivals:
                    merits[other] -= penalty * (is_member(current, other) == (without == 0))
                entries += 2 * len(rivals)
            elif without == 0:
                merits[search.owners[client] - element * (change < 0)] -= penalty
            else:
                for other in rivals:
                    merits[other] -= penalty
                entries += len(rivals) + 15
        search.spare[client] += change
        search.owners[client] += change * element
    merits[element], search.moved[element] = own, search.counts[1]
    toggle(current, limits, element, change)
    current.tally[0]["work"] += 20 + 3 * len(rows_of(clients.columns, element)) + 0.6 * entries


@helper
def _raise_weights(clients: Clients, search: RowWeighting) -> None:
    tally, lost = search.current.tally[0], 0.0
    for client in search.missed[: search.counts[0]]:
        weight = clients.weights[client]
        lost += weight
        search.row_weights[client] += weight
        for other in rows_of(clients.rows, client):
            search.merits[other] += weight
        tally["work"] += 8 + 0.6 * len(rows_of(clients.rows, client))
    tally["lost"] = lost


@inlined
def _joining(clients: Clients, limits: SideConstraints, search: RowWeighting, client: int) -> int:
    """The best candidate for a client, or -1. Ties go to the one longest out, and one just removed comes last."""
    choice, most, current = -1, -np.inf, search.current
    for other in rows_of(clients.rows, client):
        merit = search.merits[other] * current.priority[other]
        if merit >= most and limits.allowed[other] and not is_member(current, other):
            merit = merit if search.moved[other] < search.counts[1] - 1 else -1.0
            if merit > most or (merit == most and search.moved[other] < search.moved[choice]):
                choice, most = signed(other), merit
    current.tally[0]["work"] += 30 + 1.5 * len(rows_of(clients.rows, client))
    return choice


@inlined
def _violated_row(limits: SideConstraints, used: Floats, joined: int) -> int:
    """The last row over its upper limit, or -1. Only the first two rows and those of `joined` can be."""
    broken = -1
    for row in range(min(2, len(used))):
        broken = row if used[row] > limits.upper[row] else broken
    for own in rows_of(limits.usage, max(joined, 0)):
        broken = signed(own) if used[own] > limits.upper[own] else broken
    return broken


@helper
def _shed(clients: Clients, limits: SideConstraints, search: RowWeighting, joined: int) -> bool:
    """Drop members other than `joined` until the upper limits hold. Returns whether they do."""
    current, tally = search.current, search.current.tally[0]
    while True:
        row, free = _violated_row(limits, current.used, joined), tally["size"] - tally["fixed"]
        if row < 0:
            return True
        choice, least, at = -1, np.inf, draw(current.random, free) if free > _SAMPLE else 0
        for seen in range(free):
            if seen >= _SAMPLE and choice >= 0:
                break
            member = current.order[tally["fixed"] + at]
            at = at + 1 if at + 1 < free else 0
            merit = search.merits[member] * current.priority[member]
            better = merit < least or (merit == least and search.moved[member] < search.moved[choice])
            if (
                better
                and member != joined
                and usage_of(limits, member, row) > 0
                and may_leave(limits, current.used, member)
            ):
                choice, least = member, merit
        tally["work"] += 20 + 2 * min(free, _SAMPLE) + min(free, 150)
        if choice < 0:
            return False
        _move(clients, limits, search, choice, -1)


@inlined
def _step(clients: Clients, limits: SideConstraints, search: RowWeighting) -> None:
    current, size = search.current, search.current.tally[0]["size"]
    search.counts[1] += 1
    joining = _joining(clients, limits, search, search.missed[draw(current.random, search.counts[0])])
    if joining >= 0:
        _move(clients, limits, search, joining, 1)
        if not _shed(clients, limits, search, joining):
            while current.tally[0]["size"] <= size:
                _move(clients, limits, search, current.order[current.tally[0]["size"]], 1)
            _move(clients, limits, search, joining, -1)
    if current.tally[0]["size"] <= size:  # weights stay as they are while the set grows
        _raise_weights(clients, search)


@kernel
def row_weighting_search(
    clients: Clients, limits: SideConstraints, search: RowWeighting, work: float, saving: float, cost_row: int
) -> None:
    """Search until the work counter reaches `work`, or everything is covered.

    With a `saving`, only full covers are kept, and each lowers the limit of `cost_row` to its cost less the saving.
    """
    current, tally = search.current, search.current.tally[0]
    if tally["given"] >= 0:
        if search.counts[1] == 2:
            _raise_weights(clients, search)
            search.counts[1] += 1
        while tally["size"]:
            _move(clients, limits, search, current.order[tally["size"] - 1], -1)
        for element in current.best[: tally["given"]]:
            _move(clients, limits, search, element, 1)
        tally["given"], tally["work"] = -1, 0.0
    while tally["work"] < work:
        if not _shed(clients, limits, search, -1) and search.counts[0] == 0:
            return
        if search.counts[0] == 0:
            keep_best(current)
            if not saving:
                return
            limits.upper[cost_row] = current.used[cost_row] - saving
        else:
            if not saving and tally["lost"] < tally["most_lost"]:
                keep_best(current)
                tally["most_lost"] = tally["lost"] * (1 - 1e-12)
            _step(clients, limits, search)
