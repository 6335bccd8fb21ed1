"""One basket a line: the items are the candidates, and the baskets the clients."""

import re
from collections import Counter
from itertools import chain

import numpy as np
from scipy import sparse

from asfm.io.data import Data, numbered
from asfm.io.margins import HEAD
from asfm.io.messages import listed
from asfm.io.numerals import is_number
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows
from asfm.io.table import HEADER_ADVICE, LABELS_ADVICE, warn_of_odd_names


def read_baskets(rows: Rows, options: ReadOptions) -> Data:
    """Which baskets hold each item. An item twice in a basket counts once."""
    source, baskets, lines, *_ = rows
    counts = Counter(chain.from_iterable(baskets))
    if options.skip is None and not options.header:
        _require_no_title(rows, counts)
    first = [item for item in baskets[0] if item]
    series = len(first) > 1 and len({re.sub(r"\d+", "", item) for item in first[1:]}) == 1
    unique = all(counts[item] == 1 for item in first)
    if options.header is None and series and unique and len(first) == max(map(len, baskets)) > 2:
        raise source.error(f"{listed(first)} may be a header or a basket. {HEADER_ADVICE}", lines[0])
    if options.format is None and (why := _like_a_table(baskets, lines, counts)):
        source.warn(
            f"read as baskets, since its rows differ in length, but {why}. "
            "If it is a table, fill its gaps and name its columns; --format baskets confirms this reading"
        )
    if options.header:
        baskets, lines = baskets[1:], lines[1:]
    leaders = [basket[0] for basket in baskets]
    if options.row_labels is None and len(leaders) > 3 and all(counts[one] == 1 for one in leaders):
        numbered_alike = len({re.sub(r"\d+", "#", one) for one in leaders}) == 1
        if numbered_alike and all(any(basket[1:]) for basket in baskets):
            column = listed(leaders, 3)
            raise source.error(f"the column {column} may be labels or items. {LABELS_ADVICE}", lines[0])
    contents = [list(dict.fromkeys(filter(None, basket[bool(options.row_labels) :]))) for basket in baskets]
    items: dict[str, int] = {}
    columns = numbered(list(chain.from_iterable(contents)), items)
    if not items:
        raise source.error("the baskets hold no items")
    warn_of_odd_names(source, items)
    starts = np.cumsum([0, *map(len, contents)])
    matrix = sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(baskets), len(items)))
    return Data("baskets", matrix, list(items), leaders if options.row_labels else lines)


def look_like_baskets(rows: Rows) -> bool:
    """Whether the rows are words, in rows of different lengths."""
    sample = [list(filter(None, row)) for row in rows.cells[: 10 * HEAD]]
    figures = sum(is_number(cell) for row in sample for cell in row)
    return 10 * figures < len(sample) and len(set(map(len, sample))) > 1


def _like_a_table(rows: list[list[str]], lines: list[int], counts: Counter[str]) -> str | None:
    """What makes these baskets look like a table with gaps, if anything does."""
    filled = [list(filter(None, row)) for row in rows]
    ((width, count),) = Counter(map(len, filled)).most_common(1)
    if width > 1 and 2 * count > len(rows):
        odd = next((line for line, row in zip(lines, filled, strict=True) if len(row) != width), lines[0])
        return f"most have {width} cells, unlike line {odd}"
    if all(counts[item] == 1 for item in filled[0]) and len(filled[0]) > 1:
        return f"{listed(filled[0], 3)} may be a header"
    if any("" in row[:last] for row in rows for last in [max(j for j, item in enumerate(row) if item)]):
        return "some have an empty cell among the others"
    if 3 * sum(len(set(row)) < len(row) for row in filled) > len(rows) + 3:
        return "many hold one word twice"
    places = {(item, column) for row in rows for column, item in enumerate(row) if item}
    return "each word keeps to one column" if len(places) == len(counts) - ("" in counts) else None


def _require_no_title(rows: Rows, counts: Counter[str]) -> None:
    """Raise if the first lines may be a title: set off by # or an empty line, with words found nowhere else."""
    gaps = [index for index in range(1, len(rows.lines)) if rows.lines[index] > rows.lines[index - 1] + 1]
    comments = next((index for index, row in enumerate(rows.cells) if not row[0].startswith("# ")), 0)
    gaps = [comments] if comments else gaps
    if gaps and gaps[0] <= min(10, len(rows.lines) / 2):
        above = [item for basket in rows.cells[: gaps[0]] for item in basket if item]
        if all(counts[item] == 1 for item in above):
            raise rows.source.error(
                f"{listed(above, 3)} may be a title or a basket. "
                f"Give --skip {rows.lines[gaps[0]] - 1} to drop it, or --skip 0 to keep it",
                rows.lines[0],
            )
