"""Capped targets, market share, and square-root or logarithmic returns."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from asfm import checks
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import Effort, LagrangianBound, new_lagrangian_bound
from asfm.kernels.columns import Columns, entries_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.returns.concave import SHAPES, Returns
from asfm.objectives.common.clients import require_representable
from asfm.objectives.common.covering import up_to_caps
from asfm.objectives.common.merging import WeightedRows
from asfm.objectives.common.storage import are_integral, sparse_columns, to_matrix, without_zeros
from asfm.objectives.coverage.coverage import Coverage, plain_coverage
from asfm.objectives.inputs.arrays import as_limits, as_matrix, as_weights, require_within
from asfm.objectives.inputs.frames import unwrapped
from asfm.objectives.inputs.types import LabelsLike, MatrixLike, VectorLike
from asfm.objectives.parts import Bound, Compact, Kernel, LinearModel, Parts, Scores, Shape
from asfm.objectives.twins import equal_columns

_CURVES: dict[str, Callable[[Floats], Floats]] = {
    "linear": np.positive,
    "sqrt": np.sqrt,
    "log1p": np.log1p,
    "share": lambda x: x / (1 + x),
}
# A total may miss a cap by this share, for rounding.
_ROUNDING = 1e-12


class Concave(WeightedRows):
    """f(S) = Σᵢ weights[i] · φ(min(Σⱼ∈S amounts[i, j], cap[i])), which is submodular and non-decreasing.

    Args:
        amounts: Features by candidates, at least 0: how much of each feature a candidate holds. A sparse matrix
            stays sparse.
        weights: One for each row, at least 0; by default 1.
        shape: φ: "linear", "sqrt", "log1p" or "share". The last is x / (1 + x): the share of a client that the chosen
            sites win from a rival under logit choice, if each amount is a site's attraction divided by the rival's.
        cap: The amount beyond which a row counts no more: a number, or one for each row. By default none.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    _INCIDENTAL = ("unit", "short")

    def __init__(
        self,
        amounts: MatrixLike,
        weights: VectorLike | None = None,
        *,
        shape: str = "linear",
        cap: VectorLike | None = None,
        labels: LabelsLike = None,
    ) -> None:
        checks.one_of(shape, "shape", SHAPES)
        matrix, self.labels = as_matrix(amounts := unwrapped(amounts), "amounts", labels)
        self._name_rows(amounts)
        require_within(matrix, "amounts", 0, math.inf, self.labels)
        m, columns = matrix.shape[0], sparse_columns(without_zeros(matrix, math.inf))
        weights = as_weights(weights, "weights", m, like=amounts)
        # No load passes its row's total, so that is a cap too, and a finite one.
        caps = np.bincount(columns.rows, columns.values, m).astype(np.float64)
        require_representable(np.maximum(weights, 1), caps, "amounts")
        more = {}
        if cap is not None:
            given = as_limits(cap, "cap", m, amounts)
            if (short := (given > caps * (1 + _ROUNDING)) & (given < math.inf)).any():
                more["short"] = short
            caps = np.minimum(caps, given)
        unit = shape == "linear" and weights @ caps < 2**50 and are_integral(weights, caps, columns.values)
        self._define_merged(
            **columns._asdict(), weights=weights, caps=caps, shape=shape, unit=float(unit), **more
        )

    def _derive(
        self,
        weights: Floats,
        caps: Floats,
        shape: str,
        unit: float,
        short: Bools | None = None,
        **columns: Any,
    ) -> None:
        """`short` marks the rows whose cap was given above their total."""
        self._short = np.zeros(len(caps), np.bool_) if short is None else short
        self._data = Returns(Columns(**columns), weights, caps, SHAPES.index(shape))
        self.n, self._shape, self._unit = len(columns["start"]) - 1, shape, unit

    @cached_property
    def _coverage(self) -> Coverage | None:
        """The same function, if any one entry fills its row."""
        columns, weights, caps, _ = self._data
        if (columns.values < caps[columns.rows]).any():
            return None
        return plain_coverage(columns, weights * _CURVES[self._shape](caps), self.labels)

    def _parts(self) -> Parts:
        unmet = self._unmet(self._below_cap, noun="row", lack="cannot be filled to the cap")
        if self._coverage is not None:
            return self._coverage._parts()._replace(origin=self, unmet=unmet)
        m, entries = len(self._data.caps), len(self._data.columns.rows)
        work = 6 + entries / self.n * (1.0, 2.5, 8.0, 2.5)[self._data.shape]
        sweep = work + 15 * m / self.n

        def method(gains: GainBound, size: int, effort: Effort) -> LagrangianBound:
            return new_lagrangian_bound(gains, effort, self.n, m, sweep, self._unit, np.zeros(m))

        return Parts(
            self,
            self.n,
            self.labels,
            Scores(self._score, unit=self._unit),
            Kernel(self._data, m + 1, work, 2 * work + 0.1 * m, in_place=True),
            Shape(lambda size: 1.0, lambda allowed, size: self._score(allowed)),
            bound=Bound(method, True, self._warm_start, sweep),
            compact=Compact(self._model, entries) if self._shape == "linear" else None,
            twins=lambda: equal_columns(self._data.columns, m),
            needs=partial(up_to_caps, self._data.columns, self._data.weights, self._data.caps),
            unmet=unmet,
        )

    def _below_cap(self, members: Ints) -> Bools:
        (_, rows, values), _, caps, _ = self._data
        capped, loads = caps < np.bincount(rows, values, len(caps)), self._loads(members)
        return self._short | ((loads < caps * (1 - _ROUNDING)) & (capped | (loads == 0)))

    def _loads(self, members: Ints) -> Floats:
        data = self._data
        if len(members) == self.n:
            return data.caps
        return np.minimum(np.bincount(*entries_of(data.columns, members)[:2], len(data.caps)), data.caps)

    def _score(self, members: Ints) -> float:
        return float((self._data.weights * _CURVES[self._shape](self._loads(members))).sum())

    def _warm_start(self, incumbent: Ints) -> Floats:
        """Each row's tangent starts at the incumbent's load, or half turned if that meets the cap."""
        loads, caps = self._loads(incumbent), self._data.caps
        typical = caps * max(1, len(incumbent)) / self.n
        shares = np.divide(0.9 * loads + 0.1 * typical, caps, out=np.ones(len(caps)), where=caps > 0)
        return np.where(loads >= caps, 0.5, np.log(np.maximum(shares, 1e-30)))

    def _model(self, chosen: Ints, candidates: Ints) -> LinearModel:
        """A variable for each row: the share that is filled of the slack under its cap."""
        data, loads = self._data, self._loads(chosen)
        amounts = sparse.csr_array(to_matrix(data.columns, len(loads))[:, candidates])
        slack = np.minimum(data.caps - loads, amounts.sum(axis=1))
        rows = np.flatnonzero(slack * data.weights > 0)
        amounts, slack = amounts[rows], slack[rows]
        owners = np.arange(len(rows)).repeat(np.diff(amounts.indptr))
        shares = np.minimum(amounts.data / slack[owners], 1.0)
        # A MIP solver would drop a tiny share, which makes a row too strong; so it counts as chosen.
        tiny = shares < 1e-6
        amounts.data = shares * ~tiny
        amounts.eliminate_zeros()
        return LinearModel(
            constant=self._score(chosen),
            gains=np.concatenate([np.zeros(len(candidates)), data.weights[rows] * slack]),
            matrix=sparse.hstack([-amounts, sparse.eye_array(len(rows))], format="csr"),
            limits=np.bincount(owners, shares * tiny, len(rows)).astype(np.float64),
        )
