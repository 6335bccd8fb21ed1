"""The location solver's primal heuristics. They run for a share of its work and HiGHS's, and on idle threads."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import rows_of, values_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.location.iterated_search import best_moves, new_exchange
from asfm.kernels.families.location.lists import Lists
from asfm.kernels.families.location.neighbours import Neighbours
from asfm.kernels.repair import repaired
from asfm.objectives.parts import LocalSearch
from asfm.solvers.heuristics.local_search import lasting_search
from asfm.solvers.heuristics.scheduler import Scheduler, Share
from asfm.solvers.location.problem import LocationProblem, limits_on, rounded
from asfm.solvers.run.run import Run

_SHARE, _SLICE, _OVERHEAD = Share(base=0.25, late=0.75, ramp=1e10), 2e7, 1e5
_SAMPLE = 6  # sites to sample for each member of a set


class RelaxedSolution(NamedTuple):
    """For each site of the problem: its value in the relaxation, its reduced cost, and whether that is low."""

    problem: LocationProblem
    fraction: Floats
    penalty: Floats
    promising: Bools


class LocationHeuristic:
    """One thread's `LocalSearch`. It alternates between a *wide* search of all sites, from the incumbent, and a
    *narrow* one of the promising sites, from a randomised rounding of the relaxation.
    """

    def __init__(self, run: Run, neighbours: Neighbours, stream: int) -> None:
        self._run, self._neighbours = run, neighbours
        self.scheduler = Scheduler(run, self, _SHARE, overhead=_OVERHEAD, stream=stream)
        self._relaxed: RelaxedSolution | None = None
        self._wide: LocalSearch | None = None
        self._narrow: LocalSearch | None = None
        self._best: Ints = np.full(1, -1)  # the incumbent, as the wide search last saw it
        self._found: Ints | None = None  # the wide search's latest set
        self._narrow_left = self._episode = self._balance = 0.0

    def __call__(
        self, random: "np.random.Generator", work: float, cutoff: float
    ) -> tuple[Ints | None, float]:
        if self._neighbours.is_memory_limited:
            return self._on_sample(self._neighbours.view(0).lists)
        if is_narrow := self._relaxed is not None and self._balance < 0:
            if self._narrow_left <= 0:  # restart, ever more rarely
                self._episode = self._narrow_left = max(1.3 * self._episode, 10 * work)
                self._narrow = self._narrow_search(self._rounded(0.3))
        elif not np.array_equal(self._best, best := self._run.incumbent):
            if self._found is None or not np.isin(self._found, best).all():  # another search found it
                self._wide, self._found = lasting_search(self._run, best), None
            self._best = best
        search = self._narrow if is_narrow else self._wide
        found, spent = (None, work) if search is None else search(random, work, cutoff)
        self._balance += (spent + _OVERHEAD) * (1 if is_narrow else -1)
        self._narrow_left -= (spent + _OVERHEAD) * is_narrow
        if found is not None and not is_narrow:
            self._found = found.copy()
        return found, spent

    def advise(self, relaxed: RelaxedSolution) -> None:
        self._relaxed = relaxed

    def descend(self) -> None:
        """Offer a first local optimum, or the current set if the run is stopped."""
        run, constraints, neighbours = self._run, self._run.constraints, self._neighbours
        if neighbours.is_slow(constraints.size) and constraints.size * _SAMPLE < run.f.n:
            run.offer_if_feasible(self._on_sample(None)[0])
            neighbours.view(constraints.size)
            if neighbours.is_memory_limited:
                return
        start = constraints.required_first(run.incumbent)
        search = neighbours.improve(constraints.limits, start, len(constraints.include))
        try:
            while not (search.is_at_rest or run.settled):
                run.check()
                found = search(self.scheduler.random, _SLICE / 4, run.cutoff)[0]
                run.offer_if_feasible(found if search.has_rested else None)
        finally:
            members = constraints.filled(search.members) if constraints.monotone else search.members
            run.offer(members if constraints.allows(members) else constraints.seed)

    def round(self, work: float) -> None:
        """Round the relaxation, and improve that set for `work`."""
        members = self._rounded(0.0)
        if self._run.constraints.limits.has_weighted_minimum:  # the search may find no feasible move
            self._run.offer_if_feasible(members)
        search, step = self._narrow_search(members), min(work / 4, _SLICE)
        while search is not None and work > 0 and not self._run.settled:
            self._run.check()
            work -= self.scheduler.step(step, search)

    def _rounded(self, noise: float) -> Ints:
        assert self._relaxed is not None
        problem, fraction, penalty, _ = self._relaxed
        noisy = fraction * (1 + noise * self.scheduler.random.standard_normal(len(fraction)))
        picks, limits = rounded(problem, noisy, fraction.sum()), problem.limits
        if limits.has_weighted_minimum:
            largest = np.argsort(-noisy, kind="stable")[: int(min(fraction.sum() + 0.5, limits.upper[0]))]
            usual = np.abs(penalty[largest]).sum() / (1 + len(largest)) or 1.0
            picks = repaired(limits, largest, largest[:0], noisy - np.tanh(penalty / usual))
        return self._run.incumbent if picks is None else problem.members(picks)

    def _narrow_search(self, members: Ints) -> LocalSearch | None:
        assert self._relaxed is not None
        allowed = np.zeros(self._run.f.n, np.bool_)
        allowed[self._relaxed.problem.sites[self._relaxed.promising]] = allowed[members] = True
        return lasting_search(self._run, members, allowed)

    def _on_sample(self, lists: Lists | None) -> tuple[Ints, float]:
        """A local optimum among the incumbent's sites, random sites and, given lists, nearby sites; and its work."""
        run, constraints, random = self._run, self._run.constraints, self.scheduler.random
        members = constraints.required_first(run.incumbent) if run.ranking.sets else constraints.seed
        count, limits = _SAMPLE * constraints.size, constraints.limits
        pool = random.choice(constraints.candidates, count if lists is None else 1 + count // 4)
        if lists is not None and len(members):
            pool = np.concatenate([pool, *(_near(lists, site, random) for site in members)])
        sites = np.union1d(pool[limits.allowed[pool]], members)
        sample, work = self._neighbours.among(sites), 0.0
        search = sample.improve(
            limits_on(limits, sites)[0], sites.searchsorted(members), len(constraints.include)
        )
        while not search.is_at_rest:
            run.check()
            work += search(random, _SLICE, np.inf)[1]
        return sites[search.members], work + 100 * len(sample.view(0).lists.by_client.rows)


def _near(lists: Lists, site: int, random: "np.random.Generator") -> Ints:
    """Random sites from the list of the client that is closest to this site. Nearer ones are more likely."""
    if not len(clients := rows_of(lists.by_site, site)):
        return np.empty(0, np.int64)
    near = rows_of(lists.by_client, clients[values_of(lists.by_site, site).argmin()])
    return near[(len(near) * random.random(_SAMPLE) ** 2).astype(np.int64)].astype(np.int64)


class RunnersUp:
    """Fills the ranking with the neighbours of its best sets, since the last ranked set is the cutoff."""

    def __init__(self, run: Run, neighbours: Neighbours) -> None:
        self._run, self._neighbours = run, neighbours
        self._tried: set[tuple[int, ...]] = set()

    def offer(self) -> None:
        """Try the best set, unless that has been done, and then others until the ranking is full."""
        run, top = self._run, self._run.options.top
        while top > 1 and not run.settled:
            ranked = [one.solution.selected for one in run.ranking.sets]
            untried = [one for one in ranked[: 1 if len(ranked) == top else top] if one not in self._tried]
            if not untried:
                return
            self._tried.add(untried[0])
            self._offer_around(run.constraints.required_first(np.array(untried[0], np.int64)))

    def _offer_around(self, members: Ints) -> None:
        run, constraints = self._run, self._run.constraints
        lists, limits, n = self._neighbours.view(constraints.size).lists, constraints.limits, run.f.n
        search = new_exchange(lists, limits, members, len(constraints.include), constraints.candidates, 0)
        costs, leaving = np.full(n, np.inf), np.full(n, -1)
        best_moves(lists, limits, search, costs, leaving)
        for site in np.argsort(costs, kind="stable")[: 2 * run.options.top + 10].tolist():
            run.check()
            if not costs[site] < -run.cutoff:
                return
            run.offer_if_feasible(
                np.setxor1d(members, [site] if leaving[site] == site else [site, leaving[site]])
            )
