"""The objective's local search, beside the proof: for a share of the work, while HiGHS runs, and on spare threads."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import rows_of, values_of
from asfm.kernels.compiler.interpreter import stop_interpreting
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.coverage.row_weighting import LocalSearch
from asfm.kernels.families.location.lists import Lists
from asfm.kernels.side_constraints import SideConstraints
from asfm.solvers.location.problem import LocationProblem, limits_on, rounded
from asfm.solvers.run.run import Run, Stop

_SLICE = 2e7
_SAMPLE = 6  # sites for each place in the set


class RelaxedSolution(NamedTuple):
    """What the relaxation says of each site of the problem."""

    problem: LocationProblem
    fraction: Floats
    promising: Bools


class LocationHeuristic:
    """One thread's local searches: one from the incumbent, and one from a rounding, which starts ever more rarely."""

    def __init__(self, run: Run, number: int) -> None:
        self._run, self._number = run, number
        self.advice: RelaxedSolution | None = None
        self._wide: LocalSearch | None = None
        self._narrow: LocalSearch | None = None
        self._best: Ints = np.full(1, -1)  # as the wide search last saw it
        self._found: Ints | None = None  # its own latest set
        self._narrow_left = self._episode = self._balance = 0.0

    @functools.cached_property
    def _random(self) -> "np.random.Generator":
        return np.random.default_rng([self._run.options.seed, self._number])

    def search(self, work: float, cutoff: float, best: Ints) -> tuple[Ints | None, float]:
        """Go on for about `work`. Returns a set that may pass the threshold, or None; and the work done."""
        if self._run.f.method.is_memory_limited:
            return self._on_sample(self._run.f.method.view(0).lists)
        is_narrow = self.advice is not None and self._balance < 0
        local_search = self._narrow_search(work) if is_narrow else self._wide_search(best)
        found, spent = (None, work) if local_search is None else local_search(self._random, work, cutoff)
        spent += 1e5
        self._balance += spent if is_narrow else -spent
        self._narrow_left -= spent * is_narrow
        if found is not None and not is_narrow:
            self._found = found.copy()
        return found, spent

    def _narrow_search(self, work: float) -> LocalSearch | None:
        if self._narrow_left <= 0:
            self._episode = self._narrow_left = max(1.3 * self._episode, 10 * work)
            self._narrow = self.from_rounding(0.3)
        return self._narrow

    def _wide_search(self, best: Ints) -> LocalSearch | None:
        """It starts again only from a best set that is not its own."""
        if not np.array_equal(self._best, best):
            if self._found is None or not np.isin(self._found, best).all():
                self._wide, self._found = self.started(best, self._run.constraints.limits.allowed), None
            self._best = best
        return self._wide

    def started(self, members: Ints, allowed: Bools) -> LocalSearch | None:
        improve = self._run.f.improve or self._run.f.method.improve
        arguments = self._arguments(members, allowed)
        return improve(*arguments) or self._run.f.method.improve(*arguments)

    def descend(self) -> None:
        """Offer a local optimum, or what there is of one when the run is cut."""
        run, constraints = self._run, self._run.constraints
        if run.f.method.is_slow(constraints.size) and constraints.size * _SAMPLE < run.f.n:
            _offer(run, self._on_sample(None)[0])
            run.f.method.view(constraints.size)
            if run.f.method.is_memory_limited:
                return
        search = run.f.method.improve(*self._arguments(run.incumbent, constraints.limits.allowed))
        try:
            while not (search.is_at_rest or run.settled):
                run.check()
                found = search(self._random, _SLICE / 4, run.cutoff)[0]
                _offer(run, found if search.has_rested else None)
        finally:
            run.offer(search.members if constraints.allows(search.members) else constraints.seed)

    def _on_sample(self, lists: Lists | None) -> tuple[Ints, float]:
        """A local optimum among the incumbent, random sites and, by the lists, sites near its own; and the work."""
        run, random = self._run, self._random
        limits, members, fixed = self._arguments(run.incumbent, run.constraints.limits.allowed)
        members, count = members if run.ranking.sets else run.constraints.seed, _SAMPLE * run.constraints.size
        pool = random.choice(run.constraints.candidates, count if lists is None else 1 + count // 4)
        if lists is not None and len(members):
            pool = np.concatenate([pool, *(_near(lists, site, random) for site in members)])
        sites = np.union1d(pool[limits.allowed[pool]], members)
        sample = run.f.method.among(sites)
        search, work = sample.improve(limits_on(limits, sites)[0], sites.searchsorted(members), fixed), 0.0
        while not search.is_at_rest:
            run.check()
            work += search(random, _SLICE, np.inf)[1]
        return sites[search.members], work + 100 * len(sample.view(0).lists.by_client.rows)

    def _arguments(self, members: Ints, allowed: Bools) -> tuple[SideConstraints, Ints, int]:
        limits, required = self._run.constraints.limits, self._run.constraints.include
        ordered = np.concatenate([required, np.setdiff1d(members, required)])
        return limits._replace(allowed=allowed), ordered, len(required)

    def from_rounding(self, noise: float) -> LocalSearch | None:
        """A search among the promising sites, from the relaxation's favourites."""
        assert self.advice is not None
        problem, fraction, promising = self.advice
        picks = rounded(
            problem, fraction * (1 + noise * self._random.standard_normal(len(fraction))), fraction.sum()
        )
        members = self._run.incumbent if picks is None else problem.members(picks)
        allowed = np.zeros(self._run.f.n, np.bool_)
        allowed[problem.sites[promising]] = allowed[members] = True
        return self.started(members, allowed)

    def follow(self, local_search: LocalSearch | None, work: float) -> None:
        """Run a search for `work`, and offer what it finds."""
        run, step = self._run, min(work / 4, _SLICE)
        while local_search is not None and work > 0 and not run.settled:
            run.check()
            found, spent = local_search(self._random, step, run.cutoff)
            work -= spent + 1e5
            _offer(run, found)


def _near(lists: Lists, site: int, random: "np.random.Generator") -> Ints:
    """Some sites from the list of the client that this one serves most cheaply, the nearer the likelier."""
    if not len(clients := rows_of(lists.by_site, site)):
        return np.empty(0, np.int64)
    near = rows_of(lists.by_client, clients[values_of(lists.by_site, site).argmin()])
    return near[(len(near) * random.random(_SAMPLE) ** 2).astype(np.int64)].astype(np.int64)


def _offer(run: Run, members: Ints | None) -> None:
    if members is not None and run.constraints.allows(members):
        run.offer(members)


class LocationHeuristics:
    """The scouts of a run. The first belongs to the thread of the proof."""

    def __init__(self, run: Run) -> None:
        self._run, self.first = run, LocationHeuristic(run, 0)
        self._others = [LocationHeuristic(run, number) for number in range(1, run.options.threads + 1)]
        self._credit, self._total = 0.0, 0.0
        self._aside: tuple[float, Ints] | None = None
        self._errors: list[BaseException] = []

    def advise(self, advice: RelaxedSolution) -> None:
        for heuristic in (self.first, *self._others):
            heuristic.advice = advice

    def earn(self, work: float) -> None:
        """Take a share of the proof's work. The longer that has lasted, the less likely it is to end."""
        run = self._run
        run.check()
        if self._errors:
            raise self._errors[0]
        self._total += work
        self._credit += work * (0.25 + 0.75 * self._total / (self._total + 1e10))
        while self._credit > (step := min(_SLICE, 1e6 + 0.02 * self._total)) and not run.settled:
            found, spent = self.first.search(step, run.cutoff, run.incumbent)
            self._credit -= spent
            _offer(run, found)
            run.check()

    def idle(self) -> None:
        """Search while HiGHS does. How far that gets depends on the clock, so its sets count only if the run is cut."""
        run = self._run
        run.check()
        cutoff, best = run.cutoff, run.incumbent
        if self._aside and self._aside[0] > cutoff:
            cutoff, best = self._aside
        found = self._others[0].search(0.5 * _SLICE, cutoff, best)[0]
        if found is not None and run.constraints.allows(found):
            if run.options.threads > 1:
                run.offer(found)
            elif (score := run.f.scores.of(np.sort(found))) > cutoff:
                self._aside = score, found.copy()

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Keep the spare threads searching."""
        over, run = threading.Event(), self._run

        def search(heuristic: LocationHeuristic) -> None:
            try:
                while not over.is_set():
                    _offer(run, heuristic.search(_SLICE, run.cutoff, run.incumbent)[0])
            except Stop:  # the thread of the proof sees that too
                pass
            except BaseException as error:
                self._errors.append(error)

        threads = [
            threading.Thread(target=search, args=(heuristic,), daemon=True) for heuristic in self._others[1:]
        ]
        try:
            for thread in threads:
                stop_interpreting()
                thread.start()
            yield
        finally:
            over.set()
            for thread in threads:
                if thread.ident is not None:
                    thread.join()
            if self._aside and not run.settled:
                run.offer(self._aside[1])
