"""Group best-subset regression, where each element is a block of columns: its state and its bound.

The bound is that of `span_bound`, with a block's columns side by side in the QR factor. The state is the score, the
newest block's number of columns, the residual, that block's basis vectors, and as much work space.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.families.regression.regression import COLLINEAR, RegressionData
from asfm.kernels.families.regression.span_bound import (
    drift_of,
    error_of,
    highest_score,
    reorders,
    rounded_up,
)
from asfm.kernels.families.regression.updated_qr import (
    NEGLIGIBLE,
    UpdatedQR,
    accumulate,
    choose,
    keep,
    load,
    measure,
    new_updated_qr,
    place_next,
)
from asfm.kernels.family import add_multiple, clear, copy, dot, gain, push, score
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import AGAIN, BRANCH, CLOSE, Tree, candidates_of, closes, enter, examine

# With at least this remaining cardinality, a node reorders its candidates.
_REORDER = 3


class Blocks(NamedTuple):
    design: RegressionData
    start: Ints  # where each element's columns begin, and the last one's end
    widest: int  # the most columns of an element


def state_width(data: Blocks) -> int:
    return 2 + (2 + 2 * data.widest) * len(data.design.response)


@inlined
def _vector(data: Blocks, stack: Floats, depth: int, place: int) -> Floats:
    """Vector 0 is the residual, followed by the basis vectors. The same layout then repeats as work space."""
    return stack[depth, 2 + place * len(data.design.response) : 2 + (place + 1) * len(data.design.response)]


@helper
def _extend(data: Blocks, stack: Floats, depth: int, element: int, row: int, place: int) -> float:
    """Write the residual and the new vectors for one more block, from `place` of `row` on. Returns its gain."""
    residual, total = _vector(data, stack, row, place), 0.0
    copy(_vector(data, stack, depth, 0), residual)
    for at in range(data.start[element + 1] - data.start[element]):
        vector = _vector(data, stack, row, place + 1 + at)
        copy(data.design.columns[data.start[element] + at], vector)
        for _ in range(2):  # a second pass restores orthogonality after cancellation
            for level in range(1, depth + 2):
                source, first = (level, 1) if level <= depth else (row, place + 1)
                for earlier in range(int(stack[level, 1]) if level <= depth else at):
                    other = _vector(data, stack, source, first + earlier)
                    add_multiple(vector, -dot(vector, other), other)
            square = dot(vector, vector)
            if square >= 0.25:
                break
        scale = 1.0 / math.sqrt(square) if square > 2 * COLLINEAR**2 else 0.0
        for i in range(len(vector)):
            vector[i] *= scale
        along = dot(vector, residual)
        add_multiple(residual, -along, vector)
        total += along * along
    return total


@clear.register(Blocks)
def _clear(data: Blocks, stack: Floats) -> None:
    stack[0, 0] = stack[0, 1] = 0.0
    copy(data.design.response, _vector(data, stack, 0, 0))


@push.register(Blocks)
def _push(data: Blocks, stack: Floats, depth: int, element: int) -> None:
    stack[depth + 1, 0] = stack[depth, 0] + _extend(data, stack, depth, element, depth + 1, 0)
    stack[depth + 1, 1] = data.start[element + 1] - data.start[element]


@score.register(Blocks)
def _score(data: Blocks, stack: Floats, depth: int) -> float:
    return stack[depth, 0]


@gain.register(Blocks)
def _gain(data: Blocks, stack: Floats, depth: int, element: int) -> float:
    return _extend(data, stack, depth, element, depth, 1 + data.widest)


class BlockSpanBound(NamedTuple):
    error: float
    qr: UpdatedQR
    owner: Ints  # by column: its element
    adds: Floats  # work space, by element
    listed: Ints  # and by column
    leaf: Floats  # a block's columns and the response, a row each


def new_block_span_bound(data: Blocks, size: int) -> BlockSpanBound:
    (n, rank), blocks = data.design.columns.shape, len(data.start) - 1
    return BlockSpanBound(
        error_of(rank, size * data.widest),
        new_updated_qr(n, rank, size),
        np.repeat(np.arange(blocks), np.diff(data.start)),
        np.zeros(blocks),
        np.zeros(n, np.int64),
        np.zeros((data.widest + 1, rank)),
    )


@inlined
def _width(data: Blocks, elements: Ints) -> int:
    width = 0
    for element in elements:
        width += data.start[element + 1] - data.start[element]
    return width


@enter.register(BlockSpanBound)
def _enter(method: BlockSpanBound, data: Blocks, tree: Tree, depth: int) -> None:
    """Make the node's factorisation, and replace its score by one that is certain not to be too low."""
    qr, candidates, rank = method.qr, candidates_of(tree, depth), len(data.design.response)
    if depth == tree.cursor[0]["root"]:
        width, source = _width(data, candidates), depth
        end = column = width + _width(data, tree.path[:depth])
        for elements in (tree.path[:depth], candidates):
            for element in elements:
                for member in range(data.start[element], data.start[element + 1]):
                    column -= 1
                    qr.elements[depth, column] = member
        load(qr, data.design, depth, end)
    else:
        width, source = _width(data, candidates_of(tree, depth - 1)), depth - 1
        end = width + _width(data, tree.path[depth - 1 : depth])
    for column in range(end - 1, width - 1, -1):
        choose(qr, source, depth, column)
        source = depth
    qr.levels[depth]["settled"] = _width(data, candidates)
    tree.nodes[depth]["score"] = highest_score(method.error, data.design, qr.levels[depth])
    tree.cursor[0]["work"] += (end - width) * (min(end, rank) * (10 + 0.5 * end) + depth * data.widest * rank)


