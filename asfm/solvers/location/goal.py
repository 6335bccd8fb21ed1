"""What a search of a map, or of one of its components, has to beat, and what its answer means.

Every search keeps this invariant toward its goal, whose `cutoff` never rises:

1. The goal's `cost` is that of its `members` in the goal's own problem. Fixing caps the costs of sets that are not
   below the cutoff, so a cost from a smaller problem only suggests a set, which is then costed again.
2. When the search ends, no set costs less than `cutoff - tolerance`. While it runs, none costs less than
   `bound - tolerance`. Whoever passes an answer on as a bound must allow for that.
3. The tolerance never shrinks, since what was dropped under it stays dropped. It goes by the run's threshold when the
   search began. If the run then finds a far better set, the search is too rough for a proof, and must start again.

A goal's tolerance is spent on its components' margins, on their own tolerances, and on the rounding of priced costs.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.families.location.neighbours import cost_of
from asfm.solvers.location.problem import LocationProblem
from asfm.solvers.run.ranking import Ranking
from asfm.solvers.run.run import Run

# A search is a generator. It yields the work that it has done, and so can be paused, shared with others or dropped.
Steps = Iterator[float]

# Shares of a goal's tolerance. The first counts twice, as the components' margins and as their tolerances.
_FOR_COMPONENTS, _FOR_ROUNDING = 0.4, 0.2
# A search proves nothing once the run's allowance for rounding has fallen to this share of what it was at the start.
_TOO_ROUGH = 0.8
_INTEGRAL_MARGIN = 1 - 1e-6  # loses nothing, since whole numbers are equal or differ by 1


class Goal:
    """Keeps the cheapest set of `problem` that it is shown. Only sets that cost less than `cutoff` are wanted.

    Its tolerance is `share` of the run's allowance for rounding near `score`, plus `leeway`.
    `idle` is called while waiting for HiGHS. A goal without one wants no proof: its search gives up instead.
    """

    def __init__(
        self,
        run: Run,
        problem: LocationProblem,
        idle: Callable[[], None] | None,
        score: float,
        ceiling: float = math.inf,
        share: float = 0.0,
        leeway: float = 0.0,
    ) -> None:
        self.run, self.idle, self.leeway = run, idle, leeway
        self._problem, self._score, self._ceiling, self._share = problem, score, ceiling, share
        self.cost, self.bound = math.inf, -math.inf
        self.members: Ints | None = None

    @property
    def tolerance(self) -> float:
        return self._tolerance_under(self.run.ranking)

    @property
    def margin(self) -> float:
        """By how much a set must be cheaper to count as such."""
        return self.margin_under(self.run.ranking)

    @property
    def cutoff(self) -> float:
        return self.cutoff_under(self.run.ranking)

    @property
    def most_charged(self) -> float:
        """The most that prices may add to a cost, if its rounding is to stay within the tolerance."""
        return _FOR_ROUNDING * self.tolerance / math.ulp(1.0)

    def _tolerance_under(self, ranking: Ranking) -> float:
        return self._share * ranking.rounding(self._score) + self.leeway

    def margin_under(self, ranking: Ranking) -> float:
        return max(self._tolerance_under(ranking), _INTEGRAL_MARGIN * self._problem.integral)

    def cutoff_under(self, ranking: Ranking) -> float:
        """Rounded up, or a large cost less the margin could come to the next whole number."""
        return min(self._ceiling, math.nextafter(self.cost - self.margin_under(ranking), math.inf))

    def offer(self, cost: float, members: Ints) -> None:
        """Consider a set that costs this much in a problem derived from the goal's."""
        if cost < (best := min(self.cost, self._ceiling)):
            problem = self._problem
            picks = problem.sites.searchsorted(members[len(problem.chosen) :])
            if (cost := problem.constant + cost_of(problem.lists, picks)) < best:
                self.cost, self.members = cost, members

    def tighten(self, bound: float) -> None:
        """Be told that no wanted set costs less. Of the others, the cutoff is all that is known."""
        self.bound = min(bound, self.cutoff)

    def within(self, problem: LocationProblem, ceiling: float, share: float) -> "Goal":
        """The goal for a component. The shares of all components must add up to at most 1."""
        share *= _FOR_COMPONENTS
        return Goal(
            self.run, problem, self.idle, self._score, ceiling, share * self._share, share * self.leeway
        )

    def roughly(self, problem: LocationProblem, leeway: float) -> "Goal":
        """The goal for a problem whose least cost is wanted only as a bound: `cost - 2 * leeway` is one."""
        return Goal(self.run, problem, self.idle, self._score, leeway=leeway)


class RunGoal(Goal):
    """The goal for a whole map, whose sets the run scores. It keeps only a set that costs more than short lists say."""

    def __init__(self, run: Run, problem: LocationProblem, idle: Callable[[], None] | None) -> None:
        super().__init__(run, problem, idle, _least_wanted(run), share=1 / _FOR_COMPONENTS)

    @property
    def is_too_rough(self) -> bool:
        """Whether the run has so improved that this goal's tolerance is too wide for a proof."""
        rounding = self.run.ranking.rounding
        return rounding(_least_wanted(self.run)) < _TOO_ROUGH * rounding(self._score)

    def margin_under(self, ranking: Ranking) -> float:
        return max(ranking.rounding(self._score), _INTEGRAL_MARGIN * self._problem.integral)

    def cutoff_under(self, ranking: Ranking) -> float:
        return min(-ranking.cutoff, self.cost)

    def offer(self, cost: float, members: Ints) -> None:
        if cost < self.cutoff and self.run.constraints.allows(members := np.sort(members)):
            self.run.offer(members)
            if cost < self.cutoff:
                self.cost, self.members = cost, members

    def tighten(self, bound: float) -> None:
        with self.run.lock:
            super().tighten(bound)
            if self.idle is not None:
                is_proof = self.bound >= -self.run.cutoff and not self.is_too_rough
                self.run.tighten(-self.bound if is_proof else self.tolerance - self.bound)


def _least_wanted(run: Run) -> float:
    """The least score above the threshold. The threshold itself may stand for a set that leaves a client out."""
    return math.nextafter(run.cutoff, math.inf)
