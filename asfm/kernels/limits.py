"""Side constraints, and the largest sum of worths that they allow."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Bools, Floats, Ints, helper, inlined
from asfm.kernels.family import copy, fill, positive
from asfm.kernels.order import heapify, pop_largest, select


class Limits(NamedTuple):
    """A set of allowed elements is feasible if `lower <= usage[set].sum(0) <= upper`. Rule 0 counts elements."""

    usage: Floats
    lower: Floats
    upper: Floats
    apart: Bools  # rules that count the members of mutually disjoint groups
    allowed: Bools
    maximal: bool  # only sets to which nothing can be added are wanted


class Packing(NamedTuple):
    """The input and output of `pack`, by element, and its work space."""

    worth: Floats
    reduced: Floats
    share: Floats
    ratio: Floats
    heap: Ints
    prices: Floats
    load: Floats


def new_packing(limits: Limits) -> Packing:
    n, rules = limits.usage.shape
    worth, reduced, share, ratio = np.zeros((4, n))
    return Packing(worth, reduced, share, ratio, np.zeros(n, np.int64), np.zeros(rules), np.zeros(rules))


@inlined
def fits(limits: Limits, used: Floats, element: int) -> bool:
    """Whether `element` can join a set that uses `used` without passing an upper limit."""
    for rule in range(len(used)):  # noqa: SIM110 - Numba has no generator expressions
        if used[rule] + limits.usage[element, rule] > limits.upper[rule]:
            return False
    return True


@helper
def is_wanted(limits: Limits, used: Floats, members: Ints) -> bool:
    """Whether a set within the upper limits meets the lower ones, and is maximal if it has to be."""
    for rule in range(len(used)):
        if used[rule] < limits.lower[rule]:
            return False
    for element in range(len(limits.allowed) if limits.maximal else 0):
        if limits.allowed[element] and fits(limits, used, element):
            outside = True
            for member in members:
                outside &= member != element
            if outside:
                return False
    return True


@helper
def admit(limits: Limits, used: Floats, candidates: Ints) -> tuple[int, int]:
    """Keep, in order, the candidates that may still join. Returns their number, and how many can join at once.

    Both are 0 if no choice among them meets the lower limits.
    """
    room = limits.upper[0] - used[0]
    promised = 0.0
    for rule in range(len(used)):
        promised += limits.apart[rule] * positive(limits.lower[rule] - used[rule])
    count = 0
    for element in candidates:
        # Once every free place is promised to a group, only the members of those groups can take one.
        welcome = promised < room
        for rule in range(0 if welcome else len(used)):
            welcome |= (
                limits.apart[rule] and used[rule] < limits.lower[rule] and limits.usage[element, rule] > 0
            )
        if welcome and fits(limits, used, element):
            candidates[count] = element
            count += 1
    room = min(room, count)
    for rule in range(len(used)):
        least, total = np.inf, 0.0
        for element in candidates[:count]:
            least = min(least, limits.usage[element, rule])
            total += limits.usage[element, rule]
        if used[rule] + total < limits.lower[rule]:
            return 0, 0
        if count and least > 0:
            room = min(room, np.floor((limits.upper[rule] - used[rule]) / least + 1e-6))
    for rule in range(len(used)):
        if max(promised, limits.lower[rule] - used[rule]) > room:
            return 0, 0
    return count, int(room)


@helper
def pack_top(packing: Packing, candidates: Ints, room: int) -> float:
    """`pack` where the only limit is that at most `room` candidates join."""
    worth, heap = packing.worth, packing.heap[: len(candidates)]
    copy(candidates, heap)
    first = int(room < len(heap))
    select(worth, heap, room + first)
    runner_up = positive(worth[heap[0]]) if first else 0.0
    total, weakest = 0.0, np.inf
    for element in heap[first : first + room]:
        total += positive(worth[element])
        weakest = min(weakest, positive(worth[element]))
    for element in candidates:
        packing.reduced[element] = worth[element] - weakest
        packing.share[element] = 0.0
    for element in heap[first : first + room]:
        packing.reduced[element] = worth[element] - runner_up
        packing.share[element] = worth[element] > 0
    return total


@helper
def _reprice(limits: Limits, used: Floats, packing: Packing, candidates: Ints, rule: int) -> None:
    """Set one rule's price to the best for the others as they stand: the critical ratio of a knapsack."""
    reduced, ratio, old = packing.reduced, packing.ratio, packing.prices[rule]
    count, demand = 0, 0.0
    for element in candidates:
        usage = limits.usage[element, rule]
        if usage > 0:
            ratio[element] = reduced[element] / usage + old
            demand += usage * (ratio[element] > 0)
            packing.heap[count] = element
            count += 1
    price = 0.0
    target = min(max(demand, limits.lower[rule] - used[rule]), limits.upper[rule] - used[rule])
    if target != demand:
        heapify(ratio, packing.heap[:count], 1.0)
        while count:
            element = pop_largest(ratio, packing.heap[:count])
            count -= 1
            price = ratio[element]
            target -= limits.usage[element, rule]
            if target <= 0:
                break
        if target == 0 and count and (price > 0) == (ratio[packing.heap[0]] > 0):
            # Any price between the two ratios is as good now; the middle leaves the other rules room to move.
            price = 0.5 * (price + ratio[packing.heap[0]])
    packing.prices[rule] = price
    for element in candidates:
        reduced[element] -= (price - old) * limits.usage[element, rule]


