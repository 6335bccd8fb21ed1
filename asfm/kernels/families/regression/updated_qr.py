"""A QR factorisation for each node of the regression search, updated by orthogonal transformations only.

A node's matrix holds its candidates in reverse branching order, orthogonalised against the chosen set. Column j is 0
from row `heights[j]` on, and the heights never fall. So the first j + 1 columns explain at most the sum of squares of
the response's first `heights[j]` entries, and one factorisation bounds all of the node's children.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined
from asfm.kernels.families.regression.regression import RegressionData
from asfm.kernels.family import add_multiple, copy, fill
from asfm.kernels.records import record

# A residual column no longer than this is rounding error, and counts as 0.
NEGLIGIBLE = 4e-15

LEVEL = record(
    explained="f8",  # by the chosen set
    volume="f8",  # that its columns span
    settled="i8",  # how many columns are in echelon form
)


class UpdatedQR(NamedTuple):
    """All but the last three have an entry for each depth."""

    levels: Records
    matrices: Floats
    responses: Floats
    explainable: Floats  # the sum of the squares of the response's first entries
    heights: Ints
    elements: Ints  # whose column each is
    squares: Floats  # work space, by column
    products: Floats
    carry: Floats


def new_updated_qr(n: int, rank: int, size: int) -> UpdatedQR:
    heights, elements = np.zeros((2, size + 1, n), np.int64)
    matrices, responses = np.empty((size + 1, rank, n)), np.empty((size + 1, rank))
    levels, explainable = np.zeros(size + 1, LEVEL), np.zeros((size + 1, rank + 1))
    return UpdatedQR(levels, matrices, responses, explainable, heights, elements, *np.zeros((3, n)))


@helper
def load(qr: UpdatedQR, data: RegressionData, depth: int, width: int) -> None:
    """Start from the empty set, with the columns of the first `width` of `elements`."""
    level, rank = qr.levels[depth], len(data.response)
    level["explained"], level["volume"] = 0.0, 1.0
    copy(data.response, qr.responses[depth])
    for column in range(width):
        copy(data.columns[qr.elements[depth, column]], qr.matrices[depth, :, column])
        qr.heights[depth, column] = rank


@inlined
def _rotate(old: Floats, new: Floats, carry: Floats, cosine: float, sine: float) -> None:
    for j in range(len(carry)):
        new[j], carry[j] = cosine * old[j] - sine * carry[j], sine * old[j] + cosine * carry[j]


@helper
def choose(qr: UpdatedQR, source: int, target: int, column: int) -> None:
    """Make `target` the node that adds `column` to the set of `source`, and keeps the columns before it.

    Rotations gather that column, from the bottom up, in one row, which is then left out.
    """
    old, new, carry = qr.matrices[source], qr.matrices[target], qr.carry[:column]
    height, square, along = qr.heights[source, column], 0.0, 0.0
    for row in range(height):
        square += old[row, column] ** 2
    if square > NEGLIGIBLE**2:
        height -= 1
        copy(old[height, :column], carry)
        # Starting from no less than this, no length underflows.
        length, along = old[height, column], qr.responses[source, height]
        length = length if abs(length) > 1e-100 else 1e-100
        gathered = length * length
        for row in range(height - 1, -1, -1):
            gathered += old[row, column] ** 2
            longer = math.sqrt(gathered)
            cosine, sine, length = length / longer, old[row, column] / longer, longer
            _rotate(old[row], new[row], carry, cosine, sine)
            entry = qr.responses[source, row]
            qr.responses[target, row] = cosine * entry - sine * along
            along = sine * entry + cosine * along
    else:
        for row in range(height):
            copy(old[row, :column], new[row])
        copy(qr.responses[source, :height], qr.responses[target])
    for j in range(column):
        qr.heights[target, j] = min(qr.heights[source, j], height)
        qr.elements[target, j] = qr.elements[source, j]
    before, after = qr.levels[source], qr.levels[target]
    after["explained"] = before["explained"] + along * along
    after["volume"] = before["volume"] * math.sqrt(square)


@helper
def extract(qr: UpdatedQR, depth: int, columns: tuple[int, ...]) -> None:
    """Make the next depth a copy of this one with only these columns, which are in ascending order."""
    height, before, after = qr.heights[depth, columns[-1]], qr.levels[depth], qr.levels[depth + 1]
    after["explained"], after["volume"] = before["explained"], before["volume"]
    copy(qr.responses[depth, :height], qr.responses[depth + 1])
    for place in range(len(columns)):
        copy(qr.matrices[depth, :height, columns[place]], qr.matrices[depth + 1, :, place])
        qr.heights[depth + 1, place] = height


@helper
def keep(qr: UpdatedQR, depth: int, candidates: Ints) -> None:
    """Compact the factor to the columns of `candidates`, which are some of the node's elements in reverse order."""
    matrix, heights, elements = qr.matrices[depth], qr.heights[depth], qr.elements[depth]
    column = 0
    for place in range(len(candidates)):
        while elements[column] != candidates[len(candidates) - 1 - place]:
            column += 1
        for row in range(heights[column]):
            matrix[row, place] = matrix[row, column]
        elements[place], heights[place] = elements[column], heights[column]
        column += 1
    # The rows below a column's old height still hold whichever column was there before.
    for place in range(len(candidates)):
        for row in range(heights[place], heights[len(candidates) - 1]):
            matrix[row, place] = 0.0


