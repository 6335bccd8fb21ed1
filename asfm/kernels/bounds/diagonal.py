"""Diagonal perturbation: minimise w · diag(Λ) such that Λ − R is positive semidefinite, by a barrier method.

A few Newton steps give an approximate minimum. Every result is verified by a Cholesky factorisation, with an allowance
for its rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, helper, standalone
from asfm.kernels.dense import EPSILON, factor, new_space, padded, subtract_product, wipe
from asfm.kernels.family import add_multiple, copy, dot, fill

# Each step divides the barrier parameter by the first number. The second is the number of steps.
_BOLDNESS, _STEPS = 2.0, 6
# The most candidates for which a diagonal is optimised. It is redone when this share of them is left.
MOST_ROWS, _SHRUNK = 250, 0.8
# Added to each weight x (1 − x), since a value that is integral now may become fractional.
LEAST_WEIGHT = 0.1


class Barrier(NamedTuple):
    matrix: Floats  # R, with a zero diagonal
    weights: Floats  # w
    diagonal: Floats
    trial: Floats
    step: Floats
    space: Floats
    inverse: Floats
    hessian: Floats
    spent: Floats  # one number: the work so far


def new_barrier(n: int) -> Barrier:
    size = min(n, MOST_ROWS)
    weights, diagonal, trial, step = np.zeros((4, size))
    spaces = new_space(size, size, size), new_space(size, size), new_space(size, size, 2)
    return Barrier(new_space(size, size), weights, diagonal, trial, step, *spaces, np.zeros(1))


@helper
def affords(barrier: Barrier, cursor: np.void, size: int, chosen_for: float, share: float) -> bool:
    """Whether optimising the diagonal again keeps within this share of the search's work. If so, count its work."""
    if (
        not 3 < size <= min(len(barrier.weights), _SHRUNK * chosen_for)
        or barrier.spent[0] > share * cursor["work"]
    ):
        return False
    work = _STEPS * size * size * (6.0 + 0.08 * size)
    barrier.spent[0] += work
    cursor["work"] += work
    return True


@helper
def _is_definite(barrier: Barrier, size: int, centred: bool, scale: float) -> bool:
    """Factor and invert (`trial` − R) / `scale`. If `centred`, the direction of all ones gets the eigenvalue 1."""
    space, means, grand = barrier.space, barrier.hessian[0, :size], 0.0
    fill(means, 0.0)
    for i in range(size if centred else 0):
        add_multiple(means, -1.0 / size, barrier.matrix[i])
        means[i] += barrier.trial[i] / size
    for i in range(size if centred else 0):
        grand += (means[i] + scale / size) / size
    wipe(space, size, 2 * padded(size))
    for i in range(size):
        row, source, constant, unit = space[i], barrier.matrix[i], grand - means[i], 1.0 / scale
        for j in range(size):
            row[j] = (constant - source[j] - means[j]) * unit
        row[i] += barrier.trial[i] * unit
    return not math.isnan(factor(space, size, size, True))


@helper
def _newton_step(barrier: Barrier, size: int, centred: bool) -> float:
    """Set `step` from the latest factor, in units of the scale. Returns its length in the barrier's norm, or NaN."""
    inverse, hessian, side = barrier.inverse, barrier.hessian, padded(size)
    for i in range(size):
        copy(barrier.space[i, side : 2 * side], inverse[i])
    wipe(hessian, size, side + 2)
    subtract_product(hessian, size, size, inverse, inverse, size, True)
    for i in range(size):
        row, ones = hessian[i, i:size], centred / size
        hessian[i, side], hessian[i, side + 1] = -row[0] - ones, barrier.weights[i]
        for j in range(len(row)):
            row[j] = (row[j] + ones) ** 2
    if math.isnan(factor(hessian, size, side + 2, False)):
        return np.nan
    along, square, step = 0.0, 0.0, barrier.step[:size]
    for i in range(size):
        along += hessian[i, side] * hessian[i, side + 1]
        square += hessian[i, side + 1] ** 2
    for i in range(size):
        step[i] = hessian[i, side] - _BOLDNESS * along / square * hessian[i, side + 1]
    length = math.sqrt(dot(step, step))
    for i in range(size - 1, -1, -1):
        step[i] = (step[i] - dot(step[i + 1 :], hessian[i, i + 1 : size])) / hessian[i, i]
    return length


@standalone
def lower_diagonal(barrier: Barrier, size: int, centred: bool) -> bool:
    """Lower a nearly feasible `diagonal`. If `centred`, Λ − R need be semidefinite only on vectors that sum to 0.

    Returns False if it finds nothing better. `diagonal` is then undefined.
    """
    diagonal, trial, step = barrier.diagonal[:size], barrier.trial[:size], barrier.step[:size]
    cost, largest, spread = dot(diagonal, barrier.weights), 0.0, 0.0
    for i in range(size):
        largest = max(largest, abs(diagonal[i]))
        for j in range(i):
            largest = max(largest, abs(barrier.matrix[i, j]))
        spread += abs(barrier.matrix[i, i - 1 if i else 1] - barrier.matrix[i, (i + 1) % size]) / size
    scale = spread + 1e-6 * largest
    for i in range(size):
        trial[i] = diagonal[i] + 0.5 * scale
    if not (1e-290 < scale < 1e290 and _is_definite(barrier, size, centred, scale)):
        return False
    copy(trial, diagonal)
    for _ in range(_STEPS):
        length = _newton_step(barrier, size, centred)
        if not length > 1e-9:
            break
        # A step of up to 1 / length is sure to stay feasible, and a much longer one usually is.
        reach, inside = min(1.0, 0.4 * math.sqrt(size) / length), False
        while not inside and reach * length > 0.2:
            for i in range(size):
                trial[i] = diagonal[i] + reach * scale * step[i]
            inside, reach = _is_definite(barrier, size, centred, scale), 0.4 * reach
        if not inside:
            break
        copy(trial, diagonal)
    for i in range(size):
        largest = max(largest, abs(diagonal[i]))
    for i in range(size):
        diagonal[i] += 4 * EPSILON * (size + 4) * size * largest
    return dot(diagonal, barrier.weights) < cost
