"""The gain bound: with r places left, no set below a node beats f(S) + g₁ + (g₂ + … + g_r) / γ.

The first element to join S adds its gain at S; each later one at most its gain at S over γ. The bound grows with
every g, so it also holds with upper bounds in place of the gains.
"""

from typing import Any, NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined, operation
from asfm.kernels.family import gain, positive, prefetch, push
from asfm.kernels.order import rank_by, select, sort_by
from asfm.kernels.side_constraints import Limits
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    PUSHED,
    Tree,
    candidates_of,
    closes,
    examine,
    foldable,
    pack_and_fix,
    shortfall,
)

# A value contradicts an assumption only if it is out by more than this share of the values involved.
LEEWAY = 1e-10


@foldable
class GainRule(NamedTuple):
    stretch: float  # 1 / γ
    noise: float  # the absolute error of a gain; infinite if γ is proved, so that nothing is checked
    lazy: bool  # compute as few gains as possible


@inlined
def is_suspect(found: float, cap: float, score: float, noise: float) -> bool:
    """Whether a gain is negative, or above what γ allows, by more than rounding explains."""
    leeway = noise + LEEWAY * (abs(score) + abs(found))
    return found < -leeway or found > cap + leeway


@inlined
def _window(keys: Floats, leaders: Ints, stretch: float) -> float:
    total = 0.0
    for at in range(len(leaders)):
        total += positive(keys[leaders[at]]) * (stretch if at else 1.0)
    return total


@helper
def _shortlist(tree: Tree, depth: int, stretch: float, ordered: bool) -> int:
    """Sort the candidates by key, less those that even the best company cannot lift above the threshold."""
    keys, candidates, room = tree.keys[depth], candidates_of(tree, depth), tree.nodes[depth]["room"]
    if not ordered:
        select(keys, candidates, room)
        sort_by(keys, candidates[:room])
    lacking = shortfall(tree, tree.nodes[depth]["score"]) - _window(keys, candidates[: room - 1], stretch)
    least, count = lacking / (stretch if room > 1 else 1.0), len(candidates)
    if ordered:
        while count > room and keys[candidates[count - 1]] <= least:
            count -= 1
        return count
    count = room
    for element in candidates[room:]:
        candidates[count] = element
        count += keys[element] > least
    rank_by(keys, candidates[room:count], tree.packing.ratio, tree.packing.heap)
    return count


@inlined
def bound_by_keys(tree: Tree, limits: Limits, depth: int, stretch: float, ordered: bool) -> int:
    """Bound a node by its keys, drop candidates, and leave the rest in descending order of key."""
    node, keys, candidates = tree.nodes[depth], tree.keys[depth], candidates_of(tree, depth)
    count = _shortlist(tree, depth, stretch, ordered)
    node["last"] = node["first"] + count
    tree.walk[0]["work"] += len(candidates) + (0 if ordered else 20 * count)
    if closes(tree, depth, node["score"], _window(keys, candidates[: node["room"]], stretch)):
        return CLOSE
    if len(limits.upper) == 1:
        return BRANCH
    for element in candidates[:count]:
        tree.packing.worth[element] = keys[element] * stretch
    return pack_and_fix(tree, limits, depth, node["score"])[0]


@inlined
def _refresh(rule: GainRule, data: Any, tree: Tree, depth: int, elements: Ints) -> None:
    walk = tree.walk[0]
    prefetch(data, tree.stack, depth, elements)
    keys, caps, fresh, checked = tree.keys[depth], tree.caps[depth], tree.fresh[depth], rule.noise < np.inf
    for element in elements:
        found, at = gain(data, tree.stack, depth, element), np.uint64(element)
        if checked and is_suspect(found, caps[at], tree.nodes[depth]["score"], rule.noise):
            walk["suspect"], walk["suspect_depth"] = element, depth
        keys[at], fresh[at], caps[at] = found, True, min(caps[at], positive(found) * rule.stretch)
    walk["evaluations"] += len(elements)
    walk["work"] += len(elements) * walk["gain_work"]


