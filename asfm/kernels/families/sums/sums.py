"""A value for each element; and the sum of any families, whose states lie side by side.

Every sum is one type. It calls each term through a function that is compiled once for that term's family.
Terms may cancel, so each sum is rounded up by more than its terms can be out.
"""

from typing import NamedTuple

from asfm.kernels.compiler.bundles import Mixed
from asfm.kernels.compiler.jit import Floats, Ints, inlined, item, standalone, window
from asfm.kernels.family import Family, clear, gain, prefetch, push, score, set_gains, state

_SLACK = 1e-14


class Values(NamedTuple):
    values: Floats
    slack: float  # the share by which each sum of them is rounded up


class Term(NamedTuple):
    data: Family
    start: int  # its state is in these columns of the stack
    end: int


class Added(NamedTuple):
    terms: Mixed  # of `Term`s
    factors: Floats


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


@standalone
def _clear_term(term: Term, stack: Floats) -> None:
    clear(term.data, window(stack, term.start, term.end))


@standalone
def _push_term(term: Term, stack: Floats, depth: int, element: int) -> None:
    push(term.data, window(stack, term.start, term.end), depth, element)


@standalone
def term_score(term: Term, stack: Floats, depth: int) -> float:
    return score(term.data, window(stack, term.start, term.end), depth)


@standalone
def term_gain(term: Term, stack: Floats, depth: int, element: int) -> float:
    return gain(term.data, window(stack, term.start, term.end), depth, element)


@standalone
def _prefetch_term(term: Term, stack: Floats, depth: int, elements: Ints) -> None:
    prefetch(term.data, window(stack, term.start, term.end), depth, elements)


@standalone
def add_term_gains(
    term: Term, factor: float, stack: Floats, depth: int, elements: Ints, totals: Floats
) -> None:
    own = window(stack, term.start, term.end)
    prefetch(term.data, own, depth, elements)
    for element in elements:
        totals[element] = added_up(totals[element], factor * gain(term.data, own, depth, element))


@clear.register(Added)
def _clear(data: Added, stack: Floats) -> None:
    for at in range(len(data.terms)):
        _clear_term(item(data.terms, at), stack)


@push.register(Added)
def _push(data: Added, stack: Floats, depth: int, element: int) -> None:
    for at in range(len(data.terms)):
        _push_term(item(data.terms, at), stack, depth, element)


@score.register(Added)
def _score(data: Added, stack: Floats, depth: int) -> float:
    total = 0.0
    for at in range(len(data.terms)):
        total = added_up(total, data.factors[at] * term_score(item(data.terms, at), stack, depth))
    return total


@gain.register(Added)
def _gain(data: Added, stack: Floats, depth: int, element: int) -> float:
    total = 0.0
    for at in range(len(data.terms)):
        total = added_up(total, data.factors[at] * term_gain(item(data.terms, at), stack, depth, element))
    return total


@prefetch.register(Added)
def _prefetch(data: Added, stack: Floats, depth: int, elements: Ints) -> None:
    for at in range(len(data.terms)):
        _prefetch_term(item(data.terms, at), stack, depth, elements)


@set_gains.register(Added)
def _set_gains(data: Added, stack: Floats, depth: int, elements: Ints, gains: Floats) -> None:
    for element in elements:
        gains[element] = 0.0
    for at in range(len(data.terms)):
        add_term_gains(item(data.terms, at), data.factors[at], stack, depth, elements, gains)
