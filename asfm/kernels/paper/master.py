"""An exact solver of the cut-pool BIP: the set whose least cut is greatest.

It searches depth first through the free elements in a fixed order. A cut bounds a node by its value so far plus its
largest coefficients among the later elements, which a table holds. Only a small *working set* of cuts takes part in
that. A set that passes them all is checked against the whole pool, and a cut that it fails there joins them.

Coefficients are at least 0, and may be infinite. Arrays have a column for each cut, so that the loops vectorise.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined, kernel
from asfm.kernels.family import add_multiple, copy
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints, fits, spend

_BLOCK, _POOL_BLOCK = 32, 512

CURSOR = record(
    depth="i8",  # how many free elements are chosen; -1 when the search is over
    entered="i8",  # whether the set at that depth has been tried as a solution
    working="i8",  # how many slots hold a cut
    hand="i8",  # where the search for a slot to reuse goes on
    best="f8",  # only sets whose least cut is above this are wanted
    best_size="i8",  # -1 until there is one
    work="f8",
)


class Cuts(NamedTuple):
    """z <= constants[c] + Σ coefficients[element, c] · y[element], for c < size."""

    constants: Floats
    coefficients: Floats
    size: int


class MasterSearch(NamedTuple):
    """One BIP's search. A *place* is an index into `order`, and a *slot* a column of the working set."""

    cursor: Records
    fixed: Ints  # the elements that are fixed at 1
    order: Ints  # the free ones
    path: Ints  # the places chosen, and at `depth` the next one to try
    best: Ints  # the places of the best set
    used: Floats  # by depth and constraint row
    cheapest: Floats  # by place and constraint row: the least usage from there on
    largest: Floats  # the greatest
    supply: Floats  # and the total
    cuts: Ints  # the pool's column in each slot
    hits: Floats  # how often each slot has closed a node
    sums: Floats  # by depth and slot: the cut's value at the chosen set
    weights: Floats  # by place and slot: the coefficient
    tails: Floats  # by r, place and slot: the sum of the r largest coefficients from that place on
    killers: Ints  # by depth and place: the slot that last closed that child
    block: Floats


def new_block() -> Floats:
    return np.empty(_POOL_BLOCK)


@inlined
def _failing(first: Floats, second: Floats, third: Floats, count: int, floor: float) -> int:
    """A slot in which the three add up to no more than `floor`, or -1. The arrays hold whole blocks."""
    for start in range(0, count, _BLOCK):
        fails = False
        for offset in range(_BLOCK):
            slot = np.uint64(start + offset)
            fails |= first[slot] + second[slot] + third[slot] <= floor
        if fails:
            for at in range(start, min(start + _BLOCK, count)):
                if first[at] + second[at] + third[at] <= floor:
                    return at
    return -1


@helper
def _load(pool: Cuts, descent: MasterSearch, low: int, high: int) -> None:
    """Fill the tables for the cuts in the slots from `low` to `high`."""
    order, cuts, places = descent.order, descent.cuts[low:high], len(descent.order)
    sums = descent.sums[0, low:high]
    for at in range(len(cuts)):
        sums[at] = pool.constants[cuts[at]]
        for element in descent.fixed:
            sums[at] += pool.coefficients[element, cuts[at]]
    for remaining in range(len(descent.tails)):
        for at in range(low, high):
            descent.tails[remaining, places, at] = 0.0
    for place in range(places - 1, -1, -1):
        weights = descent.weights[place, low:high]
        for at in range(len(cuts)):
            weights[at], descent.tails[0, place, low + at] = pool.coefficients[order[place], cuts[at]], 0.0
        for remaining in range(1, len(descent.tails)):
            tail = descent.tails[remaining, place, low:high]
            without = descent.tails[remaining, place + 1, low:high]
            rest = descent.tails[remaining - 1, place + 1, low:high]
            for at in range(len(cuts)):
                taken = weights[at] + rest[at]
                tail[at] = taken if taken > without[at] else without[at]
    for depth in range(descent.cursor[0]["depth"]):
        for at in range(low, high):
            descent.sums[depth + 1, at] = descent.sums[depth, at] + descent.weights[descent.path[depth], at]
    descent.cursor[0]["work"] += (len(cuts) + 10) * places * len(descent.tails)


@helper
def _free_slot(descent: MasterSearch) -> int:
    """An empty slot, or else one whose cut has lately been of little use."""
    cursor = descent.cursor[0]
    if cursor["working"] < len(descent.cuts):
        cursor["working"] += 1
        return cursor["working"] - 1
    while True:
        slot = cursor["hand"] = (cursor["hand"] - 1) % len(descent.cuts)
        if descent.hits[slot] < 1:
            return slot
        descent.hits[slot] *= 0.25


