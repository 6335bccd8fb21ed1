"""p-dispersion above a distance: k points that are independent in the graph of the pairs within that distance.

Many points are first grouped in balls. Two balls are adjacent only if all their points are, so the graph of the balls
is a relaxation. Wherever it has an independent set, the balls near that set are split.
"""

import functools
import math

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.families.bottleneck.bitsets import members_of, packed
from asfm.kernels.families.bottleneck.distances import TABLE, Distances
from asfm.kernels.families.bottleneck.local_search import Placement, min_conflicts
from asfm.kernels.metrics import SQUARE
from asfm.solvers.bottleneck.independent_set import IndependentSetSearch, undominated
from asfm.solvers.bottleneck.problem import Spend, ThresholdProblem, slices, within
from asfm.solvers.run.run import Run

# Up to this many points need no balls. More start with this many balls, and each refinement adds this share.
_FEW_POINTS, _FIRST_BALLS, _GROWTH = 4000, 500, 0.3


class Dispersion(ThresholdProblem):
    """The active points are the centres of the balls. A ball holds points of one kind."""

    def __init__(self, run: Run, distances: Distances) -> None:
        super().__init__(run, distances)
        allowed = run.constraints.limits.allowed
        self._owners = np.full(len(allowed), -1)  # each point's centre
        self._gaps = np.where(allowed, math.inf, 0.0)  # and its distance from there
        if distances.form == TABLE or allowed.sum() <= _FEW_POINTS:
            self.active[allowed], self._owners[allowed], self._gaps[:] = True, np.flatnonzero(allowed), 0.0

    def greedy(self, spend: Spend) -> None:
        self.run.offer(self.replace_in_turn(self.run.constraints.seed, lambda least: least, spend))

    def local_search(self, level: float, work: float, random: "np.random.Generator", spend: Spend) -> None:
        self._move_apart(self.run.incumbent, level, work, random, spend)

    def _move_apart(
        self, start: Ints, level: float, work: float, random: "np.random.Generator", spend: Spend
    ) -> None:
        run, n, each = self.run, self.run.f.n, 3 * self.distances.row_work
        include, limits = run.constraints.include, run.constraints.limits
        members = np.append(include, np.setdiff1d(start, include))
        state = Placement(
            members,
            np.zeros(len(members)),
            np.zeros(n),
            np.zeros(n, np.int64),
            limits.used_by(members),
            np.empty(n),
            level,
            float(10 ** random.uniform(-2.5, 0)),
        )
        for part in slices(3 * len(members) + int(work / each), each, spend):
            draws = random.random((part.stop - part.start, 4))
            if min_conflicts(self.distances, limits, state, len(include), part.start, draws):
                if run.constraints.allows(members):
                    run.offer(members)
                return

    def decide(self, level: float, random: "np.random.Generator", spend: Spend) -> None:
        run, is_squared = self.run, self.distances.form == SQUARE
        for centre in np.flatnonzero(self.active & (self._owners != np.arange(run.f.n))).tolist():
            self._add_centre(centre, spend)
        # A ball must be too small for two members.
        while self._gaps.max() > level * (0.24 if is_squared else 0.49) or (
            self._gaps.any() and self.active.sum() < _FIRST_BALLS
        ):
            self._add_centre(int(self._gaps.argmax()), spend)
        while run.cutoff <= level:
            centres, radii = np.flatnonzero(self.active), np.zeros(run.f.n)
            np.maximum.at(radii, self._owners, self._gaps)
            radii = (np.sqrt(radii) if is_squared else radii) * (1 + 1e-9)
            graph, below, _ = within(self.distances.to(centres), centres, level, spend, radii[centres])
            if run.options.presolve:
                everyone = packed(np.ones((1, len(centres)), np.bool_))[0]
                centres = centres[members_of(undominated(graph, everyone, self.kinds[centres], spend))]
                graph = within(self.distances.to(centres), centres, level, spend, radii[centres])[0]
            found = IndependentSetSearch(run, graph, centres, self.kinds[centres], random, spend).solve()
            if found is None:
                run.tighten(min(level, below * (1 + 1e-13)))
                return
            run.offer(found)
            if not radii[found].any():
                return
            self._move_apart(found, level, 100 * len(found) * self.distances.row_work, random, spend)
            self._refine(found, level, spend)

    def _refine(self, found: Ints, level: float, spend: Spend) -> None:
        """Split the balls that are large for their distance from the set."""
        nearest = functools.reduce(np.minimum, map(self.distances.row, found.tolist()))
        urgency = 1 / (0.1 + nearest / level)
        for _ in range(1 + int(_GROWTH * self.active.sum())):
            if self._gaps.any():
                self._add_centre(int(np.where(self._gaps > 0, self._gaps * urgency, -1.0).argmax()), spend)

    def _add_centre(self, centre: int, spend: Spend) -> None:
        # The graph has a bit for each pair of centres, and the search holds a few arrays of that size.
        if np.count_nonzero(self.active) ** 2 > self.run.options.memory_limit // 2:
            raise MemoryError
        row = self.distances.row(centre)
        nearer = np.flatnonzero(row < self._gaps)
        nearer = np.append(nearer[self.kinds[nearer] == self.kinds[centre]], centre)
        self.active[centre], self._owners[nearer], self._gaps[nearer] = True, centre, row[nearer]
        spend(1e4 + 2 * self.distances.row_work)
