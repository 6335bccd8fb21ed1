"""The tangent (outer-approximation) bound of a concave relaxation: f(y) ≤ g(y) ≤ g(x) + ∇g(x) · (y − x).

g is concave in the candidates' fractional values, and at least the score on every set y below the node. The bound is
linear in y, and valid at any point x. Gradient ascent on x only tightens it.

To give a family this bound:

1. Declare a relaxation: a named tuple of the data of g, with work space for one thread.
2. Register its `tangent`, and `prepare` if some work serves all the steps at one node.
3. Give the objective `Bound(method, uses_gamma, warm_start, sweep_work)`, where `method(gains, size, effort)` returns
   `new_concave_bound(gains, relaxation, effort, n)`, `warm_start(incumbent)` returns `first_warm_start(n, incumbent)`,
   and `sweep_work` is about the work of a tangent divided by n.

The search tries a cheap bound first, and uses only that where it is faster. This is `GainBound`, or any other method
with a case for `cheap_bound`. A relaxation may hold others and add up their tangents.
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
from asfm.kernels.bounds.fractional import hint_at, price
from asfm.kernels.bounds.gain import cheap_bound, prune_children
from asfm.kernels.bounds.lagrangian import DESCENT, MINOR, Effort, end_trial, pays
from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined, operation
from asfm.kernels.family import Family, copy
from asfm.kernels.records import record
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

PROGRESS = record(
    base="f8",  # the constant of the latest tangent
    length="f8",  # of the next step
    began="f8",  # the work when the descent began
    forced="i8",  # the depth of a child that takes over its parent's descent, or -1
    most_steps="i8",  # in any descent but the first
    most_candidates="i8",  # a node with more uses only the cheap bound
    cheap_depth="i8",  # a node with a larger remaining cardinality always uses this bound
    cheap_ranks="i8",  # 1 if the cheap bound always puts the largest gain first
    slack="f8",  # a descent ends once it could close no more than this share of its gap
)
# The first descent takes up to this many steps for each unit of `Effort.patience`, and has this slack.
_FIRST_STEPS, _FIRST_SLACK = 20, 0.002
# A trial of the cheap bound is abandoned once it has cost this many times as much as this bound usually does.
_OVERRUN = 8.0
# A node does not descend again until its children have cost this share of its last descent.
_REST = 0.5


class ConcaveBound(NamedTuple):
    """A cheap bound first; then, where it pays, tangents starting from the node's warm-start point."""

    cheap: BoundingMethod
    relaxation: Relaxation
    descent: Records
    progress: Records
    plane: Plane
    ascent: Ascent
    due: Floats  # by depth: the work from which the node may descend again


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
    cheap_ranks: bool = True,
    cheap_depth: int = 2**31,
) -> ConcaveBound:
    descent, progress = np.zeros(1, DESCENT), np.zeros(1, PROGRESS)
    descent["shallow"], descent["patience"], descent["least_rate"] = effort
    descent["depth"] = descent["trial_depth"] = progress["forced"] = -1
    progress["most_steps"], progress["slack"] = most_steps, slack
    progress["most_candidates"], progress["cheap_ranks"] = most_candidates, cheap_ranks
    progress["cheap_depth"] = cheap_depth
    plane = Plane(np.zeros(n), np.zeros(n), np.ones(n))
    return ConcaveBound(cheap, relaxation, descent, progress, plane, new_ascent(n), np.zeros(n + 1))


def first_warm_start(n: int, incumbent: Ints, own: ArrayLike = ()) -> Floats:
    """The root's warm start: a point near the incumbent, followed by the relaxation's `own` values."""
    point = np.full(n, 0.5 * max(1, len(incumbent)) / n)
    point[incumbent] += 0.5
    return np.concatenate([point, own])


@operation
def tangent(
    relaxation: Relaxation, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> float:
    """Set the candidates' `plane.coef` to ∇g at `plane.point`, and return the constant g − ∇g · point.

    No feasible set below the node may score more than the constant plus the coefficients of the candidates that it
    adds, rounding included. Return infinity if that cannot be guaranteed. The point may violate the constraints, and is
    defined only at the candidates. Set `plane.curvature` if −∂²g/∂x² is roughly known, and add the work done to
    `tree.cursor`.
    """
    raise NotImplementedError


@operation
def prepare(
    relaxation: Relaxation, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> None:
    """Optional: set up for the tangents at this node. Between them, candidates may be dropped and reordered."""


@operation
def move(
    relaxation: Relaxation, method: ConcaveBound, tree: Tree, limits: SideConstraints, depth: int
) -> None:
    """Optional: move `method.plane.point` by the family's own step, in place of a projected gradient step.

    It may also do nothing, and let `tangent` move the point before it sets the coefficients.
    """
    progress, follows = method.progress[0], method.descent[0]["steps"] > 1
    progress["length"] = gradient_step(
        method.ascent, method.plane, tree, limits, depth, progress["length"], follows
    )


@operation
def merit(relaxation: Relaxation, plane: Plane, element: int) -> float:
    """Optional: the branching score. By default it favours large fractional values that cost much to round."""
    fraction = plane.point[element]
    return fraction * (1.2 - fraction) * np.sqrt(plane.curvature[element])


@inlined
def own_warm_start(tree: Tree, depth: int) -> Floats:
    """The relaxation's part of a node's warm start. A child starts with a copy, wherever it is searched."""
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
    if tree.nodes[depth]["remaining"] > method.progress[0]["cheap_depth"]:
        return True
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
        for element in candidates_of(tree, depth):  # retry further from the boundary
            plane.point[element] = 0.9 * plane.point[element] + 0.05
            plane.curvature[element] = 1.0
        return BRANCH
    verdict, bound = price(tree, limits, depth, base, method.ascent.aim)
    if verdict == CLOSE:
        return CLOSE
    descent["best"] = min(descent["best"], bound)
    descent["steps"] += 1
    if verdict == BRANCH and not _goes_on(method, height, tree.cutoff[0]):
        # Where the cheap bound does much of the work, it needs the largest gain to be branched on first.
        if descent["shallow"] <= MINOR or not progress["cheap_ranks"]:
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
    """Pass the tangent and the descent on to the only child."""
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
