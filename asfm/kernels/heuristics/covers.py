"""The local search for coverage: cycles of annealing and, where nearly all is covered, the walk with penalties."""

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.heuristics.annealing import anneal, new_annealing
from asfm.kernels.heuristics.penalties import Penalties, new_penalties, wander
from asfm.kernels.heuristics.roster import Clients, Wanderer
from asfm.kernels.limits import Limits

# Over a cycle, the share of steps that end worse falls from the first to the second.
_HOT, _COLD = 0.25, 0.01
_FIRST_STEPS, _GROWTH = 60, 1.6  # a cycle's length, for each member
_SWAPS_WORK = 2e7
# With this share of the weight covered, penalties on the rest lead to better sets sooner than restarts do; and with
# the second, about as soon as annealing does.
_NEARLY_ALL, _ALL_BUT_A_FEW = 0.9, 0.98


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
    """A `Wanderer` that never runs out of things to try. `worth` is the weight that each element covers."""

    def __init__(
        self, clients: Clients, total: float, worth: Floats, limits: Limits, members: Ints, fixed: int
    ) -> None:
        self._clients, self._total, self._limits, self._fixed = clients, total, limits, fixed
        self._state = new_annealing(clients, limits, members, fixed, worth)
        self._best, self._steps = members.copy(), _FIRST_STEPS * (len(members) - fixed + 5.0)
        self._walk: Walk | None = None
        self._owed = 0.0  # to the walk

    def __call__(
        self, random: "np.random.Generator", work: float, threshold: float
    ) -> tuple[Ints | None, float]:
        if self._owed > 0 and self._walk is not None:
            found, spent = self._walk(random, work, threshold)
            self._owed -= spent
        else:
            found, spent = self._anneal(random, work, threshold)
        self._best = self._best if found is None else found
        return found, spent

    def _anneal(
        self, random: "np.random.Generator", work: float, threshold: float
    ) -> tuple[Ints | None, float]:
        roster, cycle = self._state.roster, self._state.cycle[0]
        roster.prepare(random, self._total - threshold)
        if not cycle["steps"]:
            cycle["steps"], cycle["share"] = self._steps, _HOT
            cycle["cooling"] = (_COLD / _HOT) ** (1 / self._steps)
            cycle["response"] = min(0.1, 1000 / self._steps)
            self._steps *= _GROWTH
        anneal(self._clients, self._limits, self._state, float(work))
        spent = float(roster.tally["work"][0])
        if threshold >= _ALL_BUT_A_FEW * self._total:
            self._walk = self._walk or Walk(self._clients, self._total, self._limits, self._best, self._fixed)
            self._owed += spent
        return roster.collect(), spent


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
