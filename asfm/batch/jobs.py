"""What a worker is sent, what it does, and what it sends back."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

import cloudpickle

from asfm.batch.checkpoint import keep, key_of
from asfm.batch.problem import Problem, built, is_built, unanswered
from asfm.result import Result
from asfm.solvers.solve import solve

# A chunk that takes longer than this returns its other jobs unsolved, for idle workers to share.
CHUNK_SECONDS = 0.1


@dataclass
class Job:
    """One problem sent to a worker. It is pickled separately, so that one that cannot be loaded fails alone."""

    position: int
    pickled: bytes
    key: str | None = None
    # Only a worker can build this problem, and the checkpoint may hold it: ask for its key before solving.
    key_only: bool = False


class Orders(NamedTuple):
    """The settings shared by all jobs of a chunk."""

    keyed: bool
    # For workers on this machine: the checkpoint that they append to, and each one's share of the cores.
    checkpoint: Path | None = None
    threads: int | None = None


class Outcome(NamedTuple):
    """A job's result; or, where only its key was asked for, its labels."""

    result: Result | None
    key: str | None = None
    labels: Sequence[Hashable] = ()
    unsaved: OSError | None = None


def work(jobs: list[Job], orders: Orders) -> tuple[bytes, float]:
    """The pickled outcomes of the first jobs, at least one, and the seconds that they took."""
    start = perf_counter()
    outcomes = []
    for job in jobs:
        outcomes.append(_outcome(job, orders))
        if outcomes[-1].unsaved or perf_counter() - start > CHUNK_SECONDS:
            break
    # A label may be of a class from the user's script, which the executor's own pickler cannot name.
    return cloudpickle.dumps(outcomes), perf_counter() - start


def solve_problem(problem: Problem, **overrides: object) -> Result:
    """Solve a built problem, with no bar of its own unless it asks for one."""
    options: dict[str, Any] = {"progress": False, **problem.options, **overrides}
    return solve(problem.f, problem.k, **options)


def _outcome(job: Job, orders: Orders) -> Outcome:
    try:
        sent = cloudpickle.loads(job.pickled)
        problem = built(sent)
        key = key_of(problem) if orders.keyed and not is_built(sent) else job.key
        if job.key_only:
            return Outcome(None, key, problem.f.labels)
        threads = problem.options.get("threads", 1)
        capped = orders.threads and isinstance(threads, int) and (threads == -1 or threads > orders.threads)
        result = solve_problem(problem, threads=orders.threads if capped else threads)
    except (Exception, SystemExit) as error:
        return Outcome(unanswered(error))
    return Outcome(result, key, unsaved=keep(orders.checkpoint, key, result) if orders.checkpoint else None)
