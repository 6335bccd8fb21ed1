"""Find identical candidates. A partition is an array that gives each candidate the number of its class, below n."""

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns, entries_of, is_dense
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


def exchangeable(mutual: Columns, own: Floats) -> Ints:
    """The partition by equal `own` values and equal entries with all third candidates.

    `mutual` is symmetric and has no diagonal. Each column is sorted by value, and ties by row.
    """
    (start, rows, values), n = mutual, len(own)
    matrix, probe = _as_rows(mutual, n), _probe(n)
    alike = common_refinement(first_equal(own), first_equal(matrix @ np.ones(n)))
    if not len(suspects := np.flatnonzero(alike != np.arange(n))):
        return alike

    def entries(one: int, but: int) -> tuple[bytes, bytes]:
        span = slice(start[one], start[one + 1])
        return rows[span][kept := rows[span] != but].tobytes(), values[span][kept].tobytes()

    # Twins without a mutual entry have equal columns. The others do once that entry is put on the diagonal too.
    twins, sums = common_refinement(alike, equal_columns(mutual, n)), matrix @ probe
    for block in np.array_split(suspects, min(len(suspects), 1 + len(rows) // 2**18)):
        earlier, shared, later = entries_of(mutual, block)
        ours, theirs = (sums[ends] + shared * probe[ends] for ends in (later, earlier))
        near = (earlier < later) & (alike[earlier] == alike[later]) & np.isclose(ours, theirs, 1e-10, 0)
        ones, first = np.unique(later[near], return_index=True)
        for one, other in zip(ones.tolist(), earlier[near][first].tolist(), strict=True):
            if entries(one, other) == entries(other, one):
                twins[one] = twins[other]
    return twins


def _as_rows(columns: Columns, m: int) -> sparse.csr_array:
    start = columns.start.astype(np.int32) if len(columns.rows) < 2**31 else columns.start
    return sparse.csr_array((columns.values, columns.rows.view(np.int32), start), (len(start) - 1, m))


def _probe(m: int) -> Floats:
    return np.sqrt(np.arange(2.0, m + 2)) * 1e3 % 1


def _with_equal_projections(columns: Columns, m: int) -> Ints:
    """The columns that share their random projection with another."""
    n, probe = len(columns.start) - 1, _probe(m)
    if is_dense(columns):  # not by BLAS, which may round equal columns differently
        classes = first_equal(np.einsum("ji,i->j", columns.values.reshape(n, m), probe))
    else:
        classes = first_equal(_as_rows(columns, m) @ probe)
    return np.flatnonzero(np.bincount(classes)[classes] > 1)
