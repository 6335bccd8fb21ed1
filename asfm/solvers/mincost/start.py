"""Heuristics for a target: a greedy first set, the removal of redundant members, and forced members."""

import math

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.greedy import new_greedy
from asfm.objectives.parts import Parts
from asfm.solvers.heuristics.greedy import SLICE_WORK, advance
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mincost.target import TargetScore
from asfm.solvers.run.assumptions import Assumptions, check_monotone

_FIRST_SIZE = 64  # the stack may hold a state for each element, so it grows only as the set does


def greedy_set(run: MinCostRun, assumptions: Assumptions, goal: TargetScore) -> Ints:
    """Add the element with the best gain per cost, until the target is reached or nothing fits."""
    f, constraints, costs = assumptions.f, run.constraints, run.costs
    priority = (costs.max() or 1.0) / np.maximum(costs, 1e-30 * costs.max() or 1.0)
    order, size = constraints.seed, len(constraints.seed)
    while len(order) == size < constraints.size and f.scores.of(np.sort(order)) < goal.least:
        size = min(4 * size + _FIRST_SIZE, constraints.size)
        limits = constraints.limits._replace(upper=np.append(size, constraints.limits.upper[1:]))
        greedy = new_greedy(f.kernel.stack(size, keep=False), limits, order, priority)
        progress = greedy.progress[0]
        method = assumptions.gain_bound(run.options.gamma or f.shape.gamma(size))  # no proof rests on this γ
        progress["grow"], progress["bound_until"], evaluations = True, -1, 1.0
        checked = len(order)
        while not progress["done"]:
            run.check()
            order = advance(run, f, greedy, limits, method, evaluations)
            evaluations = 1.0 if f.black_box else min(2 * evaluations, f.kernel.greedy_slice(f.n, SLICE_WORK))
            near = greedy.scores[: len(order) + 1] >= goal.least - 1e-9 * abs(goal.least)
            for count in range(max(checked + 1, int(near.argmax())), len(order) + 1) if near.any() else ():
                run.check()
                if f.scores.of(np.sort(order[:count])) >= goal.least:
                    return order[:count]
                checked = count
    return order


def trimmed(run: MinCostRun, f: Parts, goal: TargetScore, members: Ints) -> Ints:
    """A set that reaches the target, without its redundant members, and ordered by falling loss per cost."""
    members, loss_per_cost = np.sort(members), np.full(f.n, math.inf)
    score = f.scores.of(members)
    for element in members[np.argsort(-run.costs[members], kind="stable")]:
        run.check()
        if run.constraints.allows(rest := members[members != element]):
            left = f.scores.of(rest)
            if left > score and f.shape.promised:
                check_monotone(f, rest, members)
            if left >= goal.least:
                members, score = rest, left
            elif run.costs[element]:
                loss_per_cost[element] = (score - left) / float(run.costs[element])
    return members[np.argsort(-loss_per_cost[members], kind="stable")]


def essential(run: MinCostRun, f: Parts, goal: TargetScore, members: Ints) -> Ints:
    """The required elements, and some members that are forced: without one, all other candidates miss the target."""
    everyone, found = np.flatnonzero(run.constraints.limits.allowed), list[int]()
    for tried, element in enumerate(np.setdiff1d(members, run.constraints.include).tolist()):
        if tried > 2 + 4 * len(found):  # few are forced, unless the target is near the maximum
            break
        run.check()
        if f.scores.of(everyone[everyone != element]) < goal.least - goal.slack:
            found.append(element)
    return np.union1d(run.constraints.include, np.array(found, np.int64))
