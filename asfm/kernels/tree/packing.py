"""The packing bound: the largest sum of linear coefficients that the side constraints allow.

Under a cardinality limit alone it is the sum of the largest ones. Other rows are relaxed in the Lagrangian way, with
multipliers called `prices`: the bound is Σ price · slack + Σ max(0, reduced cost) for any prices. So the way
to find them affects only speed. It is coordinate descent under a budget or a few groups, the dual simplex method under
a few weighted rows, and primal-dual steps under many rows.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns, entry_range, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined, standalone
from asfm.kernels.family import copy, fill, positive
from asfm.kernels.order import heapify, pop_largest, select
from asfm.kernels.side_constraints import FEW_ROWS, SideConstraints, fits, spend

# The primal-dual steps in the first packing, and in each later one, which starts where the last ended.
_FIRST_STEPS, _STEPS = 300, 12
_PIVOTS = 8  # of the simplex method, at most, for each row
_BASIC = 0.5  # marks a variable that is in the simplex method's basis, and so is at neither of its limits


class Packing(NamedTuple):
    """The input and output of `pack`, by element, and its work space."""

    coef: Floats
    reduced: Floats
    fraction: Floats
    ratio: Floats
    heap: Ints
    prices: Floats
    load: Floats
    by_row: Columns  # the usage of the candidates being packed
    choice: (
        Floats  # with many rows: the primal solution that goes with `prices`. With few: the simplex tableau
    )
    binding: (
        Ints  # with many rows: those that may bind. With few: the basis, in which a row's slack is -1 - row
    )


def new_packing(limits: SideConstraints) -> Packing:
    n, rows, entries = len(limits.allowed), len(limits.upper), len(limits.usage.rows)
    by_row = Columns(np.zeros(rows + 2, np.int64), np.empty(entries, np.uint32), np.empty(entries))
    (coef, reduced, fraction, ratio), (prices, load) = np.zeros((4, n)), np.zeros((2, rows))
    choice = np.zeros(n + FEW_ROWS * (FEW_ROWS + 1))
    heap, binding = np.zeros(n, np.int64), np.full(rows, -1)
    return Packing(coef, reduced, fraction, ratio, heap, prices, load, by_row, choice, binding)


@helper
def _sort_by_row(limits: SideConstraints, by_row: Columns, candidates: Ints) -> None:
    """List for each row the candidates that use it, in their order."""
    usage, start = limits.usage, by_row.start
    fill(start, 0)
    for element in candidates:
        for row in rows_of(usage, element):
            start[row + 2] += 1
    for row in range(2, len(start)):  # a row's end is at its start until it is filled
        start[row] += start[row - 1]
    for element in candidates:
        for at in entry_range(usage, element):
            place = start[usage.rows[at] + 1]
            by_row.rows[place] = element
            by_row.values[place] = usage.values[at]
            start[usage.rows[at] + 1] = place + 1


@standalone
def admit(limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints) -> tuple[int, int]:
    """Keep, in order, the candidates that may still join. Returns their number, and how many can join at once.

    Both are 0 if no choice among them meets the lower limits.
    """
    remaining, promised, count = limits.upper[0] - used[0], 0.0, 0
    for row in range(len(used)):
        promised += limits.apart[row] * positive(limits.lower[row] - used[row])
    for element in candidates:
        # If the groups' lower limits use up the remaining cardinality, only members of those groups can join.
        welcome = promised < remaining
        for row in rows_of(limits.usage, element)[: 0 if welcome else len(used)]:
            welcome |= limits.apart[row] and used[row] < limits.lower[row]
        if welcome and fits(limits, used, element):
            candidates[count] = element
            count += 1
    remaining = min(remaining, count)
    _sort_by_row(limits, packing.by_row, candidates[:count])
    for row in range(len(used)):
        amounts, least, most, total = values_of(packing.by_row, row), np.inf, 0.0, 0.0
        for amount in amounts:
            least, most, total = min(least, amount), max(most, amount), total + amount
        if used[row] + total < limits.lower[row]:
            return 0, 0
        if used[row] < limits.lower[row]:
            promised = max(promised, (limits.lower[row] - used[row]) / most - 1e-6)
        if count and len(amounts) == count:
            remaining = min(remaining, np.floor((limits.upper[row] - used[row]) / least + 1e-6))
    return (0, 0) if promised > remaining else (count, int(remaining))


@helper
def pack_top(packing: Packing, candidates: Ints, remaining: int) -> float:
    """`pack` where the only limit is that at most `remaining` candidates join."""
    coef, heap = packing.coef, packing.heap[: len(candidates)]
    copy(candidates, heap)
    first = int(remaining < len(heap))
    select(coef, heap, remaining + first)
    runner_up = positive(coef[heap[0]]) if first else 0.0
    total, weakest = 0.0, np.inf
    for element in heap[first : first + remaining]:
        total += positive(coef[element])
        weakest = min(weakest, positive(coef[element]))
    for element in candidates:
        packing.reduced[element] = coef[element] - weakest
        packing.fraction[element] = 0.0
    for element in heap[first : first + remaining]:
        packing.reduced[element] = coef[element] - runner_up
        packing.fraction[element] = coef[element] > 0
    return total


@helper
def _reprice(limits: SideConstraints, used: Floats, packing: Packing, row: int) -> None:
    """Optimise one row's price with the others fixed: it is the critical ratio of a fractional knapsack."""
    reduced, ratio, old = packing.reduced, packing.ratio, packing.prices[row]
    users, amounts = rows_of(packing.by_row, row), values_of(packing.by_row, row)
    count, demand = len(users), 0.0
    for at in range(count):
        element = packing.heap[at] = users[at]
        ratio[element], packing.fraction[element] = reduced[element] / amounts[at] + old, amounts[at]
        demand += amounts[at] * (ratio[element] > 0)
    price = 0.0
    target = min(max(demand, limits.lower[row] - used[row]), limits.upper[row] - used[row])
    if target != demand:
        heapify(ratio, packing.heap[:count], 1.0)
        while count:
            top = pop_largest(ratio, packing.heap[:count])
            count -= 1
            price = ratio[top]
            target -= packing.fraction[top]
            if target <= 0:
                break
        if target == 0 and count and (price > 0) == (ratio[packing.heap[0]] > 0):
            # Any price between the two ratios is optimal now. The midpoint lets the other rows' prices move.
            price = 0.5 * (price + ratio[packing.heap[0]])
    packing.prices[row] = price
    for at in range(len(users)):
        reduced[users[at]] -= (price - old) * amounts[at]


