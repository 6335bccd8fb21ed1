"""The sum of squares that least squares explains, by Gram–Schmidt.

The state is the newest vector of an orthonormal basis, the response's residual, work space, and the score.
"""

import math
from typing import NamedTuple

from asfm.kernels.compiler.jit import Floats, helper
from asfm.kernels.family import add_multiple, clear, copy, dot, gain, push, score

# Columns of length 1 count as dependent along any direction in which they extend no further than this.
COLLINEAR = 1e-9


class RegressionData(NamedTuple):
    """Centred data in the coordinates of the space that the columns span."""

    columns: Floats  # a row for each candidate, of length 1, or 0 if it is constant
    response: Floats
    total: float  # the response's squared length, which is the R² of all columns together
    least_singular: float  # no direction that counts, in any set of columns, has a smaller singular value


@helper
def _orthogonalise(stack: Floats, depth: int, vector: Floats) -> float:
    """Take the set's span out of `vector`. Returns its squared length, or infinity if it lay in that span."""
    for level in range(1, depth + 1):
        add_multiple(vector, -dot(vector, stack[level]), stack[level])
    square = dot(vector, vector)
    return square if square > 2 * COLLINEAR**2 else math.inf


@clear.register(RegressionData)
def _clear(data: RegressionData, stack: Floats) -> None:
    rank = len(data.response)
    copy(data.response, stack[0, rank:])
    stack[0, 3 * rank] = 0.0


@push.register(RegressionData)
def _push(data: RegressionData, stack: Floats, depth: int, element: int) -> None:
    rank = len(data.response)
    basis, residual = stack[depth + 1, :rank], stack[depth + 1, rank : 2 * rank]
    copy(data.columns[element], basis)
    square = _orthogonalise(stack, depth, basis)
    if square < 0.25:  # a second pass restores orthogonality after cancellation
        square = _orthogonalise(stack, depth, basis)
    scale = 1.0 / math.sqrt(square)
    for i in range(rank):
        basis[i] *= scale
    copy(stack[depth, rank : 2 * rank], residual)
    along = dot(basis, residual)
    add_multiple(residual, -along, basis)
    stack[depth + 1, 3 * rank] = stack[depth, 3 * rank] + along * along


@score.register(RegressionData)
def _score(data: RegressionData, stack: Floats, depth: int) -> float:
    return stack[depth, 3 * len(data.response)]


@gain.register(RegressionData)
def _gain(data: RegressionData, stack: Floats, depth: int, element: int) -> float:
    rank = len(data.response)
    spare = stack[depth, 2 * rank : 3 * rank]
    copy(data.columns[element], spare)
    square = _orthogonalise(stack, depth, spare)
    return dot(spare, stack[depth, rank : 2 * rank]) ** 2 / square
