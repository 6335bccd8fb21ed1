"""The operations through which every algorithm sees an objective.

A family is a named tuple of arrays, `data`, with a case for each operation below. Its state lives in `stack`, a
float matrix whose row `depth` describes the set of the first `depth` elements pushed. A family whose rows do not
refer to earlier rows also accepts a stack of one row, and updates that in place.
"""

import numpy as np
from numpy.typing import NDArray

from asfm.kernels.compiler.jit import Floats, Ints, inlined, operation

# A named tuple with a registered case for each operation below.
Family = tuple[object, ...]


@operation
def clear(data: Family, stack: Floats) -> None:
    """Make row 0 the state of the empty set."""
    raise NotImplementedError


@operation
def push(data: Family, stack: Floats, depth: int, element: int) -> None:
    """Make row `depth + 1` the state of the set at `depth` with `element`, which it must not hold yet."""
    raise NotImplementedError


@operation
def score(data: Family, stack: Floats, depth: int) -> float:
    """f of the set at `depth`, less a constant of the objective's choosing."""
    raise NotImplementedError


@operation
def gain(data: Family, stack: Floats, depth: int, element: int) -> float:
    """f(element | the set at `depth`), for an element outside that set."""
    raise NotImplementedError


@operation
def prefetch(data: Family, stack: Floats, depth: int, elements: Ints) -> None:
    """Optional: prepare for the gains of all of `elements`, which are asked for next."""


@operation
def set_gains(data: Family, stack: Floats, depth: int, elements: Ints, gains: Floats) -> None:
    """Optional: set `gains[j]` to the `gain` of each j of `elements`."""
    prefetch(data, stack, depth, elements)
    for element in elements:
        gains[np.uint64(element)] = gain(data, stack, depth, element)


@inlined
def state(stack: Floats, depth: int) -> Floats:
    """The row that holds the state at `depth`."""
    return stack[min(depth, len(stack) - 1)]


@inlined
def next_state(stack: Floats, depth: int) -> Floats:
    """The row for `depth + 1`, holding a copy of the state at `depth`."""
    _carry_over(stack, depth)
    return stack[min(depth + 1, len(stack) - 1)]


@inlined
def _carry_over(stack: Floats, depth: int) -> None:
    if len(stack) > 1:
        copy(stack[depth], stack[depth + 1])


@inlined
def copy(source: NDArray[np.generic], target: NDArray[np.generic]) -> None:
    """Copy `source` to the start of `target`. Slice assignment would allocate."""
    for i in range(len(source)):
        target[i] = source[i]


@inlined
def fill(target: NDArray[np.generic], value: float | np.uint64) -> None:
    """Set every entry of a vector."""
    for i in range(len(target)):
        target[i] = value


@inlined
def dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@inlined
def add_multiple(target: Floats, weight: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += weight * source[i]


@inlined
def positive(x: float) -> float:
    """max(x, 0), in the form that vectorises."""
    return x if x > 0.0 else 0.0
