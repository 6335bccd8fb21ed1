"""The solver for a target that needs every client served or every cap met: min c·x with A·x ≥ b and x binary.

Local searches find covers, in turns with a Lagrangian branch and bound that proves them. Both restart on a smaller core
once reduced-cost fixing at the root has removed enough columns. A core that proves hard is split into its components,
and its open nodes are shared among threads or workers. HiGHS takes over if the tree is deep or the gap is narrow, since
its cuts then do better; or if upper limits bind, which the Lagrangian bound ignores.
"""

import contextlib
import functools
import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.families.coverage.exact_rows import exact_rows
from asfm.kernels.families.coverage.set_cover import FREE, TAKEN
from asfm.objectives.parts import LinearModel
from asfm.solvers.heuristics.scheduler import Scheduler, Share
from asfm.solvers.mincost import components
from asfm.solvers.mincost.core import Core, reduced
from asfm.solvers.mincost.cover_heuristics import SLICE, CoverHeuristic
from asfm.solvers.mincost.cover_search import CoverBlueprint, CoverSearch
from asfm.solvers.mincost.model import cut_off
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mip.compact import Extras, solve_model
from asfm.solvers.mip.handover import HandoverRule, Restart
from asfm.solvers.run import tuning
from asfm.solvers.search import distributed, threads

_SHARE = Share(base=0.15, fresh=1.0, patience=2e7)  # the local searches' work, for each unit of the tree's
# A tree with real entries, or with more open levels than this, is unlikely to end. They then get most of the work.
_MANY_LEVELS, _HOPELESS_SHARE = 40, Share(base=0.15, fresh=1.0, patience=2e7, late=8.0, ramp=1e8)
_MIP_SHARE = Share(base=0.1, fresh=2.0, patience=1e9)  # beside HiGHS
_FEWER_COLUMNS = 0.3  # the search restarts once this share of the columns is fixed
_GRACE = 10  # a tree that has itself narrowed the gap is nearly finished, and gets this many allowances
_OUTDATED = 0.7  # HiGHS restarts once a cover from the local search cuts its gap to this share


class _HandOver(Exception):
    """Ends a shared search, because it is HiGHS's turn."""


