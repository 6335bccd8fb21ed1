"""A user's matrix of distances. A stored 0 is a distance of 0, and an absent entry means out of reach."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.objectives.inputs.arrays import as_matrix, is_sparse_frame, refuse
from asfm.objectives.inputs.types import Labels, LabelsLike, Matrix, MatrixLike
from asfm.objectives.inputs.warn import warn

if TYPE_CHECKING:
    import pandas as pd

# How far below 0 rounding takes 1 − cos of two float32 vectors.
_ROUNDING = 1e-5
_BUILD = "scipy.sparse.coo_array((distances, (rows, columns))), which keeps its zeros"


class LostZeros(UserWarning):
    """The warning that a sparse matrix's format may have dropped or changed some distances."""


_warn = partial(warn, category=LostZeros)


def as_distances(given: MatrixLike, name: str, labels: LabelsLike = None) -> tuple[Matrix, Labels]:
    """Like `as_matrix`, but entries must be at least 0, NaN or inf. Every stored 0 of the result is a distance."""
    if is_sparse_frame(given):
        labels = given.columns if labels is None else labels
        given = _from_frame(given, name)
    form = given.format if sparse.issparse(given) and given.ndim == 2 else None
    if form:
        given = without_padding(given, name)
    matrix, labels = as_matrix(given, name, labels)
    if form:
        if matrix.nnz < given.nnz:
            _warn(f"{name} lists some pairs more than once, and SciPy adds up their distances")
        matrix = _with_lost_zeros(matrix, name, form)
    values = matrix.data if form else matrix
    if (values < 0).any():
        values = without_rounding(values)
        matrix = sparse.csc_array((values, matrix.indices, matrix.indptr), matrix.shape) if form else values
        refuse(matrix, name, lambda x: x < 0, "it must be at least 0", labels)
    return matrix, labels


def without_rounding(distances: np.ndarray) -> np.ndarray:
    """A copy, with 0 for the entries that only rounding made negative."""
    scale = min(1.0, float(distances.max(where=np.isfinite(distances), initial=0)))
    return np.where((distances < 0) & (distances >= -_ROUNDING * scale), 0, distances)


def _from_frame(frame: "pd.DataFrame", name: str) -> Matrix:
    """A sparse frame shows 0 wherever it stores nothing, whether that was a distance or a gap."""
    stored = frame.sparse.to_coo()
    rows, columns = stored.shape
    hidden = rows * columns - stored.nnz
    if hidden == 0 or (rows == columns and np.count_nonzero(stored.row != stored.col) == rows * (rows - 1)):
        return stored.toarray()
    warning = f"{name} is a sparse DataFrame whose zeros may be distances or absent pairs"
    advice = f"Pass {name}.sparse.to_dense() for distances, or {name}.sparse.to_coo() for absent pairs"
    if hidden <= stored.nnz:
        raise InputError(f"{warning}. {advice}")
    _warn(f"{warning}. They are most of it, so they are read as absent. {advice}")
    return stored


def without_padding(given: sparse.sparray, name: str) -> sparse.sparray:
    """Refuse zeros that may be padding of the dia or bsr format. A 0 on the main diagonal is a real distance."""
    if given.format == "dia":
        places = np.arange(1, given.data.size + 1).reshape(given.data.shape)
        entries = sparse.dia_array((places, given.offsets), given.shape).tocoo()
        entries.data = given.data.ravel()[entries.data - 1]
    elif given.format == "bsr" and given.blocksize != (1, 1):
        entries = given.tocoo()
    else:
        return given
    own = (entries.row == entries.col) & (given.shape[0] == given.shape[1])
    for at in np.flatnonzero((entries.data == 0) & ~own)[:1]:
        raise InputError(
            f"{name} has a 0 at row {entries.row[at]}, column {entries.col[at]}, which in the {given.format} "
            f"format may be a distance or padding. Build it as {_BUILD}"
        )
    return entries


def _with_lost_zeros(matrix: sparse.sparray, name: str, form: str) -> sparse.csc_array:
    """Warn of distances of 0 that SciPy may have dropped, and restore them where that is safe."""
    rows, columns = matrix.shape
    if matrix.nnz == rows * columns or (matrix.data == 0).any():
        return matrix
    drops = form in ("lil", "dok")
    if rows == columns and not matrix.diagonal().any():
        if drops and (matrix != matrix.T).nnz == 0:
            _warn(f"{name} is symmetric and {form} stores no 0, so each place is put at 0 from itself")
            return sparse.csc_array(with_zeros_at(matrix, np.arange(rows), np.arange(rows)))
        _warn(
            f"{name} stores nothing on its diagonal, so no candidate serves the client of the same number. "
            f"If they are the same places, store those zeros: build it as {_BUILD}"
        )
    elif drops:
        _warn(f"{name} has lost any distance of 0 that was assigned to it, as {form} does. Prefer {_BUILD}")
    return matrix


def with_zeros_at(matrix: sparse.sparray, rows: np.ndarray, columns: np.ndarray) -> sparse.coo_array:
    """A sparse matrix with a stored 0 at each of these absent pairs."""
    old = matrix.tocoo()
    places = np.append(old.row, rows), np.append(old.col, columns)
    return sparse.coo_array((np.append(old.data, np.zeros(len(rows))), places), shape=old.shape)
