"""What surrounds a table in a file: titles, units, footnotes and empty columns."""

import re
from collections import Counter

from asfm.io.numerals import is_number, is_text

# How far down a header is looked for.
HEAD = 50


def holds_units(row: list[str], below: list[list[str]]) -> bool:
    """Whether the row has no number, nothing above the names, and a word or a dash above the numbers."""
    if not below or any(map(is_number, row)):
        return False
    numeric = [any(is_number(other[j]) for other in below) for j in range(len(row))]
    units = [cell for cell, is_numeric in zip(row, numeric, strict=True) if is_numeric]
    named = [cell for cell, is_numeric in zip(row, numeric, strict=True) if not is_numeric]
    # With no column of names to leave empty, a row of missing values is data.
    return bool(units) and not any(named) and (bool(named) or sum(map(is_text, units)) > 1)


def trimmed(rows: list[list[str]]) -> list[list[str]]:
    """Without the empty columns at either side."""
    left, right, widest = len(rows[0]), 0, max(map(len, rows))
    for row in rows:
        if any(row[right:]):
            right = max(j for j, cell in enumerate(row) if cell) + 1
        if left and any(row[:left]):
            left = next(j for j, cell in enumerate(row) if cell)
        if (left, right) == (0, widest):
            return rows
    return [row[left:right] if left or len(row) > right else row for row in rows]


def usual_width(rows: list[list[str]]) -> int:
    # Counted from the end, so that in a tie the data outvote a title.
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def first_row(rows: list[list[str]], lines: list[int]) -> int:
    """The index of the table's first row, below any title lines."""
    width = usual_width(trimmed(rows[len(rows) // 2 :]))
    last = min(HEAD, len(rows) - 1)
    for index, row in enumerate(rows[:last]):
        filled = sum(map(bool, row))
        if not has_words(row) or width <= filled <= len(row) <= len(rows[-1]):
            return index
        header_below = any(_is_header(below, width) for below in rows[index + 1 : index + HEAD])
        if row[0].startswith("# "):
            title = True
        elif _is_header(row, width):
            title = bool(row[0]) and header_below and (filled < width or len(row) > len(rows[index + 1]))
        else:
            set_apart = lines[index + 1] > lines[index] + 1 and len(row) != width
            title = header_below or set_apart or not any(map(is_number, row))
        if not title:
            return index
    return last


def has_words(row: list[str]) -> bool:
    """Whether a cell holds a word. Numbers run together by a wrong delimiter do not count."""
    return any(is_text(cell) and re.search(r"[^-+.,;\d\seE]", cell) for cell in row)


def _is_header(row: list[str], width: int) -> bool:
    return sum(map(is_text, row)) >= max(width - 1, 2)


def footnote(rows: list[list[str]], lines: list[int], start: int) -> int:
    """Where the table ends: at an empty line below which there are only single cells of text."""
    end = len(rows)
    if sum(map(bool, rows[start])) > 1:
        for index in range(len(rows) - 1, start + 1, -1):
            if any(rows[index][1:]) or not is_text(rows[index][0]):
                break
            if lines[index] > lines[index - 1] + 1:
                end = index
    return end
