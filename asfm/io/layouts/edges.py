"""An edge list: one directed edge of a network on each row."""

import re

import numpy as np
from scipy import sparse

from asfm.io.data import Data
from asfm.io.layouts.long import table_of_pairs
from asfm.io.margins import HEAD
from asfm.io.messages import counted
from asfm.io.numerals import is_number
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows
from asfm.io.table import Table, key

# The usual names of the columns that hold an edge's two ends.
_SOURCE = re.compile(r"(source|src|from|sender|origin|tail)(node)?(id)?|u|(node|id)1")
_TARGET = re.compile(r"(target|dst|dest|to|receiver|recipient|destination|head)(node)?(id)?|v|(node|id)2")


def read_edges(rows: Rows, options: ReadOptions) -> Data:
    """The edges as a square sparse matrix, in which a repeated edge stays repeated. The nodes are sorted."""
    column = options.probability if options.common_probability is None else None
    names = [options.source, options.target, column]
    table, columns = table_of_pairs(rows, options, names, lambda table: _columns(table, *names))
    known: dict[str, int] = {}
    sources, targets = (table.numbered(columns[end], known) for end in ("source", "target"))
    chances = np.ones(len(sources))
    if "probability" in columns:
        scale = 1.0 if options.scale is None else options.scale
        chances = scale * table.numbers([columns["probability"]])[:, 0]
        for row in np.flatnonzero(~((chances >= 0) & (chances <= 1)))[:1]:
            advice = "Give --probability a number or degree, or give --scale"
            raise table.error(row, columns["probability"], f"{chances[row]:g} is no probability. {advice}")
    noun = "undirected edge" if options.undirected else "directed edge"
    layout = f"a list of {counted(len(sources), noun)}"
    if options.undirected:
        back = sources != targets
        sources, targets = np.append(sources, targets[back]), np.append(targets, sources[back])
        chances = np.append(chances, chances[back])
    nodes = sorted(known, key=(lambda node: (len(node), node)) if all(map(str.isdecimal, known)) else None)
    place = np.argsort([known[node] for node in nodes])
    matrix = sparse.coo_array((chances, (place[sources], place[targets])), shape=(len(nodes), len(nodes)))
    return Data(layout, matrix, nodes)


def _columns(table: Table, source: str | None, target: str | None, probability: str | None) -> dict[str, int]:
    """Each role's column: the one given, or one with a usual name, or else the next one."""
    options, header = table.options, [key(name) for name in table.header or ()]
    names = {"source": source, "target": target, "probability": probability}
    columns = {role: table.find(name, f"--{role}") for role, name in names.items() if name is not None}
    usual = {"source": _SOURCE, "target": _TARGET}
    if options.probability is None:
        usual["probability"] = re.compile("p|prob|probability|weight")
    for role, pattern in usual.items():
        named = [j for j, name in enumerate(header) if pattern.fullmatch(name) and j not in columns.values()]
        columns = ({role: named[0]} if named else {}) | columns
    is_guess = not columns
    free = [j for j in range(table.width) if j not in (*columns.values(), table.label_column)]
    if header[:1] == [""] and free[:1] == [0]:  # row numbers, as R and pandas write them
        del free[0]
    for role in (role for role in usual if role not in columns):
        if not free or (role == "probability" and len(free) > 1):
            hint = " a number, degree, or a column" if role == "probability" else " a column"
            raise table.source.error(f"an edge list needs each edge's {role}. Give --{role}{hint}")
        columns[role] = free.pop(0)
    if len(set(columns.values())) < len(columns):
        raise table.source.error("--source, --target and --probability must name different columns")
    is_unsure = header and is_guess and options.header is None
    if is_unsure and not any(is_number(row[0]) for row in table.rows[:HEAD]):
        raise table.source.error("the first row may be a header or an edge. Give --header or --no-header")
    if options.scale is not None and "probability" not in columns:
        table.source.warn("--scale has no effect without a column of probabilities")
    table.source.note("columns: " + ", ".join(f"{role} {table.title(j)}" for role, j in columns.items()))
    return columns
