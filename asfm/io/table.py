"""A table of text cells, without the titles and footnotes around it, whose columns are found by name."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from unicodedata import normalize

import numpy as np

from asfm.errors import InputError
from asfm.io import margins, numerals
from asfm.io.data import Floats, Indices, checked_values, numbered
from asfm.io.margins import HEAD
from asfm.io.messages import counted, listed, nearest
from asfm.io.numerals import is_number, is_text
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows
from asfm.io.source import Source

TOTALS = frozenset(["total", "totals", "grandtotal", "sum", "all"])
_ID = re.compile(
    r"(?i:#|no|nr|ids?|index|unnamed:0|row|rows|rowlabels|names?|labels?|key|code|clients?|customers?|users?|tract"
    r"|zone|zip|zipcode|postcode|fips|geoid|from|to|origin|destination|candidate|item|node|scenario)"
)
_FORMULA = re.compile(r"=[\w($+-]|#(REF!|DIV/0!|VALUE!|NAME\?|NUM!)")


HEADER_ADVICE, LABELS_ADVICE = "Give --header or --no-header", "Give --row-labels or --no-row-labels"


def key(name: str) -> str:
    """A column's name for comparison: in lower case, without spaces, dots, hyphens or underscores."""
    return re.sub(r"[\s_.-]+", "", name).casefold()


def head_keys(rows: Rows) -> set[str]:
    """The keys of all cells that may be in a header."""
    return {key(cell) for row in rows.cells[:HEAD] for cell in row}


def repeated_name(names: Iterable[str]) -> str | None:
    """An error message, if several columns have one name."""
    name, count = max(Counter(names).items(), key=lambda pair: pair[1], default=("", 0))
    return f"{count} columns are named {name!r}. Rename one, or --ignore its number" if count > 1 else None


def names_ids(name: str) -> bool:
    """Whether a column of this name is likely to hold ids."""
    return bool(_ID.fullmatch(key(name)) or re.search(r"[ _.-](?i:id)$|[a-z]I[Dd]$", name))


