"""Bipartite influence: the expected weight of the targets reached, where each element reaches each with a chance q.

The state is each target's weight times its chance of being missed, then every candidate's gain if the transpose is
there to update them, then the score.

Lagrangian bound, by lifted tangents: with a = −log(1 − q), a target is reached with probability 1 − e^(−Σa). For any t
≥ 0 this is at most the tangent u + λΣa, with λ = e^(−t) and u = 1 − λ − λt. An element with a > t may count q − u in
place of λa: alone it gives exactly q, and any other element then adds at most λq, which its own term covers.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.lagrangian import LagrangianBound, inherit, lagrangian, subgradient
from asfm.kernels.columns import Columns, is_dense, rows_of, values_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined, kernel
from asfm.kernels.family import clear, copy, fill, gain, next_state, positive, push, score, state


class InfluenceData(NamedTuple):
    columns: Columns
    targets: Columns  # the transpose of a sparse matrix; or no entries, and then gains are computed on demand
    empty: Floats  # the state of the empty set


@clear.register(InfluenceData)
def _clear(data: InfluenceData, stack: Floats) -> None:
    copy(data.empty, stack[0])


@push.register(InfluenceData)
def _push(data: InfluenceData, stack: Floats, depth: int, element: int) -> None:
    missed = next_state(stack, depth)
    chances, total = values_of(data.columns, element), 0.0
    if is_dense(data.columns):
        for i in range(len(chances)):
            total += missed[i] * chances[i]
            missed[i] *= 1.0 - chances[i]
    else:
        gains, rows = missed[len(data.targets.start) - 1 :], rows_of(data.columns, element)
        for at in range(len(rows)):
            reached = missed[rows[at]] * chances[at]
            total += reached
            missed[rows[at]] *= 1.0 - chances[at]
            others, their_chances = rows_of(data.targets, rows[at]), values_of(data.targets, rows[at])
            for other in range(len(others)):
                gains[others[other]] -= reached * their_chances[other]
    missed[len(data.empty) - 1] += total


@score.register(InfluenceData)
def _score(data: InfluenceData, stack: Floats, depth: int) -> float:
    return state(stack, depth)[len(data.empty) - 1]


@gain.register(InfluenceData)
def _gain(data: InfluenceData, stack: Floats, depth: int, element: int) -> float:
    missed = state(stack, depth)
    if len(data.targets.rows):
        return positive(missed[len(data.targets.start) - 1 + element])
    chances, rows, total = values_of(data.columns, element), rows_of(data.columns, element), 0.0
    if is_dense(data.columns):
        for i in range(len(chances)):
            total += missed[i] * chances[i]
    else:
        for at in range(len(chances)):
            total += missed[rows[at]] * chances[at]
    return total


@inlined
def _logs_of(data: InfluenceData, method: LagrangianBound, element: int) -> Floats:
    """An element's column of a, which `method.extra` holds in the layout of q."""
    return method.extra[data.columns.start[element] : data.columns.start[element + 1]]


@lagrangian.register(InfluenceData)
def _lagrangian(
    data: InfluenceData, missed: Floats, method: LagrangianBound, candidates: Ints, coef: Floats
) -> float:
    multipliers, tilt = method.multipliers, method.metric
    lift, base = method.subgradient, missed[len(data.empty) - 1]
    for i in range(len(multipliers)):
        multipliers[i] = min(positive(multipliers[i]), 40.0)
        drop = math.expm1(-multipliers[i])
        tilt[i] = missed[i] * (1.0 + drop)
        lift[i] = -missed[i] * drop - tilt[i] * multipliers[i]
        base += lift[i]
    for element in candidates:
        chances, logs, total = values_of(data.columns, element), _logs_of(data, method, element), 0.0
        if is_dense(data.columns):
            for i in range(len(logs)):
                small, large = tilt[i] * logs[i], missed[i] * chances[i] - lift[i]
                total += small if logs[i] <= multipliers[i] else large
        else:
            rows = rows_of(data.columns, element)
            for at in range(len(logs)):
                i = rows[at]
                small, large = tilt[i] * logs[at], missed[i] * chances[at] - lift[i]
                total += small if logs[at] <= multipliers[i] else large
        coef[element] = total
    return base


