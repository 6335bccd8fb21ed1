"""The least of several scenarios, each an offset plus a sum of terms.

The state is the terms' states side by side, then each scenario's own score, without its offset, then work
space for one gain of each element.

Any convex combination of the scenarios bounds their minimum, and is a sum. So the Lagrangian bound is that of a sum,
with the logarithms of the scenarios' weights as further multipliers. A subgradient step moves weight to the scenarios
that are lowest at the fractional solution. The cheap bound takes the scenarios one by one: each may close the node or
drop candidates.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import cheap_bound
from asfm.kernels.bounds.lagrangian import LagrangianBound, inherit, node_lagrangian, subgradient
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined, item
from asfm.kernels.families.sums.sum_bound import TermBounds, estimate_terms, hand_down_terms, steer_terms
from asfm.kernels.families.sums.sums import Added, add_term_gains, added_up, term_gain, term_score
from asfm.kernels.family import clear, dot, gain, positive, push, score, set_gains, state
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import (
    BRANCH,
    CLOSE,
    Tree,
    branch_on_largest,
    candidates_of,
    pack_and_fix,
)

_LEAST_LOG_WEIGHT = -8.0  # relative to the largest, so that a scenario can soon regain its weight
# A scenario that leads by this share of the bound's gain moves as fast as a multiplier whose row is off by 1.
_LEAD = 0.03


class Scenarios(NamedTuple):
    terms: Added  # of all scenarios, in turn
    first: Ints  # scenario s has the terms from first[s] up to first[s + 1]
    offsets: Floats
    # A scenario whose own score is at most its floor is infeasible. Its drop is then subtracted.
    floors: Floats
    drops: Floats
    width: int  # of the terms' states


class ScenarioBounds(NamedTuple):
    estimates: TermBounds
    ends: Ints  # of each scenario's multipliers; the weights' logarithms follow the last
    bases: Floats  # each scenario's latest linear bound
    coefs: Floats
    weights: Floats


class CheapScenarioBound(NamedTuple):
    estimates: TermBounds
    bases: Floats  # by depth: the constant of the tightest scenario, whose coefficients are the node's keys


@inlined
def _scores(data: Scenarios, stack: Floats, depth: int) -> Floats:
    return state(stack, depth)[data.width : data.width + len(data.offsets)]


@inlined
def _value(data: Scenarios, scenario: int, own: float) -> float:
    """A scenario's score on the common scale."""
    return added_up(data.offsets[scenario], own) - data.drops[scenario] * (own <= data.floors[scenario])


@helper
def _note_scores(data: Scenarios, stack: Floats, depth: int) -> None:
    for scenario in range(len(data.offsets)):
        total = 0.0
        for at in range(data.first[scenario], data.first[scenario + 1]):
            own = term_score(item(data.terms.terms, at), stack, depth)
            total = added_up(total, data.terms.factors[at] * own)
        _scores(data, stack, depth)[scenario] = total


@clear.register(Scenarios)
def _clear(data: Scenarios, stack: Floats) -> None:
    clear(data.terms, stack)
    _note_scores(data, stack, 0)


@push.register(Scenarios)
def _push(data: Scenarios, stack: Floats, depth: int, element: int) -> None:
    push(data.terms, stack, depth, element)
    _note_scores(data, stack, depth + 1)


@score.register(Scenarios)
def _score(data: Scenarios, stack: Floats, depth: int) -> float:
    least, scores = np.inf, _scores(data, stack, depth)
    for scenario in range(len(scores)):
        least = min(least, _value(data, scenario, scores[scenario]))
    return least


@set_gains.register(Scenarios)
def _set_gains(data: Scenarios, stack: Floats, depth: int, elements: Ints, gains: Floats) -> None:
    totals, now = state(stack, depth)[data.width + len(data.offsets) :], score(data, stack, depth)
    for element in elements:
        gains[element] = np.inf
    for scenario in range(len(data.offsets)):
        before = _scores(data, stack, depth)[scenario]
        for element in elements:
            totals[element] = before
        for at in range(data.first[scenario], data.first[scenario + 1]):
            add_term_gains(item(data.terms.terms, at), data.terms.factors[at], stack, depth, elements, totals)
        for element in elements:
            gains[element] = min(gains[element], _value(data, scenario, totals[element]) - now)


@gain.register(Scenarios)
def _gain(data: Scenarios, stack: Floats, depth: int, element: int) -> float:
    least = np.inf
    for scenario in range(len(data.offsets)):
        total = _scores(data, stack, depth)[scenario]
        for at in range(data.first[scenario], data.first[scenario + 1]):
            own = term_gain(item(data.terms.terms, at), stack, depth, element)
            total = added_up(total, data.terms.factors[at] * own)
        least = min(least, _value(data, scenario, total))
    return least - score(data, stack, depth)


