"""MDPLIB's diversity problems: `n k`, then `i j distance` for each pair of items."""

import re
from dataclasses import replace

import numpy as np

from asfm.io import limits
from asfm.io.containers import read_head
from asfm.io.data import Data
from asfm.io.layouts.long import read_long
from asfm.io.messages import counted, listed
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows


def read_mdplib(rows: Rows, options: ReadOptions) -> Data:
    """The distances, with the items in the order of their numbers, which begin at 0 or at 1."""
    source = rows.source
    if not _two_counts(rows):
        raise source.error(f"an MDPLIB file begins with `n k`, not {listed(rows.cells[0])}", rows.lines[0])
    n, k = map(int, rows.cells[0])
    limits.require_shape(source.name, n, n, advice="Check the number of items in the header")
    if len(rows.cells) < 2:
        raise source.error("there is a header and no data below it", rows.lines[0])
    below = replace(options, client="1", candidate="2", value="3", header=False, skip=rows.lines[0])
    data = read_long(read_head(source, below), below)
    names = data.candidates or []
    first = 0 if "0" in names else 1
    labels = list(range(first, first + n))
    if sorted(names, key=lambda name: (len(str(name)), str(name))) != list(map(str, labels)):
        raise source.error(
            f"the header declares {counted(n, 'item')}, and those listed are not {first} to {labels[-1]}"
        )
    order = np.argsort([int(str(name)) for name in names])
    square = data.matrix if isinstance(data.matrix, np.ndarray) else data.matrix.toarray()
    return Data("an MDPLIB instance", square[np.ix_(order, order)], labels, labels, k=k)


def look_like_mdplib(rows: Rows) -> bool:
    """Whether two counts stand above rows of three fields."""
    return _two_counts(rows) and len(rows.cells) > 1 and all(len(row) == 3 for row in rows.cells[1:])


def _two_counts(rows: Rows) -> bool:
    return len(rows.cells[0]) == 2 and all(re.fullmatch("[0-9]{1,9}", cell) for cell in rows.cells[0])
