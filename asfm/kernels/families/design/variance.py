"""Variance reduction by noisy readings, with a Cholesky factor that grows by one column for each element.

The state holds, for every candidate: the conditional variance of its reading, the squared norm of its column of the
conditional covariance, and the factor's newest column. Then comes the score.

Perspective bound: with K the covariance of the candidates' readings and B their covariance with all variables, a set Y
adds trace(B[Y]ᵀ K[Y, Y]⁻¹ B[Y]). Split K = G + diag(δ) with G positive semidefinite and δ > 0. Then trace(Bᵀ (G +
diag(δ / x))⁻¹ B) is a concave relaxation in x, and a larger δ makes it tighter.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.ascent import Plane
from asfm.kernels.bounds.concave import own_warm_start, prepare, tangent
from asfm.kernels.bounds.diagonal import LEAST_WEIGHT, Barrier, affords, lower_diagonal, new_barrier
from asfm.kernels.compiler.jit import Floats, Ints, helper
from asfm.kernels.dense import EPSILON, factor, new_space, padded, subtract_product, wipe
from asfm.kernels.family import add_multiple, clear, copy, dot, gain, positive, push, score
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import Tree, candidates_of

# Variances are rounded down and column norms up by this share, so that no bound is too low.
_ROUNDING = 4e-15
# Optimising δ may take this share of the work, at nodes with at least this remaining cardinality.
_REFINING, _DEEP = 0.3, 3


class Sensors(NamedTuple):
    matrix: Floats  # symmetric and positive semidefinite
    noise: float
    norm: float  # no eigenvalue is higher


class Readings(NamedTuple):
    """Its warm start is δ, and then the number of candidates for which δ was optimised."""

    size: Ints  # one number: how many candidates are in the working copy
    framed: Ints
    support: Ints  # the positions of those with x > 0
    block: Floats  # B, then G
    space: Floats
    left: Floats
    right: Floats
    residual: Floats
    barrier: Barrier


def new_readings(n: int, most: int, size: int) -> Readings:
    lists = np.zeros(1, np.int64), np.zeros(most, np.int64), np.zeros(most, np.int64)
    spaces = new_space(most, n, most), new_space(most, most, n, most)
    inner = max(size, most)
    sides = new_space(inner, most), new_space(inner, n), new_space(most, n)
    return Readings(*lists, *spaces, *sides, new_barrier(most))


@clear.register(Sensors)
def _clear(data: Sensors, stack: Floats) -> None:
    n = len(data.matrix)
    for j in range(n):
        stack[0, j] = (data.matrix[j, j] + data.noise) * (1 - _ROUNDING)
        stack[0, n + j] = dot(data.matrix[j], data.matrix[j]) + _ROUNDING * data.matrix[j, j] * data.norm
    stack[0, 3 * n] = 0.0


@push.register(Sensors)
def _push(data: Sensors, stack: Floats, depth: int, element: int) -> None:
    n, before, after = len(data.matrix), stack[depth], stack[depth + 1]
    column, image, scale = after[2 * n : 3 * n], after[n : 2 * n], 1.0 / math.sqrt(before[element])
    copy(data.matrix[element], column)
    for level in range(1, depth + 1):
        add_multiple(column, -stack[level, 2 * n + element], stack[level, 2 * n :])
    for j in range(n):
        column[j] *= scale
    for j in range(n):
        image[j] = dot(column, data.matrix[j])
    for level in range(1, depth + 1):
        add_multiple(image, -dot(column, stack[level, 2 * n :]), stack[level, 2 * n :])
    square = dot(column, column)
    for j in range(n):
        after[j] = max(before[j] - column[j] * column[j], 0.5 * data.noise)
        image[j] = positive(before[n + j] + column[j] * (column[j] * square - 2.0 * image[j]))
    after[3 * n] = before[3 * n] + square


@score.register(Sensors)
def _score(data: Sensors, stack: Floats, depth: int) -> float:
    return stack[depth, 3 * len(data.matrix)]


@gain.register(Sensors)
def _gain(data: Sensors, stack: Floats, depth: int, element: int) -> float:
    return stack[depth, len(data.matrix) + element] / stack[depth, element]


@helper
def _frame(readings: Readings, data: Sensors, tree: Tree, depth: int) -> None:
    """Set B, and G with the diagonal of K."""
    candidates, block, n = candidates_of(tree, depth), readings.block, len(data.matrix)
    count = readings.size[0] = len(candidates)
    copy(candidates, readings.framed)
    wipe(block, count, padded(n) + count)
    for i in range(count):
        copy(data.matrix[candidates[i]], block[i])
    for level in range(depth):
        copy(tree.stack[level + 1, 2 * n : 3 * n], readings.right[level])
        for i in range(count):
            readings.left[level, i] = readings.right[level, candidates[i]]
    subtract_product(block, count, n, readings.left, readings.right, depth, False)
    for i in range(count):
        row, square = block[i], block[i, padded(n) :]
        for j in range(count):
            square[j] = row[candidates[j]]
        square[i] = tree.stack[depth, candidates[i]]
    tree.cursor[0]["work"] += count * (n * (0.5 + 0.05 * depth) + count)


@helper
def _refine(readings: Readings, warm_start: Floats, plane: Plane) -> None:
    """Optimise δ for these candidates: it should be large where x is fractional."""
    barrier, count, n = readings.barrier, readings.size[0], len(plane.point)
    for i in range(count):
        j, row = readings.framed[i], readings.block[i, padded(n) :]
        barrier.weights[i] = (plane.point[j] * (1.0 - plane.point[j]) + LEAST_WEIGHT) / warm_start[j]
        barrier.diagonal[i] = row[i] - warm_start[j]
        for other in range(count):
            barrier.matrix[i, other] = -row[other]
        barrier.matrix[i, i] = 0.0
    if lower_diagonal(barrier, count, False):
        part = 1.0  # of the way from the old δ, so that none falls below half of what it was
        for i in range(count):
            old = warm_start[readings.framed[i]]
            barrier.step[i] = readings.block[i, padded(n) + i] - barrier.diagonal[i] - old
            part = min(part, -0.5 * old / barrier.step[i]) if barrier.step[i] < 0 else part
        for i in range(count):
            warm_start[readings.framed[i]] += part * barrier.step[i]
    warm_start[n] = count


@prepare.register(Readings)
def _prepare(
    readings: Readings, data: Sensors, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> None:
    _frame(readings, data, tree, depth)
    warm_start, count = own_warm_start(tree, depth), readings.size[0]
    if tree.nodes[depth]["remaining"] >= _DEEP and affords(
        readings.barrier, tree.cursor[0], count, warm_start[len(plane.point)], _REFINING
    ):
        _refine(readings, warm_start, plane)


@helper
def _solve(readings: Readings, point: Floats, warm_start: Floats) -> tuple[int, float]:
    """With UᵀU = G + δ / x on the support, put U⁻ᵀG in `left` and U⁻ᵀB in `right`. Returns their height, and g."""
    count, n, block, space, used = readings.size[0], len(point), readings.block, readings.space, 0
    for i in range(count):
        point[readings.framed[i]] *= point[readings.framed[i]] > 1e-9
        readings.support[used] = i
        used += point[readings.framed[i]] > 0
    side, wide = padded(used), padded(n)
    wipe(space, used, side + wide + count)
    for at in range(used):
        i, row = readings.support[at], space[at]
        j, square = readings.framed[i], block[i, wide:]
        copy(block[i, : wide + count], row[side:])
        for other in range(at, used):
            row[other] = square[readings.support[other]]
        row[side + wide + i] -= warm_start[j]
        row[at] += warm_start[j] * (1.0 / point[j] - 1.0)
    if math.isnan(factor(space, used, side + wide + count, False)):
        return 0, np.nan
    total = 0.0
    for at in range(used):
        copy(space[at, side : side + n], readings.right[at])
        copy(space[at, side + wide : side + wide + count], readings.left[at])
        total += dot(readings.right[at, :n], readings.right[at])
    return used, total


@tangent.register(Readings)
def _tangent(
    readings: Readings, data: Sensors, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> float:
    if readings.size[0] != len(candidates_of(tree, depth)):
        _frame(readings, data, tree, depth)
    count, n = readings.size[0], len(plane.point)
    warm_start, residual = own_warm_start(tree, depth), readings.residual
    used, value = _solve(readings, plane.point, warm_start)
    tree.cursor[0]["work"] += 500 + (n + count) * (count + used * (1.0 + 0.06 * count))
    wipe(residual, count, n)
    for i in range(count):
        copy(readings.block[i, :n], residual[i])
    subtract_product(residual, count, n, readings.left, readings.right, used, False)
    base, condition = value, 0.0
    for i in range(count):
        j, variance = readings.framed[i], readings.block[i, padded(n) + i]
        plane.coef[j] = dot(residual[i, :n], residual[i]) / warm_start[j]
        lean = variance / warm_start[j] - 1.0  # of G against δ
        plane.curvature[j] = (plane.coef[j] + 1e-30) * (0.01 + lean / (1.0 + lean * plane.point[j]))
        base -= plane.coef[j] * plane.point[j]
        condition += (data.matrix[j, j] + data.noise) / warm_start[j]
    for j in readings.framed[:count]:
        plane.coef[j] *= 1.0 + 4 * EPSILON * condition
    so_far = score(data, tree.stack, depth)
    return so_far + base + 8 * EPSILON * condition * (so_far + value)
