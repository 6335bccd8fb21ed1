"""Rows of trimmed cells, from delimited text or a workbook."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from itertools import islice
from typing import Any, NamedTuple

from asfm.errors import InputError
from asfm.io import limits
from asfm.io.options import Options, counted, listed
from asfm.io.source import Source

_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_EXCEL_ROWS = 1 << 20


class Rows(NamedTuple):
    """The rows that hold anything, with the line on which each begins."""

    source: Source
    cells: list[list[str]]
    lines: list[int]
    delimiter: str | None


def read_rows(source: Source, options: Options) -> Rows:
    """Split a file into rows, after the lines that `options` skips."""
    rows = (
        _from_workbook(source, options)
        if source.content[:4] == b"PK\x03\x04"
        else _from_text(source, options)
    )
    if not rows.cells:
        raise source.error("the file is empty" + (f" after line {options.skip}" if options.skip else ""))
    return rows


def _from_text(source: Source, options: Options) -> Rows:
    lines = source.text(options.encoding).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE)
    skip = max(options.skip or 0, bool(declared))
    lines = ["" if line.startswith("```") else line for line in lines[skip:]]
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(lines, options))
    delimiter = _NAMED_DELIMITERS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    rows = Rows(source, [], [], delimiter)
    # The added empty line ends up inside a cell only if a quote is left open.
    reader = csv.reader((line + "\n" for line in [*lines, ""]), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            if done < len(lines) < reader.line_num:
                raise csv.Error
            start, done = done + 1, reader.line_num
            if done > start:
                source.caution(f"a quoted cell runs from line {skip + start} to line {skip + done}")
            cells = list(map(str.strip, row))
            if any(cells):
                rows.cells.append(cells)
                rows.lines.append(skip + start)
    except csv.Error:
        raise source.error("a quote is never closed, or a cell is far too long", skip + done + 1) from None
    return rows


def _delimiter(lines: list[str], options: Options) -> str:
    """The character that splits the most lines. A comma loses ties, since it may be a decimal mark."""
    sample = [re.sub('"[^"]*"', "", line).strip(" ") for line in islice(filter(str.strip, lines), 500)]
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


def _from_workbook(source: Source, options: Options) -> Rows:
    try:
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        limits.require_memory(size * limits.TEXT_BYTES, f"{source.name}, unpacked,", "Save the sheet as CSV")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops; none of them holds a value.
            warnings.simplefilter("ignore")
            return _first_sheet(source, options)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise source.error(f"this is no readable .xlsx workbook ({error}). Save the data as CSV") from None


def _first_sheet(source: Source, options: Options) -> Rows:
    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    sheets = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    if options.sheet is not None:
        sheets = [sheet for sheet in values.worksheets if sheet.title.casefold() == options.sheet.casefold()]
        if not sheets:
            raise source.error(f"--sheet {options.sheet!r} is not among {listed(values.sheetnames)}")
    filled = []
    for sheet in sheets:
        rows = Rows(source, [], [], None)
        unset = _fill(rows, sheet, options.skip or 0)
        if unset:
            _require_computed(source, formulas[sheet.title], unset)
        if rows.cells:
            filled.append((sheet.title, rows))
        if len(rows.cells) > 1 and len(rows.cells[0]) > 1:  # Anything smaller may be a cover sheet.
            break
    title, rows = max(
        filled, key=lambda pair: sum(map(len, pair[1].cells)), default=("", Rows(source, [], [], None))
    )
    if filled and len(sheets) > 1:
        source.caution(f"read sheet {title!r} of {listed(values.sheetnames)}; --sheet picks another")
    return rows


def _fill(rows: Rows, sheet: Any, skip: int) -> set[str]:
    """Add the sheet's rows. Returns the addresses of the cells that exist and have no value."""
    sheet.reset_dimensions()  # The size that a sheet declares may be wrong, or huge.
    unset, width = set(), 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        if line > _EXCEL_ROWS:
            raise rows.source.error(f"the sheet has more than Excel's {counted(_EXCEL_ROWS, 'row')}")
        cells = [_cell_text(cell) for cell in row] if line > skip else []
        unset |= {
            cell.coordinate
            for cell in row
            if cells and cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
        }
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.cells.append(cells)
            rows.lines.append(line)
            width = max(width, len(cells))
            limits.require_shape(rows.source.name, len(rows.cells), width)
    for cells in rows.cells:
        cells += [""] * (width - len(cells))
    return unset


def _require_computed(source: Source, sheet: Any, unset: set[str]) -> None:
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in unset:
                raise source.error(
                    f"cell {cell.coordinate} is a formula with no stored value. "
                    "Open the workbook in a spreadsheet and save it again"
                )


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        # Spreadsheets store the id 00123 as 123 with the format 00000.
        return str(value).zfill(len(cell.number_format))
    return unicodedata.normalize("NFC", str(value).replace("\xa0", " ")).strip()
