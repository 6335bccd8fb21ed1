"""The search rule for regression: no set below a node explains more than its set with all its candidates.

The last three places are not branched on but screened, with inner products, for any set that could win.

Rounding. Orthogonal steps are exact for columns that are each out by a few units in the last place. That moves a
set's residual by at most `error` times the length of its coefficients, which is at most that of the response over
the set's least singular value. Every bound allows for as much, so nearly collinear sets are never dismissed on
digits that mean nothing: what may win is handed to Python, whose value alone counts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, helper, inlined
from asfm.kernels.families.regression.regression import Design, add_multiple
from asfm.kernels.families.regression.screening import Screen, any_second, any_third, new_screen
from asfm.kernels.families.regression.updated_qr import (
    NEGLIGIBLE,
    Staircase,
    choose,
    extract,
    keep,
    load,
    measure,
    new_staircase,
    settle,
)
from asfm.kernels.family import fill, positive
from asfm.kernels.side_constraints import Limits
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    Tree,
    candidates_of,
    closes,
    enter,
    examine,
    shortfall,
)

# With at least this many places left, a node orders its candidates afresh.
_REORDER = 5
# A screen cannot pause. One that overruns its slice by this much work gives way to branching, which can.
_OVERTIME = 2e7


class SpanRule(NamedTuple):
    error: float
    stairs: Staircase
    reach: Floats  # by depth: the sum of the squares of the response's first entries
    screen: Screen  # its squares are lowered to allow for rounding


def new_span_rule(data: Design, size: int) -> SpanRule:
    n, rank = data.columns.shape
    stairs, reach = new_staircase(n, rank, size), np.zeros((size + 1, rank + 1))
    return SpanRule(error_of(rank, size), stairs, reach, new_screen(n, size))


def error_of(rank: int, columns: int) -> float:
    return math.sqrt(columns) * (NEGLIGIBLE + 2.2e-16 * (rank + columns))


@inlined
def drift_of(error: float, data: Design, volume: float) -> float:
    """How far rounding moves a set's residual, as a share of the response's length.

    Columns of length 1 have no singular value below their volume over √e. A volume of 0 stands for any set.
    """
    return error / max(data.least_singular, 0.6 * volume)


@inlined
def rounded_up(data: Design, explained: float, drift: float) -> float:
    return explained + 2 * drift * math.sqrt(data.total * positive(data.total - explained))


@inlined
def highest_score(error: float, data: Design, level: Any) -> float:
    return rounded_up(data, level["explained"], drift_of(error, data, level["volume"]))


@helper
def _needed(data: Design, tree: Tree, explained: float, drift: float) -> float:
    """The least that a set above the threshold can seem to add to `explained`."""
    residual = math.sqrt(data.total * min(positive(data.total - tree.threshold[0]), data.total))
    return shortfall(tree, explained) - drift * (2 * residual + drift * data.total)


@enter.register(SpanRule)
def _enter(rule: SpanRule, data: Design, tree: Tree, depth: int) -> None:
    """Make the node's factorisation, and replace its score by one that is certain not to be too low."""
    stairs, node, candidates = rule.stairs, tree.nodes[depth], candidates_of(tree, depth)
    if depth == tree.walk[0]["root"]:
        width = len(candidates) + depth
        for place in range(width):
            element = tree.path[place] if place < depth else candidates[place - depth]
            stairs.elements[depth, width - 1 - place] = element
        load(stairs, data, depth, width)
        for place in range(depth):
            choose(stairs, depth, depth, width - 1 - place)
    else:
        width = len(candidates_of(tree, depth - 1))
        choose(stairs, depth - 1, depth, width)
    stairs.levels[depth]["settled"] = len(candidates)
    node["score"], rank = highest_score(rule.error, data, stairs.levels[depth]), len(data.response)
    # The last term is for `push`, which grows dearer with depth.
    tree.walk[0]["work"] += min(width, rank) * (10 + 0.5 * width) + depth * rank


@helper
def _factorise(rule: SpanRule, tree: Tree, depth: int) -> bool:
    """Bring a node's factorisation into line with its candidates. Returns False if it must pause first."""
    stairs, walk, node = rule.stairs, tree.walk[0], tree.nodes[depth]
    level, candidates = stairs.levels[depth], candidates_of(tree, depth)
    width = len(candidates)
    if node["visits"] == 0:
        rule.screen.kept[0]["depth"] = -1
        if rule.screen.kept[0]["gram_depth"] >= depth:
            rule.screen.kept[0]["gram_depth"] = -1
        thinned = width < level["settled"]  # by the constraints
        if thinned:
            keep(stairs, depth, candidates)
        reorder = node["room"] >= _REORDER or ((thinned or depth == walk["root"]) and node["room"] > 1)
        level["settled"] = 0 if reorder else width
    elif level["settled"] >= width:
        return True
    while level["settled"] < width:
        walk["work"] += settle(stairs, depth, width)
        if walk["work"] >= walk["pause_at"]:
            break
    for place in range(width):
        candidates[place] = stairs.elements[depth, width - 1 - place]
    for row in range(stairs.heights[depth, width - 1]):
        rule.reach[depth, row + 1] = rule.reach[depth, row] + stairs.responses[depth, row] ** 2
    return level["settled"] == width


