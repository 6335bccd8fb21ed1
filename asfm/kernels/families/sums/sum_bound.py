"""The bound of a sum: each term gives a linear bound, b + Σ cⱼ, by its own best method, and these add up.

An *estimate* is one term's method. Each estimate that has multipliers owns a segment of the sum's, so that one
subgradient descent lowers them all.

Twins share one coefficient, which is computed once. In a term where a second twin adds nothing, only the first of a
node's twins gets it. The bound then holds for the sets that take twins in order, and every other set is a copy of one.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.ascent import project_point
from asfm.kernels.bounds.concave import ConcaveBound, prepare, tangent
from asfm.kernels.bounds.gain import bound_by_keys, cheap_bound
from asfm.kernels.bounds.lagrangian import LagrangianBound, inherit, lagrangian, node_lagrangian, subgradient
from asfm.kernels.columns import rows_of
from asfm.kernels.compiler.bundles import Mixed
from asfm.kernels.compiler.jit import (
    Bools,
    Floats,
    Ints,
    Records,
    helper,
    inlined,
    item,
    operation,
    standalone,
    window,
)
from asfm.kernels.families.blackbox.oracle import Calls, evaluate
from asfm.kernels.families.coverage.backup import Backup
from asfm.kernels.families.pairwise.pairwise import pair_keys
from asfm.kernels.families.sums.sums import Added, Term, Values, added_up
from asfm.kernels.family import Family, copy, gain, positive, prefetch, score, set_gains, state
from asfm.kernels.order import select
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import BoundingMethod, Tree, candidates_of, members_of


class TermBounds(NamedTuple):
    bounds: Mixed  # of a `TermBound` for each term
    factors: Floats
    coef: Floats  # work space


class ByGains(NamedTuple):
    """No later gain exceeds today's over γ."""

    inverse_gamma: float


class ByPairs(NamedTuple):
    method: BoundingMethod  # one with a case for `pair_keys`


class ByParts(NamedTuple):
    """A client that lacks r more gives 1 / r of its weight to each candidate that covers it."""

    slack: float = 1e-15


class ByCeiling(NamedTuple):
    """No set scores more than this."""

    ceiling: float


class ByHull(NamedTuple):
    """A user's non-decreasing function is at most its value with all the candidates."""

    members: Ints  # work space


CheapEstimate = ByGains | ByPairs | ByParts | ByCeiling | ByHull


class FirstTwins(NamedTuple):
    """The first of each class of twins among a node's candidates."""

    elements: Ints
    length: Ints  # one number; -1 if the search has no twins
    of_class: Ints


class ByLagrangian(NamedTuple):
    method: LagrangianBound
    multipliers: Floats  # its segment of the sum's, as are the next two
    subgradient: Floats
    metric: Floats
    size: float  # of a typical entry of the point, so that the terms' steps are alike
    factor: float  # of the term in the whole sum
    start: int  # of its segment
    firsts: FirstTwins
    counts_once: bool  # a second twin adds nothing to this term


class ByTangent(NamedTuple):
    """A tangent bound. Only for the first term, whose state and warm start are where its relaxation expects them."""

    method: ConcaveBound
    otherwise: CheapEstimate  # where the relaxation cannot serve
    descent: Records  # the sum's
    ready: Bools  # one flag: whether the relaxation is prepared for this descent
    multipliers: Floats
    subgradient: Floats
    metric: Floats
    factor: float


Estimate = CheapEstimate | ByLagrangian | ByTangent


class TermBound(NamedTuple):
    way: Estimate
    term: Term


class CheapSumBound(NamedTuple):
    """The cheap bound of a sum that has no gain bound."""

    estimates: TermBounds


@operation
def estimate(
    way: Estimate, data: Family, stack: Floats, tree: Tree, limits: SideConstraints, depth: int, coef: Floats
) -> float:
    """Set the candidates' coefficients, and return the constant of the term's linear bound at this node."""
    raise NotImplementedError


@operation
def steer(way: Estimate, data: Family, row: Floats, candidates: Ints, fraction: Floats) -> None:
    """Optional: set the estimate's segment of the subgradient and the metric, at this fractional solution."""


@operation
def hand_down(way: Estimate, data: Family, multipliers: Floats, element: int) -> None:
    """Optional: `inherit` for the estimate's segment of the sum's multipliers."""


@standalone
def _hand_down_term(bound: TermBound, multipliers: Floats, element: int) -> None:
    hand_down(bound.way, bound.term.data, multipliers, element)


@standalone
def _estimate_term(bound: TermBound, tree: Tree, limits: SideConstraints, depth: int, coef: Floats) -> float:
    term = bound.term
    return estimate(bound.way, term.data, window(tree.stack, term.start, term.end), tree, limits, depth, coef)


