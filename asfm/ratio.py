"""The submodular ratio of an objective: exactly by enumeration, or tested on samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.objectives.base import Objective, parts_of, require_objective
from asfm.objectives.parts import Parts
from asfm.text import printable

_MOST_GAINS = 25_000_000  # enough for every subset of 20 candidates
_BLOCK_GAINS = 2**18
# Gains that differ by less than this share of the values involved differ only by rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Witness:
    """Two nested sets and an element whose gains at them show a ratio. All are given as positions.

    If the witness shows that f decreases, the two sets are the same.

    Attributes:
        element: The element that is added.
        smaller: The smaller set.
        larger: Its superset.
        smaller_gain: The element's gain at the smaller set.
        larger_gain: Its gain at the larger set.
    """

    element: int
    smaller: tuple[int, ...]
    larger: tuple[int, ...]
    smaller_gain: float
    larger_gain: float

    def __str__(self) -> str:
        first = f"position {self.element} adds {self.smaller_gain:.12g} to {list(self.smaller)}"
        if self.smaller == self.larger:
            return first
        return f"{first}, but {self.larger_gain:.12g} to {list(self.larger)}"


@dataclass(frozen=True)
class Ratio:
    """What `submodular_ratio` found.

    Attributes:
        gamma: γ, the least f(i | S) / f(i | T) over S ⊆ T. It is 1 if no gain ever grows, and 0 if one grows
            from 0 or less.
        gamma_bar: γ̄, the same where T has just one element more than S. It is at least γ, and no stand-in for it.
        monotone: Whether f never decreases. The bounds that use γ need this too.
        witness: Where γ is attained; None if γ is 1.
        decrease: The most negative gain; None if f is monotone.
        size: No set of more elements than this was looked at.
    """

    gamma: float
    gamma_bar: float
    monotone: bool
    witness: Witness | None
    decrease: Witness | None
    size: int

    def __str__(self) -> str:
        lines = [f"γ = {self.gamma:.6g} and γ̄ = {self.gamma_bar:.6g} on sets of up to {self.size} elements"]
        lines += [f"witness: {self.witness}"] if self.witness else []
        lines += ["f is non-decreasing" if self.monotone else f"f decreases: {self.decrease}"]
        return printable("\n".join(lines))


@dataclass(frozen=True)
class RatioCheck:
    """What `check_ratio` found. Samples can refute a γ, but never prove one.

    Attributes:
        gamma: The ratio that was tested.
        refuted: Whether a sample contradicts that ratio, or monotonicity.
        witness: That sample; None if there is none.
        at_most: The least ratio among the samples. The true γ is no greater.
        samples: How many pairs of sets were drawn.
    """

    gamma: float
    refuted: bool
    witness: Witness | None
    at_most: float
    samples: int

    def __str__(self) -> str:
        if self.witness is None:
            return printable(
                f"γ = {self.gamma:.6g} is not refuted by {self.samples} samples, which cannot prove it; "
                f"they show only that γ is at most {self.at_most:.6g}"
            )
        claim = "monotonicity" if self.witness.smaller == self.witness.larger else f"γ = {self.gamma:.6g}"
        return printable(f"{claim} is refuted: {self.witness}")


def submodular_ratio(f: Objective, size: int | None = None) -> Ratio:
    """The exact γ and γ̄ of f, and whether it is non-decreasing, by enumeration.

    Args:
        f: The objective.
        size: Look only at sets of at most this many elements; by default at all. For sets of k, the search needs
            γ at size k, and the cut methods at size 2k.

    Raises:
        InputError: There are too many such sets. `check_ratio` samples them instead.
    """
    size = _checked_size(f, size)
    _require_enumerable(f.n, size)
    gamma, gamma_bar, loss = 1.0, 1.0, 0.0
    worst: tuple[Ints, int] | None = None
    witness = decrease = None
    with parts_of(f).opened() as opened:
        gains = least = np.empty((0, f.n))
        for sets, parents in _levels(f.n, size):
            # For each set and element: the least gain at a subset with one element fewer, and at any proper subset.
            near, far = np.full((2, len(sets), f.n), math.inf)
            for parent in parents:
                np.minimum(near, gains[parent], out=near)
                np.minimum(far, least[parent], out=far)
            gains, noise = _gains(opened, sets)
            least = np.minimum(far, gains)
            gamma_bar = min(gamma_bar, _least_ratio(near, gains, noise)[0])
            ratio, row, element = _least_ratio(far, gains, noise)
            if ratio < gamma:
                gamma, worst = ratio, (sets[row], element)
            depth, row, element = _deepest_loss(gains, noise)
            if depth < loss:
                loss, decrease = depth, _witness(opened, element, sets[row], sets[row])
        if worst is not None:
            witness = _witness(opened, worst[1], _poorest_subset(opened, *worst), worst[0])
    return Ratio(gamma, gamma_bar, decrease is None, witness, decrease, size)


def check_ratio(
    f: Objective, gamma: float, *, size: int | None = None, samples: int = 200, seed: int = 0
) -> RatioCheck:
    """Try to refute that f is non-decreasing with the ratio `gamma`. Not being refuted proves nothing.

    Args:
        f: The objective.
        gamma: The ratio to test.
        size: Look only at sets of at most this many elements; by default at any.
        samples: How many random pairs S ⊂ T to compare all gains at. Each costs an `Oracle` up to 2n calls.
        seed: Fixes the samples.
    """
    size, gamma = _checked_size(f, size), checks.ratio(gamma)
    samples, random = checks.whole(samples, "samples", 1), np.random.default_rng(checks.whole(seed, "seed"))
    at_most, witness = 1.0, None
    with parts_of(f).opened() as opened:
        for _ in range(samples if size else 0):
            # Sizes are drawn evenly in their logarithm, since the gains at large sets are mostly 0.
            larger = random.permutation(f.n)[: min(round(size ** random.random()), size - 1)]
            smaller = larger[: random.integers(max(len(larger), 1))]
            (early, early_noise), (late, noise) = (_gains(opened, one[None]) for one in (smaller, larger))
            for members, gains, error in ((smaller, early, early_noise), (larger, late, noise)):
                depth, _, element = _deepest_loss(gains, error)
                if depth < 0:
                    return RatioCheck(gamma, True, _witness(opened, element, members, members), 0.0, samples)
            ratio = _least_ratio(early, late, noise)[0]
            relative, _, element = _least_ratio(early / gamma, late, noise)
            if relative < 1 and (ratio < at_most or witness is None):
                witness = _witness(opened, element, smaller, larger)
            at_most = min(at_most, ratio)
    return RatioCheck(gamma, witness is not None, witness, at_most, samples)


def _checked_size(f: Objective, size: int | None) -> int:
    n = require_objective(f).n
    return n if size is None else min(checks.whole(size, "size"), n)


def _require_enumerable(n: int, size: int) -> None:
    total = 0
    for members in range(size):
        total += n * math.comb(n, members)
        if total > _MOST_GAINS:
            raise InputError(
                f"the sets of up to {size} of {n} candidates are too many to enumerate: "
                f"give a size of at most {members}, or test a γ on samples with check_ratio"
            )


def _levels(n: int, size: int) -> Iterator[tuple[Ints, list[Ints]]]:
    """For 0 to size − 1 elements: all such sets; and for each place, the rows one level down of the sets without it.

    The sets are in colexicographic order, where {c₁ < c₂ < …} has the row Σ C(cᵢ, i).
    """
    binomials = np.array([[math.comb(top, low) for low in range(size + 1)] for top in range(n)], np.int64)
    sets = np.empty((1, 0), np.int64)
    for count in range(size):
        if count:
            runs = binomials[:, count - 1]
            rows = np.arange(runs.sum()) - np.repeat(runs.cumsum() - runs, runs)
            sets = np.column_stack([sets[rows], np.repeat(np.arange(n), runs)])
        places = np.arange(1, count)
        yield sets, [binomials[np.delete(sets, gone, axis=1), places].sum(axis=1) for gone in range(count)]


def _marked(n: int, sets: Ints) -> Bools:
    marks = np.zeros((len(sets), n), np.bool_)
    np.put_along_axis(marks, sets, True, axis=1)
    return marks


def _gains(f: Parts, sets: Ints) -> tuple[Floats, Floats]:
    """All gains at each set, NaN for its own members; and for each set, the error that they may have."""
    gains, noise = np.empty((len(sets), f.n)), np.empty((len(sets), 1))
    step = 1 + _BLOCK_GAINS // f.n
    for start in range(0, len(sets), step):
        block = slice(start, start + step)
        marks = _marked(f.n, sets[block])
        scores, found = f.kernel.gains(marks)
        noise[block, 0] = f.scores.noise + _ROUNDING * (np.abs(scores) + np.abs(found).max(axis=1))
        gains[block] = np.where(marks, math.nan, found)
    return gains, noise


def _least_ratio(early: Floats, late: Floats, noise: Floats) -> tuple[float, int, int]:
    """The least early / late among the gains that grow, or 1; and its row and column."""
    grows = late > early + noise
    ratios = np.divide(early, late, out=1.0 - grows, where=grows & (early > 0))
    row, element = divmod(int(ratios.argmin()), late.shape[1])
    return float(ratios[row, element]), row, element


def _deepest_loss(gains: Floats, noise: Floats) -> tuple[float, int, int]:
    """The most negative gain, or 0; and its row and column."""
    losses = np.where(gains < -noise, gains, 0.0)
    row, element = divmod(int(losses.argmin()), gains.shape[1])
    return float(losses[row, element]), row, element


def _poorest_subset(f: Parts, members: Ints, element: int) -> Ints:
    """The proper subset of `members` to which `element` adds least."""
    finalists = []
    for places, _ in _levels(len(members), len(members)):
        gains = _gains(f, members[places])[0][:, element]
        finalists.append((gains.min(), members[places[gains.argmin()]]))
    return min(finalists, key=lambda finalist: finalist[0])[1]


def _witness(f: Parts, element: int, smaller: Ints, larger: Ints) -> Witness:
    early, late = (float(_gains(f, members[None])[0][0, element]) for members in (smaller, larger))
    return Witness(element, tuple(sorted(smaller.tolist())), tuple(sorted(larger.tolist())), early, late)
