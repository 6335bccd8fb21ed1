"""One search on an executor.

This process keeps every open subproblem. A task takes a bundle of them with the best sets so far, searches for a
fraction of a second, and returns what it found and what is left. So workers need not talk to each other, better
sets reach them with their next task, and a task that is lost costs only its own time.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Generic, NamedTuple

from asfm.solvers.run.run import Run, Stop
from asfm.solvers.search.executors import Remote, Shared, failure_of, unpack, warn_of_loss
from asfm.solvers.search.shareable import Blueprint, Node, OpenNode, Searcher

# Tasks are short while a worker lacks work, since only a task that ends gives parts to share out.
_SHORT_SECONDS, _LONG_SECONDS = 0.05, 0.4


class _Task(NamedTuple, Generic[Node]):
    bundle: list[Node]  # the largest first
    best: list[tuple[int, ...]]
    cutoff: float
    seconds: float
    time_limit: float


class _Reply(NamedTuple, Generic[Node]):
    left: list[Node]
    found: list[tuple[int, ...]]  # the worst first
    cutoff: float
    counts: Counter[str]
    calls: int
    work: float


def share(
    run: Run,
    search: Searcher[Node],
    blueprint: Blueprint[Node],
    beside: Callable[[float], None] = lambda work: None,
) -> None:
    """Finish a search on the run's executor. `beside` gets the work of each task, and may run a side search."""
    remote = Remote(run.options.executor)
    coordinator = _Coordinator(run, search, remote, Shared(remote, blueprint))
    try:
        while not run.settled:
            run.check()
            coordinator.hand_out()
            if work := coordinator.take_in():
                coordinator.hand_out()  # so that no worker waits for the side search
                beside(work)
    finally:
        coordinator.cancel()


class _Coordinator(Generic[Node]):
    """Each open subproblem is in one bundle, which is either waiting or running."""

    def __init__(self, run: Run, search: Searcher[Node], remote: Remote, blueprint: Shared) -> None:
        self._run, self._own, self._remote, self._blueprint = run, search, remote, blueprint
        self._waiting: list[list[Node]] = [search.remainder()]
        self._running: dict[Future, list[Node]] = {}
        self._warned = False

    def hand_out(self) -> None:
        run = self._run
        bundles = ([part for part in bundle if part.bound > run.cutoff] for bundle in self._waiting)
        self._waiting = waiting = [bundle for bundle in bundles if bundle]
        # A second task for each worker hides the network's delay.
        free = 2 * self._remote.workers() - len(self._running)
        while len(waiting) < free and (divisible := [bundle for bundle in waiting if len(bundle) > 1]):
            waiting.append([min(divisible, key=lambda bundle: len(bundle[0].chosen)).pop(0)])
        time_left = max(run.options.time_limit - run.clock.seconds, 0)
        # Near the time limit tasks shorten, so that what they find still comes back in time.
        seconds = min(_SHORT_SECONDS if len(waiting) < free else _LONG_SECONDS, time_left / 4)
        best = [one.solution.selected for one in run.ranking.sets]
        for _ in range(min(free, len(waiting))):
            task = _Task(waiting.pop(0), best, run.cutoff, seconds, time_left)
            self._running[self._remote.submit(_carry_out, self._blueprint.parcel(), task)] = task.bundle

    def take_in(self) -> float:
        """Wait a moment for replies, and return their work."""
        run, work = self._run, 0.0
        for future in wait(self._running, 0.02, FIRST_COMPLETED).done:
            bundle = self._running.pop(future)
            if failure := failure_of(future):
                self._waiting.append(self._stand_in(bundle, failure))
            elif (reply := future.result()) is None:
                self._blueprint.missed()
                self._waiting.append(bundle)
            elif isinstance(reply, Exception):
                raise reply
            else:
                for members in reply.found:
                    run.offer(members)
                # The task pruned against its own cutoff, so the run's must be at least as high.
                run.ranking.shared_cutoff[0] = max(run.cutoff, reply.cutoff)
                run.counts.update(reply.counts)
                run.calls_elsewhere += reply.calls
                self._waiting.append(reply.left)
                work += reply.work
        bundles = [*self._waiting, *self._running.values()]
        run.tighten(max((part.bound for bundle in bundles for part in bundle), default=-math.inf))
        return work

    def cancel(self) -> None:
        for future in self._running:
            future.cancel()

    def _stand_in(self, bundle: list[Node], failure: BaseException) -> list[Node]:
        """Do a lost task here, so that the search ends even if the executor never works again."""
        if not self._warned:
            self._warned = True
            warn_of_loss(failure)
        return _search_bundle(self._run, self._own, bundle, _LONG_SECONDS)


def _carry_out(parcel: object, task: _Task[Node]) -> _Reply[Node] | Exception | None:
    """A worker's task. Returns None if it lacks the data. Errors are returned, to tell them from the executor's."""
    blueprint: Blueprint[Node] | None = unpack(parcel)
    if blueprint is None:
        return None
    run, left, work = blueprint.run(task.time_limit), task.bundle, 0.0
    run.ranking.shared_cutoff[0] = task.cutoff
    try:
        with run.opened():
            # With `top`, the cutoff is the score of the last of the best sets, so the task must know them all.
            for members in task.best:
                run.offer(members)
            search = blueprint.searcher(run, left[0])
            left, work = _search_bundle(run, search, left, task.seconds), search.work
    except Stop:
        pass  # An oracle is stopped in the middle of a node, so the whole bundle goes back.
    except Exception as error:
        return error
    known, worst_first = set(task.best), (one.solution.selected for one in reversed(run.ranking.sets))
    found = [members for members in worst_first if members not in known]
    calls = run.f.black_box.calls() if run.f.black_box else 0
    return _Reply(left, found, run.cutoff, run.counts, calls, work)


def _search_bundle(run: Run, search: Searcher[Node], bundle: list[Node], seconds: float) -> list[Node]:
    """Search the smallest subproblems first, which keeps a bundle to one for each depth. Returns what is left."""
    left, until = list(bundle), run.clock.seconds + seconds
    while left:
        part = left.pop()
        search.load(part)
        while search.step():
            run.check()
            # A reloaded node starts again from the beginning, so stopping inside it could repeat for ever.
            if run.clock.seconds >= until and _has_moved_on(part, rest := search.remainder()):
                return left + rest
        if run.clock.seconds >= until:
            break
    return left


def _has_moved_on(part: OpenNode, rest: Sequence[OpenNode]) -> bool:
    return all(len(other.candidates) < len(part.candidates) for other in rest)