@helper
def _cross(stairs: Staircase, depth: int, column: int, crossed: Floats) -> float:
    """A column's inner products with those before it. Returns the work."""
    matrix, height = stairs.matrices[depth], stairs.heights[depth, column]
    fill(crossed[:column], 0.0)
    for row in range(height):
        add_multiple(crossed[:column], matrix[row, column], matrix[row])
    return height * (4 + 0.15 * column)


@helper
def _triple_wins(rule: SpanRule, data: Design, tree: Tree, depth: int, triple: tuple[int, int, int]) -> bool:
    """Whether three columns may lift the node's set above the threshold, judged by orthogonal steps.

    Inner products cannot clear collinear columns, and each repeated column would otherwise stop every screen.
    """
    extract(rule.stairs, depth, triple)
    for column in range(2, -1, -1):
        choose(rule.stairs, depth + 1, depth + 1, column)
    tree.walk[0]["work"] += 30 * rule.stairs.heights[depth, triple[2]]
    return highest_score(rule.error, data, rule.stairs.levels[depth + 1]) > tree.threshold[0]


@helper
def _may_win(
    rule: SpanRule, data: Design, tree: Tree, depth: int, column: int, needed: float, needed_by_all: float
) -> bool:
    """Whether `column`, with as many of those before it as there is room for, may add `needed`."""
    stairs, walk, room = rule.stairs, tree.walk[0], tree.nodes[depth]["room"]
    square, product = rule.screen.squares[column], rule.screen.products[column]
    walk["evaluations"] += 1
    if needed <= 0 or product * product >= needed * square:
        return True
    if room == 1:
        return False
    needed = positive(needed - product * product / square)
    crossed = rule.screen.gram[column] if room == 3 else rule.screen.crossed
    walk["work"] += 30 + column + (_cross(stairs, depth, column, crossed) if room == 2 else 0.0)
    walk["evaluations"] += column
    if any_second(rule.screen, crossed, column, needed):
        return True

    # The part of `column` below the second column's height is all that it adds to the columns up to that one.
    row, tail_square, tail_product = stairs.heights[depth, column], 1e-200, 0.0
    for second in range(column - 1 if room == 3 else 0, 0, -1):
        while row > stairs.heights[depth, second]:
            row -= 1
            entry = stairs.matrices[depth, row, column]
            tail_square += entry * entry
            tail_product += entry * stairs.responses[depth, row]
        if tail_product * tail_product < (needed_by_all - rule.reach[depth, row]) * tail_square:
            break
        walk["evaluations"] += second
        walk["work"] += 15 + 0.5 * second
        for third in range(second if any_third(rule.screen, column, second, needed) else 0):
            if not rule.screen.margins[third] < 0 and (
                walk["work"] > walk["pause_at"] + _OVERTIME
                or _triple_wins(rule, data, tree, depth, (third, second, column))
            ):
                return True
    return False


@helper
def _prepare_screen(rule: SpanRule, tree: Tree, depth: int, width: int, drift: float) -> bool:
    """Compute the inner products that `_may_win` reads. Returns False if it must pause first."""
    stairs, walk, kept = rule.stairs, tree.walk[0], rule.screen.kept[0]
    if kept["depth"] != depth:
        measure(stairs, depth, 0, 0, width)
        for j in range(width):
            # A lower diagonal adds to a set's value in step with its coefficients' squares, as rounding may.
            is_zero = stairs.squares[j] <= NEGLIGIBLE**2
            rule.screen.squares[j] = 1.0 if is_zero else stairs.squares[j] - 5 * drift
            rule.screen.products[j] = stairs.products[j]
        kept["depth"] = depth
        walk["work"] += stairs.heights[depth, width - 1] * (5 + 0.3 * width)
    if tree.nodes[depth]["room"] < 3:
        return True
    if kept["gram_depth"] != depth:
        kept["gram_depth"], kept["gram_rows"] = depth, 0
    while kept["gram_rows"] < width:
        walk["work"] += _cross(stairs, depth, kept["gram_rows"], rule.screen.gram[kept["gram_rows"]])
        kept["gram_rows"] += 1
        if walk["work"] >= walk["pause_at"]:
            return False
    return True


@examine.register(SpanRule)
def _examine(rule: SpanRule, data: Design, tree: Tree, limits: Limits, depth: int) -> int:
    if not _factorise(rule, tree, depth):
        return AGAIN
    walk, node, level = tree.walk[0], tree.nodes[depth], rule.stairs.levels[depth]
    explained = level["explained"]
    drift, any_drift = drift_of(rule.error, data, level["volume"]), drift_of(rule.error, data, 0.0)
    # A screen allows for the chosen set's conditioning here, and for that of the three it adds in `squares`.
    needed = _needed(data, tree, explained, 3 * drift)
    needed_by_all = _needed(data, tree, explained, any_drift)
    while node["first"] < node["last"]:
        width = node["last"] - node["first"]
        reach = explained + rule.reach[depth, rule.stairs.heights[depth, width - 1]]
        if closes(tree, depth, rounded_up(data, reach, any_drift), 0.0):
            break
        if node["room"] > 3 or (node["room"] == 3 and width > len(rule.screen.gram)):
            return BRANCH
        if not _prepare_screen(rule, tree, depth, width, drift):
            return AGAIN
        if _may_win(rule, data, tree, depth, width - 1, needed, needed_by_all):
            return BRANCH
        node["first"] += 1
        walk["nodes"] += 1
        walk["work"] += 20
        if walk["work"] >= walk["pause_at"]:
            return AGAIN
    return CLOSE
