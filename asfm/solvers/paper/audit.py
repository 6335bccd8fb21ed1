"""Compare what a cut method has computed with the γ and monotonicity that it assumes."""

import numpy as np

from asfm.kernels.bounds.gain import LEEWAY
from asfm.kernels.compiler.jit import Bools, Floats
from asfm.objectives.parts import Parts
from asfm.solvers.paper.pool import cut_coefficients
from asfm.solvers.run.assumptions import check_gain, check_monotone, contradiction, describe

# Each new set is compared with the first and the latest sets, up to this many numbers of each, to bound the cost.
_KEPT_GAINS = 2**16


class Audit:
    def __init__(self, f: Parts, gamma: float) -> None:
        self._f, self._gamma = f, gamma
        self._sets, self._scores, self._gains = np.empty((0, f.n)), np.empty(0), np.empty((0, f.n))

    def examine(self, sets: Bools, scores: Floats, gains: Floats) -> None:
        """Raise `AssumptionError` if these values contradict each other, or earlier ones."""
        self._sets, self._gains = np.vstack([self._sets, sets]), np.vstack([self._gains, gains])
        self._scores = np.append(self._scores, scores)
        everything, new = slice(0, None), slice(len(self._scores) - len(scores), None)
        for row, element in np.argwhere(gains < -self._leeway(new)[:, None])[:1]:
            members = np.flatnonzero(sets[row])
            check_monotone(self._f, members, np.append(members, element))
        for one, other in ((everything, new), (new, everything)):
            self._compare_gains(one, other)
            self._compare_cuts(one, other)
        kept = 1 + _KEPT_GAINS // self._f.n
        dropped = slice(kept, -kept)
        self._sets, self._gains = np.delete(self._sets, dropped, 0), np.delete(self._gains, dropped, 0)
        self._scores = np.delete(self._scores, dropped)

    def _leeway(self, rows: slice) -> Floats:
        sizes = np.abs(self._scores[rows]) + np.abs(self._gains[rows]).sum(axis=1)
        return (self._f.scores.noise + LEEWAY * sizes) / self._gamma

    def _compare_gains(self, smaller: slice, larger: slice) -> None:
        """No gain at a set may exceed that at a subset over γ."""
        inner, outer = self._sets[smaller], self._sets[larger]
        lows, highs = np.nonzero(inner @ outer.T == inner.sum(axis=1)[:, None])
        caps = np.maximum(self._gains[smaller][lows], 0) / self._gamma + self._leeway(larger)[highs, None]
        for pair, element in np.argwhere(self._gains[larger][highs] > caps)[:1]:
            first, rest = inner[lows[pair]], outer[highs[pair]] - inner[lows[pair]]
            check_gain(self._f, self._gamma, np.append(np.flatnonzero(first), np.flatnonzero(rest)), element)

    def _compare_cuts(self, sources: slice, targets: slice) -> None:
        """No set may score more than another's cut allows."""
        coefficients = cut_coefficients(self._gains[sources], self._gamma)
        caps = self._scores[sources, None] + coefficients @ self._sets[targets].T
        leeway = self._leeway(sources)[:, None] + self._leeway(targets)
        for source, target in np.argwhere(self._scores[targets] > caps + leeway)[:1]:
            f, score = self._f, self._scores[targets][target]
            at = np.flatnonzero(self._sets[sources][source])
            members = np.flatnonzero(self._sets[targets][target])
            raise contradiction(
                f"f is {score + f.scores.shift:.12g} on {describe(f, members)}, but with γ = {self._gamma:.6g} and "
                f"monotonicity the gains at {describe(f, at)} allow only {caps[source, target] + f.scores.shift:.12g}: "
                "they do not hold",
                at,
                members,
            )
