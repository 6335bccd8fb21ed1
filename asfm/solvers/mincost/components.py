"""A cover whose rows fall into components that share no column. Each has a run of its own, and their costs add up."""

import contextlib
import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import sparse

from asfm.objectives.parts import polled_by
from asfm.solvers.mincost.core import Core
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.run import Stop
from asfm.solvers.search.team import Steps, Team

_MOST_GROUPS = 8  # more components are grouped, and a group that proves hard is split again
_FIRST_SLICES, _MOST_SLICES = 8, 64  # in a turn


def split(core: Core) -> list[Core]:
    """The components, or groups of them of about equal size, the smallest first."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    matrix, m = core.matrix, len(core.needs)
    graph = sparse.block_array(
        [[sparse.csr_array((m, m)), matrix], [sparse.csr_array(matrix.shape[::-1]), None]]
    )
    count, labels = connected_components(graph, directed=False)
    sizes, groups = np.bincount(labels[:m], np.diff(matrix.indptr), count), np.full(count, -1)
    loads = np.zeros(min(_MOST_GROUPS, int(np.count_nonzero(sizes))))
    for component in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
        groups[component] = loads.argmin()
        loads[groups[component]] += sizes[component]
    places = (
        (np.flatnonzero(groups[labels[:m]] == group), np.flatnonzero(groups[labels[m:]] == group))
        for group in np.argsort(loads, kind="stable")
    )
    nothing = core.chosen[:0]
    return [
        Core(nothing, core.candidates[columns], sparse.csr_array(matrix[rows][:, columns]), core.needs[rows])
        for rows, columns in places
    ]


class _Decided(Exception):
    """Ends the work on a component, because the whole is settled."""


class _ComponentRun(MinCostRun):
    """Seeks a component's cheapest cover, unless that is too expensive to be part of a better cover of the whole."""

    def __init__(self, parent: MinCostRun, core: Core, check: Callable[[], None]) -> None:
        # Without an incumbent, a cover within the gap might break the budget where the cheapest does not.
        gap = parent.options.gap if parent.ranking.sets else 0.0
        options = dataclasses.replace(parent.options.for_a_part(), gap=gap, executor=parent.options.executor)
        constraints = constrain(parent.f, parent.f.n)
        super().__init__(parent.f, parent.costs, math.inf, constraints, options, parent.clock, core.is_met_by)
        self._check = check
        self.offer(np.intersect1d(parent.incumbent, core.candidates))

    def check(self) -> None:
        self._check()

    @property
    def cost(self) -> float:
        return -self.ranking.sets[0].score if self.ranking.sets else math.inf

    def lower_bound(self) -> float:
        """On this component's cost in any better cover of the whole."""
        return min(self.least, self.cost * max(1 - self.options.gap, 0) if self.ranking.sets else math.inf)


class CoverComponents:
    """Solves a core on which no upper limit binds. `steps` gives the slices of a solver for a run and a component."""

    def __init__(
        self, run: MinCostRun, core: Core, steps: Callable[[MinCostRun, Core], Iterator[None]]
    ) -> None:
        self._run, self._chosen, self._paid = run, core.chosen, float(run.costs[core.chosen].sum())
        self._steps: dict[_ComponentRun, Iterator[None]] = {}
        for part in split(core):
            own = _ComponentRun(run, part, self._check)
            self._steps[own] = steps(own, part)
        # As of the end of each one's last turn. Within a turn, a bound may be HiGHS's and not yet confirmed.
        self._bounds = dict.fromkeys(self._steps, 0.0)
        self._team, self._offered = Team(run, None, [None] * (run.options.threads - 1)), math.inf

    def steps(self) -> Iterator[None]:
        """The components take turns, on all threads. The last one shares its open nodes among them."""
        run, slices = self._run, _FIRST_SLICES
        try:
            while not run.settled:
                waiting = [own for own in self._steps if not own.settled]
                if not waiting:
                    run.tighten(-math.inf)
                elif len(waiting) == 1:
                    waiting[0].options.threads = run.options.threads
                    deque(self._turn(waiting[0], 1), maxlen=0)
                else:
                    with self._team.working():
                        deque(self._team.each([self._turn(own, slices) for own in waiting]), maxlen=0)
                slices = min(2 * slices, _MOST_SLICES)
                yield
        except Stop:  # report the bounds of turns that were cut short, unless they would end the proof
            if (
                bound := -self._total(own.lower_bound() for own in self._steps)
            ) > run.cutoff + run.granularity:
                run.tighten(bound)
            raise

    def _turn(self, own: _ComponentRun, slices: int) -> Steps:
        run = self._run
        try:
            with contextlib.suppress(_Decided), polled_by(self._check):
                deque(itertools.islice(self._steps[own], slices), maxlen=0)
                self._bounds[own] = own.lower_bound()
        finally:
            with run.lock:
                run.counts.update(own.counts)
                run.method = "mip" if own.counts["bips"] else run.method
                own.counts.clear()
                self._offer()
        with run.lock:
            run.tighten(-(total := self._total(self._bounds.values())))
            for other, bound in self._bounds.items() if not run.settled else ():
                most = math.nextafter(run.budget * (1 + 1e-12) - (total - bound), math.inf)
                with other.lock:
                    other.ranking.shared_cutoff[0] = max(other.cutoff, -most)
        yield 0.0

    def _total(self, bounds: Iterable[float]) -> float:
        return (self._paid + sum(bounds)) * (1 - 1e-14)

    def _offer(self) -> None:
        with self._run.lock:
            if (cost := sum(own.cost for own in self._steps)) < self._offered:
                self._offered = cost
                self._run.offer(np.concatenate([self._chosen, *(own.incumbent for own in self._steps)]))

    def _check(self) -> None:
        self._offer()
        self._team.check()
        if self._run.settled:
            raise _Decided
