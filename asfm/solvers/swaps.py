"""Better incumbents by swap search, for a small share of the tree search's work."""

import numpy as np

from asfm.kernels.jit import Ints
from asfm.objectives.base import Objective
from asfm.solvers.run import Run

# The share is this at first, and halves once the search has done `_PATIENCE` work without a better set, and so on.
_SHARE, _PATIENCE = 0.15, 1e8
_ALLOWANCE = 3e5
_MOST_WORK, _CALL_WORK = 1e8, 5e4


def required_first(run: Run) -> Ints:
    """The incumbent, in the order that `improve` needs."""
    required = run.constraints.include.tolist()
    return np.array([*required, *sorted({*run.incumbent.tolist()} - {*required})], np.int64)


def improve(run: Run, f: Objective, members: Ints, pool: Ints) -> float:
    """Offer a feasible set, which has the required elements first, after a swap search. Returns the work spent."""
    better, left = f._improved(
        run.constraints.limits, members, len(run.constraints.include), pool, _MOST_WORK
    )
    if run.constraints.allows(better):
        run.offer(better)
    return _MOST_WORK - left + _CALL_WORK


class Swaps:
    """Starts swap searches from the search's hints and, with work to spare, from shaken copies of the incumbent."""

    def __init__(self, run: Run, f: Objective) -> None:
        self._run, self._f = run, f
        self._credit, self._fruitless, self._threshold = _ALLOWANCE, 0.0, run.threshold
        self._tried: set[bytes] = set()
        self._random: np.random.Generator | None = None

    def earn(self, work: float) -> None:
        if self._run.threshold > self._threshold:
            self._fruitless, self._threshold = 0.0, self._run.threshold
        self._fruitless += work
        self._credit += work * _SHARE / (1 + self._fruitless / _PATIENCE)

    def spend(self, hint: Ints, pool: Ints) -> None:
        if self._credit > 0 and len(hint) and (key := np.sort(hint).tobytes()) not in self._tried:
            if len(self._tried) > 1000:
                self._tried.clear()
            self._tried.add(key)
            self._start_from(hint, pool)
        while self._credit > _ALLOWANCE and len(pool) and not (self._f._frugal or self._run.settled):
            self._start_from(self._shaken(pool), pool)

    def _start_from(self, members: Ints, pool: Ints) -> None:
        if self._run.constraints.allows(members):
            self._credit -= improve(self._run, self._f, members, np.union1d(pool, members))
        else:
            self._credit -= _CALL_WORK

    def _shaken(self, pool: Ints) -> Ints:
        """The incumbent, with a few members replaced at random."""
        random = self._random = self._random or np.random.default_rng(self._run.options.seed)
        members, fixed = required_first(self._run), len(self._run.constraints.include)
        for element in pool[random.integers(len(pool), size=random.integers(2, 7))]:
            if len(members) > fixed and element not in members:
                members[random.integers(fixed, len(members))] = element
        return members
