"""Diversity of points: own utilities plus the distances between them, computed on demand unless they are few.

The state is that of `Pairs`, then work space. Cheap bound: if r more can join, an element adds at most its gain plus (r
− 1) / 2 times its greatest distance.
"""

import math
from typing import NamedTuple

from asfm.kernels.bounds.gain import bound_by_keys, cheap_bound
from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.families.pairwise.pairwise import Pairs, mutual_row, pair_keys, rounded_up
from asfm.kernels.family import clear, copy, fill, gain, next_state, push, score, state
from asfm.kernels.metrics import ABSOLUTE, ARC, ROOT
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import Tree, candidates_of


class PointDiversity(NamedTuple):
    own: Floats
    matrix: Floats  # of all mutual utilities, or empty
    axes: Floats  # the points, as columns
    form: int  # as in `metrics`
    scale: float
    slack: float  # see `rounded_up`


class FarthestBound(NamedTuple):
    farthest: Floats  # at least each point's greatest distance


@helper
def between(data: PointDiversity, i: int, j: int) -> float:
    if len(data.matrix):
        return data.matrix[i, j]
    total, across = 0.0, 0.0
    for axis in range(len(data.axes)):
        one, other = data.axes[axis, i], data.axes[axis, j]
        total += abs(one - other) if data.form == ABSOLUTE else (one - other) ** 2
        across += (one + other) ** 2
    if data.form == ARC:  # unlike the arcsine of the chord, this is accurate between antipodes
        return data.scale * math.atan2(math.sqrt(total), math.sqrt(across))
    return data.scale * (math.sqrt(total) if data.form == ROOT else total)


@helper
def _distances(data: PointDiversity, element: int, row: Floats) -> None:
    if data.form == ARC:
        for j in range(len(row)):
            row[j] = between(data, element, j)
        return
    fill(row, 0.0)
    absolute, root, scale = data.form == ABSOLUTE, data.form == ROOT, data.scale
    for axis in range(len(data.axes)):
        places, here = data.axes[axis], data.axes[axis, element]
        for j in range(len(row)):
            step = places[j] - here
            row[j] += abs(step) if absolute else step * step
    for j in range(len(row)):
        row[j] = scale * (math.sqrt(row[j]) if root else row[j])


@mutual_row.register(PointDiversity)
def _mutual_row(data: PointDiversity, element: int, row: Floats) -> None:
    if len(data.matrix):
        copy(data.matrix[element], row)
    else:
        _distances(data, element, row)


@inlined
def row_work(data: PointDiversity) -> float:
    return len(data.own) * (
        0.3 if len(data.matrix) else 0.6 + 0.15 * len(data.axes) + 25.0 * (data.form == ARC)
    )


for _generic in clear, score, gain:
    _generic.register(PointDiversity, _generic.dispatch(Pairs))


@push.register(PointDiversity)
def _push(data: PointDiversity, stack: Floats, depth: int, element: int) -> None:
    n, gains = len(data.own), next_state(stack, depth)
    row, slack = gains[n + 1 : 2 * n + 1], data.slack
    gains[n] = rounded_up(gains[n] + gains[element], slack)
    mutual_row(data, element, row)
    for j in range(n):
        gains[j] = rounded_up(gains[j] + row[j], slack)


@pair_keys.register(FarthestBound)
def _pair_keys(
    method: FarthestBound,
    data: PointDiversity,
    stack: Floats,
    depth: int,
    candidates: Ints,
    remaining: int,
    keys: Floats,
) -> None:
    gains = state(stack, depth)
    for element in candidates:
        keys[element] = gains[element] + 0.5 * (remaining - 1) * method.farthest[element]


@cheap_bound.register(FarthestBound)
def _cheap_bound(
    method: FarthestBound, data: PointDiversity, tree: Tree, limits: SideConstraints, depth: int
) -> int:
    node, candidates = tree.nodes[depth], candidates_of(tree, depth)
    if node["visits"] == 0:
        pair_keys(method, data, tree.stack, depth, candidates, node["remaining"], tree.keys[depth])
        tree.cursor[0]["evaluations"] += len(candidates)
    return bound_by_keys(tree, limits, depth, 1.0, node["visits"] > 0)
