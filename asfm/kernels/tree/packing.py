"""The packing bound: the largest sum of linear coefficients that the side constraints allow.

Under a cardinality limit alone it is the sum of the largest ones. Other rows are relaxed in the Lagrangian way, with
multipliers called `prices`: the bound is Σ price · slack + Σ max(0, reduced cost) for any prices. So the way
to find them affects only speed. It is coordinate descent under a budget or a few groups, the dual simplex method under
a few weighted rows, and primal-dual steps under many rows.
"""

import numpy as np

from asfm.kernels.columns import Columns, entry_range, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, helper, standalone
from asfm.kernels.family import copy, fill, positive
from asfm.kernels.order import select
from asfm.kernels.side_constraints import FEW_ROWS, SideConstraints, fits, spend
from asfm.kernels.tree.dual_simplex import dual_simplex
from asfm.kernels.tree.prices import Packing, coordinate_descent, primal_dual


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
def _stalls_descent(limits: SideConstraints, used: Floats, by_row: Columns) -> bool:
    """Whether there are two weighted rows, or a least total still to reach. Their prices must move together."""
    count = 0
    for row in range(1, len(used)):
        for amount in values_of(by_row, row):
            if amount != 1:
                count += 1 + (used[row] < limits.lower[row])
                break
    return count > 1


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
            primal_dual(limits, used, packing, candidates, 0.3 * plain / remaining)
            if 0 < plain < 1e290
            else np.inf
        )
        return total if total <= plain else pack_top(packing, candidates, remaining)
    if _stalls_descent(limits, used, packing.by_row):
        total = dual_simplex(limits, used, packing, candidates) if plain < 1e290 else np.inf
        return total if total <= plain else pack_top(packing, candidates, remaining)
    total = coordinate_descent(limits, used, packing, candidates, 1)
    if total > plain:
        total = coordinate_descent(limits, used, packing, candidates, 0)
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
