"""Delimited text: cell by cell, or for a long clean file in bulk."""

import csv
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from asfm.errors import InputError
from asfm.io import limits, rows
from asfm.io.containers import bulk
from asfm.io.numerals import is_number
from asfm.io.options import ReadOptions
from asfm.io.rows import BulkColumns, Coded, Rows
from asfm.io.source import ReadLog, Source

if TYPE_CHECKING:
    from _csv import Reader

_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_PIECE = 1 << 21  # characters parsed between updates of the progress bar and checks for Ctrl-C


def read(source: Source, options: ReadOptions) -> Rows:
    """All rows of a short file. Of a long one, the first rows, and a `rest` that reads them all on demand."""
    text = source.text(options.encoding)
    declared = re.match(r'"?sep=(.)"?[,;\t ]*(\n|$)', text, re.IGNORECASE)
    skip = max(options.skip or 0, bool(declared))
    lines = (found[0] for found in re.compile(".+").finditer(text, _start_of(text, skip + 1)))
    sample = (line[:100_000] for line in lines if not line.startswith("```"))
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(sample, options))
    delimiter = _NAMED_DELIMITERS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    plain = options.decimal in ("point", ".") or (options.decimal is None and delimiter != ";")
    whole = _Text(source, text, skip, delimiter, plain)
    whole.require_narrow(options)
    if _start_of(text, skip + rows.MANY_ROWS) < len(text):
        aside = replace(source, log=ReadLog(progress=False))
        with suppress(InputError):  # The head may end inside a quoted cell.
            head = replace(whole, source=aside, text=text[: _start_of(text, skip + rows.HEAD_ROWS)]).rows()
            if head.cells and not aside.log.warnings:
                return head._replace(source=source, rest=whole)
    return whole.rows()


