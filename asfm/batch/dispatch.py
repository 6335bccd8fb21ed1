"""Feed a batch to workers in chunks, and find out which problem killed a worker."""

import math
import multiprocessing
import pickle
from collections import deque
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait

import cloudpickle

from asfm.batch.checkpoint import Checkpoint, keep, key_of
from asfm.batch.jobs import CHUNK_SECONDS, Job, Orders, work
from asfm.batch.ledger import Ledger
from asfm.batch.problem import Problem, is_built, unanswered
from asfm.batch.processes import Processes
from asfm.checks import usable_cores
from asfm.solvers.search.executors import Remote, failure_of

# A chunk spreads the cost of a round trip over many small problems. These bound how many are held at once.
_CHUNK_JOBS = 32
_CHUNK_BYTES = 2**22


class Dispatcher:
    """Runs a batch on the user's executor or, without one, on processes of its own."""

    def __init__(
        self, ledger: Ledger, checkpoint: Checkpoint | None, remote: Remote | None, workers: int | None
    ) -> None:
        self._ledger, self._checkpoint, self._remote, self._workers = ledger, checkpoint, remote, workers
        self._problems = ledger.problems()
        self._local_workers = min(workers or usable_cores(), ledger.total or math.inf)
        self._threads = max(1, int(usable_cores() // self._local_workers))
        # A daemonic process may start no workers. It gets here only with an executor, which may break.
        daemonic = multiprocessing.current_process().daemon
        self._processes = ThreadPoolExecutor(1) if daemonic else Processes(self._threads)
        self._waiting: deque[Job] = deque()
        # Jobs that were lost together with others. Each is retried alone, so that only the cause fails.
        self._suspects: deque[Job] = deque()
        self._running: dict[Future, tuple[list[Job], Remote | None]] = {}
        self._on_trial: Future | None = None
        self._chunk_jobs = 1

    def run(self) -> None:
        """Solve every problem. However it ends, what has finished is recorded and no process is left."""
        try:
            while self._fill():
                # The timeout lets Ctrl-C through on every system, and lets a growing cluster be fed.
                for future in wait(self._running, 0.2, FIRST_COMPLETED).done:
                    self._collect(future)
        finally:
            try:
                for future, (_, remote) in list(self._running.items()):
                    if future.done() and failure_of(future) is None:
                        self._collect(future)
                    elif remote:
                        future.cancel()
            finally:
                self._processes.shutdown(wait=False, cancel_futures=True)

    def _fill(self) -> bool:
        """Give each free worker a chunk. False when nothing is left to wait for."""
        # An executor gets a second chunk for each worker, to hide the network's delay.
        places = (self._workers or 2 * self._remote.workers()) if self._remote else self._local_workers
        while len(self._running) < places and not self._ledger.halted:
            # On an executor, a dying worker may take other tasks with it, so a retry waits until nothing else runs.
            if self._remote and self._running and (self._suspects or self._on_trial in self._running):
                break
            if self._suspects:
                self._on_trial = self._submit([self._suspects.popleft()])
            elif jobs := self._next_chunk():
                self._submit(jobs)
            else:
                break
        return bool(self._running)

    def _next_chunk(self) -> list[Job]:
        jobs: list[Job] = []
        size = 0
        # An executor's results are stored only when they come back, so none may wait in a chunk for another.
        most = 1 if self._remote and self._checkpoint else self._chunk_jobs
        while len(jobs) < most and size < _CHUNK_BYTES:
            if self._waiting:
                jobs.append(self._waiting.popleft())
                size += len(jobs[-1].pickled)
            elif taken := next(self._problems, None):
                self._admit(*taken)
            else:
                break
        return jobs

    def _admit(self, position: int, problem: Problem) -> None:
        """Answer a problem from the checkpoint, or queue it."""
        key, key_only = None, False
        if self._checkpoint and is_built(problem):
            key = key_of(problem)
            if kept := self._checkpoint.find(key, problem.f.labels):
                self._ledger.record(position, kept)
                return
        elif self._checkpoint:
            key_only = bool(self._checkpoint.entries)
        try:
            self._waiting.append(Job(position, cloudpickle.dumps(problem), key, key_only))
        except Exception as error:
            reason = f"the problem cannot be sent to a worker ({error}); workers=1 solves it in this process"
            self._ledger.record(position, unanswered(reason))

    def _submit(self, jobs: list[Job]) -> Future:
        keyed = self._checkpoint is not None
        if self._remote:
            future = self._remote.submit(work, jobs, Orders(keyed))
        else:
            path = self._checkpoint.path if self._checkpoint else None
            future = self._processes.submit(work, jobs, Orders(keyed, path, self._threads))
        self._running[future] = jobs, self._remote
        return future

    def _collect(self, future: Future) -> None:
        jobs, remote = self._running.pop(future)
        if error := failure_of(future):
            self._lost(jobs, error, remote, alone=not remote or future is self._on_trial)
            return
        pickled, seconds = future.result()
        outcomes = pickle.loads(pickled)
        self._waiting.extendleft(reversed(jobs[len(outcomes) :]))
        fitting = int(len(outcomes) * CHUNK_SECONDS / 2 / max(seconds, 1e-6))
        self._chunk_jobs = max(1, min(fitting, 2 * self._chunk_jobs, _CHUNK_JOBS))
        for job, (result, key, labels, unsaved) in zip(jobs, outcomes, strict=False):
            if self._checkpoint and result is None:
                result = self._checkpoint.find(key, labels)
            elif self._checkpoint and remote:
                unsaved = keep(self._checkpoint.path, key, result)
            if result is None:
                job.key_only = False
                self._waiting.append(job)
            else:
                self._ledger.record(job.position, result, unsaved)

    def _lost(self, jobs: list[Job], error: object, remote: Remote | None, alone: bool) -> None:
        if remote and isinstance(error, BrokenExecutor):
            if self._remote:
                self._ledger.warn(f"the executor broke, so the rest of the batch ran locally: {error}")
            self._remote, alone = None, False
        if alone and len(jobs) == 1:
            reason = " ".join(f"{type(error).__name__}: {error}".split())
            self._ledger.record(jobs[0].position, unanswered(f"its worker died or was lost. {reason}"))
        else:
            self._suspects.extend(jobs)
