"""Bounds from a concave function g of the candidates' shares, which is at least the score on every set below a node.

At any point x, g(x) + ∇g(x) · (y − x) bounds the set y: a base plus a worth for each element. Steps uphill tighten
that bound, and none can make it false.

To give a family this bound:

1. Declare a *relaxation*: a named tuple of what g needs, and work space for one thread.
2. Register its `tangent`, and `prepare` if some work serves all the steps at one node.
3. Give the objective `Bound(method, uses_gamma, warm_start, sweep_work)`.
   There `method(gains, size, effort)` returns
   `new_concave_bound(gains, relaxation, effort, n)`,
   `warm_start(incumbent)` returns `first_warm_start(n, incumbent)`, and
   `sweep_work` is about that of a tangent over n. The search then tries the cheap rule alone first, and keeps
   to it in the parts of the tree where that is faster.

The cheap bound is `GainBound`, or any with a case for `cheap_bound`. A relaxation may hold others, and add up their
tangents.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from asfm.kernels.bounds.ascent import (
    Ascent,
    Plane,
    gradient_step,
    new_ascent,
    project_point,
    subtract_prices,
)
from asfm.kernels.bounds.fractional import drop_twins, hint_at, price
from asfm.kernels.bounds.gain import cheap_bound, prune_children
from asfm.kernels.bounds.lagrangian import DESCENT, MINOR, Effort, end_trial, pays
from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined, operation
from asfm.kernels.family import Family, copy
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    FORCE,
    BoundingMethod,
    Tree,
    branch_on_largest,
    candidates_of,
    enter,
    examine,
    folds,
)

# A named tuple with a registered case for `tangent`.
Relaxation = tuple[object, ...]

PROGRESS = np.dtype(
    [
        ("base", "f8"),  # of the latest tangent, at the node of the descent
        ("length", "f8"),  # of the next step
        ("began", "f8"),  # the work at which the descent did
        ("forced", "i8"),  # the depth of a child that takes over its parent's descent, or -1
        ("most_steps", "i8"),  # in a descent but the first
        ("most_candidates", "i8"),  # a node with more is left to the cheap rule
        ("slack", "f8"),  # a descent ends once it could close no more than this share of its gap
    ]
)
# The first descent takes this many steps for each of `Effort.patience`, and goes on to this slack.
_FIRST_STEPS, _FIRST_SLACK = 20, 0.002
# A trial of the cheap rule is given up once it has cost this many times what this bound does.
_OVERRUN = 8.0
# A node does not descend again until its children have cost this share of its last descent.
_REST = 0.5


class ConcaveBound(NamedTuple):
    """A cheap rule first; then, where it pays, tangents from the point in the tree's notes."""

    cheap: BoundingMethod
    relaxation: Relaxation
    descent: Records
    progress: Records
    plane: Plane
    ascent: Ascent
    due: Floats  # by depth: the work from which the node may descend again
    kinds: Ints  # empty, or for each element the first one that can stand in for it in any set


folds.register(ConcaveBound, lambda method: folds(method.relaxation))


def new_concave_bound(
    cheap: BoundingMethod,
    relaxation: Relaxation,
    effort: Effort,
    n: int,
    *,
    most_steps: int = 20,
    slack: float = 0.5,
    most_candidates: int = 2**31,
    kinds: Ints | None = None,
) -> ConcaveBound:
    """With `kinds`, the search finds only one of the sets that differ by elements of a kind."""
    descent, progress = np.zeros(1, DESCENT), np.zeros(1, PROGRESS)
    descent["shallow"], descent["patience"], descent["least_rate"] = effort
    descent["depth"] = descent["trial_depth"] = progress["forced"] = -1
    progress["most_steps"], progress["slack"] = most_steps, slack
    progress["most_candidates"] = most_candidates
    plane = Plane(np.zeros(n), np.zeros(n), np.ones(n))
    kinds = np.empty(0, np.int64) if kinds is None else kinds
    return ConcaveBound(cheap, relaxation, descent, progress, plane, new_ascent(n), np.zeros(n + 1), kinds)


