"""A family less a charge for each chosen element. The state is the family's own, and then the sum of the charges.

Charges keep a submodular f submodular, and its dual bound a bound: each worth falls by its charge.
"""

from typing import Any, NamedTuple

from asfm.kernels.bounds.lagrangian import DualRule, prices, slope
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.family import clear, gain, push, score, state


class Charged(NamedTuple):
    base: Any  # it must carry a row over whole, and leave its last entry alone
    charges: Floats


@clear.register(Charged)
def _clear(data: Charged, stack: Floats) -> None:
    clear(data.base, stack)
    stack[0, -1] = 0.0


@push.register(Charged)
def _push(data: Charged, stack: Floats, depth: int, element: int) -> None:
    push(data.base, stack, depth, element)
    state(stack, depth + 1)[-1] += data.charges[element]


@score.register(Charged)
def _score(data: Charged, stack: Floats, depth: int) -> float:
    return score(data.base, stack, depth) - state(stack, depth)[-1]


@gain.register(Charged)
def _gain(data: Charged, stack: Floats, depth: int, element: int) -> float:
    return gain(data.base, stack, depth, element) - data.charges[element]


@prices.register(Charged)
def _prices(data: Charged, row: Floats, rule: DualRule, candidates: Ints, worth: Floats) -> float:
    base = prices(data.base, row, rule, candidates, worth)
    for element in candidates:
        worth[element] -= data.charges[element]
    return base - row[-1]


@slope.register(Charged)
def _slope(data: Charged, row: Floats, rule: DualRule, candidates: Ints, share: Floats) -> None:
    slope(data.base, row, rule, candidates, share)
