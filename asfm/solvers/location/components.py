"""Decomposition into connected components, which share nothing but the limit on the number of sites.

That limit is relaxed by a price on each open site. Each component has a table with a lower bound on its cost for each
number of sites. Dynamic programming picks the cheapest sizes that add up, and only those entries are solved.

The tables keep this invariant (see `goal.py`). No entry exceeds the least cost of its size by more than the margin plus
the tolerance of the component's goal. A solved entry is the cost of its set in the component's own problem. An infinite
entry means that no set of that size is part of a solution below the cutoff.

If several sets are wanted, each component then lists its cheapest sets of each size, and these are combined.
"""

import math

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.location.choices import share_out
from asfm.kernels.families.location.lists import Fixing, label_components, try_all
from asfm.kernels.families.location.neighbours import cost_of
from asfm.kernels.families.location.volume import ascend
from asfm.solvers.location.goal import Goal, Solve
from asfm.solvers.location.problem import LocationProblem, part_of
from asfm.solvers.search.team import Steps

TINY = 7  # a problem with at most this many sites is solved by enumeration
# A component is solved more than once, which pays only if it has at most this share of the clients.
_LARGEST_SHARE = 0.8
_MOST_CELLS = 3e7  # of the table for dynamic programming


class Component:
    """A component, with a lower bound on its cost for each size, and the sets for which that is exact."""

    def __init__(self, problem: LocationProblem, price: float, share: float, most_price: float) -> None:
        self._most_price = most_price
        self.problem, self.sites, self.price, self.share = problem, problem.sites, price, share
        self.sets: dict[int, Ints] = {}
        self.listed: list[Ints] = []
        self._priced = price * np.arange(len(self.sites) + 1)
        self.open = np.full(len(self._priced), len(self.sites) > TINY)  # the sizes that are not solved yet
        if len(self.sites) <= TINY:
            self.costs, self.sets = _tried(problem)[:2]
        else:
            volume, part = problem.volume(0.0, 1, 1.0), self._at_price(0, len(self.sites))
            ascend(part.lists, part.limits, volume, math.inf, 0.0, 1)
            self.costs = problem.constant + volume.ascent[0]["bound"] - self._priced
            self.costs = np.ceil(self.costs) if problem.integral else self.costs

    @property
    def least(self) -> float:
        """A lower bound on its cost, including the price of its open sites."""
        return float((self.costs + self._priced).min())

    def excess(self) -> Floats:
        return self.costs + self._priced - self.least

    def refine(self, size: int, gap: float, goal: Goal, solve: Solve) -> Steps:
        """Solve for the range of unsolved sizes around `size`, among the sets within `gap` of `least`."""
        shut = np.flatnonzero(~self.open)
        low, high = shut[shut < size].max(initial=-1) + 1, shut[shut > size].min(initial=len(self.open))
        slope = self._slope(int(low) - 1, size, int(high), gap)
        priced = self._at_price(int(low), int(high) - 1, slope)
        own = goal.within(priced, self.least + gap - min(slope * low, slope * (high - 1)), self.share)
        yield from own.pursue(solve, priced)
        if own.members is None:
            self.costs[low:high], self.open[low:high] = math.inf, False
            return
        size = len(own.members)
        line = own.cost - (self.price - slope) * np.arange(low, high)
        self.costs[low:high] = np.maximum(self.costs[low:high], line)
        self.costs[size] = self.cost_of(own.members)
        self.sets[size], self.open[size] = own.members, False

    def cost_of(self, members: Ints) -> float:
        return self.problem.constant + cost_of(self.problem.lists, self.sites.searchsorted(members))

    def list_sets(self, count: int, gap: float, goal: Goal, solve: Solve) -> Steps:
        """Set `listed` to the `count` cheapest sets of each size, among those within `gap` of `least`."""
        sizes, self.listed = np.flatnonzero(self.excess() < gap).tolist(), []
        ranges = [(sizes[0], sizes[-1])]
        while ranges:
            low, high = ranges.pop()
            priced = self._at_price(low, high)
            own = goal.within(priced, self.least + gap, self.share, count)
            for size, members in self.sets.items():
                if low <= size <= high:
                    own.offer(-math.inf, members)
            yield from own.pursue(solve, priced)
            if len(own.sets) < count or low == high:
                self.listed += own.offered
            else:
                size = len(own.offered[0])
                parts = (low, size - 1), (size, size), (size + 1, high)
                ranges += [(fewest, most) for fewest, most in parts if fewest <= most]

    def _slope(self, below: int, size: int, above: int, gap: float) -> float:
        """A discount on the price that steers the optimum toward this size. Without it, each solve moves one size."""
        excess = self.excess()
        if below in self.sets and above in self.sets:
            slope = (excess[above] - excess[below]) / (above - below)
        else:
            known = below if below in self.sets else above if above in self.sets else size
            slope = max(gap - excess[known], 0.0) / (size - known) if abs(size - known) > 1 else 0.0
        return self.price - _usable(self.price - slope, self._most_price, self.problem.integral, self.price)

    def _at_price(self, fewest: int, most: int, discount: float = 0.0) -> LocationProblem:
        lists = self.problem.lists
        opening = lists.opening + (self.price - discount)
        return self.problem.sized(fewest, most)._replace(lists=lists._replace(opening=opening))


