"""What an objective offers the solvers: three parts that each has, and others that are present or absent.

Solvers work with a set's *score*, which is f less a constant chosen to keep precision. *Work* is in rough nanoseconds,
but counted, so that a run is repeatable.
"""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import Effort
from asfm.kernels.bulk import all_gains
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.coverage.row_weighting import LocalSearch
from asfm.kernels.side_constraints import SideConstraints

Poll = Callable[[], None] | None
_CHECK: ContextVar[Callable[[], None]] = ContextVar("check", default=lambda: None)


def poll() -> None:
    """Raise if this thread's run must end. Long set-up calls it, but not scoring: a stopped run still scores a set."""
    _CHECK.get()()


@contextlib.contextmanager
def polled_by(check: Callable[[], None]) -> Iterator[None]:
    token = _CHECK.set(check)
    try:
        yield
    finally:
        _CHECK.reset(token)


class Scores(NamedTuple):
    """A set's score, and how to read it."""

    # A sorted set's, computed plainly: the kernels' results are checked against this.
    of: Callable[[Ints], float]
    shift: float = 0.0  # f − score
    unit: float = 0.0  # 1 if every feasible set's score is a whole number
    noise: float = 0.0  # the absolute error of a score, beyond its own rounding
    lowest: float = -math.inf  # a set that scores no more than this is infeasible
    cost: float | None = None  # if results state a cost, that of the score 0
    cancellation_error: Callable[[Ints], float] | None = (
        None  # where terms may cancel, the absolute error of `of` at a set
    )

    def report(self, score: float) -> float:
        """A score, or a bound on scores, in the terms of `Result.value`."""
        if self.cost is None:
            return score + self.shift
        return self.cost - score if score > self.lowest else math.inf


