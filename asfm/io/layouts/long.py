"""A long table: one pair of a client and a candidate on each row."""

import itertools
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.io import limits
from asfm.io.coded import CodedTable
from asfm.io.data import Data, Floats, Indices, first_repeat, has_repeats, how_to_merge, merged
from asfm.io.messages import counted, listed
from asfm.io.options import SQUARE, ReadOptions, flag
from asfm.io.rows import Rows
from asfm.io.table import Table

_ID_ROLES = ("client", "candidate", "scenario", "source", "target")


def read_long(rows: Rows, options: ReadOptions) -> Data:
    """The table as a sparse matrix, or a dense one where no pair is absent."""
    square = options.objective in SQUARE
    names = {"client": options.client, "candidate": options.candidate, "value": options.value}
    names["scenario"] = options.scenario
    names["weight"] = options.weight if options.weights is None else None
    table, columns = table_of_pairs(rows, options, list(names.values()), lambda one: _columns(one, names))
    clients: dict[str, int] = {}
    candidates = clients if square else {}
    row = table.numbered(columns["client"], clients)
    column = table.numbered(columns["candidate"], candidates)
    ids = list(clients)
    if "scenario" in columns:  # a client gets a row in each scenario that lists it
        pairs, row = np.unique(table.numbered(columns["scenario"], {}) * len(ids) + row, return_inverse=True)
        ids = [ids[at] for at in (pairs % len(ids)).tolist()]
    limits.require_shape(table.source.name, len(ids), len(candidates), len(row))
    numeric = [role for role in ("value", "weight") if role in columns]
    numbers = dict(zip(numeric, table.numbers([columns[role] for role in numeric]).T, strict=True))
    weights = None
    if "weight" in numbers:
        if square:
            raise table.source.error("give each item's own value as a pair with itself, or in --weights FILE")
        weights = one_per_id(table, row, numbers["weight"], columns["client"], columns["weight"])
    if square:
        row, column = np.minimum(row, column), np.maximum(row, column)
    keys = row * len(candidates) + column
    values = table.checked(numbers["value"], [columns["value"]]) if "value" in numbers else np.ones(len(keys))
    if has_repeats(keys):
        if "value" in numbers:
            _require_no_repeats(table, keys, values if square else None, columns)
        kept, values = merged(keys, values, ("value" in numbers and options.repeated_pairs) or "first")
        row, column = row[kept], column[kept]
        table.source.note(f"merged {counted(len(keys) - len(kept), 'repeated pair')}")
    shape = len(ids), len(candidates)
    absent = shape[0] * shape[1] - len(values)
    matrix: Floats | sparse.coo_array
    if square or absent:
        matrix = sparse.coo_array((values, (row, column)), shape=shape)
    else:
        matrix = np.empty(shape)
        matrix[row, column] = values
    if square:
        matrix = matrix + sparse.triu(matrix, 1).T
        if options.objective == "pdispersion":
            _require_every_pair(table, row, column, list(clients))
            matrix = sparse.coo_array(matrix).toarray()
    elif absent:
        table.source.note(
            f"{counted(absent, 'pair')} not listed, where the candidate does not serve the client"
        )
    layout = f"a long table of {counted(len(keys), 'row')}"
    data = Data(layout, matrix, list(candidates), ids, weights)
    if "scenario" in columns:
        _split(data, pairs // len(clients))
    return data


def _split(data: Data, scenario: Indices) -> None:
    """Fill `data.scenarios`, given each row's scenario in rising order."""
    matrix = sparse.csr_array(data.matrix) if sparse.issparse(data.matrix) else data.matrix
    for first, last in itertools.pairwise(scenario.searchsorted(np.arange(scenario[-1] + 2))):
        clients = data.clients and data.clients[first:last]
        weights = None if data.weights is None else data.weights[first:last]
        data.scenarios.append(Data(data.layout, matrix[first:last], data.candidates, clients, weights))
    data.layout += f" in {counted(len(data.scenarios), 'scenario')}"


def _require_every_pair(table: Table, row: Indices, column: Indices, names: list[str]) -> None:
    """For pairs that are listed once each. An absent one would otherwise be at a distance of 0."""
    apart = row != column
    partners = np.bincount(np.append(row[apart], column[apart]), minlength=len(names))
    if partners[one := int(partners.argmin())] < len(names) - 1:
        other = np.setdiff1d(np.arange(len(names)), [one, *column[row == one], *row[column == one]])[0]
        raise table.source.error(
            f"every pair needs a distance, and {names[one]!r} and {names[other]!r} have none"
        )


def one_per_id(
    table: Table, owners: Indices, values: Floats, id_column: int, column: int, signed: bool = False
) -> Floats:
    """One value for each owner, from rows that may repeat it, or give it only once."""
    each = np.full(owners.max() + 1, np.nan)
    each[owners] = values
    if table.options.repeated_weights is None and (each[owners] == values).all():
        table.require_weights(values, column, signed)
        return each
    given = np.flatnonzero(~np.isnan(values))
    is_given_elsewhere = np.isnan(values) & np.isin(owners, owners[given])
    table.require_weights(np.where(is_given_elsewhere, 0, values), column, signed)
    how = table.options.repeated_weights
    if not how and (repeat := first_repeat(owners[given], values[given])):
        later, earlier = given[list(repeat)]
        here = f"{table.rows[later][id_column]!r} has {table.rows[later][column]} here"
        there = f"{table.rows[earlier][column]} on {table.place(earlier)}"
        raise table.error(later, column, f"{here} and {there}. {how_to_merge('--repeated-weights')}")
    return merged(owners[given], values[given], how or "first")[1]


def table_of_pairs(
    rows: Rows, options: ReadOptions, names: list[str | None], roles: Callable[[Table], dict[str, int]]
) -> tuple[Table, dict[str, int]]:
    """The table and each role's column: in bulk if the file is long and clean, and otherwise cell by cell."""
    log = rows.source.log
    said = len(log.notes), len(log.warnings)
    head = None
    with suppress(InputError):  # The first rows alone may fail where the whole table does not.
        head = Table.named(rows, options, names) if rows.rest else None
    if head:
        columns = roles(head)
        ids = [j for role, j in columns.items() if role in _ID_ROLES]
        if table := CodedTable.extending(head, rows, ids, [j for j in columns.values() if j not in ids]):
            return table, columns
    del log.notes[said[0] :], log.warnings[said[1] :]
    table = Table.named(rows.whole(), options, names)
    return table, roles(table)


def _columns(table: Table, names: dict[str, str | None]) -> dict[str, int]:
    """Each role's column. A column named client, candidate or value needs no flag."""
    options = table.options
    columns = {role: table.find(name, f"--{role}") for role, name in names.items() if name is not None}
    for role in ("client", "candidate", "value"):
        if role not in columns and set(table.matches(role)) - set(columns.values()):
            columns[role] = table.find(role, f"--{role}")
        listing_covers = role == "value" and options.objective == "coverage" and options.radius is None
        if role not in columns and not listing_covers:
            known = listed(table.header or range(1, table.width + 1), 20)
            raise table.source.error(f"a long table needs --{role}. The columns are {known}")
    roles: dict[int, str] = {}
    for role, column in columns.items():
        if roles.setdefault(column, role) != role:
            raise table.source.error(f"--{roles[column]} and --{role} name the same column")
    used = ", ".join(f"{role} {table.title(column)}" for role, column in columns.items())
    unused = [table.title(j) for j in range(table.width) if j not in roles]
    table.source.note(f"columns: {used}" + (f"; not used: {', '.join(unused[:20])}" if unused else ""))
    for name, role in {"scale": "value", "missing": "value", "repeated_weights": "weight"}.items():
        if getattr(options, name) is not None and role not in columns and not options.other_files():
            table.source.warn(f"{flag(name)} has no effect without --{role}")
    if "value" not in columns and unused:
        table.source.warn("with no --value, every pair listed counts as covered")
    return columns


def _require_no_repeats(table: Table, keys: Indices, values: Floats | None, columns: dict[str, int]) -> None:
    if not table.options.repeated_pairs and (repeat := first_repeat(keys, values)):
        later, earlier = repeat
        pair = listed(table.rows[later][columns[role]] for role in ("client", "candidate"))
        message = f"the pair {pair} is repeated from {table.place(earlier)}"
        raise table.source.error(f"{message}. {how_to_merge('--repeated-pairs')}", table.lines[later])
