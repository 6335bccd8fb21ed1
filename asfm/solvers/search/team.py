"""Threads that share independent jobs, and run a side search while there are none.

A job is a generator that yields the work it has done, so it can be abandoned between two steps. A job may share jobs of
its own in turn. The thread that shares jobs takes part in them, so a team without helpers just runs them in order.
"""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence

from asfm.kernels.compiler.interpreter import stop_interpreting
from asfm.objectives.parts import polled_by
from asfm.solvers.heuristics.scheduler import Scheduler
from asfm.solvers.run.run import Run, Stop

Steps = Generator[float, None, None]

_IDLE_WORK = 4e6  # of the side search, between two looks for a job
_MOST_WORK = 2e7  # in one call of the side search


class _Abandoned(Exception):
    """Ends a job that is no longer wanted."""


class _Batch:
    """The jobs of one call of `each`."""

    def __init__(self, jobs: Sequence[Steps], parent: "_Batch | None") -> None:
        self.waiting = deque(jobs)
        self.running: set[threading.Thread] = set()
        self.lineage: tuple[_Batch, ...] = (self, *parent.lineage) if parent else (self,)
        self.error: BaseException | None = None


class _Member(threading.local):
    """What the current thread is doing."""

    batch: _Batch | None = None
    scheduler: Scheduler | None = None
    is_helper = False


class Team:
    """The calling thread and a helper thread for each of `helpers`.

    Each has its own side search. If the helpers have None, a thread without a job waits instead.
    """

    def __init__(
        self, run: Run, first: Scheduler | None = None, helpers: Sequence[Scheduler | None] = ()
    ) -> None:
        self._run, self._first, self._helpers = run, first, helpers
        self._member, self._changed = _Member(), threading.Condition()
        self._member.scheduler = first
        self._searches_when_idle = first is not None and all(helpers)
        self._batches: list[_Batch] = []
        self._errors: list[BaseException] = []

    @property
    def size(self) -> int:
        return 1 + len(self._helpers)

    @property
    def is_helper(self) -> bool:
        """Whether the current thread is one."""
        return self._member.is_helper

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Keep the helpers at work. They live no longer, so nothing is left over for a fork."""
        over = threading.Event()
        threads = [
            threading.Thread(target=self._help, args=(one, over), daemon=True) for one in self._helpers
        ]
        try:
            for thread in threads:
                stop_interpreting()
                thread.start()
            yield
        finally:
            with self._changed:
                over.set()
                for batch in self._batches:
                    batch.error = batch.error or _Abandoned()
                self._changed.notify_all()
            for thread in threads:
                if thread.ident is not None:
                    thread.join()

    def check(self) -> None:
        """Raise if the run must stop, a helper has failed, or the current thread's job is no longer wanted."""
        self._run.check()
        if self._errors:
            raise self._errors[0]
        for batch in self._member.batch.lineage if self._member.batch else ():
            if batch.error is not None:
                raise batch.error

    def keep_up(self, work: float) -> None:
        """Run the current thread's side search for its share of the `work` that the thread has just done."""
        self.check()
        if (scheduler := self._member.scheduler) is not None:
            scheduler.earn(work)
            step = min(_MOST_WORK, 1e6 + 0.02 * scheduler.total)
            scheduler.spend(step, step)

    def each(self, jobs: Sequence[Steps]) -> Steps:
        """Finish all the jobs, starting them in order, or raise the first error. Yields this thread's own work."""
        if len(jobs) < 2 or not self._helpers:
            for job in jobs:
                yield from job
            return
        batch, me = _Batch(jobs, self._member.batch), threading.current_thread()
        try:
            with self._changed:
                self._batches.append(batch)
                self._changed.notify_all()
            while batch.error is None and (batch.waiting or batch.running):
                yield from self._next_job(batch, lambda work: self.check())
            if batch.error is not None:
                raise batch.error
        finally:
            with self._changed:
                batch.error = batch.error or _Abandoned()
                self._batches = [other for other in self._batches if other is not batch]
                self._changed.wait_for(lambda: batch.running <= {me})

    def _next_job(self, within: _Batch | None, after_step: Callable[[float], None]) -> Steps:
        """Do one waiting job, of this batch or its descendants if one is given. Or else idle for a moment.

        A job that does not reach its end always leaves an error in its batch, so that it is never taken for done.
        """
        member, me, batch = self._member, threading.current_thread(), None
        outer = member.batch
        try:
            with self._changed:
                for one in self._batches:
                    if one.waiting and one.error is None and (within is None or within in one.lineage):
                        batch = member.batch = one
                        one.running.add(me)
                        job = one.waiting.popleft()
                        break
                if batch is None and not self._searches_when_idle and (within is None or within.running):
                    self._changed.wait(0.02)
            if batch is None:
                self._idle()
                yield 0.0
                return
            with contextlib.closing(job):
                for work in job:
                    after_step(work)
                    yield work
        except BaseException as error:
            if batch is not None:
                batch.error = batch.error or (_Abandoned() if isinstance(error, GeneratorExit) else error)
            if batch is None or within is not None:
                raise
        finally:
            member.batch = outer
            if batch is not None:
                with self._changed:
                    batch.running.discard(me)
                    self._changed.notify_all()

    def _idle(self) -> None:
        """Search on the side. That counts toward the first thread's share, which leaves it more time for its jobs."""
        self.check()
        if self._searches_when_idle and self._member.scheduler and self._first:
            self._first.charge(self._member.scheduler.step(_IDLE_WORK))

    def _help(self, scheduler: Scheduler | None, over: threading.Event) -> None:
        self._member.scheduler, self._member.is_helper = scheduler, True
        try:
            with polled_by(self._run.check), contextlib.suppress(Stop):  # the first thread stops too
                while not over.is_set():
                    deque(self._next_job(None, self.keep_up), maxlen=0)
        except BaseException as error:
            self._errors.append(error)
