"""What every objective is to its users, and to the solvers."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.bulk import all_gains
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.limits import Limits
from asfm.kernels.search.dual_bound import DualRule, Effort
from asfm.kernels.search.gain_bound import GainRule
from asfm.objectives.inputs import Labels, as_positions


class LinearModel(NamedTuple):
    """Maximise `constant + gains @ x` with `matrix @ x <= limits` and 0 <= x <= 1.

    The first variables are binary, and say which of the given candidates are chosen.
    """

    constant: float
    gains: Floats
    matrix: Any
    limits: Floats


# Walks on for some work, or to a set above a threshold. Returns that set or None, and the work spent.
Wanderer = Callable[["np.random.Generator", float, float], tuple[Ints | None, float]]


class Objective:
    """A function f on the subsets of `n` candidates. Build one of the subclasses; do not derive your own.

    Attributes:
        n: The number of candidates.
        labels: Their labels, by default 0 to n − 1.
    """

    # Members with a leading underscore are the solvers' view. They work with a set's *score*, which is f less a
    # constant chosen to keep precision. A family sets `_data` and `_width`, and defines `_score`, `_gamma` and
    # `_identity`; the rest have defaults.

    n: int
    labels: Labels
    _data: Any  # the family's named tuple for the kernels
    _width: int  # of a row of its stack
    _in_place = False  # a stack of one row will do for adding elements one after another
    _shift = 0.0  # f − score
    _unit = 0.0  # 1 if every feasible set's score is a whole number
    _noise = 0.0  # the absolute error of a score, beyond its own rounding
    _lowest = -math.inf  # a set that scores no more than this is infeasible
    _least_size = 0  # and so is a smaller set than this
    _promised = False  # γ and monotonicity are the user's word
    _frugal = False  # evaluations are dear, so compute as few as possible
    _batched = False  # but they are cheaper together
    _has_own_bound = False  # the search has no use for γ
    _has_model = False  # `_model` is defined
    _gain_work = 10.0  # rough costs in nanoseconds, which size the slices between looks at the clock
    _push_work = 50.0
    _sweep_work = 0.0  # of one candidate's price in a dual bound; 0 where `_dual_rule` is not defined

    def __call__(self, positions: Iterable[int]) -> float:
        """f of the set with these positions."""
        return self._utility(as_positions(positions, self.n))

    def gains(self, positions: Iterable[int] = ()) -> Floats:
        """The marginal gain of each candidate at this set; 0 for its own members."""
        members = np.zeros((1, self.n), np.bool_)
        members[0, as_positions(positions, self.n)] = True
        with self._opened() as f:
            return f._gains(members)[1][0]

    def gamma_bound(self, size: int | None = None) -> float:
        """A lower bound on γ, with monotonicity, over sets of at most `size` elements; 0 where none is known."""
        return self._gamma(self.n if size is None else min(checks.whole(size, "size"), self.n))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(n={self.n})"

    def _score(self, members: Ints) -> float:
        """The score of a sorted set, computed plainly: the kernels' results are checked against this."""
        raise NotImplementedError

    def _gamma(self, size: int) -> float:
        raise NotImplementedError

    def _identity(self) -> tuple[Any, ...]:
        """Everything that defines the objective: names, numbers, arrays, functions and tuples of them."""
        raise NotImplementedError

    def _utility(self, members: Ints) -> float:
        return self._score(members) + self._shift

    def _report(self, score: float) -> float:
        """A score, or a bound on scores, in the terms of `Result.value`."""
        return score + self._shift

    def _value(self, members: Ints, score: float) -> float:
        """`Result.value` of a set with this score."""
        return self._report(score)

    def _is_monotone(self, size: int) -> bool:
        return True

    def _ceiling(self, allowed: Ints, size: int) -> float:
        """A quick bound on the score of any set of at most `size` of the allowed elements."""
        return math.inf

    @contextlib.contextmanager
    def _opened(self, poll: Callable[[], None] | None = None) -> Iterator["Objective"]:
        """The objective as one call uses it. One that is slow to evaluate calls `poll`, which may raise."""
        yield self

    def _calls(self) -> int | None:
        """How many sets a user's function has been given since it was opened, if there is one."""
        return None

    def _stack(self, size: int, *, keep: bool = True) -> Floats:
        """A stack for sets of up to `size` elements; with `keep`, one that holds the state of every prefix."""
        return np.empty((size + 1 if keep or not self._in_place else 1, self._width))

    def _gains(self, sets: Bools) -> tuple[Floats, Floats]:
        """The score and all gains of each row of `sets`."""
        scores, gains = np.empty(len(sets)), np.zeros(sets.shape)
        stack = self._stack(int(sets.sum(axis=1).max(initial=0)), keep=False)
        all_gains(self._data, stack, sets, np.empty(self.n, np.int64), scores, gains)
        return scores, gains

    def _rule(self, gains: GainRule, size: int) -> Any:
        """A new rule for one thread's search among sets of up to `size` elements."""
        return gains

    def _dual_rule(self, gains: GainRule, effort: Effort) -> DualRule:
        """What a family with a dual bound has in place of `_rule`."""
        raise NotImplementedError

    def _notes(self, incumbent: Ints) -> Floats:
        """What the rule starts from at the root."""
        return np.empty(0)

    def _presolved(self, limits: Limits, chosen: Ints, candidates: Ints, *, drop: bool) -> tuple[Self, Ints]:
        """A smaller objective with the same scores on `chosen` plus any of the candidates, and those candidates.

        With `drop`, candidates may go as long as one best set stays.
        """
        return self, candidates

    def _model_size(self) -> float:
        """The number of entries in `_model`, if it is tight enough for a MIP solver to rival the search."""
        return math.inf

    def _model(self, chosen: Ints, candidates: Ints) -> LinearModel:
        """The score of `chosen` plus some of the candidates, as a linear model."""
        raise NotImplementedError

    def _improved(
        self, limits: Limits, members: Ints, fixed: int, pool: Ints, work: float
    ) -> tuple[Ints, float]:
        """A feasible set after swaps with the `pool` that spare its first `fixed` members; and the work left."""
        members, size = members.copy(), len(members)
        places = np.arange(fixed, size)
        cost = 5e4 + len(places) * (size * self._push_work + self.n * (self._gain_work + len(limits.upper)))
        while len(places) and len(pool) and work > cost and not self._frugal:
            work -= cost
            sets = np.zeros((len(places), self.n), np.bool_)
            sets[:, members] = True
            outside = ~sets[0, pool]
            sets[places - fixed, members[places]] = False
            scores, gains = self._gains(sets)
            present = scores[0] + gains[0, members[fixed]]
            table = np.where(outside, scores[:, None] + gains[:, pool], -np.inf)
            for usage, lower, upper in zip(
                limits.usage.T[1:], limits.lower[1:], limits.upper[1:], strict=True
            ):
                after = usage[members].sum() - usage[members[places], None] + usage[pool]
                table[(after < lower) | (after > upper)] = -np.inf
            place, joining = divmod(int(table.argmax()), len(pool))
            if table[place, joining] <= present + 1e-11 * abs(present):
                break
            members[fixed + place] = pool[joining]
        return members, work

    def _wanderer(self, allowed: Bools, members: Ints, fixed: int, score: float) -> Wanderer | None:
        """A heuristic of the family's own, if one suits: from a set with this score, it keeps the first `fixed`."""
        return None


def require_objective(f: Any, name: str = "f") -> Objective:
    if not isinstance(f, Objective):
        hint = (
            "wrap a function in Oracle" if callable(f) else "wrap a matrix in FacilityLocation, for example"
        )
        raise InputError(f"{name} must be an objective, not {type(f).__name__}: {hint}")
    return f
