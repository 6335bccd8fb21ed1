"""A matrix stored column by column, dense or sparse."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asfm.kernels.compiler.jit import Floats, Ints, inlined, kernel

# Unsigned, so that indexing with them needs no check for a negative index.
Rows = NDArray[np.uint32]


class Columns(NamedTuple):
    """Column j is `values[start[j]:start[j + 1]]`, in the rows given likewise; `rows` is empty if dense."""

    start: Ints
    rows: Rows
    values: Floats


@inlined
def is_dense(columns: Columns) -> bool:
    return len(columns.rows) < len(columns.values)


@inlined
def values_of(columns: Columns, j: int) -> Floats:
    return columns.values[np.uint64(columns.start[j]) : np.uint64(columns.start[j + 1])]


@inlined
def rows_of(columns: Columns, j: int) -> Rows:
    """The rows of column j's entries; empty if the matrix is dense."""
    return columns.rows[np.uint64(columns.start[j]) : np.uint64(columns.start[j + 1])]


@inlined
def entry_range(columns: Columns, j: int) -> range:
    """The positions in `rows` and `values` of column j's entries."""
    return range(np.uint64(columns.start[j]), np.uint64(columns.start[j + 1]))


def entries_of(columns: Columns, members: Ints) -> tuple[Ints, Floats, Ints]:
    """The row, value and column of each entry in some sparse columns."""
    starts = columns.start[members]
    counts = columns.start[members + 1] - starts
    at = (starts - counts.cumsum() + counts).repeat(counts)
    at += np.arange(len(at))
    return columns.rows[at].astype(np.int64), columns.values[at], members.repeat(counts)


@kernel
def transpose(columns: Columns, target: Columns, weights: Floats, sums: Floats) -> None:
    """Store a sparse matrix row by row in `target`, whose `start` is 0 and whose `values` may be empty.

    Also sets each column's sum, with these weights on the rows.
    """
    start = target.start
    for row in columns.rows:
        start[row + 1] += 1
    total = 0
    for row in range(1, len(start)):  # a row's end is at its start until it is filled
        start[row], total = total, total + start[row]
    for j in range(len(sums)):
        rows, values, sums[j] = rows_of(columns, j), values_of(columns, j), 0.0
        for at in range(len(rows)):
            place = start[rows[at] + 1]
            start[rows[at] + 1] += 1
            target.rows[place] = j
            if len(target.values):
                target.values[place] = values[at]
            sums[j] += weights[rows[at]] * values[at]