@helper
def _descend(limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints, lead: int) -> float:
    """The Lagrangian bound after coordinate descent on the prices, starting with row `lead`."""
    fill(packing.prices, 0.0)
    for element in candidates:
        packing.reduced[element] = packing.coef[element]
    for turn in range(2 * len(used)):
        _reprice(limits, used, packing, (lead + turn) % len(used))
    return _lagrangian(limits, used, packing, candidates)


@helper
def _stalls_descent(limits: SideConstraints, used: Floats, by_row: Columns) -> bool:
    """Whether there are two weighted rows, or a least total still to reach. Their prices must move together."""
    count = 0
    for row in range(1, len(used)):
        for amount in values_of(by_row, row):
            if amount != 1:
                count += 1 + (used[row] < limits.lower[row])
                break
    return count > 1


@inlined
def _inverse_row(packing: Packing, place: int) -> Floats:
    """A row of the basis inverse. Place -1 holds where each row's slack is: at its limit 0 or 1, or `_BASIC`."""
    start = len(packing.coef) + (place + 1) * len(packing.prices)
    return packing.choice[start : start + len(packing.prices)]


@helper
def _leaving(limits: SideConstraints, packing: Packing) -> tuple[int, float]:
    """The basic variable that is farthest outside its limits, relative to the rows' scales, and by how much; or -1.

    Also sets the basic elements' values, in `ratio`.
    """
    choice, excess, worst, sides = -1, 0.0, 1e-9, _inverse_row(packing, -1)
    for place in range(len(sides)):
        inverse, value, norm = _inverse_row(packing, place), 0.0, 1e-300
        for row in range(len(sides)):
            slack = limits.upper[row] if sides[row] == 1 else limits.lower[row] * (sides[row] == 0)
            value += inverse[row] * (slack - packing.load[row])
            norm += abs(inverse[row]) * (limits.lower[row] if limits.lower[row] > 0 else limits.upper[row])
        variable, low, high = packing.binding[place], 0.0, 1.0
        if variable < 0:
            low, high = limits.lower[-1 - variable], limits.upper[-1 - variable]
        else:
            packing.ratio[variable] = min(max(value, low), high)
        value -= min(max(value, low), high)
        if abs(value) > worst * norm:
            choice, excess, worst = place, value, abs(value) / norm
    return choice, excess


