"""Local search for any family: simulated annealing with heat-bath moves, which at temperature 0 is a swap descent.

A set fills *slots*. A *sweep* empties each slot in turn, and refills it with a feasible element, or with none, with a
probability proportional to exp(gain / temperature).

A family can only add elements, so the states that lack one slot are built by halving: the state of a block of slots
holds all members outside it. That takes k·log k pushes for a sweep. If f is submodular, a gain at a block's state
bounds the gains at its slots, so each block passes on only the candidates that might win one of them.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined, kernel, standalone
from asfm.kernels.family import Family, clear, copy, fill, push, score, set_gains
from asfm.kernels.random import new_random, uniform
from asfm.kernels.side_constraints import SideConstraints, fits, may_leave, may_swap, spend

SWEEP = np.dtype(
    [
        ("fixed", "i8"),  # the members in the first slots stay
        ("slots", "i8"),  # how many are in use
        ("slot", "i8"),  # the next to refill, counted from the first free one
        ("levels", "i8"),  # of halving
        ("temperature", "f8"),
        ("rate", "f8"),  # the temperature is steered so that this share of the moves are for the worse
        ("cooling", "f8"),  # the factor on the rate after each sweep
        ("steering", "f8"),  # by how much one such move lowers the logarithm of the temperature
        ("price", "f8"),  # of a unit of `costs`
        ("best", "f8"),  # the best score so far
        ("best_size", "i8"),
        ("push_work", "f8"),
        ("gain_work", "f8"),
        ("descents", "i8"),  # the sweeps left at temperature 0, since rounding could make them cycle
        ("in_place", "?"),
        ("submodular", "?"),
        ("changed", "?"),  # this sweep does not show that the set is a local optimum
        ("done", "?"),
    ],
    align=True,
)
LAST_RATE = 0.004  # below this, the temperature drops to 0
_REACH = 5.0  # a candidate that trails by this many times the temperature is not considered
_EMPTY_SLOTS = 2


class HeatBath(NamedTuple):
    sweep: Records
    stack: Floats  # a row for each level if the family works in place, and else for each member
    slots: Ints  # -1 if empty
    merits: Floats  # by slot: its member's gain less its price, when last seen
    inside: Bools
    used: Floats
    costs: Floats
    gains: Floats
    lists: Ints  # by level: the candidates for its block. Level 0 has the whole pool
    counts: Ints
    depths: Ints  # by level: the size of its state's set
    best: Ints
    random: Ints


def new_heat_bath(stack: Floats, limits: SideConstraints, costs: Floats) -> HeatBath:
    n, size = len(limits.allowed), int(limits.upper[0])
    levels = size.bit_length() + 2
    (slots, best), (counts, depths) = np.zeros((2, size), np.int64), np.zeros((2, levels), np.int64)
    return HeatBath(
        np.zeros(1, SWEEP),
        stack,
        slots,
        np.zeros(size),
        np.zeros(n, np.bool_),
        np.zeros(len(limits.upper)),
        costs,
        np.zeros(n),
        np.empty((levels, n + 1), np.int64),
        counts,
        depths,
        best,
        new_random(0),
    )


@standalone
def _begin_sweep(bath: HeatBath, limits: SideConstraints) -> None:
    """Close up the members, and leave a few empty slots after them if there is room."""
    sweep, count = bath.sweep[0], 0
    fill(bath.used, 0.0)
    for slot in range(sweep["slots"]):
        if bath.slots[slot] >= 0:
            bath.slots[count], bath.merits[count] = bath.slots[slot], bath.merits[slot]
            spend(limits, bath.used, bath.slots[count], 1.0)
            count += 1
    sweep["slots"], sweep["levels"], sweep["changed"] = min(count + _EMPTY_SLOTS, len(bath.slots)), 1, False
    for slot in range(count, sweep["slots"]):
        bath.slots[slot], bath.merits[slot] = -1, 0.0
    while sweep["fixed"] + (1 << sweep["levels"]) < sweep["slots"]:
        sweep["levels"] += 1


@inlined
def _block(bath: HeatBath, level: int, other_half: int) -> tuple[int, int]:
    """The first and last slot of the next slot's block at a level, or of the other half of its parent."""
    sweep = bath.sweep[0]
    shift = sweep["levels"] - level
    first = sweep["fixed"] + (((sweep["slot"] >> shift) ^ other_half) << shift)
    return min(first, sweep["slots"]), min(first + (1 << shift), sweep["slots"])


@helper
def _shortlist(bath: HeatBath, level: int) -> int:
    """List the candidates of the level above that might win a slot of its block, and return their number."""
    sweep, least, count = bath.sweep[0], np.inf, 0
    first, last = _block(bath, level, 0)
    for merit in bath.merits[first:last]:
        least = min(least, merit - _REACH * sweep["temperature"])
    for element in bath.lists[level, : bath.counts[level]]:
        bath.lists[level, count] = element
        count += bath.gains[element] - sweep["price"] * bath.costs[element] >= least
    return count


@helper
def _outsiders(bath: HeatBath, source: int, level: int) -> int:
    count = 0
    for element in bath.lists[source, : bath.counts[source]]:
        bath.lists[level, count] = element
        count += not bath.inside[element]
    return count


