"""Leaf enumeration, the cheap partner of the perspective bound: it tries all choices of a node's last three elements.

Rounding: a Cholesky factorisation is exact for inner products that are each off by a few ulps. That moves a score by
the error times the squared norm of the coefficients, which is at most the score over the least eigenvalue. Any set that
may pass the cutoff is scored again in Python, and only that value counts.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import cheap_bound, prune_children
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.families.regression.gram import Gram, entry, entry_work, factor_row, products_at, squares_at
from asfm.kernels.families.regression.screening import LeafProducts, any_second, any_third, new_leaf_products
from asfm.kernels.family import add_multiple, copy, gain, positive
from asfm.kernels.order import sort_by
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    Tree,
    branch_on_largest,
    candidates_of,
    closes,
    enter,
    shortfall,
)


class LeafEnumeration(NamedTuple):
    relative: float  # the rounding error of a score s is at most relative · s + absolute · √s
    absolute: float
    leaves: LeafProducts
    elements: Ints  # a row for `factor` and one for `leaves.gram`: whose column each is
    factor: Floats  # the rows of the node's, at those columns


def new_leaf_enumeration(data: Gram, size: int) -> LeafEnumeration:
    n, count, least = len(data.squares), size * data.widest, float(data.spare.min())
    error = data.error + 2.2e-16 * math.sqrt(count)
    relative, absolute = 2 * error * count * data.squares.max() / least, 4 * error * math.sqrt(count / least)
    places = size if data.widest == 1 else 0
    elements, factor = np.zeros((2, n), np.int64), np.empty((places, n))
    return LeafEnumeration(float(relative), absolute, new_leaf_products(n, places), elements, factor)


@inlined
def _rounding(method: LeafEnumeration, score: float) -> float:
    return method.relative * positive(score) + method.absolute * math.sqrt(positive(score))


@enter.register(LeafEnumeration)
def _enter(method: LeafEnumeration, data: Gram, tree: Tree, depth: int) -> None:
    tree.nodes[depth]["score"] += _rounding(method, tree.nodes[depth]["score"])
    method.leaves.kept[0]["depth"] = -1
    if method.leaves.kept[0]["gram_depth"] >= depth or depth == tree.cursor[0]["root"]:
        method.leaves.kept[0]["gram_depth"] = -1
    tree.cursor[0]["work"] += 0.15 * depth * data.widest**2 * len(data.squares)


@cheap_bound.register(LeafEnumeration)
def _cheap_bound(method: LeafEnumeration, data: Gram, tree: Tree, limits: SideConstraints, depth: int) -> int:
    """Bound a node with one element left to choose. With more, branch on the greatest gain."""
    cursor = tree.cursor[0]
    node = tree.nodes[depth]
    keys = tree.keys[depth]
    candidates = candidates_of(tree, depth)
    if node["visits"] == 0:
        for element in candidates:
            keys[element] = gain(data, tree.stack, depth, element)
        cursor["evaluations"] += len(candidates)
        cursor["work"] += len(candidates) * cursor["gain_work"]
    if 2 <= node["remaining"] <= 3 and data.widest == 1:  # the enumeration needs a fixed order
        if node["visits"] == 0 and depth == cursor["root"]:
            sort_by(keys, candidates)
        return BRANCH
    branch_on_largest(keys, candidates)
    if node["remaining"] > 1:
        return BRANCH
    highest = tree.stack[depth, 0] + keys[candidates[0]]
    return CLOSE if closes(tree, depth, highest, _rounding(method, highest)) else BRANCH


@helper
def _describes(elements: Ints, candidates: Ints) -> bool:
    """Whether the candidates are still the first of `elements`, in reverse."""
    same = True
    for at in range(len(candidates)):
        same &= elements[at] == candidates[len(candidates) - 1 - at]
    return same


@helper
def _gather(method: LeafEnumeration, data: Gram, tree: Tree, depth: int) -> None:
    """Bring the node's state together, at its candidates' columns."""
    candidates, kept = candidates_of(tree, depth), method.leaves.kept[0]
    elements = method.elements[0, : len(candidates)]
    if kept["depth"] == depth and _describes(elements, candidates):
        return
    kept["depth"] = depth
    squares, products = squares_at(data, tree.stack, depth), products_at(data, tree.stack, depth)
    for at in range(len(elements)):
        column = elements[at] = candidates[len(elements) - 1 - at]
        method.leaves.squares[at], method.leaves.products[at] = squares[column], products[column]
    for level in range(depth):
        row = factor_row(data, tree.stack, level + 1, 0)
        for at in range(len(elements)):
            method.factor[level, at] = row[elements[at]]
    tree.cursor[0]["work"] += (3 + depth) * len(elements)


@helper
def _cross(method: LeafEnumeration, data: Gram, depth: int, column: int, crossed: Floats) -> float:
    """A column's inner products with those before it. Returns the work."""
    elements = method.elements[0]
    for j in range(column):
        crossed[j] = entry(data, elements[column], elements[j])
    for level in range(depth):
        add_multiple(crossed[:column], -method.factor[level, column], method.factor[level])
    return 20 + 5 * depth + column * (0.6 * entry_work(data) + 0.1 * depth)


