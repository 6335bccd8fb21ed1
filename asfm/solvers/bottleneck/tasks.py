"""The side tasks of the threshold search, and the threads or workers that take some of them."""

import contextlib
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.interpreter import stop_interpreting
from asfm.kernels.compiler.jit import Bools, Ints
from asfm.solvers.bottleneck.problem import ThresholdProblem
from asfm.solvers.run.run import Run, Stop
from asfm.solvers.search.executors import Remote, Shared, failure_of, unpack, warn_of_loss

_LEAST_EFFORT = 5e7  # of a task that is sent away, to outweigh the cost of sending it


class Over(Exception):
    """Ends a task."""


class Task(NamedTuple):
    is_exact: bool  # it decides its level, or else is a local search
    level: float
    effort: float
    seed: int

    def carry_out(self, problem: ThresholdProblem, check: Callable[[], None]) -> float:
        """Returns the work done."""
        run, random, spent = problem.run, np.random.default_rng(self.seed), 0.0

        def spend(work: float) -> None:
            nonlocal spent
            spent += work
            check()
            if (self.is_exact and spent > self.effort) or not run.cutoff <= self.level < run.open_bound:
                raise Over

        try:
            if self.is_exact:
                problem.decide(self.level, random, spend)
            else:
                problem.local_search(self.level, self.effort, random, spend)
        except MemoryError:  # with a time limit, the other tasks may still use it well
            if run.options.time_limit == math.inf:
                raise
            return self.effort
        except Over:
            pass
        return spent


class _Outcome(NamedTuple):
    members: Ints
    bound: float
    active: Bools
    counts: Counter[str]
    spent: float


class TaskPool:
    """Each task runs on a problem of its own, which starts from the incumbent and the active targets."""

    def __init__(self, problem: ThresholdProblem) -> None:
        self._problem, run = problem, problem.run
        self._pool = ThreadPoolExecutor(run.options.threads - 1) if run.options.executor is None else None
        self._remote, self._stop = Remote(self._pool or run.options.executor), threading.Event()
        options = run.options.for_a_part()
        stop = self._stop if self._remote.shares_memory else None
        self._shared = Shared(self._remote, (type(problem), run.source, run.constraints, options, stop))
        self._running: dict[Future, Task] = {}
        self.is_broken = False

    def __len__(self) -> int:
        return len(self._running)

    def has_room(self) -> bool:
        return not self.is_broken and len(self._running) < self._remote.workers()

    def start(self, task: Task) -> None:
        if self._remote.shares_memory:
            stop_interpreting()
        run, task = self._problem.run, task._replace(effort=max(task.effort, _LEAST_EFFORT))
        state = run.incumbent, self._problem.active.copy(), max(run.options.time_limit - run.clock.seconds, 0)
        self._running[self._remote.submit(_work, self._shared.parcel(), task, *state)] = task

    def finished(self) -> Iterator[tuple[Task, float]]:
        """Hand the results so far to the run. Yields each such task, with its work."""
        run = self._problem.run
        for future in [future for future in self._running if future.done()]:
            task = self._running.pop(future)
            if failure := failure_of(future):
                if not self.is_broken:
                    warn_of_loss(failure)
                self.is_broken = True
            elif (reply := future.result()) is None:
                self._shared.missed()
            elif isinstance(reply, Exception):
                raise reply
            else:
                run.offer(reply.members)
                run.tighten(reply.bound)
                run.counts.update(reply.counts)
                self._problem.active |= reply.active
                yield task, reply.spent

    def close(self) -> None:
        self._stop.set()
        for future in self._running:
            future.cancel()
        if self._pool is not None:
            self._pool.shutdown()


def _work(
    parcel: object, task: Task, start: Ints, active: Bools, seconds: float
) -> _Outcome | Exception | None:
    """None asks for the data. An error is returned, to tell it from the executor's own."""
    if (shared := unpack(parcel)) is None:
        return None
    kind, f, constraints, options, stop = shared
    run, spent = Run(f, constraints, replace(options, time_limit=seconds), "search"), 0.0

    def check() -> None:
        run.check()
        if stop is not None and stop.is_set():
            raise Over

    try:
        run.offer(start)
        problem = kind(run, f.structure.distances)
        problem.active |= active
        with contextlib.suppress(Stop):
            spent = task.carry_out(problem, check)
    except Exception as error:
        return error
    return _Outcome(run.incumbent, run.open_bound, problem.active, run.counts, spent)
