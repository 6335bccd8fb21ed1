"""One search on an executor.

This process keeps every open subproblem. A task takes a bundle of them with the best sets so far, searches for a
fraction of a second, and returns what it found and what is left. So workers need not talk to each other, better
sets reach them with their next task, and a task that is lost costs only its own time. A worker keeps its search
for its next task, because the heuristics and the choice of bounds improve only over many tasks' work.
"""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Generic, NamedTuple

from asfm.solvers.run.clock import Clock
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


class _Workers(NamedTuple, Generic[Node]):
    """What the tasks in one process share."""

    blueprint: Blueprint[Node]
    idle: list[tuple[Run, Searcher[Node]]]  # left by earlier tasks


def share(
    run: Run,
    search: Searcher[Node],
    blueprint: Blueprint[Node],
    beside: Callable[[float], None] = lambda work: None,
) -> None:
    """Finish a search on the run's executor. `beside` gets the work of each task, and may run a side search."""
    with contextlib.closing(_Coordinator(run, search, search.remainder(), blueprint)) as coordinator:
        while not run.settled:
            run.check()
            coordinator.hand_out()
            if work := coordinator.take_in(0.02):
                coordinator.hand_out()  # so that no worker waits for the side search
                beside(work)


@contextlib.contextmanager
def in_background(
    run: Run, spare: Searcher[Node], parts: list[Node], blueprint: Blueprint[Node]
) -> Iterator[Callable[[], float]]:
    """Search some parts on the run's executor while this process runs another method, for which one worker makes room.

    Yields a function to call often, which returns the search's own bound. Lost tasks are done by the `spare` search.
    """

    def keep_up() -> float:
        coordinator.take_in(0.0)
        coordinator.hand_out(makes_room=True)
        return coordinator.bound

    with contextlib.closing(_Coordinator(run, spare, parts, blueprint)) as coordinator:
        yield keep_up


class _Coordinator(Generic[Node]):
    """Each open subproblem is in one bundle, which is either waiting or running."""

    def __init__(self, run: Run, own: Searcher[Node], parts: list[Node], blueprint: Blueprint[Node]) -> None:
        self._run, self._own, self._remote = run, own, Remote(run.options.executor)
        self._blueprint = Shared(self._remote, _Workers(blueprint, []))
        self._waiting = [parts]
        self._running: dict[Future, list[Node]] = {}
        self._warned = False

    @property
    def bound(self) -> float:
        bundles = [*self._waiting, *self._running.values()]
        return max((part.bound for bundle in bundles for part in bundle), default=-math.inf)

    def hand_out(self, makes_room: bool = False) -> None:
        run, workers = self._run, self._remote.workers()
        bundles = ([part for part in bundle if part.bound > run.cutoff] for bundle in self._waiting)
        self._waiting = waiting = [bundle for bundle in bundles if bundle]
        # A second task for each worker hides the network's delay.
        free = (workers - 1 if makes_room else 2 * workers) - len(self._running)
        while len(waiting) < free and (divisible := [bundle for bundle in waiting if len(bundle) > 1]):
            waiting.append([min(divisible, key=lambda bundle: len(bundle[0].chosen)).pop(0)])
        time_left = max(run.options.time_limit - run.clock.seconds, 0)
        # Near the time limit tasks shorten, so that what they find still comes back in time.
        seconds = min(_SHORT_SECONDS if len(waiting) < free else _LONG_SECONDS, time_left / 4)
        best = [one.solution.selected for one in run.ranking.sets]
        for _ in range(min(free, len(waiting))):
            task = _Task(waiting.pop(0), best, run.cutoff, seconds, time_left)
            self._running[self._remote.submit(_carry_out, self._blueprint.parcel(), task)] = task.bundle

    def take_in(self, seconds: float) -> float:
        """Wait so long for replies, and return their work."""
        run, work = self._run, 0.0
        for future in wait(self._running, seconds, FIRST_COMPLETED).done:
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
        run.tighten(self.bound)
        return work

    def close(self) -> None:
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
    workers: _Workers[Node] | None = unpack(parcel)
    if workers is None:
        return None
    search: Searcher[Node] | None
    try:
        run, search = workers.idle.pop()
        run.clock, run.options.time_limit, run.counts = Clock(), task.time_limit, Counter()
    except IndexError:
        run, search = workers.blueprint.run(task.time_limit), None
    left, work = task.bundle, 0.0
    run.ranking.shared_cutoff[0] = max(run.cutoff, task.cutoff)
    try:
        with run.opened():
            # With `top`, the cutoff is the score of the last of the best sets, so the task must know them all.
            for members in task.best:
                run.offer(members)
            search = search or workers.blueprint.searcher(run, left[0])
            before = search.work
            left, work = _search_bundle(run, search, left, task.seconds), search.work - before
    except Stop:
        search = None  # An oracle is stopped in the middle of a node, so the whole bundle goes back.
    except Exception as error:
        return error
    known, worst_first = set(task.best), (one.solution.selected for one in reversed(run.ranking.sets))
    found = [members for members in worst_first if members not in known]
    calls = run.f.black_box.calls() if run.f.black_box else 0
    reply = _Reply(left, found, run.cutoff, run.counts, calls, work)
    if search is not None and run.source.session is None:  # a session ends with its task
        workers.idle.append((run, search))
    return reply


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
