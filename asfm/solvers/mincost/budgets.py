"""Minimum cost for any non-decreasing objective, by bisection on the budget.

Each budget is a feasibility subproblem. A feasible one gives a cheaper set, and an infeasible one a bound. The hard
budgets are those near the optimum, so each subproblem has a work limit, its *patience*. A round raises the bound with
little patience, and then lowers the incumbent with more. The next round has more patience again.

Under side constraints, many budgets in a row need HiGHS. So the first that does hands it the whole problem instead.
"""

import math
from collections.abc import Callable

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.solvers.mincost import model, start
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mincost.subproblem import FeasibilityRun
from asfm.solvers.mincost.target import TargetScore
from asfm.solvers.run import presolve
from asfm.solvers.run.assumptions import Assumptions
from asfm.solvers.run.run import Run

# Patience is counted in calls of `check`, which a method makes every few milliseconds.
_FIRST_PATIENCE, _GROWTH, _FROM_ABOVE = 25, 4, 8
_MOST_HALVINGS = 10


class Budgets:
    def __init__(
        self, run: MinCostRun, assumptions: Assumptions, goal: TargetScore, method: Callable[[Run], None]
    ) -> None:
        self._run, self._assumptions, self._goal, self._method = run, assumptions, goal, method
        self._include = run.constraints.include
        self._best: Ints = run.constraints.seed  # ordered by falling loss per cost
        compact = assumptions.f.compact
        self._has_model = compact is not None and compact.size < math.inf and not run.constraints.plain

    def solve(self) -> None:
        run, f = self._run, self._assumptions.f
        first = start.greedy_set(run, self._assumptions, self._goal)
        if run.enough(np.sort(first)):
            self._take(first)
            if not run.settled:
                self._include = start.essential(run, f, self._goal, self._best)
                run.tighten(run.f.scores.of(self._include))
        if not run.settled and presolve.pays_at_root(run, f):
            self._assumptions.f = presolve.at_root(run, f)
        patience = _FIRST_PATIENCE
        while not run.settled:
            if run.ranking.sets:
                self._from_below(patience)
            if not self._from_above(_FROM_ABOVE * patience):
                patience *= _GROWTH

    def _from_below(self, patience: float) -> None:
        run, hard = self._run, math.inf
        for _ in range(_MOST_HALVINGS):
            top = min(hard, run.budget)
            if run.settled or (budget := run.floor(0.5 * (run.least + top))) >= top:
                return
            if self._ask(budget, patience) is None:
                hard = budget

    def _from_above(self, patience: float) -> bool:
        """Lower the budget in doubling steps, and restart from one step after a failure. True at a first incumbent."""
        run, stride = self._run, 0.0
        while not run.settled:
            before, first = run.budget, not run.ranking.sets
            if answer := self._ask(run.floor(max(before - stride, min(run.least, before))), patience):
                if first:
                    return True
                stride = 2 * (before - run.budget) - run.granularity
            elif answer is None and not stride:
                break
            else:
                stride = 0.0
        return False

    def _ask(self, budget: float, patience: float) -> bool | None:
        """Whether a set within the budget reaches the target; None if undecided. The run gets the set or the bound."""
        run = self._run
        run.check()
        if (constraints := run.within(self._assumptions.f, budget, self._include)) is not None:
            is_final = budget >= run.budget and not self._has_model
            subproblem = FeasibilityRun(run, self._assumptions, self._goal, constraints, patience, is_final)
            subproblem.carry_out(self._method, self._best[run.costs[self._best].cumsum() <= budget])
            if subproblem.found is not None:
                self._take(subproblem.found)
                return True
            if not subproblem.settled:
                if subproblem.reached_mip and self._has_model:
                    self._solve_model()
                return None
        run.rule_out(budget)
        return False

    def _solve_model(self) -> None:
        compact, self._has_model = self._assumptions.f.compact, False
        assert compact is not None
        model.solve(self._run, compact, self._goal.least, self._include)

    def _take(self, members: Ints) -> None:
        self._run.offer(members)
        self._best = start.trimmed(self._run, self._assumptions.f, self._goal, members)
        self._run.offer(self._best)
