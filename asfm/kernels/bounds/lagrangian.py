"""The Lagrangian bound: f(S ∪ T) ≤ b(u) + Σ cⱼ(u) over j in T, for any multipliers u, one for each client.

A family's `lagrangian` gives the constant b and the coefficients c. Subgradient steps on u lower the bound. Every u
gives a valid bound, so the steps affect only speed. The run of steps at one node is called a descent.
"""

from typing import Any, NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import cheap_bound, prune_children
from asfm.kernels.bounds.subgradient import subgradient_step
from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined, operation
from asfm.kernels.family import Family, copy, fill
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
    foldable,
    members_of,
    pack_and_fix,
)

DESCENT = np.dtype(
    [
        ("depth", "i8"),  # of the node whose descent is under way, or -1
        ("steps", "i8"),
        ("descents", "i8"),
        ("rate", "f8"),
        ("best", "f8"),
        ("checked", "f8"),  # `best` at the last check of progress
        ("sweep_work", "f8"),  # of one candidate's coefficient
        ("unit", "f8"),  # how far the cutoff lies above the incumbent
        ("shallow", "i8"),  # nodes with at most this remaining cardinality use only the cheap bound
        ("trial_depth", "i8"),  # of the node whose subtree is being measured, or -1
        ("trial_arm", "i8"),  # 1 if that node uses this bound
        ("trial_start", "f8"),
        ("trial_work", "f8", (2,)),
        ("trial_count", "f8", (2,)),
        ("retry_at", "f8"),
        ("patience", "i8"),  # the steps between checks of progress in the first descent
        ("least_rate", "f8"),  # the step factor at which the first descent ends
        ("later_patience", "i8"),  # and these two in the other descents
        ("later_rate", "f8"),
    ]
)
# The weight of the last direction in the next, and of the old mean in the mean fractional solution.
_DEFLECTION, _FRACTION_MEMORY = 0.8, 0.9
# The step factor is kept as long as this many steps close this share of the gap.
_PATIENCE, _PROGRESS = 10, 0.25
# While `shallow` is at most this, the gain bound plays a minor part.
MINOR = 3


class Effort(NamedTuple):
    """How hard a search tries this bound, by the fields of `DESCENT`."""

    shallow: int
    patience: int
    least_rate: float


NO_EFFORT, BRISK, THOROUGH = Effort(2**40, 1, 1.0), Effort(2, 10, 0.05), Effort(2, 30, 0.002)


@foldable
class LagrangianBound(NamedTuple):
    """A cheap bound first; then, where it pays, subgradient steps from the node's warm-start multipliers."""

    gains: BoundingMethod  # the `GainBound`, or another with a case for `cheap_bound`
    descent: Records
    extra: Any  # the family's own, for `lagrangian` and `subgradient`
    multipliers: Floats
    subgradient: Floats
    metric: Floats
    direction: Floats
    mean_fraction: Floats


def new_lagrangian_bound(
    gains: BoundingMethod,
    effort: Effort,
    n: int,
    m: int,
    sweep_work: float,
    unit: float,
    extra: Floats | Family,
) -> LagrangianBound:
    descent = np.zeros(1, DESCENT)
    descent["shallow"], descent["patience"], descent["least_rate"] = effort
    descent["sweep_work"], descent["unit"], descent["trial_depth"] = sweep_work, unit, -1
    descent["later_patience"], descent["later_rate"] = _PATIENCE, 1.0
    multipliers, subgradient, metric, direction = np.zeros((4, m))
    return LagrangianBound(gains, descent, extra, multipliers, subgradient, metric, direction, np.zeros(n))


def lengthen_descents(method: LagrangianBound) -> None:
    """Take several times the steps at each node. In a deep tree, a small error in the bound costs many nodes."""
    descent = method.descent
    descent["patience"], descent["later_patience"], descent["later_rate"] = 4 * descent["patience"], 20, 0.2


@operation
def lagrangian(data: Family, state: Floats, method: LagrangianBound, candidates: Ints, coef: Floats) -> float:
    """Project `method.multipliers` onto their domain, set the candidates' coefficients, and return the constant."""
    raise NotImplementedError


@operation
def node_lagrangian(
    data: Family, method: LagrangianBound, tree: Tree, limits: SideConstraints, depth: int
) -> float:
    """Optional: `lagrangian` at a node, into the tree's packing, for a family that needs more than its state there."""
    return lagrangian(data, tree.stack[depth], method, candidates_of(tree, depth), tree.packing.coef)


@operation
def subgradient(
    data: Family, state: Floats, method: LagrangianBound, candidates: Ints, fraction: Floats
) -> None:
    """Set `method.subgradient` and `method.metric`, whose product is the subgradient at this fractional solution."""
    raise NotImplementedError


@operation
def inherit(data: Family, method: LagrangianBound, multipliers: Floats, element: int) -> None:
    """Optional: adapt a parent's multipliers to the child that adds `element`."""


