"""Reaching everything, where that is a set cover.

The walk with penalties finds covers, and a Lagrangian branch and bound proves them, in turns. Both move to a smaller
core whenever the root's reduced costs have fixed enough. HiGHS takes over where the tree is deep or the gap narrow,
since its cuts then do better, and where upper limits bind, which the Lagrangian bound ignores.
"""

import contextlib
import itertools
import math

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.coverage import set_cover
from asfm.kernels.families.coverage.row_weighting import new_penalties, wander
from asfm.kernels.families.coverage.solution import Clients
from asfm.kernels.side_constraints import Limits
from asfm.objectives.parts import Compact, LinearModel
from asfm.solvers.mincost.core import Core, reduced
from asfm.solvers.mincost.run import Quest
from asfm.solvers.mip.compact import solve_model

_FIRST_SLICE, _LONGEST_SLICE = 2e5, 5e6
# The walk gets as much work as the tree at first, and half of that once this much has brought no better cover.
_PATIENCE, _LEAST_SHARE = 2e7, 0.15
# Before HiGHS, the tree may spend this for each entry of the core. It keeps a cover of fewer columns than `_DEEP`,
# unless the gap is so narrow that cuts may close it.
_WORK_PER_ENTRY, _LEAST_WORK, _DEEP, _NARROW = 3e4, 1e8, 40, 0.04
# The walk goes on beside HiGHS after so many checks, so that a short run is repeatable.
_ALONE_CHECKS = 100


class _Settled(Exception):
    """Calls HiGHS off."""


class _Stage:
    """The walk and the tree on one core, under the quest's budget as it falls."""

    def __init__(self, quest: Quest, core: Core) -> None:
        self._quest, self._core, patterns = quest, core, core.patterns()
        self._paid, costs = float(quest.costs[core.chosen].sum()), quest.costs[core.candidates]
        limits = quest.constraints.limits
        own, spare = limits.matrix()[:, core.candidates], limits.upper - limits.used_by(core.chosen)
        self._problem = set_cover.Covering(patterns[0], costs, core.needs, _upper_limits(own, spare))
        self.ladder = set_cover.new_ladder(self._problem)
        priced = sparse.vstack([own[:1], sparse.csc_array(costs[None]), own[1:]], format="csc")
        self._limits = _upper_limits(priced, np.insert(spare, 1, math.inf))
        self._clients = Clients(*patterns, np.ones(len(core.needs)), core.needs)
        start = np.flatnonzero(np.isin(core.candidates, quest.incumbent if len(spare) == 1 else ()))
        self._walk = new_penalties(self._clients, self._limits, start, 0)

    def walk(self, random: "np.random.Generator", work: float) -> None:
        quest, roster = self._quest, self._walk.roster
        self._limits.upper[1] = _spare(quest, self._paid)
        roster.prepare(random, 0.0)
        wander(self._clients, self._limits, self._walk, work, 0.5 * quest.grain or 1e-9 * quest.budget or 1.0)
        if (found := roster.collect()) is not None:
            self._offer(found)

    def climb(self, work: float) -> None:
        quest, ladder, node = self._quest, self.ladder, self.ladder.node[0]
        until, outcome = node["work"] + work, set_cover.FOUND
        while outcome == set_cover.FOUND and not quest.settled:
            quest.check()
            budget = _spare(quest, self._paid)
            aim = budget + max(quest.grain, 0.003 * abs(budget))
            outcome = set_cover.climb(self._problem, ladder, budget, aim, float(until - node["work"]))
            if outcome == set_cover.FOUND:
                self._offer(np.flatnonzero(ladder.status == set_cover.TAKEN))
        quest.counts["nodes"] += int(node["nodes"])
        node["nodes"] = 0
        quest.tighten(-(self._paid + set_cover.bound_of(ladder)) * (1 - 1e-14))

    def _offer(self, picks: Ints) -> None:
        self._quest.offer(np.append(self._core.chosen, self._core.candidates[picks]))


def _upper_limits(usage: sparse.csc_array, upper: Floats) -> Limits:
    columns = Columns(usage.indptr.astype(np.int64), usage.indices.astype(np.uint32), usage.data)
    rules, n = usage.shape
    return Limits(columns, np.zeros(rules), upper, np.zeros(rules, np.bool_), np.ones(n, np.bool_), False)


