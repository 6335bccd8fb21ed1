"""The `top` cheapest minimal sets, from a solver that finds only the cheapest, by Lawler's partition.

Any other minimal set lacks some member of a set that reaches the target. So the rest falls into one part for each
member: the sets that lack it, but hold the members before it.
"""

import dataclasses
import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np

from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.run.constraints import Constraints


class _PartRun(MinCostRun):
    def __init__(self, parent: MinCostRun, constraints: Constraints) -> None:
        options = dataclasses.replace(parent.options, top=1, progress=False, callback=None)
        super().__init__(
            parent.f, parent.costs, parent.budget, constraints, options, parent.clock, parent.enough
        )
        self._parent = parent

    def check(self) -> None:
        self._parent.check()


def rank(run: MinCostRun, solve: Callable[[MinCostRun], None]) -> None:
    """Settle a run with `top`. `solve` settles one without."""
    order, include = itertools.count(), run.constraints.include
    waiting = [(run.least, next(order), include, include[:0])]  # by a bound on the cost
    while not run.settled:
        run.check()
        least, _, include, exclude = heapq.heappop(waiting)
        if (constraints := run.restricted(include, exclude)) is not None:
            part = _PartRun(run, constraints)
            try:
                part.tighten(-least if run.enough(np.flatnonzero(constraints.limits.allowed)) else -math.inf)
                if not part.settled:
                    solve(part)
            finally:
                run.counts.update(part.counts)
                run.calls_elsewhere += part.calls_elsewhere
                for one in part.report.incumbents[::-1]:
                    run.offer(one.selected)
                if not waiting and not len(exclude):  # the first part is the whole
                    run.tighten(min(max(part.open_bound, part.cutoff), -least))
            for member in np.setdiff1d(part.incumbent, include) if part.ranking.sets else ():
                least_cost = -part.ranking.sets[0].score * (1 - run.options.gap)
                heapq.heappush(waiting, (least_cost, next(order), include, np.append(exclude, member)))
                include = np.append(include, member)
        run.tighten(-waiting[0][0] if waiting else -math.inf)
