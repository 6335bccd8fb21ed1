"""One search on several threads. They live only as long as the search, so nothing is left over for a fork."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Generic

from asfm.kernels.compiler.interpreter import stop_interpreting
from asfm.solvers.run.run import Run
from asfm.solvers.search.shareable import Node, Searcher


class _Pool(Generic[Node]):
    """Subproblems that no thread has taken, and a bound on those that are taken."""

    def __init__(self, run: Run, first: Searcher[Node]) -> None:
        self._run = run
        self._changed = threading.Condition(run.lock)
        self._waiting: list[Node] = []
        self._taken = {first: first.bound}
        self._over = False
        self.errors: list[BaseException] = []

    def work(self, search: Searcher[Node], beside: Callable[[float], None] = lambda work: None) -> None:
        """One thread's loop: search, give a subproblem away if none is waiting, and take one when done."""
        try:
            while not self._over and (search in self._taken or self._take(search)):
                self._run.check()
                before = search.work
                self._report(search, search.step())
                beside(search.work - before)
        except BaseException as error:
            self.errors.append(error)
        finally:
            self.end()

    def end(self) -> None:
        with self._changed:
            self._over = True
            self._changed.notify_all()

    def _take(self, search: Searcher[Node]) -> bool:
        with self._changed:
            while not (self._waiting or self._over):
                self._changed.wait(0.1)
            if self._over:
                return False
            subproblem = self._waiting.pop(0)
            self._taken[search] = subproblem.bound
        search.load(subproblem)
        return True

    def _report(self, search: Searcher[Node], unfinished: bool) -> None:
        with self._changed:
            if self._over:  # another thread may have been interrupted halfway through moving a subproblem
                return
            try:
                # One part is kept ready, so that a thread that finishes need not wait for another's slice to end.
                if unfinished and not self._waiting and (part := search.split()) is not None:
                    self._waiting.append(part)
                    self._changed.notify()
                if unfinished:
                    self._taken[search] = search.bound
                else:
                    del self._taken[search]
                bounds = [*self._taken.values(), *(part.bound for part in self._waiting)]
                self._run.tighten(max(bounds, default=-math.inf))
            except BaseException:
                self._over = True
                raise
            self._over = self._run.settled


def share(
    run: Run, first: Searcher[Node], others: Sequence[Searcher[Node]], beside: Callable[[float], None]
) -> None:
    """Finish the search that `first` has begun: it goes on in this thread, and each other in one of its own.

    `beside` gets the work of each of this thread's slices, and may run a side search.
    """
    stop_interpreting()
    pool = _Pool(run, first)
    threads = [threading.Thread(target=pool.work, args=(search,), daemon=True) for search in others]
    try:
        for thread in threads:
            thread.start()
        pool.work(first, beside)
    finally:
        pool.end()
        for thread in threads:
            if thread.ident is not None:
                thread.join()
    if pool.errors:
        raise pool.errors[0]
