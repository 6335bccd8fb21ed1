"""Sends components and open nodes to an executor's workers.

A task holds only its reduced problem, so neither the objective nor the full lists travel. Each worker has a helper
thread in this process, which sends a job away instead of doing it. If the task is lost, the thread does the job itself.
"""

from collections import Counter
from collections.abc import Generator
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

from asfm.kernels.compiler.jit import Ints
from asfm.objectives.parts import Kernel, Parts, Scores, Shape
from asfm.solvers.location.goal import Goal, Outcome, Resources, Search, Terms
from asfm.solvers.location.problem import LocationProblem
from asfm.solvers.run.constraints import Constraints
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run, Stop
from asfm.solvers.search.executors import Remote, failure_of, warn_of_loss
from asfm.solvers.search.team import Team

# An executor cannot stop a task that is no longer wanted. So a task gives up after this many seconds, or as many as the
# run has taken, and its job is then done in this process.
_LEAST_SECONDS = 10.0
# A new worker must first load or compile its kernels. So the first tasks are brief, and nobody waits for them.
_WARM_UPS, _WARM_UP_SECONDS = 1, 0.05  # for each worker
_MOST_WORKERS = 32  # the helper threads of more would keep this process busy


@dataclass
class _Units:
    """Stands in for the objective. It tells how scores are reported, on which the tolerances depend."""

    scores: Scores

    def _parts(self) -> Parts:
        return Parts(self, 0, (), self.scores, Kernel((), 0), Shape(lambda size: 0.0))

    parts = property(_parts)


def _unscored(members: Ints) -> float:
    raise NotImplementedError("only the run's own process scores sets")


class _Job(NamedTuple, Generic[Outcome]):
    search: Search[Outcome]
    problem: LocationProblem
    terms: Terms
    units: _Units
    options: Options
    incumbent: Ints
    has_mip_tolerance: bool


class _Answer(NamedTuple, Generic[Outcome]):
    outcome: list[Outcome]  # empty if the task ran out of time
    sets: list[tuple[float, Ints]]
    cutoff: float
    counts: Counter[str]
    used_highs: bool
    has_mip_tolerance: bool


class Workers:
    """The run's executor."""

    def __init__(self, run: Run) -> None:
        self._run, self._remote = run, Remote(run.options.executor)
        self.count = min(self._remote.workers(), _MOST_WORKERS)
        self._units = _Units(run.f.scores._replace(of=_unscored, cancellation_error=None))
        self._sent: list[Future] = []  # with those that are no longer wanted but still running
        self._warm_ups, self._has_warned = _WARM_UPS * self.count, False

    def search(
        self, search: Search[Outcome], problem: LocationProblem, goal: Goal
    ) -> Generator[float, None, Outcome]:
        """Has the effect of `search(problem, goal)`, except that the goal gets no bounds."""
        if (future := self._submitted(search, problem, goal)) is not None:
            try:
                while not wait([future], 0.02).done:
                    yield 0.0
            finally:
                future.cancel()
            if (reply := self._received(future)) is not None:
                for cost, members in reply.sets:
                    goal.offer(cost, members)
                # The task pruned by its own cutoff. That is too low if the goal has not accepted its sets as they were.
                if reply.outcome and reply.cutoff >= goal.cutoff - 0.5 * goal.tolerance:
                    return reply.outcome[0]
        return (yield from search(problem, goal))

    def _submitted(self, search: Search[Outcome], problem: LocationProblem, goal: Goal) -> Future | None:
        run, seconds = self._run, self._run.clock.seconds
        limit = max(min(run.options.time_limit - seconds, max(_LEAST_SECONDS, seconds)), 0.0)
        with run.lock:
            self._sent = [future for future in self._sent if not future.done()]
            if len(self._sent) >= self.count:
                return None
            if is_warm_up := self._warm_ups > 0:
                self._warm_ups, limit = self._warm_ups - 1, _WARM_UP_SECONDS
            options = replace(run.options, progress=False, callback=None, executor=None, time_limit=limit)
            state = self._units, options, run.incumbent, run.ranking.has_mip_tolerance
            job = _Job(search, problem, goal.terms_for(problem), *state)
            self._sent.append(self._remote.submit(_carry_out, job))
            return None if is_warm_up else self._sent[-1]

    def _received(self, future: Future) -> _Answer | None:
        run = self._run
        if failure := failure_of(future):
            if not self._has_warned:
                self._has_warned = True
                warn_of_loss(failure)
            return None
        if isinstance(reply := future.result(), Exception):
            raise reply
        with run.lock:
            run.counts.update(reply.counts)
            run.method = "mip" if reply.used_highs else run.method
            if reply.has_mip_tolerance:
                run.ranking.use_mip_tolerance()
        return reply


def _carry_out(task: _Job[Outcome]) -> _Answer[Outcome] | Exception:
    """A worker's task. Errors are returned, to tell them from the executor's."""
    nothing = task.incumbent[:0]
    constraints = Constraints(nothing, nothing, task.problem.limits, task.incumbent, 0, False)
    run, outcome = Run(task.units.parts, constraints, task.options, "search"), []
    if task.has_mip_tolerance:
        run.ranking.use_mip_tolerance()
    goal = Goal(run, task.problem, Resources(Team(run), lambda work: run.check()), task.terms)
    steps = task.search(task.problem, goal)
    try:
        while True:
            run.check()
            next(steps)
    except StopIteration as end:
        outcome.append(end.value)
    except Stop:
        pass
    except Exception as error:
        return error
    used_mip = run.method == "mip"
    return _Answer(outcome, goal.sets, goal.cutoff, run.counts, used_mip, run.ranking.has_mip_tolerance)
