"""The primal heuristics of the tree search: descents from the sets that it suggests, and one longer local search."""

import functools
import math
import weakref
from collections.abc import Callable
from dataclasses import replace
from types import MethodType
from typing import Any

import numpy as np

from asfm.kernels.compiler.jit import Bools, Ints
from asfm.objectives.parts import Heuristic, LocalSearch, Location, Parts
from asfm.solvers.heuristics.annealing import HeatBathSearch
from asfm.solvers.heuristics.on_lists import SearchOnLists
from asfm.solvers.heuristics.scheduler import Scheduler, Share
from asfm.solvers.run.run import Run
from asfm.solvers.run.symmetry import without_surplus

_DESCENTS, _EARLY = Share(fresh=0.15, patience=1e8), Share(base=0.03, fresh=1.0, patience=8e5)
# A deep tree that is not finished soon is seldom finished, so there the lasting search gets more and more.
_SHALLOW, _DEEP = replace(_DESCENTS, late=0.05, ramp=5e8), replace(_DESCENTS, late=1.0, ramp=5e8)
# Annealing is less efficient than a family's own search, so it takes less from a proof that may yet end.
_DEEP_ANNEALING = Share(fresh=0.5, patience=2e8, late=0.6, ramp=5e9)
_DEEP_DESCENTS = replace(_DESCENTS, late=0.6, ramp=5e9)  # beside a family's own descent, it can start slowly
_LARGE_SIZE = 20  # of a set, for a deep tree
_LASTING_AFTER = 2e7  # the tree's work before the lasting search starts
_RESERVE = 1e5  # the credit that is kept for the tree's suggestions
_EARLY_CREDIT = 1e6  # of the early search, at its start
_HINT_SHARE = 0.03  # of the tree's work: the most for its suggestions, beside annealing
_MOST_WORK = 1e8  # of one descent


def started(
    run: Run, heuristic: Heuristic | None, members: Ints, allowed: Bools | None = None
) -> LocalSearch | None:
    """A heuristic's search from a feasible set, if it has one. `allowed` restricts it to some of the elements."""
    limits = run.constraints.limits if allowed is None else run.constraints.limits._replace(allowed=allowed)
    start, fixed = run.constraints.required_first(members), len(run.constraints.include)
    return None if heuristic is None else heuristic(limits, start, fixed)


def lasting_search(run: Run, members: Ints, allowed: Bools | None = None) -> LocalSearch | None:
    """The objective's own lasting search, or else the one on a location problem's lists."""
    search = started(run, run.f.heuristics.lasting, members, allowed)
    if search is None and isinstance(run.f.structure, Location):
        return started(run, functools.partial(SearchOnLists, run, run.f.structure), members, allowed)
    return search


def annealing(run: Run, f: Parts, start: Callable[[], tuple[Ints, Ints]]) -> HeatBathSearch:
    constraints = run.constraints
    submodular = run.assumptions.gamma == 1 or f.shape.is_submodular(constraints.size)
    return HeatBathSearch(f.kernel, constraints.limits, len(constraints.include), submodular, start)


def descend(run: Run, f: Parts, members: Ints, pool: Ints) -> float:
    """Offer the local optimum from a feasible set that has the required elements first. Returns the work done."""
    if f.black_box and not f.heuristics.descent:  # the generic descent would make too many calls
        run.offer(members)
        return 0.0
    if f.heuristics.descent:
        limits, fixed = run.constraints.limits, len(run.constraints.include)
        better, left = f.heuristics.descent(limits, members, fixed, pool, _MOST_WORK)
    else:
        better, left = annealing(run, f, lambda: (members, pool)).descend(members, pool, _MOST_WORK)
    run.offer_if_feasible(better)
    return _MOST_WORK - left


def _weakly(method: Any) -> Any:
    """A method for its object's own members to hold. A cycle would keep a finished search's matrices in memory."""
    return MethodType(method.__func__, weakref.proxy(method.__self__))


