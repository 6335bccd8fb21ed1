"""The set-cover solver, for a target that needs every client served.

A row-weighting local search finds covers, in turns with a Lagrangian branch and bound that proves them. Both restart on
a smaller core once reduced-cost fixing at the root has removed enough columns. HiGHS takes over if the tree is deep or
the gap is narrow, since its cuts then do better; or if upper limits bind, which the Lagrangian bound ignores.
"""

import contextlib
import itertools
import math

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.coverage import set_cover
from asfm.kernels.families.coverage.row_weighting import new_row_weighting, row_weighting_search
from asfm.kernels.families.coverage.solution import Clients
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.parts import LinearModel
from asfm.solvers.heuristics.scheduler import Scheduler, Share
from asfm.solvers.mincost.core import Core, reduced
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mip.compact import solve_model
from asfm.solvers.mip.handover import HandoverRule
from asfm.solvers.run import tuning

_FIRST_SLICE, _LONGEST_SLICE = 2e5, 5e6
_SHARE = Share(base=0.15, fresh=1.0, patience=2e7)  # of the local search
# The local search runs beside HiGHS only after this many checks, so that a short run is repeatable.
_ALONE_CHECKS = 100
_COST_ROW = 1  # where the costs are inserted among the local search's constraint rows


class _Settled(Exception):
    """Stops HiGHS, because the local search has closed the gap."""


class _Stage:
    """The local search and the tree on one core. Both follow the run's budget as it falls."""

    def __init__(self, run: MinCostRun, core: Core) -> None:
        self._run, self._core, patterns = run, core, core.patterns()
        self._paid, costs = float(run.costs[core.chosen].sum()), run.costs[core.candidates]
        limits = run.constraints.limits
        own, spare = limits.matrix()[:, core.candidates], limits.upper - limits.used_by(core.chosen)
        self._problem = set_cover.Covering(patterns[0], costs, core.needs, _upper_limits(own, spare))
        self.tree = set_cover.new_cover_tree(self._problem)
        priced = sparse.vstack(
            [own[:_COST_ROW], sparse.csc_array(costs[None]), own[_COST_ROW:]], format="csc"
        )
        self._limits = _upper_limits(priced, np.insert(spare, _COST_ROW, math.inf))
        self._clients = Clients(*patterns, np.ones(len(core.needs)), core.needs)
        start = np.flatnonzero(np.isin(core.candidates, run.incumbent if len(spare) == 1 else ()))
        self._weighting = new_row_weighting(self._clients, self._limits, start, 0)

    def local_search(self, random: "np.random.Generator", work: float) -> Ints | None:
        run, current = self._run, self._weighting.current
        self._limits.upper[_COST_ROW] = _spare(run, self._paid)
        current.prepare(random, 0.0)
        saving = 0.5 * run.granularity or 1e-9 * run.budget or 1.0
        row_weighting_search(self._clients, self._limits, self._weighting, work, saving, _COST_ROW)
        return None if (found := current.collect()) is None else self._members(found)

    def branch_and_bound(self, work: float) -> None:
        run, tree, node = self._run, self.tree, self.tree.node[0]
        until, outcome = node["work"] + work, set_cover.FOUND
        while outcome == set_cover.FOUND and not run.settled:
            run.check()
            budget = _spare(run, self._paid)
            aim = budget + max(run.granularity, 0.003 * abs(budget))
            outcome = set_cover.branch_and_bound(
                self._problem, tree, budget, aim, float(until - node["work"])
            )
            if outcome == set_cover.FOUND:
                run.offer(self._members(np.flatnonzero(tree.status == set_cover.TAKEN)))
        run.counts["nodes"] += int(node["nodes"])
        node["nodes"] = 0
        run.tighten(-(self._paid + set_cover.bound_of(tree)) * (1 - 1e-14))

    def _members(self, picks: Ints) -> Ints:
        return np.append(self._core.chosen, self._core.candidates[picks])


def _upper_limits(usage: sparse.csc_array, upper: Floats) -> SideConstraints:
    columns = Columns(usage.indptr.astype(np.int64), usage.indices.astype(np.uint32), usage.data)
    rows, n = usage.shape
    return SideConstraints(
        columns, np.zeros(rows), upper, np.zeros(rows, np.bool_), np.ones(n, np.bool_), False
    )


