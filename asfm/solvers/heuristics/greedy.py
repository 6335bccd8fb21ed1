"""The greedy algorithm: a method of its own, and every other method's start."""

import math

import numpy as np

from asfm.errors import InputError
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.greedy import Greedy, extend, new_greedy
from asfm.kernels.repair import repaired
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.parts import Parts
from asfm.solvers.run.assumptions import check_gain
from asfm.solvers.run.run import Run

SLICE_WORK = 1e7


def solve(run: Run) -> None:
    """With a γ, the bound is at least as tight as the guarantee of 1 − e^(−γ) makes it."""
    if run.options.top > 1:
        raise InputError("method 'greedy' finds one set, so it cannot honour top: use method='search'")
    # The bound at a prefix uses its union with the optimal set, so γ must hold up to twice the size.
    start(run, run.assumptions.find_gamma(2 * run.constraints.size))


def start(run: Run, gamma: float, *, bounding: bool = True) -> Ints:
    """Offer the greedy set, and return it in the order chosen. Without `bounding`, γ need only hold up to its size."""
    constraints, limits = run.constraints, run.constraints.limits
    priorities = [np.ones(run.f.n)]
    if (costs := limits.costs()) is not None:  # under a budget, also try by gain per cost
        priorities.append(costs.max() / np.maximum(costs, 1e-9 * costs.max()))
    orders = []
    for priority in priorities:
        order, gains = _order(run, gamma, bounding, constraints.include, priority)
        if not constraints.allows(order):  # a lower limit was missed
            gains = np.nan_to_num(gains, posinf=0.0, neginf=0.0)
            near = (
                repaired(limits, order, constraints.include, gains) if limits.has_weighted_minimum else None
            )
            prefix = constraints.seed if near is None else constraints.required_first(near)
            order = _order(run, gamma, bounding, prefix, priority)[0]
        run.offer(order)
        orders.append(order)
    return orders[0]


def advance(
    run: Run, f: Parts, greedy: Greedy, limits: SideConstraints, bound: GainBound, gains: float
) -> Ints:
    """Extend the greedy order by about this many evaluations of a gain, and return it."""
    progress = greedy.progress[0]
    before = int(progress["evaluations"])
    extend(f.kernel.data, bound, greedy, limits, gains)
    run.counts["evaluations"] += int(progress["evaluations"]) - before
    if progress["violator"] >= 0:
        check_gain(
            f, 1 / bound.inverse_gamma, greedy.order[: progress["violator_depth"]], progress["violator"]
        )
    return greedy.order[: progress["size"]]


def _order(run: Run, gamma: float, bounding: bool, prefix: Ints, priority: Floats) -> tuple[Ints, Floats]:
    """The greedy order after a prefix, and each element's latest gain, which is not finite if it is unknown."""
    f, constraints, limits = run.f, run.constraints, run.constraints.limits
    greedy = new_greedy(f.kernel.stack(constraints.size, keep=False), limits, prefix, priority)
    progress, required = greedy.progress[0], len(constraints.include)
    bound = run.assumptions.gain_bound(gamma)
    progress["grow"], progress["remaining"] = constraints.monotone, constraints.size - required
    progress["bound_until"] = constraints.size if bounding else required
    if not (constraints.monotone or gamma):
        bound = bound._replace(noise=math.inf)
    try:
        while True:
            order = advance(run, f, greedy, limits, bound, f.kernel.greedy_slice(f.n, SLICE_WORK))
            run.tighten(progress["bound"])
            if progress["done"]:
                return order, greedy.keys
            run.check()
    finally:
        if not progress["done"] and constraints.allows(order := greedy.order[: progress["size"]]):
            run.fallback = order
