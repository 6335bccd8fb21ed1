"""log det(I + Σ aaᵀ) over the chosen rows a, by Givens updates of a triangular factor.

The state is that factor, then work space, then the score. Unlike a covariance matrix, it does not square the condition
number of the rows.
"""

import math
from typing import NamedTuple

from asfm.kernels.compiler.jit import Floats, Ints, helper
from asfm.kernels.dense import subtract_product
from asfm.kernels.families.design.linx_bound import conditional
from asfm.kernels.family import add_multiple, clear, copy, fill, gain, next_state, push, score, state

# Rounding adds a matrix E to the chosen rows A, and |(A + E) v|² ≥ |Av|² (1 − ε) − |Ev|² / ε. So rows that are longer
# by ε, and a larger prior, keep every bound true.
_ROUND_UP, _PRIOR_SHARE = 1 + 5e-14, 1e-18


class Features(NamedTuple):
    rows: Floats  # divided by the square root of the noise
    squares: Floats  # the sum of squares of each column


@clear.register(Features)
def _clear(data: Features, stack: Floats) -> None:
    d, row = len(data.squares), stack[0]
    fill(row[: d * d + d + 1], 0.0)
    for i in range(d):
        row[i * d + i] = math.sqrt(1.0 + _PRIOR_SHARE * data.squares[i])
        row[d * d + d] += math.log1p(_PRIOR_SHARE * data.squares[i])


@helper
def _whiten(data: Features, row: Floats, element: int) -> float:
    """Solve for an element in the work space, and return its variance."""
    d, total = len(data.squares), 0.0
    vector = row[d * d : d * d + d]
    copy(data.rows[element], vector)
    for i in range(d):
        part = vector[i] = vector[i] / row[i * d + i]
        total += part * part
        add_multiple(vector[i + 1 :], -part, row[i * d + i + 1 :])
    return total * _ROUND_UP**2


@push.register(Features)
def _push(data: Features, stack: Floats, depth: int, element: int) -> None:
    d, row = len(data.squares), next_state(stack, depth)
    vector = row[d * d : d * d + d]
    for i in range(d):
        vector[i] = data.rows[element, i] * _ROUND_UP
    excess = 0.0  # the determinant's growth factor less 1, which keeps the digits of a small gain
    for i in range(d):
        rest, factors = vector[i:], row[i * d + i :]
        ratio = rest[0] / factors[0]
        cosine = 1.0 / math.sqrt(1.0 + ratio * ratio)
        excess += (1.0 + excess) * ratio * ratio
        for j in range(len(rest)):
            factors[j], rest[j] = (
                cosine * (factors[j] + ratio * rest[j]),
                cosine * (rest[j] - ratio * factors[j]),
            )
    row[d * d + d] += math.log1p(excess)


@score.register(Features)
def _score(data: Features, stack: Floats, depth: int) -> float:
    d = len(data.squares)
    return state(stack, depth)[d * d + d]


@gain.register(Features)
def _gain(data: Features, stack: Floats, depth: int, element: int) -> float:
    return math.log1p(_whiten(data, state(stack, depth), element))


@conditional.register(Features)
def _conditional(
    data: Features, stack: Floats, depth: int, elements: Ints, block: Floats, spare: Floats
) -> None:
    d, row, count = len(data.squares), state(stack, depth), len(elements)
    for j in range(count):
        _whiten(data, row, elements[j])
        for i in range(d):
            spare[i, j] = row[d * d + i] * _ROUND_UP
    subtract_product(block, count, count, spare, spare, d, True)
    for i in range(count):
        for j in range(i, count):
            block[i, j] = -block[i, j]
        block[i, i] = 1.0 + block[i, i] * (1 + 4e-15)  # as a kernel's variances are rounded up
