"""The local searches for coverage, as the solvers call them."""

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.coverage.annealing import anneal, new_annealing
from asfm.kernels.families.coverage.row_weighting import Penalties, new_penalties, wander
from asfm.kernels.families.coverage.solution import Clients, Wanderer
from asfm.kernels.side_constraints import Limits

# Over a cycle, the share of steps that end worse falls from the first to the second.
_HOT, _COLD = 0.25, 0.04
_FIRST_STEPS, _GROWTH = 60, 1.6  # a cycle's length, for each member
_FOCUS, _FOCUS_STEPS, _LOCAL_SHARE = (8, 24), 200, 0.4
_SWAPS_WORK = 2e7
# With this share of the weight covered, penalties on the rest lead to better sets sooner than restarts do.
_NEARLY_ALL = 0.9


class Walk:
    """The walk with penalties, as a `Wanderer`. `total` is the score of a set that misses nothing."""

    def __init__(self, clients: Clients, total: float, limits: Limits, members: Ints, fixed: int) -> None:
        self._clients, self._total, self._limits = clients, total, limits
        self._walk: Penalties = new_penalties(clients, limits, members, fixed)

    def __call__(
        self, random: "np.random.Generator", work: float, threshold: float
    ) -> tuple[Ints | None, float]:
        roster = self._walk.roster
        roster.prepare(random, self._total - threshold)
        wander(self._clients, self._limits, self._walk, float(work), 0.0)
        return roster.collect(), work


def early_walk(
    clients: Clients, total: float, limits: Limits, members: Ints, fixed: int, score: float
) -> Wanderer | None:
    """The walk from a set with this score, if it suits."""
    return Walk(clients, total, limits, members, fixed) if score >= _NEARLY_ALL * total else None


class Search:
    """A `Wanderer` that never runs out of things to try. `worth` is the weight that each element covers.

    Ever longer cycles over the whole set take turns with short ones over a few neighbours in the best set. On a
    large map the first seldom end well everywhere at once, and the second keep what has.
    """

    def __init__(
        self, clients: Clients, total: float, worth: Floats, limits: Limits, members: Ints, fixed: int
    ) -> None:
        self._clients, self._total, self._limits, self._fixed = clients, total, limits, fixed
        self._state = new_annealing(clients, limits, members, fixed, worth)
        self._best, self._steps = members.copy(), _FIRST_STEPS * (len(members) - fixed + 5.0)
        self._local_steps = 0.0  # that are due before the next whole cycle

    def __call__(
        self, random: "np.random.Generator", work: float, threshold: float
    ) -> tuple[Ints | None, float]:
        roster = self._state.roster
        roster.prepare(random, np.inf)
        if not self._state.cycle["steps"][0]:
            self._begin(random)
        anneal(self._clients, self._limits, self._state, float(work))
        found, tally = roster.collect(), roster.tally[0]
        self._best = self._best if found is None else found
        return found if self._total - tally["most_lost"] > threshold else None, float(tally["work"]) + 1e4

    def _begin(self, random: "np.random.Generator") -> None:
        roster, cycle = self._state.roster, self._state.cycle[0]
        roster.start_from(self._best)
        roster.tally["fixed"], focus = self._fixed, int(random.integers(*_FOCUS))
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
    clients: Clients, total: float, worth: Floats, limits: Limits, members: Ints, fixed: int
) -> Wanderer | None:
    """None if there is nothing to choose."""
    if limits.upper[0] <= fixed or not worth[limits.allowed].any():
        return None
    return Search(clients, total, worth, limits, members, fixed)


def annealed(
    clients: Clients,
    total: float,
    worth: Floats,
    limits: Limits,
    members: Ints,
    fixed: int,
    pool: Ints,
    work: float,
) -> tuple[Ints, float]:
    """A feasible set after one short cycle, for where no single swap gains anything; and the work left."""
    if (search := lasting_search(clients, total, worth, limits, members, fixed)) is None:
        return members, work
    found, spent = search(np.random.default_rng(members.tolist()), min(work, _SWAPS_WORK), -np.inf)
    return members if found is None else found, work - spent
