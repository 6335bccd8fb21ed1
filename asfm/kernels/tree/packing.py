"""The largest sum of worths that the side constraints allow."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, helper
from asfm.kernels.family import copy, fill, positive
from asfm.kernels.order import heapify, pop_largest, select
from asfm.kernels.side_constraints import FEW_RULES, Limits, fits, places_of, spend

# The primal-dual steps in the first packing, and in each later one, which starts where the last ended.
_FIRST_STEPS, _STEPS = 300, 12


class Packing(NamedTuple):
    """The input and output of `pack`, by element, and its work space."""

    worth: Floats
    reduced: Floats
    share: Floats
    ratio: Floats
    heap: Ints
    prices: Floats
    load: Floats
    by_rule: Columns  # the usage of the candidates being packed
    choice: Floats  # with many rules: the fractional choice that goes with `prices`
    binding: Ints  # and a list of the rules that may bind


def new_packing(limits: Limits) -> Packing:
    n, rules, entries = len(limits.allowed), len(limits.upper), len(limits.usage.rows)
    by_rule = Columns(np.zeros(rules + 2, np.int64), np.empty(entries, np.uint32), np.empty(entries))
    (worth, reduced, share, ratio, choice), (prices, load) = np.zeros((5, n)), np.zeros((2, rules))
    heap, binding = np.zeros(n, np.int64), np.full(rules, -1)
    return Packing(worth, reduced, share, ratio, heap, prices, load, by_rule, choice, binding)


@helper
def _sort_by_rule(limits: Limits, by_rule: Columns, candidates: Ints) -> None:
    """List for each rule the candidates that use it, in their order."""
    usage, start = limits.usage, by_rule.start
    fill(start, 0)
    for element in candidates:
        for rule in rows_of(usage, element):
            start[rule + 2] += 1
    for rule in range(2, len(start)):  # until it is filled, a rule's end stands at its beginning
        start[rule] += start[rule - 1]
    for element in candidates:
        for at in places_of(usage, element):
            place = start[usage.rows[at] + 1]
            by_rule.rows[place] = element
            by_rule.values[place] = usage.values[at]
            start[usage.rows[at] + 1] = place + 1


@helper
def admit(limits: Limits, used: Floats, packing: Packing, candidates: Ints) -> tuple[int, int]:
    """Keep, in order, the candidates that may still join. Returns their number, and how many can join at once.

    Both are 0 if no choice among them meets the lower limits.
    """
    room, promised, count = limits.upper[0] - used[0], 0.0, 0
    for rule in range(len(used)):
        promised += limits.apart[rule] * positive(limits.lower[rule] - used[rule])
    for element in candidates:
        # Once every free place is promised to a group, only the members of those groups can take one.
        welcome = promised < room
        for rule in rows_of(limits.usage, element)[: 0 if welcome else len(used)]:
            welcome |= limits.apart[rule] and used[rule] < limits.lower[rule]
        if welcome and fits(limits, used, element):
            candidates[count] = element
            count += 1
    room = min(room, count)
    _sort_by_rule(limits, packing.by_rule, candidates[:count])
    for rule in range(len(used)):
        amounts, least, total = values_of(packing.by_rule, rule), np.inf, 0.0
        for amount in amounts:
            least, total = min(least, amount), total + amount
        if used[rule] + total < limits.lower[rule]:
            return 0, 0
        if count and len(amounts) == count:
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
def _reprice(limits: Limits, used: Floats, packing: Packing, rule: int) -> None:
    """Set one rule's price to the best for the others as they stand: the critical ratio of a knapsack."""
    reduced, ratio, old = packing.reduced, packing.ratio, packing.prices[rule]
    users, amounts = rows_of(packing.by_rule, rule), values_of(packing.by_rule, rule)
    count, demand = len(users), 0.0
    for at in range(count):
        element = packing.heap[at] = users[at]
        ratio[element], packing.share[element] = reduced[element] / amounts[at] + old, amounts[at]
        demand += amounts[at] * (ratio[element] > 0)
    price = 0.0
    target = min(max(demand, limits.lower[rule] - used[rule]), limits.upper[rule] - used[rule])
    if target != demand:
        heapify(ratio, packing.heap[:count], 1.0)
        while count:
            top = pop_largest(ratio, packing.heap[:count])
            count -= 1
            price = ratio[top]
            target -= packing.share[top]
            if target <= 0:
                break
        if target == 0 and count and (price > 0) == (ratio[packing.heap[0]] > 0):
            # Any price between the two ratios is as good now; the middle leaves the other rules room to move.
            price = 0.5 * (price + ratio[packing.heap[0]])
    packing.prices[rule] = price
    for at in range(len(users)):
        reduced[users[at]] -= (price - old) * amounts[at]


@helper
def _descend(limits: Limits, used: Floats, packing: Packing, candidates: Ints, lead: int) -> float:
    """The Lagrangian bound after pricing each rule in turn, starting with rule `lead`."""
    fill(packing.prices, 0.0)
    for element in candidates:
        packing.reduced[element] = packing.worth[element]
    for turn in range(2 * len(used)):
        _reprice(limits, used, packing, (lead + turn) % len(used))
    return _lagrangian(limits, used, packing, candidates)


