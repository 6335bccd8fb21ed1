"""Presolve for a matrix of clients by candidates: reductions that change no score."""

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns, is_dense
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.presolve.dominance import drop_dominated
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.common.storage import (
    dense_columns,
    masked,
    no_columns,
    sparse_columns,
    to_matrix,
    transposed,
)
from asfm.objectives.inputs.arrays import Matrix
from asfm.objectives.parts import poll

Clients = tuple[Columns, Floats, Floats]  # the matrix, the weights, the floor


def _same_rows(matrix: Matrix, floor: Floats) -> Ints:
    """For each row, the first one that has the same entries and the same floor."""
    m, n = matrix.shape
    probe = np.random.default_rng(0).random(n)
    layers = [matrix]
    if sparse.issparse(matrix):  # a stored zero is not an absent entry
        layers.append(sparse.csc_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), shape=(m, n)))
    _, first, group = np.unique(
        floor + sum(layer @ probe for layer in layers), return_index=True, return_inverse=True
    )
    twin = first[group]
    # The random projection only proposes duplicates. Each is then compared entry by entry.
    copies = np.flatnonzero(twin != np.arange(m))
    if len(copies):
        differs = floor[copies] != floor[twin[copies]]
        for layer in layers:
            rows = layer.tocsr() if sparse.issparse(layer) else layer
            differs |= (rows[copies] != rows[twin[copies]]).sum(axis=1) > 0
        twin[copies[differs]] = copies[differs]
    return twin


def _sums_by(groups: Ints, weights: Floats) -> Floats:
    """Each group's weight. Added one by one, a million weights would lose more digits than a proof allows."""
    if (sizes := np.bincount(groups, minlength=len(weights))).max() <= 1000:
        return np.bincount(groups, weights, len(weights)).astype(np.float64)
    sums, used = np.zeros(len(weights)), np.flatnonzero(sizes)
    sums[used] = np.add.reduceat(weights[groups.argsort(kind="stable")], (sizes.cumsum() - sizes)[used])
    return sums


def merge_clients(columns: Columns, weights: Floats, floor: Floats, live: Bools) -> Clients:
    """Merge equal clients, and lump those that no live candidate helps into one last client without entries.

    A sparse matrix also loses the entries that cannot count.
    """
    matrix = to_matrix(columns, len(weights))
    if is_dense(columns):
        helped, lean = matrix.max(axis=1, where=live, initial=-np.inf) > floor, True
    else:
        useful = np.repeat(live, np.diff(columns.start)) & (matrix.data > floor[matrix.indices])
        # A second copy of the matrix is not worth a small saving.
        lean = int(np.count_nonzero(useful)) > 0.9 * len(useful)
        matrix = masked(matrix, useful)
        helped = np.bincount(matrix.indices, minlength=len(weights)) > 0
    helped &= weights > 0
    poll()
    merged = _sums_by(_same_rows(matrix, floor), weights * helped)
    kept = np.flatnonzero(merged)
    settled = float((weights[~helped] * floor[~helped]).sum())
    if lean and len(kept) > 0.9 * len(weights):
        return columns, weights, floor
    poll()
    if is_dense(columns):
        columns = dense_columns(np.vstack([matrix[kept], np.full(len(live), np.sign(settled))]))
    else:
        columns = sparse_columns(matrix[kept].sorted_indices())
    return columns, np.append(merged[kept], abs(settled)), np.append(floor[kept], np.sign(settled))


def undominated(columns: Columns, floor: Floats, limits: SideConstraints, live: Bools) -> Bools:
    """The live candidates, less those that are dominated: another is as good for every client and every constraint."""
    m, n, entries = len(floor), len(live), len(columns.values)
    if is_dense(columns):
        clients, words = no_columns(m), 1
    else:
        clients, words = transposed(columns, floor)[0], 1 + min(m // 63, entries // (4 * n))
    poll()
    live = live.copy()
    bits, work = np.zeros((n, words), np.int64), min(4 * entries, 10**7) + n
    drop_dominated(columns, clients, floor, limits, bits, live, work, True)
    return live
