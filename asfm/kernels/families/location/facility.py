"""Facility location: each client counts its best benefit among the chosen sites. The state is that benefit.

Lagrangian bound: for each client and any u at or above its state, max(state, chosen benefits) ≤ u + Σ (benefit − u)⁺.
So the constant is the score at u, and the coefficients are the gains at u.
"""

from typing import NamedTuple

from asfm.kernels.bounds.lagrangian import LagrangianBound, lagrangian, subgradient
from asfm.kernels.columns import Columns, is_dense, rows_of, values_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined, kernel, operation
from asfm.kernels.family import clear, copy, dot, fill, gain, next_state, positive, push, score, state
from asfm.kernels.tree.search import Kind


class Facility(NamedTuple):
    columns: Columns
    weights: Floats
    floor: Floats  # each client's benefit from the empty set; absent entries are no better


@operation
def gain_over(data: Facility, best: Floats, element: int) -> float:
    values, weights, total = values_of(data.columns, element), data.weights, 0.0
    if is_dense(data.columns):
        for i in range(len(values)):
            total += weights[i] * positive(values[i] - best[i])
    else:
        rows = rows_of(data.columns, element)
        for at in range(len(values)):
            total += weights[rows[at]] * positive(values[at] - best[rows[at]])
    return total


@operation
def raise_to(data: Facility, best: Floats, element: int) -> None:
    columns, values = data.columns, values_of(data.columns, element)
    if is_dense(columns):
        for i in range(len(values)):
            best[i] = values[i] if values[i] > best[i] else best[i]
    else:
        rows = rows_of(columns, element)
        for at in range(len(values)):
            best[rows[at]] = max(best[rows[at]], values[at])


@operation
def subtract_served(data: Facility, best: Floats, element: int, part: float, out: Floats) -> None:
    """Subtract `part` from `out` for each client to which the element offers more than `best`."""
    values, rows = values_of(data.columns, element), rows_of(data.columns, element)
    if is_dense(data.columns):
        for i in range(len(values)):
            out[i] -= part if values[i] > best[i] else 0.0
    else:
        for at in range(len(values)):
            out[rows[at]] -= part * (values[at] > best[rows[at]])


@clear.register(Facility)
def _clear(data: Facility, stack: Floats) -> None:
    copy(data.floor, stack[0])


@push.register(Facility)
def _push(data: Facility, stack: Floats, depth: int, element: int) -> None:
    raise_to(data, next_state(stack, depth), element)


@score.register(Facility)
def _score(data: Facility, stack: Floats, depth: int) -> float:
    # Summed afresh: a running sum of gains would lose the small costs of a p-median beside a large floor.
    return dot(data.weights, state(stack, depth))


@gain.register(Facility)
def _gain(data: Facility, stack: Floats, depth: int, element: int) -> float:
    return gain_over(data, state(stack, depth), element)


@lagrangian.register(Facility)
def _lagrangian(
    data: Facility, best: Floats, method: LagrangianBound, candidates: Ints, coef: Floats
) -> float:
    multipliers = method.multipliers
    for i in range(len(multipliers)):
        multipliers[i] = multipliers[i] if multipliers[i] > best[i] else best[i]
    for element in candidates:
        coef[element] = gain_over(data, multipliers, element)
    return dot(data.weights, multipliers)


@subgradient.register(Facility)
def _subgradient(
    data: Facility, best: Floats, method: LagrangianBound, candidates: Ints, fraction: Floats
) -> None:
    multipliers, out = method.multipliers, method.subgradient
    fill(out, 1.0)
    copy(data.weights, method.metric)
    for element in candidates:
        if fraction[element] > 0:
            subtract_served(data, multipliers, element, fraction[element], out)
    for i in range(len(multipliers)):
        out[i] = 0.0 if (multipliers[i] <= best[i]) & (out[i] > 0) else out[i]


def register_location(kind: Kind) -> Kind:
    """Give a tuple with `weights` and `floor` this family's state and bound. It needs the first three operations."""
    for generic in clear, push, score, gain, lagrangian, subgradient:
        generic.register(kind, generic.dispatch(Facility))
    return kind


@inlined
def _gains_by_fours(values: Floats, weights: Floats, best: Floats, out: Floats) -> None:
    """Fill `out` with a dense column's gains at the states in `best`, four states to a pass."""
    for four in range(len(out) // 4):
        at = 4 * four
        a, b, c, d = best[at], best[at + 1], best[at + 2], best[at + 3]
        at_a = at_b = at_c = at_d = 0.0
        for i in range(len(values)):
            at_a += weights[i] * positive(values[i] - a[i])
            at_b += weights[i] * positive(values[i] - b[i])
            at_c += weights[i] * positive(values[i] - c[i])
            at_d += weights[i] * positive(values[i] - d[i])
        out[at], out[at + 1], out[at + 2], out[at + 3] = at_a, at_b, at_c, at_d


@inlined
def _dense_state(data: Facility, marks: Bools, members: Ints, best: Floats) -> None:
    """The state of a set, four columns to a pass. The last column fills up the last four."""
    count = 0
    for element in range(len(marks)):
        members[count] = element
        count += marks[element]
    copy(data.floor, best)
    columns, last = data.columns, count - 1
    for at in range(0, count, 4):
        a, b = values_of(columns, members[at]), values_of(columns, members[min(at + 1, last)])
        c, d = values_of(columns, members[min(at + 2, last)]), values_of(columns, members[min(at + 3, last)])
        for i in range(len(best)):
            best[i] = _larger(best[i], _larger(_larger(a[i], b[i]), _larger(c[i], d[i])))


@inlined
def _larger(x: float, y: float) -> float:
    return x if x > y else y


@kernel
def dense_gains(
    data: Facility, sets: Bools, members: Ints, best: Floats, scores: Floats, gains: Floats
) -> None:
    """For a dense matrix, the score and all gains of each set, taking as many sets at a time as `best` has rows."""
    for start in range(0, len(sets), len(best)):
        count = min(len(best), len(sets) - start)
        for at in range(count):
            _dense_state(data, sets[start + at], members, best[at])
            scores[start + at] = dot(data.weights, best[at])
        fours = count - count % 4
        for element in range(sets.shape[1]):
            out = gains[start : start + fours, element]
            _gains_by_fours(values_of(data.columns, element), data.weights, best, out)
            for at in range(fours, count):
                gains[start + at, element] = gain_over(data, best[at], element)
