"""The fast path for a long, clean table: dictionary-encoded columns that give the same result as `Table`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from asfm.errors import InputError
from asfm.io import limits, numerals
from asfm.io.data import Floats, Indices, numbered
from asfm.io.rows import BulkColumns, Rows
from asfm.io.table import TOTALS, Table, key, warn_of_odd_names


class _LazyRows:
    """The rows, each made when a message asks for it."""

    def __init__(self, row: Callable[[int], list[str]]) -> None:
        self._row = row

    def __getitem__(self, index: int) -> list[str]:
        return self._row(int(index))


@dataclass(kw_only=True)
class CodedTable(Table):
    """A table of which only `numbered`, `numbers` and the messages are used."""

    columns: BulkColumns

    @classmethod
    def extending(cls, head: Table, found: Rows, ids: list[int], numeric: list[int]) -> Table | None:
        """The whole table that begins as `head`, or None if it must be read cell by cell."""
        first, count = head.lines[0], len(head.rows)
        untouched = head.rows == found.cells[-count:] and found.lines[-1] == first + count - 1
        columns = found.rest.columns(first, head.width, ids, numeric) if found.rest and untouched else None
        if columns is None or any(key(cell) in TOTALS for cell in columns.row(columns.size - 1)):
            return None
        if head.header and all(head.header[j] in columns.coded[j].cells for j in ids):
            return None  # The header may come again.
        if any("" in columns.coded[j].cells for j in ids):
            return None
        # These two are only indexed, for messages.
        rows = cast("list[list[str]]", _LazyRows(columns.row))
        lines = cast("list[int]", range(first, first + columns.size))
        about = head.source, head.options, head.delimiter, rows, lines, head.header, head.header_line
        return cls(*about, columns=columns)

    def numbered(self, column: int, known: dict[str, int]) -> Indices:
        cells, codes = self.columns.coded[column]
        limits.require_side(self.source.name, len(cells), f"a column of {len(cells):,} ids")
        warn_of_odd_names(self.source, cells)
        return numbered(cells, known)[codes]

    def numbers(self, columns: Sequence[int], advice: str = "") -> Floats:
        coded = {j: self.columns.coded[j] for j in columns if j in self.columns.coded}
        starts = np.cumsum([0, *(len(cells) for cells, _ in coded.values())])

        def error_at(index: int, why: str) -> InputError:
            place = int(np.searchsorted(starts, index, side="right")) - 1
            column = list(coded)[place]
            return self.error(int(np.argmax(coded[column].codes == index - starts[place])), column, why)

        cells = [cell for one in coded.values() for cell in one.cells]
        parsed, note = numerals.parse(cells, self.options.decimal, self.delimiter == ";", error_at)
        if note:
            self.source.note(note)
        values = dict(self.columns.values)
        for start, (j, one) in zip(starts, coded.items(), strict=False):
            values[j] = parsed[start + one.codes]
        return np.array([values[j] for j in columns]).reshape(len(columns), self.columns.size).T