@helper
def _entering(
    limits: SideConstraints, packing: Packing, candidates: Ints, place: int, excess: float
) -> tuple[int, float]:
    """The bound-flipping ratio test: the variable that enters the basis, and the step. Sets the pivot row in `choice`.

    A step of inf means that no fractional solution meets the limits.
    """
    inverse, sides, rates = _inverse_row(packing, place), _inverse_row(packing, -1), packing.choice
    sign, slope, count, entering, step = 1.0 if excess > 0 else -1.0, abs(excess), 0, -1, np.inf
    for element in candidates:
        rates[element] = 0.0
    for row in range(len(sides)):
        users, amounts, rate = (
            rows_of(packing.by_row, row),
            values_of(packing.by_row, row),
            sign * inverse[row],
        )
        for at in range(len(users) if rate else 0):
            rates[users[at]] += rate * amounts[at]
        shrinks = rate * (sides[row] - _BASIC) * limits.upper[row] > 1e-11 * slope
        if shrinks and abs(packing.prices[row] / rate) < step:
            entering, step = -1 - row, abs(packing.prices[row] / rate)
    for element in candidates:
        if rates[element] * (_BASIC - packing.fraction[element]) > 1e-11 * slope:
            packing.ratio[element], packing.heap[count] = (
                -abs(packing.reduced[element] / rates[element]),
                element,
            )
            count += -packing.ratio[element] < step
    heapify(packing.ratio, packing.heap[:count], 1.0)
    while count:
        element = pop_largest(packing.ratio, packing.heap[:count])
        count, slope = count - 1, slope - abs(rates[element])
        if slope <= 1e-11 * abs(excess):
            return element, -packing.ratio[element]
        spend(limits, packing.load, element, 1.0 - 2 * packing.fraction[element])
        packing.fraction[element] = 1.0 - packing.fraction[element]
    return entering, step


@helper
def _pivot(limits: SideConstraints, packing: Packing, place: int, entering: int, side: float) -> None:
    """Exchange the basic variable at this place, which goes to its limit `side`, for the entering one."""
    sides, own, leaving = _inverse_row(packing, -1), _inverse_row(packing, place), packing.binding[place]
    for variable, state in ((leaving, side), (entering, _BASIC)):
        if variable < 0:
            sides[-1 - variable], packing.prices[-1 - variable] = (
                state,
                packing.prices[-1 - variable] * (state != _BASIC),
            )
        else:
            spend(limits, packing.load, variable, 1.0 * (state == 1) - (packing.fraction[variable] == 1))
            packing.fraction[variable] = state
    packing.binding[place] = entering
    for turn in range(len(sides)):
        inverse = _inverse_row(packing, (place + turn) % len(sides))
        factor = -inverse[-1 - entering] if entering < 0 else 0.0
        for at in entry_range(limits.usage, max(entering, 0)):
            factor += inverse[limits.usage.rows[at]] * limits.usage.values[at] * (entering >= 0)
        for row in range(len(sides)):
            inverse[row] = inverse[row] - factor * own[row] if turn else inverse[row] / factor


@helper
def _simplex(limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints) -> float:
    """The Lagrangian bound at the optimal prices, which the dual simplex method finds from the basis of slacks."""
    copy(used, packing.load)
    fill(packing.prices, 0.0)
    fill(packing.choice[len(packing.coef) :], 0.0)
    for row in range(len(used)):
        packing.binding[row], _inverse_row(packing, -1)[row], _inverse_row(packing, row)[row] = (
            -1 - row,
            _BASIC,
            -1.0,
        )
    size = 0.0
    for element in candidates:
        packing.reduced[element], packing.fraction[element] = packing.coef[element], packing.coef[element] > 0
        spend(limits, packing.load, element, packing.fraction[element])
        size += abs(packing.coef[element])
    place, excess = _leaving(limits, packing)
    for _ in range(_PIVOTS * len(used)):
        if place < 0:
            break
        entering, step = _entering(limits, packing, candidates, place, excess)
        is_unbounded, inverse = step == np.inf, _inverse_row(packing, place)
        step = 1e3 * size / abs(excess) if is_unbounded else step  # far enough to prune, as a rule
        for row in range(len(used)):
            packing.prices[row] -= (step if excess > 0 else -step) * inverse[row]
        if is_unbounded:
            break
        for element in candidates:
            packing.reduced[element] += step * packing.choice[element]
        _pivot(limits, packing, place, entering, 1.0 * (excess > 0))
        place, excess = _leaving(limits, packing)
    for variable in packing.binding:
        if variable >= 0:
            packing.fraction[variable] = packing.ratio[variable]
    return _lagrangian(limits, used, packing, candidates)


@helper
def _list_binding(limits: SideConstraints, used: Floats, packing: Packing, scale: float) -> int:
    """List the rows that the candidates can violate, and set the step sizes: dual in `load`, primal in `ratio`."""
    count = 0
    for row in range(len(used)):
        users, amounts, total = rows_of(packing.by_row, row), values_of(packing.by_row, row), 0.0
        for amount in amounts:
            total += amount
        if total > 0 and (used[row] + total > limits.upper[row] or used[row] < limits.lower[row]):
            packing.binding[count], packing.load[row] = row, scale * len(users) / total / total
            count += 1
            for at in range(len(users)):
                packing.ratio[users[at]] += scale * amounts[at] * len(users) / total
        else:
            packing.prices[row] = 0.0
    return count