class TreeHeuristics:
    """One thread's heuristics. Credit that the tree's suggestions leave goes to a longer local search."""

    def __init__(self, run: Run, f: Parts) -> None:
        self._run, self._f, self._pool = run, f, run.constraints.candidates
        self._main = Scheduler(run, _weakly(self._iterate), _weakly(self._share), credit=_RESERVE)
        self._early: Scheduler | None = None
        self._early_tried_at = -math.inf
        self._has_own_search = bool(run.f.heuristics.lasting) or isinstance(run.f.structure, Location)
        self._hint_work = 0.0
        self._descents_lead = 0.0  # the work of the iterated descent, less that of annealing
        self._tried: set[bytes] = set()

    def earn(self, work: float) -> None:
        self._main.earn(work)
        if self._early is not None:
            self._early.earn(work)

    def spend(self, hint: Ints, pool: Ints) -> None:
        """Try a set that the tree suggests, and use any other credit. `pool` holds the candidates not yet fixed."""
        self._pool = pool
        # A deep tree always has a new suggestion, and their descents would leave annealing nothing.
        has_turn = self._has_own_search or self._hint_work <= _HINT_SHARE * self._main.total + _LASTING_AFTER
        if (
            has_turn
            and self._main.credit > 0
            and len(hint)
            and (key := np.sort(hint).tobytes()) not in self._tried
        ):
            if len(self._tried) > 1000:
                self._tried.clear()
            self._tried.add(key)
            self._main.charge(spent := self._descend(hint))
            self._hint_work += spent
        self._early = self._early or self._start_early()
        if self._early is not None:
            self._early.spend()
        elif len(pool) and not self._f.black_box:
            self._main.spend(_RESERVE)

    def _share(self, total: float, stalled: float) -> float:
        is_deep = self._run.constraints.size >= _LARGE_SIZE
        if total <= _LASTING_AFTER or self._early or not self._run.ranking.sets or self._f.black_box:
            return _DESCENTS(total, stalled)
        if self._has_own_search:
            return (_DEEP if is_deep else _SHALLOW)(total, stalled)
        deep = _DEEP_DESCENTS if self._f.heuristics.descent else _DEEP_ANNEALING
        return (deep if is_deep else _DESCENTS)(total, stalled)

    def _start_early(self) -> Scheduler | None:
        """The early search may refuse a poor start, so it is asked again at each new incumbent."""
        run, constraints = self._run, self._run.constraints
        if run.f.heuristics.early is None or self._early_tried_at >= run.cutoff:
            return None
        self._early_tried_at, free = run.cutoff, constraints.size - len(constraints.include)
        suits = constraints.plain and run.options.top == 1 and 0 < free < _LARGE_SIZE
        search = started(run, run.f.heuristics.early, run.incumbent) if suits else None
        return None if search is None else Scheduler(run, search, _EARLY, credit=_EARLY_CREDIT)

    @functools.cached_property
    def _lasting(self) -> LocalSearch | None:
        return lasting_search(self._run, self._run.incumbent)

    @functools.cached_property
    def _annealing(self) -> HeatBathSearch:
        return annealing(self._run, self._f, _weakly(self._start))

    def _start(self) -> tuple[Ints, Ints]:
        members = self._run.constraints.required_first(self._run.incumbent)
        usable = np.zeros(self._f.n, np.bool_)
        usable[self._pool], usable[members] = True, False
        others = without_surplus(self._run.twins, usable.nonzero()[0], 1)
        return members, np.sort(np.concatenate([others, members]))

    def _iterate(
        self, random: "np.random.Generator", work: float, cutoff: float
    ) -> tuple[Ints | None, float]:
        """Continue the family's lasting search, or else annealing. A family's own descent is iterated at first, and
        in a long run shares the work with annealing.
        """
        is_long = self._main.total > _LASTING_AFTER
        if is_long and self._run.ranking.sets and self._lasting:
            return self._lasting(random, work, cutoff)
        if self._f.heuristics.descent and not (is_long and self._descents_lead > 0):
            spent = self._descend_nearby(random)
            self._descents_lead += (spent + _RESERVE) * is_long
            return None, spent
        found, spent = self._annealing(random, work, cutoff)
        self._descents_lead -= spent
        return found, spent

    def _descend_nearby(self, random: "np.random.Generator") -> float:
        """Descend from the incumbent with a few members replaced at random."""
        run, pool = self._run, self._pool
        members, fixed = run.constraints.required_first(run.incumbent), len(run.constraints.include)
        for element in pool[random.integers(len(pool), size=random.integers(2, 7))]:
            if len(members) > fixed and element not in members:
                members[random.integers(fixed, len(members))] = element
        return self._descend(members)

    def _descend(self, members: Ints) -> float:
        if not self._run.constraints.allows(members):
            return 0.0
        usable = np.zeros(self._f.n, np.bool_)
        usable[self._pool] = usable[members] = True
        return descend(self._run, self._f, members, usable.nonzero()[0])
