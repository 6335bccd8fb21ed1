"""Conversions between NumPy's or SciPy's matrices and the kernels' `Columns`."""

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns, is_dense, transpose
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.objectives.inputs.types import Matrix

# Below this share of useful entries, the sparse kernels beat the vectorised dense ones.
SPARSE_BELOW = 0.2
_DENSE_FROM = 0.5  # and from this share on, the dense ones are clearly the faster
FEWEST_TO_CONVERT = 10_000  # a smaller matrix stays as it is stored


def no_columns(count: int) -> Columns:
    return Columns(np.zeros(count + 1, np.int64), np.empty(0, np.uint32), np.empty(0))


def sparse_columns(matrix: sparse.csc_array | sparse.csr_array) -> Columns:
    """The columns of a CSC array, or the rows of a CSR array, sharing its memory where they can."""
    rows = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    return Columns(matrix.indptr.astype(np.int64), rows, matrix.data)


def dense_columns(matrix: np.ndarray, shift: Floats | None = None) -> Columns:
    """The columns of `matrix − shift[:, None]`, in a new array."""
    m, n = matrix.shape
    values = np.empty((n, m))
    shift = np.zeros(m) if shift is None else shift
    across = max(128, 2**16 // m)
    for left in range(0, n, across):  # in tiles, so that the transposition stays in cache
        for top in range(0, m, 512):
            rows, columns = slice(top, top + 512), slice(left, left + across)
            np.subtract(matrix[rows, columns].T, shift[rows], out=values[columns, rows])
    return Columns(np.arange(n + 1) * m, np.empty(0, np.uint32), values.ravel())


def transposed(columns: Columns, weights: Floats, *, pattern: bool = False) -> tuple[Columns, Floats]:
    """The rows of a sparse matrix, without values if only the `pattern` is wanted; and its weighted column sums."""
    count, sums = len(columns.rows), np.empty(len(columns.start) - 1)
    start, values = np.zeros(len(weights) + 1, np.int64), np.empty(0 if pattern else count)
    rows = Columns(start, np.empty(count, np.uint32), values)
    transpose(columns, rows, weights, sums)
    return rows, sums


def to_matrix(columns: Columns, m: int) -> Matrix:
    """The matrix that has these columns, dense or CSC, sharing their memory."""
    n = len(columns.start) - 1
    if is_dense(columns):
        return columns.values.reshape(n, m).T
    start = columns.start.astype(np.int32) if len(columns.rows) < 2**31 else columns.start
    return sparse.csc_array((columns.values, columns.rows.view(np.int32), start), shape=(m, n))


def _pattern(keep: Bools) -> tuple[Ints, Ints, Ints]:
    """Where each column of a mask starts among its marks, and their rows and columns."""
    columns, rows = np.divmod(np.flatnonzero(keep.T), len(keep))
    return columns.searchsorted(np.arange(keep.shape[1] + 1)), rows, columns


def binary_columns(matrix: Matrix) -> Columns:
    """The sparse columns of a checked matrix of zeros and ones."""
    if sparse.issparse(matrix):
        return sparse_columns(without_zeros(matrix))
    start, rows, _ = _pattern(matrix.astype(np.bool_, copy=False))
    return Columns(start, rows.astype(np.uint32), np.ones(len(rows)))


def masked(matrix: Matrix, keep: Bools) -> sparse.csc_array:
    """A CSC array of the entries of a dense matrix, or the stored ones of a CSC array, where `keep` holds."""
    if sparse.issparse(matrix):
        start = np.searchsorted(np.flatnonzero(keep), matrix.indptr)
        rows, values = matrix.indices[keep], matrix.data[keep]
    else:
        start, rows, columns = _pattern(keep)
        values = matrix[rows, columns].astype(np.float64, copy=False)
    index = np.int32 if len(rows) < 2**31 else np.int64
    return sparse.csc_array((values, rows.astype(index, copy=False), start.astype(index)), shape=matrix.shape)


def without_zeros(matrix: Matrix, sparse_below: float = SPARSE_BELOW) -> Matrix:
    """A checked matrix as a CSC array without stored zeros if it is sparse or nearly so; otherwise as it is."""
    if sparse.issparse(matrix):
        matrix.eliminate_zeros()
        return matrix
    sample = matrix[:: 1 + len(matrix) // 256] != 0
    if np.count_nonzero(sample) >= sparse_below * sample.size:
        return matrix
    return masked(matrix, sample if len(sample) == len(matrix) else matrix != 0)


def in_best_storage(columns: Columns, floor: Floats) -> Columns:
    """The columns, dense or sparse as suits the share of entries that count: those above their row's floor."""
    m, n = len(floor), len(columns.start) - 1
    if m * n < FEWEST_TO_CONVERT:
        return columns
    if is_dense(columns):
        matrix = to_matrix(columns, m)
        if (matrix[:, :: 1 + n // 32] > floor[:, None]).mean() >= SPARSE_BELOW:
            return columns
        return sparse_columns(masked(matrix, matrix > floor[:, None]))
    if len(columns.rows) < _DENSE_FROM * m * n:
        return columns
    values = np.tile(floor, n)
    values[np.repeat(m * np.arange(n), np.diff(columns.start)) + columns.rows] = columns.values
    return Columns(np.arange(n + 1) * m, np.empty(0, np.uint32), values)


def are_integral(*arrays: Floats) -> bool:
    """Whether every entry is integral. It checks block by block, so most other arrays are rejected quickly."""
    blocks = (array[at : at + 16384] for array in arrays for at in range(0, len(array), 16384))
    return all((block == np.rint(block)).all() for block in blocks)
