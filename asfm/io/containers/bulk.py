"""Columns of clean delimited text, by a compiled reader: Arrow's if it is installed, and otherwise NumPy's.

Both raise `ValueError` for a row of another width, an empty line, or a cell of `plain` that is no plain number.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.util import find_spec
from itertools import count

import numpy as np

from asfm.io.data import Floats, Indices
from asfm.io.rows import Coded

Numbers = Sequence[int]  # of columns
Parsed = tuple[dict[int, Coded], dict[int, Floats]]


def parse(pieces: Iterable[str], delimiter: str, width: int, coded: Numbers, plain: Numbers) -> Parsed:
    """Parse chunks of whole lines: the columns `coded` as dictionary-encoded text, and `plain` as numbers."""
    # Arrow is several times as fast, but takes each of several spaces for a delimiter.
    reader = _by_arrow if delimiter != " " and find_spec("pyarrow") else _by_numpy
    return reader(pieces, delimiter, width, coded, plain)


def _by_arrow(pieces: Iterable[str], delimiter: str, width: int, coded: Numbers, plain: Numbers) -> Parsed:
    import pyarrow as arrow
    from pyarrow import csv

    kinds = {str(j): arrow.dictionary(arrow.int32(), arrow.string()) for j in coded}
    kinds |= {str(j): arrow.float64() for j in plain}
    settings = (
        csv.ReadOptions(use_threads=False, block_size=1 << 24, column_names=list(map(str, range(width)))),
        csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=kinds, include_columns=list(kinds), null_values=[]),
    )
    parts = [csv.read_csv(arrow.BufferReader(f"{piece}\n".encode()), *settings) for piece in pieces]
    table = arrow.concat_tables(parts).unify_dictionaries()
    chunks = {j: table[str(j)].chunks for j in [*coded, *plain]}
    codes: dict[int, Indices]
    codes = {j: np.concatenate([np.from_dlpack(one.indices) for one in chunks[j]]) for j in coded}
    values = {j: np.concatenate(list(map(np.from_dlpack, chunks[j]))) for j in plain}
    return {j: Coded(chunks[j][0].dictionary.to_pylist(), codes[j]) for j in coded}, values


def _by_numpy(pieces: Iterable[str], delimiter: str, width: int, coded: Numbers, plain: Numbers) -> Parsed:
    known: dict[int, dict[str, int]] = {j: defaultdict(count().__next__) for j in coded}
    # With a field for every column, NumPy refuses a row of another width.
    kinds = [(str(j), np.intp if j in coded else float if j in plain else "U1") for j in range(width)]
    converters: dict[int | str, Callable[[str], int]] = {j: codes.__getitem__ for j, codes in known.items()}
    separator = None if delimiter == " " else delimiter
    load = partial(np.loadtxt, ndmin=1, comments=None, delimiter=separator, quotechar='"')
    parts: list[np.ndarray] = []
    for piece in pieces:
        lines = piece.split("\n")
        with warnings.catch_warnings(action="ignore"):  # of a piece with no rows
            parts.append(load(lines, kinds, converters=converters))
        if len(parts[-1]) != len(lines):
            raise ValueError("an empty line")
    joined = {j: np.concatenate([part[str(j)] for part in parts]) for j in [*coded, *plain]}
    return {j: Coded(list(known[j]), joined[j]) for j in coded}, {j: joined[j] for j in plain}
