"""Open subproblems, and a compact store for those of one branch."""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints


class Subproblem(NamedTuple):
    """The sets that hold `chosen`, and otherwise only `candidates`. None scores more than `bound`."""

    chosen: Ints
    candidates: Ints
    bound: float
    warm_start: Floats  # of the bounding method


class NodeStore:
    """The upper levels of a search that is deeper than its stack.

    Each level's chosen elements extend those of the level above, and its candidates are a subset of that level's. So
    one number for each element describes all levels. They share the warm start of the first.
    """

    def __init__(self, n: int) -> None:
        self._levels = np.zeros(n, np.int64)  # in how many levels an element is a candidate
        self._sizes: list[int] = []
        self._bounds: list[float] = []
        self._chosen, self._warm_start = np.empty(0, np.int64), np.empty(0)

    def __len__(self) -> int:
        return len(self._sizes)

    @property
    def bound(self) -> float:
        return max(self._bounds) if self._bounds else -math.inf

    def put(self, part: Subproblem) -> None:
        if not self:
            self._warm_start = part.warm_start
        self._chosen = part.chosen
        self._sizes.append(len(part.chosen))
        self._bounds.append(part.bound)
        self._levels[part.candidates] = len(self)

    def take_last(self) -> Subproblem:
        part = self._level(len(self) - 1)
        del self._sizes[-1], self._bounds[-1]
        self._levels[part.candidates] = len(self)
        return part

    def take_first(self, cutoff: float) -> Subproblem | None:
        """Remove and return the highest level whose bound is above the cutoff, if any."""
        for level, bound in enumerate(self._bounds):
            if bound > cutoff:
                part, self._bounds[level] = self._level(level), -math.inf
                return part
        return None

    def parts(self, cutoff: float) -> list[Subproblem]:
        """The levels whose bounds are above the cutoff, the largest first. They share their arrays."""
        if not self:
            return []
        order = np.argsort(-self._levels, kind="stable")
        counts = len(order) - np.bincount(self._levels, minlength=len(self)).cumsum()
        return [
            Subproblem(self._chosen[:size], order[:count], bound, self._warm_start)
            for size, count, bound in zip(self._sizes, counts, self._bounds, strict=False)
            if bound > cutoff
        ]

    def _level(self, level: int) -> Subproblem:
        candidates = np.flatnonzero(self._levels > level)
        chosen = self._chosen[: self._sizes[level]]
        return Subproblem(chosen, candidates, self._bounds[level], self._warm_start)
