"""The bound of a mixture of the paper's cuts, for an f of which only values and γ are known.

A convex combination of cuts is a cut, and the best one gives the bound of their linear relaxation. A node's notes hold
one combination, which it inherits. Each step takes the fractional choice that this cut favours, finds a cut that is low
there, and mixes a little of it in: Frank–Wolfe steps on an augmented Lagrangian. No step can make the bound false.
"""

from typing import Any, NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import GainRule, bound_by_gains, screen
from asfm.kernels.bounds.selection import Rationing, give_up, is_due, leads, leave, new_rationing
from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined
from asfm.kernels.cuts.cut_pool import Pool, load_set
from asfm.kernels.cuts.separation import Separator, new_separator, separate
from asfm.kernels.family import copy, dot, fill
from asfm.kernels.side_constraints import Limits
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    Tree,
    candidates_of,
    closes,
    enter,
    examine,
    move_to_front,
    pack_and_fix,
)

DESCENT = np.dtype(
    [
        ("depth", "i8"),  # of the node whose descent is under way, or -1
        ("steps", "i8"),
        ("descents", "i8"),
        ("rate", "f8"),  # the length of the last step
        ("shift", "f8"),  # of the last projection
        ("best", "f8"),
        ("checked", "f8"),  # `best` at the last check of progress
    ]
)
# The choice takes in the candidates within about this share of the leaders' worth; its centre moves this far to it.
_SMOOTHING, _DRIFT = 0.6, 0.15
# A descent goes on while this many steps close this share of the gap; and the same for a walker's first.
_PATIENCE, _PROGRESS, _FIRST_PATIENCE, _FIRST_PROGRESS = 10, 0.25, 100, 0.01


class CutRule(NamedTuple):
    """The gain bound first; then, where it pays, the cuts. Vectors are in the order of the node's candidates."""

    gains: GainRule
    descent: Records
    rationing: Rationing
    pool: Pool
    separator: Separator
    levels: Floats  # whose projection is the choice
    change: Floats  # of the levels, on the way to another cut
    choice: Floats


def new_cut_rule(gains: GainRule, pool: Pool, size: int, shallow: int, seed: int) -> CutRule:
    descent = np.zeros(1, DESCENT)
    levels, change, choice = np.zeros((3, len(pool.members)))
    return CutRule(
        gains,
        descent,
        new_rationing(size, shallow),
        pool,
        new_separator(gains, pool, seed),
        levels,
        change,
        choice,
    )


def first_notes(n: int) -> Floats:
    """A cut's coefficients, the choice that the steps stay near, and the cut's constant: infinite if there is none."""
    return np.append(np.zeros(2 * n), np.inf)


@enter.register(CutRule)
def _enter(rule: CutRule, data: Any, tree: Tree, depth: int) -> None:
    rule.descent[0]["depth"] = -1
    leave(rule.rationing, tree.walk[0]["work"], depth - 1 if depth > tree.walk[0]["root"] else -1)
    if depth > tree.walk[0]["root"] and tree.nodes[depth - 1]["room"] > rule.rationing.shallow + 1:
        copy(tree.notes[depth - 1], tree.notes[depth])
    elif depth > tree.walk[0]["root"]:
        tree.notes[depth, -1] = np.inf


@helper
def _project(rule: CutRule, count: int, step: float, total: float) -> None:
    """Make `choice` the nearest point to `levels + step · change` whose shares add up to about `total`."""
    levels, change, choice = rule.levels[:count], rule.change[:count], rule.choice[:count]
    low, high, shift = -np.inf, np.inf, rule.descent[0]["shift"]
    for _ in range(30):
        excess, free = -total, 0.0
        for at in range(count):
            level = levels[at] + step * change[at] - shift
            share = level if level > 0.0 else 0.0
            share = share if share < 1.0 else 1.0
            choice[at] = share
            excess += share
            free += 1.0 if (share > 0.0) & (share < 1.0) else 0.0
        if abs(excess) < 1e-6:
            break
        low, high = (shift, high) if excess > 0 else (low, shift)
        shift += excess / free if free else np.sign(excess) * max(1.0, abs(shift))
        if not low < shift < high:
            shift = 0.5 * (low + high)
    rule.descent[0]["shift"] = shift if abs(shift) < 1e9 else 0.0


@helper
def _mix(notes: Floats, pool: Pool, cut: int, step: float) -> None:
    """Both weights are lifted a little, for the rounding of the sums."""
    kept, added = (1 - step) * (1 + 4e-16), step * (1 + 4e-16)
    for element in range(len(pool.members)):
        notes[element] = kept * notes[element] + added * pool.coefficients[element, cut]
    mixed = pool.constants[cut] if step == 1 else notes[-1] + step * (pool.constants[cut] - notes[-1])
    notes[-1] = mixed + 4e-16 * abs(mixed)


