"""Best-subset regression."""

import functools
import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Ints
from asfm.kernels.families.regression import COLLINEAR
from asfm.kernels.families.span_bound import new_span_rule
from asfm.objectives import reduction
from asfm.objectives.base import Objective
from asfm.objectives.inputs import as_matrix, as_vector, in_order_of, require_within
from asfm.objectives.parts import Bound, Kernel, Parts, Scores, Shape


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

    def __init__(self, X: Any, y: Any, *, labels: Iterable[Hashable] | None = None) -> None:
        matrix, self.labels = as_matrix(X, "X", labels)
        rows, self.n = matrix.shape
        response = as_vector(y, "y", rows, "row of X", like=X)
        require_within(matrix, "X", -math.inf, math.inf, self.labels)
        require_within(response, "y", -math.inf, math.inf)
        table = np.empty((rows, self.n + 1), order="F")
        table[:, :-1], table[:, -1] = matrix.toarray() if sparse.issparse(matrix) else matrix, response
        differences = reduction.exact_differences(X, table[:, :-1])
        y = in_order_of(y, getattr(X, "index", None), "y")
        if exact := reduction.exact_differences(y, table[:, -1:]):
            differences[self.n] = exact[0]
        self._define(**reduction.reduce(table, differences))

    def _derive(self, **reduced: Any) -> None:
        self._data = reduction.design_of(**reduced)

    def _identity(self) -> tuple[Any, ...]:
        return (type(self).__name__, self.labels, *self._known_as)

    @functools.cached_property
    def _known_as(self) -> tuple[Any, ...]:
        return reduction.identity_of(self._definition)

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
