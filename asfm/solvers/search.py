"""The compiled depth-first branch and bound."""

from collections.abc import Callable

import numpy as np

from asfm.kernels.gain_bound import GainRule
from asfm.objectives.base import Objective
from asfm.solvers import distributed, greedy, threads
from asfm.solvers.run import Run
from asfm.solvers.walker import Subproblem, Walker, improve

# The search is shared only once this much work is done: by then the root is bounded, and sharing is worth its cost.
_ALONE_WORK = 2e7


def prepare(run: Run) -> tuple[Objective, GainRule, Subproblem]:
    """Find a good first set and presolve. Returns the objective to search, its gain rule, and the root."""
    f, constraints, options = run.f, run.constraints, run.options
    chosen, candidates = constraints.include, constraints.candidates
    gamma = 0.0 if f._has_own_bound else run.find_gamma(constraints.size)
    greedy.start(run, gamma, bounding=False)
    if not run.settled:
        run.check()
        if options.presolve:
            f, candidates = f._presolved(constraints.limits, chosen, candidates, drop=options.top == 1)
            run.check()
        others = np.setdiff1d(run.incumbent, chosen, assume_unique=True)
        improve(run, f, np.concatenate([chosen, others]), candidates)
    return f, run.gain_rule(gamma), Subproblem(chosen, candidates, run.open_bound, f._notes(run.incumbent))


def solve(run: Run, hand_over: Callable[[Run, Objective, Walker], bool] | None = None) -> None:
    """Between slices, `hand_over` may finish the run in another way, and then returns True."""
    f, gains, root = prepare(run)
    if run.settled:
        return
    walker = Walker(run, f, gains, len(root.notes))
    walker.load(root)
    while not run.settled:
        run.check()
        walker.step()
        run.tighten(walker.bound)
        if run.settled or (hand_over and hand_over(run, f, walker)):
            return
        # An oracle's evaluations may be far slower than its work says.
        if run.options.executor is not None and (walker.work > _ALONE_WORK or f._frugal):
            distributed.share(run, f, gains, walker)
        # An oracle has one cache, and its function need not be safe to call from two threads.
        elif run.options.threads > 1 and walker.work > _ALONE_WORK and not f._frugal:
            others = [Walker(run, f, gains, len(root.notes)) for _ in range(run.options.threads - 1)]
            threads.share(run, walker, others)
