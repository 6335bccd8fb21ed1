"""The `Run` of `solve_target`, which minimises a cost."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from asfm.errors import InputError, is_infeasible
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.objectives.parts import Parts, Scores
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.constraints import Constraints, constrain
from asfm.solvers.run.feasibility import ConstraintRow, side_rows
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.run.trim import GRACE_SECONDS

# A set may exceed a budget by this share, so that the order of adding its costs does not matter.
_ROUNDING = 1.01e-12


class MinCostRun(Run):
    """A set's score is minus its cost. A set counts only if `enough` says that it reaches the target.

    With `top`, only minimal sets are ranked. `needless` narrows down the members that a set may be able to do without.
    """

    def __init__(
        self,
        f: Parts,
        costs: Floats,
        most: float,
        constraints: Constraints,
        options: Options,
        clock: Clock,
        enough: Callable[[Ints], bool],
        needless: Callable[[Ints], Ints] = lambda members: members,
    ) -> None:
        usable = costs[constraints.limits.allowed]
        self.costs, self.enough, self.most = costs, enough, min(most, float(usable.sum()))
        self._needless = needless
        self.granularity = _granularity(usable)  # every cost is a multiple of this, or it is 0
        self.uniform = bool(costs[0] > 0 and (costs == costs[0]).all())
        if self.uniform:
            self.most = min(self.most, constraints.size * float(costs[0]))
        scores = Scores(
            lambda members: -float(costs[members].sum()),
            unit=float(self.granularity >= 1 and self.granularity.is_integer()),
            lowest=math.nextafter(-self.most * (1 + _ROUNDING), -math.inf),
            cost=0.0,
        )
        priced = f.rescored(scores)
        super().__init__(priced, constraints._replace(monotone=False), options, "search", clock)
        self.tighten(scores.of(constraints.include))

    @property
    def least(self) -> float:
        """The lower bound on the cost."""
        return -self.open_bound

    @property
    def budget(self) -> float:
        """The most that an improving set may cost."""
        return self.floor(min(self.most, -self.cutoff))

    def spare(self, paid: float) -> float:
        """The most that the rest of an improving set may cost."""
        return self.budget * (1 + 1e-12) - paid

    def to_beat(self, paid: float) -> float:
        """The same without the allowed gap. A heuristic's smaller improvements narrow that gap too."""
        if not self.options.gap or len(self.ranking.sets) < self.options.top:
            return self.spare(paid)
        score = self.ranking.sets[-1].score
        return self.floor(-score - self.ranking.margin(score)) * (1 + 1e-12) - paid

    def floor(self, budget: float) -> float:
        """A budget, rounded down to a multiple of the granularity."""
        step = self.granularity
        return math.floor(budget / step * (1 + 1e-13)) * step if step else budget

    def rule_out(self, budget: float) -> None:
        """Record that no set within this budget reaches the target. The budget must come from `floor`."""
        self.tighten(-math.inf if budget >= self.budget else -budget - self.granularity)

    def tighten(self, bound: float) -> None:
        if self.granularity and math.isfinite(bound):
            # Round the bound up to a possible cost, with an allowance for a MIP solver's tolerance.
            bound = min(bound, -math.ceil(-bound / self.granularity * (1 - 1e-6) - 1e-6) * self.granularity)
        super().tighten(bound)

    def offer(self, members: Ints | Sequence[int]) -> Ints:
        members = np.sort(np.asarray(members, np.int64))
        wanted = self.f.scores.of(members) > self.f.scores.lowest and self.constraints.allows(members)
        if not (wanted and self.enough(members)):
            return members
        return super().offer(self._minimal(members) if self.options.top > 1 else members)

    def _minimal(self, members: Ints) -> Ints:
        suspects = self._needless(members)
        for element in suspects[np.argsort(-self.costs[suspects], kind="stable")]:
            if self.clock.seconds > self.options.time_limit + GRACE_SECONDS:
                break
            if self.constraints.allows(rest := members[members != element]) and self.enough(rest):
                members = rest
        return members

    def within(self, f: Parts, budget: float, include: Ints | None = None) -> Constraints | None:
        """The constraints on f with this budget, and with more to include; None if no set meets them."""
        limits, size = self.constraints.limits, self.constraints.size
        include = self.constraints.include if include is None else include
        too_expensive = self.costs > budget * (1 + 1e-12)
        if self.uniform:
            size = int(min(size, budget / self.costs[0] * (1 + 1e-12)))
        if too_expensive[include].any():
            return None
        exclude = np.flatnonzero(too_expensive | ~limits.allowed)
        if self.uniform:
            return self._constrained(f, size, include, exclude)
        return self._constrained(f, size, include, exclude, self.costs * ~too_expensive, budget)

    def restricted(self, include: Ints, exclude: Ints) -> Constraints | None:
        """The run's constraints, with more to include and to exclude; None if no set meets them."""
        barred = np.union1d(exclude, np.flatnonzero(~self.constraints.limits.allowed))
        return self._constrained(self.f, self.constraints.size, include, barred)

    def _constrained(
        self,
        f: Parts,
        size: int,
        include: Ints,
        exclude: Ints,
        costs: Floats | None = None,
        budget: float | None = None,
    ) -> Constraints | None:
        try:
            return constrain(
                f._replace(labels=tuple(range(f.n))),
                size,
                include=include.tolist(),
                exclude=exclude.tolist(),
                costs=costs,
                budget=budget,
                more=self._sides,
                time_limit=self.options.time_limit - self.clock.seconds,
                explain=False,
            )
        except InputError as error:
            if is_infeasible(error):
                return None
            self.check()
            raise

    @functools.cached_property
    def _sides(self) -> list[ConstraintRow]:
        return side_rows(self.constraints.limits)


def _granularity(costs: Floats) -> float:
    """The greatest common divisor of the costs, if they have few decimals or are multiples of the least; else 0."""
    if not (costs := costs[costs > 0]).size:
        return 1.0
    for base in (1.0, 0.1, 0.01, 0.001, float(costs.min())):
        if costs.sum() < 2**36 * base:
            counts = np.rint(costs / base)
            if (np.abs(counts * base - costs) <= 1e-15 * costs).all():
                return float(np.gcd.reduce(counts.astype(np.int64)) * base)
    return 0.0
