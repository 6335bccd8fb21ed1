"""The state that every method shares: the best sets, the bound, the clock, and who is told of them."""

import bisect
import math
import threading
import time
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from asfm.errors import AssumptionError, InputError
from asfm.kernels.compiler.cache import compile_seconds
from asfm.kernels.compiler.jit import Ints
from asfm.kernels.search.gain_bound import GainRule
from asfm.objectives.base import Objective
from asfm.result import Point, Progress, Result, Solution, Stats, Status, relative_gap
from asfm.solvers.run.assumptions import check_monotone, contradiction, describe
from asfm.solvers.run.constraints import Constraints
from asfm.solvers.run.options import Options
from asfm.solvers.run.progress import Bar

# A set must be better by this share of the score to count as better. Both lie well inside what "optimal" promises.
TOLERANCE = 2e-12
MIP_TOLERANCE = 2e-7


class Stop(Exception):
    """Ends a method early. Whatever it has told the run so far stands."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


class Ranked(NamedTuple):
    score: float
    solution: Solution


class Run:
    """A method calls `offer` with feasible sets, `tighten` with bounds and `check` often, all in scores.

    It may drop whatever cannot score above `threshold`, and is done when `settled`. Threads may share a run.
    """

    def __init__(self, f: Objective, constraints: Constraints, options: Options, method: str) -> None:
        self.source = f  # as the user made it
        self.f = f  # as it is opened for this run
        self.constraints, self.options, self.method = constraints, options, method
        self.counts: Counter[str] = Counter()  # by the names in `Stats`
        self.calls_elsewhere = 0  # of a user's function, by an executor's tasks
        self.gamma: float | None = None
        self.gamma_proved = not f._promised
        self.ranked: list[Ranked] = []  # the `top` best sets, best first
        self.cutoff = np.array([f._lowest])  # `threshold`, where kernels can read it
        self.open_bound = math.inf  # on the sets that are neither offered nor dropped
        self.fallback = constraints.seed  # the answer if nothing is ever offered
        self.lock = threading.RLock()
        self._tolerance = TOLERANCE
        self._offered: set[tuple[int, ...]] = set()
        self._incumbents: list[Solution] = []
        self._history: list[Point] = []
        self._stop_asked = False
        self._bar = Bar(options.progress)
        self._owner = threading.get_ident()
        self._started, self._compiling = time.perf_counter() - compile_seconds(), compile_seconds()

    @property
    def seconds(self) -> float:
        """The time so far, without compilation."""
        if threading.get_ident() == self._owner:
            self._compiling = compile_seconds()
        return time.perf_counter() - self._compiling - self._started

    @property
    def threshold(self) -> float:
        return float(self.cutoff[0])

    @property
    def settled(self) -> bool:
        return self.open_bound <= self.threshold

    @property
    def incumbent(self) -> Ints:
        return np.array(self.ranked[0].solution.selected, np.int64) if self.ranked else np.sort(self.fallback)

    def charge(self, seconds: float) -> None:
        """Count time that was spent before the run was made."""
        self._started -= seconds

    def check(self) -> None:
        """Raise `Stop` if the run must end now."""
        seconds = self.seconds
        if self._stop_asked:
            raise Stop("interrupted")
        if seconds >= self.options.time_limit:
            raise Stop("time_limit")
        if self._bar.is_due(seconds) and self._history:
            with self.lock:
                self._bar.show(self._history[-1]._replace(seconds=seconds))

    def find_gamma(self, size: int) -> float:
        """The γ to rely on for sets of up to `size` elements, or 0 if there is none. The result will state it."""
        proved = self.f._gamma(min(size, self.f.n))
        gamma = self.options.gamma or proved
        if gamma:
            self.gamma = min(gamma, self.gamma or 1.0)
            self.gamma_proved &= gamma <= proved
        return gamma

    def need_gamma(self, size: int) -> float:
        """`find_gamma`, for a method that cannot do without. No promise makes up for an f known to decrease."""
        size = min(size, self.f.n)
        if not self.f._is_monotone(size):
            raise AssumptionError(
                f"method {self.method!r} needs f to be non-decreasing on sets of up to {size} elements, "
                f"whatever γ is, and {self.source!r} is not: use method='search'"
            )
        if gamma := self.find_gamma(size):
            return gamma
        raise AssumptionError(
            f"method {self.method!r} needs f to be non-decreasing with a ratio γ > 0 on sets of up to "
            f"{size} elements, which is not known of {self.source!r}: "
            "use method='search', which needs none, or promise one with gamma="
        )

    def gain_rule(self, gamma: float) -> GainRule:
        """How kernels use this γ, and whether they check it."""
        noise = math.inf if self.gamma_proved else self.f._noise
        return GainRule(1 / gamma if gamma else math.inf, noise, self.f._frugal and not self.f._batched)

    def use_mip_tolerance(self) -> None:
        """From now on, ask no more of a bound than a MIP solver can give."""
        with self.lock:
            self._tolerance = MIP_TOLERANCE
            if self.f._unit and self.ranked:  # a bound just short of a whole number may now stand for it
                whole = np.floor(self.threshold)
                self.cutoff[0] = min(self.threshold, whole + self._margin(self.ranked[-1].score))
            self._raise_threshold()

    def offer(self, members: Any) -> Ints:
        """Consider a feasible set. Where f is non-decreasing it is first filled up; returns it as considered."""
        given = members = np.sort(np.asarray(members, np.int64))
        if self.constraints.monotone:
            members = np.sort(self.constraints.filled(given))
        selected = tuple(members.tolist())
        with self.lock:
            if len(members) > len(given) and not self.gamma_proved:
                check_monotone(self.f, given, members)
            if selected in self._offered:
                return members
            score = self.f._score(members)
            self._require_within_bound(members, score)
            self.counts["evaluations"] += 1
            top = self.options.top
            if score <= self.f._lowest:
                self.fallback = members
            elif len(self.ranked) < top or score > self.ranked[-1].score:
                solution = Solution(
                    selected, tuple(self.f.labels[j] for j in selected), self.f._value(members, score)
                )
                place = bisect.bisect_right(self.ranked, -score, key=lambda other: -other.score)
                self.ranked.insert(place, Ranked(score, solution))
                self._offered.add(selected)
                del self.ranked[top:]
                self._raise_threshold()
                if place == 0:
                    self._incumbents.append(solution)
                    self._announce(True)
        return members

    def tighten(self, bound: float) -> None:
        """Record that no feasible set scores more than `bound`, unless it has been offered or rightly dropped."""
        with self.lock:
            if bound < self.open_bound:
                self.open_bound = float(bound)
                self._announce(False)

    def _margin(self, score: float) -> float:
        """By how much a set must beat `score` to count as better."""
        rounding = self._rounding(score)
        return max(rounding, self.f._unit * (1 - 1e-6) - rounding)  # whole numbers are equal or differ by 1

    def _rounding(self, score: float) -> float:
        """The error allowed for near a score. A constant that was taken out adds little, but to a MIP solver's."""
        value = abs(self.f._report(score))
        return (
            self._tolerance * (value if self._tolerance > TOLERANCE else min(abs(score), value))
            + 1e-15 * value
        )

    def _raise_threshold(self) -> None:
        if len(self.ranked) == self.options.top:
            last = self.ranked[-1]
            allowance = (
                self.options.gap * (1 - 1e-9) * abs(last.solution.value) if last.solution.value else 0.0
            )
            self.cutoff[0] = max(self.threshold, last.score + max(self._margin(last.score), allowance))

    def _require_within_bound(self, members: Ints, score: float) -> None:
        bound = max(self.open_bound, self.threshold)
        if not self.gamma_proved and score > bound + self.f._noise + 1e-6 * abs(score):
            raise contradiction(
                f"f is {score + self.f._shift:.12g} on {describe(self.f, members)}, above the bound of "
                f"{bound + self.f._shift:.12g} that γ = {self.gamma} and monotonicity gave: they do not hold",
                members,
            )

    def _reach(self) -> float:
        """A bound on the score of every set that has not been offered."""
        # What was dropped lies under the threshold, which only a gap lifts above the ranked sets.
        reach = max(self.open_bound, self.threshold) if self.options.gap else self.open_bound
        if self.f._unit == 0 or math.isinf(self.f._report(reach)):
            return reach
        return min(reach, math.floor(reach + 5e-7 + 0.5 * self._rounding(reach)))

    def _is_proved(self, score: float) -> bool:
        return self._reach() <= score + self._margin(score)

    def _bound(self) -> float:
        """The bound in the user's terms."""
        if self.ranked and self._is_proved(self.ranked[0].score):
            return self.ranked[0].solution.value
        return self.f._report(self._reach())

    def _announce(self, improved: bool) -> None:
        if not self.ranked:
            return
        best = self.ranked[0].solution
        point = Point(self.seconds, best.value, self._bound())
        if improved or not self._history or point[1:] != self._history[-1][1:]:
            self._history.append(point)
            if self.options.callback is not None and not self._stop_asked:
                gap = relative_gap(best.value, point.bound)
                news = Progress(best.selected, best.labels, best.value, point.bound, gap, point.seconds)
                self._stop_asked = bool(self.options.callback(news))
            if self._bar.is_due(point.seconds):
                self._bar.show(point)

    def close(self) -> None:
        self._bar.close()

    def result(self, status: Status) -> Result:
        """The result, with `status` unless the run is settled."""
        calls = self.f._calls()
        if calls is not None:
            self.counts["evaluations"] = calls + self.calls_elsewhere
        solutions = tuple(one.solution for one in self.ranked[: self.options.top])
        if self.settled and not solutions:
            raise InputError(
                "no feasible set of candidates serves every client: allow more, or give `unserved`"
            )
        if self.settled:
            status = "optimal" if self._is_proved(self.ranked[-1].score) else "within_gap"
        best = solutions[0] if solutions else self._last_resort()
        bound = self._bound()
        last = Point(self.seconds, best.value, bound)
        return Result(
            selected=best.selected,
            labels=best.labels,
            value=best.value,
            bound=bound,
            gap=relative_gap(best.value, bound),
            status=status,
            gamma=self.gamma,
            gamma_proved=self.gamma_proved,
            method=self.method,
            solutions=solutions or (best,),
            incumbents=tuple(self._incumbents) or (best,),
            history=(*self._history, last),
            stats=Stats(last.seconds, **self.counts),
        )

    def _last_resort(self) -> Solution:
        """Some set within the limits, for a run that was stopped before it had one. Compiles nothing."""
        f, members = self.source, self.fallback
        selected = np.sort(self.constraints.filled(members) if self.constraints.monotone else members)
        self.counts["evaluations"] += 1
        return Solution(
            tuple(selected.tolist()), tuple(f.labels[j] for j in selected), f._report(f._score(selected))
        )
