"""A matrix, with or without names above its columns and beside its rows."""

import re
from collections.abc import Sequence

import numpy as np

from asfm.io.data import Data
from asfm.io.layouts.amounts import amount_columns
from asfm.io.layouts.input_warnings import may_be_ids, warn_if_coordinates, warn_if_points
from asfm.io.margins import HEAD
from asfm.io.messages import listed
from asfm.io.numerals import is_missing, is_number, is_text, likely_value
from asfm.io.options import OF_CANDIDATES, OF_CLIENTS, SQUARE, ReadOptions, flag
from asfm.io.rows import Rows
from asfm.io.table import HEADER_ADVICE, LABELS_ADVICE, TOTALS, Table, adds_up, key, names_ids, repeated_name

_LONG = "If each row is one pair, name the columns with --client, --candidate and --value"
_NOT_A_NUMBER = f"Correct it, or --ignore the column. {_LONG}; for a basket a line, give --format baskets"
_NO_CANDIDATE = re.compile(
    "weights?|demands?|population|pop|value|distance|cost|rating|lat(itude)?|lon(gitude)?"
)


def read_matrix(rows: Rows, options: ReadOptions) -> Data:
    """Rows are clients and columns are candidates, unless `options.transpose`."""
    weight = options.weight if options.weights is None else None
    # These have one amount for each row.
    of_rows = ("bonus",) if options.objective in SQUARE else OF_CLIENTS
    amounts = amount_columns(rows, options, OF_CANDIDATES if options.transpose else of_rows)
    table = Table.cut(rows, options, [weight, options.client, *amounts.values()])
    if table.options.header or (options.header is None and _has_header(table)):
        table.take_header()
    if options.format is None and _holds_pairs(table):
        raise table.row_error(0, f"the first two columns may be ids. {_LONG}; otherwise give --format matrix")
    left_out = set(table.find_each(options.ignore, "--ignore"))
    amount_of = {name: table.find(text, flag(name)) for name, text in amounts.items()}
    left_out |= set(amount_of.values())
    label_column = None if options.client is None else table.find(options.client, "--client")
    weight_column = None if weight is None else table.find(weight, "--weight")
    index = table.label_column
    if index is not None and index not in {*left_out, weight_column}:
        if label_column is None and not (table.is_virtual(index) and any(map(is_text, table.rows[0]))):
            label_column = None if options.row_labels is False else index
        left_out.add(index)
    if label_column is None and 0 not in {*left_out, weight_column} and _has_row_labels(table):
        label_column = 0
    if label_column is None and options.row_labels is None:
        words = [j for j in range(table.width) if j not in left_out and table.is_all_text(j)]
        label_column = words[0] if len(words) == 1 and len(table.rows) > 1 else None
    columns = [j for j in range(table.width) if j not in {label_column, weight_column} and j not in left_out]
    if table.header:
        columns = _candidate_columns(table, columns)
    if not columns:
        raise table.source.error("there is no column of numbers. Check --delimiter, or give --format baskets")
    numbers = table.numbers(columns if weight_column is None else [*columns, weight_column], _NOT_A_NUMBER)
    values = numbers[:, : len(columns)]
    data = Data("a matrix", None)
    if weight_column is not None:
        data.weights = table.require_weights(numbers[:, -1], weight_column)
    if table.header:
        data.candidates = [table.header[j] for j in columns]
    if label_column is not None:
        data.clients = table.distinct_ids(label_column, f"{_LONG}; or give --ignore {label_column + 1}")
    order = np.arange(len(values))
    if options.objective in SQUARE and len(values) == len(columns):
        order = _in_column_order(table, data)
        # One triangle is enough.
        values = np.where(np.isnan(values[order]), values[order].T, values[order])
    for name, j in amount_of.items():
        data.amounts[name] = table.require_weights(table.numbers([j])[:, 0], j, name == "bonus")[order]
    data.matrix = table.checked(values, columns, order)
    if options.format is None and options.objective not in SQUARE:
        if options.has_distances and not options.transpose:
            warn_if_points(table.source, values, table.header and [table.header[j] for j in columns])
        elif table.header:
            warn_if_coordinates(table.source, [table.header[j] for j in columns])
    above = f"line {table.header_line} is the header" if table.header else "no header"
    beside = f"column {table.title(label_column)} labels the rows" if label_column is not None else ""
    table.source.note(f"{'named columns' if rows.named else above}, {beside or 'no row labels'}")
    return data