def _usable(price: float, most: float, integral: bool, default: float = 0.0) -> float:
    """Clip a price. Any price gives valid bounds, but a huge one causes rounding errors in the costs."""
    if not math.isfinite(price):
        return default
    price = min(max(price, -most), most)
    return float(round(price) if integral else price)


def _tried(problem: LocationProblem) -> tuple[Floats, dict[int, Ints], Floats]:
    """The least cost and the best set of each size; and the cost of every set, by its bits."""
    n, limits = len(problem.sites), problem.limits
    costs, bits, every = np.empty(n + 1), np.zeros(n + 1, np.int64), np.empty(2**n)
    try_all(problem.lists, limits, np.empty(len(limits.upper)), costs, bits, every)
    picks = bits[:, None] >> np.arange(n) & 1 > 0
    sets = {size: problem.members(picks[size]) for size in np.flatnonzero(costs < math.inf).tolist()}
    return problem.constant + costs, sets, problem.constant + every


def settle_tiny(problem: LocationProblem, goal: Goal) -> float:
    """Solve a problem by enumeration, or one in which no site can open. Returns the work done."""
    limits = problem.limits
    if len(problem.sites) > TINY:
        if not limits.lower.any():
            goal.offer(problem.constant + float(problem.lists.cap.sum()), problem.chosen)
        return 2e4
    costs, sets, every = _tried(problem)
    if goal.top > 1:
        for bits in np.argsort(every, kind="stable")[: np.count_nonzero(every < goal.cutoff)].tolist():
            goal.offer(float(every[bits]), problem.members(bits >> np.arange(len(problem.sites)) & 1 > 0))
    elif sets:
        goal.offer(float(costs.min()), sets[int(costs.argmin())])
    return 5e4 + problem.size * 2.0 ** len(problem.sites) / 4


def split(problem: LocationProblem, price: float, goal: Goal) -> list[Component] | None:
    """The components, smallest first; None if solving them separately is unlikely to pay."""
    lists, limits, n, m = problem.lists, problem.limits, len(problem.sites), len(problem.scale)
    label = np.empty(n, np.int64)
    count = label_components(lists, limits, np.empty(len(limits.upper), np.int64), label)
    owner = label[lists.by_client.rows[lists.by_client.start[:-1]]]
    is_free = limits.lower[0] <= 0 and limits.upper[0] >= n
    if count == 1 or count * limits.upper[0] > _MOST_CELLS:
        return None
    if not m or np.bincount(owner).max() > (0.97 if is_free else _LARGEST_SHARE) * m:
        return None
    label = _gathered(label)
    owner = label[lists.by_client.rows[lists.by_client.start[:-1]]]
    most_price = goal.most_charged / n
    price = 0.0 if is_free else _usable(price, most_price, problem.integral)
    base = problem.sized(0, n)._replace(chosen=problem.chosen[:0], constant=0.0)
    place, nothing, parts = np.empty(n, np.int64), np.zeros(n), []
    count = label.max() + 1
    for sites, clients in zip(_grouped(label, count), _grouped(owner, count), strict=True):
        place[sites] = np.arange(len(sites))
        fixing = Fixing(clients, place, problem.multipliers, nothing, math.inf, math.inf, False)
        parts.append(Component(part_of(base, sites, fixing), price, len(sites) / n, most_price))
    return sorted(parts, key=lambda part: len(part.sites))


def _gathered(label: Ints) -> Ints:
    """Renumber the components from 0, and merge the smallest ones as long as they stay `TINY`."""
    _, label, sizes = np.unique(label, return_inverse=True, return_counts=True)
    group, count, filled = np.empty(len(sizes), np.int64), -1, TINY
    for at in np.argsort(sizes, kind="stable").tolist():
        count, filled = (count, filled + sizes[at]) if filled + sizes[at] <= TINY else (count + 1, sizes[at])
        group[at] = count
    return group[label]


def _grouped(label: Ints, count: int) -> list[Ints]:
    return np.split(np.argsort(label, kind="stable"), np.bincount(label, minlength=count).cumsum()[:-1])


