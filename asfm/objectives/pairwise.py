"""The paper's combinatorial auction."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.columns import Columns, entries_of
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.pairwise import PairRule, Pairs
from asfm.objectives.base import Objective
from asfm.objectives.clients import require_representable
from asfm.objectives.inputs import as_matrix, as_vector, in_order_of, require_symmetric, require_within
from asfm.objectives.parts import Bound, Compact, Kernel, LinearModel, Parts, Scores, Shape
from asfm.objectives.storage import are_whole, sparse_columns, to_matrix


class Pairwise(Objective):
    """f(S) = Σᵢ∈S w[i] + Σ r[i, j] over each unordered pair in S, once.

    Any signs are allowed. Where f can decrease, the best set may have fewer than k elements.

    Args:
        w: Each candidate's own utility.
        r: The mutual utilities, a symmetric matrix. Its diagonal is not used.
        labels: The candidates' labels; by default the columns of a DataFrame `r`, the index of a Series `w`, or
            else the positions.
    """

    def __init__(self, w: Any, r: Any, *, labels: Iterable[Hashable] | None = None) -> None:
        if hasattr(r, "columns"):
            w, r = in_order_of(w, r.columns, "w"), in_order_of(r, r.columns, "r")
        elif labels is None and hasattr(w, "reindex"):
            labels = w.index
        own = as_vector(w, "w", None, "candidate")
        matrix, self.labels = as_matrix(r, "r", labels)
        if matrix.shape != (len(own), len(own)):
            raise InputError(f"r must be {len(own)} by {len(own)}, to match w, but has shape {matrix.shape}")
        require_within(own, "w", -math.inf, math.inf, self.labels)
        require_within(matrix, "r", -math.inf, math.inf, self.labels)
        matrix = matrix.astype(np.float64, copy=False)
        require_symmetric(matrix, "r")
        half = sparse.triu(sparse.csc_array(matrix), 1)
        mutual = sparse_columns(sparse.csc_array(half + half.T))
        order = np.lexsort((-mutual.values, np.repeat(np.arange(len(own)), np.diff(mutual.start))))
        terms = np.concatenate([own, mutual.values])
        unit = float(require_representable(np.ones(len(terms)), terms, "w or r") < 2**50 and are_whole(terms))
        self._define(
            own=own, start=mutual.start, rows=mutual.rows[order], values=mutual.values[order], unit=unit
        )

    def _derive(self, own: Floats, unit: float, **mutual: Any) -> None:
        self.n, self._data, self._unit = len(own), Pairs(Columns(**mutual), own), unit

    def _parts(self) -> Parts:
        n = self.n
        return Parts(
            self,
            n,
            self.labels,
            Scores(self._score, unit=self._unit),
            Kernel(self._data, n + 1, 2.0, 0.1 * n + len(self._data.mutual.values) / n, in_place=True),
            Shape(self._gamma, self._ceiling, self._is_monotone),
            bound=Bound(lambda gains, size, effort: PairRule(np.zeros(n, np.bool_))),
            compact=Compact(self._model),
        )

    def _score(self, members: Ints) -> float:
        rows, values, columns = entries_of(self._data.mutual, members)
        inside = np.zeros(self.n, np.bool_)
        inside[members] = True
        return math.fsum([*self._data.own[members], *values[inside[rows] & (rows < columns)]])

    def _extreme_gains(self, others: int) -> tuple[Floats, Floats]:
        """Each element's least and greatest gain at sets of at most `others` elements."""
        start, _, values = self._data.mutual
        owner = np.repeat(np.arange(self.n), np.diff(start))
        rank = np.arange(len(values)) - start[owner]
        lowest = np.minimum(values, 0) * (np.diff(start)[owner] - rank <= others)
        highest = np.maximum(values, 0) * (rank < others)
        return self._data.own + np.bincount(owner, lowest, self.n), self._data.own + np.bincount(
            owner, highest, self.n
        )

    def _gamma(self, size: int) -> float:
        """The paper's formula, with size − 1 terms."""
        if size == 0:
            return 1.0
        least, greatest = self._extreme_gains(size - 1)
        if least.min() < 0:
            return 0.0
        if self._data.mutual.values.max(initial=0) <= 0:
            return 1.0
        return float(np.min(least[greatest > 0] / greatest[greatest > 0], initial=1.0))

    def _is_monotone(self, size: int) -> bool:
        return bool(self._extreme_gains(size - 1)[0].min() >= 0)

    def _ceiling(self, allowed: Ints, size: int) -> float:
        # Each mutual utility is split between its two ends.
        shares = 0.5 * (self._data.own + self._extreme_gains(size - 1)[1])[allowed]
        return float(np.sort(np.maximum(shares, 0))[::-1][:size].sum()) * (1 + 1e-13)

    def _model(self, chosen: Ints, candidates: Ints) -> LinearModel:
        """One variable for each pair: at most each of its two if it gains, at least their sum less 1 if it loses."""
        mutual = to_matrix(self._data.mutual, self.n).tocsr()[candidates]
        pairs = sparse.triu(mutual[:, candidates], 1).tocoo()
        count, gains, shape = pairs.nnz, pairs.data > 0, (pairs.nnz, len(candidates))
        one, other = (
            sparse.csr_array((np.ones(count), (np.arange(count), end)), shape) for end in pairs.coords
        )
        both = sparse.eye_array(count, format="csr")
        blocks = [
            [-one[gains], both[gains]],
            [-other[gains], both[gains]],
            [(one + other)[~gains], -both[~gains]],
        ]
        return LinearModel(
            constant=self._score(chosen),
            gains=np.concatenate([self._data.own[candidates] + mutual[:, chosen].sum(axis=1), pairs.data]),
            matrix=sparse.block_array(blocks, format="csr"),
            limits=np.repeat([0.0, 1.0], [2 * gains.sum(), count - gains.sum()]),
        )
