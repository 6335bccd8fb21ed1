"""Exact designs: log det M, or −trace(Lᵀ M⁻¹ L), where M = Σ aaᵀ over the chosen rows a. There is no prior.

The state and the gains are those of M plus a tiny multiple of I, so that they are finite for a set that does not span
the columns. That errs upward. The state is that of `Features`; for a trace it goes on with B = R⁻ᵀ for that factor R,
then BL, the trace, the trace's relative error, and |B|².

The bounds relax each row's choice to a fraction x. With any invertible U and any Y,

    log det M ≤ log det UᵀU − d + Σ x |U⁻ᵀa|²        −trace(Lᵀ M⁻¹ L) ≤ −2 trace(YᵀL) + Σ x |Yᵀa|²,

with equality at UᵀU = M and Y = M⁻¹L. Both are linear in x, and hold however U and Y were rounded.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.ascent import Plane
from asfm.kernels.bounds.concave import prepare, tangent
from asfm.kernels.bounds.gain import cheap_bound
from asfm.kernels.compiler.jit import Floats, Ints, helper
from asfm.kernels.dense import (
    EPSILON,
    add_multiple,
    column_squares,
    new_space,
    padded,
    subtract_product,
    wipe,
)
from asfm.kernels.families.design.design_bound import Information, load_point, new_information
from asfm.kernels.families.design.features import Features
from asfm.kernels.families.design.logdet import SignedGainBound
from asfm.kernels.family import Family, clear, dot, fill, gain, push, score, state
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import BRANCH, Tree, candidates_of, foldable, members_of

# `Features` and `Information` add I to M. Rows are scaled up by these powers of two to make that I negligible: as far
# as rotations allow in the state, and as far as a Cholesky factor does in the bound.
_STATE_SCALE, _BOUND_SCALE = 2.0**30, 2.0**18
# If M⁻¹ is this many times that of all rows together, the trace is all but that of the added I, and gains are noise.
_UNSPANNED = 1e15


class Runs(NamedTuple):
    features: Features
    loss: Floats  # L, on the scale of the features; or no rows, for the determinant
    offset: float  # takes that scale out of the determinant


def new_runs(rows: Floats, loss: Floats) -> Runs:
    """For rows whose entries are about 1."""
    scaled, scale = rows * _STATE_SCALE, 2 * rows.shape[1] * math.log(_STATE_SCALE)
    return Runs(Features(scaled, (scaled**2).sum(axis=0)), loss * _STATE_SCALE, -scale * (1 - 4 * EPSILON))


def state_width(data: Runs) -> int:
    d = len(data.features.squares)
    return d * d + d + 1 + (2 * d * d + 3 if len(data.loss) else 0)


@helper
def _invert(data: Runs, row: Floats) -> None:
    """Fill in the state for a trace, from its factor."""
    d = len(data.loss)
    inverse, product = row[d * d + d + 1 :], row[2 * d * d + d + 1 :]
    fill(inverse[: 2 * d * d], 0.0)
    for i in range(d):
        line = inverse[i * d : i * d + i + 1]
        line[i] = 1.0
        for j in range(i):
            add_multiple(line[: j + 1], -row[j * d + i], inverse[j * d :])
        for j in range(i + 1):
            line[j] /= row[i * d + i]
            add_multiple(product[i * d : i * d + d], line[j], data.loss[j])
    product[d * d], product[d * d + 2] = dot(product[: d * d], product), dot(inverse[: d * d], inverse)
    condition = math.sqrt(dot(row[: d * d], row) * product[d * d + 2])
    product[d * d + 1] = min(4 * d * EPSILON * condition, 1.0)


@clear.register(Runs)
def _clear(data: Runs, stack: Floats) -> None:
    clear(data.features, stack)
    if len(data.loss):
        _invert(data, stack[0])


@push.register(Runs)
def _push(data: Runs, stack: Floats, depth: int, element: int) -> None:
    push(data.features, stack, depth, element)
    if len(data.loss):
        _invert(data, state(stack, depth + 1))


@score.register(Runs)
def _score(data: Runs, stack: Floats, depth: int) -> float:
    d = len(data.loss)
    if d == 0:
        return score(data.features, stack, depth) + data.offset
    totals = state(stack, depth)[3 * d * d + d + 1 :]
    return -totals[0] * (1.0 - totals[1])


@gain.register(Runs)
def _gain(data: Runs, stack: Floats, depth: int, element: int) -> float:
    """For a trace, by the formula of Sherman and Morrison, rounded up."""
    d, row = len(data.loss), state(stack, depth)
    if d == 0:
        return gain(data.features, stack, depth, element)
    inverse, product, image = row[d * d + d + 1 :], row[2 * d * d + d + 1 :], row[d * d : d * d + d]
    fill(image, 0.0)
    leverage = 0.0
    for i in range(d):
        part = dot(inverse[i * d : i * d + i + 1], data.features.rows[element])
        leverage += part * part
        add_multiple(image, part, product[i * d :])
    if product[d * d + 2] * data.features.squares[0] > _UNSPANNED:
        # No gain exceeds the trace. The factor makes greedy choose the row that lies furthest out of the span.
        return product[d * d] * (1.0 + math.log1p(leverage))
    return dot(image, image) / (1.0 + leverage) + product[d * d] * product[d * d + 1]


class RunGains(NamedTuple):
    """The gain bound, where it can close a node. A trace is not submodular, so for it that is only at the last row."""

    gains: SignedGainBound


@cheap_bound.register(RunGains)
def _cheap_bound(method: RunGains, data: Runs, tree: Tree, limits: SideConstraints, depth: int) -> int:
    # Until the set spans the columns, every gain is huge.
    missing, remaining = (
        len(data.features.squares) - len(members_of(tree, depth)),
        tree.nodes[depth]["remaining"],
    )
    if remaining > 1 and (len(data.loss) > 0 or 0 < missing < remaining):
        return BRANCH
    return cheap_bound(method.gains, data, tree, limits, depth)


@foldable
class Moments(NamedTuple):
    """The relaxation. Its matrices are on the scale of the rows in `information`."""

    information: Information
    loss: Floats  # L, or no rows
    squares: Floats  # of each distinct row
    dual: Floats  # Y
    images: Floats  # Yᵀa for each framed row
    spare: Floats
    weights: Floats  # |Yᵀa|²


def new_moments(rows: Floats, kinds: Ints, loss: Floats) -> Moments:
    """For the distinct rows, and each element's among them."""
    (count, d), scaled = rows.shape, rows * _BOUND_SCALE
    spaces = new_space(d, d), new_space(d, count), np.zeros(d), np.zeros(count)
    return Moments(new_information(scaled, kinds, 0.0), loss * _BOUND_SCALE, (scaled**2).sum(axis=1), *spaces)


