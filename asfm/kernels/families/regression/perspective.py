"""The perspective relaxation of ridge regression: a column with the fractional value x pays its ridge over x.

Write the Gram matrix as H + D, with H positive semidefinite and D diagonal, and let c be the products with the
response. For any β, a set explains at most βᵀHβ + Σ (c − Hβ)ⱼ² / Dⱼ over its columns. That is the tangent at x if β
solves (H + D / x) β = c, and a valid bound however inexactly it does.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.ascent import Plane
from asfm.kernels.bounds.concave import merit, tangent
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.families.regression.gram import Gram, entry, entry_work
from asfm.kernels.family import add_multiple, dot, fill
from asfm.kernels.order import select
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import Tree, candidates_of

# The support holds this many columns beyond two full sets, but none whose x is below this share of its ridge.
_SUPPORT, _FAINT = 400, 1e-3
# The equations are solved to this share of the node's relative gap, within these limits.
_ACCURACY, _FINEST, _COARSEST, _MOST_STEPS = 3e-3, 1e-9, 1e-3, 60


class Perspective(NamedTuple):
    """Work space. The support is the columns that have a coefficient."""

    last: Floats  # by column: its latest coefficient
    fitted: Floats  # by column: its product with the fit
    fit: Floats  # in the space of the columns
    support: Ints
    system: Floats  # H + D / x on the support, its rows end to end
    diagonal: Floats
    coefficients: Floats
    residual: Floats
    direction: Floats
    image: Floats


def new_perspective(data: Gram, size: int) -> Perspective:
    n, rank = data.columns.shape
    most = min(n, _SUPPORT + 2 * size * data.widest)
    support, system = np.zeros(most, np.int64), np.empty(most * most)
    return Perspective(np.zeros(n), np.zeros(n), np.zeros(rank), support, system, *np.zeros((5, most)))


@inlined
def _enlist(space: Perspective, data: Gram, count: int, element: int, fraction: float) -> int:
    for column in range(data.start[element], data.start[element + 1]):
        space.support[count], space.coefficients[count] = column, space.last[column]
        space.diagonal[count] = data.squares[column] + data.spare[column] * (1.0 / fraction - 1.0)
        count += 1
    return count


@helper
def _choose_support(space: Perspective, data: Gram, tree: Tree, depth: int, point: Floats) -> int:
    """List the set's columns, and those of the candidates with the largest x. Returns their number."""
    count, present, wanted, heap = 0, 0, 0, tree.packing.heap
    for element in tree.path[:depth]:
        count = _enlist(space, data, count, element, 1.0)
    for element in candidates_of(tree, depth):
        if point[element] > 0 and point[element] > _FAINT * min(data.spare[data.start[element]], 0.1):
            heap[present] = element
            present += 1
            wanted += data.start[element + 1] - data.start[element]
    if count + wanted > len(space.support):
        kept = (len(space.support) - count) // data.widest
        select(point, heap[:present], kept)
        present = kept
    for element in heap[:present]:
        count = _enlist(space, data, count, element, point[element])
    return count


@helper
def _solve(space: Perspective, data: Gram, count: int, accuracy: float) -> float:
    """Conjugate gradients from the latest coefficients, scaled by the diagonal. Returns the work."""
    system, support, diagonal = space.system, space.support, space.diagonal
    coefficients, residual = space.coefficients[:count], space.residual[:count]
    direction, image = space.direction[:count], space.image[:count]
    for a in range(count):
        for b in range(a):
            system[a * count + b] = system[b * count + a] = entry(data, support[a], support[b])
        system[a * count + a] = diagonal[a]
    enough, square, steps = 0.0, 0.0, 0
    for a in range(count):
        residual[a] = data.products[support[a]] - dot(coefficients, system[a * count :])
        direction[a] = residual[a] / diagonal[a]
        square += residual[a] * direction[a]
        enough += (accuracy * data.products[support[a]]) ** 2 / diagonal[a]
    while square > enough and steps < _MOST_STEPS:
        for a in range(count):
            image[a] = dot(direction, system[a * count :])
        bend = dot(direction, image)
        if not bend > 0:
            break
        add_multiple(coefficients, square / bend, direction)
        add_multiple(residual, -square / bend, image)
        before, square, steps = square, 0.0, steps + 1
        for a in range(count):
            square += residual[a] * residual[a] / diagonal[a]
        for a in range(count):
            direction[a] = residual[a] / diagonal[a] + square / before * direction[a]
    return count * (0.6 * count * entry_work(data) + (steps + 1) * (8 + 0.12 * count))