def _holds_pairs(table: Table) -> bool:
    """Whether the first two columns are a few whole numbers that recur, but never as the same pair."""
    if not 3 <= table.width <= 4 or len(table.rows) < 6 or (table.header and _alike(table.header)):
        return False
    ids = [table.cells(0), table.cells(1)]
    few = all(2 * len(set(cells)) <= len(cells) and all(map(str.isdecimal, cells)) for cells in ids)
    return few and len(set(zip(*ids, strict=True))) == len(table.rows)


def _in_column_order(table: Table, data: Data) -> np.ndarray:
    """For items against items: the row of each column, by name where both have names."""
    order = np.arange(len(table.rows))
    if data.candidates and data.clients:
        sides = data.clients, data.candidates
        # Letter case is passed over, unless it is all that tells two items apart.
        spelled = key if all(len({key(str(name)) for name in side}) == len(order) for side in sides) else str
        position = {spelled(str(name)): row for row, name in enumerate(data.clients)}
        wanted = [spelled(str(name)) for name in data.candidates]
        if position.keys() & set(wanted):
            for name, spelling in zip(data.candidates, wanted, strict=True):
                if spelling not in position:
                    raise table.header_error(f"column {name!r} has no row of that name")
            order = np.array([position[spelling] for spelling in wanted])
    data.candidates = data.clients = data.candidates or data.clients
    if data.weights is not None:
        data.weights = data.weights[order]
    return order


def _candidate_columns(table: Table, columns: list[int]) -> list[int]:
    assert table.header is not None
    header, source = table.header, table.source
    columns = [j for j in columns if header[j] or any(table.cells(j))]
    if columns and key(header[columns[-1]]) in TOTALS:
        *parts, total = columns
        if all(adds_up([*(row[j] for j in parts), "0"], row[total]) for row in table.rows[:HEAD]):
            source.warn(f"skipped the column of totals, {table.title(total)}")
            columns = parts
    for j in columns:
        if not header[j]:
            raise table.header_error(f"column {j + 1} has no name. Name it, or give --ignore {j + 1}")
        settled = table.options.format == "matrix" or (j == 0 and table.options.row_labels is False)
        if not settled and (_NO_CANDIDATE.fullmatch(key(header[j])) or names_ids(header[j])):
            raise table.header_error(
                f"column {header[j]!r} may not be a candidate. {_LONG} (the columns are {listed(header)}). "
                "In a matrix, give it to --weight or --ignore, or keep it with --format matrix"
            )
    if repeat := repeated_name(header[j] for j in columns):
        raise table.header_error(f"{repeat}; if this line is data, correct it and give --no-header")
    return columns


def _has_header(table: Table) -> bool:
    top, *body = table.rows[:HEAD]
    corner, *first = top
    words, figures = sum(map(is_text, first)), sum(map(is_number, first))
    if words and not is_number(corner) and (words >= figures or not corner):
        return True
    if not body:
        return False
    labelled = any(is_text(row[0]) for row in body)
    rest = [cell for row in body for cell in row[1:]]
    if words:
        ambiguous = True
    elif is_text(corner):
        # Numbers as names, or the first row of data beside its label, or a slip in the corner.
        named = names_ids(corner) and not _alike([corner, body[0][0]])
        if named or (not first and not labelled):
            return True
        leaders = [corner, *(row[0] for row in body)]
        ambiguous = not labelled or (_distinct_whole(first) and not _alike(leaders))
    elif not corner:
        if labelled or (_distinct_whole(first) and not any(map(is_missing, rest))):
            return True
        ambiguous = _distinct_whole(first) and _distinct_whole([row[0] for row in body])
    else:
        ambiguous = _look_like_ids(top, rest) and not _symmetric(table)
        if not ambiguous and may_be_ids(top, body) and not _symmetric(table):
            table.source.warn(f"the row {listed(top)} is read as data, but may be labels. {HEADER_ADVICE}")
    if ambiguous:
        raise table.row_error(0, f"the row {listed(top)} may be labels or data. {HEADER_ADVICE}")
    return False


