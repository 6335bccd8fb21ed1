"""The optimal prices of a packing with few rows, by the dual simplex method with a dense basis inverse."""

import numpy as np

from asfm.kernels.columns import entry_range, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.family import copy, fill
from asfm.kernels.order import heapify, pop_largest
from asfm.kernels.side_constraints import SideConstraints, spend
from asfm.kernels.tree.prices import Packing, bound_at_prices

_PIVOTS = 8  # of the simplex method, at most, for each row
_BASIC = 0.5  # marks a variable that is in the simplex method's basis, and so is at neither of its limits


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
def dual_simplex(limits: SideConstraints, used: Floats, packing: Packing, candidates: Ints) -> float:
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
    return bound_at_prices(limits, used, packing, candidates)
