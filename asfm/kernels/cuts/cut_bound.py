"""The linear relaxation of the paper's cuts, for an f of which only values and γ are known.

Any convex combination of cuts is a cut, f(T) ≤ b + Σ cⱼ over j in T, and the best one gives the relaxation's bound. A
node inherits one combination as its warm start. Each step takes the fractional solution that this cut favours,
separates a cut that is low there, and mixes it in: Frank–Wolfe steps on an augmented Lagrangian. Every combination is
valid, so the steps affect only speed.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import GainBound, bound_by_gains, skip_closed_children
from asfm.kernels.bounds.selection import BoundSelector, give_up, is_due, leads, leave, new_bound_selector
from asfm.kernels.compiler.jit import Floats, Records, helper, inlined
from asfm.kernels.cuts.cut_pool import Pool, load_set
from asfm.kernels.cuts.separation import Separator, new_separator, separate
from asfm.kernels.family import Family, copy, dot, fill
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    Tree,
    branch_on_largest,
    candidates_of,
    closes,
    enter,
    examine,
    pack_and_fix,
)

DESCENT = record(
    depth="i8",  # of the node whose descent is under way, or -1
    steps="i8",
    descents="i8",
    rate="f8",  # the length of the last step
    shift="f8",  # of the last projection
    best="f8",
    checked="f8",  # `best` at the last check of progress
)
# The fractional solution spreads over candidates within about this share of the largest coefficients. The proximal
# centre moves this far toward it.
_SMOOTHING, _DRIFT = 0.6, 0.15
# A descent continues while this many steps close this share of the gap; then the same for the first descent.
_PATIENCE, _PROGRESS, _FIRST_PATIENCE, _FIRST_PROGRESS = 10, 0.25, 100, 0.01


class CutBound(NamedTuple):
    """The gain bound first; then, where it pays, the cuts. Vectors are in the order of the node's candidates."""

    gains: GainBound
    descent: Records
    selector: BoundSelector
    pool: Pool
    separator: Separator
    levels: Floats  # their projection is the fractional solution, `choice`
    change: Floats  # of the levels, in a full step to another cut
    choice: Floats


def new_cut_bound(gains: GainBound, pool: Pool, size: int, shallow: int, seed: int) -> CutBound:
    selector, separator = new_bound_selector(size, shallow), new_separator(gains, pool, seed)
    return CutBound(gains, np.zeros(1, DESCENT), selector, pool, separator, *np.zeros((3, len(pool.members))))


def first_warm_start(n: int) -> Floats:
    """A cut's coefficients, the proximal centre, and the cut's constant, which is infinite if there is no cut yet."""
    return np.append(np.zeros(2 * n), np.inf)


@enter.register(CutBound)
def _enter(method: CutBound, data: Family, tree: Tree, depth: int) -> None:
    method.descent[0]["depth"] = -1
    leave(method.selector, tree.cursor[0]["work"], depth - 1 if depth > tree.cursor[0]["root"] else -1)
    if depth > tree.cursor[0]["root"] and tree.nodes[depth - 1]["remaining"] > method.selector.shallow + 1:
        copy(tree.warm_start[depth - 1], tree.warm_start[depth])
    elif depth > tree.cursor[0]["root"]:
        tree.warm_start[depth, -1] = np.inf


@helper
def _project(method: CutBound, count: int, step: float, total: float) -> None:
    """Make `choice` the nearest point to `levels + step · change` whose fractions add up to about `total`."""
    levels, change, choice = method.levels[:count], method.change[:count], method.choice[:count]
    low, high, shift = -np.inf, np.inf, method.descent[0]["shift"]
    for _ in range(30):
        excess, free = -total, 0.0
        for at in range(count):
            level = levels[at] + step * change[at] - shift
            fraction = level if level > 0.0 else 0.0
            fraction = fraction if fraction < 1.0 else 1.0
            choice[at] = fraction
            excess += fraction
            free += 1.0 if (fraction > 0.0) & (fraction < 1.0) else 0.0
        if abs(excess) < 1e-6:
            break
        low, high = (shift, high) if excess > 0 else (low, shift)
        shift += excess / free if free else np.sign(excess) * max(1.0, abs(shift))
        if not low < shift < high:
            shift = 0.5 * (low + high)
    method.descent[0]["shift"] = shift if abs(shift) < 1e9 else 0.0


@helper
def _mix(warm_start: Floats, pool: Pool, cut: int, step: float) -> None:
    """Mix a cut into the node's combination. Both weights are rounded up, to allow for the rounding of the sums."""
    kept, added = (1 - step) * (1 + 4e-16), step * (1 + 4e-16)
    for element in range(len(pool.members)):
        warm_start[element] = kept * warm_start[element] + added * pool.coefficients[element, cut]
    mixed = (
        pool.constants[cut] if step == 1 else warm_start[-1] + step * (pool.constants[cut] - warm_start[-1])
    )
    warm_start[-1] = mixed + 4e-16 * abs(mixed)


