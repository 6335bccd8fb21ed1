"""What the objectives that sum over weighted clients have in common."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from asfm.errors import InputError
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import NO_EFFORT, Effort, LagrangianBound, new_lagrangian_bound
from asfm.kernels.columns import Columns, is_dense
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.returns.influence import miss_table, sparse_gains
from asfm.objectives.common.merging import WeightedRows
from asfm.objectives.common.storage import in_best_storage
from asfm.objectives.parts import Bound, Parts
from asfm.objectives.twins import equal_columns


class ClientSum(WeightedRows):
    """A sum over clients, each of which has a row of a matrix and a weight. Such a sum is submodular."""

    _keeps_storage = False  # as does a presolved form, for which a route has been chosen

    def _derive(self, weights: Floats, floor: Floats, shift: float, unit: float, **more: Any) -> None:
        """`floor` is each client's score from the empty set."""
        columns = self._given = Columns(
            more["start"], more["rows"], more["values"]
        )  # which also tells who serves at the floor
        if not (self._keeps_storage or self._definition.get("binary")):
            columns = in_best_storage(columns, floor)
        self._columns, self._weights, self._floor = columns, weights, floor
        self.n, self._shift, self._unit = len(more["start"]) - 1, shift, unit
        self._sweep_work = 6 + len(columns.values) / self.n * (0.15 if is_dense(columns) else 0.6)

    def _hold(
        self,
        columns: Columns,
        weights: Floats,
        floor: Floats,
        shift: float = 0.0,
        unit: float = 0.0,
        **more: object,
    ) -> None:
        self._define_merged(**columns._asdict(), weights=weights, floor=floor, shift=shift, unit=unit, **more)

    def _holding(self, columns: Columns, weights: Floats, floor: Floats, **more: object) -> Parts:
        """The parts of this objective with a different matrix of clients."""
        other = object.__new__(type(self))
        other.labels, other._keeps_storage = self.labels, True
        other._define(**self._definition | columns._asdict() | {"weights": weights, "floor": floor} | more)
        return other._parts()

    def _twins(self) -> Ints:
        return equal_columns(self._columns, len(self._weights))

    def _dual_bound(
        self, warm_start: Callable[[Ints], Floats], extra: Callable[[], Floats] | None = None
    ) -> Bound:
        once = extra and functools.cache(extra)  # read-only, so all threads share one

        def method(gains: GainBound, size: int, effort: Effort) -> LagrangianBound:
            own = np.empty(0) if once is None or effort == NO_EFFORT else once()
            return new_lagrangian_bound(
                gains, effort, self.n, len(self._weights), self._sweep_work, self._unit, own
            )

        return Bound(method, True, warm_start, self._sweep_work)

    def _reach_gains(self, sets: Bools) -> tuple[Floats, Floats]:
        """`Kernel.gains`, for a sparse matrix in which an entry is the chance that a candidate reaches a client."""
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
    """The weighted sum of each client's most extreme entry. Raises if such sums could overflow."""
    with np.errstate(over="ignore"):
        total = float(weights @ np.abs(extremes))
    if not (math.isfinite(total) and total < 1e280):
        raise InputError(f"{name} is too large to add up in floating point: scale it down")
    return total
