"""The best sets so far, and by how much another must beat them."""

import bisect
import copy
import math
from typing import NamedTuple

import numpy as np

from asfm.objectives.parts import Scores
from asfm.result import Solution

# A set must be better by this share of the score to count as better. Both values are well within the documented
# tolerance of "optimal".
TOLERANCE = 2e-12
MIP_TOLERANCE = 2e-7


class Ranked(NamedTuple):
    score: float
    solution: Solution


class Ranking:
    """Keeps the `top` best sets, and the cutoff that a set must exceed to join them."""

    def __init__(self, scores: Scores, top: int, gap: float) -> None:
        self.scores, self._top, self._gap = scores, top, gap
        self.sets: list[Ranked] = []  # best first
        self.seen: set[tuple[int, ...]] = set()  # every set that has been among them
        self.shared_cutoff = np.array([scores.lowest])  # the cutoff, where kernels can read it
        self.uncertain_bound = -math.inf  # the most that a set with a large cancellation error may score
        self._tolerance = TOLERANCE

    @property
    def cutoff(self) -> float:
        return self.shared_cutoff.item()

    @property
    def has_mip_tolerance(self) -> bool:
        return self._tolerance > TOLERANCE

    def admits(self, score: float) -> bool:
        return len(self.sets) < self._top or score > self.sets[-1].score

    def note_cancellation(self, score: float, cancellation_error: float) -> None:
        """If cancellation leaves a score with fewer digits than "optimal" promises, keep the bound above it."""
        if cancellation_error > 1e-10 * abs(self.scores.report(score)):
            self.uncertain_bound = max(self.uncertain_bound, score + cancellation_error)

    def insert(self, score: float, solution: Solution) -> bool:
        """Insert a set that `admits` accepts. Returns whether it is the best."""
        place = bisect.bisect_right(self.sets, -score, key=lambda other: -other.score)
        self.sets.insert(place, Ranked(score, solution))
        self.seen.add(solution.selected)
        del self.sets[self._top :]
        self._raise_cutoff()
        return place == 0

    def widened(self) -> "Ranking":
        """A copy with a MIP solver's tolerance, to tell whether that solver's bound would be a proof."""
        other = copy.copy(self)
        other.sets, other.shared_cutoff = self.sets.copy(), self.shared_cutoff.copy()
        other.use_mip_tolerance()
        return other

    def use_mip_tolerance(self) -> None:
        """Switch to a MIP solver's tolerance. Call it only once that solver's proof has been accepted."""
        self._tolerance = MIP_TOLERANCE
        if self.scores.unit and self.sets:  # a bound just below an integer may now mean that integer
            self.shared_cutoff[0] = min(
                self.shared_cutoff[0], np.floor(self.shared_cutoff[0]) + self.margin(self.sets[-1].score)
            )
        self._raise_cutoff()

    def margin(self, score: float) -> float:
        """By how much a set must beat `score` to count as better."""
        rounding = self.rounding(score)
        return max(rounding, self.scores.unit * (1 - 1e-6) - rounding)  # integers are equal or differ by 1

    def upper_bound(self, open_bound: float) -> float:
        """A bound on every set that has not been offered, given a bound on the open nodes."""
        # Pruned sets score at most the cutoff, which is above the ranked sets only if a gap is allowed.
        upper_bound = max(open_bound, self.shared_cutoff.item()) if self._gap else open_bound
        upper_bound = max(upper_bound, self.uncertain_bound)
        if self.scores.unit == 0 or math.isinf(self.scores.report(upper_bound)):
            return upper_bound
        return min(upper_bound, math.floor(upper_bound + 5e-7 + 0.5 * self.rounding(upper_bound)))

    def is_proved(self, place: int, open_bound: float) -> bool:
        """Whether no other set can take this place."""
        return self.upper_bound(open_bound) <= self.sets[place].score + self.margin(self.sets[place].score)

    def rounding(self, score: float) -> float:
        """The rounding allowance near a score. A constant that was taken out of f counts only for a MIP solver."""
        value = abs(self.scores.report(score))
        return self._tolerance * (value if self.has_mip_tolerance else min(abs(score), value)) + 1e-15 * value

    def _raise_cutoff(self) -> None:
        if len(self.sets) == self._top:
            score, last = self.sets[-1]
            allowance = self._gap * (1 - 1e-9) * abs(last.value) if last.value else 0.0
            self.shared_cutoff[0] = max(self.shared_cutoff[0], score + max(self.margin(score), allowance))
