"""Set-cover formulations of "score as much as all the candidates do". Unlike a sum, they cannot round a client away."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.coverage.exact_rows import exact_rows
from asfm.objectives.common.storage import masked, to_matrix
from asfm.objectives.inputs.types import Matrix

# A CSR array with a column for each of the candidates, and the sum that the chosen entries of each row must reach.
# Entries are at most 1, and add up without rounding as far as twice that sum.
Needs = tuple[Any, Floats]


def best_offers(columns: Columns, weights: Floats, floor: Floats, candidates: Ints) -> Needs:
    """For objectives where a client counts its best chosen candidate: it needs one of its best candidates."""
    matrix, best = _among(columns, len(weights), candidates), floor.copy()
    if sparse.issparse(matrix):
        np.maximum.at(best, matrix.indices, matrix.data)
        offers = masked(matrix, matrix.data == best[matrix.indices])
    else:
        best = np.maximum(best, matrix.max(axis=1, initial=-np.inf))
        offers = masked(matrix, matrix == best[:, None])
    return _once(offers.tocsr()[np.flatnonzero((weights > 0) & (best > floor))])


def every_chance(columns: Columns, weights: Floats, candidates: Ints) -> Needs:
    """For probabilities: a client needs a candidate that is certain to reach it, or else all that may."""
    matrix = sparse.csr_array(_among(columns, len(weights), candidates))[np.flatnonzero(weights)]
    sure = matrix == 1
    safe = np.diff(sure.indptr) > 0
    wanted = np.unique((matrix[np.flatnonzero(~safe)] > 0).indices)
    alone = sparse.eye_array(len(candidates), dtype=bool, format="csr")[wanted]
    return _once(sparse.vstack([sure[np.flatnonzero(safe)], alone], format="csr"))


def up_to_caps(columns: Columns, weights: Floats, caps: Floats, candidates: Ints) -> Needs:
    """Where a row adds its amounts up to a cap, it needs the cap, or all its entries if they do not exceed that."""
    matrix = _among(columns, len(caps), candidates)
    totals = np.bincount(matrix.indices, matrix.data, len(caps))
    wanted = np.flatnonzero((weights > 0) & (caps > 0) & (totals > 0))
    return exact_rows(sparse.csr_array(matrix)[wanted], caps[wanted], (totals <= caps)[wanted])


def each_of(wanted: Bools) -> Needs:
    return _once(sparse.eye_array(len(wanted), format="csr")[np.flatnonzero(wanted)])


def together(terms: list[Callable[[Ints], Needs]], candidates: Ints) -> Needs:
    """A sum of non-decreasing terms is at its maximum only if each of them is."""
    matrices, counts = zip(*(needs(candidates) for needs in terms), strict=True)
    return sparse.vstack(matrices, format="csr"), np.concatenate(counts)


def _among(columns: Columns, m: int, candidates: Ints) -> Matrix:
    matrix = to_matrix(columns, m)
    return matrix if len(candidates) == matrix.shape[1] else matrix[:, candidates]


def _once(rows: sparse.csr_array) -> Needs:
    pattern = sparse.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)
    return pattern, np.ones(rows.shape[0])