def _spare(run: MinCostRun, paid: float) -> float:
    """The most that the rest of an improving cover may cost."""
    return run.budget * (1 + 5e-13) - paid


class SetCoverSolver:
    """Solves a run whose target is reached exactly by the covers of `whole`."""

    _stage: _Stage

    def __init__(self, run: MinCostRun, whole: Core, method: str) -> None:
        self._run, self._method, self._slice = run, method, _FIRST_SLICE
        self._scheduler = Scheduler(
            run, lambda random, work, _: (self._stage.local_search(random, work), work), _SHARE, overhead=0
        )
        limits, among = run.constraints.limits, whole.candidates
        binding = limits.used_by(np.flatnonzero(limits.allowed)) > limits.upper
        self._free_choice = not binding[int(run.uniform) :].any()  # equal costs make k a budget
        assert not limits.has_weighted_minimum
        if (least := limits.lower > 0).any():  # a group's lower limit is one more row to cover
            rows = sparse.vstack([whole.matrix, limits.matrix()[least][:, among]], format="csr")
            whole = whole._replace(matrix=rows, needs=np.append(whole.needs, limits.lower[least].astype(int)))
        self._core = whole.fixed(np.isin(among, run.constraints.include), limits.allowed[among])

    def solve(self) -> None:
        run = self._run
        while not run.settled:
            run.check()
            if self._narrow():
                self._stage = _Stage(run, self._core)
                self._search()

    def _narrow(self) -> bool:
        """Presolve the core. Returns whether there is anything left to search."""
        run, core, limits = self._run, self._core, self._run.constraints.limits
        usable = run.costs[core.candidates] <= _spare(run, float(run.costs[core.chosen].sum()))
        core = core if usable.all() else core.fixed(np.zeros_like(usable), usable)
        self._core = core = reduced(core, run.costs, self._free_choice) if run.options.presolve else core
        if not len(core.needs):
            run.offer(core.chosen)
        hopeless = not core.possible or (limits.used_by(core.chosen) > limits.upper).any()
        run.tighten(-math.inf if hopeless or not len(core.needs) else run.f.scores.of(core.chosen))
        return not run.settled

    def _search(self) -> None:
        """Search until the run is settled, HiGHS has had its turn, or fixing gives a much smaller core."""
        run, core, stage, plan = self._run, self._core, self._stage, tuning.HANDOVER
        rule = HandoverRule(plan.cover_start + plan.cover_work * core.matrix.nnz)
        while not run.settled:
            run.check()
            self._scheduler.earn(self._slice)
            self._scheduler.spend()
            # The subgradient steps aim at the incumbent's cost, so the tree waits a while for an incumbent.
            if run.ranking.sets or self._scheduler.total > 100 * core.matrix.nnz:
                stage.branch_and_bound(self._slice)
            self._slice = min(1.3 * self._slice, _LONGEST_SLICE)
            status, leaves = set_cover.root_status(stage.tree), self._prefers_mip(rule)
            if not run.settled and (leaves or np.count_nonzero(status) > 0.3 * len(status)):
                self._core = core.fixed(status == set_cover.TAKEN, status == set_cover.FREE)
                if leaves and self._narrow():
                    self._hand_over()
                return

    def _prefers_mip(self, rule: HandoverRule) -> bool:
        if self._method != "auto":
            return self._method == "mip"
        run, plan = self._run, tuning.HANDOVER
        is_deep = len(run.incumbent) - len(self._core.chosen) >= plan.cover_size
        suits = is_deep or run.least >= (1 - plan.cover_gap) * run.budget or not self._free_choice
        return rule.is_due(float(self._stage.tree.node[0]["work"]), run.budget - run.least) and suits

    def _hand_over(self) -> None:
        """Run HiGHS on the core, once. If it cannot settle the run, the tree goes on."""
        run, core, checks = self._run, self._core, itertools.count()

        def check() -> None:
            run.check()
            if next(checks) > _ALONE_CHECKS:
                self._scheduler.step(_LONGEST_SLICE)
            if run.settled:
                raise _Settled

        paid, costs = run.f.scores.of(core.chosen), run.costs[core.candidates]
        model = LinearModel(paid, -costs, -core.matrix, -core.needs.astype(np.float64))
        with contextlib.suppress(_Settled):
            solve_model(run, lambda *_: model, core.chosen, core.candidates, check)
        self._method, run.method = "search", "mip" if run.settled else "search"
