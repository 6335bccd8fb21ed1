"""A value for each element; and the sum of two families, whose states lie side by side.

Terms may cancel, so each sum is rounded up by more than its terms can be out.
"""

from typing import Any, NamedTuple

from asfm.kernels.compiler.jit import Floats, Ints, inlined
from asfm.kernels.family import clear, gain, prefetch, push, score, state

_SLACK = 1e-14


class Values(NamedTuple):
    values: Floats
    slack: float  # the share by which each sum of them is rounded up


class Added(NamedTuple):
    first: Any  # its state is at the front of a row, and it sees the whole stack
    second: Any  # its state is from `start` to `end`
    first_factor: float
    second_factor: float
    start: int
    end: int


@inlined
def added_up(one: float, other: float) -> float:
    return one + other + _SLACK * (abs(one) + abs(other))


@clear.register(Values)
def _clear_values(data: Values, stack: Floats) -> None:
    stack[0, 0] = 0.0


@push.register(Values)
def _push_values(data: Values, stack: Floats, depth: int, element: int) -> None:
    total = state(stack, depth)[0] + data.values[element]
    stack[min(depth + 1, len(stack) - 1), 0] = total + data.slack * abs(total)


@score.register(Values)
def _score_values(data: Values, stack: Floats, depth: int) -> float:
    return state(stack, depth)[0]


@gain.register(Values)
def _gain_values(data: Values, stack: Floats, depth: int, element: int) -> float:
    return data.values[element]


@clear.register(Added)
def _clear(data: Added, stack: Floats) -> None:
    clear(data.first, stack)
    clear(data.second, stack[:, data.start : data.end])


@push.register(Added)
def _push(data: Added, stack: Floats, depth: int, element: int) -> None:
    push(data.first, stack, depth, element)
    push(data.second, stack[:, data.start : data.end], depth, element)


@score.register(Added)
def _score(data: Added, stack: Floats, depth: int) -> float:
    second = score(data.second, stack[:, data.start : data.end], depth)
    return added_up(data.first_factor * score(data.first, stack, depth), data.second_factor * second)


@gain.register(Added)
def _gain(data: Added, stack: Floats, depth: int, element: int) -> float:
    second = gain(data.second, stack[:, data.start : data.end], depth, element)
    return added_up(data.first_factor * gain(data.first, stack, depth, element), data.second_factor * second)


@prefetch.register(Added)
def _prefetch(data: Added, stack: Floats, depth: int, elements: Ints) -> None:
    prefetch(data.first, stack, depth, elements)
    prefetch(data.second, stack[:, data.start : data.end], depth, elements)