@standalone
def _steer_term(bound: TermBound, row: Floats, candidates: Ints, fraction: Floats) -> None:
    steer(bound.way, bound.term.data, row[bound.term.start : bound.term.end], candidates, fraction)


@helper
def estimate_terms(
    terms: TermBounds, first: int, last: int, tree: Tree, limits: SideConstraints, depth: int, coef: Floats
) -> float:
    """`estimate` for the sum of the terms from `first` up to `last`."""
    candidates, base = candidates_of(tree, depth), 0.0
    for at in range(first, last):
        factor = terms.factors[at]
        own = _estimate_term(item(terms.bounds, at), tree, limits, depth, terms.coef)
        base = added_up(base, factor * own)
        for j in candidates:
            coef[j] = added_up(coef[j] if at > first else 0.0, factor * terms.coef[j])
    return base


@helper
def steer_terms(terms: TermBounds, row: Floats, candidates: Ints, fraction: Floats) -> None:
    for at in range(len(terms.bounds)):
        _steer_term(item(terms.bounds, at), row, candidates, fraction)


@helper
def hand_down_terms(terms: TermBounds, multipliers: Floats, element: int) -> None:
    for at in range(len(terms.bounds)):
        _hand_down_term(item(terms.bounds, at), multipliers, element)


@estimate.register(ByGains)
def _gains(
    way: ByGains, data: Family, stack: Floats, tree: Tree, limits: SideConstraints, depth: int, coef: Floats
) -> float:
    prefetch(data, stack, depth, candidates_of(tree, depth))
    for j in candidates_of(tree, depth):
        found = gain(data, stack, depth, j)
        coef[j] = max(found, found * way.inverse_gamma)
    return score(data, stack, depth)


@estimate.register(ByPairs)
def _pairs(
    way: ByPairs, data: Family, stack: Floats, tree: Tree, limits: SideConstraints, depth: int, coef: Floats
) -> float:
    candidates, remaining = candidates_of(tree, depth), tree.nodes[depth]["remaining"]
    pair_keys(way.method, data, stack, depth, candidates, remaining, coef)
    tree.cursor[0]["work"] += 4 * len(candidates) * remaining
    return score(data, stack, depth)


@estimate.register(ByParts)
def _parts(
    way: ByParts, data: Backup, stack: Floats, tree: Tree, limits: SideConstraints, depth: int, coef: Floats
) -> float:
    lacking, remaining = state(stack, depth), tree.nodes[depth]["remaining"]
    for j in candidates_of(tree, depth):
        total = 0.0
        for i in rows_of(data.columns, j):
            total += data.weights[i] / lacking[i] if 0 < lacking[i] <= remaining else 0.0
        coef[j] = total * (1 + way.slack)
    return score(data, stack, depth)


@estimate.register(ByCeiling)
def _ceiling(
    way: ByCeiling, data: Family, stack: Floats, tree: Tree, limits: SideConstraints, depth: int, coef: Floats
) -> float:
    for j in candidates_of(tree, depth):
        coef[j] = 0.0
    return way.ceiling


@estimate.register(ByHull)
def _hull(
    way: ByHull, data: Calls, stack: Floats, tree: Tree, limits: SideConstraints, depth: int, coef: Floats
) -> float:
    chosen, candidates = members_of(tree, depth), candidates_of(tree, depth)
    for j in candidates:
        coef[j] = 0.0
    copy(chosen, way.members)
    copy(candidates, way.members[len(chosen) :])
    return evaluate(data, way.members[: len(chosen) + len(candidates)]) - data.ledger[0]["shift"]


@helper
def _list_first_twins(firsts: FirstTwins, twins: Ints, candidates: Ints) -> None:
    count = 0
    for j in candidates:
        firsts.of_class[twins[j]] = -1
    for j in candidates:
        if firsts.of_class[twins[j]] < 0:
            firsts.of_class[twins[j]] = firsts.elements[count] = j
            count += 1
    firsts.length[0] = count


@estimate.register(ByLagrangian)
def _lagrangian(
    way: ByLagrangian,
    data: Family,
    stack: Floats,
    tree: Tree,
    limits: SideConstraints,
    depth: int,
    coef: Floats,
) -> float:
    distinct = candidates = candidates_of(tree, depth)
    if len(tree.twins):
        _list_first_twins(way.firsts, tree.twins, candidates)
        distinct = way.firsts.elements[: way.firsts.length[0]]
    copy(way.multipliers, way.method.multipliers)
    base = lagrangian(data, state(stack, depth), way.method, distinct, coef)
    copy(way.method.multipliers, way.multipliers)
    for j in candidates[: len(tree.twins)]:
        first = way.firsts.of_class[tree.twins[j]]
        coef[j] = 0.0 if way.counts_once and j != first else coef[first]
    return base


