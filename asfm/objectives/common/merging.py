"""Equal clients, merged into one row that has their total weight when an objective is built.

Every solver then works on the merged rows. Only what a user sees of single clients is expanded again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.objectives.base import Objective
from asfm.objectives.common.storage import are_integral, dense_columns, sparse_columns, to_matrix
from asfm.objectives.inputs.types import Matrix
from asfm.objectives.parts import Unmet

# With fewer clients, merging would take about as long as it saves. The search's presolve may still merge them.
FEWEST_CLIENTS = 1000
_FEWEST_COPIES = 0.1  # a smaller share of repeated rows is not worth a second matrix
_BLOCK = 2**20  # entries that are compared at a time
# Besides the matrix and the weights, the entries of a definition that have a value for each row.
_PER_ROW = ("floor", "times", "caps", "short")
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Merged(NamedTuple):
    """The clients as they were given."""

    rows: NDArray[np.int32]  # each client's row in the objective
    weights: Floats


class WeightedRows(Objective):
    """A weighted sum over the rows of a matrix, or over points."""

    _merged: Merged | None = None

    def __getstate__(self) -> dict[str, object]:
        state = super().__getstate__()
        # A release that knows only version 1 would take the merged rows for the clients.
        return state if self._merged is None else state | {"version": 2, "merged": tuple(self._merged)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "merged" in state:
            self._merged = Merged(*state["merged"])

    def _define_merged(self, **definition: Any) -> None:
        """`_define`, with one row for each group of equal clients."""
        weights, matrix = definition["weights"], _matrix_of(definition)
        if len(weights) >= FEWEST_CLIENTS and len(weights) > matrix.shape[1]:
            keys = [definition[name] for name in _PER_ROW if name in definition]
            first, rows = distinct_rows(matrix, *keys)
            if len(first) < len(weights):
                definition = _with_rows(definition, first, group_weights(rows, weights))
                self._merged = Merged(rows, weights)
        self._define(**definition)

    def _standing_for(self, merged: Merged) -> Self:
        """Record that the rows which this objective was built from were themselves merged clients."""
        own = self._merged
        self._merged = merged if own is None else merged._replace(rows=own.rows[merged.rows])
        return self

    def _by_client(self, values: np.ndarray) -> np.ndarray:
        """From a value for each row to one for each client."""
        return values if self._merged is None else values[self._merged.rows]

    def _unmet(self, is_lacking: Callable[[Ints], Bools], **wording: str) -> tuple[Unmet]:
        """`Parts.unmet`, from the rows that some candidates leave lacking."""
        weights = self._definition["weights"] if self._merged is None else self._merged.weights

        def clients(among: Ints) -> Bools:
            return (weights > 0) & self._by_client(is_lacking(among))

        return (Unmet(clients, self._row_label, **wording),)

    def _as_given(self) -> dict[str, Any]:
        return self._definition if self._merged is None else _with_rows(self._definition, *self._merged)


def _matrix_of(definition: dict[str, Any]) -> Matrix:
    if "points" in definition:
        return definition["points"][0]
    return to_matrix(Columns(*(definition[name] for name in Columns._fields)), len(definition["weights"]))


def _with_rows(definition: dict[str, Any], rows: NDArray[np.integer], weights: Floats) -> dict[str, Any]:
    """The definition with these rows, which may repeat, and these weights."""
    matrix, changes = _matrix_of(definition)[rows], {"weights": weights}
    changes |= {name: definition[name][rows] for name in _PER_ROW if name in definition}
    if "points" in definition:
        return definition | changes | {"points": (matrix, *definition["points"][1:])}
    columns = sparse_columns(matrix.sorted_indices()) if sparse.issparse(matrix) else dense_columns(matrix)
    return definition | changes | columns._asdict()


def distinct_rows(matrix: Matrix, *keys: np.ndarray) -> tuple[Ints, NDArray[np.int32]]:
    """Group rows that are equal in the matrix and in each key. Returns each group's first row, and each row's group.

    A hash proposes the groups, and each member is then compared with the first. So equal rows may be left apart, as
    they are if few are equal, but unequal rows never share a group. A stored zero differs from an absent entry.
    """
    m = matrix.shape[0]
    hashes, proposed = np.unique(_hashes(matrix, keys), return_inverse=True)
    if len(hashes) > (1 - _FEWEST_COPIES) * m:
        return np.arange(m), np.arange(m, dtype=np.int32)
    leaders = np.full(len(hashes), m)
    np.minimum.at(leaders, proposed, np.arange(m))
    leaders = leaders[proposed]
    differs = _differ(matrix, leaders)
    for key in keys:
        differs |= key != key[leaders]
    leaders[differs] = np.flatnonzero(differs)
    is_first = leaders == np.arange(m)
    return np.flatnonzero(is_first), (is_first.cumsum(dtype=np.int32) - 1)[leaders]


def group_weights(groups: NDArray[np.int32], weights: Floats) -> Floats:
    """Each group's weight. Added one by one, a million weights would lose more digits than a proof allows."""
    sizes = np.bincount(groups)
    if sizes.max() <= 1000 or (are_integral(weights) and weights.max() * sizes.max() < 2**53):
        return np.bincount(groups, weights).astype(np.float64)
    return np.add.reduceat(weights[groups.argsort(kind="stable")], sizes.cumsum() - sizes)  # adds pairwise


def _hashes(matrix: Matrix, keys: tuple[np.ndarray, ...]) -> NDArray[np.uint64]:
    if sparse.issparse(matrix):  # the offset tells a stored zero from an absent entry
        offset = np.pi * (np.abs(matrix.data[:100]).max(initial=0) or 1.0)
        matrix = type(matrix)((matrix.data + offset, matrix.indices, matrix.indptr), shape=matrix.shape)
    # Sines of whole numbers have no simple relation among them, and are quicker to make than random numbers.
    hashes = (matrix @ np.sin(np.arange(1, 1 + matrix.shape[1]) ** 1.5)).view(np.uint64)
    for key in keys:
        hashes = (hashes ^ hashes >> np.uint64(32)) * _ODD + key.astype(np.float64).view(np.uint64)
    return hashes


def _differ(matrix: Matrix, others: Ints) -> Bools:
    """Whether each row differs from the row that `others` names."""
    differs = np.zeros(len(others), np.bool_)
    if sparse.issparse(matrix):
        matrix = matrix.tocsr()
        differs = (counts := np.diff(matrix.indptr)) != counts[others]
    copies = np.flatnonzero(~differs & (others != np.arange(len(others))))
    step = 1 + _BLOCK * len(others) // (1 + matrix.size)
    for rows in (copies[at : at + step] for at in range(0, len(copies), step)):
        ours, theirs = matrix[rows], matrix[others[rows]]
        if sparse.issparse(matrix):
            unequal = np.flatnonzero((ours.indices != theirs.indices) | (ours.data != theirs.data))
            differs[rows[ours.indptr.searchsorted(unequal, "right") - 1]] = True
        else:
            differs[rows] = (ours != theirs).any(axis=1)
    return differs
