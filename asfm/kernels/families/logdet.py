"""log det(I + K[S, S]), by a Cholesky factor that grows one column with each element.

The state is every candidate's variance given the set, then the factor's newest column, then the score.
"""

import math
from typing import NamedTuple

from asfm.kernels.compiler.jit import Floats
from asfm.kernels.family import clear, gain, positive, push, score

# Each variance starts this much too high. That outweighs the factor's rounding, so a bound never comes out too low.
_ROUND_UP = 1 + 4e-15


class Covariance(NamedTuple):
    matrix: Floats  # symmetric and positive semidefinite, in units of the noise


@clear.register(Covariance)
def _clear(data: Covariance, stack: Floats) -> None:
    n = len(data.matrix)
    for j in range(n):
        stack[0, j] = data.matrix[j, j] * _ROUND_UP
    stack[0, 2 * n] = 0.0


@push.register(Covariance)
def _push(data: Covariance, stack: Floats, depth: int, element: int) -> None:
    n = len(data.matrix)
    before, after, column = stack[depth], stack[depth + 1], stack[depth + 1, n : 2 * n]
    scale = 1.0 / math.sqrt(1.0 + before[element])
    for j in range(n):
        column[j] = data.matrix[element, j]
    for level in range(1, depth + 1):
        earlier = stack[level, n : 2 * n]
        weight = earlier[element]
        for j in range(n):
            column[j] -= weight * earlier[j]
    for j in range(n):
        column[j] *= scale
        after[j] = positive(before[j] - column[j] * column[j])
    after[2 * n] = before[2 * n] + math.log1p(before[element])


@score.register(Covariance)
def _score(data: Covariance, stack: Floats, depth: int) -> float:
    return stack[depth, 2 * len(data.matrix)]


@gain.register(Covariance)
def _gain(data: Covariance, stack: Floats, depth: int, element: int) -> float:
    return math.log1p(stack[depth, element])
