"""Search with an artificial cutoff, which makes the bound fall during a long depth-first search.

Depth-first search leaves the bounds of its upper nodes unchanged until it is nearly done. So a share of the work goes
to *passes* over the open nodes with a cutoff, the *aim*, between the incumbent and the bound. A finished pass proves
that its aim is a bound. It prunes and fixes against the aim, so it is far smaller than the whole proof. Each aim is
lower than the last, by a step that should double the work.
"""

import functools
import math
from collections.abc import Callable

from asfm.solvers.heuristics.scheduler import Scheduler
from asfm.solvers.run.run import Run
from asfm.solvers.search.node_store import Subproblem
from asfm.solvers.search.tree_search import TreeSearch

# Passes begin after this much work. The first may take this much, and aims to close this share of the gap.
_START_WORK, _FIRST_BUDGET, _FIRST_STRIDE = 4e7, 5e6, 0.15
_GROWTH = 2.2
# Their share of the work is least if the proof is forecast to take at most `_NEAR` times the work so far, and greatest
# from `_FAR` times on.
_LEAST_SHARE, _MOST_SHARE, _NEAR, _FAR = 0.04, 4.0, 1e2, 1e4


class CutoffSearch:
    """Runs the passes. `open_parts` must return subproblems that contain every set that is still wanted."""

    def __init__(
        self,
        run: Run,
        search: TreeSearch,
        open_parts: Callable[[], list[Subproblem]],
        start: float | None = None,
    ) -> None:
        self._run, self._main, self._open_parts = run, search, open_parts
        start = _START_WORK if start is None else start
        self._share = 10 * _LEAST_SHARE
        self._scheduler = Scheduler(
            run, self._continue, lambda total, _: self._share * (total > start), overhead=0
        )
        # The current pass's subproblems, besides the one that is loaded.
        self._left: list[Subproblem] | None = None
        self._aim = self._stride = self._began = self._relents_at = math.nan
        self._done: list[tuple[float, float]] = []  # each finished pass's aim and work

    @functools.cached_property
    def _tree_search(self) -> TreeSearch:
        return self._main.clone(same_thread=True)

    def keep_up(self, work: float) -> None:
        """Search for a share of the `work` that the main search has just done."""
        self._scheduler.earn(work)
        self._scheduler.spend()

    def _continue(self, random: object, work: float, cutoff: float) -> tuple[None, float]:
        self._run.check()
        if self._left is None and not self._begin():
            return None, work
        return None, self._step(self._left or [])

    def _begin(self) -> bool:
        """Start a pass, if the gap is wide enough for an artificial cutoff."""
        run = self._run
        bound = run.ranking.upper_bound(run.open_bound)
        gap = bound - run.cutoff
        if not 0 < gap < math.inf or (run.f.scores.unit and gap < 1):
            return False
        self._stride = min(self._stride, gap / 2) if self._done else _FIRST_STRIDE * gap
        self._left, self._began = self._open_parts(), self._tree_search.work
        self._relents_at = self._began + self._budget()
        self._aim_at(bound - self._stride)
        return True

    def _budget(self) -> float:
        return max(_FIRST_BUDGET, 2 * _GROWTH * self._done[-1][1]) if self._done else _FIRST_BUDGET

    def _aim_at(self, aim: float) -> None:
        # With integral scores, a bound just below an integer rounds down to the one before.
        self._aim = math.floor(aim) + 0.999 if self._run.f.scores.unit else aim

    def _step(self, left: list[Subproblem]) -> float:
        """Continue the pass for one slice, and return its work."""
        search = self._tree_search
        before = search.work
        if before > self._relents_at:
            # The pass is over its budget, so raise the aim. What was pruned under the lower aim stays validly pruned.
            self._stride /= 2
            self._aim_at(self._aim + self._stride)
            self._relents_at += self._budget() / 2
        search.aim_at(self._aim)
        if not search.step():
            while left and left[-1].bound <= self._aim:
                left.pop()
            if left:
                search.load(left.pop())
            else:
                self._end(search.work - self._began)
        return search.work - before + TreeSearch.STEP_WORK

    def _end(self, work: float) -> None:
        self._run.tighten(self._aim)
        self._left, work = None, max(work, TreeSearch.STEP_WORK)
        growth = work / self._done[-1][1] if self._done else 1.0
        self._stride *= min(2.0, max(0.5, math.log(_GROWTH) / math.log(max(growth, 1.01))))
        self._done.append((self._aim, work))
        remoteness = (self._remoteness() - math.log(_NEAR)) / math.log(_FAR / _NEAR)
        self._share = _LEAST_SHARE * (_MOST_SHARE / _LEAST_SHARE) ** min(1.0, max(0.0, remoteness))

    def _remoteness(self) -> float:
        """The logarithm of the proof's forecast work over the work so far, extrapolated from the passes."""
        (aim, work), spent = self._done[-1], self._scheduler.total + sum(work for _, work in self._done)
        for earlier_aim, earlier_work in reversed(self._done):
            if 4 * earlier_work < work and earlier_aim > aim:
                rate = math.log(work / earlier_work) / (earlier_aim - aim)
                return math.log(work / spent) + rate * (aim - self._run.cutoff)
        return math.log(_NEAR * _FAR) / 2
