"""The bound of a sum: each term gives a base and a worth for each candidate, in its own best way, and they add up.

An *estimate* is one term's way. The estimates of a sum are nested as its data are. Those with a point of their own
take a stretch of the dual rule's, so that one descent lowers them all.
"""

from typing import Any, NamedTuple

import numpy as np

from asfm.kernels.bounds.ascent import settle
from asfm.kernels.bounds.concave import ConcaveRule, prepare, tangent
from asfm.kernels.bounds.gain import bound_by_keys, glance
from asfm.kernels.bounds.lagrangian import DualRule, price_node, prices, slope
from asfm.kernels.columns import rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined, operation
from asfm.kernels.families.blackbox.oracle import evaluate
from asfm.kernels.families.coverage.backup import Backup
from asfm.kernels.families.pairwise.pairwise import pair_keys
from asfm.kernels.families.sums.sums import Added, Values, added_up
from asfm.kernels.family import copy, gain, positive, prefetch, score, state
from asfm.kernels.order import select
from asfm.kernels.side_constraints import Limits
from asfm.kernels.tree.search import Tree, candidates_of, members_of


class Both(NamedTuple):
    first: Any
    second: Any
    worth: Floats  # the second's


class ByGains(NamedTuple):
    """No later gain exceeds today's over γ."""

    stretch: float


class ByPairs(NamedTuple):
    rule: Any


class ByParts(NamedTuple):
    """A client that lacks r more gives 1 / r of its weight to each candidate that covers it."""

    slack: float = 1e-15


class ByCeiling(NamedTuple):
    """No set scores more than this."""

    ceiling: float


class ByHull(NamedTuple):
    """A user's non-decreasing function is at most its value with all the candidates."""

    members: Ints  # work space


class ByPrices(NamedTuple):
    rule: DualRule
    point: Floats  # its stretch of the sum's point, and likewise:
    slope: Floats
    metric: Floats
    size: float  # of a typical entry of the point, so that the terms' steps are alike
    factor: float  # of the term in the whole sum


class ByTangent(NamedTuple):
    """For the first term only, whose state and notes are where its relaxation looks for them."""

    rule: ConcaveRule
    otherwise: Any  # the estimate where the relaxation cannot serve
    descent: Any  # the sum's
    ready: Bools  # one flag: whether the relaxation is prepared for this descent
    point: Floats
    slope: Floats
    metric: Floats
    factor: float


class KeysRule(NamedTuple):
    """The cheap rule of a sum that has no gain bound."""

    estimates: Any


@operation
def estimate(
    way: Any, data: Any, stack: Floats, tree: Tree, limits: Limits, depth: int, worth: Floats
) -> float:
    """Set the candidates' worths, and return a base: no set below the node scores more than it plus theirs."""
    raise NotImplementedError


@operation
def steer(way: Any, data: Any, row: Floats, candidates: Ints, share: Floats) -> None:
    """Optional: set the estimate's stretch of the slope and the metric, for these shares."""


@estimate.register(Both)
def _both(
    way: Both, data: Added, stack: Floats, tree: Tree, limits: Limits, depth: int, worth: Floats
) -> float:
    first = estimate(way.first, data.first, stack, tree, limits, depth, worth)
    second = estimate(
        way.second, data.second, stack[:, data.start : data.end], tree, limits, depth, way.worth
    )
    for j in candidates_of(tree, depth):
        worth[j] = added_up(data.first_factor * worth[j], data.second_factor * way.worth[j])
    return added_up(data.first_factor * first, data.second_factor * second)


@steer.register(Both)
def _steer_both(way: Both, data: Added, row: Floats, candidates: Ints, share: Floats) -> None:
    steer(way.first, data.first, row, candidates, share)
    steer(way.second, data.second, row[data.start : data.end], candidates, share)


@estimate.register(ByGains)
def _gains(
    way: ByGains, data: Any, stack: Floats, tree: Tree, limits: Limits, depth: int, worth: Floats
) -> float:
    prefetch(data, stack, depth, candidates_of(tree, depth))
    for j in candidates_of(tree, depth):
        found = gain(data, stack, depth, j)
        worth[j] = max(found, found * way.stretch)
    return score(data, stack, depth)


@estimate.register(ByPairs)
def _pairs(
    way: ByPairs, data: Any, stack: Floats, tree: Tree, limits: Limits, depth: int, worth: Floats
) -> float:
    candidates, room = candidates_of(tree, depth), tree.nodes[depth]["room"]
    pair_keys(way.rule, data, stack, depth, candidates, room, worth)
    tree.walk[0]["work"] += 4 * len(candidates) * room
    return score(data, stack, depth)


@estimate.register(ByParts)
def _parts(
    way: ByParts, data: Backup, stack: Floats, tree: Tree, limits: Limits, depth: int, worth: Floats
) -> float:
    lacking, room = state(stack, depth), tree.nodes[depth]["room"]
    for j in candidates_of(tree, depth):
        total = 0.0
        for i in rows_of(data.columns, j):
            total += data.weights[i] / lacking[i] if 0 < lacking[i] <= room else 0.0
        worth[j] = total * (1 + way.slack)
    return score(data, stack, depth)


