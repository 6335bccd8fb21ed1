"""A file with one number for each client or candidate: weights, costs or values."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asfm.io.containers import read_rows
from asfm.io.containers.arrays import array_format, read_npy
from asfm.io.data import Data, Floats
from asfm.io.layouts.long import one_per_id
from asfm.io.messages import counted, listed
from asfm.io.numerals import is_number
from asfm.io.options import ReadOptions
from asfm.io.source import Source
from asfm.io.table import Table, is_numbering, key, names_ids

_ROW_NUMBERS = ("", "unnamed:0", "index", "row", "#", "no", "nr")


class _Listed(NamedTuple):
    values: Floats
    ids: list[str] | None = None
    title: str = ""  # of the ids' column


def read_values(source: Source, options: ReadOptions) -> Data:
    """Items and their values, as a matrix of one row."""
    found = _listed(source, options, options.value, "--value", options.candidate, signed=True)
    if options.candidate and not found.ids:
        raise source.error("there is only one column, and so none for --candidate")
    scale = 1.0 if options.scale is None else options.scale
    return Data("a list of values", scale * found.values[None], found.ids)


def read_vector(
    source: Source,
    options: ReadOptions,
    owners: Sequence[Hashable],
    column: str | None,
    flag: str,
    ids: str | None,
    signed: bool = False,
) -> Floats:
    """The number of each of the `owners`: by id where the file has ids, and otherwise in order.

    `column` names the numbers, under `flag`. The ids are in the column `ids`, or else in one that lists the owners.
    """
    plain = replace(options, skip=None, sheet=None, header=None, delimiter=None, ignore=(), format="matrix")
    values, names, title = _listed(source, plain, column, flag, ids, signed, owners)
    if names is None:
        return _in_order(source, values, owners)
    known = {name: row for row, name in enumerate(names)}
    if absent := [owner for owner in owners if str(owner) not in known]:
        raise source.error(f"column {title} lacks {counted(len(absent), 'id')}: {listed(absent)}")
    if unknown := known.keys() - set(map(str, owners)):
        source.warn(f"left out {counted(len(unknown), 'id')} not in the data: {listed(sorted(unknown))}")
    return values[[known[str(owner)] for owner in owners]]


def _listed(
    source: Source,
    options: ReadOptions,
    column: str | None,
    flag: str,
    ids: str | None,
    signed: bool,
    owners: Sequence[Hashable] = (),
) -> _Listed:
    if array_format(source) == "npy":
        array = read_npy(source)
        if array.ndim != 1 or array.dtype.kind not in "biuf":
            raise source.error(f"a list of real numbers is needed, not {array.dtype} of shape {array.shape}")
        if column is not None:
            source.warn(f"{flag} has no effect on an .npy file, which has no columns")
        return _Listed(array.astype(float))
    table = Table.named(read_rows(source, options), options, [column])
    stored = [j for j in range(table.width) if j != table.label_column]
    numeric = [j for j in stored if any(map(is_number, table.cells(j)))]
    if column is None and len(stored) > 2 and len(numeric) != 1:
        first = listed(table.header or table.rows[0])
        raise source.error(f"name the column of numbers with {flag}. The first row is {first}")
    place = max(numeric, default=table.width - 1) if column is None else table.find(column, flag)
    values = table.numbers([place])[:, 0]
    if ids and table.width > 1 and (flag == "--value" or table.matches(ids)):
        # A second file need not have the first one's column of ids.
        id_column: int | None = table.find(ids, "--candidate") if flag == "--value" else table.matches(ids)[0]
    else:
        id_column = _id_column(table, [j for j in range(table.width) if j != place], set(map(str, owners)))
    if id_column is None:
        return _Listed(table.require_weights(values, place, signed))
    source.note(f"columns: id {table.title(id_column)}, number {table.title(place)}")
    known: dict[str, int] = {}
    values = one_per_id(table, table.numbered(id_column, known), values, id_column, place, signed)
    return _Listed(values, list(known), table.title(id_column))


def _id_column(table: Table, columns: list[int], owners: set[str]) -> int | None:
    """The column that lists the owners. Row numbers, which R and pandas write first, may do so by chance."""
    header = table.header or [""] * table.width
    complete = [j for j in columns if owners and owners <= set(table.cells(j))]
    if not complete:
        return next((j for j in columns if not (owners and table.is_virtual(j))), None)
    row_numbers = [j for j in complete if key(header[j]) in _ROW_NUMBERS and is_numbering(table.cells(j))]
    best = min(complete, key=lambda j: (bool(table.header) and j in row_numbers, not names_ids(header[j])))
    rivals = [j for j in complete if table.cells(j) != table.cells(best)]
    if rivals and not names_ids(header[best]) and any(is_numbering(table.cells(j)) for j in complete):
        table.source.warn(
            f"columns {table.title(best)} and {table.title(rivals[0])} may both be the ids, and the former is used. "
            "Name the right one `id`, or remove the other"
        )
    return best


def _in_order(source: Source, values: Floats, owners: Sequence[Hashable]) -> Floats:
    if len(values) != len(owners):
        raise source.error(f"it has {counted(len(values), 'number')}, and {len(owners):,} are needed")
    source.note(f"no ids, so its numbers go in order to {listed(owners, 3)}")
    return np.asarray(values)
