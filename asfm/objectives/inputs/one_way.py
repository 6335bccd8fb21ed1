"""The warning for a table of pairs that lists each pair once, and so leaves the other direction empty."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Ints
from asfm.objectives.inputs.alignment import Axis, find
from asfm.objectives.inputs.frames import row_index
from asfm.objectives.inputs.types import Labels, Matrix
from asfm.objectives.inputs.warn import warn

if TYPE_CHECKING:
    import pandas as pd

# Nearly every other matrix shows a pair in both directions among its first rows, which saves reading the rest.
_FIRST_ROWS = 100
# Fewer pairs than these fall on one side of the diagonal by chance. A distance of 0 is rarer than a benefit of 0.
_FEWEST_DISTANCES, _FEWEST_BENEFITS = 3, 6
# No pair has both ways by chance about once in e¹⁰ times, if this many entries would be expected to have a mirror.
_FEWEST_MIRRORED = 20


class Computed(sparse.coo_array):
    """A matrix that the library has built from points or sets, so that no pair can be missing."""


class OneWayPairs(UserWarning):
    """The warning that a table seems to list each pair in one direction only."""


def warn_if_one_way(
    given: object, matrix: Matrix, labels: Labels, name: str, *, distances: bool = False
) -> None:
    """Warn if the rows and columns seem to be the same things, and no pair of them has an entry both ways.

    They seem so if they share most of their labels, or if the matrix is square and chance would not explain it.

    Args:
        given: The user's table, `unwrapped`.
        matrix: Its numbers.
        labels: Its columns' labels.
        name: The argument's name.
        distances: Whether the entries are distances, so that the diagonal would be 0.
    """
    if isinstance(given, Computed):
        return
    is_one_way = False
    if (shared := _shared_labels(row_index(given), labels)) is not None:
        pairs, n = _one_way_pairs(matrix, *shared), len(shared[0])
        if isinstance(labels[0], str):
            # Pivoting a list of pairs leaves the first name without a column, and the last without a row.
            is_one_way = pairs > 0 and pairs + sum(matrix.shape) - 2 * n >= 3
        else:  # clients and sites may just be numbered alike
            is_one_way = pairs >= max(3, n * (n - 1) / 3) and not (matrix[shared] > 0).any()
    if not is_one_way and (n := matrix.shape[0]) == matrix.shape[1] and not _starts_both_ways(matrix):
        is_one_way = _is_triangle(matrix, distances) or (
            not (matrix.diagonal() > 0).any()
            and _one_way_pairs(matrix, np.arange(n), np.arange(n)) ** 2 >= _FEWEST_MIRRORED * n * n
        )
    if is_one_way:
        rest = "a distance of 0 where it is 0, and as out of reach where it is absent" if distances else "0"
        warn(
            f"{name} seems to list each pair one way only, and the other way is read as {rest}. "
            "If the pairs hold both ways, fill in both",
            OneWayPairs,
        )


def _shared_labels(index: "pd.Index | None", labels: Labels) -> tuple[Ints, Ints] | None:
    """The row and the column of each label that has both, if most do."""
    if index is None or Axis.of(index).is_default:
        return None
    if max(len(index), len(labels)) > 2 * min(len(index), len(labels)):
        return None
    rows = find(index, labels)
    columns = np.flatnonzero(rows >= 0)
    return (rows[columns], columns) if 2 * len(columns) > max(len(index), len(labels)) else None


def _starts_both_ways(matrix: Matrix) -> bool:
    """Whether a dense matrix has a pair in both directions among its first rows. It is far quicker than `_listed`."""
    if sparse.issparse(matrix):
        return False
    corner = matrix[:_FIRST_ROWS, :_FIRST_ROWS]
    listed = (corner > 0) & (corner < np.inf)
    return bool(np.count_nonzero(listed & listed.T) > np.count_nonzero(listed.diagonal()))


def _listed(matrix: Matrix) -> sparse.csc_array:
    """A sparse matrix that is True where the entry is positive and finite."""
    if not sparse.issparse(matrix):
        return sparse.csc_array((matrix > 0) & (matrix < np.inf))
    flags = (matrix.data > 0) & (matrix.data < np.inf)
    listed = sparse.csc_array((flags, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    listed.eliminate_zeros()
    return listed


def _one_way_pairs(matrix: Matrix, rows: Ints, columns: Ints) -> int:
    """How many entries lie off the diagonal of this square part; or 0 if any has a mirror image."""
    for count in _FIRST_ROWS, len(rows):
        listed = _listed(matrix[np.ix_(rows[:count], columns[:count])])
        if listed.multiply(listed.T).sum() > (diagonal := listed.diagonal().sum()):
            return 0
    return int(listed.nnz - diagonal)


def _is_triangle(matrix: Matrix, distances: bool) -> bool:
    diagonal = np.nan_to_num(matrix.diagonal().astype(np.float64), posinf=0)
    if not np.allclose(diagonal, 0 if distances else diagonal[0]):
        return False
    for part in matrix[:_FIRST_ROWS, :_FIRST_ROWS], matrix:
        rows, columns = _listed(part).nonzero()
        below, above = np.count_nonzero(rows > columns), np.count_nonzero(rows < columns)
        if below and above:
            return False
    pairs, n = int(below + above), len(diagonal)
    if distances or not diagonal[0]:
        return pairs >= (_FEWEST_DISTANCES if distances else _FEWEST_BENEFITS)
    # With a filled diagonal, a band or a staircase of equal entries is an ordinary pattern of cover.
    return pairs >= max(_FEWEST_BENEFITS, n * (n - 1) / 4) and len(np.unique(matrix[rows, columns])) > 1
