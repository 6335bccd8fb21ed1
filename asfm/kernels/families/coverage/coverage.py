"""Maximum coverage, by a matrix of zeros and ones.

The state is each client's weight while uncovered, then every candidate's gain, then the score. A push touches only the
newly covered rows, which are few deep in the tree, and a gain is a look-up.

Lagrangian bound: a client covered c times counts at most u + (1 − u)·c of its weight, for any u in [0, 1].
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.lagrangian import LagrangianBound, lagrangian, subgradient
from asfm.kernels.columns import Columns, rows_of
from asfm.kernels.compiler.jit import Floats, Ints, lowest_bit
from asfm.kernels.family import clear, copy, fill, gain, next_state, positive, push, score, state


class CoverageData(NamedTuple):
    columns: Columns
    clients: Columns  # the transpose; its values are not stored
    empty: Floats  # the state of the empty set


@clear.register(CoverageData)
def _clear(data: CoverageData, stack: Floats) -> None:
    copy(data.empty, stack[0])


@push.register(CoverageData)
def _push(data: CoverageData, stack: Floats, depth: int, element: int) -> None:
    uncovered = next_state(stack, depth)
    gains, total = uncovered[len(data.clients.start) - 1 :], 0.0
    clients = rows_of(data.columns, element)
    for start in range(0, len(clients), 63):
        # Gathered as bits first: a branch on each client would be mispredicted half the time.
        batch, new = clients[start : start + 63], 0
        for at in range(len(batch)):
            new |= int(uncovered[batch[at]] > 0) << at
        while new:
            client = batch[np.uint64(lowest_bit(new))]
            new &= new - 1
            weight, uncovered[client] = uncovered[client], 0.0
            total += weight
            for other in rows_of(data.clients, client):
                gains[other] -= weight
    uncovered[len(data.empty) - 1] += total


@score.register(CoverageData)
def _score(data: CoverageData, stack: Floats, depth: int) -> float:
    return state(stack, depth)[len(data.empty) - 1]


@gain.register(CoverageData)
def _gain(data: CoverageData, stack: Floats, depth: int, element: int) -> float:
    return positive(state(stack, depth)[np.uint64(len(data.clients.start) - 1 + element)])


@lagrangian.register(CoverageData)
def _lagrangian(
    data: CoverageData, uncovered: Floats, method: LagrangianBound, candidates: Ints, coef: Floats
) -> float:
    multipliers, rest, base = method.multipliers, method.subgradient, uncovered[len(data.empty) - 1]
    for i in range(len(multipliers)):
        multipliers[i] = positive(multipliers[i]) if multipliers[i] < 1.0 else 1.0
        base += uncovered[i] * multipliers[i]
        rest[i] = uncovered[i] * (1.0 - multipliers[i])
    for element in candidates:
        total = 0.0
        for client in rows_of(data.columns, element):
            total += rest[client]
        coef[element] = total
    return base


@subgradient.register(CoverageData)
def _subgradient(
    data: CoverageData, uncovered: Floats, method: LagrangianBound, candidates: Ints, fraction: Floats
) -> None:
    multipliers, out = method.multipliers, method.subgradient
    fill(out, 1.0)
    copy(uncovered[: len(out)], method.metric)
    for element in candidates:
        if fraction[element] > 0:
            for client in rows_of(data.columns, element):
                out[client] -= fraction[element]
    for i in range(len(multipliers)):
        blocked = (multipliers[i] <= 0.0) if out[i] > 0 else (multipliers[i] >= 1.0)
        out[i] = 0.0 if blocked else out[i]
