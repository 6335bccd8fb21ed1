"""The cheap rule beside the perspective bound: it tries every way to fill a node's last three places, at once.

Rounding. Cholesky's method is exact for inner products that are each out by a few units in the last place. That
moves a score by the error times the squared length of the coefficients, which is at most the score over the least
eigenvalue. What may win is handed to Python, whose value alone counts.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import glance, proceed
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.families.regression.gram import Gram, entry, entry_work, factor_row, products_at, squares_at
from asfm.kernels.families.regression.regression import add_multiple
from asfm.kernels.families.regression.screening import Screen, any_second, any_third, new_screen
from asfm.kernels.family import copy, gain, positive
from asfm.kernels.order import sort_by
from asfm.kernels.side_constraints import Limits
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    Tree,
    candidates_of,
    closes,
    enter,
    move_to_front,
    shortfall,
)


class LastPlaces(NamedTuple):
    relative: float  # rounding moves a score by this times itself, and the next times its root
    absolute: float
    screen: Screen
    elements: Ints  # a row for `factor` and one for `screen.gram`: whose column each is
    factor: Floats  # the rows of the node's, at those columns


def new_last_places(data: Gram, size: int) -> LastPlaces:
    n, count, least = len(data.squares), size * data.widest, float(data.spare.min())
    error = data.error + 2.2e-16 * math.sqrt(count)
    relative, absolute = 2 * error * count * data.squares.max() / least, 4 * error * math.sqrt(count / least)
    places = size if data.widest == 1 else 0
    elements, factor = np.zeros((2, n), np.int64), np.empty((places, n))
    return LastPlaces(float(relative), absolute, new_screen(n, places), elements, factor)


@inlined
def _rounding(rule: LastPlaces, score: float) -> float:
    return rule.relative * positive(score) + rule.absolute * math.sqrt(positive(score))


@enter.register(LastPlaces)
def _enter(rule: LastPlaces, data: Gram, tree: Tree, depth: int) -> None:
    tree.nodes[depth]["score"] += _rounding(rule, tree.nodes[depth]["score"])
    rule.screen.kept[0]["depth"] = -1
    if rule.screen.kept[0]["gram_depth"] >= depth or depth == tree.walk[0]["root"]:
        rule.screen.kept[0]["gram_depth"] = -1
    tree.walk[0]["work"] += 0.15 * depth * data.widest**2 * len(data.squares)


@glance.register(LastPlaces)
def _glance(rule: LastPlaces, data: Gram, tree: Tree, limits: Limits, depth: int) -> int:
    """Settles the last place. With more left, the greatest gain goes first: the rest then have least to offer."""
    walk = tree.walk[0]
    node = tree.nodes[depth]
    keys = tree.keys[depth]
    candidates = candidates_of(tree, depth)
    if node["visits"] == 0:
        for element in candidates:
            keys[element] = gain(data, tree.stack, depth, element)
        walk["evaluations"] += len(candidates)
        walk["work"] += len(candidates) * walk["gain_work"]
    if 2 <= node["room"] <= 3 and data.widest == 1:  # the screen keeps to one order
        if node["visits"] == 0 and depth == walk["root"]:
            sort_by(keys, candidates)
        return BRANCH
    best = 0
    for at in range(len(candidates)):
        best = at if keys[candidates[at]] > keys[candidates[best]] else best
    move_to_front(candidates, best)
    if node["room"] > 1:
        return BRANCH
    highest = tree.stack[depth, 0] + keys[candidates[0]]
    return CLOSE if closes(tree, depth, highest, _rounding(rule, highest)) else BRANCH


@helper
def _describes(elements: Ints, candidates: Ints) -> bool:
    """Whether the candidates are still the first of `elements`, in reverse."""
    same = True
    for at in range(len(candidates)):
        same &= elements[at] == candidates[len(candidates) - 1 - at]
    return same


@helper
def _gather(rule: LastPlaces, data: Gram, tree: Tree, depth: int) -> None:
    """Bring the node's state together, at its candidates' columns."""
    candidates, kept = candidates_of(tree, depth), rule.screen.kept[0]
    elements = rule.elements[0, : len(candidates)]
    if kept["depth"] == depth and _describes(elements, candidates):
        return
    kept["depth"] = depth
    squares, products = squares_at(data, tree.stack, depth), products_at(data, tree.stack, depth)
    for at in range(len(elements)):
        column = elements[at] = candidates[len(elements) - 1 - at]
        rule.screen.squares[at], rule.screen.products[at] = squares[column], products[column]
    for level in range(depth):
        row = factor_row(data, tree.stack, level + 1, 0)
        for at in range(len(elements)):
            rule.factor[level, at] = row[elements[at]]
    tree.walk[0]["work"] += (3 + depth) * len(elements)


@helper
def _cross(rule: LastPlaces, data: Gram, depth: int, column: int, crossed: Floats) -> float:
    """A column's inner products with those before it. Returns the work."""
    elements = rule.elements[0]
    for j in range(column):
        crossed[j] = entry(data, elements[column], elements[j])
    for level in range(depth):
        add_multiple(crossed[:column], -rule.factor[level, column], rule.factor[level])
    return 20 + 5 * depth + column * (0.6 * entry_work(data) + 0.1 * depth)


