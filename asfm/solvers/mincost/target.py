"""A target, as the least score that reaches it."""

import math
import numbers
from typing import NamedTuple

import numpy as np

from asfm.errors import InputError
from asfm.objectives.parts import Parts, Scores

# A value may fall short by this share, so that 0.1 + 0.7 reaches 0.8, and 19 of 20 reach 95%.
_ROUNDING = 4e-15


class TargetScore(NamedTuple):
    scores: Scores
    value: float  # in the terms of `Result.reached`
    score: float

    @property
    def slack(self) -> float:
        slack = _ROUNDING * max(abs(self.score), abs(self.value)) if math.isfinite(self.score) else 0.0
        return min(slack + self.scores.noise, 0.25 * self.scores.unit or math.inf)

    @property
    def least(self) -> float:
        """The least score that reaches the target."""
        least = self.score - self.slack
        least = float(np.ceil(least)) if self.scores.unit else least
        return max(least, math.nextafter(self.scores.lowest, math.inf))

    def takes_all_of(self, score: float) -> bool:
        """Whether the target is at least this score, up to rounding."""
        return self.score >= score - self.slack

    def __str__(self) -> str:
        return f"{'a cost of at most' if self.scores.cost is not None else 'the target of'} {self.value:.15g}"


def check_target(target: float | None, fraction: float | None) -> None:
    if target is not None and fraction is not None:
        raise InputError("give target or fraction, not both")
    if target is not None and not (_is_number(target) and not math.isnan(target)):
        raise InputError(f"target must be a number, not {target!r}")
    if fraction is not None and not (_is_number(fraction) and 0 <= fraction <= 1):
        raise InputError(f"fraction must be a number from 0 to 1, such as 0.95 for 95%, not {fraction!r}")


def goal_of(f: Parts, target: float | None, fraction: float | None) -> TargetScore:
    scores = f.scores
    if target is not None:
        score = float(target) - scores.shift if scores.cost is None else scores.cost - float(target)
        return TargetScore(scores, float(target), score)
    whole = scores.of(np.arange(f.n))
    score = whole - (0.0 if fraction is None else (1 - float(fraction)) * (whole + scores.shift))
    # The subtraction above would lose a small fraction's digits.
    if fraction is not None and fraction < 0.5 and scores.cost is None:
        score = float(fraction) * (whole + scores.shift) - scores.shift
    return TargetScore(scores, score + scores.shift if scores.cost is None else scores.cost - score, score)


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
