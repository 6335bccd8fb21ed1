"""The lazy greedy algorithm, with an upper bound on the optimum from every prefix."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import GainBound, violates_assumptions
from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined, kernel
from asfm.kernels.family import Family, clear, gain, positive, prefetch, push, score
from asfm.kernels.order import heapify, pop_largest, select
from asfm.kernels.side_constraints import SideConstraints, fits, spend
from asfm.kernels.tree.search import ROUNDING

PROGRESS = np.dtype(
    [
        ("size", "i8"),
        ("given", "i8"),  # the length of the prefix that `order` starts with
        ("remaining", "i8"),  # how many elements a feasible set has besides the required ones, at most
        ("bound_until", "i8"),  # the longest prefix to take a bound from
        ("grow", "?"),  # go on when nothing has a positive gain
        ("done", "?"),
        ("evaluations", "i8"),
        ("bound", "f8"),
        ("violator", "i8"),  # an element whose gain contradicts an assumption, or -1
        ("violator_depth", "i8"),
    ],
    align=True,
)


class Greedy(NamedTuple):
    progress: Records
    stack: Floats
    order: Ints
    scores: Floats  # of each prefix, the empty one first
    priority: Floats  # elements are compared by gain times this
    outside: Bools
    used: Floats
    caps: Floats  # at least the gain at this prefix and at every longer one
    keys: Floats  # at least the gain at this prefix
    merits: Floats
    heap: Ints


def new_greedy(stack: Floats, limits: SideConstraints, prefix: Ints, priority: Floats) -> Greedy:
    n, size = len(priority), int(limits.upper[0])
    progress, order = np.zeros(1, PROGRESS), np.zeros(size, np.int64)
    progress["given"], progress["bound"], order[: len(prefix)] = len(prefix), np.inf, prefix
    caps, keys, merits = np.full((3, n), np.inf)
    used, heap = np.zeros(len(limits.upper)), np.empty(n, np.int64)
    scores, outside = np.empty(size + 1), limits.allowed.copy()
    return Greedy(progress, stack, order, scores, priority, outside, used, caps, keys, merits, heap)


@inlined
def _merit(greedy: Greedy, element: int, gained: float) -> float:
    """Gain times priority, rounded to 12 digits so that ties do not depend on the order of summation."""
    bits = np.float64(gained * greedy.priority[element]).view(np.int64)
    return np.int64((bits + 2048) & -4096).view(np.float64)


@helper
def _queue(greedy: Greedy, limits: SideConstraints, least: float) -> int:
    """List in `heap` the elements that can join and whose merit may reach `least`; returns their number."""
    count = 0
    for element in range(len(greedy.merits)):
        if greedy.merits[element] >= least and _may_join(greedy, limits, element):
            greedy.heap[count] = element
            count += 1
    return count


@inlined
def _may_join(greedy: Greedy, limits: SideConstraints, element: int) -> bool:
    return greedy.outside[element] and fits(limits, greedy.used, element)


@helper
def _leader(greedy: Greedy, limits: SideConstraints) -> int:
    """Start a step from the caps. Returns the first element of greatest merit that can join, or -1."""
    leader, most = -1, -np.inf
    for element in range(len(greedy.caps)):
        cap = greedy.keys[element] = greedy.caps[element]
        merit = greedy.merits[element] = _merit(greedy, element, cap)
        if merit > most and _may_join(greedy, limits, element):
            leader, most = element, merit
    return leader


@inlined
def _best_element(data: Family, method: GainBound, greedy: Greedy, limits: SideConstraints) -> int:
    """The element of greatest merit, the first of equals, or -1. Gains are evaluated lazily."""
    progress, heap, merits = greedy.progress[0], greedy.heap, greedy.merits
    size, element, count = progress["size"], _leader(greedy, limits), 0
    if element < 0:
        return -1
    if merits[element] == np.inf or not method.lazy:
        count = _queue(greedy, limits, -np.inf)
        prefetch(data, greedy.stack, size, heap[:count])
    choice, best, leader = -1, -np.inf, element
    while True:
        if choice < 0 or (element != leader and (merits[element] > best or element < choice)):
            found = gain(data, greedy.stack, size, element)
            progress["evaluations"] += 1
            if violates_assumptions(found, greedy.caps[element], greedy.scores[size], method.noise):
                progress["violator"], progress["violator_depth"] = element, size
            greedy.keys[element] = found
            if method.inverse_gamma < np.inf:
                greedy.caps[element] = min(greedy.caps[element], positive(found) * method.inverse_gamma)
            merit = _merit(greedy, element, found)
            if choice < 0:
                count = _queue(greedy, limits, merit)
                heapify(merits, heap[:count], 1.0)
            if merit > best or (merit == best and element < choice) or choice < 0:
                choice, best = element, merit
        if count == 0 or merits[heap[0]] < best:
            return choice
        element = pop_largest(merits, heap[:count])
        count -= 1


@helper
def _bound(greedy: Greedy, inverse_gamma: float) -> float:
    """The bound f(T) ≤ f(prefix ∪ T) ≤ f(prefix) + the largest keys over γ."""
    progress, keys, heap = greedy.progress[0], greedy.keys, greedy.heap
    count, remaining, least = 0, progress["remaining"], -np.inf
    for element in range(len(keys) if remaining else 0):
        if keys[element] > least and greedy.outside[element]:
            heap[count] = element
            count += 1
            if count >= 4 * remaining:  # keep the largest so far, which most of the rest will not reach
                select(keys, heap[:count], remaining)
                count, least = remaining, keys[heap[0]]
    remaining = min(remaining, count)
    select(keys, heap[:count], remaining)
    base, total = greedy.scores[progress["size"]], 0.0
    for element in heap[:remaining]:
        total += positive(keys[element]) * inverse_gamma
    return base + total + ROUNDING * (abs(base) + total)


@kernel
def extend(
    data: Family, method: GainBound, greedy: Greedy, limits: SideConstraints, evaluations: float
) -> None:
    """Extend the order until it is done, an assumption is violated, or about `evaluations` more gains are computed."""
    progress = greedy.progress[0]
    progress["violator"] = -1
    evaluations += progress["evaluations"]
    if progress["size"] == 0:
        clear(data, greedy.stack)
        greedy.scores[0] = score(data, greedy.stack, 0)
    while progress["evaluations"] < evaluations and progress["violator"] < 0:
        size = progress["size"]
        if size < progress["given"]:
            element = greedy.order[size]
        else:
            element = _best_element(data, method, greedy, limits)
            if method.inverse_gamma < np.inf and size <= progress["bound_until"]:
                progress["bound"] = min(progress["bound"], _bound(greedy, method.inverse_gamma))
            if element < 0 or not (progress["grow"] or size < limits.lower[0] or greedy.keys[element] > 0):
                progress["done"] = True
                return
        push(data, greedy.stack, size, element)
        greedy.order[size], greedy.outside[element] = element, False
        spend(limits, greedy.used, element, 1.0)
        greedy.scores[size + 1] = score(data, greedy.stack, size + 1)
        progress["size"] += 1
        # Each step scans every element, whatever it evaluates.
        evaluations -= 1 + len(greedy.keys) // 32