@subgradient.register(InfluenceData)
def _subgradient(
    data: InfluenceData, missed: Floats, method: LagrangianBound, candidates: Ints, fraction: Floats
) -> None:
    multipliers, out = method.multipliers, method.subgradient
    # At t = 0 the subgradient is always 0, so it is taken slightly above.
    for i in range(len(multipliers)):
        multipliers[i] = out[i] = multipliers[i] if multipliers[i] > 1e-100 else 1e-100
    for element in candidates:
        part = fraction[element]
        if part > 0:
            logs, rows = _logs_of(data, method, element), rows_of(data.columns, element)
            if is_dense(data.columns):
                for i in range(len(logs)):
                    out[i] -= part * (logs[i] if logs[i] < multipliers[i] else multipliers[i])
            else:
                for at in range(len(logs)):
                    out[rows[at]] -= part * min(logs[at], multipliers[rows[at]])
    for i in range(len(multipliers)):
        out[i] = 0.0 if (multipliers[i] <= 1e-100) & (out[i] > 0) else out[i] / multipliers[i]
        method.metric[i] *= multipliers[i]


@inherit.register(InfluenceData)
def _inherit(data: InfluenceData, method: LagrangianBound, multipliers: Floats, element: int) -> None:
    logs, rows = _logs_of(data, method, element), rows_of(data.columns, element)
    for at in range(len(logs)):
        i = np.int64(at) if is_dense(data.columns) else np.int64(rows[at])
        multipliers[i] = max(multipliers[i] - logs[at], 0.2 * multipliers[i])


@kernel
def dense_states(data: InfluenceData, sets: Bools, states: Floats) -> None:
    """The state of each set, a row for each."""
    for b in range(len(sets)):
        stack = states[b : b + 1]
        clear(data, stack)
        for element in range(sets.shape[1]):
            if sets[b, element]:
                push(data, stack, 0, element)


@kernel
def miss_table(columns: Columns, weights: Floats, sets: Bools, missed: Floats, scores: Floats) -> None:
    """missed[i, b]: target i's weight times the chance that set b misses it; and each set's score. Sparse only."""
    for i in range(len(weights)):
        fill(missed[i], weights[i])
    for b in range(len(sets)):
        total = 0.0
        for element in range(sets.shape[1]):
            if sets[b, element]:
                chances, rows = values_of(columns, element), rows_of(columns, element)
                for at in range(len(chances)):
                    total += missed[rows[at], b] * chances[at]
                    missed[rows[at], b] *= 1.0 - chances[at]
        scores[b] = total


@kernel
def sparse_gains(columns: Columns, missed: Floats, sets: Bools, totals: Floats, gains: Floats) -> None:
    """The gains of every set from `miss_table`, vectorised across the sets, four entries of a column at a time."""
    for element in range(sets.shape[1]):
        chances, rows = values_of(columns, element), rows_of(columns, element)
        fill(totals, 0.0)
        fours = len(rows) - len(rows) % 4
        for at in range(0, fours, 4):
            p, q, r, s = chances[at], chances[at + 1], chances[at + 2], chances[at + 3]
            w, x, y, z = missed[rows[at]], missed[rows[at + 1]], missed[rows[at + 2]], missed[rows[at + 3]]
            for b in range(len(totals)):
                totals[b] += p * w[b] + q * x[b] + r * y[b] + s * z[b]
        for at in range(fours, len(rows)):
            p, w = chances[at], missed[rows[at]]
            for b in range(len(totals)):
                totals[b] += p * w[b]
        for b in range(len(totals)):
            gains[b, element] = totals[b] * (not sets[b, element])
