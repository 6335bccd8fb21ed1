"""The concave relaxation of a quadratic objective, by diagonal perturbation.

For binary y, ½ yᵀRy = ½ yᵀQy + ½ λ·y with Q = R − diag(λ), and λ is chosen to make Q negative semidefinite. Such a λ is
valid in the whole subtree, and is lowered as the candidates become fewer.

A distance matrix is concave only where the size is fixed (Spiers, Bui and Loxton). For x that sums to 1 and a set y of
m elements, y − m x sums to 0, so ½ yᵀQy ≤ m u·y with u = Qx − ½ xᵀQx. Each u is multiplied by the greatest possible
size if it is positive, and else by the least, so that one tangent covers all sizes.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.ascent import Plane
from asfm.kernels.bounds.concave import prepare, tangent
from asfm.kernels.bounds.diagonal import LEAST_WEIGHT, Barrier, affords, lower_diagonal, new_barrier
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.dense import EPSILON, new_space, padded
from asfm.kernels.families.pairwise.pairwise import mutual_row
from asfm.kernels.families.pairwise.points import PointDiversity, between, row_work
from asfm.kernels.family import Family, add_multiple, fill, gain, score
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import Tree, candidates_of, foldable

# The warm start holds λ, then whether Q is concave only at a fixed size, then for how many candidates λ was chosen.
_CENTRED, _CHOSEN_FOR = -2, -1
# The most candidates whose mutual utilities are gathered in a dense working copy.
_FRAMED = 600
# Optimising λ may take this share of the work, at nodes where at least this many candidates join and as many do not.
_REFINING, _DEEP = 0.5, 4


class Curvature(NamedTuple):
    """What is known of R at the root."""

    centred: float  # no eigenvalue is higher on vectors that sum to 0
    overall: float  # nor on any; infinite where it would be of no use
    largest: float  # no entry is larger in size
    error: float  # by how much an entry may differ from those for which `centred` holds


@foldable
class Quadratic(NamedTuple):
    source: PointDiversity
    curvature: Curvature
    fills: bool  # f is non-decreasing, so only full sets matter unless there are side constraints
    size: Ints  # one number: how many elements are in the working copy
    framed: Ints
    slots: Ints  # each element's position there, or -1
    block: Floats
    pull: Floats
    row: Floats
    barrier: Barrier


def new_quadratic(source: PointDiversity, curvature: Curvature, fills: bool) -> Quadratic:
    n = len(source.own)
    size = min(n, _FRAMED)
    lists = np.zeros(1, np.int64), np.zeros(size, np.int64), np.full(n, -1)
    spaces = new_space(size, size), np.zeros(padded(n)), np.zeros(n)
    return Quadratic(source, curvature, fills, *lists, *spaces, new_barrier(n))


def quadratic_warm_start(n: int, curvature: Curvature) -> Floats:
    centred = curvature.overall == np.inf
    return np.append(np.full(n, curvature.centred if centred else curvature.overall), [centred, np.inf])


@inlined
def _warm_start(relaxation: Quadratic, tree: Tree, depth: int) -> Floats:
    n = len(relaxation.slots)
    return tree.warm_start[depth, n : 2 * n + 2]


@inlined
def _fewest(relaxation: Quadratic, tree: Tree, limits: SideConstraints, depth: int) -> float:
    """The least number of candidates in any non-empty extension that must be bounded."""
    remaining = float(tree.nodes[depth]["remaining"])
    if relaxation.fills and len(limits.upper) == 1:
        return remaining
    return min(remaining, max(1.0, limits.lower[0] - tree.used[depth, 0]))


@helper
def _reframe(relaxation: Quadratic, candidates: Ints) -> float:
    """Rebuild the working copy if it lacks a candidate or has many extra. Empty if too many. Returns the work."""
    size, count, slots = relaxation.size, len(candidates), relaxation.slots
    stale = 2 * count + 16 < size[0]
    for element in candidates:
        stale |= slots[element] < 0
    if not stale:
        return float(count)
    for element in relaxation.framed[: size[0]]:
        slots[element] = -1
    size[0] = count if count <= len(relaxation.framed) else 0
    for i in range(size[0]):
        relaxation.framed[i], slots[candidates[i]] = candidates[i], i
        for j in range(i + 1):
            relaxation.block[i, j] = relaxation.block[j, i] = between(
                relaxation.source, candidates[i], candidates[j]
            )
    return count + size[0] ** 2 * (1.0 + 4 * row_work(relaxation.source) / len(slots))


@helper
def _refine(relaxation: Quadratic, warm_start: Floats, point: Floats, candidates: Ints) -> None:
    """Choose λ for these candidates. It costs the bound ½ λ x (1 − x), so it should be low where x is fractional."""
    barrier, slots, count = relaxation.barrier, relaxation.slots, len(candidates)
    for i in range(count):
        fraction, row = point[candidates[i]], relaxation.block[slots[candidates[i]]]
        barrier.weights[i] = fraction * (1.0 - fraction) + LEAST_WEIGHT
        barrier.diagonal[i] = warm_start[candidates[i]]
        for j in range(count):
            barrier.matrix[i, j] = row[slots[candidates[j]]]
    if lower_diagonal(barrier, count, warm_start[_CENTRED] > 0):
        for i in range(count):
            warm_start[candidates[i]] = barrier.diagonal[i]
    warm_start[_CHOSEN_FOR] = count


@prepare.register(Quadratic)
def _prepare(
    relaxation: Quadratic, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> None:
    cursor, warm_start = tree.cursor[0], _warm_start(relaxation, tree, depth)
    candidates = candidates_of(tree, depth)
    count, remaining = len(candidates), tree.nodes[depth]["remaining"]
    cursor["work"] += _reframe(relaxation, candidates)
    if not warm_start[_CENTRED] and _fewest(relaxation, tree, limits, depth) == remaining:
        warm_start[_CENTRED] = 1.0
        if warm_start[_CHOSEN_FOR] == np.inf:
            fill(warm_start[:_CENTRED], relaxation.curvature.centred)
    if min(remaining, count - remaining) >= _DEEP and affords(
        relaxation.barrier, cursor, count, warm_start[_CHOSEN_FOR], _REFINING
    ):
        _refine(relaxation, warm_start, plane.point, candidates)


@helper
def _thin(point: Floats, candidates: Ints, most: int) -> None:
    """Zero the smallest fractional values, each of which would cost a whole row, until about `most` are left."""
    least = 1e-3
    while least < 0.5:
        count = 0
        for element in candidates:
            count += point[element] > 2 * least
        if count <= most:
            break
        least *= 2
    for element in candidates:
        point[element] *= point[element] > least


@helper
def _multiply(relaxation: Quadratic, point: Floats, candidates: Ints, product: Floats) -> float:
    """Set `product` to R · `point` at the candidates. Returns the work."""
    size, slots, rows = relaxation.size[0], relaxation.slots, 0
    pull = relaxation.pull[: padded(size) if size else len(slots)]
    fill(pull, 0.0)
    for element in candidates:
        if point[element] > 0 and size:
            add_multiple(pull, point[element], relaxation.block[slots[element]])
        elif point[element] > 0:
            mutual_row(relaxation.source, element, relaxation.row)
            add_multiple(pull, point[element], relaxation.row)
        rows += point[element] > 0
    for element in candidates:
        product[element] = pull[slots[element] if size else element]
    return rows * (5 + 0.12 * size if size else row_work(relaxation.source)) + 10 * len(candidates)


@tangent.register(Quadratic)
def _tangent(
    relaxation: Quadratic, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> float:
    candidates = candidates_of(tree, depth)
    shifts = _warm_start(relaxation, tree, depth)
    point = plane.point
    coef = plane.coef
    remaining, fewest = tree.nodes[depth]["remaining"], _fewest(relaxation, tree, limits, depth)
    if not relaxation.size[0]:
        _thin(point, candidates, 2 * remaining + 50)
    tree.cursor[0]["work"] += _multiply(relaxation, point, candidates, coef)
    total, square, largest = 0.0, 0.0, relaxation.curvature.largest
    for j in candidates:
        coef[j] -= shifts[j] * point[j]
        total, square, largest = total + point[j], square + coef[j] * point[j], max(largest, abs(shifts[j]))
    centred, span = shifts[_CENTRED] > 0, max(total, remaining)
    if centred and not total > 1e-9:
        return np.inf
    for j in candidates:
        if centred:
            pull = (coef[j] - 0.5 * square / total) / total
            coef[j] = pull * (remaining if pull > 0 else fewest)
        coef[j] += 0.5 * shifts[j] + gain(data, tree.stack, depth, j)
    # Rounding errors in a long sum grow with the root of its length.
    error = (
        2 * span * span * (EPSILON * (4 + np.sqrt(len(candidates))) * largest + relaxation.curvature.error)
    )
    return score(data, tree.stack, depth) - (0.0 if centred else 0.5 * square) + error