@helper
def _try_set(pool: Cuts, descent: MasterSearch) -> None:
    """Check the chosen set against the whole pool, newest cuts first. Its least cut joins the working set."""
    cursor = descent.cursor[0]
    depth, least, column = cursor["depth"], np.inf, 0
    for end in range(pool.size, 0, -_POOL_BLOCK):
        start = max(0, end - _POOL_BLOCK)
        values = descent.block[: end - start]
        copy(pool.constants[start:end], values)
        for at in range(len(descent.fixed) + depth):
            element = descent.order[descent.path[at]] if at < depth else descent.fixed[at - depth]
            add_multiple(values, 1.0, pool.coefficients[element, start:end])
        lower = False
        for cut in range(len(values)):
            lower |= values[cut] < least
        for cut in range(len(values) if lower else 0):
            if values[cut] < least:
                least, column = values[cut], start + cut
        cursor["work"] += len(values) * (len(descent.fixed) + depth + 2) // 4
    if least > cursor["best"]:
        cursor["best"], cursor["best_size"] = least, depth
        copy(descent.path[:depth], descent.best)
    for slot in range(cursor["working"]):
        if descent.cuts[slot] == column:
            return
    slot = _free_slot(descent)
    descent.cuts[slot], descent.hits[slot] = column, 1.0
    _load(pool, descent, slot, slot + 1)


@inlined
def _remaining(descent: MasterSearch, limits: SideConstraints, depth: int, place: int) -> int:
    """How many elements from `place` on can join, at most; 0 if they cannot meet the lower limits."""
    remaining = float(min(len(descent.tails) - 1 - depth, len(descent.order) - place))
    for row in range(1, len(limits.upper)):
        if descent.cheapest[place, row] > 0:
            spare = limits.upper[row] - descent.used[depth, row]
            remaining = min(remaining, np.floor(spare / descent.cheapest[place, row] + 1e-6))
    for row in range(len(limits.upper)):
        within_reach = min(remaining * descent.largest[place, row], descent.supply[place, row])
        if descent.used[depth, row] + within_reach < limits.lower[row]:
            return 0
    return int(remaining)


@inlined
def _next_child(descent: MasterSearch, limits: SideConstraints, depth: int) -> int:
    """The first place from `path[depth]` on whose child no working cut closes, or -1."""
    cursor, sums, tails = descent.cursor[0], descent.sums[depth], descent.tails
    floor, working = cursor["best"], cursor["working"]
    slot = descent.killers[depth, len(descent.order)]
    for place in range(descent.path[depth], len(descent.order)):
        remaining = _remaining(descent, limits, depth, place)
        if remaining <= 0:
            return -1
        if sums[slot] + tails[remaining, place, slot] <= floor:  # that closes all later children too
            descent.hits[slot] += 1
            descent.killers[depth, len(descent.order)] = slot
            return -1
        if len(limits.upper) > 1 and not fits(limits, descent.used[depth], descent.order[place]):
            continue
        cursor["work"] += 10
        weights, rest = descent.weights[place], tails[remaining - 1, place + 1]
        if sums[slot] + weights[slot] + rest[slot] > floor:
            slot = descent.killers[depth, place]
            if sums[slot] + weights[slot] + rest[slot] > floor:
                slot = _failing(sums, weights, rest, working, floor)
                cursor["work"] += (working if slot < 0 else slot) // 2
                if slot < 0:
                    return place
                descent.killers[depth, place] = slot
        descent.hits[slot] += 1
    return -1


@kernel
def descend(pool: Cuts, descent: MasterSearch, limits: SideConstraints, work: float) -> None:
    """Search for about `work` nanoseconds more. The working set must start with at least one cut."""
    cursor = descent.cursor[0]
    if cursor["work"] == 0:
        _load(pool, descent, cursor["depth"], cursor["working"])  # from 0; a literal would compile it twice
    work += cursor["work"]
    while cursor["depth"] >= 0 and cursor["work"] < work:
        depth = cursor["depth"]
        if not cursor["entered"]:
            cursor["entered"], zeros = 1, descent.tails[0, 0]
            wanted = _failing(descent.sums[depth], zeros, zeros, cursor["working"], cursor["best"]) < 0
            for row in range(len(limits.lower)):
                wanted &= descent.used[depth, row] >= limits.lower[row]
            if wanted:
                _try_set(pool, descent)
        place = _next_child(descent, limits, depth)
        cursor["work"] += 20
        if place < 0:
            cursor["depth"] -= 1
            if depth:
                descent.path[depth - 1] += 1
            continue
        descent.path[depth], descent.path[depth + 1] = place, place + 1
        before, weights, after = descent.sums[depth], descent.weights[place], descent.sums[depth + 1]
        for slot in range(cursor["working"]):
            after[slot] = before[slot] + weights[slot]
        copy(descent.used[depth], descent.used[depth + 1])
        spend(limits, descent.used[depth + 1], descent.order[place], 1.0)
        cursor["depth"], cursor["entered"] = depth + 1, 0


def whole_blocks(slots: int) -> int:
    """The width of the tables for that many slots."""
    return -(-slots // _BLOCK) * _BLOCK
