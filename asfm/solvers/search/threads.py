"""One search on several threads. They live only as long as the search, so nothing is left over for a fork."""

import math
import threading

from asfm.kernels.compiler.interpreter import stop_interpreting
from asfm.solvers.run.run import Run
from asfm.solvers.search.artificial_cutoff import CutoffSearch
from asfm.solvers.search.tree_search import Subproblem, TreeSearch


class _Pool:
    """Subproblems that no thread has taken, and a bound on those that are taken."""

    def __init__(self, run: Run, first: TreeSearch) -> None:
        self._run = run
        self._changed = threading.Condition(run.lock)
        self._waiting: list[Subproblem] = []
        self._taken = {first: first.bound}
        self._over = False
        self.errors: list[BaseException] = []

    def work(self, search: TreeSearch, cutoff_search: CutoffSearch | None = None) -> None:
        """One thread's loop: search, give a subproblem away if none is waiting, and take one when done."""
        try:
            while not self._over and (search in self._taken or self._take(search)):
                self._run.check()
                before = search.work
                self._report(search, search.step())
                if cutoff_search is not None:
                    cutoff_search.keep_up(search.work - before)
        except BaseException as error:
            self.errors.append(error)
        finally:
            self.end()

    def end(self) -> None:
        with self._changed:
            self._over = True
            self._changed.notify_all()

    def _take(self, search: TreeSearch) -> bool:
        with self._changed:
            while not (self._waiting or self._over):
                self._changed.wait(0.1)
            if self._over:
                return False
            subproblem = self._waiting.pop(0)
            self._taken[search] = subproblem.bound
        search.load(subproblem)
        return True

    def _report(self, search: TreeSearch, unfinished: bool) -> None:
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


def share(run: Run, first: TreeSearch, others: list[TreeSearch]) -> None:
    """Finish the search that `first` has begun: it goes on in this thread, and each other in one of its own."""
    stop_interpreting()
    pool, whole = _Pool(run, first), first.remainder()
    threads = [threading.Thread(target=pool.work, args=(search,), daemon=True) for search in others]
    try:
        for thread in threads:
            thread.start()
        pool.work(first, CutoffSearch(run, first, whole.copy))
    finally:
        pool.end()
        for thread in threads:
            if thread.ident is not None:
                thread.join()
    if pool.errors:
        raise pool.errors[0]
