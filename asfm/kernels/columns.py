"""A matrix stored column by column, dense or sparse."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asfm.kernels.jit import Floats, Ints, inlined, view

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


@view
def values_of(columns: Columns, j: int) -> Floats:
    return columns.values[np.uint64(columns.start[j]) : np.uint64(columns.start[j + 1])]


@view
def rows_of(columns: Columns, j: int) -> Rows:
    """The rows of column j's entries; empty if the matrix is dense."""
    return columns.rows[np.uint64(columns.start[j]) : np.uint64(columns.start[j + 1])]
