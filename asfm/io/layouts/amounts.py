"""Options that give one amount for each client or candidate: a number for all, a column, or a file."""

import math
import numbers
import os
from collections.abc import Iterable

from asfm.io.atomic import PathLike
from asfm.io.data import Data, Floats
from asfm.io.layouts.vectors import read_vector
from asfm.io.options import OF_CANDIDATES, OF_CLIENTS, ReadOptions, flag
from asfm.io.rows import Rows
from asfm.io.source import Source
from asfm.io.table import head_keys, key


def amount_columns(rows: Rows, options: ReadOptions, names: Iterable[str]) -> dict[str, str]:
    """Those of these options that name a column of the table."""
    texts = {name: text for name in names if isinstance(text := getattr(options, name), str)}
    named = {name: text for name, text in texts.items() if _number(text) is None}
    return {name: text for name, text in named.items() if key(text) in head_keys(rows)}


def read_amounts(data: Data, source: Source, options: ReadOptions) -> None:
    """Add to `data.amounts` the options that are a number or a file. The layouts read those that name a column."""
    for name in (*OF_CLIENTS, *OF_CANDIDATES):
        given = getattr(options, name)
        if given is not None and name not in data.amounts:
            number = _number(given)
            data.amounts[name] = _from_file(name, given, data, source, options) if number is None else number


def _from_file(name: str, given: PathLike, data: Data, source: Source, options: ReadOptions) -> Floats:
    path, column = given, None
    if isinstance(given, str) and given != "-" and not os.path.exists(given):
        path, _, column = given.rpartition(":")
        if not os.path.exists(path):
            raise source.error(f"{flag(name)} {given!r} is no number, no file, and no column that it can use")
    of_clients = name in OF_CLIENTS
    owners = data.clients if of_clients else list(data.blocks) if data.blocks else data.candidates
    owners = owners or range(data.shape[0 if of_clients else 1])
    file, ids = Source.open(path, source.log), options.client if of_clients else options.candidate
    return read_vector(file, options, owners, column, f"{flag(name)} FILE:COLUMN", ids, name == "bonus")


def _number(given: object) -> float | None:
    try:
        number = float(given) if isinstance(given, str | numbers.Real) else math.nan
    except ValueError:
        return None
    return None if math.isnan(number) else number