@helper
def _list_binding(limits: Limits, used: Floats, packing: Packing, scale: float) -> int:
    """List the rules that the candidates can break, and scale the steps: of prices in `load`, of choices in `ratio`."""
    count = 0
    for rule in range(len(used)):
        users, amounts, total = rows_of(packing.by_rule, rule), values_of(packing.by_rule, rule), 0.0
        for amount in amounts:
            total += amount
        if total > 0 and (used[rule] + total > limits.upper[rule] or used[rule] < limits.lower[rule]):
            packing.binding[count], packing.load[rule] = rule, scale * len(users) / total / total
            count += 1
            for at in range(len(users)):
                packing.ratio[users[at]] += scale * amounts[at] * len(users) / total
        else:
            packing.prices[rule] = 0.0
    return count


@helper
def _balance(limits: Limits, used: Floats, packing: Packing, candidates: Ints, scale: float) -> float:
    """The Lagrangian bound after primal-dual steps (Chambolle and Pock) on all prices at once.

    `scale` is the size of a worth. Any prices give a true bound, so the steps cannot make it wrong.
    """
    prices, choice, ahead, reduced = packing.prices, packing.choice, packing.share, packing.reduced
    steps = _FIRST_STEPS if packing.binding[0] < 0 else _STEPS
    for element in candidates:
        packing.ratio[element], ahead[element] = 1e-3 * scale, choice[element]
    packing.binding[0] = 0
    binding = packing.binding[: _list_binding(limits, used, packing, scale)]
    for _ in range(steps):
        for element in candidates:
            reduced[element] = packing.worth[element]
        for rule in binding:
            users = rows_of(packing.by_rule, rule)
            amounts = values_of(packing.by_rule, rule)
            load = used[rule]
            for at in range(len(users)):
                load += amounts[at] * ahead[users[at]]
            price = positive(prices[rule] + packing.load[rule] * (load - limits.upper[rule]))
            if used[rule] < limits.lower[rule]:
                price += min(prices[rule] + packing.load[rule] * (load - limits.lower[rule]), 0.0)
            prices[rule] = price
            for at in range(len(users) if price else 0):
                reduced[users[at]] -= price * amounts[at]
        for element in candidates:
            moved = min(positive(choice[element] + reduced[element] / packing.ratio[element]), 1.0)
            ahead[element], choice[element] = 2 * moved - choice[element], moved
    for rule in binding:
        _reprice(limits, used, packing, rule)
    for element in candidates:
        packing.share[element] = choice[element]
    return _lagrangian(limits, used, packing, candidates)


@helper
def _lagrangian(limits: Limits, used: Floats, packing: Packing, candidates: Ints) -> float:
    """The bound at the present prices. Sets `reduced`."""
    rules = len(used)
    total, magnitude = 0.0, 0.0
    for rule in range(rules):
        price = packing.prices[rule]
        term = price * ((limits.upper[rule] if price > 0 else limits.lower[rule]) - used[rule])
        total += term
        magnitude += abs(price) * limits.upper[rule]
    for element in candidates:
        # Computed afresh, so that the bound holds for the prices as they are, whatever rounding led to them.
        reduced = packing.worth[element]
        for at in places_of(limits.usage, element):
            reduced -= packing.prices[limits.usage.rows[at]] * limits.usage.values[at]
        packing.reduced[element] = reduced
        total += positive(reduced)
    return total + 1e-14 * magnitude


@helper
def pack(limits: Limits, used: Floats, packing: Packing, candidates: Ints, room: int) -> float:
    """An upper bound on the total worth of any candidates that can join a set that uses `used`.

    The bound falls by `reduced[j]`, if positive, for choices without j, and by `-reduced[j]`, if positive, for
    choices with j. `share` is a fractional choice that comes near the bound.
    """
    plain = pack_top(packing, candidates, room)
    if len(used) == 1:
        return plain
    _sort_by_rule(limits, packing.by_rule, candidates)
    if len(used) > FEW_RULES:
        total = (
            _balance(limits, used, packing, candidates, 0.3 * plain / room) if 0 < plain < 1e290 else np.inf
        )
        return total if total <= plain else pack_top(packing, candidates, room)
    total = _descend(limits, used, packing, candidates, 1)
    if total > plain:
        total = _descend(limits, used, packing, candidates, 0)
    copy(used, packing.load)
    for critical in range(2):
        for element in candidates:
            reduced, noise = packing.reduced[element], 1e-12 * abs(packing.worth[element])
            if critical == (abs(reduced) <= noise):
                share = 1.0 * (reduced > -noise)
                rules, amounts = rows_of(limits.usage, element), values_of(limits.usage, element)
                for at in range(len(rules) * critical):
                    share = min(
                        share, positive(limits.upper[rules[at]] - packing.load[rules[at]]) / amounts[at]
                    )
                packing.share[element] = share
                spend(limits, packing.load, element, share)
    return total