@helper
def _improve(
    method: CutBound, data: Family, tree: Tree, limits: SideConstraints, depth: int, base: float, total: float
) -> None:
    """One Frank–Wolfe step. The packing holds the coefficients of the node's cut, and `total` is its optimum."""
    candidates, warm_start = candidates_of(tree, depth), tree.warm_start[depth]
    packing, separator = tree.packing, method.separator
    count, centre, descent = len(candidates), warm_start[len(packing.coef) :], method.descent[0]
    size = 0.0
    for element in candidates:
        size += packing.fraction[element]
    plain = len(limits.upper) == 1
    size = min(tree.nodes[depth]["remaining"], count) if plain else max(size, min(1, count))
    # Under side constraints, reduced costs take the place of the coefficients.
    coef = packing.coef if plain else packing.reduced
    scale = size / (_SMOOTHING * total) if total > 0 else 0.0
    for at in range(count):
        method.levels[at], method.change[at] = centre[candidates[at]] + scale * coef[candidates[at]], 0.0
    _project(method, count, 0.0, size)
    support, height = 0, base
    for at in range(count):
        element, fraction = candidates[at], method.choice[at]
        separator.support[support], separator.fractions[support] = element, fraction
        support += fraction > 0
        height += fraction * warm_start[element]
        centre[element] += _DRIFT * (fraction - centre[element])
    cut = separate(separator, data, tree, limits, depth, support, height)
    tree.cursor[0]["work"] += 200 + 10 * count + len(packing.coef)
    if cut < 0 or method.pool.values[cut] >= height:
        return
    step, slope = 1.0, (method.pool.values[cut] - height) * scale
    if base < np.inf:
        for at in range(count):
            method.change[at] = scale * (
                method.pool.coefficients[candidates[at], cut] - warm_start[candidates[at]]
            )
        step, before = min(1.0, 2 * descent["rate"]), dot(method.change[:count], method.choice)
        _project(method, count, step, size)
        rise = dot(method.change[:count], method.choice) - before
        if rise > -slope:
            step *= -slope / rise
        descent["rate"] = max(step, 1e-3)
    _mix(warm_start, method.pool, cut, step)


@helper
def _goes_on(method: CutBound, cutoff: float) -> bool:
    """Whether the steps still close the gap fast enough. The first descent is the most patient."""
    descent = method.descent[0]
    first = descent["descents"] == 0
    if descent["steps"] % (_FIRST_PATIENCE if first else _PATIENCE):
        return True
    closed = 1.0 - (descent["best"] - cutoff) / (descent["checked"] - cutoff)
    descent["checked"] = descent["best"]
    return closed >= (_FIRST_PROGRESS if first else _PROGRESS)


@inlined
def _begin(method: CutBound, data: Family, tree: Tree, depth: int) -> bool:
    """Start a descent. Returns whether the ceiling, f of the node's set with all its candidates, closes the node."""
    descent, candidates, pool = method.descent[0], candidates_of(tree, depth), method.pool
    descent["depth"], descent["steps"], descent["best"], descent["rate"] = depth, 0, np.inf, 0.1
    if tree.warm_start[depth, -1] == np.inf:
        fill(tree.warm_start[depth, :-1], 0.0)
    if depth + len(candidates) >= len(pool.stack):
        return False
    copy(tree.path[:depth], pool.members)
    copy(candidates, pool.members[depth:])
    return closes(tree, depth, load_set(data, pool, tree, depth + len(candidates)), 0.0)


@examine.register(CutBound)
def _examine(method: CutBound, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    """Takes one step at a time, so that the search can pause within a descent."""
    cursor, descent, cutoff = tree.cursor[0], method.descent[0], tree.cutoff[0]
    warm_start = tree.warm_start[depth]
    leave(method.selector, cursor["work"], depth)
    if give_up(method.selector, tree, depth):
        return AGAIN
    if depth != descent["depth"]:
        descent["depth"] = -1
        verdict = bound_by_gains(method.gains, data, tree, limits, depth)
        if verdict != BRANCH:
            return verdict
        if cutoff == -np.inf or not is_due(
            method.selector, cursor["work"], depth, tree.nodes[depth]["remaining"]
        ):
            return skip_closed_children(method.gains, data, tree, depth)
        if _begin(method, data, tree, depth):
            return CLOSE

    base, verdict, total = warm_start[-1], BRANCH, 0.0
    for element in tree.path[:depth]:
        base += warm_start[element]
    for element in candidates_of(tree, depth):
        tree.packing.coef[element] = warm_start[element]
    if base < np.inf:
        verdict, total = pack_and_fix(tree, limits, depth, base)
    if verdict == BRANCH:
        descent["best"] = min(descent["best"], base + total)
        if descent["steps"] == 0 or descent["checked"] == np.inf:
            descent["checked"] = descent["best"]
        descent["steps"] += 1
        if _goes_on(method, cutoff):
            _improve(method, data, tree, limits, depth, base, total)
            return AGAIN
        # Where the gain bound does the work, it needs the largest gain to be branched on first.
        if leads(method.selector, tree.nodes[depth]["remaining"] - 1):
            candidates = candidates_of(tree, depth)
            for j in candidates:
                tree.packing.ratio[j] = warm_start[len(tree.packing.coef) + j] * tree.keys[depth, j]
            branch_on_largest(tree.packing.ratio, candidates)
        descent["descents"] += 1
    descent["depth"] = -1
    return verdict
