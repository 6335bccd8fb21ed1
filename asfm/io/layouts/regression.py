"""A regression table: one observation on each row, and a response among the columns."""

import re

import numpy as np

from asfm.io import limits
from asfm.io.data import Data, Floats
from asfm.io.messages import counted, listed
from asfm.io.numerals import is_missing, is_number, is_text
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows
from asfm.io.table import Table, key, repeated_name, warn_of_odd_names

# These mark a missing number, but in a text column they may be a category.
_CATEGORIES = ("none", "-", "–", "—")


_INTEGER = re.compile("-?[0-9]{1,30}")


def read_regression(rows: Rows, options: ReadOptions) -> Data:
    """The complete rows. A text column becomes a dummy for each value but the first in sorted order."""
    if options.target is None:
        first = listed(rows.cells[0], 20)
        raise rows.source.error(f"name the response with --target. The first row is {first}")
    weight_name = options.weight if options.weights is None else None
    table = Table.named(rows, options, [options.target, weight_name])
    target = table.find(options.target, "--target")
    weight = [] if weight_name is None else [table.find(weight_name, "--weight")]
    categorical = set(table.find_each(options.categorical, "--categorical")) - {target}
    left_out: set[int | None] = {target, *weight, *table.find_each(options.ignore, "--ignore")}
    left_out |= {table.label_column, *(table.matches(rows.geometry) if rows.geometry else ())} - categorical
    if table.label_column not in (None, target, *categorical):
        table.source.note("pandas' index labels the rows")
    columns = [j for j in range(table.width) if j not in left_out]
    columns = [j for j in columns if j in categorical or _is_predictor(table, j)]
    text = {j for j in columns if j in categorical or _holds_text(table, j)}
    _drop_incomplete(table, [*columns, target, *weight], text)
    numeric = [*(j for j in columns if j not in text), target]
    numbers = dict(zip(numeric, table.numbers(numeric).T, strict=True))
    for column, values in numbers.items():
        numbers[column] = _shifted_if_too_long(table, table.require_finite(values, column), column)
    levels = {j: sorted(set(table.cells(j))) for j in sorted(text)}
    width = len(numeric) + sum(map(len, levels.values()))
    advice = "Leave out columns of many categories with --ignore"
    limits.require_shape(table.source.name, len(table.rows), width, advice=advice)
    predictors: list[tuple[str, Floats]] = []
    blocks: list[tuple[str, range]] = []
    for j in columns:
        name, start = table.name(j), len(predictors)
        if j in text:
            warn_of_odd_names(table.source, levels[j])
            cells = np.array(table.cells(j), dtype=object)
            predictors += [(f"{name}={level}", (cells == level).astype(float)) for level in levels[j][1:]]
            table.source.note(f"{name!r} is text: one dummy for each value but {levels[j][0]!r}")
        else:
            predictors.append((name, numbers[j]))
        blocks.append((name, range(start, len(predictors))))
    if not predictors:
        raise table.source.error("there is no predictor beside the response")
    labels = [name for name, _ in predictors]
    if repeat := repeated_name([name for name, _ in blocks] if options.blocks else labels):
        raise table.source.error(repeat)
    matrix = np.column_stack([values for _, values in predictors])
    whole = {name: list(span) for name, span in blocks if span} if options.blocks else None
    weights = table.require_weights(table.numbers(weight)[:, 0], weight[0]) if weight else None
    layout = f"a regression table for {table.title(target)}"
    return Data(layout, matrix, labels, weights=weights, response=numbers[target], blocks=whole)


def _shifted_if_too_long(table: Table, values: Floats, column: int) -> Floats:
    """Subtract the first value from integers too long for a float, such as nanoseconds. The fit is unchanged."""
    if np.abs(values).max() < 2**53 or not all(map(_INTEGER.fullmatch, table.cells(column))):
        return values
    whole = list(map(int, table.cells(column)))
    return np.array([float(number - whole[0]) for number in whole])


def _is_predictor(table: Table, column: int) -> bool:
    cells = table.cells(column)
    name = table.header[column] if table.header else None
    if all(map(is_missing, cells)):
        if name != "":
            table.source.warn(f"column {table.title(column)} has no values and is left out")
        return False
    if column == 0 and table.options.row_labels is not None:
        return not table.options.row_labels
    if column == 0 and name == "":
        table.source.note("column 1 labels the rows")
        return False
    id_name = name and (key(name) in ("id", "index", "unnamed:0") or re.search("[ _.][Ii][Dd]$", name))
    is_distinct = len(set(cells)) == len(cells)
    if is_distinct and (all(map(is_text, cells)) or (id_name and all(map(str.isdecimal, cells)))):
        keep = "; --no-row-labels keeps it" if column == 0 else ""
        table.source.warn(f"column {table.title(column)} is taken for the rows' labels and left out{keep}")
        return False
    return True


def _holds_text(table: Table, column: int) -> bool:
    cells = table.cells(column)
    distinct = dict.fromkeys(cells)
    words = [cell for cell in distinct if is_text(cell)]
    # One slip in a column of numbers, or a % after each, must not turn it into dummies.
    if words and (any(map(is_number, distinct)) or all(re.fullmatch(r"[\d.,]+\s?%", w) for w in words)):
        advice = "Correct it, or give the column to --categorical or --ignore"
        raise table.error(cells.index(words[0]), column, f"{listed(words[:1])} is not a number. {advice}")
    return bool(words)


def _drop_incomplete(table: Table, columns: list[int], text: set[int]) -> None:
    def is_gap(cell: str, column: int) -> bool:
        return is_missing(cell) and not (column in text and cell.lower() in _CATEGORIES)

    gaps = {j: cells for j in columns if (cells := {cell for cell in set(table.cells(j)) if is_gap(cell, j)})}
    complete = [not any(row[j] in cells for j, cells in gaps.items()) for row in table.rows]
    where = f"values are missing in {', '.join(map(table.title, list(gaps)[:10]))}"
    if not any(complete):
        raise table.source.error(f"no row is complete: {where}. Leave columns out with --ignore")
    if gaps:
        table.source.warn(
            f"dropped {counted(complete.count(False), 'incomplete row')} of {len(complete):,}, "
            f"the first on line {table.lines[complete.index(False)]}: {where}"
        )
        table.keep(complete)
