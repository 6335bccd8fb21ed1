"""The local searches for coverage, as the solvers call them."""

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.coverage.annealing import anneal, new_annealing
from asfm.kernels.families.coverage.row_weighting import RowWeighting, new_row_weighting, row_weighting_search
from asfm.kernels.families.coverage.solution import Clients
from asfm.kernels.side_constraints import SideConstraints

# Over a cycle, the target share of worsening steps falls from the first number to the second.
_HOT, _COLD = 0.25, 0.04
_FIRST_STEPS, _GROWTH = 60, 1.6  # a cycle's length, for each member
_FOCUS, _FOCUS_STEPS, _LOCAL_SHARE = (8, 24), 200, 0.4
_SWAPS_WORK = 2e7
# With this share of the weight covered, row weighting finds better sets sooner than restarts do.
_NEARLY_ALL = 0.9


class RowWeightingSearch:
    """Row weighting, as a `LocalSearch`. `total` is the score of a set that covers everything."""

    def __init__(
        self, clients: Clients, total: float, limits: SideConstraints, members: Ints, fixed: int
    ) -> None:
        self._clients, self._total, self._limits = clients, total, limits
        self._state: RowWeighting = new_row_weighting(clients, limits, members, fixed)

    def __call__(
        self, random: "np.random.Generator", work: float, cutoff: float
    ) -> tuple[Ints | None, float]:
        current = self._state.current
        current.prepare(random, self._total - cutoff)
        row_weighting_search(self._clients, self._limits, self._state, float(work), 0.0, 0)
        return current.collect(), work


def early_search(
    clients: Clients, total: float, limits: SideConstraints, members: Ints, fixed: int, score: float
) -> RowWeightingSearch | None:
    """Row weighting from a set with this score, or None if that covers too little."""
    suits = score >= _NEARLY_ALL * total
    return RowWeightingSearch(clients, total, limits, members, fixed) if suits else None


class AnnealingSearch:
    """Simulated annealing, as a `LocalSearch` that can run for ever. `gains` is the weight that each element covers.

    Ever longer cycles over the whole set alternate with short ones over a few neighbouring members of the best set. On
    a large instance a long cycle seldom ends well in every region, and the short ones improve one region at a time.
    """

    def __init__(
        self,
        clients: Clients,
        total: float,
        gains: Floats,
        limits: SideConstraints,
        members: Ints,
        fixed: int,
    ) -> None:
        self._clients, self._total, self._limits, self._fixed = clients, total, limits, fixed
        self._state = new_annealing(clients, limits, members, fixed, gains)
        self._best, self._steps = members.copy(), _FIRST_STEPS * (len(members) - fixed + 5.0)
        self._local_steps = 0.0  # that are due before the next whole cycle

    def __call__(
        self, random: "np.random.Generator", work: float, cutoff: float
    ) -> tuple[Ints | None, float]:
        current = self._state.current
        current.prepare(random, np.inf)
        if not self._state.cycle["steps"][0]:
            self._begin(random)
        anneal(self._clients, self._limits, self._state, float(work))
        found, tally = current.collect(), current.tally[0]
        self._best = self._best if found is None else found
        return found if self._total - tally["most_lost"] > cutoff else None, float(tally["work"]) + 1e4

    def _begin(self, random: "np.random.Generator") -> None:
        current, cycle = self._state.current, self._state.cycle[0]
        current.start_from(self._best)
        current.tally["fixed"], focus = self._fixed, int(random.integers(*_FOCUS))
        if self._local_steps > 0 and len(self._best) - self._fixed > 1.5 * _FOCUS[0]:
            steps: float = _FOCUS_STEPS * focus
            self._local_steps -= steps
        else:
            steps, focus = self._steps, 0
            self._steps, self._local_steps = _GROWTH * steps, _LOCAL_SHARE * steps
        cycle["steps"], cycle["share"], cycle["focus"] = steps, _HOT, focus
        cycle["quench"] = 0.05 * steps
        cycle["cooling"], cycle["response"] = (_COLD / _HOT) ** (1 / steps), min(0.1, 1000 / steps)


def lasting_search(
    clients: Clients, total: float, gains: Floats, limits: SideConstraints, members: Ints, fixed: int
) -> AnnealingSearch | None:
    """None if there is nothing to choose."""
    if limits.upper[0] <= fixed or not gains[limits.allowed].any():
        return None
    return AnnealingSearch(clients, total, gains, limits, members, fixed)


def annealed(
    clients: Clients,
    total: float,
    gains: Floats,
    limits: SideConstraints,
    members: Ints,
    fixed: int,
    pool: Ints,
    work: float,
) -> tuple[Ints, float]:
    """Improve a feasible set by one short annealing cycle. Returns the set and the work left."""
    if (search := lasting_search(clients, total, gains, limits, members, fixed)) is None:
        return members, work
    found, spent = search(np.random.default_rng(members.tolist()), min(work, _SWAPS_WORK), -np.inf)
    return members if found is None else found, work - spent
