"""One thread's branch and bound on a core, in the form that threads and workers can share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.coverage import set_cover
from asfm.kernels.families.coverage.set_cover import BARRED, FREE, TAKEN
from asfm.objectives.parts import Parts
from asfm.solvers.mincost.core import Core, as_columns
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.constraints import Constraints
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.search.node_store import Subproblem

_FIRST_SLICE, _SLICE_GROWTH, _LONGEST_SLICE = 2e5, 1.3, 5e6


def covering(run: MinCostRun, core: Core) -> set_cover.Covering:
    columns, limits = as_columns(core.matrix.tocsc(), core.is_weighted), core.limits(run.constraints.limits)
    return set_cover.Covering(columns, run.costs[core.candidates], core.needs.astype(np.float64), limits)


def aim_of(run: MinCostRun, paid: float) -> float:
    """The target of the subgradient steps: a little above the cost that is to be ruled out."""
    most = run.spare(paid)
    if run.ranking.sets:  # with `top`, there is no cutoff until enough sets are known
        most = min(most, -run.ranking.sets[-1].score - paid)
    return most + max(run.granularity, 0.003 * abs(most))


class CoverSearch:
    """A `Searcher` that starts with the whole core. Its subproblems name columns by their position in the core."""

    def __init__(self, run: MinCostRun, core: Core) -> None:
        self._run, self._core, self._paid = run, core, float(run.costs[core.chosen].sum())
        self._problem = covering(run, core)
        self._tree = set_cover.new_cover_tree(self._problem)
        self._node, self.slice = self._tree.node[0], _FIRST_SLICE

    @property
    def work(self) -> float:
        return float(self._node["work"])

    @property
    def bound(self) -> float:
        return self._score(set_cover.bound_of(self._tree))

    @property
    def open_levels(self) -> int:
        return int(self._node["depth"])

    def root_status(self) -> Ints:
        """What is fixed for every cover that is still to be found. Valid only until the search is shared."""
        return set_cover.status_at(self._tree, 0)

    def load(self, subproblem: Subproblem) -> None:
        tree, node, (chosen, candidates, bound, multipliers) = self._tree, self._node, subproblem
        tree.status[:], tree.status[candidates], tree.status[chosen] = BARRED, FREE, TAKEN
        tree.trail[: len(chosen)], tree.best_multipliers[:] = chosen, multipliers
        node["depth"], node["fixed"], node["columns"], node["root_rate"] = 0, len(chosen), -1, 0.0
        node["bound"] = -bound * (1 - 1e-15) - self._paid

    def step(self) -> bool:
        run, tree, node = self._run, self._tree, self._node
        until, outcome = self.work + self.slice, set_cover.FOUND
        while outcome == set_cover.FOUND and not run.settled:
            run.check()
            outcome = set_cover.branch_and_bound(
                self._problem, tree, run.spare(self._paid), aim_of(run, self._paid), until - self.work
            )
            if outcome == set_cover.FOUND:
                run.offer(self._core.members(tree.status == TAKEN))
        with run.lock:
            run.counts["nodes"] += int(node["nodes"])
        node["nodes"] = 0
        self.lengthen_slice()
        return self.open_levels >= 0 and not run.settled

    def lengthen_slice(self) -> None:
        self.slice = min(_SLICE_GROWTH * self.slice, _LONGEST_SLICE)

    def split(self) -> Subproblem | None:
        for depth in range(self._node["depth"]):
            if (part := self._level(depth)) is not None:
                self._tree.levels[depth]["bound"] = np.inf
                return part
        return None

    def remainder(self) -> list[Subproblem]:
        return [part for part in map(self._level, range(self._node["depth"] + 1)) if part is not None]

    def _level(self, depth: int) -> Subproblem | None:
        """The open branch at this depth, or at the last depth the current node; None if that is pruned."""
        tree, is_current = self._tree, depth == self._node["depth"]
        level = self._node if is_current else tree.levels[depth]
        if level["bound"] > self._run.spare(self._paid):
            return None
        status, multipliers = set_cover.status_at(tree, depth), tree.best_multipliers
        if not is_current:
            status[level["column"]], multipliers = BARRED, tree.saved[min(depth, len(tree.saved) - 1)]
        chosen, candidates = np.flatnonzero(status == TAKEN), np.flatnonzero(status == FREE)
        return Subproblem(chosen, candidates, self._score(float(level["bound"])), multipliers.copy())

    def _score(self, bound: float) -> float:
        return -(self._paid + bound) * (1 - 1e-14)


class CoverBlueprint(NamedTuple):
    """What an executor's worker needs to take part in the search of a core of the problem `whole`."""

    f: Parts
    costs: Floats
    most: float
    constraints: Constraints
    options: Options
    whole: Core
    core: Core

    @staticmethod
    def of(run: MinCostRun, whole: Core, core: Core) -> "CoverBlueprint":
        return CoverBlueprint(
            run.f, run.costs, run.most, run.constraints, run.options.for_a_part(), whole, core
        )

    def run(self, time_limit: float) -> MinCostRun:
        options, whole = replace(self.options, time_limit=time_limit), self.whole
        return MinCostRun(
            self.f, self.costs, self.most, self.constraints, options, Clock(), whole.is_met_by, whole.needless
        )

    def searcher(self, run: Run, first: Subproblem) -> CoverSearch:
        assert isinstance(run, MinCostRun)
        search = CoverSearch(run, self.core)
        search.slice = _LONGEST_SLICE
        return search