@dataclass
class Table:
    """Rows of equal length, with the line of each, and perhaps a header."""

    source: Source
    options: ReadOptions
    delimiter: str | None
    rows: list[list[str]]
    lines: list[int]
    header: list[str] | None = None
    header_line: int = 0
    label_column: int | None = None  # pandas' index, from Parquet

    @classmethod
    def cut(cls, found: Rows, options: ReadOptions, names: Iterable[str | None] = ()) -> "Table":
        """Drop titles, footnotes and empty margins. A row that holds all the `names` begins the table."""
        source, rows, lines, delimiter, *_ = found
        if found.named:
            if options.header is False:
                source.warn("--no-header has no effect, since this format always names its columns")
            index = found.label_column if options.row_labels is None or found.label_column else None
            options = replace(options, header=True)
            return cls(source, options, delimiter, list(rows), list(lines), label_column=index)
        if not any(row[0] for row in rows):
            source.warn("skipped an empty first column")
        rows = margins.trimmed(rows)
        wanted = {key(name) for name in names if name is not None and not name.isdecimal()}
        headers = (i for i, row in enumerate(rows[:HEAD]) if wanted and wanted <= set(map(key, row)))
        if (start := next(headers, None)) is None:
            start = 0 if options.skip is not None else margins.first_row(rows, lines)
        if start:
            source.note(f"skipped {counted(start, 'line')} above the table, from {listed([rows[0][0]])}")
        end = margins.footnote(rows, lines, start)
        if end < len(rows):
            source.warn(f"skipped the text below the table, from line {lines[end]}")
        rows = margins.trimmed(rows[start:end]) if start or end < len(rows) else rows
        table = cls(source, options, delimiter, list(rows), lines[start:end])
        table._equalise_widths()
        return table

    @classmethod
    def named(cls, found: Rows, options: ReadOptions, names: Sequence[str | None]) -> "Table":
        """A table whose columns the user names, or numbers from 1."""
        table = cls.cut(found, options, names)
        header = table.options.header
        if header is None:
            first, *rest = table.rows[:HEAD]
            above_numbers = (cell for j, cell in enumerate(first) if not any(is_text(row[j]) for row in rest))
            header = (
                any(name is not None and not name.isdecimal() for name in names)
                or not any(map(is_number, first))
                or (not first[0] and is_numbering(first[1:]))
                or (bool(rest) and any(map(is_text, above_numbers)))
            )
            if not header and is_numbering(first):
                shown = listed(first)
                table.source.warn(f"the row {shown} is read as data, but may be labels. {HEADER_ADVICE}")
        if header:
            table.take_header()
        return table

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def take_header(self) -> None:
        """Make the first row the header, and drop its repeats, a row of units and a row of totals."""
        header, self.header_line = self.rows.pop(0), self.lines.pop(0)
        self.header = header
        if any(map(is_text, header[1:])) and header in self.rows:
            self.source.note(f"skipped the repeated header on line {self.lines[self.rows.index(header)]}")
            self.keep([row != header for row in self.rows])
        if not self.rows:
            raise self.header_error("there is a header and no data below it")
        if margins.holds_units(self.rows[0], self.rows[1:HEAD]):
            self.source.warn(f"skipped the row of units on line {self.lines[0]}")
            del self.rows[0], self.lines[0]
        if any(key(cell) in TOTALS for cell in self.rows[-1]):
            self._drop_totals()

    def _drop_totals(self) -> None:
        """Drop the last row if half its numbers are sums or means of their columns. One match may be chance."""
        *body, last = self.rows
        label = next(filter(is_text, last))
        if key(label) not in TOTALS and not any("total" in key(cell) for cell in last):
            return
        numeric = [j for j, cell in enumerate(last) if is_number(cell) and numerals.likely_value(cell)]
        sums = {j for j in numeric if adds_up([row[j] for row in body], last[j])}
        means = {j for j in numeric if adds_up([row[j] for row in body], last[j], len(body))}
        if sums and 2 * len(sums | means) >= len(numeric):
            self.source.warn(f"skipped the row of totals on {self.place(-1)}")
            self.rows, self.lines = body, self.lines[:-1]
        elif sums:
            self.source.warn(f"{self.place(-1)} is read as data. If it holds totals, remove it")

    def keep(self, kept: Iterable[bool]) -> None:
        """Keep only the rows for which `kept` is true."""
        indices = [i for i, one in enumerate(kept) if one]
        self.rows, self.lines = [self.rows[i] for i in indices], [self.lines[i] for i in indices]

    def matches(self, name: str) -> list[int]:
        """The columns of this name: as it is spelled, or else in any letter case."""
        header = self.header or []
        exact = [j for j, cell in enumerate(header) if cell == name.strip()]
        return exact or [j for j, cell in enumerate(header) if key(cell) == key(name)]

    def find(self, name: str, flag: str) -> int:
        """The one column with this name, or else this number."""
        found = self.matches(name)
        if len(found) > 1:
            both = f"columns {found[0] + 1} and {found[1] + 1} are both named {name!r}"
            raise self.header_error(f"{both}. Give {flag} a column's number")
        if found:
            return found[0]
        if name.isdecimal() and len(name) < 10 and 1 <= int(name) <= self.width:
            return int(name) - 1
        if self.header is None:
            raise self.source.error(f"there is no header, so {flag} needs a number from 1 to {self.width}")
        hint, known = nearest(name, self.header), listed(self.header, 20)
        raise self.header_error(f"{flag} {name!r} names no column{hint}. The columns are {known}")

    def find_each(self, names: Iterable[str], flag: str) -> list[int]:
        """The columns in lists separated by commas, in that order. `a:c` stands for those from a to c."""
        parts = (part for name in names for part in ([name] if self.matches(name) else name.split(",")))
        found: list[int] = []
        for part in parts:
            entries = [j for j, name in enumerate(self.header or ()) if name.rpartition("_")[0] == part]
            if entries and self.header and self.header[entries[0]] == f"{part}_0" and not self.matches(part):
                found += entries  # what a Parquet column of lists became
                continue
            ends = [self.find(end, flag) for end in ([part] if self.matches(part) else part.split(":", 1))]
            found += range(min(ends), max(ends) + 1)
        return list(dict.fromkeys(found))

    def title(self, column: int) -> str:
        """A column's name, or its number, for a message."""
        return listed([self.header[column]]) if self.header and self.header[column] else str(column + 1)

    def name(self, column: int) -> str:
        """A column's name, or its number, as a label."""
        return (self.header and self.header[column]) or str(column + 1)

    def place(self, row: int) -> str:
        return f"{self.source.unit} {self.lines[row]}"

    def error(self, row: int, column: int, message: str) -> InputError:
        return InputError(f"{self.source.name}, {self.place(row)}, column {self.title(column)}: {message}")

    def row_error(self, row: int, message: str) -> InputError:
        return self.source.error(message, self.lines[row])

    def header_error(self, message: str) -> InputError:
        return self.source.error(message, self.header_line)

    def is_all_text(self, column: int) -> bool:
        return all(is_text(row[column]) for row in self.rows)

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def is_virtual(self, column: int) -> bool:
        """Whether this is an unnamed index that no column of the file stores: perhaps only row numbers."""
        return 0 != column == self.label_column and not (self.header and self.header[column])

    def ids(self, column: int) -> list[str]:
        """A column of names, none of them empty."""
        cells = self.cells(column)
        if "" in cells:
            raise self.error(cells.index(""), column, "the id is empty. Fill it in, or remove the row")
        warn_of_odd_names(self.source, cells)
        return cells

    def numbered(self, column: int, known: dict[str, int]) -> Indices:
        """The position in `known` of each row's id. New ids are added."""
        return numbered(self.ids(column), known)

    def distinct_ids(self, column: int, advice: str = "") -> list[str]:
        """A column of names, each on one row."""
        cells = self.ids(column)
        seen: dict[str, int] = {}
        for row, cell in enumerate(cells):
            if (first := seen.setdefault(cell, row)) != row:
                raise self.error(row, column, f"{listed([cell])} is also on {self.place(first)}. {advice}")
        return cells

    def numbers(self, columns: Sequence[int], advice: str = "") -> Floats:
        """These columns as a matrix, NaN where a value is missing."""

        def error_at(index: int, why: str) -> InputError:
            row, place = divmod(index, len(columns))
            why += f". {advice}" if advice and why.endswith("number") else ""
            return self.error(row, columns[place], why)

        cells = [row[j] for row in self.rows for j in columns]
        values, note = numerals.parse(cells, self.options.decimal, self.delimiter == ";", error_at)
        if note:
            self.source.note(note)
        return values.reshape(len(self.rows), len(columns))

    def checked(self, values: Floats, columns: Sequence[int], order: Indices | None = None) -> Floats:
        """`checked_values` for the numbers of these columns, whose rows may be in another `order`."""

        def error_at(index: int, why: str) -> InputError:
            row, place = divmod(index, len(columns))
            return self.error(row if order is None else order[row], columns[place], why)

        return checked_values(values, self.source, self.options, error_at)

    def require_finite(self, values: Floats, column: int) -> Floats:
        """Raise at the first of a column's values that is missing or infinite."""
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            cell = self.rows[row][column]
            raise self.error(row, column, f"a finite number is needed, not {listed([cell])}")
        return values

    def require_weights(self, values: Floats, column: int, signed: bool = False) -> Floats:
        """`require_finite`; and unless `signed`, only the w of a pairwise objective may be negative."""
        if not signed and self.options.objective != "pairwise":
            for row in np.flatnonzero(values < 0)[:1]:
                raise self.error(row, column, f"{self.rows[row][column]} is negative")
        return self.require_finite(values, column)

    def _equalise_widths(self) -> None:
        rows = self.rows
        rows[0] = [rows[0][0].removeprefix("# "), *rows[0][1:]]
        width = margins.usual_width(rows)
        if len(rows[0]) == width - 1 and margins.has_words(rows[0]) and not any(map(is_number, rows[0])):
            rows[0] = ["", *rows[0]]  # R writes no name above the row names.
        width = max(width, len(rows[0])) if any(map(is_text, rows[0])) else width
        for index, row in enumerate(rows):
            if len(row) == width:
                continue
            if len(row) < width or any(row[width:]):
                raise self.source.error(
                    f"this row has {counted(len(row), 'field')} where the table has {width}. "
                    "Correct it, and quote any cell that holds the delimiter or a thousands separator. "
                    "Otherwise give --skip for lines above the table, --delimiter, or --format baskets",
                    self.lines[index],
                )
            rows[index] = row[:width]


def warn_of_odd_names(source: Source, names: Iterable[str]) -> None:
    """Warn of two spellings of what is probably one name, or of a formula that was never computed."""
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        if _FORMULA.match(name):
            source.warn(f"{listed([name])} is read as a name, but looks like a formula that was not computed")
            return
        plain = re.sub(r"^0+(?=\d)|(?<=\d)\.0$|\.$", "", normalize("NFKC", name).casefold())
        if spellings.setdefault(plain, name) != name:
            source.warn(f"{spellings[plain]!r} and {name!r} are read as different names")
            return


def is_numbering(cells: Sequence[str]) -> bool:
    """Whether the cells count from 0 or from 1, like the default names of pandas and R."""
    start = 0 if cells and cells[0] == "0" else 1
    return len(cells) > 1 and all(cell == str(j) for j, cell in enumerate(cells, start))


def adds_up(cells: Iterable[str], total: str, divisor: int = 1) -> bool:
    """Whether `total` is the sum of the cells over `divisor`, to within the rounding of a report."""
    values = [value for value in map(numerals.likely_value, cells) if math.isfinite(value)]
    return len(values) > 1 and math.isclose(sum(values) / divisor, numerals.likely_value(total), rel_tol=1e-3)
