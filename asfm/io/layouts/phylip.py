"""PHYLIP's distance matrix: the number of items, then each item's name and distances, as a square or a triangle."""

from itertools import takewhile

import numpy as np

from asfm.io import limits
from asfm.io.data import Data
from asfm.io.messages import counted
from asfm.io.numerals import is_text
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows
from asfm.io.table import Table


def look_like_phylip(rows: Rows) -> bool:
    """Whether one count stands above as many named rows, which are not all of one cell."""
    first, *rest = rows.cells
    count = "".join(first)
    if sum(map(bool, first)) != 1 or not count.isdecimal() or all(len(row) == 1 for row in rest):
        return False
    return count == str(sum(is_text(row[0]) for row in rest))


def read_phylip(rows: Rows, options: ReadOptions) -> Data:
    """The whole square. A triangle may be upper or lower, with or without its diagonal, and rows may wrap."""
    source = rows.source
    first, *rest = ([word for cell in row for word in cell.split()] for row in rows.cells)
    table = Table(source, options, " ", [], [])
    for line, words in zip(rows.lines[1:], rest, strict=True):
        if is_text(words[0]) or first == [str(len(rest))] or not table.rows:
            length = 1 + len(list(takewhile(is_text, words[1:])))
            table.rows.append([" ".join(words[:length]), *words[length:]])
            table.lines.append(line)
        else:
            table.rows[-1] += words
    n = len(table.rows)
    if first != [str(n)]:
        raise source.error(f"a PHYLIP file begins with its number of items, here {n:,}", rows.lines[0])
    limits.require_shape(source.name, n, n, advice="Use fewer items")
    lengths = np.array([len(row) - 1 for row in table.rows])
    lower = [np.tri(n, k=k, dtype=bool) for k in (-1, 0)]
    shapes = [np.ones((n, n), bool), *lower, *(half.T for half in lower)]
    given = max(shapes, key=lambda one: (one.sum(1) == lengths).sum())
    for row in np.flatnonzero(given.sum(1) != lengths)[:1]:
        message = f"this row has {counted(lengths[row], 'distance')}, and needs {given[row].sum()}"
        raise table.row_error(row, message)
    for row, known in zip(table.rows, given, strict=True):
        cells = iter(row[1:])
        row[1:] = [next(cells) if one else "0" for one in known.tolist()]
    values = table.checked(table.numbers(range(1, n + 1)), range(1, n + 1))
    names = table.distinct_ids(0)
    return Data("a PHYLIP matrix", np.where(given, values, values.T), names, names)