@helper
def _fill_gram(rule: LastPlaces, data: Gram, tree: Tree, depth: int) -> bool:
    """Returns False if it must pause first."""
    walk, kept, candidates = tree.walk[0], rule.screen.kept[0], candidates_of(tree, depth)
    if kept["gram_depth"] != depth or not _describes(rule.elements[1], candidates):
        kept["gram_depth"], kept["gram_rows"] = depth, 0
        copy(rule.elements[0, : len(candidates)], rule.elements[1])
    while kept["gram_rows"] < len(candidates):
        walk["work"] += _cross(rule, data, depth, kept["gram_rows"], rule.screen.gram[kept["gram_rows"]])
        kept["gram_rows"] += 1
        if walk["work"] >= walk["pause_at"]:
            return False
    return True


@helper
def _may_win(rule: LastPlaces, data: Gram, tree: Tree, depth: int, column: int, needed: float) -> bool:
    """Whether `column`, with as many of those before it as there is room for, may add `needed`."""
    walk, screen, three = tree.walk[0], rule.screen, tree.nodes[depth]["room"] == 3
    needed -= screen.products[column] ** 2 / screen.squares[column]
    if needed <= 0:
        return True
    crossed = screen.gram[column] if three else screen.crossed
    walk["work"] += 20 + 0.4 * column + (0.0 if three else _cross(rule, data, depth, column, crossed))
    walk["evaluations"] += column
    if any_second(screen, crossed, column, needed):
        return True
    for second in range(column - 1 if three else 0, 0, -1):
        walk["evaluations"] += second
        walk["work"] += 15 + 0.3 * second
        if any_third(screen, column, second, needed):
            return True
    return False


@proceed.register(LastPlaces)
def _proceed(rule: LastPlaces, data: Gram, tree: Tree, depth: int) -> int:
    """Pass over the next children in which no set can win."""
    walk, node = tree.walk[0], tree.nodes[depth]
    room, width = node["room"], node["last"] - node["first"]
    if data.widest > 1 or not (room == 2 or (room == 3 and width <= len(rule.screen.gram))):
        return BRANCH
    _gather(rule, data, tree, depth)
    if room == 3 and not _fill_gram(rule, data, tree, depth):
        return AGAIN
    needed = shortfall(tree, tree.stack[depth, 0]) - _rounding(rule, tree.threshold[0])
    for column in range(width - 1, -1, -1):
        if _may_win(rule, data, tree, depth, column, needed):
            return BRANCH
        node["first"] += 1
        walk["nodes"] += 1
        if column and walk["work"] >= walk["pause_at"]:
            return AGAIN
    return CLOSE
