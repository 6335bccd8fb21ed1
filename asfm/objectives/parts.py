"""The interface between objectives and solvers: three required parts, and several optional ones.

Solvers work with a set's *score*: f minus a constant that is taken out to keep precision. *Work* is an estimate of
time in nanoseconds. It is counted, not measured, so that a run is repeatable.
"""

import contextlib
import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import Effort
from asfm.kernels.bulk import all_gains
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.bottleneck.distances import Distances
from asfm.kernels.families.location.neighbours import Neighbours
from asfm.kernels.family import Family
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import BoundingMethod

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

    # The score of a sorted set, in plain NumPy. Every set that a kernel finds is scored again by this.
    of: Callable[[Ints], float]
    shift: float = 0.0  # f − score
    unit: float = 0.0  # 1 if every feasible set's score is an integer
    noise: float = 0.0  # the absolute error of a score, beyond its own rounding
    lowest: float = -math.inf  # a set that scores no more than this is infeasible
    cost: float | None = None  # if results report a cost: the cost at a score of 0
    # Where terms may cancel, the absolute error of `of` at a set.
    cancellation_error: Callable[[Ints], float] | None = None

    def report(self, score: float) -> float:
        """A score, or a bound on scores, in the terms of `Result.value`."""
        if self.cost is None:
            return score + self.shift
        return self.cost - score if score > self.lowest else math.inf


class Kernel(NamedTuple):
    """The family's named tuple for the compiled code, and what its operations cost."""

    data: Family
    width: int  # of a row of its stack
    gain_work: float = 10.0
    push_work: float = 50.0
    in_place: bool = False  # a stack of one row will do for adding elements one after another
    small: float = math.inf  # beyond this size of a set, work grows in proportion
    bulk: Callable[[Bools], tuple[Floats, Floats]] | None = None  # a faster `gains`
    member_work: float = 0.0  # of pushing a member of a good set, if that is more than `push_work`

    def stack(self, size: int, *, keep: bool = True) -> Floats:
        """A stack for sets of up to `size` elements; with `keep`, one that holds the state of every prefix."""
        return np.empty((size + 1 if keep or not self.in_place else 1, self.width))

    def greedy_slice(self, n: int, work: float) -> float:
        """How many gains the greedy kernel may compute in one slice. A push counts as 1 + n // 32 gains."""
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
    is_submodular: Callable[[int], bool] = lambda size: False  # even if it can decrease, and so has no γ
    promised: bool = False  # γ and monotonicity are promised by the user, not proved
    least_size: int = 0  # a smaller set is infeasible
    exact_size: bool = False  # and so is one smaller than k
    self_limiting: bool = False  # each element costs something, so no k is needed
    # Given a set that scores `Scores.lowest`: groups that it has too few of, and how many any other set must have.
    lacks: Callable[[Ints], list[tuple[Bools, int]]] | None = None
    # For messages: why there is a least size, and what it means if every set scores `Scores.lowest`.
    need: str = "the need to serve every client"
    none_feasible: str = "no feasible set of candidates serves every client: allow more, or give `unserved`"


class Bound(NamedTuple):
    """A bounding method for the tree search, in place of the gain bound alone."""

    # Makes one, for one thread and sets of up to this size.
    method: Callable[[GainBound, int, Effort], BoundingMethod]
    uses_gamma: bool = False
    warm_start: Callable[[Ints], Floats] = lambda incumbent: np.empty(0)  # at the root, given the incumbent
    sweep_work: float = 0.0  # if it is iterative, the work for one candidate in one iteration
    # Whether it keeps one of equal sets by a rule of its own. Two such rules together could keep none.
    breaks_symmetry: Callable[[SideConstraints], bool] = lambda limits: False
    # By the sets' size: the work before its first iteration, if that is far more than reading the input took.
    # It is infinite where iterations are unlikely to beat the cheap bound, which `NO_EFFORT` gives.
    setup_work: Callable[[int], float] = lambda size: 0.0


class LinearModel(NamedTuple):
    """Maximise `constant + gains @ x` with `matrix @ x <= limits` and 0 <= x <= 1.

    The first variables are binary, and say which of the given candidates are chosen.
    """

    constant: float
    gains: Floats
    matrix: sparse.csr_array
    limits: Floats
    best: float | None = None  # `constant` plus all positive gains, if known without cancellation
    integral: bool = False  # the other variables are binary too


class Compact(NamedTuple):
    """The score as a linear model."""

    model: Callable[[Ints, Ints], LinearModel]  # of some chosen elements plus any of the candidates
    # Its number of entries, if it is tight enough for a MIP solver to rival the search.
    size: float = math.inf
    # For sets of this size, a score that its linear relaxation reaches. A lower bound than that beats the relaxation.
    relaxed: Callable[[int], float] = lambda size: -math.inf


