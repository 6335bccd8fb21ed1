"""log det(I + K[S, S]) plus an offset for each member, by a Cholesky factor that grows one column with each element.

The state is every candidate's variance given the set, then the factor's newest column, then the score.
"""

import math
from typing import NamedTuple

from asfm.kernels.bounds.fractional import price
from asfm.kernels.bounds.gain import cheap_bound
from asfm.kernels.compiler.jit import Floats, Ints, inlined
from asfm.kernels.dense import subtract_product
from asfm.kernels.families.design.linx_bound import conditional
from asfm.kernels.family import Family, add_multiple, clear, dot, gain, positive, push, score
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import BRANCH, Tree, branch_on_largest, candidates_of

# Each variance is rounded up by this factor. That outweighs the factor's rounding, so no bound is too low.
_ROUND_UP = 1 + 4e-15


class Covariance(NamedTuple):
    matrix: Floats  # K: symmetric and positive semidefinite, in units of the noise. Or else its `features`
    features: bool  # K is `matrix` times its transpose
    offsets: Floats


class SignedGainBound(NamedTuple):
    """The gain bound for a submodular f that may decrease."""

    work: float  # of one gain


@inlined
def _entry(data: Covariance, i: int, j: int) -> float:
    return dot(data.matrix[i], data.matrix[j]) if data.features else data.matrix[i, j]


@clear.register(Covariance)
def _clear(data: Covariance, stack: Floats) -> None:
    n = len(data.matrix)
    for j in range(n):
        stack[0, j] = _entry(data, j, j) * _ROUND_UP
    stack[0, 2 * n] = 0.0


@push.register(Covariance)
def _push(data: Covariance, stack: Floats, depth: int, element: int) -> None:
    n = len(data.matrix)
    before, after, column = stack[depth], stack[depth + 1], stack[depth + 1, n : 2 * n]
    scale = 1.0 / math.sqrt(1.0 + before[element])
    for j in range(n):
        column[j] = _entry(data, element, j)
    for level in range(1, depth + 1):
        add_multiple(column, -stack[level, n + element], stack[level, n:])
    for j in range(n):
        column[j] *= scale
        after[j] = positive(before[j] - column[j] * column[j])
    after[2 * n] = before[2 * n] + math.log1p(before[element]) + data.offsets[element]


@score.register(Covariance)
def _score(data: Covariance, stack: Floats, depth: int) -> float:
    return stack[depth, 2 * len(data.matrix)]


@gain.register(Covariance)
def _gain(data: Covariance, stack: Floats, depth: int, element: int) -> float:
    return math.log1p(stack[depth, element]) + data.offsets[element]


@conditional.register(Covariance)
def _conditional(
    data: Covariance, stack: Floats, depth: int, elements: Ints, block: Floats, spare: Floats
) -> None:
    n, count = len(data.matrix), len(elements)
    for i in range(count):
        for j in range(i + 1, count):
            block[i, j] = _entry(data, elements[i], elements[j])
    for level in range(depth):
        for j in range(count):
            spare[level, j] = stack[level + 1, n + elements[j]]
    subtract_product(block, count, count, spare, spare, depth, True)
    for i in range(count):
        block[i, i] = 1.0 + stack[depth, elements[i]]


@cheap_bound.register(SignedGainBound)
def _cheap_bound(
    method: SignedGainBound, data: Family, tree: Tree, limits: SideConstraints, depth: int
) -> int:
    node, gains, candidates = tree.nodes[depth], tree.keys[depth], candidates_of(tree, depth)
    if not tree.fresh[depth, candidates[0]]:
        for element in candidates:
            gains[element], tree.fresh[depth, element] = gain(data, tree.stack, depth, element), True
        tree.cursor[0]["evaluations"] += len(candidates)
        tree.cursor[0]["work"] += method.work * len(candidates)
    verdict = price(tree, limits, depth, node["score"], gains)[0]
    if verdict == BRANCH:
        branch_on_largest(gains, candidates_of(tree, depth))
    return verdict
