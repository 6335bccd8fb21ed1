"""The threshold search. Its main task asks whether any set beats the incumbent, and a no ends the run.

Side tasks get a share of the work that grows with the gap. Local searches raise the incumbent. Exact searches with an
artificial cutoff, which is easier to refute, lower the bound; they give up after a while. Further threads, or an
executor's workers, take side tasks only.
"""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from asfm.objectives.parts import polled_by
from asfm.solvers.bottleneck.problem import ThresholdProblem
from asfm.solvers.bottleneck.tasks import Over, Task, TaskPool

# The main task's head start, which is also the work before workers join; and the first effort of a side task.
_HEAD_START, _FIRST_EFFORT = 2e7, 1e6
# Side tasks get as much work as the main task at the first relative gap, and all of it above the second.
_EVEN_GAP, _WIDE_GAP, _LEAST_SHARE = 0.01, 0.025, 0.3
# The least part of the gap that a local and an exact search try to close. Below that, a local search takes any gain.
_LEAST_STEP, _LEAST_EXACT_STEP = 0.01, 0.02
# Local searches have stalled if the later half of their work has not closed this part of the gap. From then on, exact
# searches get this much more for each unit of it.
_GAIN, _STALLED_SHARE = 0.04, 5
# Where bisection cuts the gap: the farthest-first set is much nearer the optimum than the bound is.
_FIRST_LEVEL = 0.2


@dataclass
class _Pace:
    """How one sort of side task is going."""

    step: float  # the part of the gap that the next one tries to close
    effort: float = _FIRST_EFFORT
    spent: float = 0.0


class ThresholdSearch:
    def __init__(self, problem: ThresholdProblem) -> None:
        self._problem, self._run = problem, problem.run
        self._random = np.random.default_rng(problem.run.options.seed)
        self._local, self._exact = _Pace(0.06), _Pace(0.5)
        self._last_gain = -math.inf, 0.0  # the cutoff after it, and the local searches' work until then
        self._workers: TaskPool | None = None
        self._credit, self._work, self._level, self._started = 0.0, 0.0, -math.inf, 0

    def solve(self) -> None:
        run = self._run
        self._bisect()
        if not run.settled:
            self._problem.polish(self._random, lambda work: run.check())
        with contextlib.ExitStack() as stack:
            if run.options.executor is not None or run.options.threads > 1:
                self._workers = stack.enter_context(contextlib.closing(TaskPool(self._problem)))
            while not run.settled:
                while self._local.step and not run.settled:
                    self._do(self._exact.spent < self._local.spent - 10 * _HEAD_START)
                if not run.settled:
                    self._main_task()
                while self._gap() > _WIDE_GAP:
                    self._do(self._bound_is_due())

    def _bisect(self) -> None:
        """Easy problems end here. It goes on for as long as each level is decided quickly."""
        run, is_decided = self._run, True
        while is_decided and not run.settled and run.cutoff > -math.inf:
            level = run.cutoff + _FIRST_LEVEL * (run.open_bound - run.cutoff)
            Task(True, level, _HEAD_START, int(self._random.integers(2**62))).carry_out(
                self._problem, run.check
            )
            is_decided = not run.cutoff <= level < run.open_bound

    def _gap(self) -> float:
        run = self._run
        return (run.open_bound - run.cutoff) / abs(run.cutoff) if 0 < abs(run.cutoff) < math.inf else 0.0

    def _bound_is_due(self) -> bool:
        """Both sorts of side task get equal work, until the local search stalls."""
        run, spent, (cutoff, since) = self._run, self._local.spent, self._last_gain
        if run.cutoff - cutoff > _GAIN * (run.open_bound - run.cutoff):
            self._last_gain = run.cutoff, (since := spent)
        return self._exact.spent < spent + _STALLED_SHARE * max(spent - 2 * since - 10 * _HEAD_START, 0)

    def _main_task(self) -> None:
        self._credit, self._level = -_HEAD_START, self._run.cutoff
        with contextlib.suppress(Over):
            try:
                self._problem.decide(self._level, self._random, self._spend)
                self._local.step = _LEAST_STEP
            except MemoryError:  # no proof fits, but side tasks can use a time limit
                if self._run.options.time_limit == math.inf:
                    raise
                while True:
                    self._spend(_HEAD_START)

    def _spend(self, work: float) -> None:
        """Give the side tasks their share, and end the main task if they have overtaken it."""
        run, gap = self._run, self._gap()
        self._work += work
        self._check()
        share = min(max(gap / _EVEN_GAP, _LEAST_SHARE), _WIDE_GAP / _EVEN_GAP)
        share = 1.0 if self._credit < 0 and gap > _WIDE_GAP else share
        self._credit += work * share / (1 + 4 * len(self._workers or ()))
        while not run.settled and run.cutoff == self._level:
            if self._credit <= 0:
                return
            if gap > _WIDE_GAP:
                break
            self._credit -= self._do(self._bound_is_due())
        raise Over

    def _check(self) -> None:
        """Look at the clock, and keep the workers busy with both sorts of task in turn."""
        self._run.check()
        if (workers := self._workers) is not None and self._work > _HEAD_START:
            for task, spent in workers.finished():
                self._learn(task, spent)
            while workers.has_room() and not self._run.settled:
                self._started += 1
                workers.start(self._task(self._started % 2 == 0, self._random.uniform(0.5, 1.5)))

    def _task(self, is_exact: bool, stride: float = 1.0) -> Task:
        low, high, seed = self._run.cutoff, self._run.open_bound, int(self._random.integers(2**62))
        if low == -math.inf:
            return Task(False, low, min(self._local.effort, 1e12), seed)
        pace = self._exact if is_exact else self._local
        step = stride * pace.step * (high - low)
        level = min(max(high - step, low), math.nextafter(high, low)) if is_exact else low + step
        return Task(is_exact, level, min(max(pace.effort, 0.1 * self._local.spent * is_exact), 1e12), seed)

    def _do(self, is_exact: bool) -> float:
        task = self._task(is_exact)
        with polled_by(self._run.check):  # the main task's own check would start another side task
            spent = _FIRST_EFFORT / 4 + task.carry_out(self._problem, self._check)
        self._work += spent
        self._learn(task, spent)
        return spent

    def _learn(self, task: Task, spent: float) -> None:
        """A success lengthens the step. A failure shortens it, and adds effort."""
        run, pace = self._run, self._exact if task.is_exact else self._local
        pace.spent += spent
        if run.cutoff > task.level or run.open_bound <= task.level:
            pace.step = min(max(1.7 * pace.step, _LEAST_STEP), 0.5 if task.is_exact else 0.25)
        elif task.is_exact:
            pace.step = max(0.5 * pace.step, _LEAST_EXACT_STEP)
            growth = 2.0 if spent < 1e8 or pace.step == _LEAST_EXACT_STEP else 1.3
            pace.effort = max(pace.effort, spent * growth)
        else:
            growth = 1.15 if pace.step else 1.5
            pace.effort = max(pace.effort, task.effort * growth, min(spent, 0.1 * pace.spent))
            pace.step = pace.step / 3 if pace.step > 2 * _LEAST_STEP else 0.0
