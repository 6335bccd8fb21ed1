"""The feasibility subproblem: does any set within these constraints reach the target?"""

import dataclasses
import math
from collections.abc import Callable, Sequence

from asfm.kernels.compiler.jit import Ints
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mincost.target import TargetScore
from asfm.solvers.run.assumptions import Assumptions
from asfm.solvers.run.constraints import Constraints
from asfm.solvers.run.ranking import TOLERANCE, Ranking
from asfm.solvers.run.run import Run, Stop

# A bound cannot tell apart scores that differ by less than this share. After a *near miss*, a set that misses the
# target by so little, a method has this many checks to enumerate such sets.
_RESOLUTION, _TIE_CHECKS = 1e-13, 50


class _Over(Exception):
    """Ends the method."""


class _Fixed(Ranking):
    """A ranking whose cutoff stays just below the target, with room for the rounding error of a bound.

    Only a near miss, a set between the two, raises the cutoff: no bound could ever fall below that set.
    """

    def __init__(self, goal: TargetScore, before_mip: Callable[[], None]) -> None:
        super().__init__(goal.scores, 1, 0.0)
        allowance = TOLERANCE * abs(goal.least) + goal.scores.noise + 1e-6 * goal.scores.unit
        self.shared_cutoff[0] = max(goal.scores.lowest, math.nextafter(goal.least - allowance, -math.inf))
        self._before_mip, self._least = before_mip, goal.least
        self._resolution, self._room = _RESOLUTION * abs(goal.least), math.inf

    @property
    def has_near_miss(self) -> bool:
        return bool(self.sets) and self.sets[0].score + self._resolution > self.shared_cutoff[0]

    def margin(self, score: float) -> float:
        return min(super().margin(score), self._room)

    def pass_near_miss(self) -> None:
        """From now on, treat the sets that a bound cannot tell from the near miss as missing the target too."""
        if self.has_near_miss:
            most = self._least - 0.5 if self.scores.unit else math.inf
            self.shared_cutoff[0] = max(self.cutoff, min(self.sets[0].score + self._resolution, most))

    def use_mip_tolerance(self) -> None:
        """Keep the tolerance: HiGHS's bound, plus its resolution, must be below the target."""
        self._before_mip()

    def _raise_cutoff(self) -> None:
        if self.has_near_miss and (score := self.sets[0].score) < self._least:
            self._room = max(0.5 * (self._least - score), self._resolution)
            self.shared_cutoff[0] = max(self.shared_cutoff[0], self._least - self._room - self.scores.noise)


class FeasibilityRun(Run):
    """Ends with a set in `found`; or `settled` without one, if there is none; or undecided, when out of patience.

    Patience is a number of checks, so it is counted work. Checks during HiGHS follow the clock, so a subproblem that
    reaches HiGHS runs to its end if it is `final`, and otherwise gives up.
    """

    def __init__(
        self,
        parent: MinCostRun,
        assumptions: Assumptions,
        goal: TargetScore,
        limits: Constraints,
        patience: float,
        final: bool,
    ) -> None:

        options = dataclasses.replace(parent.options, gap=0.0, progress=False, callback=None)
        super().__init__(assumptions.f, limits, options, "search", parent.clock)
        self._fixed, self._tie_checks = _Fixed(goal, self._before_mip), _TIE_CHECKS
        self.assumptions, self.ranking = assumptions, self._fixed
        self._parent, self._goal, self._patience, self._final = parent, goal, patience, final
        self.found: Ints | None = None
        self.reached_mip = False

    def carry_out(self, method: Callable[[Run], None], start: Ints) -> None:
        try:
            self.bound_by_ceiling(self._goal.slack)
            if not self.settled and self.constraints.allows(start):
                self.offer(start)
            if not self.settled:
                method(self)
        except _Over as over:
            if isinstance(over.__context__, KeyboardInterrupt):  # a last set was offered on the way out
                raise KeyboardInterrupt from None
        except Stop as stop:
            # A search that only a near miss keeps open also ends with that status.
            if stop.status != "memory_limit":
                raise
            self._fixed.pass_near_miss()
            if not self.settled:
                raise
        finally:
            self._parent.counts.update(self.counts)
            self._parent.calls_elsewhere += self.calls_elsewhere
            self._parent.method = self.method if self.counts["bips"] else self._parent.method

    def check(self) -> None:
        self._parent.check()
        self._patience -= 1
        self._tie_checks -= self._fixed.has_near_miss
        if self._tie_checks < 0:
            self._fixed.pass_near_miss()
        if self._patience < 0 or self.settled:
            raise _Over

    def offer(self, members: Ints | Sequence[int]) -> Ints:
        members = super().offer(members)
        best = self.ranking.sets[0].score if self.ranking.sets else -math.inf
        if best >= self._goal.least:
            self.found = self.incumbent
            raise _Over
        return members

    def _before_mip(self) -> None:
        self.reached_mip = True
        if not self._final:
            raise _Over
        self._patience = math.inf