@helper
def _multiply(space: Perspective, data: Gram, tree: Tree, depth: int, count: int) -> float:
    """Set `fitted` to Hβ, at least for the node's set and candidates. Returns the work."""
    support, coefficients, fitted = space.support[:count], space.coefficients[:count], space.fitted
    width, stored = (len(candidates_of(tree, depth)) + depth) * data.widest, len(data.matrix) > 0
    if stored and 6 * width > len(fitted):  # whole rows are read faster
        fill(fitted, 0.0)
        for a in range(count):
            add_multiple(fitted, coefficients[a], data.matrix[support[a]])
        work = 0.2 * count * len(fitted)
    elif stored:
        for elements in (tree.path[:depth], candidates_of(tree, depth)):
            for element in elements:
                for column in range(data.start[element], data.start[element + 1]):
                    total = 0.0
                    for a in range(count):
                        total += coefficients[a] * data.matrix[column, support[a]]
                    fitted[column] = total
        work = 1.2 * count * width
    else:
        fill(space.fit, 0.0)
        for a in range(count):
            add_multiple(space.fit, coefficients[a], data.columns[support[a]])
        for elements in (tree.path[:depth], candidates_of(tree, depth)):
            for element in elements:
                for column in range(data.start[element], data.start[element + 1]):
                    fitted[column] = dot(space.fit, data.columns[column])
        work = (count + width) * entry_work(data)
    for a in range(count):
        column = support[a]
        ridge = 0.0 if stored else data.squares[column] - dot(data.columns[column], data.columns[column])
        fitted[column] += (ridge - data.spare[column]) * coefficients[a]
    return work


@inlined
def _coef(space: Perspective, data: Gram, element: int, error: float) -> float:
    total = 0.0
    for column in range(data.start[element], data.start[element + 1]):
        total += (abs(data.products[column] - space.fitted[column]) + error) ** 2 / data.spare[column]
    return total


@tangent.register(Perspective)
def _tangent(
    space: Perspective, data: Gram, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> float:
    candidates, cutoff = candidates_of(tree, depth), tree.cutoff[0]
    count = _choose_support(space, data, tree, depth, plane.point)
    gap = (tree.nodes[depth]["bound"] - cutoff) / cutoff if cutoff > 0 else 1.0
    work = _solve(space, data, count, min(max(_ACCURACY * gap, _FINEST), _COARSEST))
    work += _multiply(space, data, tree, depth, count)
    tree.cursor[0]["work"] += 100 + work + 6 * len(candidates) * data.widest
    base, length, largest = 0.0, 0.0, 0.0
    for a in range(count):
        column, coefficient = space.support[a], space.coefficients[a]
        space.last[column] = coefficient
        base += coefficient * space.fitted[column]
        length, largest = length + abs(coefficient), max(largest, abs(coefficient) * data.squares[column])
    error = (data.error + 2.2e-16 * np.sqrt(count)) * (1.0 + length + largest)  # of an entry of c − Hβ
    for element in tree.path[:depth]:
        base += _coef(space, data, element, error)
    typical = 0.0
    for element in candidates:
        coef = plane.coef[element] = _coef(space, data, element, error)
        typical += coef * plane.point[element]
    typical = typical / tree.nodes[depth]["remaining"] + 1e-300
    for element in candidates:
        spare = data.spare[data.start[element]]
        plane.curvature[element] = 2 * max(plane.coef[element], typical) / (spare + plane.point[element])
    return base + error * length


@merit.register(Perspective)
def _merit(space: Perspective, plane: Plane, element: int) -> float:
    """The largest coefficient goes first, since the sets without it lose most."""
    return plane.point[element] * np.sqrt(plane.coef[element])
