"""OR-Library's set-cover files: `rows columns`, and then lists of whole numbers, in which line breaks mean nothing."""

import re

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.io import limits
from asfm.io.data import Data, Indices
from asfm.io.messages import counted, listed
from asfm.io.options import ReadOptions
from asfm.io.source import Source

_BEGINNING = re.compile(rb"[\xef\xbb\xbf\xfe\xff\s]*\d+[ \t]+\d+[ \t]*[\r\n]")


def has_two_counts(source: Source) -> bool:
    """Whether the first line is that of a set-cover file. A graph's has three numbers."""
    return bool(_BEGINNING.match(source.content[:200].replace(b"\0", b"")))


def as_set_cover(source: Source, options: ReadOptions) -> Data | None:
    """The file's set cover, if its counts add up to one to the last number."""
    try:
        return read_set_cover(source, options) if has_two_counts(source) else None
    except InputError:
        return None


def read_set_cover(source: Source, options: ReadOptions) -> Data:
    """The costs and then each row's columns, as in scp41; or each column's cost and rows, as in rail507."""
    text = source.text(options.encoding)
    if found := re.search(r"[^0-9\s]\S*|[0-9]{16,}", text):
        line = text.count("\n", 0, found.start()) + 1
        raise source.error(f"a set-cover file holds whole numbers only, not {listed([found[0]])}", line)
    numbers = np.array(text.split(), np.intp)
    rows, columns = map(int, numbers[:2])
    if not 0 < min(rows, columns) <= max(rows, columns) < len(numbers):
        declared = f"{counted(rows, 'row')} and {counted(columns, 'column')}"
        raise source.error(f"it declares {declared}, and holds too few numbers")
    limits.require_shape(source.name, rows, columns, len(numbers))
    try:
        row, column, _ = _lists(source, numbers[2 + columns :], "row", rows, columns, 0)
        costs = numbers[2 : 2 + columns]
    except InputError as by_rows:
        try:
            column, row, costs = _lists(source, numbers[2:], "column", columns, rows, 1)
        except InputError:
            raise by_rows from None
    covers = sparse.csr_array((np.ones(len(row), bool), (row, column)), shape=(rows, columns)).astype(float)
    clients, labels = list(range(1, rows + 1)), list(range(1, columns + 1))
    return Data("an OR-Library set cover, with costs", covers, labels, clients, costs=costs.astype(float))


def _lists(
    source: Source, numbers: Indices, noun: str, count: int, most: int, before: int
) -> tuple[Indices, Indices, Indices]:
    """Of lists that begin with `before` numbers and a length: the owner of each entry, the entries, the heads."""
    starts, place = [], 0
    for number in range(1, count + 1):
        starts.append(place)
        place += before + 1 + (int(numbers[place + before]) if place + before < len(numbers) else 0)
        if place > len(numbers):
            raise source.error(f"the file ends within {noun} {number} of {count:,}")
    if extra := len(numbers) - place:
        raise source.error(f"{counted(extra, 'number')} follow the last of its {counted(count, noun)}")
    heads = np.array(starts)[:, None] + np.arange(before + 1)
    owners, entries = np.repeat(np.arange(count), numbers[heads[:, -1]]), np.delete(numbers, heads.ravel())
    for at in np.flatnonzero((entries < 1) | (entries > most))[:1]:
        raise source.error(f"{noun} {owners[at] + 1} lists {entries[at]}, which is not from 1 to {most}")
    return owners, entries - 1, numbers[starts]