@prepare.register(Moments)
def _prepare(
    moments: Moments, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> None:
    prepare(moments.information, data, tree, limits, depth, plane)


@helper
def _trace_bound(moments: Moments) -> float:
    """Set the weights, rounded up, from U⁻ᵀ in the work space; and return −2 trace(YᵀL)."""
    information, dual, line = moments.information, moments.dual, moments.spare
    d, count = len(moments.loss), information.size[0]
    wipe(dual, d, d)
    for i in range(d):
        inverse = information.space[i, padded(d) + padded(count) :]
        fill(line, 0.0)
        for j in range(i + 1):
            add_multiple(line, inverse[j], moments.loss[j])
        for j in range(i + 1):
            add_multiple(dual[j, :d], inverse[j], line)
    trace, square, scale = 0.0, 0.0, 0.0
    for i in range(d):
        trace += dot(moments.loss[i], dual[i])
        square += dot(dual[i, :d], dual[i])
        scale += dot(moments.loss[i], moments.loss[i])
    wipe(moments.images, d, count)
    subtract_product(moments.images, d, count, dual, information.columns, d, False)
    column_squares(moments.images, d, 0, moments.weights[:count])
    for slot in range(count):
        error = (d + 2) * EPSILON * math.sqrt(square * moments.squares[information.framed[slot]])
        moments.weights[slot] = (math.sqrt(moments.weights[slot]) + error) ** 2
    return -2.0 * (trace - (2 * d + 2) * EPSILON * math.sqrt(square * scale))


@tangent.register(Moments)
def _tangent(
    moments: Moments, data: Family, tree: Tree, limits: SideConstraints, depth: int, plane: Plane
) -> float:
    information, is_trace = moments.information, len(moments.loss) > 0
    logdet, inverse_gamma = load_point(information, tree, depth, plane)
    if math.isnan(logdet):
        return np.inf
    d, lengths = information.rows.shape[1], information.lengths
    if is_trace:
        total, weights, inverse_gamma = _trace_bound(moments), moments.weights, 1.0
        tree.cursor[0]["work"] += 100 + d * (3 * d + information.size[0])
    else:
        total = logdet + 4 * EPSILON * (abs(logdet) + 30 * d) - d * (1 + 2 * math.log(_BOUND_SCALE))
        weights = lengths
    for element in members_of(tree, depth):
        total += inverse_gamma * weights[information.slots[information.kinds[element]]]
    for element in candidates_of(tree, depth):
        slot = information.slots[information.kinds[element]]
        plane.coef[element] = inverse_gamma * weights[slot]
        plane.curvature[element] = (1.0 + is_trace) * lengths[slot] * weights[slot] + 1e-30
    return total