def first_warm_start(n: int, incumbent: Ints, own: ArrayLike = ()) -> Floats:
    """The root's notes: a point near the incumbent, and then the relaxation's `own`."""
    point = np.full(n, 0.5 * max(1, len(incumbent)) / n)
    point[incumbent] += 0.5
    return np.concatenate([point, own])


@operation
def tangent(
    relaxation: Relaxation, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> float:
    """Set `plane.coef` of `candidates_of(tree, depth)` to ∇g at `plane.point`, and return g less worth · point.

    No feasible set below the node may score more than that base plus the worths of the candidates that it adds to
    the node's set, rounding included. Return infinity if that cannot be had. The point may break the limits, and
    means nothing but at the candidates. Set `plane.curvature` if −∂²g/∂x² is known roughly, and add the work done to
    `tree.walk`.
    """
    raise NotImplementedError


@operation
def prepare(
    relaxation: Relaxation, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> None:
    """Optional: be told that tangents at this node follow. Between them, candidates may go and change places."""


@operation
def move(
    relaxation: Relaxation, method: ConcaveBound, tree: Tree, limits: SideConstraints, depth: int
) -> None:
    """Optional: take a step of the family's own from `method.plane`, in place of one along the projected gradient.

    Or do nothing here, and let `tangent` move the point before it sets the worths.
    """
    progress, follows = method.progress[0], method.descent[0]["steps"] > 1
    progress["length"] = gradient_step(
        method.ascent, method.plane, tree, limits, depth, progress["length"], follows
    )


@operation
def merit(relaxation: Relaxation, plane: Plane, element: int) -> float:
    """Optional: the candidate with the most is branched on. By default, a large share that costs much to round."""
    fraction = plane.point[element]
    return fraction * (1.2 - fraction) * np.sqrt(plane.curvature[element])


@inlined
def own_warm_start(tree: Tree, depth: int) -> Floats:
    """What the relaxation keeps at a node. A child starts with a copy, wherever it is searched."""
    return tree.warm_start[depth, len(tree.packing.coef) :]


@enter.register(ConcaveBound)
def _enter(method: ConcaveBound, data: Family, tree: Tree, depth: int) -> None:
    descent, progress, is_child = method.descent[0], method.progress[0], depth > tree.cursor[0]["root"]
    enter(method.cheap, data, tree, depth)
    descent["depth"], method.due[depth] = -1, 0.0
    end_trial(descent, tree.cursor[0]["work"], depth - 1)
    if not (is_child and progress["forced"] == depth):
        progress["forced"] = -1
    if is_child:
        copy(tree.warm_start[depth - 1], tree.warm_start[depth])


@helper
def _is_due(method: ConcaveBound, tree: Tree, depth: int) -> bool:
    """Whether to use this bound at a node."""
    descent, work = method.descent[0], tree.cursor[0]["work"]
    if not tree.warm_start.shape[1] or tree.cutoff[0] == -np.inf or work < method.due[depth]:
        return False
    if len(candidates_of(tree, depth)) > method.progress[0]["most_candidates"]:
        return False
    if descent["trial_depth"] >= 0 and descent["trial_arm"] == 0:
        usual = descent["trial_work"][1] / max(1.0, descent["trial_count"][1])
        if work - descent["trial_start"] > _OVERRUN * usual:
            return tree.nodes[depth]["remaining"] > descent["shallow"]
    return pays(descent, work, depth, tree.nodes[depth]["remaining"])


@helper
def _goes_on(method: ConcaveBound, height: float, cutoff: float) -> bool:
    """Whether more steps may yet close the node, or much of its gap. No tangent gives less than `height`."""
    descent, progress = method.descent[0], method.progress[0]
    first = descent["descents"] == 0
    if descent["steps"] >= (_FIRST_STEPS * descent["patience"] if first else progress["most_steps"]):
        return False
    return descent["best"] - height > (_FIRST_SLACK if first else progress["slack"]) * (
        descent["best"] - cutoff
    )


@inlined
def _step(method: ConcaveBound, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    """One tangent, and the move to the next point."""
    cursor, descent, progress, plane = tree.cursor[0], method.descent[0], method.progress[0], method.plane
    progress["base"] = tangent(method.relaxation, data, tree, limits, depth, plane)
    height = base = progress["base"] + subtract_prices(method.ascent, plane.coef, tree, limits, depth)
    for element in candidates_of(tree, depth):
        height += method.ascent.aim[element] * plane.point[element]
    cursor["evaluations"] += len(candidates_of(tree, depth))
    if not abs(height) < np.inf:
        for element in candidates_of(tree, depth):  # the next try is from further inside
            plane.point[element] = 0.9 * plane.point[element] + 0.05
            plane.curvature[element] = 1.0
        return BRANCH
    verdict, bound = price(tree, limits, depth, base, method.ascent.aim)
    if verdict == CLOSE:
        return CLOSE
    descent["best"] = min(descent["best"], bound)
    descent["steps"] += 1
    if verdict == BRANCH and not _goes_on(method, height, tree.cutoff[0]):
        # Where the cheap rule does much of the work, it needs the strongest candidate to go first.
        if descent["shallow"] <= MINOR:
            for element in candidates_of(tree, depth):
                tree.packing.ratio[element] = merit(method.relaxation, plane, element)
            branch_on_largest(tree.packing.ratio, candidates_of(tree, depth))
        return BRANCH
    move(method.relaxation, method, tree, limits, depth)
    return AGAIN if verdict == BRANCH else FORCE


@helper
def _price_again(method: ConcaveBound, tree: Tree, limits: SideConstraints, depth: int) -> int:
    base = method.progress[0]["base"] + subtract_prices(method.ascent, method.plane.coef, tree, limits, depth)
    return price(tree, limits, depth, base, method.ascent.aim)[0]


@inlined
def _force(method: ConcaveBound, tree: Tree, depth: int) -> int:
    """Hand the tangent and the descent on to the only child."""
    progress = method.progress[0]
    progress["base"] += method.plane.coef[candidates_of(tree, depth)[0]]
    progress["base"] += 4e-16 * abs(progress["base"])
    progress["forced"] = depth + 1
    return FORCE


@examine.register(ConcaveBound)
def _examine(method: ConcaveBound, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    """Takes one step at a time, so that the search can pause within a descent."""
    node, descent = tree.nodes[depth], method.descent[0]
    progress, point = method.progress[0], method.plane.point
    end_trial(descent, tree.cursor[0]["work"], depth)
    if depth != descent["depth"]:
        goes_on = progress["forced"] == depth and node["visits"] == 0
        descent["depth"] = progress["forced"] = -1
        if len(method.kinds) and node["first"] > 0:
            drop_twins(method.kinds, tree, depth)
        verdict = _price_again(method, tree, limits, depth) if goes_on else BRANCH
        if verdict == FORCE:
            return _force(method, tree, depth)
        node["remaining"] = min(node["remaining"], node["last"] - node["first"])
        if verdict == CLOSE or node["remaining"] == 0:
            return CLOSE
        verdict = cheap_bound(method.cheap, data, tree, limits, depth)
        if verdict != BRANCH:
            return verdict
        if not _is_due(method, tree, depth):
            return prune_children(method.cheap, data, tree, depth)
        if not goes_on:
            copy(tree.warm_start[depth, : len(point)], point)
            descent["steps"], descent["best"] = 0, np.inf
        descent["depth"], progress["began"] = depth, tree.cursor[0]["work"]
        project_point(method.ascent, point, tree, limits, depth)
        prepare(method.relaxation, data, tree, limits, depth, method.plane)

    verdict = _step(method, data, tree, limits, depth)
    if verdict != CLOSE:
        copy(point, tree.warm_start[depth])
        if tree.cursor[0]["work"] >= tree.cursor[0]["pause_at"]:
            hint_at(point, tree, limits, depth)
    if verdict != AGAIN:
        descent["depth"] = -1
        descent["descents"] += verdict != FORCE
        method.due[depth] = tree.cursor[0]["work"] + _REST * (tree.cursor[0]["work"] - progress["began"])
    return _force(method, tree, depth) if verdict == FORCE else verdict
