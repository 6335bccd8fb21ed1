"""A `Goal` is the incumbent, cutoff and tolerance of one search: of the whole problem, or of a component.

Every search keeps these invariants. The cutoff never rises.

1. `cost` is the cost of `members` in the goal's own problem. Fixing caps the costs of sets above the cutoff, so a set
   that comes from a reduced problem is always evaluated again.
2. When the search ends, no set costs less than `cutoff - tolerance`. While it runs, none costs less than `bound -
   tolerance`. A caller that uses the result as a bound must subtract the tolerance.
3. The tolerance never shrinks, because pruned nodes stay pruned. It is relative to the run's cutoff at the start of the
   search. If the run then finds a far better set, the tolerance is too wide for a proof, and the search restarts.

The tolerance is divided among the components' margins, their own tolerances, and the rounding of priced costs.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.families.location.neighbours import cost_of
from asfm.solvers.location.problem import LocationProblem
from asfm.solvers.run.ranking import Ranking
from asfm.solvers.run.run import Run

# A search is a generator that yields the work it has done, so that it can be paused, interleaved or abandoned.
Steps = Iterator[float]

# Shares of a goal's tolerance. The first counts twice, as the components' margins and as their tolerances.
_FOR_COMPONENTS, _FOR_ROUNDING = 0.4, 0.2
# A search must restart once the run's rounding allowance has fallen to this share of its value at the start.
_TOO_ROUGH = 0.8
_INTEGRAL_MARGIN = 1 - 1e-6  # exact, since integers are equal or differ by 1


class Goal:
    """Keeps the cheapest set of `problem` that is offered to it. Only sets that cost less than `cutoff` are wanted.

    Its tolerance is `share` times the run's rounding allowance near `score`, plus `leeway`. `idle` is called while
    HiGHS runs. Without `idle` the search is a heuristic: it gives up where it would hand over to HiGHS.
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
        """By how much a set must be cheaper to count as an improvement."""
        return self.margin_under(self.run.ranking)

    @property
    def cutoff(self) -> float:
        return self.cutoff_under(self.run.ranking)

    @property
    def most_charged(self) -> float:
        """The most that prices may add to a cost before its rounding error exceeds the tolerance."""
        return _FOR_ROUNDING * self.tolerance / math.ulp(1.0)

    def _tolerance_under(self, ranking: Ranking) -> float:
        return self._share * ranking.rounding(self._score) + self.leeway

    def margin_under(self, ranking: Ranking) -> float:
        return max(self._tolerance_under(ranking), _INTEGRAL_MARGIN * self._problem.integral)

    def cutoff_under(self, ranking: Ranking) -> float:
        """The cutoff is rounded up, since a large cost minus the margin could round to the next integer below."""
        return min(self._ceiling, math.nextafter(self.cost - self.margin_under(ranking), math.inf))

    def offer(self, cost: float, members: Ints) -> None:
        """Consider a set whose cost in a reduced problem is `cost`."""
        if cost < (best := min(self.cost, self._ceiling)):
            problem = self._problem
            picks = problem.sites.searchsorted(members[len(problem.chosen) :])
            if (cost := problem.constant + cost_of(problem.lists, picks)) < best:
                self.cost, self.members = cost, members

    def tighten(self, bound: float) -> None:
        """Record that no wanted set costs less. The bound cannot pass the cutoff, since sets above that are pruned."""
        self.bound = min(bound, self.cutoff)

    def within(self, problem: LocationProblem, ceiling: float, share: float) -> "Goal":
        """The goal for a component. The shares of all components must add up to at most 1."""
        share *= _FOR_COMPONENTS
        return Goal(
            self.run, problem, self.idle, self._score, ceiling, share * self._share, share * self.leeway
        )

    def roughly(self, problem: LocationProblem, leeway: float) -> "Goal":
        """The goal for a problem that is solved only for a bound, which is then `cost - 2 * leeway`."""
        return Goal(self.run, problem, self.idle, self._score, leeway=leeway)


class RunGoal(Goal):
    """The goal for the whole problem. It passes sets on to the run, and keeps only one whose true cost is higher than
    the truncated lists say.
    """

    def __init__(self, run: Run, problem: LocationProblem, idle: Callable[[], None] | None) -> None:
        super().__init__(run, problem, idle, _least_wanted(run), share=1 / _FOR_COMPONENTS)

    @property
    def is_too_rough(self) -> bool:
        """Whether the incumbent has improved so much that this goal's tolerance is too wide for a proof."""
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
    """The least score above the cutoff. The cutoff itself may be the score of a set that leaves a client unserved."""
    return math.nextafter(run.cutoff, math.inf)
