"""Find identical candidates. A partition is an array that gives each candidate the number of its class, below n."""

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns, is_dense, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints


def first_equal(keys: Floats | Ints) -> Ints:
    """The partition by equal keys."""
    if (np.diff(np.sort(keys)) > 0).all():  # the usual case, and several times quicker
        return np.arange(len(keys))
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group]


def common_refinement(one: Ints, *others: Ints) -> Ints:
    """The partition in which candidates are together only if they are so in all the given ones."""
    for other in others:
        one = first_equal(one * len(one) + other)
    return one


def equal_columns(columns: Columns, m: int) -> Ints:
    """The partition by equal columns, of m rows. A random projection proposes pairs, which are then compared."""
    n, probe = len(columns.start) - 1, np.sqrt(np.arange(2.0, m + 2)) * 1e3 % 1
    if is_dense(columns):  # not by BLAS, which may round equal columns differently
        twins = first_equal(np.einsum("ji,i->j", columns.values.reshape(n, m), probe))
    else:
        start = columns.start.astype(np.int32) if len(columns.rows) < 2**31 else columns.start
        twins = first_equal(
            sparse.csr_array((columns.values, columns.rows.view(np.int32), start), (n, m)) @ probe
        )
    for j in np.flatnonzero(twins != np.arange(n)).tolist():
        if any(
            part(columns, j).tobytes() != part(columns, twins[j]).tobytes() for part in (rows_of, values_of)
        ):
            twins[j] = j
    return twins
