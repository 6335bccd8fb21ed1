"""Diminishing returns: each row counts a concave function of its load, up to a cap.

The state is each row's load, cut off at its cap, then the score.

Lagrangian bound, by lifted tangents: let h(z) be what a further load z adds to a row. The tangent u + λz at t lies
above h. An element with an amount a > t may count h(a) − u in place of λa: alone it gives exactly h(a), and any other
element then adds at most its own term, since the slope of h is at most λ from t on.

With r the slack under the cap, a row's multiplier p ≤ 0 stands for t = r·eᵖ. From p = 0 to 1, t stays at r and the line
turns until it is flat.
"""

import math
from typing import NamedTuple

from asfm.kernels.bounds.lagrangian import LagrangianBound, lagrangian, subgradient
from asfm.kernels.columns import Columns, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, inlined
from asfm.kernels.family import clear, fill, gain, next_state, positive, push, score, state

SHAPES = ("linear", "sqrt", "log1p", "share")
LINEAR, SQRT, LOG1P, SHARE = range(4)
_LEAST_POINT = -60.0


class Returns(NamedTuple):
    columns: Columns  # sparse
    weights: Floats
    caps: Floats  # finite
    shape: int


@inlined
def _rise(shape: int, load: float, more: float) -> float:
    """φ(load + more) − φ(load), without cancellation."""
    if shape == LINEAR:
        return more
    if shape == SQRT:
        return more / (math.sqrt(load + more) + math.sqrt(load) + 1e-300)
    if shape == SHARE:
        return more / (1.0 + load + more) / (1.0 + load)
    return math.log1p(more / (1.0 + load))


@inlined
def _derivatives(shape: int, load: float) -> tuple[float, float]:
    """φ′, and −φ″ / φ′."""
    if shape == LINEAR:
        return 1.0, 0.0
    if shape == SQRT:
        return 0.5 / math.sqrt(load + 1e-300), 0.5 / (load + 1e-300)
    if shape == SHARE:
        return (1.0 / (1.0 + load)) ** 2, 2.0 / (1.0 + load)
    return 1.0 / (1.0 + load), 1.0 / (1.0 + load)


@clear.register(Returns)
def _clear(data: Returns, stack: Floats) -> None:
    fill(stack[0, : len(data.caps) + 1], 0.0)


@push.register(Returns)
def _push(data: Returns, stack: Floats, depth: int, element: int) -> None:
    gained = gain(data, stack, depth, element)
    loads = next_state(stack, depth)
    rows = rows_of(data.columns, element)
    amounts = values_of(data.columns, element)
    for at in range(len(rows)):
        loads[rows[at]] = min(loads[rows[at]] + amounts[at], data.caps[rows[at]])
    loads[len(data.caps)] += gained


@score.register(Returns)
def _score(data: Returns, stack: Floats, depth: int) -> float:
    return state(stack, depth)[len(data.caps)]


@gain.register(Returns)
def _gain(data: Returns, stack: Floats, depth: int, element: int) -> float:
    loads = state(stack, depth)
    rows = rows_of(data.columns, element)
    amounts = values_of(data.columns, element)
    total = 0.0
    for at in range(len(rows)):
        i = rows[at]
        total += data.weights[i] * _rise(data.shape, loads[i], min(amounts[at], data.caps[i] - loads[i]))
    return total


@lagrangian.register(Returns)
def _lagrangian(
    data: Returns, loads: Floats, method: LagrangianBound, candidates: Ints, coef: Floats
) -> float:
    """Leaves each row's t in `method.extra`."""
    multipliers, touch, tilt = method.multipliers, method.extra, method.metric
    lift, base = method.subgradient, loads[len(data.caps)]
    for i in range(len(multipliers)):
        multipliers[i] = min(max(multipliers[i], 0.0 if data.shape == LINEAR else _LEAST_POINT), 1.0)
        touch[i] = (data.caps[i] - loads[i]) * (math.exp(multipliers[i]) if multipliers[i] < 0 else 1.0)
        steepness, turn = _derivatives(data.shape, loads[i] + touch[i])[0], positive(multipliers[i])
        height = _rise(data.shape, loads[i], touch[i])
        tilt[i] = data.weights[i] * steepness * (1.0 - turn)
        lift[i] = data.weights[i] * (positive(height - steepness * touch[i]) + steepness * touch[i] * turn)
        base += lift[i] + 2e-15 * data.weights[i] * height
    for element in candidates:
        rows, amounts, total = rows_of(data.columns, element), values_of(data.columns, element), 0.0
        for at in range(len(rows)):
            i, amount = rows[at], amounts[at]
            if data.shape == LINEAR or amount <= touch[i]:
                total += tilt[i] * min(amount, touch[i])
            else:
                rise = _rise(data.shape, loads[i], min(amount, data.caps[i] - loads[i]))
                total += data.weights[i] * rise - lift[i]
        coef[element] = total
    return base


@subgradient.register(Returns)
def _subgradient(
    data: Returns, loads: Floats, method: LagrangianBound, candidates: Ints, fraction: Floats
) -> None:
    multipliers, touch, out = method.multipliers, method.extra, method.subgradient
    fill(out, 0.0)
    for element in candidates:
        if fraction[element] > 0:
            rows, amounts = rows_of(data.columns, element), values_of(data.columns, element)
            for at in range(len(rows)):
                out[rows[at]] += fraction[element] * min(amounts[at], touch[rows[at]])
    for i in range(len(multipliers)):
        steepness, bend = _derivatives(data.shape, loads[i] + touch[i])
        method.metric[i] = (
            data.weights[i] * steepness * touch[i] * (bend * touch[i] if multipliers[i] < 0 else 1.0)
        )
        excess = 1.0 - out[i] / touch[i] if touch[i] > 0 else 0.0
        blocked = (data.shape == LINEAR and multipliers[i] <= 0) if excess > 0 else multipliers[i] >= 1
        out[i] = 0.0 if blocked else excess
