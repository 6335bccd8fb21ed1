"""Any non-decreasing objective: ask of one budget after another whether a set within it reaches the goal.

Each yes gives a cheaper set, and each no a bound. The hard questions lie next to the answer, so every round first
closes in from below with little patience, then from above with more, and the next round is more patient again.
"""

import math
from collections.abc import Callable

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.solvers.mincost import start
from asfm.solvers.mincost.run import Quest
from asfm.solvers.mincost.subproblem import Attempt
from asfm.solvers.mincost.target import Goal
from asfm.solvers.run.assumptions import Premise
from asfm.solvers.run.run import Run

# In checks, of which a method makes one every few milliseconds.
_FIRST_PATIENCE, _GROWTH, _FROM_ABOVE = 25, 4, 8
_MOST_HALVINGS = 10


class Budgets:
    def __init__(self, quest: Quest, premise: Premise, goal: Goal, method: Callable[[Run], None]) -> None:
        self._quest, self._premise, self._goal, self._method = quest, premise, goal, method
        self._include = quest.constraints.include
        self._best: Ints = quest.constraints.seed  # with the members that do least for their cost last

    def solve(self) -> None:
        quest, f = self._quest, self._premise.f
        first = start.greedy_set(quest, self._premise, self._goal)
        if quest.enough(np.sort(first)):
            self._take(first)
            if not quest.settled:
                self._include = start.essential(quest, f, self._goal, self._best)
                quest.tighten(quest.f.scores.of(self._include))
        patience = _FIRST_PATIENCE
        while not quest.settled:
            if quest.ranking.sets:
                self._from_below(patience)
            if not self._from_above(_FROM_ABOVE * patience):
                patience *= _GROWTH

    def _from_below(self, patience: float) -> None:
        quest, hard = self._quest, math.inf
        for _ in range(_MOST_HALVINGS):
            top = min(hard, quest.budget)
            if quest.settled or (budget := quest.floor(0.5 * (quest.least + top))) >= top:
                return
            if self._ask(budget, patience) is None:
                hard = budget

    def _from_above(self, patience: float) -> bool:
        """Go down in ever longer strides, from the first again after one too long. Returns whether to bisect anew."""
        quest, stride = self._quest, 0.0
        while not quest.settled:
            before, first = quest.budget, not quest.ranking.sets
            if answer := self._ask(quest.floor(max(before - stride, min(quest.least, before))), patience):
                if first:
                    return True
                stride = 2 * (before - quest.budget) - quest.grain
            elif answer is None and not stride:
                break
            else:
                stride = 0.0
        return False

    def _ask(self, budget: float, patience: float) -> bool | None:
        """Whether a set within the budget reaches the goal, or None if that is still open. Tells the quest."""
        quest = self._quest
        quest.check()
        if (constraints := quest.within(self._premise.f, budget, self._include)) is not None:
            attempt = Attempt(quest, self._premise, self._goal, constraints, patience, budget >= quest.budget)
            attempt.carry_out(self._method, self._best[quest.costs[self._best].cumsum() <= budget])
            if attempt.found is not None:
                self._take(attempt.found)
                return True
            if not attempt.settled:
                return None
        quest.rule_out(budget)
        return False

    def _take(self, members: Ints) -> None:
        self._quest.offer(members)
        self._best = start.trimmed(self._quest, self._premise.f, self._goal, members)
        self._quest.offer(self._best)
