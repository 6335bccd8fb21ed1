"""The packing bound at given prices, and two ways to lower it: coordinate descent, and primal-dual steps."""

from typing import NamedTuple

from asfm.kernels.columns import Columns, entry_range, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, helper
from asfm.kernels.family import fill, positive
from asfm.kernels.order import heapify, pop_largest
from asfm.kernels.side_constraints import SideConstraints

# The primal-dual steps in the first packing, and in each later one, which starts where the last ended.
_FIRST_STEPS, _STEPS = 300, 12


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
    # With many rows: the primal solution that goes with `prices`, and the rows that may bind.
    # With few: the simplex tableau, and the basis, in which a row's slack is -1 - row.
    choice: Floats
    binding: Ints


@helper
def bound_at_prices(limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints) -> float:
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
def coordinate_descent(
    limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints, lead: int
) -> float:
    """The Lagrangian bound after coordinate descent on the prices, starting with row `lead`."""
    fill(packing.prices, 0.0)
    for element in candidates:
        packing.reduced[element] = packing.coef[element]
    for turn in range(2 * len(used)):
        _reprice(limits, used, packing, (lead + turn) % len(used))
    return bound_at_prices(limits, used, packing, candidates)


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
def primal_dual(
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
    return bound_at_prices(limits, used, packing, candidates)
