"""Another family plus rewards on single sets, found in a hash table.

The state is the base family's, followed by four numbers of its own.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined
from asfm.kernels.family import Family, clear, gain, prefetch, push, score

# The set's code and size, both without the elements that never add anything; its reward; the last element pushed.
CODE, SIZE, REWARD, ELEMENT = -1, -2, -3, -4
OWN_FIELDS = 4


class Rewarded(NamedTuple):
    base: Family
    codes: Floats  # a random integer for each element, 0 if it never adds anything; a set's code is their sum
    slots: Floats  # open addressing on the code; 0 marks a free slot
    entries: Ints  # for each slot, a row of `sets`
    sets: Ints  # padded with -1
    rewards: Floats


@helper
def _is_set(members: Ints, stack: Floats, depth: int, element: int, size: float) -> bool:
    """Whether `members` is exactly the set at `depth` with `element`: codes alone may collide."""
    for member in members:
        if member >= 0:
            held = member == element
            for level in range(1, depth + 1):
                held |= stack[level, ELEMENT] == member
            if not held:
                return False
            size -= 1
    return size == 0


@inlined
def _reward_with(data: Rewarded, stack: Floats, depth: int, element: int) -> float:
    if data.codes[element] == 0:
        return stack[depth, REWARD]
    code = stack[depth, CODE] + data.codes[element]
    slot = np.int64(code) & (len(data.slots) - 1)
    while data.slots[slot] != 0:
        if data.slots[slot] == code:
            entry = data.entries[slot]
            if _is_set(data.sets[entry], stack, depth, element, stack[depth, SIZE] + 1):
                return data.rewards[entry]
        slot = (slot + 1) & (len(data.slots) - 1)
    return 0.0


@clear.register(Rewarded)
def _clear(data: Rewarded, stack: Floats) -> None:
    clear(data.base, stack)
    stack[0, CODE] = stack[0, SIZE] = stack[0, REWARD] = 0.0


@push.register(Rewarded)
def _push(data: Rewarded, stack: Floats, depth: int, element: int) -> None:
    push(data.base, stack, depth, element)
    stack[depth + 1, CODE] = stack[depth, CODE] + data.codes[element]
    stack[depth + 1, SIZE] = stack[depth, SIZE] + (data.codes[element] != 0)
    stack[depth + 1, REWARD] = _reward_with(data, stack, depth, element)
    stack[depth + 1, ELEMENT] = element


@score.register(Rewarded)
def _score(data: Rewarded, stack: Floats, depth: int) -> float:
    return score(data.base, stack, depth) + stack[depth, REWARD]


@gain.register(Rewarded)
def _gain(data: Rewarded, stack: Floats, depth: int, element: int) -> float:
    return gain(data.base, stack, depth, element) + (
        _reward_with(data, stack, depth, element) - stack[depth, REWARD]
    )


@prefetch.register(Rewarded)
def _prefetch(data: Rewarded, stack: Floats, depth: int, elements: Ints) -> None:
    prefetch(data.base, stack, depth, elements)