@helper
def _estimate(
    data: Scenarios,
    terms: TermBounds,
    scenario: int,
    tree: Tree,
    limits: SideConstraints,
    depth: int,
    coef: Floats,
) -> float:
    """One scenario's linear bound at the node: sets the coefficients, and returns the constant, without its offset."""
    first, last = data.first[scenario], data.first[scenario + 1]
    return estimate_terms(terms, first, last, tree, limits, depth, coef)


@cheap_bound.register(CheapScenarioBound)
def _cheap_bound(
    method: CheapScenarioBound, data: Scenarios, tree: Tree, limits: SideConstraints, depth: int
) -> int:
    cursor, node, keys, coef = tree.cursor[0], tree.nodes[depth], tree.keys[depth], tree.packing.coef
    scores, count, lowest, tightest = _scores(data, tree.stack, depth), len(data.offsets), 0, np.inf
    if node["visits"] > 0 and node["remaining"] <= 3:  # the children will soon try the other scenarios
        for j in candidates_of(tree, depth):
            coef[j] = keys[j]
        verdict = pack_and_fix(tree, limits, depth, method.bases[depth])[0]
        if verdict != BRANCH:
            return verdict
        count = 0
    for scenario in range(count):
        if _value(data, scenario, scores[scenario]) < _value(data, lowest, scores[lowest]):
            lowest = scenario
    for turn in range(count):
        scenario, size = (lowest + turn) % count, len(candidates_of(tree, depth))
        own = _estimate(data, method.estimates, scenario, tree, limits, depth, coef)
        base = added_up(data.offsets[scenario], own)
        cursor["evaluations"] += size
        cursor["work"] += 60 + size * cursor["gain_work"] / count
        verdict, total = pack_and_fix(tree, limits, depth, base)
        node["remaining"] = min(node["remaining"], len(candidates_of(tree, depth)))
        if own + total <= data.floors[scenario]:
            return CLOSE
        if base + total < tightest:
            tightest, method.bases[depth] = base + total, base
            for j in candidates_of(tree, depth):
                keys[j] = coef[j]
        if verdict != BRANCH:
            return verdict
    branch_on_largest(keys, candidates_of(tree, depth))
    return BRANCH


@helper
def _set_weights(logs: Floats, weights: Floats) -> None:
    largest, total = -np.inf, 0.0
    for log in logs:
        largest = max(largest, log)
    for scenario in range(len(logs)):
        logs[scenario] = max(logs[scenario] - largest, _LEAST_LOG_WEIGHT)
        weights[scenario] = math.exp(logs[scenario])
        total += weights[scenario]
    for scenario in range(len(logs)):
        weights[scenario] /= total


@node_lagrangian.register(Scenarios)
def _node_lagrangian(
    data: Scenarios, method: LagrangianBound, tree: Tree, limits: SideConstraints, depth: int
) -> float:
    """`added_up` also covers the rounding by which the weights miss a sum of 1."""
    own, candidates, coef, base = method.extra, candidates_of(tree, depth), tree.packing.coef, 0.0
    _set_weights(method.multipliers[own.ends[-1] :], own.weights)
    for j in candidates:
        coef[j] = 0.0
    for scenario in range(len(own.weights)):
        weight, row = own.weights[scenario], own.coefs[scenario]
        constant = _estimate(data, own.estimates, scenario, tree, limits, depth, row)
        own.bases[scenario] = added_up(data.offsets[scenario], constant)
        base = added_up(base, weight * own.bases[scenario])
        for j in candidates:
            coef[j] = added_up(coef[j], weight * row[j])
    return base


@subgradient.register(Scenarios)
def _subgradient(
    data: Scenarios, row: Floats, method: LagrangianBound, candidates: Ints, fraction: Floats
) -> None:
    own, start = method.extra, 0
    values, metric = method.subgradient[own.ends[-1] :], method.metric[own.ends[-1] :]
    steer_terms(own.estimates, row, candidates, fraction)
    for scenario in range(len(values)):
        for i in range(start, own.ends[scenario]):
            method.metric[i] *= own.weights[scenario]
        start, values[scenario] = own.ends[scenario], own.bases[scenario]
        for j in candidates:
            values[scenario] += fraction[j] * own.coefs[scenario, j]
    mean, logs = dot(own.weights, values), method.multipliers[own.ends[-1] :]
    present = dot(own.weights, data.offsets) + dot(own.weights, row[data.width : data.width + len(values)])
    scale = _LEAD * positive(mean - present) + 1e-300
    for scenario in range(len(values)):
        lead = min(max((values[scenario] - mean) / scale, -10.0), 10.0)
        values[scenario] = 0.0 if lead > 0 and logs[scenario] <= _LEAST_LOG_WEIGHT else lead
        metric[scenario] = own.weights[scenario] * scale


@inherit.register(Scenarios)
def _inherit(data: Scenarios, method: LagrangianBound, multipliers: Floats, element: int) -> None:
    hand_down_terms(method.extra.estimates, multipliers, element)
