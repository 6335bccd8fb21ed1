"""Better incumbents by swap search, for a small share of the tree search's work."""

import functools
import math

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.families.coverage.solution import LocalSearch
from asfm.kernels.side_constraints import SideConstraints, bar_swaps
from asfm.objectives.parts import Parts
from asfm.solvers.run.run import Run

# The share is this at first, and halves once the search has done `_PATIENCE` work without a better set, and so on.
_SHARE, _PATIENCE = 0.15, 1e8
_ALLOWANCE = 1e5
_MOST_WORK, _SEARCH_WORK, _CALL_WORK = 1e8, 1e7, 5e4
# A family's own heuristic starts with as much work as the search, and yields sooner. It suits small sets only.
_EARLY_ALLOWANCE, _EARLY_PATIENCE, _LEAST_SHARE, _LARGE_SIZE = 1e6, 8e5, 0.03, 20
# A lasting local search takes over from the shaking once the search has done this much work. A deep tree is seldom
# finished if it is not finished soon, so its share grows there, halfway by `_LONG_WORK`, to as much as the search's.
_LASTING_AFTER, _LONG_WORK, _SHALLOW_SHARE = 2e7, 5e8, 0.05


def required_first(run: Run) -> Ints:
    """The incumbent, in the order that `improve` needs."""
    required = run.constraints.include.tolist()
    return np.array([*required, *sorted({*run.incumbent.tolist()} - {*required})], np.int64)


def swapped(
    f: Parts, limits: SideConstraints, members: Ints, fixed: int, pool: Ints, work: float
) -> tuple[Ints, float]:
    """A feasible set after swaps with the `pool` that spare its first `fixed` members; and the work left."""
    members, size, kernel = members.copy(), len(members), f.kernel
    places = np.arange(fixed, size)
    cost = 5e4 + len(places) * (size * kernel.push_work + f.n * (kernel.gain_work + len(limits.upper)))
    cost *= max(1.0, size / kernel.small)
    while len(places) and len(pool) and work > cost and not f.black_box:
        work -= cost
        sets = np.zeros((len(places), f.n), np.bool_)
        sets[:, members] = True
        outside = ~sets[0, pool]
        sets[places - fixed, members[places]] = False
        scores, gains = kernel.gains(sets)
        present = scores[0] + gains[0, members[fixed]]
        table = np.where(outside, scores[:, None] + gains[:, pool], -np.inf)
        if len(limits.upper) > 1:
            bar_swaps(limits, limits.used_by(members), members[places], pool, table)
        place, joining = divmod(int(table.argmax()), len(pool))
        if table[place, joining] <= present + 1e-11 * abs(present):
            break
        members[fixed + place] = pool[joining]
    return members, work


def improve(run: Run, f: Parts, members: Ints, pool: Ints) -> float:
    """Offer a feasible set, which has the required elements first, after a swap search. Returns the work spent."""
    swaps = f.swaps or functools.partial(swapped, f)
    better, left = swaps(run.constraints.limits, members, len(run.constraints.include), pool, _MOST_WORK)
    if run.constraints.allows(better):
        run.offer(better)
    return _MOST_WORK - left + _CALL_WORK


class SwapHeuristics:
    """Starts swap searches from the search's hints. Work to spare goes to the objective's lasting local search, or
    else to shaken copies of the incumbent.
    """

    def __init__(self, run: Run, f: Parts) -> None:
        self._run, self._f = run, f
        self._credit, self._fruitless, self._cutoff = _ALLOWANCE, 0.0, run.cutoff
        self._tried: set[bytes] = set()
        self._early_search: LocalSearch | None = None
        self._early_credit, self._asked_at = _EARLY_ALLOWANCE, -math.inf
        self._searched = 0.0

    @functools.cached_property
    def _lasting(self) -> LocalSearch | None:
        run = self._run
        if run.f.improve is None:
            return None
        return run.f.improve(run.constraints.limits, required_first(run), len(run.constraints.include))

    @functools.cached_property
    def _random(self) -> "np.random.Generator":
        return np.random.default_rng(self._run.options.seed)

    def earn(self, work: float) -> None:
        if self._run.cutoff > self._cutoff:
            self._fruitless, self._cutoff = 0.0, self._run.cutoff
        self._fruitless += work
        self._credit += work * _SHARE / (1 + self._fruitless / _PATIENCE)
        self._early_credit += work * (_LEAST_SHARE + 1 / (1 + self._fruitless / _EARLY_PATIENCE))
        self._searched += work
        if self._searched > _LASTING_AFTER and self._run.f.improve and self._early_search is None:
            most = 1.0 if self._run.constraints.size >= _LARGE_SIZE else _SHALLOW_SHARE
            self._credit += work * most * self._searched / (self._searched + _LONG_WORK)

    def spend(self, hint: Ints, pool: Ints) -> None:
        if self._credit > 0 and len(hint) and (key := np.sort(hint).tobytes()) not in self._tried:
            if len(self._tried) > 1000:
                self._tried.clear()
            self._tried.add(key)
            self._start_from(hint, pool)
        self._run_early_search()
        if self._early_search is None and len(pool) and not self._f.black_box:
            while self._credit > _ALLOWANCE and not self._run.settled:
                if self._searched > _LASTING_AFTER and self._run.ranking.sets and self._lasting:
                    self._credit -= self._run_search(self._lasting, min(self._credit, _SEARCH_WORK))
                else:
                    self._start_from(self._shaken(pool), pool)

    def _run_search(self, local_search: LocalSearch, work: float) -> float:
        """Walk on, offer what is found, and return the work spent."""
        found, spent = local_search(self._random, work, self._run.cutoff)
        if found is not None and self._run.constraints.allows(found):
            self._run.offer(found)
        return spent + _CALL_WORK

    def _run_early_search(self) -> None:
        run, constraints = self._run, self._run.constraints
        if run.f.early_search and self._early_search is None and self._asked_at < run.cutoff:
            self._asked_at, fixed = run.cutoff, len(constraints.include)
            if constraints.plain and run.options.top == 1 and 0 < constraints.size - fixed < _LARGE_SIZE:
                self._early_credit = _EARLY_ALLOWANCE
                self._early_search = run.f.early_search(
                    constraints.limits, required_first(run), fixed, run.cutoff
                )
        while self._early_search is not None and self._early_credit > 0 and not run.settled:
            self._early_credit -= self._run_search(self._early_search, self._early_credit)

    def _start_from(self, members: Ints, pool: Ints) -> None:
        if self._run.constraints.allows(members):
            usable = np.zeros(self._f.n, np.bool_)
            usable[pool] = usable[members] = True
            self._credit -= improve(self._run, self._f, members, usable.nonzero()[0])
        else:
            self._credit -= _CALL_WORK

    def _shaken(self, pool: Ints) -> Ints:
        """The incumbent, with a few members replaced at random."""
        random, members, fixed = self._random, required_first(self._run), len(self._run.constraints.include)
        for element in pool[random.integers(len(pool), size=random.integers(2, 7))]:
            if len(members) > fixed and element not in members:
                members[random.integers(fixed, len(members))] = element
        return members
