"""Find identical candidates. A partition is an array that gives each candidate the number of its class, below n."""

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns, is_dense
from asfm.kernels.compiler.jit import Floats, Ints

_FEW_COLUMNS = 100  # so few are compared in less time than a projection takes


def first_equal(keys: Floats | Ints) -> Ints:
    """The partition by equal keys."""
    ordered = np.sort(keys)
    if (ordered[1:] > ordered[:-1]).all():  # the usual case, and several times quicker
        return np.arange(len(keys))
    order, twins = keys.argsort(kind="stable"), np.empty(len(keys), np.int64)
    twins[order] = order[ordered.searchsorted(ordered)]
    return twins


def common_refinement(one: Ints, *others: Ints) -> Ints:
    """The partition in which candidates are together only if they are so in all the given ones."""
    for other in others:
        one = first_equal(one * len(one) + other)
    return one


def equal_columns(columns: Columns, m: int) -> Ints:
    """The partition by equal columns, of m rows."""
    (start, rows, values), twins = columns, np.arange(len(columns.start) - 1)
    suspects = twins.copy() if len(twins) <= _FEW_COLUMNS else _with_equal_projections(columns, m)
    first: dict[tuple[bytes, bytes], int] = {}
    spans = zip(suspects.tolist(), start[suspects].tolist(), start[suspects + 1].tolist(), strict=True)
    twins[suspects] = [first.setdefault((rows[a:b].tobytes(), values[a:b].tobytes()), j) for j, a, b in spans]
    return twins


def _with_equal_projections(columns: Columns, m: int) -> Ints:
    """The columns that share their random projection with another."""
    n, probe = len(columns.start) - 1, np.sqrt(np.arange(2.0, m + 2)) * 1e3 % 1
    if is_dense(columns):  # not by BLAS, which may round equal columns differently
        classes = first_equal(np.einsum("ji,i->j", columns.values.reshape(n, m), probe))
    else:
        start = columns.start.astype(np.int32) if len(columns.rows) < 2**31 else columns.start
        classes = first_equal(
            sparse.csr_array((columns.values, columns.rows.view(np.int32), start), (n, m)) @ probe
        )
    return np.flatnonzero(np.bincount(classes)[classes] > 1)
