"""The span bound of best-subset regression: R²(S ∪ T) ≤ R²(S ∪ C) for any T within the candidates C.

This is the bound of leaps and bounds. The last three elements are not branched on, but enumerated with inner products.

Rounding: orthogonal transformations are exact for columns that are each off by a few ulps. That moves a set's residual
by at most `error` times the norm of its coefficients, which is at most that of the response over the set's least
singular value. Every bound allows for this, so nearly collinear sets are never pruned on noise. Any set that may pass
the cutoff is scored again in Python, and only that value counts.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, helper, inlined
from asfm.kernels.families.regression.regression import RegressionData
from asfm.kernels.families.regression.screening import LeafProducts, any_second, any_third, new_leaf_products
from asfm.kernels.families.regression.updated_qr import (
    NEGLIGIBLE,
    UpdatedQR,
    accumulate,
    choose,
    extract,
    keep,
    load,
    measure,
    new_updated_qr,
    settle,
)
from asfm.kernels.family import add_multiple, fill, positive
from asfm.kernels.side_constraints import SideConstraints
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

# With at least this remaining cardinality, a node reorders its candidates.
_REORDER = 5
# An enumeration cannot pause. One that overruns its slice by this much work falls back to branching, which can.
_OVERTIME = 2e7


class SpanBound(NamedTuple):
    error: float
    qr: UpdatedQR
    leaves: LeafProducts  # its squares are lowered to allow for rounding


def new_span_bound(data: RegressionData, size: int) -> SpanBound:
    n, rank = data.columns.shape
    return SpanBound(error_of(rank, size), new_updated_qr(n, rank, size), new_leaf_products(n, size))


def error_of(rank: int, columns: int) -> float:
    return math.sqrt(columns) * (NEGLIGIBLE + 2.2e-16 * (rank + columns))


@inlined
def drift_of(error: float, data: RegressionData, volume: float) -> float:
    """How far rounding moves a set's residual, as a share of the response's length.

    Columns of length 1 have no singular value below their volume over √e. A volume of 0 stands for any set.
    """
    return error / max(data.least_singular, 0.6 * volume)


@inlined
def rounded_up(data: RegressionData, explained: float, drift: float) -> float:
    return explained + 2 * drift * math.sqrt(data.total * positive(data.total - explained))


@inlined
def highest_score(error: float, data: RegressionData, level: np.void) -> float:
    return rounded_up(data, level["explained"], drift_of(error, data, level["volume"]))


@inlined
def reorders(tree: Tree, depth: int, thinned: bool, least_remaining: int) -> bool:
    """Whether a node pivots its columns anew, or keeps the order that it has from its parent."""
    remaining = tree.nodes[depth]["remaining"]
    return remaining >= least_remaining or ((thinned or depth == tree.cursor[0]["root"]) and remaining > 1)


@helper
def _needed(data: RegressionData, tree: Tree, explained: float, drift: float) -> float:
    """The least computed gain over `explained` that a set above the cutoff can have."""
    residual = math.sqrt(data.total * min(positive(data.total - tree.cutoff[0]), data.total))
    return shortfall(tree, explained) - drift * (2 * residual + drift * data.total)


@enter.register(SpanBound)
def _enter(method: SpanBound, data: RegressionData, tree: Tree, depth: int) -> None:
    """Make the node's factorisation, and replace its score by one that is certain not to be too low."""
    qr, node, candidates = method.qr, tree.nodes[depth], candidates_of(tree, depth)
    if depth == tree.cursor[0]["root"]:
        width = len(candidates) + depth
        for place in range(width):
            element = tree.path[place] if place < depth else candidates[place - depth]
            qr.elements[depth, width - 1 - place] = element
        load(qr, data, depth, width)
        for place in range(depth):
            choose(qr, depth, depth, width - 1 - place)
    else:
        width = len(candidates_of(tree, depth - 1))
        choose(qr, depth - 1, depth, width)
    qr.levels[depth]["settled"] = len(candidates)
    node["score"], rank = highest_score(method.error, data, qr.levels[depth]), len(data.response)
    # The last term is for `push`, whose work grows with depth.
    tree.cursor[0]["work"] += min(width, rank) * (10 + 0.5 * width) + depth * rank


@helper
def _factorise(method: SpanBound, tree: Tree, depth: int) -> bool:
    """Bring a node's factorisation into line with its candidates. Returns False if it must pause first."""
    qr, cursor, node = method.qr, tree.cursor[0], tree.nodes[depth]
    level, candidates = qr.levels[depth], candidates_of(tree, depth)
    width = len(candidates)
    if node["visits"] == 0:
        method.leaves.kept[0]["depth"] = -1
        if method.leaves.kept[0]["gram_depth"] >= depth:
            method.leaves.kept[0]["gram_depth"] = -1
        thinned = width < level["settled"]  # by the constraints
        if thinned:
            keep(qr, depth, candidates)
        level["settled"] = 0 if reorders(tree, depth, thinned, _REORDER) else width
    elif level["settled"] >= width:
        return True
    while level["settled"] < width:
        cursor["work"] += settle(qr, depth, width)
        if cursor["work"] >= cursor["pause_at"]:
            break
    for place in range(width):
        candidates[place] = qr.elements[depth, width - 1 - place]
    accumulate(qr, depth, width)
    return level["settled"] == width


