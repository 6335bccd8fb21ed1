"""Projected gradient ascent on a node's fractional solutions, with Barzilai–Borwein step lengths.

It only chooses the points at which a tangent is taken, so it need not be exact.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Rows, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined, standalone
from asfm.kernels.family import fill
from asfm.kernels.side_constraints import FEW_ROWS, SideConstraints, breadth, usage_of
from asfm.kernels.tree.search import Tree, candidates_of

# A step is shortened if the slope at its end is this many times as steep, downward, as at its start.
_OVERSHOOT = 3.0
# The most by which a step may move a fractional value before clipping.
_WIDEST = 1e4
_SWEEPS = 8


class Plane(NamedTuple):
    """A fractional solution, and the tangent plane there. Indexed by element."""

    point: Floats  # each candidate's fractional value, from 0 to 1
    coef: Floats
    curvature: Floats  # roughly −∂²g/∂x²; positive, and 1 by default


class Ascent(NamedTuple):
    origin: Floats  # where the last step started
    slope: Floats  # the gradient there
    aim: Floats  # a point before it is clipped
    give: Floats  # each element's step length
    ones: Floats
    prices: Floats  # the last projection's multipliers: of the cardinality row, and of a few side rows


def new_ascent(n: int) -> Ascent:
    origin, slope, aim, give = np.zeros((4, n))
    return Ascent(origin, slope, aim, give, np.ones(n), np.zeros(FEW_ROWS))


@inlined
def _clipped(fraction: float) -> float:
    return min(fraction, 1.0) if fraction > 0.0 else 0.0


@helper
def _meet(ascent: Ascent, users: Ints | Rows, amounts: Floats, low: float, high: float, old: float) -> float:
    """Project onto one row: replace its multiplier so that its activity is within its limits, by Newton steps."""
    aim, give = ascent.aim, ascent.give
    load, left, right = 0.0, 0.0, 0.0
    for at in range(len(users)):
        j = np.uint64(users[at])
        rate = amounts[at] * give[j]
        aim[j] += old * rate
        load += amounts[at] * _clipped(aim[j])
        if rate > 0:
            left, right = min(left, (aim[j] - 1.0) / rate), max(right, aim[j] / rate)
    if low <= load <= high:
        return 0.0
    target, left, right = (high, 0.0, right) if load > high else (low, left, 0.0)
    price = min(max(old, left), right)
    for _ in range(50):
        excess, fall = -target, 0.0
        for at in range(len(users)):
            j = np.uint64(users[at])
            fraction = aim[j] - price * amounts[at] * give[j]
            excess += amounts[at] * _clipped(fraction)
            fall += amounts[at] * amounts[at] * give[j] * ((fraction > 0.0) & (fraction < 1.0))
        if abs(excess) <= 1e-10 * abs(target):
            break
        left, right = (price, right) if excess > 0 else (left, price)
        price = price + excess / fall if fall > 0 else left
        if not left < price < right:
            price = 0.5 * (left + right)
    for at in range(len(users)):
        aim[users[at]] -= price * amounts[at] * give[users[at]]
    return price


@helper
def _project(
    ascent: Ascent, prices: Floats, tree: Tree, limits: SideConstraints, depth: int, fewest: float
) -> None:
    """Project `aim` onto the constraints, row by row: exactly for the cardinality, approximately for the others."""
    candidates, by_row, used = candidates_of(tree, depth), tree.packing.by_row, tree.used[depth]
    remaining = float(min(tree.nodes[depth]["remaining"], len(candidates)))
    for element in candidates:
        usage, amounts = rows_of(limits.usage, element), values_of(limits.usage, element)
        for at in range(len(usage)):
            ascent.aim[element] -= prices[usage[at]] * amounts[at] * ascent.give[element]
    for _ in range(_SWEEPS):
        for row in range(1, len(used)):
            low, high = limits.lower[row] - used[row], limits.upper[row] - used[row]
            users, amounts = rows_of(by_row, row), values_of(by_row, row)
            prices[row] = _meet(ascent, users, amounts, low, high, prices[row])
        old = prices[0]
        prices[0] = _meet(ascent, candidates, ascent.ones, min(fewest, remaining), remaining, prices[0])
        tree.cursor[0]["work"] += 15 * len(candidates) * breadth(limits)
        if len(used) == 1 or abs(prices[0] - old) <= 1e-5 * abs(old):
            break


@standalone
def subtract_prices(ascent: Ascent, coef: Floats, tree: Tree, limits: SideConstraints, depth: int) -> float:
    """Set `aim` to the coefficients less the side rows' last multipliers. Returns the constant that this adds.

    With few rows, those multipliers are better than the ones that `pack` finds alone.
    """
    used, total = tree.used[depth], 0.0
    for element in candidates_of(tree, depth):
        ascent.aim[element] = coef[element]
    for row in range(1, len(used) if len(used) <= FEW_ROWS else 0):
        price = ascent.prices[row]
        total += price * ((limits.upper[row] if price > 0 else limits.lower[row]) - used[row])
        total += 1e-14 * abs(price) * limits.upper[row]
        for element in candidates_of(tree, depth):
            ascent.aim[element] -= price * usage_of(limits, element, row)
    return total


@inlined
def _pin_the_dropped(ascent: Ascent, tree: Tree, limits: SideConstraints) -> None:
    """Zero the candidates that were just dropped, since the rows' lists may still hold them."""
    if len(limits.upper) > 1:
        for element in rows_of(tree.packing.by_row, 0):
            ascent.aim[element] = ascent.give[element] = 0.0