@helper
def _thin(method: BlockSpanBound, tree: Tree, depth: int) -> None:
    """Compact the factor to the columns of the candidates that the constraints have left."""
    candidates, count, at = candidates_of(tree, depth), 0, 0
    for column in range(method.qr.levels[depth]["settled"] - 1, -1, -1):
        member = method.qr.elements[depth, column]
        if count and at + 1 < len(candidates) and method.owner[member] == candidates[at + 1]:
            at += 1
        if method.owner[member] == candidates[at]:
            method.listed[count] = member
            count += 1
    keep(method.qr, depth, method.listed[:count])


@helper
def _settle(method: BlockSpanBound, depth: int, width: int) -> float:
    """Put next the block whose columns, each on its own, add least to those before. Returns the work."""
    qr, level = method.qr, method.qr.levels[depth]
    place, members, heights = level["settled"], qr.elements[depth], qr.heights[depth]
    measure(qr, depth, heights[place - 1] if place else 0, place, width)
    for j in range(place, width):
        method.adds[method.owner[members[j]]] = 0.0
    for j in range(place, width):
        if qr.squares[j] > NEGLIGIBLE**2:
            method.adds[method.owner[members[j]]] += qr.products[j] ** 2 / qr.squares[j]
    weakest, work = method.owner[members[place]], 0.0
    for j in range(place, width):
        if method.adds[method.owner[members[j]]] < method.adds[weakest]:
            weakest = method.owner[members[j]]
    for j in range(place, width):
        if method.owner[members[j]] == weakest:
            square = 0.0
            for row in range(heights[level["settled"] - 1] if level["settled"] else 0, heights[width - 1]):
                square += qr.matrices[depth, row, j] ** 2
            work += place_next(qr, depth, width, j, square)
    return work


@helper
def _factorise(method: BlockSpanBound, data: Blocks, tree: Tree, depth: int, width: int) -> bool:
    """Bring a node's factorisation into line with its candidates. Returns False if it must pause first."""
    qr, cursor, node = method.qr, tree.cursor[0], tree.nodes[depth]
    level, candidates = qr.levels[depth], candidates_of(tree, depth)
    if node["visits"] == 0:
        thinned = width < level["settled"]
        if thinned:
            _thin(method, tree, depth)
        level["settled"] = 0 if reorders(tree, depth, thinned, _REORDER) else width
    elif level["settled"] >= width:
        return True
    while level["settled"] < width:
        cursor["work"] += _settle(method, depth, width)
        if level["settled"] < width and cursor["work"] >= cursor["pause_at"]:
            return False
    column = width
    for place in range(len(candidates)):
        candidates[place] = method.owner[qr.elements[depth, column - 1]]
        column -= _width(data, candidates[place : place + 1])
    accumulate(qr, depth, width)
    return True


@helper
def _highest_leaf(method: BlockSpanBound, data: Blocks, depth: int, first: int, count: int) -> float:
    """At least the score of the node's set with these columns. Modified Gram–Schmidt is as stable as rotations."""
    qr, level = method.qr, method.qr.levels[depth]
    height, explained, volume = qr.heights[depth, first + count - 1], level["explained"], level["volume"]
    for at in range(count):
        copy(qr.matrices[depth, :height, first + at], method.leaf[at])
    copy(qr.responses[depth, :height], method.leaf[count])
    for at in range(count):
        vector = method.leaf[at, :height]
        square = dot(vector, vector)
        volume *= math.sqrt(square)
        if square > NEGLIGIBLE**2:
            explained += dot(vector, method.leaf[count]) ** 2 / square
            for later in range(at + 1, count + 1):
                add_multiple(method.leaf[later, :height], -dot(vector, method.leaf[later]) / square, vector)
    return rounded_up(data.design, explained, drift_of(method.error, data.design, volume))


@examine.register(BlockSpanBound)
def _examine(method: BlockSpanBound, data: Blocks, tree: Tree, limits: SideConstraints, depth: int) -> int:
    cursor, node, width = tree.cursor[0], tree.nodes[depth], _width(data, candidates_of(tree, depth))
    if not _factorise(method, data, tree, depth, width):
        return AGAIN
    explained, drift = method.qr.levels[depth]["explained"], drift_of(method.error, data.design, 0.0)
    while width:
        height, count = method.qr.heights[depth, width - 1], _width(data, candidates_of(tree, depth)[:1])
        if closes(
            tree, depth, rounded_up(data.design, explained + method.qr.explainable[depth, height], drift), 0.0
        ):
            break
        width -= count
        if node["remaining"] > 1 or _highest_leaf(method, data, depth, width, count) > tree.cutoff[0]:
            return BRANCH
        node["first"] += 1
        cursor["evaluations"] += 1
        cursor["work"] += 30 + count * (height + count * (10 + 0.2 * height))
        if cursor["work"] >= cursor["pause_at"]:
            return AGAIN
    return CLOSE
