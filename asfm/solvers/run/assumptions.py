"""Turn values that contradict an assumed γ, or monotonicity, into an error that names the sets."""

from collections.abc import Iterable

import numpy as np

from asfm.errors import AssumptionError
from asfm.kernels.compiler.jit import Ints
from asfm.kernels.search.gain_bound import LEEWAY
from asfm.objectives.base import Objective


def _sorted(members: Iterable[int]) -> Ints:
    return np.unique(np.array(list(members), np.int64))


def describe(f: Objective, members: Iterable[int]) -> str:
    """A set in the user's labels."""
    return "{" + ", ".join(repr(f.labels[element]) for element in _sorted(members)) + "}"


def contradiction(message: str, *sets: Iterable[int]) -> AssumptionError:
    return AssumptionError(message, tuple(tuple(_sorted(members).tolist()) for members in sets))


def leeway(f: Objective, *scores: float) -> float:
    """How far values of this size may be out without contradicting anything."""
    return f._noise + LEEWAY * max(map(abs, scores))


def check_monotone(f: Objective, smaller: Ints, larger: Ints) -> None:
    """Raise if a set is worth more than a superset of it."""
    before, after = f._score(_sorted(smaller)), f._score(_sorted(larger))
    if after < before - leeway(f, before, after):
        raise contradiction(
            f"f is not non-decreasing: it is {before + f._shift:.12g} on {describe(f, smaller)}, "
            f"but {after + f._shift:.12g} on {describe(f, larger)}",
            smaller,
            larger,
        )


def check_gain(f: Objective, gamma: float, order: Ints, element: int) -> None:
    """Raise if the gain of `element` at the set `order` is negative, or above its gain at a prefix over γ."""
    check_monotone(f, order, np.append(order, element))
    top = f._score(_sorted([*order, element]))
    late = top - f._score(_sorted(order))
    for size in range(len(order) if gamma else 0):
        early = f._score(_sorted([*order[:size], element])) - f._score(_sorted(order[:size]))
        if late > max(early, 0) / gamma + leeway(f, top):
            raise contradiction(
                f"γ = {gamma:.6g} does not hold: {f.labels[element]!r} adds {early:.12g} to "
                f"{describe(f, order[:size])}, but {late:.12g} to {describe(f, order)}, "
                f"so γ is at most {max(early, 0) / late:.6g}",
                order[:size],
                order,
                [element],
            )