@steer.register(ByLagrangian)
def _steer_lagrangian(
    way: ByLagrangian, data: Family, row: Floats, candidates: Ints, fraction: Floats
) -> None:
    counted = candidates
    if way.counts_once and way.firsts.length[0] >= 0:
        counted = way.firsts.elements[: way.firsts.length[0]]
    subgradient(data, row, way.method, counted, fraction)
    for i in range(len(way.multipliers)):
        way.subgradient[i], way.metric[i] = (
            way.method.subgradient[i] * way.size,
            way.method.metric[i] * way.factor / way.size,
        )


@hand_down.register(ByLagrangian)
def _hand_down(way: ByLagrangian, data: Family, multipliers: Floats, element: int) -> None:
    inherit(data, way.method, multipliers[way.start : way.start + len(way.multipliers)], element)


@estimate.register(ByTangent)
def _tangent(
    way: ByTangent, data: Family, stack: Floats, tree: Tree, limits: SideConstraints, depth: int, coef: Floats
) -> float:
    method, plane, n = way.method, way.method.plane, len(coef)
    for j in candidates_of(tree, depth):
        plane.point[j] = min(positive(way.multipliers[j]), 1.0)
    if way.descent[0]["steps"] == 0:
        way.ready[0] = len(candidates_of(tree, depth)) <= method.progress[0]["most_candidates"]
        if way.ready[0]:
            project_point(method.ascent, plane.point, tree, limits, depth)
            prepare(method.relaxation, data, tree, limits, depth, plane)
    base = tangent(method.relaxation, data, tree, limits, depth, plane) if way.ready[0] else np.inf
    copy(tree.warm_start[depth, n : len(way.multipliers)], way.multipliers[n:])  # the relaxation's own
    if not abs(base) < np.inf:
        return estimate(way.otherwise, data, stack, tree, limits, depth, coef)
    for j in candidates_of(tree, depth):
        way.multipliers[j], coef[j] = plane.point[j], plane.coef[j]
    return base


@steer.register(ByTangent)
def _steer_tangent(way: ByTangent, data: Family, row: Floats, candidates: Ints, fraction: Floats) -> None:
    """A Frank–Wolfe step, toward the fractional solution."""
    for j in range(len(fraction)):
        way.subgradient[j] = way.metric[j] = 0.0
    for j in candidates[: len(candidates) * way.ready[0]]:
        way.subgradient[j], way.metric[j] = (
            way.multipliers[j] - fraction[j],
            way.factor * way.method.plane.curvature[j],
        )


@inlined
def _with_least_size(tree: Tree, limits: SideConstraints, depth: int, coef: Floats) -> float:
    """If some number must join, each may earn a bonus that is paid for that often. Returns the payment."""
    candidates = candidates_of(tree, depth)
    fewest = min(int(limits.lower[0] - tree.used[depth, 0]), len(candidates))
    if fewest <= 0:
        return 0.0
    ranked = tree.packing.heap[: len(candidates)]
    copy(candidates, ranked)
    select(coef, ranked, fewest)
    bonus = positive(-coef[ranked[0]])
    for j in candidates:
        coef[j] = added_up(coef[j], bonus) if bonus else coef[j]
    return -bonus * fewest


@node_lagrangian.register(Added)
@node_lagrangian.register(Values)
def _node_lagrangian(
    data: Family, method: LagrangianBound, tree: Tree, limits: SideConstraints, depth: int
) -> float:
    base = estimate_terms(method.extra, 0, len(method.extra.bounds), tree, limits, depth, tree.packing.coef)
    return added_up(base, _with_least_size(tree, limits, depth, tree.packing.coef))


@subgradient.register(Added)
@subgradient.register(Values)
def _subgradient(
    data: Family, row: Floats, method: LagrangianBound, candidates: Ints, fraction: Floats
) -> None:
    steer_terms(method.extra, row, candidates, fraction)


@inherit.register(Added)
def _inherit(data: Family, method: LagrangianBound, multipliers: Floats, element: int) -> None:
    hand_down_terms(method.extra, multipliers, element)


@cheap_bound.register(CheapSumBound)
def _cheap_bound(method: CheapSumBound, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    cursor = tree.cursor[0]
    node = tree.nodes[depth]
    keys = tree.keys[depth]
    candidates = candidates_of(tree, depth)
    afresh = node["visits"] == 0 or node["remaining"] > 3
    if afresh and node["remaining"] == 1:
        set_gains(data, tree.stack, depth, candidates, keys)
    elif afresh:
        # A set that adds anything has one element at least to carry what the base has over the score.
        base = estimate_terms(method.estimates, 0, len(method.estimates.bounds), tree, limits, depth, keys)
        lead = positive(base - node["score"])
        for j in candidates:
            keys[j] = added_up(keys[j], lead)
    cursor["evaluations"] += afresh * len(candidates)
    cursor["work"] += afresh * len(candidates) * cursor["gain_work"]
    return bound_by_keys(tree, limits, depth, 1.0, not afresh)
