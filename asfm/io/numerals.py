"""Numbers as people write them: with a decimal point or comma, thousands set apart, and a currency's symbol."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from asfm.errors import ErrorAt, InputError
from asfm.io.data import Floats
from asfm.io.messages import listed

MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "–", "—", ".", "?"])
# NaN as C libraries print it, Microsoft's among them.
_NANS = ("nan", "nan(ind)", "nan(snan)", "1.#ind", "1.#qnan")
MISSING |= {sign + word for sign in ("", "+", "-") for word in _NANS}
_WORDS = {"true": 1.0, "false": 0.0, "∞": math.inf, **dict.fromkeys(MISSING, math.nan)}
_WORDS |= {sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")}
_GAPS = " \u00a0\u202f\u2009'’"
_CURRENCIES = "$€£¥"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    sign, currency = "[-+−]?", f"[{_CURRENCIES}]"
    return re.compile(rf"{sign}{digits}(?: ?{currency})?|(?:{sign}{currency} ?|{currency} ?{sign}){digits}")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("−", "-", "," + _GAPS + _CURRENCIES),
    ",": str.maketrans("−,", "-.", "." + _GAPS + _CURRENCIES),
}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return not is_missing(cell) and not is_text(cell)


def is_text(cell: str) -> bool:
    """Whether the cell is neither a number nor missing."""
    return not (cell.lower() in _WORDS or _PATTERNS["."].fullmatch(cell) or _PATTERNS[","].fullmatch(cell))


def likely_value(cell: str) -> float:
    """The cell's likely value, or NaN: good enough to judge a layout, never for the data."""
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(cell):
            return float(cell.translate(_PLAIN[mark]))
    return math.nan


def parse(
    cells: Sequence[str], decimal: str | None, points_may_group: bool, error_at: ErrorAt
) -> tuple[Floats, str | None]:
    """The cells' values, NaN where missing, and a note if they were not plain.

    One decimal mark holds for all the cells. Unless `decimal` names it, a cell that only one mark can explain
    settles it. `points_may_group` says that the file comes from where 1.234 may mean 1234. `error_at` makes
    the error for the cell at an index.
    """
    mark = {"point": ".", "comma": ","}.get(decimal or "", decimal)
    if mark == "." or (mark is None and not points_may_group):
        with suppress(ValueError):
            if "_" not in "".join(cells):  # Python alone reads 1_000 as a number.
                return np.fromiter(map(float, cells), np.float64, len(cells)), None
    values: dict[str, float] = {}
    fits: dict[str, str] = {}
    for cell in dict.fromkeys(cells):
        if cell.lower() in _WORDS:
            values[cell] = _WORDS[cell.lower()]
            continue
        fits[cell] = "".join(one for one, pattern in _PATTERNS.items() if pattern.fullmatch(cell))
        if not fits[cell] or (mark and mark not in fits[cell]):
            under = f" with --decimal {decimal}" if fits[cell] else ""
            raise error_at(cells.index(cell), f"{listed([cell])} is not a number{under}")
    priced = {symbol: cell for cell in reversed(fits) for symbol in _CURRENCIES if symbol in cell}
    if len(priced) > 1:
        first, second = sorted(priced.values(), key=cells.index)[:2]
        raise error_at(cells.index(second), f"{second!r} and {first!r} are in different currencies")
    mark = mark or _decimal_mark(fits, points_may_group, lambda cell, why: error_at(cells.index(cell), why))
    values |= {cell: float(cell.translate(_PLAIN[mark])) for cell in fits}
    oddities = re.compile(f"[,{_GAPS}{_CURRENCIES}{'.' if mark == ',' else ''}]")
    unusual = next(filter(oddities.search, fits), None)
    note = unusual and f"numbers such as {unusual!r} are read as {values[unusual]:.15g}"
    return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells)), note


def _decimal_mark(
    fits: dict[str, str], points_may_group: bool, error_at: Callable[[str, str], InputError]
) -> str:
    examples: dict[str, str] = {}
    for cell, marks in fits.items():
        if len(marks) == 1:
            examples.setdefault(marks, cell)
    if len(examples) == 2:
        first, second = examples.values()
        raise error_at(second, f"{second!r} and {first!r} have different decimal marks. Use only one")
    if examples:
        return next(iter(examples))
    for cell in fits:
        if "," in cell or (points_may_group and "." in cell):
            point, comma = (float(cell.translate(_PLAIN[mark])) for mark in ".,")
            advice = f"Give --decimal point to read {point:g}, or --decimal comma to read {comma:g}"
            raise error_at(cell, f"{cell!r} may have a thousands separator or a decimal mark. {advice}")
    return "."