@helper
def _balance(
    limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints, scale: float
) -> float:
    """The Lagrangian bound after primal-dual steps (Chambolle and Pock) on all prices at once.

    `scale` is the size of a typical coefficient. All prices give a valid bound, so the steps affect only speed.
    """
    prices, choice, ahead, reduced = packing.prices, packing.choice, packing.fraction, packing.reduced
    steps = _FIRST_STEPS if packing.binding[0] < 0 else _STEPS
    for element in candidates:
        packing.ratio[element], ahead[element] = 1e-3 * scale, choice[element]
    packing.binding[0] = 0
    binding = packing.binding[: _list_binding(limits, used, packing, scale)]
    for _ in range(steps):
        for element in candidates:
            reduced[element] = packing.coef[element]
        for row in binding:
            users = rows_of(packing.by_row, row)
            amounts = values_of(packing.by_row, row)
            load = used[row]
            for at in range(len(users)):
                load += amounts[at] * ahead[users[at]]
            price = positive(prices[row] + packing.load[row] * (load - limits.upper[row]))
            if used[row] < limits.lower[row]:
                price += min(prices[row] + packing.load[row] * (load - limits.lower[row]), 0.0)
            prices[row] = price
            for at in range(len(users) if price else 0):
                reduced[users[at]] -= price * amounts[at]
        for element in candidates:
            moved = min(positive(choice[element] + reduced[element] / packing.ratio[element]), 1.0)
            ahead[element], choice[element] = 2 * moved - choice[element], moved
    for row in binding:
        _reprice(limits, used, packing, row)
    for element in candidates:
        packing.fraction[element] = choice[element]
    return _lagrangian(limits, used, packing, candidates)


@helper
def _lagrangian(limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints) -> float:
    """The bound at the present prices. Sets `reduced`."""
    rows = len(used)
    total, magnitude = 0.0, 0.0
    for row in range(rows):
        price = packing.prices[row]
        term = price * ((limits.upper[row] if price > 0 else limits.lower[row]) - used[row])
        total += term
        magnitude += abs(price) * limits.upper[row]
    for element in candidates:
        # Computed afresh, so that the bound holds for the prices as they are, whatever rounding led to them.
        reduced = packing.coef[element]
        for at in entry_range(limits.usage, element):
            reduced -= packing.prices[limits.usage.rows[at]] * limits.usage.values[at]
        packing.reduced[element] = reduced
        total += positive(reduced)
    return total + 1e-14 * magnitude


@helper
def pack(limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints, remaining: int) -> float:
    """An upper bound on the sum of `coef` over any candidates that can join a set that uses `used`.

    Sets the reduced costs: the bound falls by `reduced[j]`, if positive, with xⱼ = 0, and by `-reduced[j]`, if
    positive, with xⱼ = 1. Sets `fraction` to a fractional solution that comes near the bound.
    """
    plain = pack_top(packing, candidates, remaining)
    return plain if len(used) == 1 else _pack_with_rows(limits, used, packing, candidates, remaining, plain)


@standalone
def _pack_with_rows(
    limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints, remaining: int, plain: float
) -> float:
    """`pack` with side constraints. `plain` is the bound without them."""
    _sort_by_row(limits, packing.by_row, candidates)
    if len(used) > FEW_ROWS:
        total = (
            _balance(limits, used, packing, candidates, 0.3 * plain / remaining)
            if 0 < plain < 1e290
            else np.inf
        )
        return total if total <= plain else pack_top(packing, candidates, remaining)
    if _stalls_descent(limits, used, packing.by_row):
        total = _simplex(limits, used, packing, candidates) if plain < 1e290 else np.inf
        return total if total <= plain else pack_top(packing, candidates, remaining)
    total = _descend(limits, used, packing, candidates, 1)
    if total > plain:
        total = _descend(limits, used, packing, candidates, 0)
    copy(used, packing.load)
    for critical in range(2):
        for element in candidates:
            reduced, noise = packing.reduced[element], 1e-12 * abs(packing.coef[element])
            if critical == (abs(reduced) <= noise):
                fraction = 1.0 * (reduced > -noise)
                rows, amounts = rows_of(limits.usage, element), values_of(limits.usage, element)
                for at in range(len(rows) * critical):
                    fraction = min(
                        fraction, positive(limits.upper[rows[at]] - packing.load[rows[at]]) / amounts[at]
                    )
                packing.fraction[element] = fraction
                spend(limits, packing.load, element, fraction)
    return total
