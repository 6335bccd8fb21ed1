"""The inner loops of leaf enumeration: whether two or three columns may add enough to a least-squares fit.

The columns are a node's candidates, orthogonalised against its set, in reverse branching order. Each test has the form
product² ≥ needed · square, which also passes where the square is lost in rounding.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Records, inlined
from asfm.kernels.family import positive
from asfm.kernels.records import record

# The most columns whose Gram matrix is kept. With more, only the last two elements are enumerated.
_WIDEST = 4096

KEPT = record(
    depth="i8",  # of the node that `squares` and `products` describe
    gram_depth="i8",  # of the one that `gram` describes
    gram_rows="i8",  # how much of that is filled
)


class LeafProducts(NamedTuple):
    kept: Records
    gram: Floats  # inner products of the columns, below the diagonal
    squares: Floats  # the diagonal
    products: Floats  # with the response
    crossed: Floats  # the next column's inner products
    squares_left: Floats  # once that column is chosen
    products_left: Floats
    margins: Floats  # at least 0 for a third column that may win


def new_leaf_products(n: int, size: int) -> LeafProducts:
    width = min(n, _WIDEST) if size > 2 else 0
    return LeafProducts(np.zeros(1, KEPT), np.empty((width, width)), *np.zeros((6, n)))


@inlined
def any_second(leaves: LeafProducts, crossed: Floats, column: int, needed: float) -> bool:
    """Whether a column before `column` may add `needed` to it. Leaves the squares and products given `column`."""
    inverse = 1.0 / leaves.squares[column]
    slope, winners = leaves.products[column] * inverse, 0
    for j in range(column):
        square = leaves.squares_left[j] = leaves.squares[j] - crossed[j] * inverse * crossed[j]
        product = leaves.products_left[j] = leaves.products[j] - crossed[j] * slope
        winners += 1 if product * product >= needed * square else 0
    return winners > 0


@inlined
def any_third(leaves: LeafProducts, column: int, second: int, needed: float) -> bool:
    """Whether `second`, with a column before it, may add `needed` to `column`."""
    squares, products = leaves.squares_left, leaves.products_left
    crossed, gram = leaves.gram[column], leaves.gram[second]
    share, inverse = crossed[second] / leaves.squares[column], 1.0 / squares[second]
    slope, winners = products[second] * inverse, 0
    needed = positive(needed - slope * products[second])
    for j in range(second):
        both = gram[j] - share * crossed[j]
        product = products[j] - slope * both
        margin = leaves.margins[j] = product * product - needed * (squares[j] - both * inverse * both)
        winners += 0 if margin < 0 else 1
    return winners > 0