@helper
def _fill_gram(method: LeafEnumeration, data: Gram, tree: Tree, depth: int) -> bool:
    """Returns False if it must pause first."""
    cursor, kept, candidates = tree.cursor[0], method.leaves.kept[0], candidates_of(tree, depth)
    if kept["gram_depth"] != depth or not _describes(method.elements[1], candidates):
        kept["gram_depth"], kept["gram_rows"] = depth, 0
        copy(method.elements[0, : len(candidates)], method.elements[1])
    while kept["gram_rows"] < len(candidates):
        cursor["work"] += _cross(
            method, data, depth, kept["gram_rows"], method.leaves.gram[kept["gram_rows"]]
        )
        kept["gram_rows"] += 1
        if cursor["work"] >= cursor["pause_at"]:
            return False
    return True


@helper
def _may_win(method: LeafEnumeration, data: Gram, tree: Tree, depth: int, column: int, needed: float) -> bool:
    """Whether `column`, completed by columns before it, may add `needed`."""
    cursor, leaves, three = tree.cursor[0], method.leaves, tree.nodes[depth]["remaining"] == 3
    needed -= leaves.products[column] ** 2 / leaves.squares[column]
    if needed <= 0:
        return True
    crossed = leaves.gram[column] if three else leaves.crossed
    cursor["work"] += 20 + 0.4 * column + (0.0 if three else _cross(method, data, depth, column, crossed))
    cursor["evaluations"] += column
    if any_second(leaves, crossed, column, needed):
        return True
    for second in range(column - 1 if three else 0, 0, -1):
        cursor["evaluations"] += second
        cursor["work"] += 15 + 0.3 * second
        if any_third(leaves, column, second, needed):
            return True
    return False


@prune_children.register(LeafEnumeration)
def _prune_children(method: LeafEnumeration, data: Gram, tree: Tree, depth: int) -> int:
    """Skip the next children in which no set can pass the cutoff."""
    cursor, node = tree.cursor[0], tree.nodes[depth]
    remaining, width = node["remaining"], node["last"] - node["first"]
    if data.widest > 1 or not (remaining == 2 or (remaining == 3 and width <= len(method.leaves.gram))):
        return BRANCH
    _gather(method, data, tree, depth)
    if remaining == 3 and not _fill_gram(method, data, tree, depth):
        return AGAIN
    needed = shortfall(tree, tree.stack[depth, 0]) - _rounding(method, tree.cutoff[0])
    for column in range(width - 1, -1, -1):
        if _may_win(method, data, tree, depth, column, needed):
            return BRANCH
        node["first"] += 1
        cursor["nodes"] += 1
        if column and cursor["work"] >= cursor["pause_at"]:
            return AGAIN
    return CLOSE
