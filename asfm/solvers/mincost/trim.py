"""Leave out of the cheapest set the members that cost nothing and are not needed, which no search tells apart."""

import contextlib

import numpy as np

from asfm.kernels.columns import rows_of
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.run.ranking import MIP_TOLERANCE

# A run that has been stopped may take this much longer.
_GRACE_SECONDS = 0.25


def drop_free_members(run: MinCostRun, stopped: bool) -> None:
    """A cost within the tolerance of a proof counts as nothing. One pass will do, since f is non-decreasing."""
    members, cover, now = run.incumbent, run.cover, run.clock.seconds
    costs = run.costs[members]
    free = members[costs <= MIP_TOLERANCE * costs.sum()]
    if not len(free):
        return
    deadline = (now if stopped else max(now, run.options.time_limit)) + _GRACE_SECONDS
    if cover is not None:
        columns, surplus = (
            cover.patterns()[0],
            cover.matrix @ np.isin(cover.candidates, members) - cover.needs,
        )
    with contextlib.suppress(KeyboardInterrupt):
        for element in free[np.argsort(-run.costs[free], kind="stable")]:
            if run.clock.seconds > deadline:
                break
            if not run.constraints.allows(rest := members[members != element]):
                continue
            if cover is None:
                members = rest if run.enough(rest) else members
            elif (surplus[rows := rows_of(columns, int(cover.candidates.searchsorted(element)))] > 0).all():
                surplus[rows] -= 1
                members = rest
    run.restate(members)
