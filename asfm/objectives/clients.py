"""What the objectives that sum over weighted clients have in common."""

import copy
import math
from typing import Any, Self

import numpy as np

from asfm.errors import InputError
from asfm.kernels.columns import Columns, is_dense
from asfm.kernels.compiler.jit import Bools, Floats
from asfm.kernels.families.influence import miss_table, sparse_gains
from asfm.kernels.search.dual_bound import NO_EFFORT, DualRule, Effort, new_dual_rule
from asfm.kernels.search.gain_bound import GainRule
from asfm.objectives.base import Objective


class ClientSum(Objective):
    """A sum over clients, each of which has a row of a matrix and a weight. Such a sum is submodular."""

    _in_place = True
    _has_model = True
    _columns: Columns
    _weights: Floats
    _floor: Floats  # each client's score from the empty set

    def _hold(self, columns: Columns, weights: Floats, floor: Floats) -> None:
        """Take these arrays as the objective's. Subclasses go on to make `_data` from them."""
        self._columns, self._weights, self._floor = columns, weights, floor
        self.n = len(columns.start) - 1
        self._sweep_work = 6 + len(columns.values) / self.n * (0.15 if is_dense(columns) else 0.6)

    def _holding(self, columns: Columns, weights: Floats, floor: Floats) -> Self:
        other = copy.copy(self)
        other._hold(columns, weights, floor)
        return other

    def _gamma(self, size: int) -> float:
        return 1.0

    def _identity(self) -> tuple[Any, ...]:
        return (type(self).__name__, self.labels, *self._columns, self._weights, self._floor, self._shift)

    def _dual_rule(self, gains: GainRule, effort: Effort) -> DualRule:
        extra = np.empty(0) if effort is NO_EFFORT else self._dual_extra()
        return new_dual_rule(gains, effort, self.n, len(self._weights), self._sweep_work, self._unit, extra)

    def _dual_extra(self) -> Floats:
        return np.empty(0)

    def _reach_gains(self, sets: Bools) -> tuple[Floats, Floats]:
        """`_gains`, for a sparse matrix in which an entry is the chance that a candidate reaches a client."""
        columns, count = self._columns, len(sets)
        scores, gains = np.empty(count), np.empty(sets.shape)
        weights = self._weights * (1 - self._floor)
        block = max(16, 2**22 // len(weights))  # sets at a time, to bound the table
        for start in range(0, count, block):
            part = slice(start, start + block)
            missed = np.empty((len(weights), len(sets[part])))
            miss_table(columns, weights, sets[part], missed, scores[part])
            sparse_gains(columns, missed, sets[part], np.empty(missed.shape[1]), gains[part])
        return scores + self._weights @ self._floor, gains


def require_representable(weights: Floats, extremes: Floats, name: str) -> float:
    """The weighted sum of each client's most extreme entry, refused if sums of such terms could overflow."""
    with np.errstate(over="ignore"):
        total = float(weights @ np.abs(extremes))
    if not (math.isfinite(total) and total < 1e280):
        raise InputError(f"{name} is too large to add up in floating point: scale it down")
    return total