@inlined
def _noise(bath: HeatBath) -> float:
    """Gumbel noise: the largest of the merits plus such noise has the heat-bath distribution."""
    temperature = bath.sweep[0]["temperature"]
    return -temperature * math.log(-math.log(uniform(bath.random))) if temperature else 0.0


@inlined
def _merit(bath: HeatBath, element: int) -> float:
    return bath.gains[element] - bath.sweep[0]["price"] * bath.costs[element] if element >= 0 else 0.0


@inlined
def _may_take(limits: SideConstraints, used: Floats, member: int, element: int) -> bool:
    return may_swap(limits, used, member, element) if member >= 0 else fits(limits, used, element)


@helper
def _choose(bath: HeatBath, limits: SideConstraints, member: int, base: float) -> int:
    """The element for the slot that `member` has left, or -1. `base` is the score without it."""
    sweep, own, level = bath.sweep[0], _merit(bath, member), bath.sweep[0]["levels"]
    choice, best = member, own + _noise(bath) + 1e-11 * abs(base + own) + 1e-14 * abs(own)
    noise = _noise(bath)
    if member >= 0 and noise > best and may_leave(limits, bath.used, member):
        choice, best = -1, noise
    for element in bath.lists[level, : bath.counts[level]]:
        merit = _merit(bath, element)
        if merit + _REACH * sweep["temperature"] > best and _may_take(limits, bath.used, member, element):
            merit += _noise(bath)
            if merit > best:
                choice, best = element, merit
    return choice


@standalone
def _refill(bath: HeatBath, limits: SideConstraints, base: float) -> None:
    """Make the move at the next slot, record a best set, and steer the temperature."""
    sweep = bath.sweep[0]
    slot = sweep["fixed"] + sweep["slot"]
    member = bath.slots[slot]
    choice, own = _choose(bath, limits, member, base), _merit(bath, member)
    # The candidates were listed by the member's last merit. If it has fallen, some may be missing.
    sweep["changed"] |= choice != member or (
        sweep["submodular"] and own < bath.merits[slot] - 1e-11 * abs(own)
    )
    bath.slots[slot], bath.merits[slot] = choice, _merit(bath, choice)
    if choice != member:
        for element, sign in (member, -1.0), (choice, 1.0):
            if element >= 0:
                bath.inside[element] = sign > 0
                spend(limits, bath.used, element, sign)
    total = base + bath.gains[choice] if choice >= 0 else base
    if total > sweep["best"]:
        sweep["best"], sweep["best_size"] = total + 1e-13 * abs(total), sweep["slots"]
        copy(bath.slots[: sweep["slots"]], bath.best)
    is_worse = bath.merits[slot] < own - 1e-9 * abs(own)
    sweep["temperature"] *= 1.0 + sweep["steering"] * (sweep["rate"] - is_worse)
    sweep["slot"] = (sweep["slot"] + 1) % (sweep["slots"] - sweep["fixed"])
    if sweep["slot"] == 0:
        sweep["rate"] *= sweep["cooling"]
        if sweep["temperature"] == 0:
            sweep["descents"] -= 1
            sweep["done"] = not sweep["changed"] or sweep["descents"] <= 0
        elif sweep["rate"] < LAST_RATE:
            sweep["temperature"] = sweep["price"] = 0.0


@kernel
def refill_slots(data: Family, bath: HeatBath, limits: SideConstraints, work: float) -> float:
    """Refill slots until the set is a local optimum at temperature 0, or `work` is spent. Returns what is left."""
    sweep = bath.sweep[0]
    while work > 0 and not sweep["done"]:
        if sweep["slot"] == 0:
            _begin_sweep(bath, limits)
        # Build the state of each block that starts at this slot.
        for level in range(sweep["levels"] + 1):
            if sweep["slot"] & ((1 << (sweep["levels"] - level)) - 1):
                continue
            stack = bath.stack[level : level + 1] if sweep["in_place"] else bath.stack[:]
            depth, (first, last) = bath.depths[max(level - 1, 0)], _block(bath, level, 1)
            if level == 0:
                clear(data, stack)
                depth, first, last = 0, 0, sweep["fixed"]
            elif sweep["in_place"]:
                copy(bath.stack[level - 1], stack[0])
            for member in bath.slots[first:last]:
                if member >= 0:
                    push(data, stack, depth, member)
                    depth += 1
            bath.depths[level] = depth
            work -= (last - first) * sweep["push_work"] + 0.1 * stack.shape[1] + 50
            if level == sweep["levels"] or (level and sweep["submodular"]):
                count = bath.counts[level] = _outsiders(bath, (level - 1) * sweep["submodular"], level)
                member = bath.slots[sweep["fixed"] + sweep["slot"]]
                bath.lists[level, count] = member
                count += level == sweep["levels"] and member >= 0
                set_gains(data, stack, depth, bath.lists[level, :count], bath.gains)
                work -= count * (sweep["gain_work"] + 4)
                if level == sweep["levels"]:
                    _refill(bath, limits, score(data, stack, depth))
                else:
                    bath.counts[level] = _shortlist(bath, level)
    return work
