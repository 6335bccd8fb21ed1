"""Users' matrices, vectors, labels and sets, as checked arrays. Inputs are never changed."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, SupportsIndex

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.bulk import mark_members
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.objectives.inputs.alignment import Axis, aligned, find, is_keyed, is_shuffled, rows_of, shuffled
from asfm.objectives.inputs.frames import as_column, column_names, is_pandas, is_scalar, row_index, unwrapped
from asfm.objectives.inputs.types import Labels, LabelsLike, Matrix, MatrixLike, VectorLike

_LARGEST_INDEX = 2**31 - 1


class Unlabelled(tuple):
    """The positions, standing in as labels for candidates that the user gave none."""

    __slots__ = ()


class FromIndex(tuple):
    """Labels that remember what kind of pandas index they came from. Only warnings depend on that."""

    axis: Axis

    def __reduce__(self) -> tuple[type, tuple[Labels]]:
        return tuple, (tuple(self),)


def _real_array(given: object, name: str) -> np.ndarray:
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{name} must have rows of equal length: {error}") from None
    if array.dtype.kind in "biuf":
        return array
    result = np.empty(array.shape)
    for place, entry in np.ndenumerate(np.asarray(given, dtype=object)):
        try:
            if isinstance(entry, str | bytes | complex) or array.dtype.kind in "mM":
                raise TypeError
            missing = entry is None or type(entry).__name__ == "NAType"
            result[place] = np.nan if missing else float(entry)
        except (TypeError, ValueError, OverflowError):
            where = f"{name}[{', '.join(map(str, place))}] is" if place else "got"
            raise InputError(f"{name} must hold real numbers, but {where} {entry!r:.60}") from None
    return result


def is_sparse_frame(given: MatrixLike) -> bool:
    return hasattr(given, "sparse") and all(getattr(kind, "fill_value", None) == 0 for kind in given.dtypes)


def as_matrix(given: MatrixLike, name: str, labels: LabelsLike = None) -> tuple[Matrix, Labels]:
    """A matrix with at least one row and column, and its columns' labels."""
    if (names := column_names(given := unwrapped(given))) is not None:
        labels = names if labels is None else labels
        given = given.sparse.to_coo() if is_sparse_frame(given) else given
    matrix: Matrix = given if sparse.issparse(given) else _real_array(given, name)
    if len(shape := matrix.shape) != 2 or 0 in shape:
        raise InputError(f"{name} must be a matrix with at least one row and column, but has shape {shape}")
    if max(shape) > _LARGEST_INDEX:
        raise InputError(f"{name} has shape {shape}; at most {_LARGEST_INDEX} rows and columns are supported")
    if sparse.issparse(matrix):
        if matrix.dtype.kind not in "biuf":
            raise InputError(f"{name} must hold real numbers, not {matrix.dtype}")
        if matrix.dtype.kind == "b":
            matrix = matrix.tocsc(copy=True)
            matrix.sum_duplicates()  # while it is boolean, so that a repeated True stays 1
        matrix = sparse.csc_array(matrix, dtype=np.float64, copy=matrix.format == "csc")
        matrix.sum_duplicates()
    return matrix, as_labels(labels, matrix.shape[1])


def as_dense(matrix: Matrix) -> np.ndarray:
    """A sparse matrix as a new array; any other as it is."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def as_labels(labels: LabelsLike, n: int) -> Labels:
    """A checked tuple of n hashable labels; by default the positions."""
    if labels is None:
        return Unlabelled(range(n))
    if isinstance(labels, FromIndex) and len(labels) == n:
        return labels
    if isinstance(labels := as_column(labels), str) or not isinstance(labels, Iterable):
        raise InputError(f"labels must be a list of {n} labels, not {labels!r}")
    plain = tuple(one.item() if isinstance(one, np.number | np.str_ | np.bool_) else one for one in labels)
    if len(plain) != n:
        raise InputError(f"there are {len(plain)} labels for {n} candidates")
    try:
        hash(plain)
    except TypeError as error:
        raise InputError(f"labels must be hashable: {error}") from None
    if (axis := Axis.of(labels)).is_default or axis.is_sorted:
        plain = FromIndex(plain)
        plain.axis = axis
    return plain


def row_labels(table: object, labels: LabelsLike, n: int) -> Labels:
    """The labels of candidates that are the rows of a table: those given, or else its index."""
    return as_labels(row_index(table) if labels is None else labels, n)


def axis_of(labels: Labels) -> Axis:
    """The candidates' labels, for `aligned`."""
    if isinstance(labels, FromIndex):
        return labels.axis
    if isinstance(labels, Unlabelled):
        return Axis()
    return Axis(labels, is_range=labels == tuple(range(len(labels))))


def in_order_of_labels(given: object, labels: Labels, name: str) -> object:
    """A vector with an entry for each candidate, in the candidates' order. See `aligned`."""
    if not is_keyed(given := as_column(given)):
        return given
    # Constraints name unlabelled candidates by position, so neither reading can be preferred.
    if isinstance(labels, Unlabelled) and is_pandas(given) and is_shuffled(Axis.of(given.index)):
        raise InputError(f"{shuffled(name)}. Pass {name}.to_numpy() or {name}.sort_index() to say which")
    return aligned(given, axis_of(labels), len(labels), name)


