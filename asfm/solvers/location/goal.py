"""A `Goal` is the incumbent, cutoff and tolerance of one search: of the whole problem, or of a component.

Every search keeps these invariants. The cutoff never rises.

1. Each of `sets` has its cost in the goal's own problem. Fixing caps the costs of sets above the cutoff, so a set that
   comes from a reduced problem is always evaluated again.
2. When the search ends, no set that was not offered costs less than `cutoff - tolerance`. While it runs, none costs
   less than `bound - tolerance`. A caller that uses the result as a bound must subtract the tolerance.
3. The tolerance never shrinks, because pruned nodes stay pruned. It is relative to the run's cutoff at the start of the
   search. If the run then finds a far better set, the tolerance is too wide for a proof, and the search restarts.

The tolerance is divided among the components' margins, their own tolerances, and the rounding of priced costs.
"""

import bisect
import math
from collections.abc import Callable, Generator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.families.location.neighbours import cost_of
from asfm.solvers.location.problem import LocationProblem
from asfm.solvers.run.ranking import Ranking
from asfm.solvers.run.run import Run
from asfm.solvers.search.team import Steps, Team

# A search is a generator that yields the work it has done, so that it can be paused, interleaved or abandoned.
Outcome = TypeVar("Outcome")
Search = Callable[[LocationProblem, "Goal"], Generator[float, None, Outcome]]
Solve = Search[None]  # one that reports only to its goal

# Shares of a goal's tolerance. The first counts twice, as the components' margins and as their tolerances.
_FOR_COMPONENTS, _FOR_ROUNDING = 0.4, 0.2
# A search must restart once the run's rounding allowance has fallen to this share of its value at the start.
_TOO_ROUGH = 0.8
_INTEGRAL_MARGIN = 1 - 1e-6  # exact, since integers are equal or differ by 1
LEAST_SENT = 1500  # the size of a problem that is worth sending to a worker


class Elsewhere(Protocol):
    """Runs a search in another process."""

    def search(
        self, search: Search[Outcome], problem: LocationProblem, goal: "Goal"
    ) -> Generator[float, None, Outcome]: ...


class Resources(NamedTuple):
    """What an exact search may use. A search without them is a heuristic, and gives up where HiGHS would take over."""

    team: Team
    idle: Callable[[float], None]  # called often while HiGHS runs, with the work that it has done since
    workers: Elsewhere | None = None


class Terms(NamedTuple):
    """The `top` cheapest sets below `ceiling` are wanted.

    The tolerance is `share` times the run's rounding allowance near `score`, plus `leeway`.
    """

    score: float
    ceiling: float = math.inf
    share: float = 0.0
    leeway: float = 0.0
    top: int = 1
    known: tuple[tuple[float, Ints], ...] = ()  # the `sets` to start with


