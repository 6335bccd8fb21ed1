"""OR-Library p-median files: `nodes edges p`, then `i j cost` for each edge."""

import math

import numpy as np
from scipy import sparse

from asfm.io import limits
from asfm.io.data import Data, merged
from asfm.io.messages import counted, listed
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows


def read_orlib(rows: Rows, options: ReadOptions) -> Data:
    """The lengths of the shortest paths. As in the published optima, a repeated edge has its last cost."""
    from scipy.sparse.csgraph import shortest_path  # Slow to import.

    source, first = rows.source, rows.lines[0]
    triples = [_triple(rows, index) for index in range(len(rows.cells))]
    (nodes, count, p), *edges = triples
    if p != int(p):
        raise source.error(f"the header must be `nodes edges p`, and p is {p:g}", first)
    limits.require_shape(source.name, nodes, nodes, advice="Check the number of nodes in the header")
    if count != len(edges):
        raise source.error(f"the header declares {counted(count, 'edge')}, and {len(edges):,} follow", first)
    if nodes > count + 1:
        raise source.error(f"{counted(count, 'edge')} cannot connect {nodes:,} nodes", first)
    for line, (start, end, _) in zip(rows.lines[1:], edges, strict=True):
        if not (1 <= start <= nodes and 1 <= end <= nodes):
            raise source.error(
                f"nodes are numbered from 1 to {nodes}, but this joins {start} and {end}", line
            )
    table = np.array(edges, dtype=float).reshape(-1, 3)
    low, high = np.sort(table[:, :2].astype(np.intp) - 1, axis=1).T
    how = options.repeated_pairs or "last"
    kept, costs = merged(low * nodes + high, table[:, 2], how)
    if len(kept) < count:
        source.note(f"{counted(count - len(kept), 'repeated edge')}: the {how} cost counts")
    graph = sparse.csr_array((costs, (low[kept], high[kept])), shape=(nodes, nodes))
    labels = list(range(1, nodes + 1))
    layout = f"an OR-Library graph of {counted(count, 'edge')}"
    return Data(layout, shortest_path(graph, "D", directed=False), labels, labels, k=int(p))


def look_like_orlib(rows: Rows) -> bool:
    """Whether the first line counts the others, as such a header does, and all have three fields."""
    first = rows.cells[0]
    counts = len(first) == 3 and all(map(str.isdecimal, first)) and first[1] == str(len(rows.cells) - 1)
    return counts and rows.delimiter == " " and all(len(row) == 3 for row in rows.cells)


def _triple(rows: Rows, index: int) -> tuple[int, int, float]:
    cells = [part for cell in rows.cells[index] for part in cell.split()]
    try:
        first, second, third = cells
        if max(len(first), len(second)) < 19 and 0 <= float(third) < math.inf:
            return int(first), int(second), float(third)
    except ValueError:
        pass
    form = "`i j cost`, with a cost of 0 or more" if index else "`nodes edges p`"
    raise rows.source.error(f"an OR-Library file has {form} here, not {listed(cells)}", rows.lines[index])
