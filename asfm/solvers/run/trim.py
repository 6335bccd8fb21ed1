"""Leave out of the best set what adds nothing, so that a budget is not spent on it."""

import numpy as np

from asfm.solvers.run.run import Run

# A run that has reached its time limit may take this much longer.
_GRACE_SECONDS = 0.25


def trim(run: Run) -> None:
    """Try the dearest members first. Rule 1 is the budget."""
    # Where f may decrease, the smaller set has a place of its own among the `top`.
    if not run.ranking.sets or (run.options.top > 1 and not run.constraints.monotone):
        return
    members, scores, constraints = run.incumbent, run.f.scores, run.constraints
    best = run.ranking.sets[0].score
    costs = constraints.limits.row(1)
    for element in members[np.argsort(-costs[members], kind="stable")]:
        if run.clock.seconds > run.options.time_limit + _GRACE_SECONDS:
            break
        rest = members[members != element]
        if constraints.allows(rest) and scores.of(rest) >= best - 1e-15 * abs(best):
            members = rest
    run.restate(members)
