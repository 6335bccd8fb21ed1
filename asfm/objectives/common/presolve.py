"""Presolve for a matrix of clients by candidates: reductions that change no score."""

import numpy as np

from asfm.kernels.columns import Columns, is_dense
from asfm.kernels.compiler.jit import Bools, Floats
from asfm.kernels.presolve.dominance import drop_dominated
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.common import storage
from asfm.objectives.common.merging import distinct_rows, group_weights
from asfm.objectives.parts import poll

Clients = tuple[Columns, Floats, Floats]  # the matrix, the weights, the floor


def merge_clients(columns: Columns, weights: Floats, floor: Floats, live: Bools) -> Clients:
    """Merge equal clients, and lump those that no live candidate helps into one last client without entries.

    A sparse matrix also loses the entries that cannot count.
    """
    matrix = storage.to_matrix(columns, len(weights))
    if is_dense(columns):
        helped, lean = matrix.max(axis=1, where=live, initial=-np.inf) > floor, True
    else:
        useful = np.repeat(live, np.diff(columns.start)) & (matrix.data > floor[matrix.indices])
        # A second copy of the matrix is not worth a small saving.
        lean = int(np.count_nonzero(useful)) > 0.9 * len(useful)
        matrix = storage.masked(matrix, useful)
        helped = np.bincount(matrix.indices, minlength=len(weights)) > 0
    helped &= weights > 0
    poll()
    first, groups = distinct_rows(matrix, floor)
    merged = group_weights(groups, weights * helped)
    kept, merged = first[merged > 0], merged[merged > 0]
    settled = float((weights[~helped] * floor[~helped]).sum())
    if lean and len(kept) > 0.9 * len(weights):
        return columns, weights, floor
    poll()
    if is_dense(columns):
        columns = storage.dense_columns(np.vstack([matrix[kept], np.full(len(live), np.sign(settled))]))
    else:
        columns = storage.sparse_columns(matrix[kept].sorted_indices())
    return columns, np.append(merged, abs(settled)), np.append(floor[kept], np.sign(settled))


def undominated(columns: Columns, floor: Floats, limits: SideConstraints, live: Bools) -> Bools:
    """The live candidates, less those that are dominated: another is as good for every client and every constraint."""
    m, n, entries = len(floor), len(live), len(columns.values)
    if is_dense(columns):
        clients, words = storage.no_columns(m), 1
    else:
        clients, words = storage.transposed(columns, floor)[0], 1 + min(m // 63, entries // (4 * n))
    poll()
    live = live.copy()
    bits, work = np.zeros((n, words), np.int64), min(4 * entries, 10**7) + n
    drop_dominated(columns, clients, floor, limits, bits, live, work, True)
    return live