class Goal:
    """Keeps the cheapest sets of `problem` that are offered to it. Threads may share it."""

    def __init__(self, run: Run, problem: LocationProblem, resources: Resources | None, terms: Terms) -> None:
        self.run, self.resources, self.leeway, self.top = run, resources, terms.leeway, terms.top
        self._problem, self._terms = problem, terms
        self.sets = list(terms.known)  # costs and members, the cheapest first
        self.bound = -math.inf

    @property
    def cost(self) -> float:
        return self.sets[0][0] if self.sets else math.inf

    @property
    def members(self) -> Ints | None:
        return self.sets[0][1] if self.sets else None

    @property
    def offered(self) -> list[Ints]:
        """The best sets that it has been offered."""
        return [members for _, members in self.sets]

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

    @property
    def _last_cost(self) -> float:
        return self.sets[self.top - 1][0] if len(self.sets) >= self.top else math.inf

    def _tolerance_under(self, ranking: Ranking) -> float:
        return self._terms.share * ranking.rounding(self._terms.score) + self.leeway

    def margin_under(self, ranking: Ranking) -> float:
        return max(self._tolerance_under(ranking), _INTEGRAL_MARGIN * self._problem.integral)

    def cutoff_under(self, ranking: Ranking) -> float:
        """The cutoff is rounded up, since a large cost minus the margin could round to the next integer below."""
        least = self._last_cost - self.margin_under(ranking)
        return min(self._terms.ceiling, math.nextafter(least, math.inf))

    def offer(self, cost: float, members: Ints) -> None:
        """Consider a set whose cost in a reduced problem is `cost`."""
        if cost < min(self._last_cost, self._terms.ceiling):
            problem = self._problem
            picks = np.sort(problem.sites.searchsorted(members[len(problem.chosen) :]))
            cost, members = problem.constant + cost_of(problem.lists, picks), problem.members(picks)
            with self.run.lock:
                is_new = not any(np.array_equal(members, other) for other in self.offered)
                if is_new and cost < min(self._last_cost, self._terms.ceiling):
                    bisect.insort(self.sets, (cost, members), key=lambda entry: entry[0])
                    del self.sets[self.top :]

    def tighten(self, bound: float) -> None:
        """Record that no wanted set costs less. The bound cannot pass the cutoff, since sets above that are pruned."""
        self.bound = min(bound, self.cutoff)

    def within(self, problem: LocationProblem, ceiling: float, share: float, top: int = 1) -> "Goal":
        """The goal for a component. The shares of all components must add up to at most 1."""
        share *= _FOR_COMPONENTS
        terms = Terms(self._terms.score, ceiling, share * self._terms.share, share * self.leeway, top)
        return Goal(self.run, problem, self.resources, terms)

    def roughly(self, problem: LocationProblem, leeway: float) -> "Goal":
        """The goal for a problem that is solved only for a bound, which is then `cost - 2 * leeway`."""
        return Goal(self.run, problem, self.resources, Terms(self._terms.score, leeway=leeway))

    def terms_for(self, problem: LocationProblem) -> Terms:
        """The terms on which another process can search this goal's problem, or one of its nodes."""
        if problem is self._problem:
            return self._terms._replace(known=tuple(self.sets))
        return self._terms._replace(ceiling=self.cutoff, known=())

    def each(self, jobs: list[Steps], *, shared: bool = True) -> Steps:
        """Finish independent jobs; with `shared`, on all threads."""
        if shared and self.resources is not None:
            yield from self.resources.team.each(jobs)
        else:
            for job in jobs:
                yield from job

    def pursue(self, search: Search[Outcome], problem: LocationProblem) -> Generator[float, None, Outcome]:
        """Run a search for this goal within a job of `each`: on a worker, if this thread stands for one."""
        team, _, workers = self.resources or (None, None, None)
        if team and workers and team.is_helper and problem.size >= LEAST_SENT:
            return workers.search(search, problem, self)
        return search(problem, self)


class RunGoal(Goal):
    """The goal for the whole problem. It passes sets on to the run, and keeps only one whose true cost is higher than
    the truncated lists say.
    """

    def __init__(self, run: Run, problem: LocationProblem, resources: Resources | None) -> None:
        terms = Terms(_least_wanted(run), share=1 / _FOR_COMPONENTS, top=run.options.top)
        super().__init__(run, problem, resources, terms)

    @property
    def offered(self) -> list[Ints]:
        return [np.array(one.solution.selected, np.int64) for one in self.run.ranking.sets]

    @property
    def is_too_rough(self) -> bool:
        """Whether the incumbent has improved so much that this goal's tolerance is too wide for a proof."""
        rounding = self.run.ranking.rounding
        return rounding(_least_wanted(self.run)) < _TOO_ROUGH * rounding(self._terms.score)

    def margin_under(self, ranking: Ranking) -> float:
        return max(ranking.rounding(self._terms.score), _INTEGRAL_MARGIN * self._problem.integral)

    def cutoff_under(self, ranking: Ranking) -> float:
        return min(-ranking.cutoff, self.cost)

    def offer(self, cost: float, members: Ints) -> None:
        run = self.run
        if cost < self.cutoff and run.constraints.allows(members := np.sort(members)):
            with run.lock:
                run.offer(members)
                if cost < self.cutoff and (self.top == 1 or self._is_understated(cost, members)):
                    self.sets = [(cost, members)]

    def _is_understated(self, cost: float, members: Ints) -> bool:
        score = self.run.f.scores.of(members)
        return cost < -score - self.run.ranking.margin(max(score, _least_wanted(self.run)))

    def tighten(self, bound: float) -> None:
        with self.run.lock:
            super().tighten(bound)
            if self.resources is not None:
                is_proof = self.bound >= -self.run.cutoff and not self.is_too_rough
                self.run.tighten(-self.bound if is_proof else self.tolerance - self.bound)

    def terms_for(self, problem: LocationProblem) -> Terms:
        """The other process has this goal's margin as its tolerance."""
        return self._terms._replace(ceiling=self.cutoff, share=1.0)


def _least_wanted(run: Run) -> float:
    """The least score above the cutoff. The cutoff itself may be the score of a set that leaves a client unserved."""
    return math.nextafter(run.cutoff, math.inf)