def own_rows(table: object, labels: Labels, given: object) -> object:
    """What to align the vector `given` with, when the table's rows are the candidates.

    That is the table itself, unless it has no index and `given` has an entry for each of the candidates' labels.
    """
    if row_index(table) is not None or not is_keyed(column := as_column(given)):
        return table
    if isinstance(labels, Unlabelled) or rows_of(column).is_default:
        return table
    return axis_of(labels) if find(list(column.keys()), labels).min() >= 0 else table


def as_vector(given: object, name: str, length: int | None, per: str, like: object = None) -> Floats:
    """A new vector of floats, in the order of the rows of `like`. `per` says in messages what an entry is for."""
    given = as_column(given) if like is None else aligned(given, like, length or 0, name)
    vector = np.array(_real_array(given, name), dtype=np.float64)
    if vector.ndim != 1 or length not in (None, len(vector)):
        count = "" if length is None else f" ({length})"
        raise InputError(f"{name} must have one number for each {per}{count}, but has shape {vector.shape}")
    return vector


def as_limits(given: VectorLike, name: str, length: int, like: object) -> Floats:
    """One number for all rows, or one for each, at least 0 and perhaps infinite."""
    each = unwrapped(given)
    limits = as_vector([each] * length if is_scalar(each) else each, name, length, "row", like)
    refuse(limits, name, lambda x: ~(x >= 0), "it must be at least 0")
    return limits


def as_weights(given: object, name: str, length: int, per: str = "row", like: object = None) -> Floats:
    """Finite weights that are at least 0; all 1 by default."""
    if given is None:
        return np.ones(length)
    weights = as_vector(given, name, length, per, like)
    require_within(weights, name, 0, math.inf)
    return weights


def refuse(
    array: Matrix, name: str, is_bad: Callable[[np.ndarray], Bools], rule: str, labels: Labels = ()
) -> None:
    """Raise an error that names the first entry for which `is_bad` holds, if there is one."""
    entries = array.tocoo() if sparse.issparse(array) else None
    values = array if entries is None else entries.data
    bad = is_bad(values)
    if not bad.any():
        return
    first = np.unravel_index(np.argmax(bad), bad.shape)
    place = first if entries is None else (entries.row[first], entries.col[first])
    where = f"row {place[0]}, column {place[1]}" if len(place) == 2 else f"position {place[0]}"
    if labels and labels[place[-1]] != place[-1]:
        where += f" ({labels[place[-1]]!r})"
    shown = "NaN" if np.isnan(values[first]) else values[first]
    raise InputError(f"{name} has {'a negative value, ' * bool(values[first] < 0)}{shown} at {where}: {rule}")


def require_within(array: Matrix, name: str, low: float, high: float, labels: Labels = ()) -> None:
    """Refuse entries that are not finite or lie outside [low, high]."""
    values = array.data if sparse.issparse(array) else array
    least, most = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if not (low <= least and most <= high and math.isfinite(least) and math.isfinite(most)):
        rule = f"in [{low}, {high}]" if high < math.inf else f"finite{' and at least 0' * (low == 0)}"
        refuse(array, name, lambda x: (x < low) | (x > high) | ~np.isfinite(x), f"it must be {rule}", labels)


def _position(entry: SupportsIndex) -> int:
    if isinstance(entry, bool):
        raise TypeError("a mask is not a list of positions")
    return operator.index(entry)


def as_positions(positions: Iterable[int], n: int) -> Ints:
    """A set of positions as a sorted array without repeats."""
    try:
        members = sorted(set(map(_position, positions)))
    except TypeError as error:
        wrong = f"{positions!r:.80}: {error}"
        raise InputError(f"a set must be a list of whole-number positions, not {wrong}") from None
    if members and not 0 <= members[0] <= members[-1] < n:
        raise InputError(f"position {members[0] if members[0] < 0 else members[-1]} is outside 0..{n - 1}")
    return np.array(members, dtype=np.int64)


def as_sets(sets: Iterable[Iterable[int]], n: int) -> Bools:
    """Sets of positions as a boolean matrix with a row for each."""
    rows: Any = sets
    if isinstance(rows, np.ndarray) and rows.ndim == 2 and rows.dtype.kind in "iu":
        members, sizes = rows.astype(np.int64, order="C").ravel(), np.full(len(rows), rows.shape[1])
    else:
        try:
            rows = [row.tolist() if isinstance(row, np.ndarray) else list(row) for row in rows]
        except TypeError:
            raise InputError(f"sets must be a list of lists of positions, not {sets!r:.80}") from None
        flat = list(itertools.chain.from_iterable(rows))
        if set(map(type, flat)) - {int} or max(map(abs, flat), default=0) > n:
            rows = [as_positions(row, n).tolist() for row in rows]
            flat = list(itertools.chain.from_iterable(rows))
        members, sizes = np.array(flat, np.int64), np.fromiter(map(len, rows), np.int64, len(rows))
    marked = np.zeros((len(sizes), n), np.bool_)
    if (bad := mark_members(members, sizes, marked)) >= 0:
        raise InputError(f"sets[{bad}] has a position outside 0..{n - 1}")
    return marked