@helper
def pays(descent: np.void, work: float, depth: int, remaining: int) -> bool:
    """Bound selection: whether to use the expensive bound at a node.

    Nodes just above `shallow` are tried with and without it, and the work of their subtrees is measured. If the cheap
    bound alone takes less, `shallow` rises. It is lowered again now and then, since a better incumbent changes the
    balance.
    """
    if depth == descent["trial_depth"]:
        return descent["trial_arm"] == 1
    if remaining != descent["shallow"] + 1 or descent["trial_depth"] >= 0:
        return remaining > descent["shallow"]
    spent, count = descent["trial_work"], descent["trial_count"]
    dual_leads = spent[1] * count[0] <= spent[0] * count[1]
    # The fewer the trials, the clearer the lead must be.
    trials = min(count[0] - 2, count[1])
    rise = trials > 0 and spent[1] * count[0] > spent[0] * count[1] * (1 + 3 / trials)
    if rise or (work > descent["retry_at"] and descent["shallow"] > 2):
        descent["shallow"] += 1 if rise else -1
        descent["retry_at"] = 4 * work
        fill(spent, 0.0)
        fill(count, 0.0)
        return not rise
    descent["trial_arm"] = spent[1] <= spent[0] * (10.0 if dual_leads else 1.0)
    descent["trial_depth"], descent["trial_start"] = depth, work
    return descent["trial_arm"] == 1


@inlined
def end_trial(descent: np.void, work: float, depth: int) -> None:
    """Record the work of the subtree on trial, if the search has returned above it to `depth`."""
    if depth < descent["trial_depth"]:
        descent["trial_work"][descent["trial_arm"]] += work - descent["trial_start"]
        descent["trial_count"][descent["trial_arm"]] += 1
        descent["trial_depth"] = -1


@enter.register(LagrangianBound)
def _enter(method: LagrangianBound, data: Family, tree: Tree, depth: int) -> None:
    descent = method.descent[0]
    descent["depth"] = -1
    end_trial(descent, tree.cursor[0]["work"], depth - 1)
    if depth > tree.cursor[0]["root"] and tree.warm_start.shape[1]:
        copy(tree.warm_start[depth - 1], tree.warm_start[depth])
        inherit(data, method, tree.warm_start[depth], tree.path[depth - 1])


@helper
def _goes_on(method: LagrangianBound, cutoff: float) -> bool:
    """Whether the descent still closes the gap fast enough. The first one is the most patient."""
    descent = method.descent[0]
    first = descent["descents"] == 0
    if descent["steps"] % (descent["patience"] if first else descent["later_patience"]):
        return True
    closed = 1.0 - (descent["best"] - cutoff) / (descent["checked"] - cutoff)
    descent["checked"] = descent["best"]
    if closed >= _PROGRESS:
        return True
    descent["rate"] *= 0.5
    return descent["rate"] > (descent["least_rate"] if first else descent["later_rate"])


@inlined
def leave_hint(tree: Tree, depth: int, candidates: Ints) -> None:
    count = tree.cursor[0]["folded"] + depth
    copy(members_of(tree, depth), tree.hint)
    for element in candidates:
        tree.hint[count] = element
        count += tree.packing.fraction[element] == 1.0
    tree.cursor[0]["hinted"] = count


@examine.register(LagrangianBound)
def _examine(method: LagrangianBound, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    """Takes one step at a time, so that the search can pause within a descent."""
    cursor, descent, cutoff, packing = tree.cursor[0], method.descent[0], tree.cutoff[0], tree.packing
    end_trial(descent, cursor["work"], depth)
    if depth != descent["depth"]:
        descent["depth"] = -1
        verdict = cheap_bound(method.gains, data, tree, limits, depth)
        if verdict != BRANCH:
            return verdict
        if cutoff == -np.inf or not pays(descent, cursor["work"], depth, tree.nodes[depth]["remaining"]):
            return prune_children(method.gains, data, tree, depth)
        copy(tree.warm_start[depth], method.multipliers)
        fill(method.direction, 0.0)
        descent["depth"], descent["steps"], descent["best"], descent["rate"] = depth, 0, np.inf, 1.0

    candidates = candidates_of(tree, depth)
    base = node_lagrangian(data, method, tree, limits, depth)
    cursor["evaluations"] += len(candidates)
    sweeps = len(candidates) + 2 * tree.nodes[depth]["remaining"]
    cursor["work"] += descent["sweep_work"] * sweeps + 2 * len(method.multipliers)
    verdict, total = pack_and_fix(tree, limits, depth, base)
    candidates = candidates_of(tree, depth)
    if verdict != CLOSE:
        if base + total < descent["best"] or verdict == FORCE:
            descent["best"] = base + total
            copy(method.multipliers, tree.warm_start[depth])
            leave_hint(tree, depth, candidates)
        if descent["steps"] == 0:
            descent["checked"] = descent["best"]
        descent["steps"] += 1
    if verdict == BRANCH:
        weight, mean = max(1.0 / descent["steps"], 1.0 - _FRACTION_MEMORY), method.mean_fraction
        for j in candidates:
            mean[j] += weight * (packing.fraction[j] - mean[j])
        subgradient(data, tree.stack[depth], method, candidates, packing.fraction)
        rows, excess = range(len(method.multipliers)), base + total - cutoff + descent["unit"]
        if _goes_on(method, cutoff) and subgradient_step(
            method, rows, descent["rate"] * excess, _DEFLECTION, (-np.inf, np.inf), 0.0
        ):
            return AGAIN
        # Where the gain bound does much of the work, it needs the largest gain to be branched on first.
        if descent["shallow"] <= MINOR:
            for j in candidates:  # a large gain, and a fractional value
                packing.ratio[j] = mean[j] * (1.2 - mean[j]) * np.sqrt(abs(tree.keys[depth, j]))
            branch_on_largest(packing.ratio, candidates)
        descent["descents"] += 1
    descent["depth"] = -1
    return verdict
