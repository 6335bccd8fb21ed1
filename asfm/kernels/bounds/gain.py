"""The marginal-gain bound: f(S ∪ T) ≤ f(S) + g₁ + (g₂ + … + g_r) / γ for |T| ≤ r.

g₁ ≥ g₂ ≥ … are the candidates' gains at S, and γ is the submodular ratio. The first element to join S adds its gain,
and each later one at most its gain over γ. The bound also holds with upper bounds in place of the gains.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined, operation, standalone
from asfm.kernels.family import Family, gain, positive, push, set_gains
from asfm.kernels.order import rank_by, select, sort_by
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    PUSHED,
    BoundingMethod,
    Tree,
    candidates_of,
    closes,
    examine,
    foldable,
    pack_and_fix,
    shortfall,
)

# A value violates an assumption only if it is off by more than this share of the values involved.
LEEWAY = 1e-10


@foldable
class GainBound(NamedTuple):
    inverse_gamma: float  # 1 / γ
    noise: float  # the absolute error of a gain; infinite if γ is proved, so that nothing is checked
    lazy: bool  # compute as few gains as possible


@inlined
def violates_assumptions(found: float, cap: float, score: float, noise: float) -> bool:
    """Whether a gain is negative, or above what γ allows, by more than rounding explains."""
    leeway = noise + LEEWAY * (abs(score) + abs(found))
    return found < -leeway or found > cap + leeway


@inlined
def _window(keys: Floats, leaders: Ints, inverse_gamma: float) -> float:
    total = 0.0
    for at in range(len(leaders)):
        total += positive(keys[leaders[at]]) * (inverse_gamma if at else 1.0)
    return total


@helper
def _shortlist(tree: Tree, depth: int, inverse_gamma: float, ordered: bool) -> int:
    """Sort the candidates by key, and drop those that cannot pass the cutoff even with the best of the others."""
    keys, candidates, remaining = tree.keys[depth], candidates_of(tree, depth), tree.nodes[depth]["remaining"]
    if not ordered:
        select(keys, candidates, remaining)
        sort_by(keys, candidates[:remaining])
    lacking = shortfall(tree, tree.nodes[depth]["score"]) - _window(
        keys, candidates[: remaining - 1], inverse_gamma
    )
    least, count = lacking / (inverse_gamma if remaining > 1 else 1.0), len(candidates)
    if ordered:
        while count > remaining and keys[candidates[count - 1]] <= least:
            count -= 1
        return count
    count = remaining
    for element in candidates[remaining:]:
        candidates[count] = element
        count += keys[element] > least
    rank_by(keys, candidates[remaining:count], tree.packing.ratio, tree.packing.heap)
    return count


@standalone
def bound_by_keys(
    tree: Tree, limits: SideConstraints, depth: int, inverse_gamma: float, ordered: bool
) -> int:
    """Bound a node by its keys, drop candidates, and leave the rest in descending order of key."""
    node, keys, candidates = tree.nodes[depth], tree.keys[depth], candidates_of(tree, depth)
    count = _shortlist(tree, depth, inverse_gamma, ordered)
    node["last"] = node["first"] + count
    tree.cursor[0]["work"] += len(candidates) + (0 if ordered else 20 * count)
    if closes(tree, depth, node["score"], _window(keys, candidates[: node["remaining"]], inverse_gamma)):
        return CLOSE
    if len(limits.upper) == 1:
        return BRANCH
    for element in candidates[:count]:
        tree.packing.coef[element] = keys[element] * inverse_gamma
    return pack_and_fix(tree, limits, depth, node["score"])[0]


@inlined
def _refresh(method: GainBound, data: Family, tree: Tree, depth: int, elements: Ints) -> None:
    cursor = tree.cursor[0]
    keys, caps, fresh, checked = tree.keys[depth], tree.caps[depth], tree.fresh[depth], method.noise < np.inf
    set_gains(data, tree.stack, depth, elements, keys)
    for element in elements:
        at = np.uint64(element)
        if checked and violates_assumptions(keys[at], caps[at], tree.nodes[depth]["score"], method.noise):
            cursor["violator"], cursor["violator_depth"] = element, depth
        fresh[at], caps[at] = True, min(caps[at], positive(keys[at]) * method.inverse_gamma)
    cursor["evaluations"] += len(elements)
    cursor["work"] += len(elements) * cursor["gain_work"]


@standalone
def bound_by_gains(method: GainBound, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    """`bound_by_keys`, after recomputing all gains or, if lazy, only as many of the largest as are needed."""
    node, keys, candidates = tree.nodes[depth], tree.keys[depth], candidates_of(tree, depth)
    ordered = node["visits"] > 0
    lazy = method.lazy and (ordered or depth > tree.cursor[0]["root"])
    if lazy and not ordered:
        sort_by(keys, candidates)
        ordered = True
    at = 0
    while at < node["remaining"] and (lazy or not ordered):
        if lazy and tree.fresh[depth, candidates[at]]:
            at += 1
            continue
        if lazy and closes(
            tree, depth, node["score"], _window(keys, candidates[: node["remaining"]], method.inverse_gamma)
        ):
            return CLOSE
        _refresh(method, data, tree, depth, candidates[at : at + 1] if lazy else candidates)
        if not lazy:
            break
        _sink(keys, candidates[at:])
    return bound_by_keys(tree, limits, depth, method.inverse_gamma, ordered)


@inlined
def _sink(keys: Floats, candidates: Ints) -> None:
    element, at = candidates[0], 0
    while at + 1 < len(candidates) and keys[candidates[at + 1]] > keys[element]:
        candidates[at] = candidates[at + 1]
        at += 1
    candidates[at] = element


@standalone
def skip_closed_children(method: GainBound, data: Family, tree: Tree, depth: int) -> int:
    """Skip the next children whose own gain bound closes them, without building their nodes.

    Most of the tree is such children, so this is the search's innermost loop. It needs fresh, sorted keys.
    """
    cursor, node, keys = tree.cursor[0], tree.nodes[depth], tree.keys[depth]
    if method.lazy or method.noise < np.inf or node["remaining"] == 1:
        return BRANCH
    inverse_gamma, needed = method.inverse_gamma, shortfall(tree, node["score"])
    best = tree.packing.ratio[: node["remaining"] - 1]
    while True:
        candidates = candidates_of(tree, depth)
        if _window(keys, candidates[: node["remaining"]], inverse_gamma) <= needed or not len(candidates):
            return CLOSE
        push(data, tree.stack, depth, candidates[0])
        for at in range(len(best)):
            best[at] = 0.0
        total, seen, lacking = 0.0, 0, needed - keys[candidates[0]]
        for element in candidates[1:]:
            if keys[element] * inverse_gamma <= best[-1] or total > lacking:
                break
            found = gain(data, tree.stack, depth + 1, element)
            seen += 1
            if found > best[-1]:
                total = 0.0
                for at in range(len(best)):
                    best[at], found = max(best[at], found), min(best[at], found)
                    total += best[at] * (inverse_gamma if at else 1.0)
        cursor["evaluations"] += seen
        cursor["work"] += cursor["push_work"] + seen * cursor["gain_work"]
        if total > lacking:
            return PUSHED
        cursor["nodes"] += 1
        node["first"] += 1
        if cursor["work"] >= cursor["pause_at"]:
            return AGAIN


@operation
def cheap_bound(cheap: BoundingMethod, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    """The first part of `examine`, for a method that runs before an expensive one. Returns CLOSE, FORCE or BRANCH."""
    raise NotImplementedError


@operation
def prune_children(cheap: BoundingMethod, data: Family, tree: Tree, depth: int) -> int:
    """Optional: the rest of that method's `examine`, after BRANCH. It may skip children that are closed."""
    return BRANCH


@cheap_bound.register(GainBound)
def _cheap_bound(cheap: GainBound, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    return bound_by_gains(cheap, data, tree, limits, depth)


@prune_children.register(GainBound)
def _prune_children(cheap: GainBound, data: Family, tree: Tree, depth: int) -> int:
    return skip_closed_children(cheap, data, tree, depth)


@examine.register(GainBound)
def _examine(method: GainBound, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    verdict = bound_by_gains(method, data, tree, limits, depth)
    return skip_closed_children(method, data, tree, depth) if verdict == BRANCH else verdict
