"""Solve many problems."""

import multiprocessing
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from asfm import checks
from asfm.batch.checkpoint import Checkpoint, keep, key_of
from asfm.batch.jobs import solve_problem
from asfm.batch.ledger import Ledger
from asfm.batch.problem import Problem, built, unanswered
from asfm.io.atomic import PathLike
from asfm.result import Progress, Result
from asfm.solvers.search.executors import Remote

if TYPE_CHECKING:
    from distributed import Client


def solve_many(
    problems: Iterable[Problem],
    *,
    workers: int | None = None,
    executor: "Executor | Client | None" = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> list[Result]:
    """Solve each `Problem`, in parallel, and return the results in the order given.

    A problem that raises, or whose worker dies, gets the status "failed" and an `error`, and spoils no other.
    Ctrl-C returns at once: what was finished is kept, and the rest has the status "interrupted".

    Args:
        problems: A list, or a generator, of which only a bounded number are held at once.
        workers: How many processes; by default, or with -1, one a core. With 1 the problems are solved in
            this process, and nothing is pickled; so they are in a daemonic process. With an `executor`, how
            many tasks it is given at once.
        executor: A `concurrent.futures` executor or a `dask.distributed.Client`, which is left open.
        checkpoint: A file that keeps each finished result, so that a rerun solves only the others.
        progress: Whether to show a bar; by default only on a terminal or in a notebook, after a second.
    """
    workers = None if workers in (None, -1) else checks.whole(workers, "workers (or -1)", 1)
    remote = None if executor is None else Remote(executor)
    kept = None if checkpoint is None else Checkpoint(checkpoint)
    ledger = Ledger(problems, progress)
    with suppress(KeyboardInterrupt):
        # Python lets no daemonic process, such as a worker of `multiprocessing.Pool` or of Dask, start workers.
        if remote is None and (workers == 1 or multiprocessing.current_process().daemon):
            _solve_here(ledger, kept)
        else:
            # Imported here, since the machinery of processes is slow to load.
            from asfm.batch.dispatch import Dispatcher

            Dispatcher(ledger, kept, remote, workers).run()
    return ledger.close()


def _solve_here(ledger: Ledger, checkpoint: Checkpoint | None) -> None:
    for position, problem in ledger.problems():
        key, callback = None, _Callback(problem.options.get("callback"))
        try:
            problem = built(problem)
            if checkpoint:
                key = key_of(problem)
                if result := checkpoint.find(key, problem.f.labels):
                    ledger.record(position, result)
                    continue
            result = solve_problem(problem, callback=callback if callable(callback.own) else callback.own)
        except (Exception, SystemExit) as error:
            result = unanswered(error)
        ledger.record(position, result, keep(checkpoint.path, key, result) if checkpoint else None)
        # `solve` answers Ctrl-C with this status, and does not raise.
        if result.status == "interrupted" and not callback.stopped:
            return


class _Callback:
    """A problem's own callback, and whether it stopped the run: that ends one problem, and Ctrl-C all."""

    def __init__(self, own: Any) -> None:
        self.own, self.stopped = own, False

    def __call__(self, progress: Progress) -> object:
        answer = self.own(progress)
        self.stopped = self.stopped or bool(answer)
        return answer
