"""The state of one solve: methods report sets and bounds to it, and it builds the result."""

import contextlib
import functools
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from asfm.errors import infeasible
from asfm.kernels.compiler.jit import Ints
from asfm.objectives.base import cancelled
from asfm.objectives.parts import Parts, polled_by
from asfm.result import Point, Result, Solution, Stats, Status, relative_gap
from asfm.solvers.run.assumptions import Assumptions, check_monotone
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.constraints import Constraints
from asfm.solvers.run.options import Options
from asfm.solvers.run.ranking import Ranking
from asfm.solvers.run.report import Report
from asfm.solvers.run.symmetry import copies, twins_of


class Stop(Exception):
    """Ends a method early. The sets and bounds that it has reported remain valid."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


def status_of(method: Callable[[], None]) -> Status:
    """Call a method, and return the status that applies if it has not settled its run."""
    try:
        method()
    except Stop as stop:
        return stop.status
    except KeyboardInterrupt:
        return "interrupted"
    except MemoryError:
        return "memory_limit"
    return "heuristic"


class Run:
    """A method calls `offer` with feasible sets, `tighten` with bounds, and `check` often. All values are scores.

    It may prune whatever cannot score above `cutoff`, and is done when `settled`. Threads may share a run.
    """

    def __init__(
        self, f: Parts, constraints: Constraints, options: Options, method: str, clock: Clock | None = None
    ) -> None:
        self.source = self.f = f  # before and after it is opened for this run
        self.constraints = constraints
        self.options = options
        self.method = method
        self.clock = clock or Clock()
        self.assumptions, self.report = Assumptions(f, options.gamma, method), Report(options)
        self.ranking = Ranking(f.scores, options.top, options.gap)
        self.counts: Counter[str] = Counter()  # by the names in `Stats`
        self.calls_elsewhere = 0  # of a user's function, by an executor's tasks
        self.open_bound = math.inf  # on the sets that are neither offered nor pruned
        self.fallback = constraints.seed  # the answer if nothing is ever offered
        self.lock = threading.RLock()

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        with contextlib.closing(self.report), polled_by(self.check), self.source.opened(self.check) as self.f:
            self.assumptions.f, self.ranking.scores = self.f, self.f.scores
            yield

    def replace_objective(self, f: Parts) -> None:
        """Go on with a presolved objective, which has the same score on every set."""
        self.source = self.f = self.assumptions.f = f

    def bound_by_ceiling(self, slack: float = 0.0) -> None:
        """Start from the objective's quick bound."""
        allowed = self.constraints.limits.allowed.nonzero()[0]
        self.tighten(self.f.shape.ceiling(allowed, self.constraints.size) + slack)

    @functools.cached_property
    def twins(self) -> Ints:
        return twins_of(self.f, self.constraints)

    @property
    def cutoff(self) -> float:
        return self.ranking.cutoff

    @property
    def settled(self) -> bool:
        return self.open_bound <= self.cutoff

    @property
    def incumbent(self) -> Ints:
        best = self.ranking.sets
        return np.array(best[0].solution.selected, np.int64) if best else np.sort(self.fallback)

    def check(self) -> None:
        """Raise `Stop` if the run must end now."""
        seconds = self.clock.seconds
        if self.report.stop_asked:
            raise Stop("interrupted")
        if seconds >= self.options.time_limit:
            raise Stop("time_limit")
        with self.lock:
            self.report.refresh(seconds)

    def offer(self, members: Ints | Sequence[int]) -> Ints:
        """Consider a feasible set. If f is non-decreasing, the set is first filled up. Returns the set as scored.

        With `top`, the sets that differ from it only by twins are considered too, since a method may skip them.
        """
        members = given = np.array(members, np.int64)
        given.sort()
        if self.constraints.monotone and len(given) < self.constraints.size:
            members = np.sort(self.constraints.filled(given))
        with self.lock:
            if len(members) > len(given) and not self.assumptions.proved:
                check_monotone(self.f, given, members)
            if self._rank(members) and self.options.top > 1 and len(self.twins):
                for copy in copies(self.twins, members, self.options.top):
                    self._rank(np.sort(np.array(copy, np.int64)))
        return members

    def _rank(self, members: Ints) -> bool:
        """Score a sorted set. Returns whether it has newly joined the best sets."""
        if tuple(members.tolist()) in self.ranking.seen:
            return False
        f, score = self.f, self.f.scores.of(members)
        self.assumptions.require_within(members, score, max(self.open_bound, self.cutoff))
        self.counts["evaluations"] += 1
        if f.scores.cancellation_error and self.constraints.size > len(self.constraints.include):
            self.ranking.note_cancellation(score, f.scores.cancellation_error(members))
        if score <= f.scores.lowest:
            self.fallback = members
            return False
        joins = self.ranking.admits(score)
        if joins and self.ranking.insert(score, _solution(f, members, score)):
            self._announce()
        return joins

    def offer_if_feasible(self, members: Ints | None) -> None:
        if members is not None and self.constraints.allows(members):
            self.offer(members)

    def restate(self, members: Ints) -> None:
        """Replace the best set by one that is as good."""
        solution = _solution(self.f, members, self.f.scores.of(members))
        self.ranking.sets[0] = self.ranking.sets[0]._replace(solution=solution)
        self.report.incumbents[-1:] = [solution]

    def tighten(self, bound: float) -> None:
        """Record that no feasible set scores more than `bound`, unless it has been offered or validly pruned."""
        with self.lock:
            if bound < self.open_bound:
                self.open_bound = float(bound)
                self._announce()

    def retract(self, bound: float, since: int) -> None:
        """Restore an earlier `open_bound`, also in the history from `since` on, because later bounds were invalid."""
        with self.lock:
            self.open_bound, history = bound, self.report.history
            history[since:] = [point._replace(bound=self._bound()) for point in history[since:]]

    def _bound(self) -> float:
        """The bound in the user's terms."""
        if self.ranking.sets and self.ranking.is_proved(0, self.open_bound):
            return self.ranking.sets[0].solution.value
        return self.f.scores.report(self.ranking.upper_bound(self.open_bound))

    def _announce(self) -> None:
        if self.ranking.sets:
            self.report.announce(self.ranking.sets[0].solution, self._bound(), self.clock.seconds)

    def result(self, status: Status) -> Result:
        """The result, with `status` unless the run is settled."""
        if self.f.black_box:
            self.counts["evaluations"] = self.f.black_box.calls() + self.calls_elsewhere
        solutions = tuple(one.solution for one in self.ranking.sets[: self.options.top])
        if self.settled and not solutions:
            raise infeasible(self.f.shape.none_feasible)
        if self.settled:
            status = "optimal" if self.ranking.is_proved(-1, self.open_bound) else "within_gap"
        best = solutions[0] if solutions else self._last_resort()
        last = Point(self.clock.seconds, best.value, self._bound())
        return Result(
            selected=best.selected,
            labels=best.labels,
            value=best.value,
            bound=last.bound,
            gap=relative_gap(best.value, last.bound),
            status=status,
            gamma=self.assumptions.gamma,
            gamma_proved=self.assumptions.proved,
            method=self.method,
            solutions=solutions or (best,),
            incumbents=tuple(self.report.incumbents) or (best,),
            history=(*self.report.history, last),
            stats=Stats(last.seconds, **self.counts),
        )

    def _last_resort(self) -> Solution:
        """Some feasible set, for a run that was stopped before it had an incumbent. Compiles nothing."""
        constraints = self.constraints
        members = np.sort(constraints.filled(self.fallback) if constraints.monotone else self.fallback)
        self.counts["evaluations"] += 1
        return _solution(self.source, members, self.source.scores.of(members))


def _solution(f: Parts, members: Ints, score: float) -> Solution:
    if f.black_box and f.black_box.value:
        value = f.black_box.value(members)
    else:
        value = f.scores.report(score)
        value = cancelled(value, f.scores, members) if f.scores.cost is None else value
    selected = tuple(members.tolist())
    return Solution(selected, tuple(f.labels[j] for j in selected), value)