@standalone
def project_point(ascent: Ascent, point: Floats, tree: Tree, limits: SideConstraints, depth: int) -> None:
    """Project another node's point onto this node's constraints, moving mostly its fractional entries."""
    _pin_the_dropped(ascent, tree, limits)
    for element in candidates_of(tree, depth):
        fraction = ascent.aim[element] = point[element]
        ascent.give[element] = fraction * (1.0 - fraction) + 1e-4
    # If the cardinality limit was active in the last step, assume that it still is.
    fewest = np.inf if ascent.prices[0] > 0 else limits.lower[0] - tree.used[depth, 0]
    fill(tree.packing.load, 0.0)
    _project(ascent, tree.packing.load, tree, limits, depth, fewest)
    for element in candidates_of(tree, depth):
        point[element] = _clipped(ascent.aim[element])


@helper
def _turn(ascent: Ascent, plane: Plane, candidates: Ints) -> tuple[float, float, float]:
    """The last step's squared length, and the slope along it at its start and its end."""
    square, before, after, drift = 0.0, 0.0, 0.0, 0.0
    for j in candidates:
        move = plane.point[j] - ascent.origin[j]
        square += move * move * plane.curvature[j]
        before += move * ascent.slope[j]
        after += move * plane.coef[j]
        drift += move
    return square, before - drift * ascent.prices[0], after - drift * ascent.prices[0]


@standalone
def gradient_step(
    ascent: Ascent,
    plane: Plane,
    tree: Tree,
    limits: SideConstraints,
    depth: int,
    length: float,
    follows: bool,
) -> float:
    """Take a projected gradient step, of `length` unless it `follows` another. Returns the next step's length."""
    candidates = candidates_of(tree, depth)
    point, coef, curvature = (plane.point, plane.coef, plane.curvature)
    if follows:
        square, before, after = _turn(ascent, plane, candidates)
        length = square / (before - after) if before > after else 4.0 * length
        if before > 0 and after < -_OVERSHOOT * before:
            kept = max(0.1, before / (before - after))
            for j in candidates:
                point[j] = _clipped(ascent.origin[j] + kept * (point[j] - ascent.origin[j]))
            return length
    widest = 0.0
    for j in candidates:
        widest = max(widest, abs(coef[j]) / curvature[j])
    if not 0 < widest < np.inf:
        return length
    length = min(length, _WIDEST / widest) if length > 0 else 1.0 / widest
    _pin_the_dropped(ascent, tree, limits)
    for j in candidates:
        ascent.origin[j], ascent.slope[j], ascent.give[j] = point[j], coef[j], length / curvature[j]
        ascent.aim[j] = point[j] + ascent.give[j] * coef[j]
    fill(tree.packing.load, 0.0)
    prices = ascent.prices if len(limits.upper) <= FEW_ROWS else tree.packing.load
    _project(ascent, prices, tree, limits, depth, limits.lower[0] - tree.used[depth, 0])
    ascent.prices[0] = prices[0]
    for j in candidates:
        point[j] = _clipped(ascent.aim[j])
    return length