@helper
def measure(qr: UpdatedQR, depth: int, top: int, first: int, width: int) -> None:
    """The columns' squares, and their products with the response, from row `top` and column `first` on."""
    squares, products = qr.squares[first:width], qr.products[first:width]
    fill(squares, 0.0)
    fill(products, 0.0)
    for row in range(top, qr.heights[depth, width - 1]):
        entries, response = qr.matrices[depth, row, first:width], qr.responses[depth, row]
        for j in range(len(entries)):
            squares[j] += entries[j] * entries[j]
            products[j] += entries[j] * response


@inlined
def accumulate(qr: UpdatedQR, depth: int, width: int) -> None:
    """Set `explainable`, as far as the first `width` columns reach."""
    for row in range(qr.heights[depth, width - 1]):
        qr.explainable[depth, row + 1] = qr.explainable[depth, row] + qr.responses[depth, row] ** 2


@helper
def settle(qr: UpdatedQR, depth: int, width: int) -> float:
    """Pivot on the column that adds least to those before it, by a Householder reflection. Returns the work.

    With the weakest columns first, the most children have a low bound.
    """
    level, heights = qr.levels[depth], qr.heights[depth]
    place, bottom = level["settled"], heights[width - 1]
    top = heights[place - 1] if place else 0
    if top == bottom:
        fill(heights[place:width], bottom)
        level["settled"] = width
        return 0.0
    measure(qr, depth, top, place, width)
    weakest, least = place, np.inf
    for j in range(place, width):
        adds = qr.products[j] ** 2 / qr.squares[j] if qr.squares[j] > NEGLIGIBLE**2 else -1.0
        if adds < least:
            weakest, least = j, adds
    return place_next(qr, depth, width, weakest, qr.squares[weakest])


@inlined
def place_next(qr: UpdatedQR, depth: int, width: int, column: int, square: float) -> float:
    """Pivot on a column whose squared norm below the earlier pivots is `square`. Returns the work."""
    matrix, response, heights = qr.matrices[depth], qr.responses[depth], qr.heights[depth]
    level, elements, bottom = qr.levels[depth], qr.elements[depth], qr.heights[depth, width - 1]
    place, counts = level["settled"], square > NEGLIGIBLE**2
    top = heights[place - 1] if place else 0
    for row in range(bottom):
        matrix[row, place], matrix[row, column] = matrix[row, column], matrix[row, place]
    elements[place], elements[column] = elements[column], elements[place]
    heights[place], level["settled"] = top + counts, place + 1
    if counts:
        length = math.copysign(math.sqrt(square), matrix[top, place])
        matrix[top, place] += length
        scale, along = -1.0 / (length * matrix[top, place]), 0.0
        overlaps = qr.carry[place + 1 : width]
        fill(overlaps, 0.0)
        for row in range(top, bottom):
            add_multiple(overlaps, matrix[row, place], matrix[row, place + 1 : width])
            along += matrix[row, place] * response[row]
        for row in range(top, bottom):
            add_multiple(matrix[row, place + 1 : width], scale * matrix[row, place], overlaps)
            response[row] += scale * matrix[row, place] * along
        matrix[top, place] = -length
    for row in range(heights[place], bottom):
        matrix[row, place] = 0.0
    return 40.0 + (bottom - top) * (20.0 + 0.6 * (width - place))