@helper
def _descend(limits: Limits, used: Floats, packing: Packing, candidates: Ints, lead: int) -> float:
    """The Lagrangian bound after pricing each rule in turn, starting with rule `lead`."""
    rules = len(used)
    fill(packing.prices, 0.0)
    for element in candidates:
        packing.reduced[element] = packing.worth[element]
    for turn in range(2 * rules):
        _reprice(limits, used, packing, candidates, (lead + turn) % rules)
    total, magnitude = 0.0, 0.0
    for rule in range(rules):
        price = packing.prices[rule]
        term = price * ((limits.upper[rule] if price > 0 else limits.lower[rule]) - used[rule])
        total += term
        magnitude += abs(price) * limits.upper[rule]
    for element in candidates:
        # Computed afresh, so that the bound holds for the prices as they are, whatever rounding led to them.
        reduced = packing.worth[element]
        for rule in range(rules):
            reduced -= packing.prices[rule] * limits.usage[element, rule]
        packing.reduced[element] = reduced
        total += positive(reduced)
    return total + 1e-14 * magnitude


@helper
def pack(limits: Limits, used: Floats, packing: Packing, candidates: Ints, room: int) -> float:
    """An upper bound on the total worth of any candidates that can join a set that uses `used`.

    The bound falls by `reduced[j]`, if positive, for choices without j, and by `-reduced[j]`, if positive, for
    choices with j. `share` is a fractional choice that comes near the bound.
    """
    if len(used) == 1:
        return pack_top(packing, candidates, room)
    plain = pack_top(packing, candidates, room)
    total = _descend(limits, used, packing, candidates, 1)
    if total > plain:
        total = _descend(limits, used, packing, candidates, 0)
    copy(used, packing.load)
    for critical in range(2):
        for element in candidates:
            reduced, noise = packing.reduced[element], 1e-12 * abs(packing.worth[element])
            if critical == (abs(reduced) <= noise):
                share = 1.0 * (reduced > -noise)
                for rule in range(len(used) * critical):
                    if limits.usage[element, rule] > 0:
                        spare = positive(limits.upper[rule] - packing.load[rule])
                        share = min(share, spare / limits.usage[element, rule])
                packing.share[element] = share
                for rule in range(len(used) if share else 0):
                    packing.load[rule] += share * limits.usage[element, rule]
    return total
