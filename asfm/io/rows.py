"""Rows of trimmed text cells: the common form of tables from every container."""

from collections.abc import Callable
from typing import NamedTuple, Protocol
from unicodedata import normalize

from asfm.crs import CoordinateSystem
from asfm.io.data import Floats, Indices
from asfm.io.geometry import WKB
from asfm.io.source import Source

# A table of more rows than this is at first read only as far as `HEAD_ROWS`, which show its layout.
MANY_ROWS = 5000
HEAD_ROWS = 1000


class Coded(NamedTuple):
    """A dictionary-encoded column: its distinct cells in order of appearance, and each row's index into them."""

    cells: list[str]
    codes: Indices


class BulkColumns(NamedTuple):
    """Some columns of a long table, by number, with no Python object for each cell. `row` gives one row as text."""

    coded: dict[int, Coded]
    values: dict[int, Floats]
    size: int
    row: Callable[[int], list[str]]


class UnreadRows(Protocol):
    """A table of which only the first rows have been read so far."""

    @property
    def count(self) -> int:
        """About how many rows it has."""

    def rows(self) -> "Rows":
        """All of them."""

    def columns(self, line: int, width: int, ids: list[int], numeric: list[int]) -> BulkColumns | None:
        """These columns from `line` on, or None unless every line is a row of `width` cells."""


class Rows(NamedTuple):
    """The rows that hold anything, with the line on which each begins."""

    source: Source
    cells: list[list[str]]
    lines: list[int]
    delimiter: str | None
    rest: UnreadRows | None = None
    # What only some containers know:
    named: bool = False  # the first row holds the columns' names
    label_column: int | None = None  # pandas' index
    axes: dict[str, str] | None = None  # the columns that locate a feature, by role
    geometry: str | None = None  # the column of WKB or WKT
    system: CoordinateSystem | None = None  # of those coordinates

    def whole(self) -> "Rows":
        return self if self.rest is None else self.rest.rows()


def cell_text(value: object) -> str:
    """A typed value as the text that a CSV file would hold."""
    if isinstance(value, float):
        return str(int(value) if value.is_integer() and abs(value) < 2**53 else value)
    if isinstance(value, bytes) and WKB.fullmatch(digits := value.hex()):
        return f"\\x{digits}"
    return "" if value is None else normalize("NFC", str(value).replace("\xa0", " ")).strip()