@dataclass(frozen=True)
class _Text:
    source: Source
    text: str
    skip: int
    delimiter: str
    plain: bool  # whether a point in a number can only be the decimal mark

    @property
    def count(self) -> int:
        return self.text.count("\n") - self.text.count("\n\n") - self.skip + (not self.text.endswith("\n"))

    def require_narrow(self, options: ReadOptions) -> None:
        """Refuse a row of over `MAX_SIDE` cells before splitting it. Checking every `MAX_SIDE`th character finds it."""
        text = self.text
        for place in range(_start_of(text, self.skip + 1) + limits.MAX_SIDE, len(text), limits.MAX_SIDE):
            start, end = text.rfind("\n", 0, place) + 1, text.find("\n", place)
            line = re.sub('"[^"]*"', "q", text[start : end if end >= 0 else None])
            if self.delimiter == " ":
                blank = np.frombuffer(f" {line}".encode(), np.uint8) <= ord(" ")
                cells = int(np.count_nonzero(blank[:-1] & ~blank[1:]))
            else:
                cells = line.strip(self.delimiter).count(self.delimiter) + 1
            first = line[:100].lstrip(" ").partition(self.delimiter)[0].strip()
            labelled = bool(options.client or options.row_labels or not is_number(first))
            beside = labelled + bool(options.weight) + sum(text.count(",") + 1 for text in options.ignore)
            limits.require_side(self.source.name, cells - beside, f"a row of {cells:,} cells")

    def rows(self) -> Rows:
        source, skip, text = self.source, self.skip, self.text
        # Runs of spaces overstate the number of cells, so bound it also by two characters a cell.
        cells = min(text.count(self.delimiter), (len(text) - text.count("  ")) // 2) + self.count
        limits.require_cells(source.name, len(text), self.count, cells)
        found, done, total = Rows(source, [], [], self.delimiter), 0, text.count("\n") + 1 - skip
        with closing(self._pieces(skip + 1, len(text))) as pieces, _long_cells_allowed():
            # The added empty line ends up inside a cell only if a quote is left open.
            reader = self._split(chain(chain.from_iterable(piece.split("\n") for piece in pieces), [""]))
            try:
                for row in reader:
                    if done < total < reader.line_num:
                        raise csv.Error
                    start, done = done + 1, reader.line_num
                    if done > start:
                        source.warn(f"a quoted cell runs from line {skip + start} to line {skip + done}")
                    row = list(map(str.strip, row))
                    if any(row):
                        found.cells.append(row)
                        found.lines.append(skip + start)
            except csv.Error:
                raise source.error("a quote is never closed", skip + done + 1) from None
        return found

    def columns(self, line: int, width: int, ids: list[int], numeric: list[int]) -> BulkColumns | None:
        # Numbers that are not plain, such as 1,5 or NA, are coded like the ids, and parsed once each.
        for coded, plain in [(ids, numeric)] * self.plain + [([*ids, *numeric], [])]:
            with suppress(ValueError):
                return self._load(line, width, coded, plain)
        return None

    def _load(self, line: int, width: int, coded: Sequence[int], plain: Sequence[int]) -> BulkColumns:
        text, end = self.text, len(self.text)
        while text[end - 1].isspace() and text[end - 1] != self.delimiter.strip(" "):
            end -= 1
        with closing(self._pieces(line, end)) as pieces:
            found, values = bulk.parse(map(_with_closed_quotes, pieces), self.delimiter, width, coded, plain)
        size = len(found[coded[0]].codes)
        if '"' in text and size != text.count("\n", 0, end) + 2 - line:
            raise ValueError("a cell of several lines")
        if any(np.isnan(one).any() for one in values.values()) and re.search(r"(?i)nan\(", text):
            raise ValueError("a spelling of NaN that only Arrow may accept")
        if "`" in text and "\n```" in text:
            raise ValueError("a fence around the table")
        if any(cell.lstrip().startswith('"') for cells, _ in found.values() for cell in cells):
            raise ValueError("a quote after a space")
        trimmed = {j: Coded([cell.strip() for cell in cells], codes) for j, (cells, codes) in found.items()}
        return BulkColumns(trimmed, values, size, lambda index: self._row(line + index, size - index, end))

    def _row(self, line: int, from_end: int, end: int) -> list[str]:
        start = self.text.rfind("\n", 0, end) + 1 if from_end == 1 else _start_of(self.text, line)
        text = self.text[start : stop if (stop := self.text.find("\n", start)) >= 0 else None]
        with _long_cells_allowed():
            return [cell.strip() for cell in next(self._split([text]))]

    def _split(self, lines: Iterable[str]) -> "Reader":
        lines = ("" if line.startswith("```") else line for line in lines)
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        return csv.reader((line + "\n" for line in lines), delimiter=self.delimiter, skipinitialspace=True)

    def _pieces(self, line: int, end: int) -> Generator[str, None, None]:
        """The text from `line` to the character `end`, in chunks of whole lines."""
        start = _start_of(self.text, line)
        with self.source.progress(end - start) as advance:
            while start <= end:
                stop = self.text.find("\n", start + _PIECE, end)
                stop = end if stop < 0 else stop
                yield self.text[start:stop]
                advance(stop - start)
                start = stop + 1


@contextmanager
def _long_cells_allowed() -> Iterator[None]:
    """The csv module stops at 131,072 characters a cell, which a polygon or a document may pass."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _with_closed_quotes(piece: str) -> str:
    """Raise if the last line leaves a quote open, which the compiled readers would accept."""
    if piece.count('"', piece.rfind("\n") + 1) % 2:
        raise ValueError("an open quote")
    return piece


def _start_of(text: str, line: int) -> int:
    """Where a line begins, counting lines from 1; past the last one, the end of the text."""
    if line == 1:
        return 0
    found = next(islice(re.finditer("\n", text), min(line, len(text) + 2) - 2, None), None)
    return found.end() if found else len(text)


def _delimiter(lines: Iterable[str], options: ReadOptions) -> str:
    """The character that splits the most lines. A comma loses ties, since it may be a decimal mark."""
    opaque = re.compile(r'"[^"]*(?:"|$)|(?:POINT|POLYGON) ?Z? ?\([-+\d\s.,()eE]*\)')  # quoted cells, and WKT
    sample = [opaque.sub("", line).strip(" ") for line in islice(filter(str.strip, lines), 500)]
    splits = {mark: sum(mark in line for line in sample) for mark in "\t;|,"}
    best = max(splits, key=splits.__getitem__)
    if options.format == "baskets":
        # Many baskets hold one item, and an item's name may hold spaces.
        numbered = all(re.fullmatch(r"[\d\s]*", line) for line in sample)
        return " " if numbered else best if splits[best] else ","
    spaced = sum(" " in line for line in sample)
    if best == "\t" and any(re.fullmatch(r"[-+.\deE]+( +[-+.\deE]+)+", line) for line in sample):
        return " "
    return best if 2 * splits[best] > spaced else " " if spaced else ","
