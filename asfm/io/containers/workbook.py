"""An .xlsx workbook."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from typing import TYPE_CHECKING

from asfm.errors import InputError
from asfm.io import limits
from asfm.io.messages import counted, listed
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows, cell_text
from asfm.io.source import Source

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_EXCEL_ROWS = 1 << 20
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
# How a workbook says that its stored values may be out of date. openpyxl assumes the first where it is absent.
_STALE = re.compile(
    rb"""<(\w+:)?calcPr [^>]*(fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)|calcCompleted=["'](0|false))"""
)
_SAVE_AGAIN = "Open the workbook in a spreadsheet, recalculate it and save it again"


def read(source: Source, options: ReadOptions) -> Rows:
    """The rows of `options.sheet`, or of the first sheet that holds a table."""
    try:
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            limits.require_memory(size * limits.XML_BYTES, f"{source.name}, unpacked,", "Save it as CSV")
            parts = {name: archive.read(name) for name in archive.namelist() if name.endswith(".xml")}
        has_formulas = any(_FORMULA.search(part) for part in parts.values())
        stale = any(_STALE.search(part) for name, part in parts.items() if "workbook" in name)
        if any(b"x005F_" in part for part in parts.values()):
            source = replace(source, content=_with_escapes_kept(source.content))
        del parts
        # openpyxl warns of styles and extensions that it drops; none of them holds a value.
        with warnings.catch_warnings(action="ignore"):
            return _first_sheet(source, options, has_formulas, stale)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise source.error(f"this is no readable .xlsx workbook ({error}). Save the data as CSV") from None


def _with_escapes_kept(content: bytes) -> bytes:
    """openpyxl undoes only the escaped underscore, _x005F_, after which text would pass for another escape."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"_x005F_", b"_x005f_"))
    return copy.getvalue()


def _unescaped(text: str) -> str:
    """A workbook stores a control character as _x000D_, and one beyond 16 bits as two such escapes."""
    from openpyxl.utils.escape import unescape

    text = unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return text.replace("\r\n", "\n")


def _first_sheet(source: Source, options: ReadOptions, has_formulas: bool, stale: bool) -> Rows:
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
        if has_formulas:
            _require_computed(rows, formulas[sheet.title], unset, stale)
        if rows.cells:
            filled.append((sheet.title, rows))
        if len(rows.cells) > 1 and len(rows.cells[0]) > 1:  # Anything smaller may be a cover sheet.
            break
    if not filled:
        return Rows(source, [], [], None)
    title, rows = max(filled, key=lambda pair: sum(map(len, pair[1].cells)))
    if len(sheets) > 1:
        source.warn(f"read sheet {title!r} of {listed(values.sheetnames)}; --sheet picks another")
    return rows


def _fill(rows: Rows, sheet: "ReadOnlyWorksheet", skip: int) -> set[str]:
    """Add the sheet's rows. Returns the addresses of the cells that exist and have no value."""
    sheet.reset_dimensions()  # The size that a sheet declares may be wrong, or huge.
    unset, width = set[str](), 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        if line > _EXCEL_ROWS:
            raise rows.source.error(f"the sheet has more than Excel's {counted(_EXCEL_ROWS, 'row')}")
        cells = [_cell_text(cell) for cell in row] if line > skip else []
        empty = (cell for cell in row if cells and cell.value is None and cell.data_type == "n")
        unset.update(cell.coordinate for cell in empty if hasattr(cell, "row"))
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


def _require_computed(rows: Rows, sheet: "ReadOnlyWorksheet", unset: set[str], stale: bool) -> None:
    """Raise or warn if formulas were never computed. Libraries that write them store no value, or 0."""
    sheet.reset_dimensions()
    on_line = dict(zip(rows.lines, rows.cells, strict=True))
    stored = {}
    for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
        if (address := cell.coordinate) in unset:
            raise rows.source.error(f"cell {address} is a formula with no stored value. {_SAVE_AGAIN}")
        for text in filter(None, on_line.get(cell.row, [])[cell.column - 1 : cell.column]):
            stored[address] = text
    if stored and (stale or all(text.strip("0") in ("", "False") for text in stored.values())):
        cell, text = next(iter(stored.items()))
        rows.source.warn(
            f"{counted(len(stored), 'formula')} may never have been computed: "
            f"cell {cell} is read as its stored value, {listed([text])}. {_SAVE_AGAIN}"
        )


def _cell_text(cell: "ReadOnlyCell") -> str:
    is_escaped = isinstance(cell.value, str) and "_x" in cell.value
    text = cell_text(_unescaped(cell.value) if is_escaped else cell.value)
    whole = type(cell.value) in (int, float) and text.lstrip("-").isdecimal()
    # Spreadsheets store the id 00123 as 123 with the format 00000.
    is_padded = whole and re.fullmatch("0+", cell.number_format or "")
    return text.zfill(len(cell.number_format)) if is_padded else text
