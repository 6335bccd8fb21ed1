"""Products and Cholesky factors of small dense matrices, held in the top left corners of work arrays.

Whole tiles are read and written, so entries just beyond a matrix, or below a factor's diagonal, are undefined.
"""

import math

import numpy as np

from asfm.kernels.compiler.jit import Floats, helper, inlined, standalone
from asfm.kernels.compiler.tiles import TALL, WIDE, subtract_tile
from asfm.kernels.family import add_multiple, fill

# The relative error of one operation, with some to spare.
EPSILON = 2.3e-16


@inlined
def padded(length: int) -> int:
    return (length + WIDE - 1) // WIDE * WIDE


def new_space(rows: int, *widths: int) -> Floats:
    """Room for matrices of these widths side by side, each starting at a `padded` column."""
    # An odd number of cache lines to a row spreads a column over the cache.
    shape = padded(rows), sum(map(padded, widths)) | WIDE
    flat = np.zeros(shape[0] * shape[1] + WIDE)
    start = -flat.ctypes.data % (8 * WIDE) // 8
    return flat[start : start + shape[0] * shape[1]].reshape(shape)


@helper
def wipe(space: Floats, rows: int, columns: int) -> None:
    for i in range(padded(rows)):
        fill(space[i, : padded(columns)], 0.0)


@standalone
def subtract_product(
    target: Floats, rows: int, columns: int, left: Floats, right: Floats, inner: int, upper: bool
) -> None:
    """Take leftᵀ right from `target`, or only from its `upper` triangle. Both factors have `inner` rows."""
    for row in range(0, rows, TALL):
        for column in range(row // WIDE * WIDE if upper else 0, columns, WIDE):
            subtract_tile(target, row, column, left, right, 0, inner)


@standalone
def factor(space: Floats, size: int, width: int, inverts: bool) -> float:
    """Turn the upper triangle of A into U, with UᵀU = A, and the columns B beyond it, up to `width`, into U⁻ᵀB.

    If it `inverts`, U⁻ᵀ follows from the padded `width` on; that part must be 0 beforehand.
    Returns log det A, or NaN if A is not positive definite.
    """
    width, total = padded(width), 0.0
    for top in range(0, size, TALL):
        start, end, product = top // WIDE * WIDE, width + inverts * padded(top + TALL), 1.0
        for column in range(start, end, WIDE):
            subtract_tile(space, top, column, space, space, max(0, column - width), top)
        for i in range(top, min(top + TALL, size)):
            row = space[i, start:end]
            if inverts:
                space[i, width + i] = 1.0
            for earlier in range(top, i):
                add_multiple(row, -space[earlier, i], space[earlier, start:end])
            if not 1e-70 < space[i, i] < 1e70:
                return np.nan
            product *= space[i, i]
            scale = 1.0 / math.sqrt(space[i, i])
            for j in range(len(row)):
                row[j] *= scale
        total += math.log(product)
    return total


@helper
def column_squares(space: Floats, rows: int, start: int, squares: Floats) -> None:
    """Set `squares` to the squared norms of the columns from `start` on."""
    fill(squares, 0.0)
    for i in range(rows):
        row = space[i, start : start + len(squares)]
        for j in range(len(squares)):
            squares[j] += row[j] * row[j]