def _has_row_labels(table: Table) -> bool:
    if table.options.row_labels is not None:
        return table.options.row_labels
    cells, source = table.cells(0), table.source
    rest = [cell for row in table.rows[:HEAD] for cell in row[1:]]
    words = sum(map(is_text, cells))
    if 2 * words > len(cells) or (table.header and (not table.header[0] or names_ids(table.header[0]))):
        return True
    if words:
        ambiguous = len(set(cells)) == len(cells)
    elif not table.header:
        ambiguous = _look_like_ids(cells, rest) and not _symmetric(table)
    elif _alike(table.header) or table.width == 1:
        ambiguous = False
    elif is_text(table.header[0]) and all(map(is_number, table.header[1:])):
        return True
    else:
        odd_name = table.width > 2 and _alike(table.header[1:])
        is_numbered = _distinct_whole(cells) and (odd_name or _count_up(cells, 3))
        ambiguous = is_numbered or _look_like_ids(cells, rest)
    if ambiguous:
        odd = next((row for row, cell in enumerate(cells) if is_text(cell)), 0)
        shown = listed(cells[odd:], 3)
        raise table.error(odd, 0, f"the column {shown} may be labels or data. {LABELS_ADVICE}")
    others = list(zip(*table.rows[:HEAD], strict=True))[1:HEAD]
    in_series = table.header and _alike(table.header) and not is_number(table.header[0])
    could_be_ids = not in_series and len(cells) > 2 and _distinct_whole(cells)
    if could_be_ids and may_be_ids(cells[:HEAD], others) and not _symmetric(table):
        source.warn(f"the column {listed(cells, 3)} is read as data, but may be labels. {LABELS_ADVICE}")
    return False


def _alike(names: Sequence[str]) -> bool:
    """Whether the names are of one series, such as A, B, C, or site 1, site 2, or site A, site B."""
    return len({re.sub(r"\d+|(?<![A-Za-z])[A-Za-z]$", "#", name) for name in names}) == 1


def _distinct_whole(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cell.isdecimal() for cell in cells)


def _count_up(cells: Sequence[str], at_least: int) -> bool:
    return len(cells) >= at_least and bool((np.diff([likely_value(cell) for cell in cells]) == 1).all())


def _look_like_ids(cells: Sequence[str], others: Sequence[str]) -> bool:
    """Whether these numbers look like ids beside the others."""

    def padded(some: Sequence[str]) -> bool:
        return any(re.match(r"0\d", cell) for cell in some)

    if padded(cells) and not padded(others):
        return True
    if len(cells) < 3 or not _distinct_whole(cells):
        return False
    values = np.array([value for value in map(likely_value, others) if np.isfinite(value)])
    return len(values) > 0 and bool(
        _count_up(cells, 5)
        or np.mean(values != values.round()) > 0.75
        or min(map(likely_value, cells)) / 5 > values.max()
        or (values.max() <= 1 and len(values) > 3)
    )


def _symmetric(table: Table) -> bool:
    """Whether these are whole distances among points, whose first row may well count 0, 1, 2."""
    block = np.array([[likely_value(cell) for cell in row[:HEAD]] for row in table.rows[:HEAD]])
    return len(table.rows) == table.width and np.array_equal(block, block.T.round())
