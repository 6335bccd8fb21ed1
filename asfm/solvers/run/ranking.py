"""The best sets so far, and by how much another must beat them."""

import bisect
import copy
import math
from typing import NamedTuple

import numpy as np

from asfm.objectives.parts import Scores
from asfm.result import Solution

# A set must be better by this share of the score to count as better. Both lie well inside what "optimal" promises.
TOLERANCE = 2e-12
MIP_TOLERANCE = 2e-7


class Ranked(NamedTuple):
    score: float
    solution: Solution


class Ranking:
    """Keeps the `top` best sets, and the threshold that a set must pass to join them."""

    def __init__(self, scores: Scores, top: int, gap: float) -> None:
        self.scores, self._top, self._gap = scores, top, gap
        self.sets: list[Ranked] = []  # best first
        self.seen: set[tuple[int, ...]] = set()  # every set that has been among them
        self.shared_cutoff = np.array([scores.lowest])  # the threshold, where kernels can read it
        self.uncertain_bound = -math.inf  # the most that a set may score whose own score is blurred
        self._tolerance = TOLERANCE

    @property
    def cutoff(self) -> float:
        return float(self.shared_cutoff[0])

    def admits(self, score: float) -> bool:
        return len(self.sets) < self._top or score > self.sets[-1].score

    def note_cancellation(self, score: float, cancellation_error: float) -> None:
        """Where terms cancel so far that a score lacks the digits that "optimal" promises, the bound covers it."""
        if cancellation_error > 1e-10 * abs(self.scores.report(score)):
            self.uncertain_bound = max(self.uncertain_bound, score + cancellation_error)

    def insert(self, score: float, solution: Solution) -> bool:
        """Take in a set that is admitted. Returns whether it is the best."""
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
        """From now on, ask no more of a bound than a MIP solver can give. Only for when its proof has been accepted."""
        self._tolerance = MIP_TOLERANCE
        if self.scores.unit and self.sets:  # a bound just short of a whole number may now stand for it
            self.shared_cutoff[0] = min(
                self.shared_cutoff[0], np.floor(self.shared_cutoff[0]) + self.margin(self.sets[-1].score)
            )
        self._raise_cutoff()

    def margin(self, score: float) -> float:
        """By how much a set must beat `score` to count as better."""
        rounding = self.rounding(score)
        return max(rounding, self.scores.unit * (1 - 1e-6) - rounding)  # integers are equal or differ by 1

    def upper_bound(self, open_bound: float) -> float:
        """A bound on the score of every set that has not been offered, from one on those not dropped."""
        # What was dropped lies under the threshold, which only a gap lifts above the ranked sets.
        upper_bound = max(open_bound, float(self.shared_cutoff[0])) if self._gap else open_bound
        upper_bound = max(upper_bound, self.uncertain_bound)
        if self.scores.unit == 0 or math.isinf(self.scores.report(upper_bound)):
            return upper_bound
        return min(upper_bound, math.floor(upper_bound + 5e-7 + 0.5 * self.rounding(upper_bound)))

    def is_proved(self, place: int, open_bound: float) -> bool:
        """Whether no other set can take this place."""
        return self.upper_bound(open_bound) <= self.sets[place].score + self.margin(self.sets[place].score)

    def rounding(self, score: float) -> float:
        """The error allowed for near a score. A constant that was taken out adds little, but to a MIP solver's."""
        value = abs(self.scores.report(score))
        return (
            self._tolerance * (value if self._tolerance > TOLERANCE else min(abs(score), value))
            + 1e-15 * value
        )

    def _raise_cutoff(self) -> None:
        if len(self.sets) == self._top:
            score, last = self.sets[-1]
            allowance = self._gap * (1 - 1e-9) * abs(last.value) if last.value else 0.0
            self.shared_cutoff[0] = max(self.shared_cutoff[0], score + max(self.margin(score), allowance))
