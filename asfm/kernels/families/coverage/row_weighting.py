"""A walk among sets that cover nearly every client, where single swaps soon stall.

Each step adds the best candidate for one client that is missed, and drops the members that do least for their cost
until the limits hold again, better or not. Every client that is still missed then weighs more in the next choices,
which drives the walk out of a local optimum.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined, kernel, signed
from asfm.kernels.families.coverage.solution import (
    Clients,
    Roster,
    Wanderer,
    draw,
    enrol,
    is_member,
    keep_best,
    new_roster,
)
from asfm.kernels.side_constraints import Limits

__all__ = ["Penalties", "Wanderer", "new_penalties", "wander"]

# Of a larger set, only so many members are looked at for each that leaves.
_SAMPLE = 150


class Penalties(NamedTuple):
    roster: Roster
    spare: Ints  # how many members cover each client beyond its need
    owners: Ints  # the sum of the members that cover it, which names the only one
    penalties: Floats  # each client's weight in the choices
    merits: Floats  # by those weights, the need that an element meets if it is a member, or else would meet
    moved: Ints  # the step at which each element last joined or left
    missed: Ints  # a list of the clients of some weight that do not count
    listed: Ints  # their places in it
    counts: Ints  # the length of that list, and the number of steps


def new_penalties(clients: Clients, limits: Limits, members: Ints, fixed: int) -> Penalties:
    m, n, wanting = len(clients.weights), len(limits.allowed), np.flatnonzero(clients.weights)
    owners, missed, listed = np.zeros((3, m), np.int64)
    missed[: len(wanting)], listed[wanting] = wanting, np.arange(len(wanting))
    roster, counts = new_roster(limits, members, fixed), np.array([len(wanting), 2])
    roster.tally["lost"] = clients.weights.sum()
    return Penalties(
        roster,
        -clients.times,
        owners,
        np.zeros(m),
        np.zeros(n),
        np.zeros(n, np.int64),
        missed,
        listed,
        counts,
    )


@inlined
def _list(clients: Clients, walk: Penalties, client: int, change: int) -> None:
    """A client begins to count, with a change of 1, or ceases to."""
    walk.roster.tally[0]["lost"] -= change * clients.weights[client]
    walk.counts[0] -= change
    if change > 0:
        last = walk.missed[walk.counts[0]]
        walk.missed[walk.listed[client]], walk.listed[last] = last, walk.listed[client]
    else:
        walk.missed[walk.counts[0] - 1], walk.listed[client] = client, walk.counts[0] - 1


@helper
def _move(clients: Clients, limits: Limits, walk: Penalties, element: int, change: int) -> None:
    """Let an element join, with a change of 1, or leave, with -1."""
    merits, roster, own, entries = walk.merits, walk.roster, walk.merits[element], 0
    for client in rows_of(clients.columns, element):
        without, penalty = walk.spare[client] - (change < 0), change * walk.penalties[client]
        if -1 <= without <= 0 and penalty != 0:
            rivals = rows_of(clients.rows, client)
            if without < 0:
                _list(clients, walk, client, change)
            if clients.times[client] > 1:
                for other in rivals:
                    merits[other] -= penalty * (is_member(roster, other) == (without == 0))
                entries += 2 * len(rivals)
            elif without == 0:
                merits[walk.owners[client] - element * (change < 0)] -= penalty
            else:
                for other in rivals:
                    merits[other] -= penalty
                entries += len(rivals) + 15
        walk.spare[client] += change
        walk.owners[client] += change * element
    merits[element], walk.moved[element] = own, walk.counts[1]
    enrol(roster, limits, element, change)
    roster.tally[0]["work"] += 20 + 3 * len(rows_of(clients.columns, element)) + 0.6 * entries


@helper
def _penalise(clients: Clients, walk: Penalties) -> None:
    tally, lost = walk.roster.tally[0], 0.0
    for client in walk.missed[: walk.counts[0]]:
        weight = clients.weights[client]
        lost += weight
        walk.penalties[client] += weight
        for other in rows_of(clients.rows, client):
            walk.merits[other] += weight
        tally["work"] += 8 + 0.6 * len(rows_of(clients.rows, client))
    tally["lost"] = lost


@inlined
def _joining(clients: Clients, limits: Limits, walk: Penalties, client: int) -> int:
    """The best candidate for a client, the longest out among equals, or -1. What has just left comes last."""
    choice, most, roster = -1, -np.inf, walk.roster
    for other in rows_of(clients.rows, client):
        merit = walk.merits[other] * roster.appeal[other]
        if merit >= most and limits.allowed[other] and not is_member(roster, other):
            merit = merit if walk.moved[other] < walk.counts[1] - 1 else -1.0
            if merit > most or (merit == most and walk.moved[other] < walk.moved[choice]):
                choice, most = signed(other), merit
    roster.tally[0]["work"] += 30 + 1.5 * len(rows_of(clients.rows, client))
    return choice


@inlined
def _broken_rule(limits: Limits, used: Floats, joined: int) -> int:
    """The last rule that is over its limit, or -1. Only the first two can be, and those that `joined` uses."""
    broken = -1
    for rule in range(min(2, len(used))):
        broken = rule if used[rule] > limits.upper[rule] else broken
    for own in rows_of(limits.usage, max(joined, 0)):
        broken = signed(own) if used[own] > limits.upper[own] else broken
    return broken


@inlined
def _relieves(limits: Limits, used: Floats, element: int, rule: int) -> bool:
    """Whether a member uses a rule, and can leave without breaking a lower limit."""
    rules, amounts, uses = rows_of(limits.usage, element), values_of(limits.usage, element), False
    for at in range(len(rules)):
        if 0 < limits.lower[rules[at]] > used[rules[at]] - amounts[at]:
            return False
        uses |= rules[at] == rule
    return uses


@helper
def _shed(clients: Clients, limits: Limits, walk: Penalties, joined: int) -> bool:
    """Drop members other than `joined` until the upper limits hold. Returns whether they do."""
    roster, tally = walk.roster, walk.roster.tally[0]
    while True:
        rule, free = _broken_rule(limits, roster.used, joined), tally["size"] - tally["fixed"]
        if rule < 0:
            return True
        choice, least, at = -1, np.inf, draw(roster, free) if free > _SAMPLE else 0
        for seen in range(free):
            if seen >= _SAMPLE and choice >= 0:
                break
            member = roster.order[tally["fixed"] + at]
            at = at + 1 if at + 1 < free else 0
            merit = walk.merits[member] * roster.appeal[member]
            better = merit < least or (merit == least and walk.moved[member] < walk.moved[choice])
            if better and member != joined and _relieves(limits, roster.used, member, rule):
                choice, least = member, merit
        tally["work"] += 20 + 3 * min(free, _SAMPLE)
        if choice < 0:
            return False
        _move(clients, limits, walk, choice, -1)


@inlined
def _step(clients: Clients, limits: Limits, walk: Penalties) -> None:
    roster, size = walk.roster, walk.roster.tally[0]["size"]
    walk.counts[1] += 1
    joining = _joining(clients, limits, walk, walk.missed[draw(roster, walk.counts[0])])
    if joining >= 0:
        _move(clients, limits, walk, joining, 1)
        if not _shed(clients, limits, walk, joining):
            while roster.tally[0]["size"] <= size:
                _move(clients, limits, walk, roster.order[roster.tally[0]["size"]], 1)
            _move(clients, limits, walk, joining, -1)
    if roster.tally[0]["size"] <= size:  # while the set grows, it is on its way
        _penalise(clients, walk)


@kernel
def wander(clients: Clients, limits: Limits, walk: Penalties, work: float, saving: float) -> None:
    """Walk until the tally shows `work`, or nothing is missed.

    With a `saving`, only full covers are kept, and each lowers the limit of rule 1 to its cost less that.
    """
    roster, tally = walk.roster, walk.roster.tally[0]
    if tally["given"] >= 0:
        if walk.counts[1] == 2:
            _penalise(clients, walk)
            walk.counts[1] += 1
        while tally["size"]:
            _move(clients, limits, walk, roster.order[tally["size"] - 1], -1)
        for element in roster.best[: tally["given"]]:
            _move(clients, limits, walk, element, 1)
        tally["given"], tally["work"] = -1, 0.0
    while tally["work"] < work:
        if not _shed(clients, limits, walk, -1) and walk.counts[0] == 0:
            return
        if walk.counts[0] == 0:
            keep_best(roster)
            if not saving:
                return
            limits.upper[1] = roster.used[1] - saving
        else:
            if not saving and tally["lost"] < tally["most_lost"]:
                keep_best(roster)
                tally["most_lost"] = tally["lost"] * (1 - 1e-12)
            _step(clients, limits, walk)
