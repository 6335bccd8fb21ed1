"""The greedy algorithm: a method of its own, and every other method's start."""

import math

import numpy as np

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.greedy import Greedy, extend, new_greedy
from asfm.solvers.run.assumptions import check_gain
from asfm.solvers.run.run import Run

_SLICE_WORK = 1e7


def solve(run: Run) -> None:
    """With a γ, the bound is at least as tight as the guarantee of 1 − e^(−γ) makes it."""
    if run.options.top > 1:
        raise InputError("method 'greedy' finds one set, so it cannot honour top: use method='search'")
    # Like a cut, the bound at a prefix goes through its union with the best set.
    start(run, run.assumptions.find_gamma(2 * run.constraints.size))


def start(run: Run, gamma: float, *, bounding: bool = True) -> Ints:
    """Offer the greedy set, and return it in the order chosen. Without `bounding`, γ need only hold up to its size."""
    constraints, limits = run.constraints, run.constraints.limits
    priorities = [np.ones(run.f.n)]
    if (costs := limits.costs()) is not None:  # under a budget, also try by gain per cost
        priorities.append(costs.max() / np.maximum(costs, 1e-9 * costs.max()))
    orders = []
    for priority in priorities:
        order = _order(run, gamma, bounding, constraints.include, priority)
        if not constraints.allows(order):  # a lower limit was missed
            order = _order(run, gamma, bounding, constraints.seed, priority)
        run.offer(order)
        orders.append(order)
    return orders[0]


def _order(run: Run, gamma: float, bounding: bool, prefix: Ints, priority: Floats) -> Ints:
    f, constraints = run.f, run.constraints
    greedy: Greedy = new_greedy(
        f.kernel.stack(constraints.size, keep=False), constraints.limits, prefix, priority
    )
    progress, method = greedy.progress[0], run.assumptions.gain_bound(gamma)
    progress["grow"], progress["remaining"] = (
        constraints.monotone,
        constraints.size - len(constraints.include),
    )
    progress["bound_until"] = constraints.size if bounding else len(constraints.include)
    if not (constraints.monotone or gamma):
        method = method._replace(noise=math.inf)
    try:
        while not progress["done"]:
            extend(f.kernel.data, method, greedy, constraints.limits, f.kernel.greedy_slice(f.n, _SLICE_WORK))
            if progress["violator"] >= 0:
                check_gain(f, gamma, greedy.order[: progress["violator_depth"]], progress["violator"])
            run.tighten(progress["bound"])
            if not progress["done"]:
                run.check()
    finally:
        order = greedy.order[: progress["size"]]
        run.counts["evaluations"] += int(progress["evaluations"])
        if not progress["done"] and constraints.allows(order):
            run.fallback = order
    return order
