"""The paper's approximately submodular instances: a submodular base plus rewards on random sets."""

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Self

import numpy as np

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.blackbox.perturbed import OWN_FIELDS, Rewarded
from asfm.objectives.base import Objective, require_objective
from asfm.objectives.parts import Kernel, Parts, Poll, Scores, Shape

Rewards = dict[tuple[int, ...], float]


class Perturbed(Objective):
    """`base` plus a reward on each of `count` random sets of at most `k` elements.

    With α = (1 − γ) / (1 + γ), a set's reward is a random share of α times the least gain of adding an element to
    it or of keeping one in it. Every gain then stays within a factor 1 ± α of the base's, so f is non-decreasing
    with a ratio of at least γ, at every size. A set at which one of those gains is 0 can have no reward. Elements
    that add nothing to any set are ignored when a reward is looked up. Solvers treat f as a black box.

    Args:
        base: A submodular, non-decreasing objective.
        k: The greatest size of a rewarded set. Each size from 1 to k is drawn equally often, while it lasts.
        gamma: The ratio to keep.
        count: How many sets to draw; by default 1000k, or all if there are fewer.
        seed: Fixes the sets and their rewards.

    Attributes:
        base: As given.
    """

    def __init__(
        self, base: Objective, k: int, *, gamma: float = 0.8, count: int | None = None, seed: int = 0
    ) -> None:
        if require_objective(base, "base").gamma_bound() < 1 or isinstance(base, Perturbed):
            raise InputError(f"base must be submodular and non-decreasing, which is not known of {base!r}")
        k = checks.size(k, base.n)
        gamma, count = checks.ratio(gamma), 1000 * k if count is None else checks.whole(count, "count")
        random = np.random.default_rng(checks.whole(seed, "seed"))
        useful = base.gains() > 0
        sets = _draw(np.flatnonzero(useful), k, count if gamma < 1 else 0, random)
        with base._parts().opened() as f:
            caps = _least_gains(f, sets, useful)
        sizes = (1 - gamma) / (1 + gamma) * caps * random.random(len(sets))
        rewards = {members: float(size) for members, size in zip(sets, sizes, strict=True) if size}
        self.base = base
        self._define(ratio=gamma, promised=base._parts().shape.promised, rewards=rewards, useful=useful)

    @classmethod
    def _restore(cls, base: Objective, gamma: float, rewards: Rewards) -> Self:
        """From stored rewards. Nothing has checked them, so γ is taken as a promise."""
        self = cls.__new__(cls)
        self.base, rewards = base, {tuple(sorted(members)): size for members, size in rewards.items()}
        self._define(ratio=checks.ratio(gamma), promised=True, rewards=rewards, useful=base.gains() > 0)
        return self

    def _derive(self, ratio: float, promised: bool, rewards: Rewards, useful: Bools) -> None:
        self._ratio, self._promised, self._rewards = ratio, promised, rewards
        self.n, self.labels = self.base.n, self.base.labels
        codes = (np.random.default_rng(0).integers(1, 2**36, self.n) * useful).astype(np.float64)
        sets = np.full((len(rewards), max(map(len, rewards), default=0)), -1)
        slots = np.zeros(1 << (8 * len(rewards)).bit_length())
        entries = np.zeros(len(slots), np.int64)
        for entry, members in enumerate(rewards):
            sets[entry, : len(members)] = members
        for entry, code in enumerate(np.append(codes, 0)[sets].sum(axis=1).tolist()):
            slot = int(code) % len(slots)
            while slots[slot]:
                slot = (slot + 1) % len(slots)
            slots[slot], entries[slot] = code, entry
        self._data = Rewarded((), codes, slots, entries, sets, np.array(list(rewards.values()), np.float64))

    @property
    def rewards(self) -> Mapping[tuple[int, ...], float]:
        """The rewards that are not 0, by sorted positions."""
        return MappingProxyType(self._rewards)

    def __repr__(self) -> str:
        return f"Perturbed({self.base!r}, gamma={self._ratio}, {len(self._rewards)} non-zero rewards)"

    def _parts(self) -> Parts:
        return self._around(self.base._parts())

    def _around(self, base: Parts) -> Parts:
        """The parts. Only the kernel's operations use the base's structure, so solvers see a black box."""

        def score(members: Ints) -> float:
            useful = members[self._data.codes[members] > 0]
            return base.scores.of(members) + self._rewards.get(tuple(useful.tolist()), 0.0)

        @contextlib.contextmanager
        def session(poll: Poll) -> Iterator[Parts]:
            with base.opened(poll) as opened:
                yield self._around(opened)

        data, width, gain_work, push_work, *_ = base.kernel
        kernel = Kernel(self._data._replace(base=data), width + OWN_FIELDS, gain_work + 5, push_work + 10)
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(score, base.scores.shift, noise=base.scores.noise),
            kernel._replace(small=base.kernel.small),
            Shape(lambda size: self._ratio, promised=self._promised),
            black_box=base.black_box and base.black_box._replace(value=None),
            session=base.session and session,
        )

    def _identity(self) -> tuple[object, ...]:
        own = (self._ratio, self._promised, self._data.sets, self._data.rewards)
        return (type(self).__name__, self.base._identity(), *own)


def _draw(elements: Ints, k: int, count: int, random: np.random.Generator) -> list[tuple[int, ...]]:
    """`count` distinct sets of 1 to k of the elements, or all of them."""
    sets: list[tuple[int, ...]] = []
    sizes = sorted(range(1, min(k, len(elements)) + 1), key=lambda size: math.comb(len(elements), size))
    for done, size in enumerate(sizes):
        supply = math.comb(len(elements), size)
        wanted = min(supply, (count - len(sets)) // (len(sizes) - done))
        if supply <= 4 * wanted:
            everything = list(itertools.combinations(elements.tolist(), size))
            sets += [everything[at] for at in random.choice(supply, wanted, replace=False)]
            continue
        drawn: dict[tuple[int, ...], None] = {}
        while len(drawn) < wanted:
            drawn[tuple(sorted(random.choice(elements, size, replace=False).tolist()))] = None
        sets += drawn
    return sets


def _least_gains(f: Parts, sets: list[tuple[int, ...]], useful: Bools) -> Floats:
    """For each set A, the least of f(i | A) for useful i outside it and f(i | A − i) for i in it."""
    least, block = np.zeros(len(sets)), 1 + 2**18 // f.n
    for start in range(0, len(sets), block):
        marks = np.zeros((len(sets[start : start + block]), f.n), np.bool_)
        for row, members in enumerate(sets[start : start + block]):
            marks[row, members] = True
        scores, gains = f.kernel.gains(marks)
        part = gains.min(axis=1, where=useful & ~marks, initial=math.inf)
        rows, leaving = np.nonzero(marks & (part > 0)[:, None])
        without = marks[rows]
        without[np.arange(len(rows)), leaving] = False
        np.minimum.at(part, rows, f.kernel.gains(without)[1][np.arange(len(rows)), leaving])
        # A gain that is only rounding error allows no reward.
        least[start : start + block] = part * (part > 1e-9 * np.abs(scores) + 1e3 * f.scores.noise)
    return least
