"""Which columns of a sparse matrix lie within which."""

import numpy as np

from asfm.kernels.columns import Columns, rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined, kernel, signed


@inlined
def _lies_within(columns: Columns, inner: int, outer: int) -> tuple[bool, int]:
    """Also how many entries of the outer were passed to tell."""
    ours, theirs, at = rows_of(columns, inner), rows_of(columns, outer), 0
    for row in ours:
        while at < len(theirs) and theirs[at] < row:
            at += 1
        if at == len(theirs) or theirs[at] != row:
            return False, at
    return True, at


@kernel
def drop_nested(
    columns: Columns, rows: Columns, keys: Floats, drop_inner: bool, live: Bools, marks: Ints, work: float
) -> None:
    """Of two live columns where one lies within the other and has no smaller key, drop the inner or the outer.

    Entries must be sorted, and `rows` be the transpose. `marks` is work space. It may miss pairs once `work` is spent.
    """
    for column in range(len(live)):
        marks[column] = 0
        for row in rows_of(columns, column):
            marks[column] |= 1 << (np.int64(row) % 61)
    for inner in range(len(live)):
        own, rarest = rows_of(columns, inner), -1
        for row in own:
            if rarest < 0 or len(rows_of(rows, row)) < len(rows_of(rows, rarest)):
                rarest = signed(row)
        if rarest < 0 or work < 0:
            continue
        for outer in rows_of(rows, rarest):
            work -= 3
            if marks[inner] & ~marks[outer] or keys[inner] < keys[outer] or outer == inner:
                continue
            if live[inner] and live[outer] and len(own) <= len(rows_of(columns, outer)):
                within, passed = _lies_within(columns, inner, outer)
                work -= 20 + max(len(own), passed)
                if within:
                    live[inner if drop_inner else np.int64(outer)] = False
