"""The paper's cuts, and a pool of them without duplicates."""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.paper.master import Cuts
from asfm.kernels.tree.search import ROUNDING

# Below every score, yet finite, so that an infinite coefficient lifts it.
NOTHING = -1e300


class Answer(NamedTuple):
    """What a master finds at a node."""

    solution: Ints | None  # an optimum of the BIP; None if its value is at most the run's cutoff
    bound: float  # on the node's sets that are still wanted


NO_ANSWER = Answer(None, -math.inf)


def cut_coefficients(gains: Floats, gamma: float) -> Floats:
    """From the gains at each set S to the coefficients of its cut: the largest as it is, the others over γ.

    The cut holds for every T, since f(T) <= f(S ∪ T), and the elements of T can be added to S with that one first.
    """
    coefficients = gains / gamma
    rows, largest = np.arange(len(gains)), gains.argmax(axis=1)
    coefficients[rows, largest] = gains[rows, largest]
    return coefficients


def tight_cuts(values: Floats, constants: Floats) -> Ints:
    """Of cuts with these values at a BIP's solution, those that attain its optimum, to within rounding."""
    least = values.argmin()
    return np.flatnonzero(values <= values[least] + 1e-9 * abs(values[least] - constants[least]))


class CutPool:
    """The paper's Q⁺, with a column for each cut. It only grows."""

    def __init__(self, n: int, memory_limit: int) -> None:
        self.count = 0
        self._constants, self._coefficients = np.empty(0), np.empty((n, 0))
        self._sets = np.empty((0, n), np.bool_)
        self._keys: set[bytes] = set()
        self._most = memory_limit // (9 * n + 8)

    @property
    def cuts(self) -> Cuts:
        return Cuts(self._constants, self._coefficients, self.count)

    @property
    def distinct(self) -> int:
        """The number of sets that have their cut here."""
        return len(self._keys)

    def lacking(self, sets: Bools) -> Bools:
        """Those of some distinct sets that have no cut here yet."""
        return sets[[key not in self._keys for key in _keys(sets)]]

    def add(self, sets: Bools, scores: Floats, gains: Floats, gamma: float) -> None:
        """Add the cuts of sets that lack one, lifted by what rounding may have taken from them."""
        coefficients = cut_coefficients(np.maximum(gains, 0.0), gamma) * (1 + ROUNDING)
        self._append(sets, scores + ROUNDING * np.abs(scores), coefficients)
        self._keys.update(_keys(sets))

    def bar(self, members: Bools) -> None:
        """Add a cut that rules out one set and its subsets, and leaves every other alone."""
        self._append(members[None], np.array([NOTHING]), np.where(members, 0.0, math.inf)[None])

    def values(self, members: Ints) -> Floats:
        """The right-hand side of every cut at a set."""
        return self._constants[: self.count] + self._coefficients[members, : self.count].sum(axis=0)

    def tight_sets(self, solution: Ints) -> Bools:
        """The paper's S♮."""
        return self._sets[tight_cuts(self.values(solution), self._constants)]

    def _append(self, sets: Bools, constants: Floats, coefficients: Floats) -> None:
        start, end = self.count, self.count + len(sets)
        if end > self._most:
            raise MemoryError
        if end > len(self._constants):
            extra = min(2 * end + 1000, self._most) - len(self._constants)
            self._constants = np.append(self._constants, np.empty(extra))
            self._coefficients = np.hstack([self._coefficients, np.empty((sets.shape[1], extra))])
            self._sets = np.vstack([self._sets, np.empty((extra, sets.shape[1]), np.bool_)])
        self._sets[start:end], self._constants[start:end] = sets, constants
        self._coefficients[:, start:end], self.count = coefficients.T, end


def _keys(sets: Bools) -> list[bytes]:
    packed = np.packbits(sets, axis=1)
    return packed.view(f"V{packed.shape[1]}")[:, 0].tolist()