@inlined
def bound_by_gains(rule: GainRule, data: Any, tree: Tree, limits: Limits, depth: int) -> int:
    """`bound_by_keys`, with fresh gains for all candidates or, if lazy, for as few leaders as settle it."""
    node, keys, candidates = tree.nodes[depth], tree.keys[depth], candidates_of(tree, depth)
    ordered = node["visits"] > 0
    lazy = rule.lazy and (ordered or depth > tree.walk[0]["root"])
    if lazy and not ordered:
        sort_by(keys, candidates)
        ordered = True
    at = 0
    while at < node["room"] and (lazy or not ordered):
        if lazy and tree.fresh[depth, candidates[at]]:
            at += 1
            continue
        if lazy and closes(
            tree, depth, node["score"], _window(keys, candidates[: node["room"]], rule.stretch)
        ):
            return CLOSE
        _refresh(rule, data, tree, depth, candidates[at : at + 1] if lazy else candidates)
        if not lazy:
            break
        _sink(keys, candidates[at:])
    return bound_by_keys(tree, limits, depth, rule.stretch, ordered)


@inlined
def _sink(keys: Floats, candidates: Ints) -> None:
    element, at = candidates[0], 0
    while at + 1 < len(candidates) and keys[candidates[at + 1]] > keys[element]:
        candidates[at] = candidates[at + 1]
        at += 1
    candidates[at] = element


@inlined
def screen(rule: GainRule, data: Any, tree: Tree, depth: int) -> int:
    """Pass over the next children that their own gain bound closes, without building a node for them.

    Most of the tree is such children, so this is the search's innermost loop. It needs fresh, ordered keys.
    """
    walk, node, keys = tree.walk[0], tree.nodes[depth], tree.keys[depth]
    if rule.lazy or rule.noise < np.inf or node["room"] == 1:
        return BRANCH
    stretch, needed = rule.stretch, shortfall(tree, node["score"])
    best = tree.packing.ratio[: node["room"] - 1]
    while True:
        candidates = candidates_of(tree, depth)
        if _window(keys, candidates[: node["room"]], stretch) <= needed or not len(candidates):
            return CLOSE
        push(data, tree.stack, depth, candidates[0])
        for at in range(len(best)):
            best[at] = 0.0
        total, seen, lacking = 0.0, 0, needed - keys[candidates[0]]
        for element in candidates[1:]:
            if keys[element] * stretch <= best[-1] or total > lacking:
                break
            found = gain(data, tree.stack, depth + 1, element)
            seen += 1
            if found > best[-1]:
                total = 0.0
                for at in range(len(best)):
                    best[at], found = max(best[at], found), min(best[at], found)
                    total += best[at] * (stretch if at else 1.0)
        walk["evaluations"] += seen
        walk["work"] += walk["push_work"] + seen * walk["gain_work"]
        if total > lacking:
            return PUSHED
        walk["nodes"] += 1
        node["first"] += 1
        if walk["work"] >= walk["pause_at"]:
            return AGAIN


@operation
def glance(cheap: Any, data: Any, tree: Tree, limits: Limits, depth: int) -> int:
    """The `examine` of a rule that goes before a dearer one, short of passing over children: CLOSE, FORCE or BRANCH."""
    raise NotImplementedError


@operation
def proceed(cheap: Any, data: Any, tree: Tree, depth: int) -> int:
    """Optional: the rest of its `examine`, after BRANCH."""
    return BRANCH


@glance.register(GainRule)
def _glance(cheap: GainRule, data: Any, tree: Tree, limits: Limits, depth: int) -> int:
    return bound_by_gains(cheap, data, tree, limits, depth)


@proceed.register(GainRule)
def _proceed(cheap: GainRule, data: Any, tree: Tree, depth: int) -> int:
    return screen(cheap, data, tree, depth)


@examine.register(GainRule)
def _examine(rule: GainRule, data: Any, tree: Tree, limits: Limits, depth: int) -> int:
    verdict = bound_by_gains(rule, data, tree, limits, depth)
    return screen(rule, data, tree, depth) if verdict == BRANCH else verdict
