"""Anstreicher's linx bound for maximum-entropy sampling, with a scale for each column:

    log det C[Y, Y] ≤ log det U + ½ Σ log q + ½ Σ over Y of log(p / q).

U is any invertible matrix, and p and q are the squared norms of the columns of U⁻ᵀC and of U⁻ᵀ. This is Hadamard's
inequality for the matrix with column j of C for j in Y and of the identity otherwise, whose determinant is det C[Y, Y].

The best U has UᵀU = C diag(x / p) C + diag((1 − x) / q) for some fractional x, and each step takes p and q from the
last. The bound holds for sets of every size, and equals that for their complements in the inverse of C.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.ascent import Plane, gradient_step
from asfm.kernels.bounds.concave import ConcaveBound, move, own_warm_start, prepare, tangent
from asfm.kernels.compiler.jit import Floats, Ints, helper, operation
from asfm.kernels.dense import EPSILON, column_squares, factor, new_space, padded, subtract_product, wipe
from asfm.kernels.family import Family, copy, gain, score
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import Tree, candidates_of

_STEP = 0.7


class Linx(NamedTuple):
    """Its warm start is p and then q of each element, in the units of C; 0 until they are known."""

    size: Ints  # one number: how many candidates are in the working copy
    framed: Ints
    correlation: Floats  # C of those, given the node's set, scaled to a unit diagonal
    variances: Floats
    gains: Floats
    weighted: Floats
    space: Floats
    lengths: Floats  # p, then q
    diagonal: Floats


def new_linx(most: int, inner: int) -> Linx:
    """For `most` candidates, of a family whose `conditional` needs `inner` spare rows."""
    variances, gains, diagonal = np.zeros((3, most))
    lists = np.zeros(1, np.int64), np.zeros(most, np.int64)
    spaces = new_space(max(most, inner), most), new_space(most, most, most, most)
    square, vectors = new_space(most, most), np.zeros(2 * padded(most))
    return Linx(*lists, square, variances, gains, *spaces, vectors, diagonal)


@operation
def conditional(
    data: Family, stack: Floats, depth: int, elements: Ints, block: Floats, spare: Floats
) -> None:
    """Set the upper triangle of `block`, which is 0, to the conditional covariance C of these elements.

    The log det of a subset of C is what that subset adds, up to a constant for each element.
    """
    raise NotImplementedError


@helper
def _frame(linx: Linx, data: Family, tree: Tree, depth: int) -> None:
    candidates, block = candidates_of(tree, depth), linx.correlation
    count = linx.size[0] = len(candidates)
    copy(candidates, linx.framed)
    wipe(block, count, count)
    conditional(data, tree.stack, depth, candidates, block, linx.weighted)
    for i in range(count):
        linx.variances[i], linx.diagonal[i] = block[i, i], 1.0 / math.sqrt(block[i, i])
        linx.gains[i] = gain(data, tree.stack, depth, candidates[i])
    for i in range(count):
        for j in range(i, count):
            block[i, j] = block[j, i] = block[i, j] * linx.diagonal[i] * linx.diagonal[j]
    tree.cursor[0]["work"] += count * (count * (1.5 + 0.03 * depth) + depth + 20)


@prepare.register(Linx)
def _prepare(linx: Linx, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane) -> None:
    _frame(linx, data, tree, depth)


@helper
def _load(linx: Linx, point: Floats, warm_start: Floats) -> None:
    """Lay out UᵀU, C, and space for U⁻ᵀ."""
    count, n, space = linx.size[0], len(point), linx.space
    side = padded(count)
    wipe(space, count, 3 * side)
    for i in range(count):
        j, variance = linx.framed[i], linx.variances[i]
        source, target = linx.correlation[i, :side], linx.weighted[i, :side]
        weight = point[j] * (variance / warm_start[j] if warm_start[j] else 1.0)
        space[i, i] = (1.0 - point[j]) / (variance * warm_start[n + j] if warm_start[j] else 1.0)
        for at in range(side):
            target[at] = -weight * source[at]
        copy(source, space[i, side:])
    subtract_product(space, count, count, linx.weighted, linx.correlation, count, True)
    for i in range(count):
        linx.diagonal[i] = space[i, i]


@tangent.register(Linx)
def _tangent(
    linx: Linx, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> float:
    if linx.size[0] != len(candidates_of(tree, depth)):
        _frame(linx, data, tree, depth)
    count, n, warm_start = linx.size[0], len(plane.point), own_warm_start(tree, depth)
    side = padded(count)
    tree.cursor[0]["work"] += 500 + count * count * (3.0 + 0.06 * count)
    _load(linx, plane.point, warm_start)
    total, condition = factor(linx.space, count, 2 * side, True), 0.0
    if math.isnan(total):
        for j in linx.framed[:count]:
            warm_start[j] = 0.0
        return np.inf
    column_squares(linx.space, count, side, linx.lengths[: 2 * side])
    for i in range(count):
        j, p, q = linx.framed[i], linx.lengths[i], linx.lengths[side + i]
        plane.coef[j] = linx.gains[i] + 0.5 * math.log(p / q)
        total, condition = total + math.log(q), condition + linx.diagonal[i] * q
        warm_start[j], warm_start[n + j] = p * linx.variances[i], q / linx.variances[i]
    # Each column is solved with a relative error of the rounding times the condition of U.
    return score(data, tree.stack, depth) + 0.5 * total + 4 * EPSILON * count * math.sqrt(count * condition)


@move.register(Linx)
def _move(linx: Linx, method: ConcaveBound, tree: Tree, limits: SideConstraints, depth: int) -> None:
    """A step of fixed length: the scales move too, so Barzilai–Borwein lengths do not apply."""
    gradient_step(method.ascent, method.plane, tree, limits, depth, _STEP, False)
