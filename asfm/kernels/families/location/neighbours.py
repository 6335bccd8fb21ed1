"""Neighbour lists that grow on demand, and the local search that runs on them.

A truncated list's cap is a lower bound on the cost of any site beyond it. So the lists never overstate a set's cost,
and a lower bound on them is valid for the full problem.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.location.iterated_search import Exchange, explore, new_exchange
from asfm.kernels.families.location.lists import Lists, new_lists, sort_lists, two_least
from asfm.kernels.families.location.penalty_search import PenaltySearch
from asfm.kernels.side_constraints import SideConstraints

# For some clients: a row of that many of their cheapest sites, the costs, and a cost that no other site is below.
Fetch = Callable[[Ints, int], tuple[Ints, Floats, Floats]]

_BYTES_PER_PAIR = 48  # 12, stored by client and by site, and twice over while the lists grow
_FIRST_SHARE = 0.55  # of the memory, which leaves them room to grow
_QUICK_PAIRS = 5e6
_BLOCK = 2**18  # pairs to fetch between two polls
# The first lists span this many average clusters, plus this many sites.
_FIRST_CLUSTERS, _FIRST_EXTRA = 2.2, 6


class View(NamedTuple):
    """A snapshot of the lists. It never changes: a longer one replaces it."""

    lists: Lists
    short: Bools  # the clients whose cap stands for sites that are not listed


class Neighbours:
    """A problem in which each client pays for its cheapest open site, or else its `cap`. Threads may share it.

    Given some sites, `source` returns a way to fetch lists of those. Or else it is sparse, and returns all lists
    at once. `pairs` is how many there are. `poll` is called during long work, and may raise. `order` gives the order
    in which clients are best fetched.
    """

    def __init__(
        self,
        source: Callable[[Ints], Columns | Fetch],
        cap: Floats,
        opening: Floats,
        pairs: int,
        integral: bool,
        memory_limit: int,
        poll: Callable[[], None],
        order: Callable[[], Ints] | None = None,
    ) -> None:
        self._source, self._cap, self.opening = source, cap, opening
        self.pairs, self.integral, self._memory_limit, self._poll = pairs, integral, memory_limit, poll
        self._order = order or (lambda: np.arange(len(cap)))
        self.is_memory_limited = False  # memory does not allow lists that reach a good set
        self._fetch: Fetch | None = None
        self._view: View | None = None
        self._lock = threading.RLock()

    def view(self, size: int) -> View:
        """The lists as they are; at first, long enough for a set of this size that is evenly spread."""
        with self._lock:
            if self._view is not None:
                return self._view
            source, m = self._source(np.arange(len(self.opening))), len(self._cap)
            if isinstance(source, Columns):
                sort_lists(source)
                return self._hold(source, self._cap)
            count = max(1, min(self._first_count(size), int(_FIRST_SHARE * self._most_pairs) // m))
            self._fetch, self.is_memory_limited = source, not self.fits(size)
            return self._grow(np.full(m, count))

    def lengthen(self, seen: View, needed: Bools, wanted: Bools | None = None) -> bool:
        """Make the short lists of these clients longer, as memory allows. Returns whether the view has changed."""
        with self._lock:
            if self._view is not seen:
                return True
            counts = np.diff(seen.lists.by_client.start)
            for clients in ([] if wanted is None else [needed | wanted]) + [needed]:
                for factor in (2.0, 1.3):
                    longer = np.minimum(np.ceil(counts * factor).astype(np.int64), len(self.opening))
                    longer = np.where(clients & seen.short, longer, counts)
                    if counts.sum() < longer.sum() <= self._most_pairs:
                        self._grow(longer)
                        return True
            return False

    def lengthen_for(self, seen: View, members: Ints) -> bool:
        """Lengthen the lists that miss the set, or if many do, those that hold only one of its sites."""
        best, second = paid(seen.lists, members)
        stranded, exposed = (seen.short & (cost >= seen.lists.cap) for cost in (best, second))
        if not (stranded.any() or exposed.mean() > 0.3):
            return False
        has_grown = self.lengthen(seen, stranded, exposed)
        self.is_memory_limited |= bool(stranded.any()) and not has_grown
        return has_grown

    def fits(self, size: int) -> bool:
        """Whether memory allows lists that span an average cluster."""
        return self._is_sparse or self.pairs / max(size, 1) <= _FIRST_SHARE * self._most_pairs

    def is_slow(self, size: int) -> bool:
        """Whether the first lists take long to make, so that a set from a sample of the sites should come first."""
        return not self._is_sparse and len(self._cap) * self._first_count(size) > _QUICK_PAIRS

    def among(self, sites: Ints) -> "Neighbours":
        """The problem on only these sites. It must not be sparse."""
        pairs = len(self._cap) * len(sites)
        settings = self._memory_limit, self._poll, self._order
        source, opening = self._source, self.opening[sites]
        return Neighbours(lambda some: source(sites[some]), self._cap, opening, pairs, False, *settings)

    def _first_count(self, size: int) -> int:
        return min(int(_FIRST_CLUSTERS * len(self.opening) / max(size, 1)) + _FIRST_EXTRA, len(self.opening))

    def improve(self, limits: SideConstraints, members: Ints, fixed: int) -> "IteratedLocalSearch":
        return IteratedLocalSearch(self, limits, members, fixed)

    def penalised(self, limits: SideConstraints, members: Ints, fixed: int, seed: int) -> PenaltySearch:
        return PenaltySearch(self.view(int(limits.upper[0])).lists, limits, members, fixed, seed)

    @property
    def _is_sparse(self) -> bool:
        return self.pairs < len(self._cap) * len(self.opening)

    @property
    def _most_pairs(self) -> int:
        return max(self._memory_limit // _BYTES_PER_PAIR, 2**20)

    def _grow(self, counts: Ints) -> View:
        assert self._fetch is not None
        start = np.append(0, counts.cumsum())
        lists = Columns(start, np.empty(start[-1], np.uint32), np.empty(start[-1]))
        cap, changed = self._cap.copy(), np.ones(len(counts), np.bool_)
        if self._view is not None:
            old = self._view.lists
            before = np.diff(old.by_client.start)
            changed = counts != before
            source, target = (~changed).repeat(before), (~changed).repeat(counts)
            lists.rows[target] = old.by_client.rows[source]
            lists.values[target] = old.by_client.values[source]
            cap[~changed] = old.cap[~changed]
        order = self._order()
        for count in np.unique(counts[changed]).tolist():
            alike = order[(changed & (counts == count))[order]]
            step = 1 + _BLOCK // (count + len(self.opening) // 16)
            for at in range(0, len(alike), step):
                self._poll()
                clients = alike[at : at + step]
                places = start[clients, None] + np.arange(count)
                lists.rows[places], lists.values[places], beyond = self._fetch(clients, count)
                cap[clients] = np.minimum(cap[clients], beyond)
        sort_lists(lists)
        return self._hold(lists, cap)

    def _hold(self, lists: Columns, cap: Floats) -> View:
        self._view = View(
            new_lists(lists, np.ceil(cap) if self.integral else cap, self.opening), cap < self._cap
        )
        return self._view


def paid(lists: Lists, members: Ints) -> tuple[Floats, Floats]:
    """Each client's cost at its best open site, and at its second best."""
    is_open, (best, second) = np.zeros(len(lists.opening), np.bool_), np.empty((2, len(lists.cap)))
    is_open[members] = True
    two_least(lists, is_open, best, second)
    return best, second