def combine(
    problem: LocationProblem, parts: list[Component], goal: Goal, solve: Solve, is_all: bool
) -> Steps:
    """Solve a problem by its components, and offer its best set to the goal. With `is_all`, report bounds too."""
    price, (fewest, most) = parts[0].price, (int(problem.limits.lower[0]), int(problem.limits.upper[0]))
    base = problem.constant - price * (most if price > 0 else fewest)
    error = 1e-14 * (abs(problem.constant) + abs(price) * most + sum(abs(part.least) for part in parts))
    yield 1.5e5 * len(parts)
    wanted = [(part, 0) for part in parts if part.open.any()]
    bound = -math.inf

    def refine(part: Component, size: int) -> Steps:
        nonlocal bound
        if (gap := goal.cutoff - bound) > 0:
            before = part.least
            yield from part.refine(size, gap, goal, solve)
            with goal.run.lock:
                bound += part.least - before
                if is_all:
                    goal.tighten(bound)

    while True:
        bound = base + math.fsum(part.least for part in parts) - error
        yield from goal.each([refine(*entry) for entry in wanted], shared=is_all)
        if not bound < goal.cutoff:
            return
        cost, sizes = _cheapest([np.where(part.open, math.inf, part.costs) for part in parts], fewest, most)
        if cost < math.inf:
            sets = (part.sets[size] for part, size in zip(parts, sizes, strict=True))
            goal.offer(problem.constant + cost, np.concatenate([problem.chosen, *sets]))
        yield 3e4 * len(parts) + len(problem.sites) * most
        if not problem.constant + _cheapest([part.costs for part in parts], fewest, most)[0] < goal.cutoff:
            return
        if not (wanted := _next_entries(parts, fewest, most, goal.cutoff - bound)):
            break
    # Under side constraints, the run may count several sets as one. Then more of them are needed.
    count = goal.top
    while count > 1 and (gap := goal.cutoff - bound) > 0:
        yield from goal.each([part.list_sets(count, gap, goal, solve) for part in parts], shared=is_all)
        best = _combinations(parts, fewest, most, count, gap + error)
        for cost, picked in best:
            goal.offer(problem.constant + cost, np.concatenate([problem.chosen, *picked]))
        yield 1e5 * len(parts)
        if len(best) < count or problem.constant + best[-1][0] >= goal.cutoff - error:
            return
        count *= 2


def _combinations(
    parts: list[Component], fewest: int, most: int, count: int, gap: float
) -> list[tuple[float, list[Ints]]]:
    """The `count` cheapest ways to take a listed set from each component, with a total excess below `gap`.

    Dynamic programming keeps that many partial combinations for each total size.
    """
    sizes, costs, excess, layers = np.zeros(1, np.int64), np.zeros(1), np.zeros(1), []
    for part in parts:
        own_sizes = np.array([len(members) for members in part.listed], np.int64)
        own_costs = np.array([part.cost_of(members) for members in part.listed])
        own_excess = own_costs + part.price * own_sizes - part.least
        sizes, costs = np.add.outer(sizes, own_sizes).ravel(), np.add.outer(costs, own_costs).ravel()
        excess = np.add.outer(excess, own_excess).ravel()
        kept = np.lexsort((costs, sizes))
        kept = kept[np.arange(len(kept)) - sizes[kept].searchsorted(sizes[kept]) < count]
        kept = kept[(excess[kept] < gap) & (sizes[kept] <= most)]
        sizes, costs, excess = sizes[kept], costs[kept], excess[kept]
        layers.append(kept)
    best, order = [], np.argsort(costs, kind="stable")
    for last in order[sizes[order] >= fewest][:count].tolist():
        at, sets = last, []
        for part, kept in zip(reversed(parts), reversed(layers), strict=True):
            at, pick = divmod(int(kept[at]), len(part.listed))
            sets.append(part.listed[pick])
        best.append((float(costs[last]), sets))
    return best


def _next_entries(parts: list[Component], fewest: int, most: int, gap: float) -> list[tuple[Component, int]]:
    """The entries to solve next: the unsolved ones of the best combination, and similar ones in small components."""
    sizes = _cheapest([part.costs for part in parts], fewest, most)[1]
    if not any(part.open[size] for part, size in zip(parts, sizes, strict=True)):
        return []
    # Break ties between bounds: prefer solved entries, and then small changes of size in small components.
    steps = [np.arange(len(part.open)) - min(part.sets, key=part.excess().__getitem__) for part in parts]
    nudge = 1e-4 * gap / len(parts[-1].sites)
    tables = [
        part.costs + nudge * len(part.sites) * part.open * abs(step)
        for part, step in zip(parts, steps, strict=True)
    ]
    nudged = _cheapest(tables, fewest, most)[1]
    if any(part.open[size] for part, size in zip(parts, nudged, strict=True)):
        sizes = nudged
    picked = [
        (part, size, step[size])
        for part, size, step in zip(parts, sizes, steps, strict=True)
        if part.open[size]
    ]
    wanted = {id(part): (part, size) for part, size, _ in picked}
    largest, way = 2 * len(picked[0][0].sites), np.sign(picked[0][2])
    for part, step in zip(parts, steps, strict=True):
        if len(part.sites) <= largest:
            for size in np.flatnonzero(part.open & (step == way) & (part.excess() < gap)).tolist():
                wanted.setdefault(id(part), (part, size))
    return sorted(wanted.values(), key=lambda entry: len(entry[0].sites))


def _cheapest(tables: list[Floats], fewest: int, most: int) -> tuple[float, list[int]]:
    start, sizes = np.append(0, np.cumsum([len(table) for table in tables])), np.empty(len(tables), np.int64)
    cost = share_out(start, np.concatenate(tables), fewest, np.empty((len(tables) + 1, most + 1)), sizes)
    return cost, sizes.tolist()