@helper
def _cross(qr: UpdatedQR, depth: int, column: int, crossed: Floats) -> float:
    """A column's inner products with those before it. Returns the work."""
    matrix, height = qr.matrices[depth], qr.heights[depth, column]
    fill(crossed[:column], 0.0)
    for row in range(height):
        add_multiple(crossed[:column], matrix[row, column], matrix[row])
    return height * (4 + 0.15 * column)


@helper
def _triple_wins(
    method: SpanBound, data: RegressionData, tree: Tree, depth: int, triple: tuple[int, int, int]
) -> bool:
    """Whether three columns may lift the node's set above the cutoff, judged by QR.

    Inner products cannot rule out collinear columns, so each repeated column would otherwise stop every enumeration.
    """
    extract(method.qr, depth, triple)
    for column in range(2, -1, -1):
        choose(method.qr, depth + 1, depth + 1, column)
    tree.cursor[0]["work"] += 30 * method.qr.heights[depth, triple[2]]
    return highest_score(method.error, data, method.qr.levels[depth + 1]) > tree.cutoff[0]


@helper
def _may_win(
    method: SpanBound,
    data: RegressionData,
    tree: Tree,
    depth: int,
    column: int,
    needed: float,
    needed_by_all: float,
) -> bool:
    """Whether `column`, completed by columns before it, may add `needed`."""
    qr, cursor, remaining = method.qr, tree.cursor[0], tree.nodes[depth]["remaining"]
    square, product = method.leaves.squares[column], method.leaves.products[column]
    cursor["evaluations"] += 1
    if needed <= 0 or product * product >= needed * square:
        return True
    if remaining == 1:
        return False
    needed = positive(needed - product * product / square)
    crossed = method.leaves.gram[column] if remaining == 3 else method.leaves.crossed
    cursor["work"] += 30 + column + (_cross(qr, depth, column, crossed) if remaining == 2 else 0.0)
    cursor["evaluations"] += column
    if any_second(method.leaves, crossed, column, needed):
        return True

    # The part of `column` below the second column's height is all that it adds to the columns up to that one.
    row, tail_square, tail_product = qr.heights[depth, column], 1e-200, 0.0
    for second in range(column - 1 if remaining == 3 else 0, 0, -1):
        while row > qr.heights[depth, second]:
            row -= 1
            entry = qr.matrices[depth, row, column]
            tail_square += entry * entry
            tail_product += entry * qr.responses[depth, row]
        if tail_product * tail_product < (needed_by_all - qr.explainable[depth, row]) * tail_square:
            break
        cursor["evaluations"] += second
        cursor["work"] += 15 + 0.5 * second
        for third in range(second if any_third(method.leaves, column, second, needed) else 0):
            if not method.leaves.margins[third] < 0 and (
                cursor["work"] > cursor["pause_at"] + _OVERTIME
                or _triple_wins(method, data, tree, depth, (third, second, column))
            ):
                return True
    return False


@helper
def _prepare_leaves(method: SpanBound, tree: Tree, depth: int, width: int, drift: float) -> bool:
    """Compute the inner products that `_may_win` reads. Returns False if it must pause first."""
    qr, cursor, kept = method.qr, tree.cursor[0], method.leaves.kept[0]
    if kept["depth"] != depth:
        measure(qr, depth, 0, 0, width)
        for j in range(width):
            # A lower diagonal adds to a set's value in step with its coefficients' squares, as rounding may.
            is_zero = qr.squares[j] <= NEGLIGIBLE**2
            method.leaves.squares[j] = 1.0 if is_zero else qr.squares[j] - 5 * drift
            method.leaves.products[j] = qr.products[j]
        kept["depth"] = depth
        cursor["work"] += qr.heights[depth, width - 1] * (5 + 0.3 * width)
    if tree.nodes[depth]["remaining"] < 3:
        return True
    if kept["gram_depth"] != depth:
        kept["gram_depth"], kept["gram_rows"] = depth, 0
    while kept["gram_rows"] < width:
        cursor["work"] += _cross(qr, depth, kept["gram_rows"], method.leaves.gram[kept["gram_rows"]])
        kept["gram_rows"] += 1
        if cursor["work"] >= cursor["pause_at"]:
            return False
    return True


@examine.register(SpanBound)
def _examine(method: SpanBound, data: RegressionData, tree: Tree, limits: SideConstraints, depth: int) -> int:
    if not _factorise(method, tree, depth):
        return AGAIN
    cursor, node, level = tree.cursor[0], tree.nodes[depth], method.qr.levels[depth]
    explained = level["explained"]
    drift, any_drift = drift_of(method.error, data, level["volume"]), drift_of(method.error, data, 0.0)
    # The enumeration allows for the chosen set's conditioning here, and for that of the added three in `squares`.
    needed = _needed(data, tree, explained, 3 * drift)
    needed_by_all = _needed(data, tree, explained, any_drift)
    while node["first"] < node["last"]:
        width = node["last"] - node["first"]
        explainable = explained + method.qr.explainable[depth, method.qr.heights[depth, width - 1]]
        if closes(tree, depth, rounded_up(data, explainable, any_drift), 0.0):
            break
        if node["remaining"] > 3 or (node["remaining"] == 3 and width > len(method.leaves.gram)):
            return BRANCH
        if not _prepare_leaves(method, tree, depth, width, drift):
            return AGAIN
        if _may_win(method, data, tree, depth, width - 1, needed, needed_by_all):
            return BRANCH
        node["first"] += 1
        cursor["nodes"] += 1
        cursor["work"] += 20
        if cursor["work"] >= cursor["pause_at"]:
            return AGAIN
    return CLOSE
