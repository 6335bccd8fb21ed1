"""Shares counted work between an exact method and a side search, such as a primal heuristic.

The exact method reports its work with `earn`, which gives the side search credit, and `spend` runs the side search
until that credit is used. No clock is involved, so a seed fixes the result.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from asfm.objectives.parts import LocalSearch
from asfm.solvers.run.run import Run

SLICE = 1e7  # the most work in one call of a search, unless the caller says otherwise
_LARGE_GAP = 0.02  # relative to the incumbent's value


def is_gap_large(run: Run) -> bool:
    """Whether a much better set may exist, which justifies a more expensive search for it."""
    ranked = run.ranking.sets
    return not ranked or run.open_bound - ranked[0].score > _LARGE_GAP * abs(ranked[0].solution.value)


@dataclass(frozen=True)
class Share:
    """The side search's work for each unit of the exact method's: the sum of three terms."""

    base: float = 0.0  # constant
    fresh: float = 0.0  # right after a new incumbent
    patience: float = math.inf  # the work without a new incumbent that halves `fresh`
    late: float = 0.0  # approached in a long run, whose proof is unlikely to end
    ramp: float = math.inf  # the total work at which half of `late` applies

    def __call__(self, total: float, stalled: float) -> float:
        early = self.base + self.fresh / (1 + stalled / self.patience)
        return early + self.late * total / (total + self.ramp)


class Scheduler:
    """Runs one search, and offers its feasible sets to the run. The caller goes on calling `run.check`.

    `share` takes the work in total and since the last new incumbent. Each call of the search is charged `overhead`
    for its Python. Schedulers with different values of `stream` draw different random numbers.
    """

    def __init__(
        self,
        run: Run,
        search: LocalSearch,
        share: Callable[[float, float], float],
        *,
        credit: float = 0.0,
        overhead: float = 5e4,
        stream: int = 0,
    ) -> None:
        self._run, self._search, self._share = run, search, share
        self._overhead, self._stream = overhead, stream
        self.credit, self.total, self._stalled, self._cutoff = credit, 0.0, 0.0, run.cutoff

    @functools.cached_property
    def random(self) -> "np.random.Generator":
        return np.random.default_rng([self._run.options.seed, self._stream])

    def earn(self, work: float) -> None:
        """Record that the exact method has done `work` more."""
        if self._run.cutoff > self._cutoff:
            self._stalled, self._cutoff = 0.0, self._run.cutoff
        self.total, self._stalled = self.total + work, self._stalled + work
        self.credit += work * self._share(self.total, self._stalled)

    def spend(self, reserve: float = 0.0, most: float = SLICE) -> None:
        """Search, in calls of at most `most` work, until the credit is down to `reserve`."""
        while self.credit > reserve and not self._run.settled:
            self.credit -= self.step(min(self.credit, most))

    def charge(self, work: float) -> None:
        """Pay from the credit for a heuristic that the caller has run itself."""
        self.credit -= work + self._overhead

    def step(self, work: float, search: LocalSearch | None = None) -> float:
        """Call the search, or another in its place, once and for free. Returns the work done."""
        found, spent = (search or self._search)(self.random, work, self._run.cutoff)
        self._run.offer_if_feasible(found)
        return spent + self._overhead
