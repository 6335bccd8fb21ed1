"""The natural relaxation of D-optimal design: log det M with M = I + Σ x aaᵀ over the rows a.

For any invertible U, log det M ≤ log det UᵀU + trace(U⁻ᵀ M U⁻¹) − d, which is linear in the fractional values x. It is
tight when rows far outnumber columns.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.ascent import Plane
from asfm.kernels.bounds.concave import prepare, tangent
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.dense import EPSILON, column_squares, factor, new_space, padded, subtract_product, wipe
from asfm.kernels.family import Family, copy, fill
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import Tree, candidates_of, foldable, members_of


@foldable
class Information(NamedTuple):
    rows: Floats  # the distinct ones
    kinds: Ints  # each element's row
    extra: float  # what each element may add besides, if the rows only approximate f's
    size: Ints  # how many rows are in the working copy, and for how many candidates
    framed: Ints
    slots: Ints  # each row's position in the working copy, or -1
    fractions: Floats  # by slot
    lengths: Floats
    diagonal: Floats
    columns: Floats  # the working copy, transposed
    plain: Floats  # the rows with x > 0; `weighted` holds them times −x
    weighted: Floats
    space: Floats


def new_information(rows: Floats, kinds: Ints, extra: float) -> Information:
    count, d = rows.shape
    lists = np.zeros(2, np.int64), np.zeros(count, np.int64), np.full(count, -1)
    vectors = np.zeros(count), np.zeros(padded(count) + padded(d)), np.zeros(d)
    spaces = new_space(d, count), new_space(count, d), new_space(count, d), new_space(d, d, count, d)
    return Information(rows, kinds, extra, *lists, *vectors, *spaces)


@inlined
def _admit(information: Information, elements: Ints) -> None:
    for element in elements:
        kind, slot = information.kinds[element], information.size[0]
        if information.slots[kind] < 0:
            information.framed[slot], information.slots[kind], information.size[0] = kind, slot, slot + 1
            for i in range(information.rows.shape[1]):
                information.columns[i, slot] = information.rows[kind, i]


@helper
def _frame(information: Information, tree: Tree, depth: int) -> None:
    for kind in information.framed[: information.size[0]]:
        information.slots[kind] = -1
    information.size[0], information.size[1] = 0, len(candidates_of(tree, depth))
    _admit(information, members_of(tree, depth))
    _admit(information, candidates_of(tree, depth))
    tree.cursor[0]["work"] += information.size[0] * information.rows.shape[1] + 2 * information.size[1]


@prepare.register(Information)
def _prepare(
    information: Information, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> None:
    _frame(information, tree, depth)


@helper
def _load(information: Information) -> int:
    """Lay out M, the rows, and space for U⁻ᵀ. Returns how many rows have x > 0."""
    d, count, space, used = information.rows.shape[1], information.size[0], information.space, 0
    for slot in range(count):
        if information.fractions[slot] > 0:
            source, weighted = information.rows[information.framed[slot]], information.weighted[used]
            copy(source, information.plain[used])
            for i in range(d):
                weighted[i] = -information.fractions[slot] * source[i]
            used += 1
    wipe(space, d, 2 * padded(d) + padded(count))
    for i in range(d):
        space[i, i] = 1.0
        copy(information.columns[i, :count], space[i, padded(d) :])
    subtract_product(space, d, d, information.weighted, information.plain, used, True)
    for i in range(d):
        information.diagonal[i] = space[i, i]
    return used


@helper
def load_point(information: Information, tree: Tree, depth: int, plane: Plane) -> tuple[float, float]:
    """Factorise M = UᵀU at the point, and set `lengths`: |U⁻ᵀa|² by slot, then those of the columns of U⁻ᵀ.

    Returns log det M, or NaN if there is no factor; and the factor by which to round the lengths up.
    """
    candidates, members = candidates_of(tree, depth), members_of(tree, depth)
    if 2 * len(candidates) < information.size[1]:
        _frame(information, tree, depth)
    d, count = information.rows.shape[1], information.size[0]
    slots, kinds = information.slots, information.kinds
    fill(information.fractions[:count], 0.0)
    for element in members:
        information.fractions[slots[kinds[element]]] += 1.0
    for element in candidates:
        information.fractions[slots[kinds[element]]] += plane.point[element]
    used, side, lengths = _load(information), padded(count), information.lengths
    tree.cursor[0]["work"] += 500 + d * (30 + (count + used) * (0.8 + 0.03 * d)) + 5 * len(candidates)
    logdet, condition = factor(information.space, d, padded(d) + side, True), 0.0
    if math.isnan(logdet):
        return logdet, np.inf
    column_squares(information.space, d, padded(d), lengths[: side + d])
    for i in range(d):
        condition += information.diagonal[i] * lengths[side + i]
    # Each column is solved with a relative error of the rounding times the condition of U.
    return logdet, 1.0 + 4 * EPSILON * math.sqrt(d * condition)


@tangent.register(Information)
def _tangent(
    information: Information, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> float:
    logdet, inflation = load_point(information, tree, depth, plane)
    if math.isnan(logdet):
        return np.inf
    d, slots, kinds = information.rows.shape[1], information.slots, information.kinds
    total, side, lengths = logdet - d, padded(information.size[0]), information.lengths
    for i in range(d):
        total += inflation * lengths[side + i]
    for element in members_of(tree, depth):
        total += inflation * lengths[slots[kinds[element]]] + information.extra
    for element in candidates_of(tree, depth):
        length = lengths[slots[kinds[element]]]
        plane.coef[element] = inflation * length + information.extra
        plane.curvature[element] = length**2 + 1e-30
    return total + 4 * EPSILON * d