@estimate.register(ByCeiling)
def _ceiling(
    way: ByCeiling, data: Any, stack: Floats, tree: Tree, limits: Limits, depth: int, worth: Floats
) -> float:
    for j in candidates_of(tree, depth):
        worth[j] = 0.0
    return way.ceiling


@estimate.register(ByHull)
def _hull(
    way: ByHull, data: Any, stack: Floats, tree: Tree, limits: Limits, depth: int, worth: Floats
) -> float:
    chosen, candidates = members_of(tree, depth), candidates_of(tree, depth)
    for j in candidates:
        worth[j] = 0.0
    copy(chosen, way.members)
    copy(candidates, way.members[len(chosen) :])
    return evaluate(data, way.members[: len(chosen) + len(candidates)]) - data.ledger[0]["shift"]


@estimate.register(ByPrices)
def _prices(
    way: ByPrices, data: Any, stack: Floats, tree: Tree, limits: Limits, depth: int, worth: Floats
) -> float:
    copy(way.point, way.rule.point)
    base = prices(data, state(stack, depth), way.rule, candidates_of(tree, depth), worth)
    copy(way.rule.point, way.point)
    return base


@steer.register(ByPrices)
def _steer_prices(way: ByPrices, data: Any, row: Floats, candidates: Ints, share: Floats) -> None:
    slope(data, row, way.rule, candidates, share)
    for i in range(len(way.point)):
        way.slope[i], way.metric[i] = way.rule.slope[i] * way.size, way.rule.metric[i] * way.factor / way.size


@estimate.register(ByTangent)
def _tangent(
    way: ByTangent, data: Any, stack: Floats, tree: Tree, limits: Limits, depth: int, worth: Floats
) -> float:
    rule, plane, n = way.rule, way.rule.plane, len(worth)
    for j in candidates_of(tree, depth):
        plane.point[j] = min(positive(way.point[j]), 1.0)
    if way.descent[0]["steps"] == 0:
        way.ready[0] = len(candidates_of(tree, depth)) <= rule.progress[0]["most_candidates"]
        if way.ready[0]:
            settle(rule.ascent, plane.point, tree, limits, depth)
            prepare(rule.relaxation, data, tree, limits, depth, plane)
    base = tangent(rule.relaxation, data, tree, limits, depth, plane) if way.ready[0] else np.inf
    copy(tree.notes[depth, n : len(way.point)], way.point[n:])  # the relaxation's own
    if not abs(base) < np.inf:
        return estimate(way.otherwise, data, stack, tree, limits, depth, worth)
    for j in candidates_of(tree, depth):
        way.point[j], worth[j] = plane.point[j], plane.worth[j]
    return base


@steer.register(ByTangent)
def _steer_tangent(way: ByTangent, data: Any, row: Floats, candidates: Ints, share: Floats) -> None:
    """A step of Frank and Wolfe's: toward the shares."""
    for j in range(len(share)):
        way.slope[j] = way.metric[j] = 0.0
    for j in candidates[: len(candidates) * way.ready[0]]:
        way.slope[j], way.metric[j] = way.point[j] - share[j], way.factor * way.rule.plane.curvature[j]


@inlined
def _with_least_size(tree: Tree, limits: Limits, depth: int, worth: Floats) -> float:
    """If some number must join, each may earn a bonus that is paid for that often. Returns the payment."""
    candidates = candidates_of(tree, depth)
    fewest = min(int(limits.lower[0] - tree.used[depth, 0]), len(candidates))
    if fewest <= 0:
        return 0.0
    ranked = tree.packing.heap[: len(candidates)]
    copy(candidates, ranked)
    select(worth, ranked, fewest)
    bonus = positive(-worth[ranked[0]])
    for j in candidates:
        worth[j] = added_up(worth[j], bonus) if bonus else worth[j]
    return -bonus * fewest


@price_node.register(Added)
@price_node.register(Values)
def _price_node(data: Any, rule: DualRule, tree: Tree, limits: Limits, depth: int) -> float:
    base = estimate(rule.extra, data, tree.stack, tree, limits, depth, tree.packing.worth)
    return added_up(base, _with_least_size(tree, limits, depth, tree.packing.worth))


@slope.register(Added)
@slope.register(Values)
def _slope(data: Any, row: Floats, rule: DualRule, candidates: Ints, share: Floats) -> None:
    steer(rule.extra, data, row, candidates, share)


@glance.register(KeysRule)
def _glance(rule: KeysRule, data: Any, tree: Tree, limits: Limits, depth: int) -> int:
    walk = tree.walk[0]
    node = tree.nodes[depth]
    keys = tree.keys[depth]
    candidates = candidates_of(tree, depth)
    afresh = node["visits"] == 0 or node["room"] > 3
    if afresh and node["room"] == 1:
        prefetch(data, tree.stack, depth, candidates)
        for j in candidates:
            keys[j] = gain(data, tree.stack, depth, j)
    elif afresh:
        # A set that adds anything has one element at least to carry what the base has over the score.
        lead = positive(estimate(rule.estimates, data, tree.stack, tree, limits, depth, keys) - node["score"])
        for j in candidates:
            keys[j] = added_up(keys[j], lead)
    walk["evaluations"] += afresh * len(candidates)
    walk["work"] += afresh * len(candidates) * walk["gain_work"]
    return bound_by_keys(tree, limits, depth, 1.0, not afresh)