class BlackBox(NamedTuple):
    """f calls a user's function, so evaluations are expensive."""

    batched: bool  # evaluations are cheaper in batches
    calls: Callable[[], int]  # how many sets it has been given since it was opened
    value: Callable[[Ints], float] | None = None  # a set's `Result.value`, to the last digit
    # Whether the function accepts this set without an error.
    takes: Callable[[Ints], bool] = lambda members: True
    call_work: float | None = None  # what one set costs, if the user has said so
    # What the function or the poll raised, if a kernel has failed for that reason.
    failure: Callable[[], BaseException | None] = lambda: None


class Unmet(NamedTuple):
    """The clients, or other weighted rows, that stay unserved even if all the given candidates are chosen."""

    rows: Callable[[Ints], Bools]  # of sorted candidates
    label: Callable[[int], Hashable]  # a row's, or else its position
    noun: str = "client"
    lack: str = "cannot be reached"


class LocalSearch(Protocol):
    """A primal heuristic in progress. It keeps its state between calls, and belongs to one thread."""

    def __call__(
        self, random: "np.random.Generator", work: float, cutoff: float, /
    ) -> tuple[Ints | None, float]:
        """Continue for about `work`. Returns a set that may score above `cutoff`, or None; and the work done."""


class Heuristic(Protocol):
    """Starts a local search from a feasible set, whose first `fixed` members must stay. None if it does not suit."""

    def __call__(self, limits: SideConstraints, members: Ints, fixed: int, /) -> LocalSearch | None: ...


class Descent(Protocol):
    """Swaps `members[fixed:]` with the `pool` up to a local optimum. Returns that set, and the `work` left."""

    def __call__(
        self, limits: SideConstraints, members: Ints, fixed: int, pool: Ints, work: float, /
    ) -> tuple[Ints, float]: ...


class Heuristics(NamedTuple):
    """A family's own primal heuristics. Without them, solvers use the generic descent and annealing."""

    descent: Descent | None = None  # replaces the generic descent
    lasting: Heuristic | None = None  # takes over in a long run, and must make use of any amount of work
    early: Heuristic | None = None  # runs from the start of a search for fewer than 20 elements


class Presolve(Protocol):
    """Returns a smaller objective with the same scores on `chosen` plus any candidates, and the candidates left.

    With `drop`, it may remove candidates, as long as one optimal set remains.
    """

    def __call__(
        self, limits: SideConstraints, chosen: Ints, candidates: Ints, drop: bool, /
    ) -> tuple["Parts", Ints]: ...


class Location(NamedTuple):
    """The structure of a location problem: each client pays for its cheapest open site."""

    pairs: int  # of a client and a site that can serve it
    neighbours: Callable[[int], Neighbours]  # the clients' sorted lists, given the memory limit in bytes


class Bottleneck(NamedTuple):
    """The score is one distance: minus that of the farthest client, or else that of the closest pair of members.

    Such an objective has no marginal gains, and no solver but the threshold search.
    """

    distances: Distances
    has_clients: bool


# The union of the structures that have a specialised exact solver. `solvers/auto.py` has a case for each.
Structure = Location | Bottleneck


class Origin(Protocol):
    """What the parts were made from. They are pickled as this object, and messages show its repr."""

    def _parts(self) -> "Parts": ...


class Parts(NamedTuple):
    """An objective, as the solvers see it."""

    origin: Origin
    n: int
    labels: tuple[Hashable, ...]
    scores: Scores
    kernel: Kernel
    shape: Shape
    bound: Bound | None = None
    compact: Compact | None = None
    black_box: BlackBox | None = None
    presolve: Presolve | None = None
    heuristics: Heuristics = Heuristics()
    structure: Structure | None = None
    # For each candidate, a number below n that it shares only with those that can replace it in any set.
    twins: Callable[[], Ints] | None = None
    # Given sorted candidates: the rows A·x ≥ b that a subset must meet to score as much as they all do.
    needs: Callable[[Ints], tuple[sparse.csr_array, Floats]] | None = None
    unmet: tuple[Unmet, ...] = ()
    multiple: tuple[float, Origin] | None = None  # if f is just a positive factor times another objective
    session: Callable[[Poll], AbstractContextManager["Parts"]] | None = None  # see `opened`

    def opened(self, poll: Poll = None) -> AbstractContextManager["Parts"]:
        """The parts as one call uses them. An f that is slow to evaluate calls `poll`, which may raise."""
        return contextlib.nullcontext(self) if self.session is None else self.session(poll)

    def unopened(self) -> "Parts":
        """The parts as they were before any session was opened."""
        return self.origin._parts() if self.black_box and self.session is None else self

    def rescored(self, scores: Scores) -> "Parts":
        """The same candidates under other scores, of which nothing is known."""
        return Parts(self.origin, self.n, self.labels, scores, self.kernel, Shape(lambda size: 0.0))

    def __repr__(self) -> str:
        return repr(self.origin)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self.origin)._parts, (self.origin,)