@helper
def _improve(
    rule: CutRule, data: Any, tree: Tree, limits: Limits, depth: int, base: float, total: float
) -> None:
    """One step. The packing holds the worths of the node's cut, whose best choice is worth `total`."""
    candidates = candidates_of(tree, depth)
    notes = tree.notes[depth]
    packing = tree.packing
    separator = rule.separator
    count, centre, descent = len(candidates), notes[len(packing.worth) :], rule.descent[0]
    places = 0.0
    for element in candidates:
        places += packing.share[element]
    plain = len(limits.upper) == 1
    places = min(tree.nodes[depth]["room"], count) if plain else max(places, min(1, count))
    # Under side constraints the choice goes by the worths less the constraints' prices.
    worth = packing.worth if plain else packing.reduced
    scale = places / (_SMOOTHING * total) if total > 0 else 0.0
    for at in range(count):
        rule.levels[at], rule.change[at] = centre[candidates[at]] + scale * worth[candidates[at]], 0.0
    _project(rule, count, 0.0, places)
    support, height = 0, base
    for at in range(count):
        element, share = candidates[at], rule.choice[at]
        separator.support[support], separator.shares[support] = element, share
        support += share > 0
        height += share * notes[element]
        centre[element] += _DRIFT * (share - centre[element])
    cut = separate(separator, data, tree, limits, depth, support, height)
    tree.walk[0]["work"] += 200 + 10 * count + len(packing.worth)
    if cut < 0 or rule.pool.values[cut] >= height:
        return
    step, slope = 1.0, (rule.pool.values[cut] - height) * scale
    if base < np.inf:
        for at in range(count):
            rule.change[at] = scale * (rule.pool.coefficients[candidates[at], cut] - notes[candidates[at]])
        step, before = min(1.0, 2 * descent["rate"]), dot(rule.change[:count], rule.choice)
        _project(rule, count, step, places)
        rise = dot(rule.change[:count], rule.choice) - before
        if rise > -slope:
            step *= -slope / rise
        descent["rate"] = max(step, 1e-3)
    _mix(notes, rule.pool, cut, step)


@helper
def _goes_on(rule: CutRule, threshold: float) -> bool:
    """Whether the steps still close the gap fast enough. The first descent is the most patient."""
    descent = rule.descent[0]
    first = descent["descents"] == 0
    if descent["steps"] % (_FIRST_PATIENCE if first else _PATIENCE):
        return True
    closed = 1.0 - (descent["best"] - threshold) / (descent["checked"] - threshold)
    descent["checked"] = descent["best"]
    return closed >= (_FIRST_PROGRESS if first else _PROGRESS)


@helper
def _choose(centre: Floats, keys: Floats, candidates: Ints) -> int:
    """The position of the candidate to branch on: one that gains much, and of which the choice has much."""
    choice, best = 0, -np.inf
    for at in range(len(candidates)):
        merit = centre[candidates[at]] * keys[candidates[at]]
        if merit > best:
            choice, best = at, merit
    return choice


@inlined
def _begin(rule: CutRule, data: Any, tree: Tree, depth: int) -> bool:
    """Start a descent. Returns whether the ceiling, f of the node's set with all its candidates, closes the node."""
    descent, candidates, pool = rule.descent[0], candidates_of(tree, depth), rule.pool
    descent["depth"], descent["steps"], descent["best"], descent["rate"] = depth, 0, np.inf, 0.1
    if tree.notes[depth, -1] == np.inf:
        fill(tree.notes[depth, :-1], 0.0)
    if depth + len(candidates) >= len(pool.stack):
        return False
    copy(tree.path[:depth], pool.members)
    copy(candidates, pool.members[depth:])
    return closes(tree, depth, load_set(data, pool, tree, depth + len(candidates)), 0.0)


@examine.register(CutRule)
def _examine(rule: CutRule, data: Any, tree: Tree, limits: Limits, depth: int) -> int:
    """Takes one step at a time, so that the search can pause within a descent."""
    walk, descent, threshold, notes = tree.walk[0], rule.descent[0], tree.threshold[0], tree.notes[depth]
    leave(rule.rationing, walk["work"], depth)
    if give_up(rule.rationing, tree, depth):
        return AGAIN
    if depth != descent["depth"]:
        descent["depth"] = -1
        verdict = bound_by_gains(rule.gains, data, tree, limits, depth)
        if verdict != BRANCH:
            return verdict
        if threshold == -np.inf or not is_due(rule.rationing, walk["work"], depth, tree.nodes[depth]["room"]):
            return screen(rule.gains, data, tree, depth)
        if _begin(rule, data, tree, depth):
            return CLOSE

    base, verdict, total = notes[-1], BRANCH, 0.0
    for element in tree.path[:depth]:
        base += notes[element]
    for element in candidates_of(tree, depth):
        tree.packing.worth[element] = notes[element]
    if base < np.inf:
        verdict, total = pack_and_fix(tree, limits, depth, base)
    if verdict == BRANCH:
        descent["best"] = min(descent["best"], base + total)
        if descent["steps"] == 0 or descent["checked"] == np.inf:
            descent["checked"] = descent["best"]
        descent["steps"] += 1
        if _goes_on(rule, threshold):
            _improve(rule, data, tree, limits, depth, base, total)
            return AGAIN
        # Where the gain bound does the work, it needs the strongest candidate to go first.
        if leads(rule.rationing, tree.nodes[depth]["room"] - 1):
            candidates = candidates_of(tree, depth)
            move_to_front(candidates, _choose(notes[len(tree.packing.worth) :], tree.keys[depth], candidates))
        descent["descents"] += 1
    descent["depth"] = -1
    return verdict
