"""Projected gradient steps over a node's fractional choices, with the lengths of Barzilai and Borwein.

They only pick the points at which a bound is taken, so nothing here has to be exact.
"""

from typing import Any, NamedTuple

import numpy as np

from asfm.kernels.columns import rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.family import fill
from asfm.kernels.side_constraints import FEW_RULES, Limits, breadth, usage_of
from asfm.kernels.tree.search import Tree, candidates_of

# A step is cut back if the slope along it ends this many times steeper, downward, than it began.
_OVERSHOOT = 3.0
# No step is so long that the shares, before they are clipped, spread wider than this.
_WIDEST = 1e4
_SWEEPS = 8


class Plane(NamedTuple):
    """A point and the tangent there, by element."""

    point: Floats  # each candidate's share, from 0 to 1
    worth: Floats
    curvature: Floats  # roughly how fast a worth falls as its share grows; above 0, and 1 unless it is set


class Ascent(NamedTuple):
    origin: Floats  # the point that the last step left
    slope: Floats  # the worths there
    aim: Floats  # a point before it is clipped
    give: Floats  # how readily each share moves
    ones: Floats
    prices: Floats  # in the last step, of a place and of the side rules if they are few


def new_ascent(n: int) -> Ascent:
    origin, slope, aim, give = np.zeros((4, n))
    return Ascent(origin, slope, aim, give, np.ones(n), np.zeros(FEW_RULES))


@inlined
def _clipped(share: float) -> float:
    return min(share, 1.0) if share > 0.0 else 0.0


@helper
def _meet(ascent: Ascent, users: Any, amounts: Floats, low: float, high: float, old: float) -> float:
    """Replace a rule's price by the one that brings its load within its limits, by safeguarded Newton steps."""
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
            share = aim[j] - price * amounts[at] * give[j]
            excess += amounts[at] * _clipped(share)
            fall += amounts[at] * amounts[at] * give[j] * ((share > 0.0) & (share < 1.0))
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
def _project(ascent: Ascent, prices: Floats, tree: Tree, limits: Limits, depth: int, fewest: float) -> None:
    """Shift `aim` by a price for each rule, until its clipped shares keep the limits: nearly, and the count exactly."""
    candidates, by_rule, used = candidates_of(tree, depth), tree.packing.by_rule, tree.used[depth]
    room = float(min(tree.nodes[depth]["room"], len(candidates)))
    for element in candidates:
        usage, amounts = rows_of(limits.usage, element), values_of(limits.usage, element)
        for at in range(len(usage)):
            ascent.aim[element] -= prices[usage[at]] * amounts[at] * ascent.give[element]
    for _ in range(_SWEEPS):
        for rule in range(1, len(used)):
            low, high = limits.lower[rule] - used[rule], limits.upper[rule] - used[rule]
            users, amounts = rows_of(by_rule, rule), values_of(by_rule, rule)
            prices[rule] = _meet(ascent, users, amounts, low, high, prices[rule])
        old, prices[0] = prices[0], _meet(ascent, candidates, ascent.ones, min(fewest, room), room, prices[0])
        tree.walk[0]["work"] += 15 * len(candidates) * breadth(limits)
        if len(used) == 1 or abs(prices[0] - old) <= 1e-5 * abs(old):
            break


@helper
def charge(ascent: Ascent, worth: Floats, tree: Tree, limits: Limits, depth: int) -> float:
    """Set `aim` to the worths less the last step's prices of the side rules. Returns what that may cost a set.

    Those prices come nearer to the best than `pack` does alone, unless the rules are many.
    """
    used, total = tree.used[depth], 0.0
    for element in candidates_of(tree, depth):
        ascent.aim[element] = worth[element]
    for rule in range(1, len(used) if len(used) <= FEW_RULES else 0):
        price = ascent.prices[rule]
        total += price * ((limits.upper[rule] if price > 0 else limits.lower[rule]) - used[rule])
        total += 1e-14 * abs(price) * limits.upper[rule]
        for element in candidates_of(tree, depth):
            ascent.aim[element] -= price * usage_of(limits, element, rule)
    return total


@inlined
def _pin_the_dropped(ascent: Ascent, tree: Tree, limits: Limits) -> None:
    """The rules' lists of users may still hold candidates that have just gone."""
    if len(limits.upper) > 1:
        for element in rows_of(tree.packing.by_rule, 0):
            ascent.aim[element] = ascent.give[element] = 0.0


@helper
def settle(ascent: Ascent, point: Floats, tree: Tree, limits: Limits, depth: int) -> None:
    """Fit a point from elsewhere to this node, by moving mostly its fractional shares."""
    _pin_the_dropped(ascent, tree, limits)
    for element in candidates_of(tree, depth):
        share = ascent.aim[element] = point[element]
        ascent.give[element] = share * (1.0 - share) + 1e-4
    # If the last step pressed against the count, so will the next.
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
        after += move * plane.worth[j]
        drift += move
    return square, before - drift * ascent.prices[0], after - drift * ascent.prices[0]


@helper
def climb(
    ascent: Ascent, plane: Plane, tree: Tree, limits: Limits, depth: int, length: float, follows: bool
) -> float:
    """Move the point uphill, by `length` unless this step `follows` another. Returns the length for the next."""
    candidates = candidates_of(tree, depth)
    point, worth, curvature = (plane.point, plane.worth, plane.curvature)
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
        widest = max(widest, abs(worth[j]) / curvature[j])
    if not 0 < widest < np.inf:
        return length
    length = min(length, _WIDEST / widest) if length > 0 else 1.0 / widest
    _pin_the_dropped(ascent, tree, limits)
    for j in candidates:
        ascent.origin[j], ascent.slope[j], ascent.give[j] = point[j], worth[j], length / curvature[j]
        ascent.aim[j] = point[j] + ascent.give[j] * worth[j]
    fill(tree.packing.load, 0.0)
    prices = ascent.prices if len(limits.upper) <= FEW_RULES else tree.packing.load
    _project(ascent, prices, tree, limits, depth, limits.lower[0] - tree.used[depth, 0])
    ascent.prices[0] = prices[0]
    for j in candidates:
        point[j] = _clipped(ascent.aim[j])
    return length
