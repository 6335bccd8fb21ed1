"""Distances or similarities among one set of places, from a file that omits the diagonal or one direction."""

import re
from collections.abc import Hashable

import numpy as np
from scipy import sparse

from asfm.io import limits
from asfm.io.data import Data, Indices, merged
from asfm.io.messages import counted, listed
from asfm.io.options import ReadOptions, flag
from asfm.io.source import Source
from asfm.objectives.inputs.distances import with_zeros_at

_ADVICE = "Give --same-places if clients and candidates are the same places, and otherwise --no-same-places"


def apply_same_places(data: Data, source: Source, options: ReadOptions) -> None:
    """Fill in, or warn of, a missing diagonal and pairs that are listed in one direction only."""
    rows, columns = data.shape
    named = bool(data.clients and data.candidates)
    if options.same_places is False or not (named or rows == columns or options.same_places):
        return
    if not named and rows != columns:
        raise source.error(f"--same-places needs names on both sides or a square, not {rows} by {columns}")
    clients, candidates = (data.clients or (), data.candidates or ()) if named else (range(rows), range(rows))
    number = {name: at for at, name in enumerate(dict.fromkeys([*clients, *candidates]))}
    place_of = np.array([number[name] for name in candidates])
    if options.same_places:
        _complete(data, source, list(number), place_of, options.has_distances)
    elif len(number) < rows + columns and (options.has_distances or (named and sparse.issparse(data.matrix))):
        _check_pairs(data, source, list(number), place_of, options.has_distances)


def _entries(data: Data) -> sparse.coo_array:
    """The distances that the file gives. A triangle of nothing but zeros gives none."""
    matrix = data.matrix
    if sparse.issparse(matrix):
        known = ~np.isnan(matrix.data)
        return sparse.coo_array((matrix.data[known], (matrix.row[known], matrix.col[known])), matrix.shape)
    known = ~np.isnan(matrix)
    if matrix.shape[0] == matrix.shape[1] > 2:
        below = np.tri(len(matrix), k=-1, dtype=bool)
        for half in (below, below.T):
            if not matrix[half].any() and matrix[half.T].any():
                known &= ~half
    return sparse.coo_array((matrix[known], np.nonzero(known)), matrix.shape)


def _complete(data: Data, source: Source, names: list[Hashable], place_of: Indices, distances: bool) -> None:
    """Make every place a client and a candidate. Listed values take precedence over implied ones."""
    n, entries = len(names), _entries(data)
    if data.amounts and (n != data.shape[0] or (place_of != np.arange(len(place_of))).any()):
        raise source.error(f"with --same-places, give {flag(next(iter(data.amounts)))} in a file")
    if n > data.shape[0] and data.weights is not None:
        raise source.error(f"{listed(names[data.shape[0] :])} has no weight. Give them all in --weights FILE")
    limits.require_shape(source.name, n, n, 2 * entries.nnz + n)
    start, end, own = entries.row, place_of[entries.col], np.arange(n)
    row, column = np.concatenate([start, end, own]), np.concatenate([end, start, own])
    itself = 0.0 if distances else entries.data.max(initial=0)  # nothing is more similar than the item itself
    values = np.concatenate([entries.data, entries.data, np.full(n, itself)])
    kept, values = merged(row * n + column, values, "first")
    data.matrix = sparse.coo_array((values, (row[kept], column[kept])), (n, n))
    if data.clients and data.candidates:
        data.clients = data.candidates = names


def _check_pairs(
    data: Data, source: Source, names: list[Hashable], place_of: Indices, distances: bool
) -> None:
    matrix, (rows, columns), n = data.matrix, data.shape, len(names)
    is_filled = not sparse.issparse(matrix) and not np.isnan(matrix).any()
    if is_filled and matrix[0, 1:].any() and matrix[1:, 0].any():
        return
    entries = _entries(data)
    start, end = entries.row.astype(np.intp), place_of[entries.col]
    shared = np.flatnonzero(place_of < rows)
    trips = start != end
    count = int(trips.sum())
    # Clients 1, 2, 3 and candidates 1, 2, 3 may be numbered apart, but two that are called Leeds are one place.
    words = all(re.search(r"[^\W\d_]{3}", str(names[at])) for at in place_of[shared])
    if n > 2 and len(shared) > (n > 3) and (words or 2 * count == n * (n - 1)):
        forth, back = (start * n + end)[trips], (end * n + start)[trips]
        if count and not np.isin(forth, back).any():
            data.is_one_way, noun = True, "distance" if distances else "pair"
            source.warn(f"each {noun} is given one way only, and the way back is not implied. {_ADVICE}")
    if not distances or not len(lacking := shared[~np.isin(place_of[shared], start[~trips])]):
        return
    none, example = len(lacking) == len(shared), listed([names[place_of[lacking[0]]]])
    is_otherwise_full = len(shared) > 1 and count == rows * columns - len(shared)
    if data.clients and data.candidates and none and (words or is_otherwise_full):
        data.matrix = with_zeros_at(entries, place_of[lacking], lacking)
        source.warn(
            f"{counted(len(lacking), 'place')} such as {example} had no distance to itself, "
            "which is taken to be 0. --no-same-places leaves it out"
        )
    elif words or (none and (rows == columns == n or count * len(shared) >= 3 * rows * columns)):
        source.warn(f"candidate {example} does not serve the client of that name. {_ADVICE}")
