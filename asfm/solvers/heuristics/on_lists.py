"""The lasting search of a location problem, on either route."""

import math

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.parts import LocalSearch, Location
from asfm.solvers.heuristics.scheduler import is_gap_large
from asfm.solvers.run.run import Run

_ALONE = 3e7  # the work of the iterated search before the other may join it


class SearchOnLists:
    """Iterated local search. While the gap is large, a search with adaptive penalties gets half of the work."""

    def __init__(
        self, run: Run, location: Location, limits: SideConstraints, members: Ints, fixed: int
    ) -> None:
        neighbours = location.neighbours(run.options.memory_limit)
        self._run, self._neighbours, self._limits, self._fixed = run, neighbours, limits, fixed
        self._iterated, self._lead = neighbours.improve(limits, members, fixed), -_ALONE
        self._penalties: LocalSearch | None = None
        self._started_at = math.inf  # the run's cutoff when that search began

    def __call__(
        self, random: "np.random.Generator", work: float, cutoff: float
    ) -> tuple[Ints | None, float]:
        run = self._run
        if self._lead <= 0 or not is_gap_large(run):
            found, spent = self._iterated(random, work, cutoff)
            self._lead = min(self._lead, 0.0) + spent
            return found, spent
        if self._penalties is None or cutoff != self._started_at:
            members, seed = run.constraints.required_first(run.incumbent), int(random.integers(2**31))
            self._penalties = self._neighbours.penalised(self._limits, members, self._fixed, seed)
            self._started_at = cutoff
        found, spent = self._penalties(random, work, cutoff)
        self._lead -= spent
        return found, spent