class Kernel(NamedTuple):
    """The family's named tuple for the compiled code, and what its operations cost."""

    data: Any
    width: int  # of a row of its stack
    gain_work: float = 10.0
    push_work: float = 50.0
    in_place: bool = False  # a stack of one row will do for adding elements one after another
    small: float = math.inf  # beyond this size of a set, work grows in proportion
    bulk: Callable[[Bools], tuple[Floats, Floats]] | None = None  # a faster `gains`

    def stack(self, size: int, *, keep: bool = True) -> Floats:
        """A stack for sets of up to `size` elements; with `keep`, one that holds the state of every prefix."""
        return np.empty((size + 1 if keep or not self.in_place else 1, self.width))

    def greedy_slice(self, n: int, work: float) -> float:
        """How many gains `extend` may compute between two looks at the clock. A push counts as 1 + n // 32 of them."""
        return min(work / self.gain_work, 10 * work * (1 + n // 32) / (1 + self.push_work))

    def gains(self, sets: Bools) -> tuple[Floats, Floats]:
        """The score and all gains of each row of `sets`."""
        if self.bulk is not None:
            return self.bulk(sets)
        scores, gains = np.empty(len(sets)), np.zeros(sets.shape)
        stack = self.stack(int(sets.sum(axis=1).max(initial=0)), keep=False)
        all_gains(self.data, stack, sets, np.empty(sets.shape[1], np.int64), scores, gains)
        return scores, gains


class Shape(NamedTuple):
    """What is known of f on the sets of up to a given size."""

    gamma: Callable[[int], float]  # a lower bound on γ, or 0
    ceiling: Callable[[Ints, int], float] = lambda allowed, size: math.inf  # a quick bound on the score
    is_monotone: Callable[[int], bool] = lambda size: True
    promised: bool = False  # γ and monotonicity are the user's word
    least_size: int = 0  # a smaller set is infeasible
    exact_size: bool = False  # and so is one smaller than k
    self_limiting: bool = False  # each element costs something, so no k is needed


class Bound(NamedTuple):
    """A rule of the search, in place of the gain bound alone."""

    method: Callable[[GainBound, int, Effort], Any]  # a new one, for one thread and sets of up to this size
    uses_gamma: bool = False
    warm_start: Callable[[Ints], Floats] = lambda incumbent: np.empty(0)  # what it starts from at the root
    sweep_work: float = 0.0  # if it descends by steps, that of one candidate's price in each


class LinearModel(NamedTuple):
    """Maximise `constant + gains @ x` with `matrix @ x <= limits` and 0 <= x <= 1.

    The first variables are binary, and say which of the given candidates are chosen.
    """

    constant: float
    gains: Floats
    matrix: Any
    limits: Floats
    best: float | None = None  # `constant` plus all positive gains, if known without cancellation
    integral: bool = False  # the other variables are binary too


class Compact(NamedTuple):
    """The score as a linear model."""

    model: Callable[[Ints, Ints], LinearModel]  # of some chosen elements plus any of the candidates
    # Its number of entries, if it is tight enough for a MIP solver to rival the search.
    size: float = math.inf


class BlackBox(NamedTuple):
    """A user's function lies behind f, so evaluations are dear."""

    batched: bool  # they are cheaper together
    calls: Callable[[], int]  # how many sets it has been given since it was opened
    value: Callable[[Ints], float] | None = None  # a set's `Result.value`, to the last digit
    takes: Callable[[Ints], bool] = lambda members: True  # whether it answers for this set, and does not fail


class Unmet(NamedTuple):
    """The clients, or other rows with a weight, that go without even if some candidates are all chosen."""

    rows: Callable[[Ints], Bools]  # of sorted candidates
    label: Callable[[int], Hashable]  # a row's, or else its position
    noun: str = "client"
    lack: str = "cannot be reached"


class Parts(NamedTuple):
    """An objective, as the solvers see it."""

    origin: Any  # the objective, for messages and for pickling
    n: int
    labels: tuple[Any, ...]
    scores: Scores
    kernel: Kernel
    shape: Shape
    bound: Bound | None = None
    compact: Compact | None = None
    black_box: BlackBox | None = None
    # A smaller objective with the same scores on the chosen elements plus any of the candidates, and those
    # candidates. If the last argument is True, candidates may go as long as one best set stays.
    presolve: Callable[[SideConstraints, Ints, Ints, bool], tuple["Parts", Ints]] | None = None
    # Faster forms of `solvers.heuristics.swaps.swapped`, and a walk of the family's own.
    swaps: Callable[[SideConstraints, Ints, int, Ints, float], tuple[Ints, float]] | None = None
    early_search: Callable[[SideConstraints, Ints, int, float], LocalSearch | None] | None = None
    # A local search that goes on for as long as it is called, from a feasible set whose first members are fixed.
    # It keeps to the limits, and holds state for one thread. None if it does not suit them.
    improve: Callable[[SideConstraints, Ints, int], LocalSearch | None] | None = None
    # Given sorted candidates: what a set of them must hold to score as much as they all do. See `covering.Needs`.
    needs: Callable[[Ints], tuple[Any, Ints]] | None = None
    # Without `needs`, where f could round a row away: an objective that the same sets take to its maximum, and in
    # which all rows count about alike.
    balanced: Callable[[], "Parts"] | None = None
    unmet: tuple[Unmet, ...] = ()
    multiple: tuple[float, Any] | None = None  # a positive factor and an objective, if f is no more than that
    method: Any = None  # what an exact method for this kind of objective needs; `auto` knows it by its type
    session: Callable[[Poll], AbstractContextManager["Parts"]] | None = None

    def opened(self, poll: Poll = None) -> AbstractContextManager["Parts"]:
        """The parts as one call uses them. An f that is slow to evaluate calls `poll`, which may raise."""
        return contextlib.nullcontext(self) if self.session is None else self.session(poll)

    def __repr__(self) -> str:
        return repr(self.origin)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self.origin)._parts, (self.origin,)
