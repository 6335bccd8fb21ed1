"""The explained sum of squares, by a Cholesky factorisation of the Gram matrix.

It is far faster than QR but squares the condition number, so it is used with a ridge or independent columns. The state
is the score, the newest element's number of columns, each residual column's squared norm and product with the response,
the newest rows of the factor, and work space.
"""

import math
from typing import NamedTuple

from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.family import add_multiple, clear, copy, dot, gain, push, score


class Gram(NamedTuple):
    columns: Floats  # a row for each, of length at most 1
    matrix: Floats  # their inner products, with the ridge on the diagonal; empty if they are too many
    squares: Floats  # that diagonal
    products: Floats  # with the response
    spare: Floats  # above 0, and so small that the matrix less this diagonal is positive semidefinite
    start: Ints  # where each element's columns begin, and the last one's end
    widest: int  # the most columns of an element
    error: float  # of an inner product


def state_width(data: Gram) -> int:
    return 2 + (2 + data.widest) * len(data.squares) + data.widest * (data.widest + 1)


@inlined
def squares_at(data: Gram, stack: Floats, depth: int) -> Floats:
    return stack[depth, 2 : 2 + len(data.squares)]


@inlined
def products_at(data: Gram, stack: Floats, depth: int) -> Floats:
    return stack[depth, 2 + len(data.squares) : 2 + 2 * len(data.squares)]


@inlined
def factor_row(data: Gram, stack: Floats, depth: int, row: int) -> Floats:
    return stack[depth, 2 + (2 + row) * len(data.squares) : 2 + (3 + row) * len(data.squares)]


@inlined
def entry(data: Gram, one: int, other: int) -> float:
    """The inner product of two different columns."""
    return data.matrix[one, other] if len(data.matrix) else dot(data.columns[one], data.columns[other])


@inlined
def entry_work(data: Gram) -> float:
    return 1.0 if len(data.matrix) else 5.0 + 0.2 * data.columns.shape[1]


@clear.register(Gram)
def _clear(data: Gram, stack: Floats) -> None:
    stack[0, 0] = stack[0, 1] = 0.0
    copy(data.squares, squares_at(data, stack, 0))
    copy(data.products, products_at(data, stack, 0))


@helper
def _eliminate(data: Gram, stack: Floats, depth: int, column: int) -> None:
    """Add a column to the state at `depth`."""
    squares, products = squares_at(data, stack, depth), products_at(data, stack, depth)
    new = factor_row(data, stack, depth, int(stack[depth, 1]))
    if len(data.matrix):
        copy(data.matrix[column], new)
    for j in range(0 if len(data.matrix) else len(new)):
        new[j] = dot(data.columns[column], data.columns[j])
    for level in range(1, depth + 1):
        for row in range(int(stack[level, 1])):
            old = factor_row(data, stack, level, row)
            add_multiple(new, -old[column], old)
    scale = 1.0 / math.sqrt(squares[column])
    along = products[column] * scale
    for j in range(len(new)):
        new[j] *= scale
        squares[j] -= new[j] * new[j]
        products[j] -= new[j] * along
    stack[depth, 0] += along * along
    stack[depth, 1] += 1.0


@push.register(Gram)
def _push(data: Gram, stack: Floats, depth: int, element: int) -> None:
    copy(stack[depth, : 2 + 2 * len(data.squares)], stack[depth + 1])
    stack[depth + 1, 1] = 0.0
    for column in range(data.start[element], data.start[element + 1]):
        _eliminate(data, stack, depth + 1, column)


@score.register(Gram)
def _score(data: Gram, stack: Floats, depth: int) -> float:
    return stack[depth, 0]


@helper
def _gain_of_block(data: Gram, stack: Floats, depth: int, first: int, count: int) -> float:
    """Factorises the block's own inner products, a row at a time. Each row ends with the response's entry."""
    factor, stride, total = stack[depth, 2 + (2 + data.widest) * len(data.squares) :], count + 1, 0.0
    for a in range(count):
        row, product = factor[a * stride :], products_at(data, stack, depth)[first + a]
        for b in range(a):
            row[b] = entry(data, first + a, first + b)
        for level in range(1, depth + 1):
            for at in range(int(stack[level, 1])):
                old = factor_row(data, stack, level, at)[first:]
                add_multiple(row[:a], -old[a], old)
        for b in range(a):
            above = factor[b * stride :]
            row[b] = (row[b] - dot(row[:b], above)) / above[b]
            product -= row[b] * above[count]
        row[a] = math.sqrt(squares_at(data, stack, depth)[first + a] - dot(row[:a], row))
        row[count] = product / row[a]
        total += row[count] * row[count]
    return total


@gain.register(Gram)
def _gain(data: Gram, stack: Floats, depth: int, element: int) -> float:
    first, count = data.start[element], data.start[element + 1] - data.start[element]
    if count != 1:
        return _gain_of_block(data, stack, depth, first, count)
    return products_at(data, stack, depth)[first] ** 2 / squares_at(data, stack, depth)[first]
