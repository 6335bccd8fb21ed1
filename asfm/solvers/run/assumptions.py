"""The γ and monotonicity that a proof assumes, and the errors that name the sets which contradict them."""

import math
from collections.abc import Iterable

import numpy as np

from asfm.errors import AssumptionError
from asfm.kernels.bounds.gain import LEEWAY, GainBound
from asfm.kernels.compiler.jit import Ints
from asfm.objectives.parts import Parts


class Assumptions:
    """What the run's proof rests on so far."""

    def __init__(self, f: Parts, promise: float | None, method: str) -> None:
        self.f, self._promise, self._method = f, promise, method
        self.gamma: float | None = None
        self.proved = not f.shape.promised

    def find_gamma(self, size: int) -> float:
        """The γ to rely on for sets of up to `size` elements, or 0 if there is none. The result will state it."""
        proved = self.f.shape.gamma(min(size, self.f.n))
        gamma = self._promise or proved
        if gamma:
            self.gamma = min(gamma, self.gamma or 1.0)
            self.proved &= gamma <= proved
        return gamma

    def need_gamma(self, size: int) -> float:
        """Like `find_gamma`, but raises if there is none, or if f is known to decrease."""
        size = min(size, self.f.n)
        if not self.f.shape.is_monotone(size):
            raise AssumptionError(
                f"method {self._method!r} needs f to be non-decreasing on sets of up to {size} elements, "
                f"whatever γ is, and {self.f!r} is not: use method='search'"
            )
        if gamma := self.find_gamma(size):
            return gamma
        raise AssumptionError(
            f"method {self._method!r} needs f to be non-decreasing with a ratio γ > 0 on sets of up to "
            f"{size} elements, which is not known of {self.f!r}: "
            "use method='search', which needs none, or promise one with gamma="
        )

    def gain_bound(self, gamma: float) -> GainBound:
        """The gain bound for this γ. If γ is only promised, kernels also check the gains against it."""
        noise, box = math.inf if self.proved else self.f.scores.noise, self.f.black_box
        return GainBound(1 / gamma if gamma else math.inf, noise, box is not None and not box.batched)

    def require_within(self, members: Ints, score: float, bound: float) -> None:
        """Raise if a set lies above a bound that rests on a promise."""
        scores = self.f.scores
        if not self.proved and score > bound + scores.noise + 1e-6 * abs(score):
            raise contradiction(
                f"f is {score + scores.shift:.12g} on {describe(self.f, members)}, above the bound of "
                f"{bound + scores.shift:.12g} that γ = {self.gamma} and monotonicity gave: they do not hold",
                members,
            )


def _sorted(members: Iterable[int]) -> Ints:
    return np.unique(np.array(list(members), np.int64))


def describe(f: Parts, members: Iterable[int]) -> str:
    """A set in the user's labels."""
    return "{" + ", ".join(repr(f.labels[element]) for element in _sorted(members)) + "}"


def contradiction(message: str, *sets: Iterable[int]) -> AssumptionError:
    return AssumptionError(message, tuple(tuple(_sorted(members).tolist()) for members in sets))


def leeway(f: Parts, *scores: float) -> float:
    """The rounding error that scores of this size may have without contradicting an assumption."""
    return f.scores.noise + LEEWAY * max(map(abs, scores))


def check_monotone(f: Parts, smaller: Ints, larger: Ints) -> None:
    """Raise if a set scores more than its superset."""
    before, after = f.scores.of(_sorted(smaller)), f.scores.of(_sorted(larger))
    if after < before - leeway(f, before, after):
        raise contradiction(
            f"f is not non-decreasing: it is {before + f.scores.shift:.12g} on {describe(f, smaller)}, "
            f"but {after + f.scores.shift:.12g} on {describe(f, larger)}",
            smaller,
            larger,
        )


def check_gain(f: Parts, gamma: float, order: Ints, element: int) -> None:
    """Raise if the gain of `element` at the set `order` is negative, or above its gain at a prefix over γ."""
    check_monotone(f, order, np.append(order, element))
    top = f.scores.of(_sorted([*order, element]))
    late = top - f.scores.of(_sorted(order))
    for size in range(len(order) if gamma else 0):
        early = f.scores.of(_sorted([*order[:size], element])) - f.scores.of(_sorted(order[:size]))
        if late > max(early, 0) / gamma + leeway(f, top):
            raise contradiction(
                f"γ = {gamma:.6g} does not hold: {f.labels[element]!r} adds {early:.12g} to "
                f"{describe(f, order[:size])}, but {late:.12g} to {describe(f, order)}, "
                f"so γ is at most {max(early, 0) / late:.6g}",
                order[:size],
                order,
                [element],
            )
