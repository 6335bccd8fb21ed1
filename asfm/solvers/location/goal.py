"""What a search of a map, or of one of its components, has to beat."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.solvers.run.run import Run

# A search is a generator. It yields the work that it has done, and so can be paused, shared with others or dropped.
Steps = Iterator[float]


class Goal:
    """Keeps the cheapest set that it is shown. Only sets that cost less than `cutoff` are wanted.

    `idle` is called while waiting for HiGHS. A goal without one wants no proof: its search gives up instead.
    """

    def __init__(
        self, run: Run, ceiling: float, share: float, whole: bool, idle: Callable[[], None] | None
    ) -> None:
        self.run, self.whole, self.idle = run, whole, idle
        self._share, self._ceiling = share, ceiling  # the first is its part of the run's tolerance
        self.leeway = 0.0  # a margin of its own; with those of its components, at most twice this is lost
        self.cost, self.bound = math.inf, -math.inf
        self.members: Ints | None = None

    @property
    def margin(self) -> float:
        """By how much a set must be cheaper to count as such."""
        ranking = self.run.ranking
        margin = self._share * ranking.margin(ranking.sets[0].score) if ranking.sets else 0.0
        return max(margin, (1 - 1e-6) * self.whole, self.leeway)

    @property
    def cutoff(self) -> float:
        return min(self._ceiling, self.cost - self.margin)

    def offer(self, cost: float, members: Ints) -> None:
        if cost < min(self.cost, self._ceiling):
            self.cost, self.members = cost, members

    def tighten(self, bound: float) -> None:
        """Be told that no wanted set costs less. Of the others, the cutoff is all that is known."""
        self.bound = min(bound, self.cutoff)

    def within(self, ceiling: float, share: float) -> "Goal":
        """The goal for a component."""
        goal = Goal(self.run, ceiling, self._share * share, self.whole, self.idle)
        goal.leeway = 0.5 * share * self.leeway
        return goal

    def roughly(self, leeway: float) -> "Goal":
        """The goal for a problem whose least cost is wanted only as a bound."""
        goal = Goal(self.run, math.inf, 0.0, False, self.idle)
        goal.leeway = leeway
        return goal


class RunGoal(Goal):
    """The goal for a whole map. It keeps only a set that costs more than short lists say."""

    def __init__(self, run: Run, whole: bool, idle: Callable[[], None] | None) -> None:
        super().__init__(run, math.inf, 1.0, whole, idle)

    @property
    def cutoff(self) -> float:
        return min(-self.run.threshold, self.cost)

    def offer(self, cost: float, members: Ints) -> None:
        if cost < self.cutoff and self.run.constraints.allows(members := np.sort(members)):
            self.run.offer(members)
            if cost < self.cutoff:
                self.cost, self.members = cost, members

    def tighten(self, bound: float) -> None:
        super().tighten(bound)
        if self.idle is not None:
            self.run.tighten(-self.bound)