class SetCoverSolver:
    """Solves a run whose target is reached exactly by the covers of `whole`."""

    _heuristic: CoverHeuristic

    def __init__(self, run: MinCostRun, whole: Core, method: str) -> None:
        self._run, self._whole, self._method = run, whole, method
        self._scheduler = Scheduler(
            run, lambda *given: self._heuristic(*given), lambda *given: self._share(*given), overhead=0
        )
        self._slice, self._share, self._resumes_mip = 0.0, _SHARE, False
        self._root_least, self._has_branched = 0.0, False  # the bound at the first branching
        limits, among = run.constraints.limits, whole.candidates
        binding = limits.used_by(np.flatnonzero(limits.allowed)) > limits.upper
        self._is_limited = bool(binding[int(run.uniform) :].any())  # equal costs make k a budget
        self._free_choice = not self._is_limited and run.options.top == 1
        if (least := limits.lower > 0).any():  # a lower limit is one more row to cover
            usage = sparse.csr_array(limits.matrix()[least])
            rows, needs = exact_rows(usage, limits.lower[least], np.zeros(usage.shape[0], np.bool_))
            rows = sparse.vstack([whole.matrix, rows[:, among]], format="csr")
            whole = whole._replace(matrix=rows, needs=np.append(whole.needs, needs))
        self._core = whole.fixed(np.isin(among, run.constraints.include), limits.allowed[among])

    def solve(self) -> None:
        deque(self.steps(), maxlen=0)

    def steps(self) -> Iterator[None]:
        """Settle the run. Yields after each slice, except while HiGHS or other threads are at work."""
        while not self._run.settled:
            self._run.check()
            if self._narrow():
                yield from self._search()

    def _narrow(self) -> bool:
        """Presolve the core. Returns whether there is anything left to search."""
        run, core, limits = self._run, self._core, self._run.constraints.limits
        usable = run.costs[core.candidates] <= run.spare(float(run.costs[core.chosen].sum()))
        core = core if usable.all() else core.fixed(np.zeros_like(usable), usable)
        self._core = core = reduced(core, run.costs, self._free_choice) if run.options.presolve else core
        if not len(core.needs):
            run.offer(core.chosen)
        hopeless = not core.possible or (limits.used_by(core.chosen) > limits.upper).any()
        run.tighten(-math.inf if hopeless or not len(core.needs) else run.f.scores.of(core.chosen))
        return not run.settled

    def _search(self) -> Iterator[None]:
        """Search until the run is settled, HiGHS has had its turn, or fixing gives a much smaller core."""
        run, core, scheduler = self._run, self._core, self._scheduler
        self._heuristic, search = CoverHeuristic(run, core), CoverSearch(run, core)
        search.slice = self._slice or search.slice
        is_whole, is_weighted = not self._free_choice, core.is_weighted
        prefers_mip, wait = self._handover_rule(), (2000 if is_weighted else 100) * core.matrix.nnz
        while not run.settled:
            run.check()
            self._share = _HOPELESS_SHARE if is_weighted or search.open_levels > _MANY_LEVELS else _SHARE
            self._keep_up(search.slice)
            # The subgradient steps aim at the incumbent's cost, so the tree waits a while for an incumbent.
            if run.ranking.sets or scheduler.total > wait:
                search.step()
                run.tighten(search.bound)
            else:
                search.lengthen_slice()
            self._slice, status = search.slice, search.root_status()
            if run.settled:
                return
            if not self._has_branched:
                self._root_least, self._has_branched = run.least, search.open_levels > 0
            leaves = prefers_mip(search.work, run.least) or (self._resumes_mip and search.open_levels > 0)
            is_hard = search.open_levels > 0 and search.work > tuning.ROUNDS.alone_work
            if is_hard and not is_whole and not (is_whole := len(components.split(self._fixed(status))) < 2):
                yield from self._by_components(status)
                return
            if is_hard and not leaves and (run.options.threads > 1 or run.options.executor is not None):
                leaves = self._share_nodes(search, prefers_mip)
            if not run.settled and (leaves or np.count_nonzero(status) > _FEWER_COLUMNS * len(status)):
                self._core = self._fixed(status)
                if leaves and self._narrow():
                    self._hand_over()
                return
            yield

    def _fixed(self, status: Ints) -> Core:
        return self._core.fixed(status == TAKEN, status == FREE)

    def _keep_up(self, work: float) -> None:
        """Give the local searches their share of the proof's `work`."""
        self._scheduler.earn(work)
        self._scheduler.spend(most=SLICE)

    def _is_deep(self) -> bool:
        best = self._run.ranking.sets
        size = len(best[0].solution.selected) - len(self._core.chosen) if best else 0
        return size >= tuning.HANDOVER.cover_size

    def _by_components(self, status: Ints) -> Iterator[None]:
        self._core = self._fixed(status)
        if self._narrow():
            yield from components.CoverComponents(
                self._run, self._core, lambda run, part: SetCoverSolver(run, part, self._method).steps()
            ).steps()

    def _share_nodes(self, search: CoverSearch, prefers_mip: Callable[[float, float], bool]) -> bool:
        """Finish the search on the run's threads or executor, unless HiGHS's turn comes first. Returns if it has."""
        # HiGHS would start from the root, so it is judged by the bound there, however far the shared search gets.
        run, total, least = self._run, search.work, self._run.least

        def beside(work: float) -> None:
            nonlocal total
            total += work
            self._keep_up(work)
            if prefers_mip(total, least):
                raise _HandOver

        try:
            if run.options.executor is not None:
                distributed.share(run, search, CoverBlueprint.of(run, self._whole, self._core), beside)
            else:
                others = [CoverSearch(run, self._core) for _ in range(run.options.threads - 1)]
                threads.share(run, search, others, beside)
        except _HandOver:
            return True
        return False

    def _handover_rule(self) -> Callable[[float, float], bool]:
        """Tells, from the tree's work on the current core and its bound, whether to hand that over to HiGHS."""
        run, plan, heuristic = self._run, tuning.HANDOVER, self._heuristic
        size = self._core.matrix.nnz * plan.cover_work
        rule = HandoverRule(allowance := plan.cover_start + size)

        def prefers_mip(work: float, least: float) -> bool:
            if self._method != "auto":
                return self._method == "mip"
            gap, is_deep = run.budget - least, self._is_deep()
            share = gap / run.budget if run.ranking.sets and run.budget > 0 else 0.0
            work += heuristic.work * (self._share is _HOPELESS_SHARE)
            # Cuts seldom close a wide gap, and HiGHS would take the time of the local search.
            is_due = rule.is_due(work, gap) and (
                self._is_limited or work >= size * (share / plan.wide_gap) ** 3
            )
            least = least if work >= _GRACE * allowance else self._root_least
            return is_due and (is_deep or least >= (1 - plan.cover_gap) * run.budget or self._is_limited)

        return prefers_mip

    def _hand_over(self) -> None:
        """Run HiGHS on the core, in turns with the local search. If HiGHS cannot settle the run, the tree goes on."""
        run, core = self._run, self._core
        known = latest = run.budget  # under HiGHS's best cover, and under the run's

        def search(step: Callable[[], object]) -> None:
            nonlocal known, latest
            known = run.budget if run.budget < latest else known
            step()
            latest = run.budget
            if latest < known and (run.settled or latest - run.least < _OUTDATED * (known - run.least)):
                raise Restart

        def check() -> None:
            run.check()
            if run.options.threads > 1:
                search(lambda: self._scheduler.step(2 * SLICE))

        def beside(work: float) -> None:
            search(lambda: self._keep_up(work))

        paid, costs = run.f.scores.of(core.chosen), run.costs[core.candidates]
        model = LinearModel(paid, -costs, -core.matrix, -core.needs.astype(np.float64))
        bar = functools.partial(cut_off, run, core.chosen, core.candidates)
        extras = Extras(beside if run.options.threads == 1 else None, bar)
        self._share, self._resumes_mip = _MIP_SHARE, True
        with contextlib.suppress(Restart):
            solve_model(run, lambda *_: model, core.chosen, core.candidates, check, extras)
            self._method, self._resumes_mip = "search", False
        run.method = "mip" if run.settled else "search"
