"""Reduced-cost fixing by regional gaps.

On a large map, the duality gap is the sum of the gaps of a few small regions, and is too large to fix much elsewhere.
With the limit on the number of sites priced, a set costs the Lagrangian bound plus a non-negative *excess* for each
client and each site. Take disjoint regions of clients, and divide each site's excess among the regions that list it.
Each region's least excess is a small location problem, and their sum raises the bound. A site is then fixed if its
reduced cost exceeds the remaining gap plus the least excess of the regions that list it.
"""

import math
from collections.abc import Generator

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.location.lists import CLOSED, Fixing
from asfm.kernels.families.location.neighbours import cost_of, paid
from asfm.kernels.families.location.volume import ascend
from asfm.solvers.location.goal import Goal, Solve
from asfm.solvers.location.problem import LocationProblem, decided, part_of
from asfm.solvers.search.team import Steps

FEWEST_NODES, FEWEST_OPEN = 2200, 40  # regions need this many sites plus clients, and this many open sites
_LARGEST_SHARE = 0.2  # of the clients in one region
_ROUNDS = 12
_TIGHT, _MARGIN, _SLIGHT = 2e-3, 3e-4, 1e-3  # shares of the gap


class Regions:
    """The regions of a problem without side constraints, at given multipliers and a given price for each open site."""

    def __init__(self, problem: LocationProblem, price: float) -> None:
        lists, n, limits = problem.lists, len(problem.sites), problem.limits
        self._problem = problem
        self._free = problem.sized(0, n)._replace(lists=lists._replace(opening=lists.opening + price))
        volume = self._free.volume(0.0, 1, 1.0)
        ascend(self._free.lists, self._free.limits, volume, math.inf, 0.0, 1)
        priced = price * (limits.upper[0] if price > 0 else limits.lower[0])
        self._error = volume.ascent[0]["error"] + 1e-14 * (abs(priced) + abs(problem.constant))
        self.bound = problem.constant + volume.ascent[0]["bound"] - priced - self._error
        self._multipliers, self._net = volume.centre[:-1], volume.net
        # For each pair: its client, its site, and its cost minus the client's multiplier.
        self._clients = np.arange(len(lists.cap)).repeat(np.diff(lists.by_client.start))
        self._sites = lists.by_client.rows.astype(np.int64)
        self._above = lists.by_client.values - self._multipliers[self._clients]
        self._solved: dict[bytes, tuple[float, Ints]] = {}
        self._of_site, self._of_client, self._lift = np.zeros(n), np.zeros(len(lists.cap)), 0.0

    def grow(self, fraction: Floats, goal: Goal, solve: Solve) -> Steps:
        """Start regions at the fractional sites, and add the clients of the sites that a region's optimum changes."""
        gap = goal.cutoff - self.bound
        is_tight = np.maximum(self._above, 0) + np.maximum(self._net[self._sites], 0) < _TIGHT * gap
        inside = self._clients_of((fraction > 0.05) & (fraction < 0.95), self._above < _TIGHT * gap)
        for _ in range(_ROUNDS):
            incumbent = goal.run.incumbent if goal.members is None else goal.members
            is_open = np.isin(self._problem.sites, incumbent)
            regions = self._worth_solving(self._connected(inside, is_tight), is_open, gap)
            if not regions or max(map(len, regions)) > _LARGEST_SHARE * len(inside):
                return
            left = goal.cutoff - self.bound - self._lift
            changed = yield from self._solve_each(regions, is_open, goal, _MARGIN * gap, solve)
            goal.tighten(self.bound + self._lift)
            solved = np.zeros(len(inside), np.bool_)
            solved[np.concatenate(regions)] = True
            grown = solved | self._clients_of(changed, self._above < _TIGHT * gap)
            if (grown == solved).all() or not 0 < goal.cutoff - self.bound - self._lift < 0.9 * left:
                return
            # Add the next ring of clients too, which saves rounds.
            ring = (grown & ~solved)[self._clients] & is_tight
            reached = np.bincount(self._sites[ring], minlength=len(fraction)) > 0
            inside = grown | self._clients_of(reached, is_tight)
            is_tight |= changed[self._sites] & (solved[self._clients] | (self._above < _TIGHT * gap))

    def narrowed(self, cutoff: float) -> LocationProblem | None:
        """The problem without the sites and pairs that no set below the cutoff can use."""
        problem, lists = self._problem, self._problem.lists
        if not (gap := cutoff - self.bound - self._lift) > 0:
            return None
        gap = gap * (1 + 1e-12) + self._error + 1e-12 * self._lift
        most = self._multipliers + 1.05 * (gap + self._of_client) + 1e-15 * np.abs(self._multipliers)
        cap = np.minimum(lists.cap, np.ceil(most) if problem.integral else most)
        clients, penalty = np.arange(len(cap)), np.maximum(self._net, 0) - self._of_site
        fixing = Fixing(clients, clients, self._multipliers, penalty, gap, math.inf, problem.integral)
        opened, closed = self._net + self._of_site <= -gap, penalty >= gap
        return decided(problem._replace(lists=lists._replace(cap=cap)), opened, closed, fixing)

    def _clients_of(self, sites: Bools, pairs: Bools) -> Bools:
        return np.bincount(self._clients[sites[self._sites] & pairs], minlength=len(self._multipliers)) > 0

    def _connected(self, inside: Bools, is_tight: Bools) -> list[Ints]:
        """These clients, in components that are connected by pairs of nearly zero reduced cost."""
        from scipy.sparse.csgraph import connected_components  # slow to import

        m, links = len(inside), is_tight & inside[self._clients]
        ends, size = (self._clients[links], m + self._sites[links]), m + len(self._net)
        label = connected_components(sparse.coo_array((links[links], ends), (size, size)), directed=False)[1]
        clients = np.flatnonzero(inside)
        clients = clients[np.argsort(label[clients], kind="stable")]
        return np.split(clients, np.flatnonzero(np.diff(label[clients])) + 1) if len(clients) else []

    def _listed(self, region: Ints) -> tuple[Ints, Ints]:
        """The pairs of a region's clients, and their sites."""
        start = self._problem.lists.by_client.start
        counts = start[region + 1] - start[region]
        pairs = (start[region] - counts.cumsum() + counts).repeat(counts) + np.arange(counts.sum())
        return pairs, np.unique(self._sites[pairs])

    def _worth_solving(self, regions: list[Ints], is_open: Bools, gap: float) -> list[Ints]:
        """The regions in which the incumbent has a noticeable excess."""
        taken = np.maximum(-self._above, 0) * is_open[self._sites]
        best = paid(self._problem.lists, np.flatnonzero(is_open))[0]
        clients = best - self._multipliers + np.bincount(self._clients, taken, len(best))
        sites = np.maximum(np.where(is_open, self._net, -self._net), 0)
        excesses = (clients[one].sum() + sites[self._listed(one)[1]].sum() for one in regions)
        return [one for one, excess in zip(regions, excesses, strict=True) if excess > _SLIGHT * gap]

    def _solve_each(
        self, regions: list[Ints], is_open: Bools, goal: Goal, margin: float, solve: Solve
    ) -> Generator[float, None, Bools]:
        """Find each region's least excess. Returns the sites at which a region's optimum differs from the incumbent."""
        n, listed = len(is_open), [self._listed(region) for region in regions]
        regions_of_site = np.bincount(np.concatenate([sites for _, sites in listed]), minlength=n)
        shares = self._net / np.maximum(regions_of_site, 1)
        of_site, of_client = np.zeros(n), np.zeros(len(self._multipliers))
        lift, changed = 0.0, np.zeros(n, np.bool_)
        keys = [region.tobytes() + shares[listed[at][1]].tobytes() for at, region in enumerate(regions)]

        def solve_one(key: bytes, region: Ints, pairs: Ints, sites: Ints) -> Steps:
            part, floor = self._part(region, pairs, sites, shares[sites])
            own = goal.roughly(part, margin)
            picks = np.flatnonzero(is_open[sites])
            own.offer(part.constant + cost_of(part.lists, picks), part.members(picks))
            yield 3e5
            yield from own.pursue(solve, part)
            assert own.members is not None
            error = 1e-13 * (np.abs(part.lists.opening).sum() + np.abs(self._multipliers[region]).sum())
            self._solved[key] = max(own.cost - floor - 2 * margin - error, 0.0), own.members

        # The largest go first, so that the threads finish together.
        order = sorted(range(len(regions)), key=lambda at: -len(regions[at]))
        unsolved = [at for at in order if keys[at] not in self._solved]
        yield from goal.each([solve_one(keys[at], regions[at], *listed[at]) for at in unsolved])
        for key, region, (_, sites) in zip(keys, regions, listed, strict=True):
            excess, members = self._solved[key]
            of_site[sites] += excess
            of_client[region], lift = excess, lift + excess
            changed[sites] |= np.isin(self._problem.sites[sites], members) != is_open[sites]
        if lift > self._lift:
            self._of_site, self._of_client, self._lift = of_site, of_client, lift
        return changed

    def _part(self, region: Ints, pairs: Ints, sites: Ints, shares: Floats) -> tuple[LocationProblem, float]:
        """A region's problem, and the cost in it that corresponds to an excess of 0."""
        n, free = len(self._net), self._free
        place = np.full(n, CLOSED)
        place[sites] = np.arange(len(sites))
        multipliers = np.append(self._multipliers, 0.0)
        base = free._replace(chosen=free.chosen[:0], constant=0.0, integral=False, multipliers=multipliers)
        fixing = Fixing(region, place, self._multipliers, np.zeros(n), math.inf, math.inf, False)
        part = part_of(base, sites, fixing)
        opening = shares + np.bincount(self._sites[pairs], np.maximum(-self._above[pairs], 0), n)[sites]
        floor = float(self._multipliers[region].sum() + np.minimum(shares, 0).sum())
        return part._replace(lists=part.lists._replace(opening=opening)), floor
