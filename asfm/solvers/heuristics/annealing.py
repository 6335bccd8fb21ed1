"""The local search that serves every objective, under any constraints: a swap descent, and annealing with restarts."""

import math
from collections.abc import Callable

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.heat_bath import LAST_RATE, new_heat_bath, refill_slots
from asfm.kernels.random import new_random
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.parts import Kernel
from asfm.solvers.heuristics.scheduler import SLICE

_FIRST_SWEEPS, _GROWTH = 8.0, 1.15  # each cooling is longer than the last
_FIRST_RATES = 0.03, 0.4  # a low one searches near the start, and a high one forgets it
_CALL_WORK = 2e4


class HeatBathSearch:
    """A `LocalSearch`. Before each cooling, `start` gives a feasible set, its `fixed` members first, and a pool."""

    def __init__(
        self,
        kernel: Kernel,
        limits: SideConstraints,
        fixed: int,
        submodular: bool,
        start: Callable[[], tuple[Ints, Ints]],
    ) -> None:
        size, costs = int(limits.upper[0]), limits.costs()
        stack = np.empty((size.bit_length() + 2, kernel.width)) if kernel.in_place else kernel.stack(size)
        self._bath = new_heat_bath(stack, limits, np.zeros(len(limits.allowed)) if costs is None else costs)
        self._data, self._limits, self._start, self._sweeps = kernel.data, limits, start, _FIRST_SWEEPS
        self._sweep, scale = self._bath.sweep[0], max(1.0, size / kernel.small)
        sweep = self._sweep
        push_work = max(kernel.push_work, kernel.member_work)
        sweep["push_work"], sweep["gain_work"] = scale * push_work, scale * kernel.gain_work
        sweep["fixed"], sweep["in_place"], sweep["submodular"] = fixed, kernel.in_place, submodular
        sweep["done"] = True

    def descend(self, members: Ints, pool: Ints, work: float) -> tuple[Ints, float]:
        """Add, drop and swap up to a local optimum. Returns that set and the work left, and ends any cooling."""
        self._load(members, pool)
        left = refill_slots(self._data, self._bath, self._limits, work - _CALL_WORK)
        self._sweep["done"], slots = True, self._bath.slots[: self._sweep["slots"]]
        return slots[slots >= 0], left

    def __call__(
        self, random: "np.random.Generator", work: float, cutoff: float
    ) -> tuple[Ints | None, float]:
        sweep, left = self._sweep, work
        if sweep["done"]:
            left = work - SLICE + self.descend(*self._start(), SLICE)[1]
            self._heat(random)
        sweep["best"], sweep["best_size"] = cutoff, 0
        left = refill_slots(self._data, self._bath, self._limits, left)
        best = self._bath.best[: sweep["best_size"]]
        return (best[best >= 0] if len(best) else None), work - left

    def _load(self, members: Ints, pool: Ints) -> None:
        bath, sweep = self._bath, self._sweep
        # The members' merits are not known yet. The first sweep only finds them, unless it is cheaper to try all gains.
        has_cheap_gains = len(pool) * sweep["gain_work"] < sweep["push_work"]
        bath.slots[: len(members)], bath.merits[:] = members, -math.inf if has_cheap_gains else math.inf
        bath.inside[:], bath.inside[members] = False, True
        bath.lists[0, : len(pool)], bath.counts[0] = pool, len(pool)
        sweep["slots"], sweep["slot"], sweep["descents"] = len(members), 0, 20 + len(bath.slots)
        sweep["temperature"], sweep["price"], sweep["best"] = 0.0, 0.0, math.inf
        sweep["done"] = sweep["fixed"] >= len(bath.slots)

    def _heat(self, random: "np.random.Generator") -> None:
        """Start a cooling from the present set."""
        bath, sweep = self._bath, self._sweep
        free = np.arange(sweep["fixed"], sweep["slots"])
        free = free[(bath.slots[free] >= 0) & np.isfinite(bath.merits[free])]
        merits, costs = np.abs(bath.merits[free]), bath.costs[bath.slots[free]]
        rate = math.exp(random.uniform(*np.log(_FIRST_RATES)))
        sweep["rate"], sweep["cooling"] = rate, (LAST_RATE / rate) ** (1 / self._sweeps)
        sweep["steering"] = min(max(20 / (rate * self._sweeps * (1 + len(free))), 0.01), 0.3)
        sweep["temperature"] = 0.1 * rate * np.sort(merits)[len(free) // 2] if len(free) else 0.0
        # Under a budget, a price near the members' worst gain per cost lets one dear member make way for cheap ones.
        if costs.any() and sweep["temperature"]:
            sweep["price"] = random.uniform(0.3, 1.1) * (merits[costs > 0] / costs[costs > 0]).min()
        bath.random[:] = new_random(int(random.integers(2**31)))
        sweep["done"], sweep["descents"] = sweep["fixed"] >= len(bath.slots), 20 + len(bath.slots)
        self._sweeps = min(self._sweeps * _GROWTH, 1e6)
