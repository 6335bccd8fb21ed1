"""Best-subset regression."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.regression import COLLINEAR, Design
from asfm.kernels.families.span_bound import new_span_rule
from asfm.objectives.base import Objective
from asfm.objectives.inputs import as_matrix, as_vector, require_within
from asfm.objectives.parts import Bound, Kernel, Parts, Scores, Shape

_EPSILON = float(np.finfo(np.float64).eps)


class Regression(Objective):
    """f(S) = R² of the least-squares fit of y on the columns S and an intercept.

    It is non-decreasing, but has no γ. Columns may be constant, repeated or collinear, of any scale, and more than
    the rows. Once they are centred and scaled to length 1, a direction whose singular value is at most 1e-9 counts
    as collinearity, and explains nothing. If y is constant, every set has the value 0.

    Args:
        X: Observations by candidates: an array, nested lists or a DataFrame. A sparse matrix is made dense.
        y: The response, one number for each row.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    _INCIDENTAL = ("total", "least_singular")

    def __init__(self, X: Any, y: Any, *, labels: Iterable[Hashable] | None = None) -> None:
        matrix, self.labels = as_matrix(X, "X", labels)
        rows, self.n = matrix.shape
        response = as_vector(y, "y", rows, "row of X", like=X)
        require_within(matrix, "X", -math.inf, math.inf, self.labels)
        require_within(response, "y", -math.inf, math.inf)
        table = np.empty((rows, self.n + 1), order="F")
        table[:, :-1], table[:, -1] = matrix.toarray() if sparse.issparse(matrix) else matrix, response
        self._define(**_reduced(table, _standardise(table)[:-1])._asdict())

    def _derive(self, **design: Any) -> None:
        self._data = Design(**design)

    def _parts(self) -> Parts:
        rank = len(self._data.response)
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(self._score, noise=1e-13),
            Kernel(self._data, 3 * rank + 1, 30.0 + 2.0 * rank, 50.0 + 3.0 * rank, small=5),
            Shape(lambda size: 0.0, self._ceiling),
            bound=Bound(lambda gains, size, effort: new_span_rule(self._data, size)),
        )

    def _score(self, members: Ints) -> float:
        block = self._data.columns[members]
        if not block.size:
            return 0.0
        _, singular, directions = np.linalg.svd(block, full_matrices=False)
        along = directions[singular > COLLINEAR] @ self._data.response
        return min(float(along @ along), self._data.total)

    def _ceiling(self, allowed: Ints, size: int) -> float:
        barred = self.n - len(allowed)
        if barred and len(self._data.response) - barred <= size:
            # The allowed columns may have so low a rank that countless sets tie with all of them together.
            singular = np.linalg.svd(self._data.columns[allowed], compute_uv=False)
            if ((singular < 1e-12) | (singular > 1e-3)).all():  # so that their score is accurate
                return self._score(allowed)
        return self._data.total


def _standardise(table: Floats) -> Floats:
    """Centre each column and scale it to length 1, in place; one that varies only by rounding becomes 0.

    Returns the length of the rounding error that each came with, on that scale.
    """
    # A power of two changes no digit, and keeps the squares from overflowing.
    np.ldexp(table, -np.frexp(np.maximum(table.max(axis=0), -table.min(axis=0)))[1], out=table)
    varies = np.ptp(table, axis=0) > 2 * _EPSILON
    before = np.sqrt(np.einsum("ij,ij->j", table, table))
    for _ in range(2):  # the first mean is rounded at the size of the offset, which may dwarf the spread
        table -= table.mean(axis=0)
    after = np.where(varies, np.sqrt(np.einsum("ij,ij->j", table, table)), np.inf)
    table /= after
    return _EPSILON * before / after


def _reduced(table: Floats, rounding: Floats) -> Design:
    """The same problem with no more rows than its rank. The last column of `table`, which is used up, is y."""
    triangle = linalg.qr(table, overwrite_a=True, mode="raw", check_finite=False)[1]
    directions, singular, _ = np.linalg.svd(triangle[:, :-1], full_matrices=False)
    # Without the directions that are only rounding error, a set of full rank meets the ceiling, which ends the search.
    kept = singular > min(4 * float(np.linalg.norm(rounding)) + 8 * _EPSILON * singular[0], COLLINEAR)
    reduced = triangle.T @ directions[:, kept]
    independent = 0 < kept.sum() == np.count_nonzero(rounding)
    least = max(float(singular[kept][-1]), COLLINEAR) if independent else COLLINEAR
    return Design(reduced[:-1], reduced[-1], min(float(reduced[-1] @ reduced[-1]), 1.0), least)
