"""A family less an opening cost for each chosen element. The state is the family's own, then the sum of the costs.

A submodular f stays submodular, and its Lagrangian bound stays valid with each coefficient lowered by its cost.
"""

from typing import NamedTuple

from asfm.kernels.bounds.lagrangian import LagrangianBound, lagrangian, subgradient
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.family import Family, clear, gain, push, score, state


class OpeningCosts(NamedTuple):
    base: Family  # its `push` must copy the whole state row, and not use the last entry
    costs: Floats


@clear.register(OpeningCosts)
def _clear(data: OpeningCosts, stack: Floats) -> None:
    clear(data.base, stack)
    stack[0, -1] = 0.0


@push.register(OpeningCosts)
def _push(data: OpeningCosts, stack: Floats, depth: int, element: int) -> None:
    push(data.base, stack, depth, element)
    state(stack, depth + 1)[-1] += data.costs[element]


@score.register(OpeningCosts)
def _score(data: OpeningCosts, stack: Floats, depth: int) -> float:
    return score(data.base, stack, depth) - state(stack, depth)[-1]


@gain.register(OpeningCosts)
def _gain(data: OpeningCosts, stack: Floats, depth: int, element: int) -> float:
    return gain(data.base, stack, depth, element) - data.costs[element]


@lagrangian.register(OpeningCosts)
def _lagrangian(
    data: OpeningCosts, row: Floats, method: LagrangianBound, candidates: Ints, coef: Floats
) -> float:
    base = lagrangian(data.base, row, method, candidates, coef)
    for element in candidates:
        coef[element] -= data.costs[element]
    return base - row[-1]


@subgradient.register(OpeningCosts)
def _subgradient(
    data: OpeningCosts, row: Floats, method: LagrangianBound, candidates: Ints, fraction: Floats
) -> None:
    subgradient(data.base, row, method, candidates, fraction)