def cost_of(lists: Lists, members: Ints) -> float:
    return float(paid(lists, members)[0].sum() + lists.opening[members].sum())


class IteratedLocalSearch:
    """Iterated local search, as a `LocalSearch`. It lengthens the lists whenever its set falls outside them."""

    def __init__(self, neighbours: Neighbours, limits: SideConstraints, members: Ints, fixed: int) -> None:
        self._neighbours, self._limits, self.members, self._fixed = neighbours, limits, members, fixed
        # A view is identified by its `short`, so that an idle search keeps no old lists in memory.
        self._seen: Bools | None = None
        self._cap: Floats = np.empty(0)
        self._state: Exchange
        self._cost, self.has_rested = np.inf, False

    @property
    def is_at_rest(self) -> bool:
        """Whether it has reached a local optimum, on lists that are long enough."""
        return self.has_rested and self._seen is self._neighbours.view(0).short

    def __call__(
        self, random: "np.random.Generator", work: float, cutoff: float
    ) -> tuple[Ints | None, float]:
        view, spent = self._neighbours.view(int(self._limits.upper[0])), 0.0
        if view.short is not self._seen:
            self._begin(view, random)
        else:
            spent -= self._state.state[0]["work"]
        state = self._state.state[0]
        at_rest = explore(
            view.lists._replace(cap=self._cap), self._limits, self._state, work, self.has_rested
        )
        spent += state["work"]
        if state["kept"] < np.inf or not (state["cost"] < self._cost or at_rest > self.has_rested):
            return None, spent
        self._cost, self.members = state["cost"], self._state.members[: state["size"]].copy()
        self.has_rested = at_rest
        if at_rest and view.short.any():
            self._neighbours.lengthen_for(view, self.members)
        return self.members if -cost_of(view.lists, self.members) > cutoff else None, spent

    def _begin(self, view: View, random: "np.random.Generator") -> None:
        lists, self._seen, self._cost, self.has_rested = view.lists, view.short, np.inf, False
        if view.short.any():
            # A client beyond its list likely pays more than the cap, and the search must not count on the cap.
            nearest = lists.by_client.values[lists.by_client.start[:-1]]
            lists = lists._replace(cap=lists.cap + 0.15 * view.short * (lists.cap - nearest))
        pool, seed = random.permutation(np.flatnonzero(self._limits.allowed)), int(random.integers(2**31))
        self._cap = lists.cap
        self._state = new_exchange(lists, self._limits, self.members, self._fixed, pool, seed)