def _spare(quest: Quest, paid: float) -> float:
    """What the rest of a wanted cover may cost."""
    return quest.budget * (1 + 5e-13) - paid


class Cover:
    """Settles a quest whose sets are enough if they meet the needs of `whole`."""

    def __init__(self, quest: Quest, whole: Core, method: str) -> None:
        self._quest, self._method = quest, method
        self._random, self._slice = np.random.default_rng(quest.options.seed), _FIRST_SLICE
        self._work = self._found_at = 0.0
        limits, among = quest.constraints.limits, whole.candidates
        binding = limits.used_by(np.flatnonzero(limits.allowed)) > limits.upper
        self._free_choice = not binding[int(quest.uniform) :].any()  # equal costs make k a budget
        if limits.lower.any():  # a lower limit is one more need
            rows = sparse.vstack([whole.matrix, limits.matrix()[:, among]], format="csr")
            whole = whole._replace(matrix=rows, needs=np.append(whole.needs, limits.lower.astype(np.int64)))
        self._core = whole.fixed(np.isin(among, quest.constraints.include), limits.allowed[among])

    def solve(self) -> None:
        quest = self._quest
        while not quest.settled:
            quest.check()
            if self._narrow():
                self._search(_Stage(quest, self._core))

    def _narrow(self) -> bool:
        """Presolve the core. Returns whether there is anything left to search."""
        quest, core, limits = self._quest, self._core, self._quest.constraints.limits
        usable = quest.costs[core.candidates] <= _spare(quest, float(quest.costs[core.chosen].sum()))
        core = core if usable.all() else core.fixed(np.zeros_like(usable), usable)
        self._core = core = reduced(core, quest.costs, self._free_choice) if quest.options.presolve else core
        if not len(core.needs):
            quest.offer(core.chosen)
        hopeless = not core.possible or (limits.used_by(core.chosen) > limits.upper).any()
        quest.tighten(-math.inf if hopeless or not len(core.needs) else quest.f.scores.of(core.chosen))
        return not quest.settled

    def _search(self, stage: _Stage) -> None:
        """Until the quest is settled, HiGHS has had its turn, or there is a much smaller core."""
        quest, core, node = self._quest, self._core, stage.ladder.node[0]
        while not quest.settled:
            quest.check()
            before, fruitless = quest.threshold, self._work - self._found_at
            stage.walk(self._random, self._slice * (_LEAST_SHARE + 1 / (1 + fruitless / _PATIENCE)))
            # The tree aims at the best cover, so it waits a while for one.
            if quest.ranking.sets or self._work > 100 * core.matrix.nnz:
                stage.climb(self._slice)
            self._work += self._slice
            self._found_at = self._work if quest.threshold > before else self._found_at
            self._slice = min(1.3 * self._slice, _LONGEST_SLICE)
            status, leaves = set_cover.root_status(stage.ladder), self._prefers_mip(float(node["work"]))
            if not quest.settled and (leaves or np.count_nonzero(status) > 0.3 * len(status)):
                self._core = core.fixed(status == set_cover.TAKEN, status == set_cover.FREE)
                if leaves and self._narrow():
                    self._hand_over(stage)
                return

    def _prefers_mip(self, work: float) -> bool:
        if self._method != "auto":
            return self._method == "mip"
        quest = self._quest
        deep = len(quest.incumbent) - len(self._core.chosen) >= _DEEP
        suits = deep or quest.least >= (1 - _NARROW) * quest.budget or not self._free_choice
        return suits and work > _LEAST_WORK + _WORK_PER_ENTRY * self._core.matrix.nnz

    def _hand_over(self, stage: _Stage) -> None:
        """If HiGHS cannot settle it, the tree goes on."""
        quest, core, checks = self._quest, self._core, itertools.count()

        def meanwhile() -> None:
            if next(checks) > _ALONE_CHECKS:
                stage.walk(self._random, _LONGEST_SLICE)
            if quest.settled:
                raise _Settled

        paid, costs = quest.f.scores.of(core.chosen), quest.costs[core.candidates]
        model = LinearModel(paid, -costs, -core.matrix, -core.needs.astype(np.float64))
        quest.meanwhile, self._method = meanwhile, "search"
        with contextlib.suppress(_Settled):
            solve_model(
                quest, quest.f._replace(compact=Compact(lambda *_: model)), core.chosen, core.candidates
            )
        quest.meanwhile, quest.method = (lambda: None), "mip" if quest.settled else "search"
