"""Best-subset regression."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.regression.regression import COLLINEAR
from asfm.objectives.base import Objective
from asfm.objectives.inputs.alignment import aligned
from asfm.objectives.inputs.arrays import (
    as_dense,
    as_labels,
    as_matrix,
    as_vector,
    as_weights,
    require_within,
)
from asfm.objectives.inputs.frames import as_column, is_scalar, unwrapped
from asfm.objectives.inputs.types import Labels, LabelsLike, MatrixLike, VectorLike
from asfm.objectives.parts import Parts, Scores, Shape
from asfm.objectives.regression import bounds, reduction

Members = tuple[tuple[int, ...], ...]  # each block's columns
_LARGEST_RIDGE = 1e100  # scores are about its inverse, and their squares must not underflow
_CEILING_WORK = 1e9  # a larger singular value decomposition would hold up a time limit


class Regression(Objective):
    """f(S) = R² of the least-squares fit of y on the columns S and an intercept.

    It is non-decreasing, but has no γ. Columns may be constant, repeated or collinear, of any scale, and more than
    the rows. Once they are centred and scaled to length 1, a direction whose singular value is at most 1e-9 counts
    as collinearity, and explains nothing. If y is constant, every set has the value 0.

    Args:
        X: Observations by columns: an array, nested lists or a DataFrame. A sparse matrix is made dense.
        y: The response, one number for each row.
        weights: One for each row, at least 0, for weighted least squares. A whole weight acts as that many copies of
            the row, and only the ratios of the weights matter.
        ridge: With it, f(S) = 1 − min(‖y − Xβ‖² + ridge · ‖β‖²) / ‖y‖², for the centred y and the scaled columns.
        blocks: A mapping from a label to the labels of columns that enter together, such as a factor's dummies. The
            candidates are then the blocks, followed by each column that is in none.
        labels: The columns' labels; by default a DataFrame's columns, or else the positions.
    """

    def __init__(
        self,
        X: MatrixLike,
        y: VectorLike,
        *,
        weights: VectorLike | None = None,
        ridge: float = 0.0,
        blocks: Mapping[Any, Iterable[Hashable]] | None = None,
        labels: LabelsLike = None,
    ) -> None:
        matrix, self.labels = as_matrix(X := unwrapped(X), "X", labels)
        rows, n = matrix.shape
        response = as_vector(y := aligned(y, X, rows, "y"), "y", rows, "row of X")
        require_within(matrix, "X", -math.inf, math.inf, self.labels)
        require_within(response, "y", -math.inf, math.inf)
        if checks.non_negative(ridge, "ridge") > _LARGEST_RIDGE:
            raise InputError(f"ridge must be at most {_LARGEST_RIDGE}, not {ridge}")
        options: dict[str, object] = {"ridge": float(ridge)} if ridge else {}
        if blocks is not None:
            self.labels, options["blocks"] = _as_blocks(blocks, self.labels)
        self.n = len(self.labels)
        table = np.empty((rows, n + 1), order="F")
        table[:, :-1], table[:, -1] = as_dense(matrix), response
        kept, shares = _as_row_weights(weights, rows, X)
        table = np.asfortranarray(table[kept])
        differences = reduction.exact_differences(X, table[:, :-1], kept)
        if exact := reduction.exact_differences(y, table[:, -1:], kept):
            differences[n] = exact[0]
        self._define(**reduction.reduce(table, differences, shares), **options)

    def _derive(self, ridge: float = 0.0, blocks: Members | None = None, **reduced: Any) -> None:
        self._ridge, self._data, self._start = ridge, reduction.design_of(**reduced), np.arange(self.n + 1)
        if blocks is not None:
            self._data, self._start = bounds.in_blocks(self._data, blocks, ridge)
        self._search = bounds.search_of(self._data, self._start, ridge)

    def _identity(self) -> tuple[object, ...]:
        options = [(name, self._definition[name]) for name in ("ridge", "blocks") if name in self._definition]
        return (type(self).__name__, self.labels, *self._known_as, *options)

    @functools.cached_property
    def _known_as(self) -> tuple[object, ...]:
        return reduction.identity_of(self._definition)

    def _parts(self) -> Parts:
        kernel, bound = self._search
        scores, shape = Scores(self._utility, noise=1e-13), Shape(lambda size: 0.0, self._ceiling)
        return Parts(self, self.n, self.labels, scores, kernel, shape, bound=bound)

    def _columns_of(self, members: Ints) -> Floats:
        if len(self._data.columns) == self.n:
            return self._data.columns[members]
        return self._data.columns[[j for one in members for j in range(*self._start[one : one + 2])]]

    def _utility(self, members: Ints) -> float:
        block = self._columns_of(members)
        if not block.size:
            return 0.0
        _, singular, directions = np.linalg.svd(block, full_matrices=False)
        lengths = np.hypot(singular, math.sqrt(self._ridge))
        counts = lengths > COLLINEAR
        along = directions[counts] @ self._data.response * (singular[counts] / lengths[counts])
        return min(float(along @ along), self._data.total)

    def _ceiling(self, allowed: Ints, size: int) -> float:
        counts = np.diff(self._start)
        barred = len(self._data.columns) - counts[allowed].sum()
        is_quick = self._data.columns.size * min(self._data.columns.shape) <= _CEILING_WORK
        may_span = len(self._data.response) - barred <= size * counts.max()
        if is_quick and barred and may_span and not self._ridge:
            # The allowed columns may have so low a rank that countless sets tie with all of them together.
            singular = np.linalg.svd(self._columns_of(allowed), compute_uv=False)
            if ((singular < 1e-12) | (singular > 1e-3)).all():  # so that their score is accurate
                return self._utility(allowed)
        return self._data.total


def _as_row_weights(given: VectorLike | None, rows: int, X: object) -> tuple[Bools | slice, Floats | None]:
    """The rows that count, and their weights as shares of the largest; or None if those are all equal."""
    weights = as_weights(given, "weights", rows, "row of X", like=X)
    if not weights.any():
        raise InputError("weights are all zero: at least one row must count")
    shares = weights / weights.max()
    kept = slice(None) if shares.all() else shares > 0
    return kept, None if shares[kept].min() == 1 else shares[kept]


def _as_blocks(blocks: object, columns: Labels) -> tuple[Labels, Members]:
    """The candidates' labels, and the positions of their columns."""
    if not isinstance(blocks, Mapping):
        raise InputError(f"blocks must be a dict from a label to a list of columns, not {blocks!r:.80}")
    positions: dict[Hashable, list[int]] = {}
    for position, label in enumerate(columns):
        positions.setdefault(label, []).append(position)
    owners: dict[int, Hashable] = {}
    members = []
    for label, given in blocks.items():
        names = [given] if is_scalar(given := as_column(given)) else list(given)
        if not names:
            raise InputError(f"the block {label!r} has no columns")
        members.append(tuple(sorted({_position(name, label, columns, positions) for name in names})))
        for j in members[-1]:
            if j in owners:
                raise InputError(f"the column {columns[j]!r} is in two blocks, {owners[j]!r} and {label!r}")
            owners[j] = label
    alone = [j for j in range(len(columns)) if j not in owners]
    if clashes := [columns[j] for j in alone if columns[j] in blocks]:
        raise InputError(f"{clashes[0]!r} labels both a block and a column that is in none: rename the block")
    labels = [*blocks, *(columns[j] for j in alone)]
    return as_labels(labels, len(labels)), (*members, *((j,) for j in alone))


def _position(name: object, block: Hashable, columns: Labels, positions: dict[Hashable, list[int]]) -> int:
    """A column goes by its label or, where no label is a number, by its position too."""
    is_flag = isinstance(name, bool | np.bool_)  # True equals 1, so a mask would pass for labels
    found = positions.get(name, []) if isinstance(name, Hashable) and not is_flag else []
    if len(found) > 1:
        raise InputError(f"the block {block!r} names {name!r}, which is the label of {len(found)} columns")
    if found:
        return found[0]
    are_text = all(isinstance(label, str) for label in columns)
    if are_text and isinstance(name, int | np.integer) and not is_flag and 0 <= name < len(columns):
        return int(name)
    first = ", ".join(map(repr, columns[:3]))
    raise InputError(f"the block {block!r} names {name!r}, which is not a column; the columns begin {first}")
