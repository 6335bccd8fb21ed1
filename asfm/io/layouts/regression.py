"""A regression table: one observation on each row, and a response among the columns."""

import re
from collections import Counter

import numpy as np

from asfm.io import limits
from asfm.io.data import Data, Floats
from asfm.io.numerals import is_missing, is_number, is_text
from asfm.io.options import ReadOptions, counted, listed
from asfm.io.rows import Rows
from asfm.io.table import Table, key, warn_of_odd_names

# These mark a missing number, but in a text column they may be a category.
_CATEGORIES = ("none", "-", "–", "—")


def read_regression(rows: Rows, options: ReadOptions) -> Data:
    """The complete rows. A text column becomes a dummy for each value but the first in sorted order."""
    if options.target is None:
        raise rows.source.error(
            f"name the response with --target. The first row is {listed(rows.cells[0], 20)}"
        )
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
    limits.require_shape(
        table.source.name, len(table.rows), width, advice="--ignore columns of many categories"
    )
    predictors: list[tuple[str, Floats]] = []
    blocks: list[tuple[str, range]] = []
    for j in columns:
        name = (table.header and table.header[j]) or str(j + 1)
        start = len(predictors)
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
    for name, count in Counter([name for name, _ in blocks] if options.blocks else labels).most_common(1):
        if count > 1:
            raise table.source.error(
                f"{count} columns are named {name!r}. Rename one, or --ignore its number"
            )
    matrix = np.column_stack([values for _, values in predictors])
    whole = {name: list(span) for name, span in blocks if span} if options.blocks else None
    return Data(
        f"a regression table for {table.title(target)}",
        matrix,
        labels,
        weights=table.require_weights(table.numbers(weight)[:, 0], weight[0]) if weight else None,
        response=numbers[target],
        blocks=whole,
    )


def _shifted_if_too_long(table: Table, values: Floats, column: int) -> Floats:
    """Subtract the first value from integers too long for a float, such as nanoseconds. The fit is unchanged."""
    if np.abs(values).max() < 2**53 or not all(
        re.fullmatch("-?[0-9]{1,30}", cell) for cell in table.cells(column)
    ):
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
    id_name = name is not None and (
        key(name) in ("id", "index", "unnamed:0") or re.search("[ _.][Ii][Dd]$", name)
    )
    if len(set(cells)) == len(cells) and (
        all(map(is_text, cells)) or (id_name and all(map(str.isdecimal, cells)))
    ):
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
        raise table.error(
            cells.index(words[0]),
            column,
            f"{listed(words[:1])} is not a number. Correct it, or give the column to --categorical or --ignore",
        )
    return bool(words)


def _drop_incomplete(table: Table, columns: list[int], text: set[int]) -> None:
    gaps = {
        j: {
            cell
            for cell in set(table.cells(j))
            if is_missing(cell) and not (j in text and cell.lower() in _CATEGORIES)
        }
        for j in columns
    }
    gaps = {j: cells for j, cells in gaps.items() if cells}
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
