"""Removes the members that the best set does not need. No search does, since the set is as good with them."""

import contextlib
from collections.abc import Callable

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.solvers.run.run import Run

GRACE_SECONDS = 0.25  # how much longer a run may take once it has been stopped


def trim(
    run: Run, suspects: Ints, costs: Floats, is_needless: Callable[[int, Ints], bool], stopped: bool
) -> None:
    """Try to remove each suspect, the most expensive first. `is_needless` gets it, and the set without it."""
    members, now = run.incumbent, run.clock.seconds
    deadline = (now if stopped else max(now, run.options.time_limit)) + GRACE_SECONDS
    with contextlib.suppress(KeyboardInterrupt):
        for element in suspects[np.argsort(-costs[suspects], kind="stable")]:
            if run.clock.seconds > deadline:
                break
            if run.constraints.allows(rest := members[members != element]) and is_needless(element, rest):
                members = rest
    run.restate(members)


def drop_zero_gains(run: Run, stopped: bool = False) -> None:
    """Under a budget, remove the members that add nothing."""
    costs, best = run.constraints.costs, run.ranking.sets
    # If f can decrease, the smaller set has its own place among the `top`.
    if best and costs is not None and (run.options.top == 1 or run.constraints.monotone):
        least = best[0].score - 1e-15 * abs(best[0].score)
        trim(run, run.incumbent, costs, lambda _, rest: run.f.scores.of(rest) >= least, stopped)
