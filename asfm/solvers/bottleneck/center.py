"""p-centre within a radius: a set cover of at most k sites.

Only the active clients must be covered, which is a relaxation. A cover that misses others, whole or fractional, makes
some of them active.
"""

import contextlib
import functools
import math
import sys

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.bottleneck.bitsets import as_columns
from asfm.kernels.families.bottleneck.distances import TABLE, Distances
from asfm.solvers.bottleneck import regions
from asfm.solvers.bottleneck.covers import MANY_SITES, Cover
from asfm.solvers.bottleneck.problem import Spend, ThresholdProblem, nearest, within
from asfm.solvers.bottleneck.smoothing import evenly, in_turns, smoothed
from asfm.solvers.run.run import Run

# All clients are active if there are only so many for each site to choose. The local search takes all of them if they
# make at most this many pairs with the sites.
_FEW_CLIENTS, _FEW_PAIRS = 12, 2e7
# Otherwise it samples the sites, and the clients if they are many. For each member it always takes this many of the
# nearest sites, and of the clients that are served worst. It adds missed clients this many times.
_NEAR_SITES, _FAR_CLIENTS, _MOST_REPAIRS = 15, 30, 8
# A fractional cover brings in clients if its size is this close to k, and those that it serves less than this.
_NEAR_SIZE, _SERVED = 0.85, 0.9
_PAIRS_AT_ONCE = 2**23  # of sites and clients, to find those
_QUICK_SEARCH = 50  # work for each entry of a cover, before its relaxation is solved
_EASY_COVER, _FULL_ROUNDS = 5e7, 40  # the work before regions are tried, and the rounds for their multipliers


class _Hard(Exception):
    """Ends a first try at a cover."""


class Center(ThresholdProblem):
    """A level is minus a radius."""

    def __init__(self, run: Run, distances: Distances) -> None:
        super().__init__(run, distances)
        m = len(self.active)
        self.active[:] = m <= _FEW_CLIENTS * run.constraints.size
        self._is_large = m * run.f.n > _FEW_PAIRS and m > 4 * _FAR_CLIENTS * run.constraints.size
        self._sites = np.flatnonzero(run.constraints.limits.allowed)  # that a better set may hold
        self._spread = np.arange(0)  # on a large map, clients from all over it
        # Warm starts: the last fractional cover, its multipliers, and the local search's row weights.
        self._fractions, self._multipliers = np.zeros(run.f.n), np.zeros(m)
        self._row_weights = np.zeros(m, np.int64)

    @functools.cached_property
    def _to_sites(self) -> Distances:
        """The distances between sites that are points."""
        points = self.distances.sources
        return self.distances._replace(
            targets=np.arange(len(points)), weights=np.ones(len(points)), axes=points.T.copy()
        )

    def greedy(self, spend: Spend) -> None:
        """Take the site that is nearest to the farthest client, again and again."""
        distances, constraints = self.distances, self.run.constraints

        def merits(least: Floats) -> Floats:
            self.active[client := int(least.argmax())] = True
            if distances.form != TABLE:
                return -self._to_sites._replace(sources=distances.axes[:, client][None].copy()).row(0)
            return -np.minimum(distances.column(client), sys.float_info.max)

        self.run.offer(self.replace_in_turn(constraints.filled(constraints.seed), merits, spend))

    def polish(self, random: "np.random.Generator", spend: Spend) -> None:
        if self._is_large and self.distances.is_map:
            members, points = self.run.incumbent, self.distances.axes.T
            owners = nearest(self.distances, members, spend)[1][0]
            radius = np.linalg.norm(points - self.distances.sources[owners], axis=1).max()
            order = evenly(self.distances, radius, random)
            self._spread = order[: int(3 * _FAR_CLIENTS * len(members))]
            centres = smoothed(self, members, order, spend)
            to_sites = self._to_sites.to(self._sites)._replace(sources=centres)
            snapped = [to_sites.row(at).argmin() for at in range(len(centres))]
            self.run.offer_if_feasible(np.unique(self._sites[snapped]))

    def local_search(self, level: float, work: float, random: "np.random.Generator", spend: Spend) -> None:
        radius, members = _radius(level), self.run.incumbent
        clients, sites, decay = np.arange(len(self.active)), self._sites, random.uniform(1, 2)
        if len(clients) * len(sites) > _FEW_PAIRS and self.distances.form != TABLE:
            least, owners = nearest(self._to_sites.to(sites), members, spend)
            ranked = sites[in_turns(owners[0], np.argsort(least[0]))]
            sites = np.union1d(members, _thinned(ranked, _NEAR_SITES * len(members), decay, random))
        if self._is_large:
            ranked = np.argsort(-nearest(self.distances, members, spend)[0][0])
            clients = np.union1d(self._spread, _thinned(ranked, _FAR_CLIENTS * len(members), decay, random))
        for _ in range(_MOST_REPAIRS):
            found = Cover(self, clients, sites, radius, spend).local_search(
                members, self._row_weights, work, random
            )
            if found is None or not len(missed := self._missed(members := found, radius, random, spend)):
                return
            clients = np.union1d(clients, missed)

    def decide(self, level: float, random: "np.random.Generator", spend: Spend) -> None:
        radius, members, sites, beyond = _radius(level), self.run.incumbent, self._sites, math.inf
        missed, useful = self._missed(members, radius, random, spend), sites[:0]
        while len(missed):
            self.active[missed] = True
            clients, found = np.flatnonzero(self.active), None
            if len(useful):  # the last cover's undominated sites are much quicker to try than all
                found = self._quick_search(Cover(self, clients, useful, radius, spend), members, random)
            if found is None:
                cover = Cover(self, clients, sites, radius, spend)
                beyond, before = min(beyond, cover.beyond), len(sites)
                found = self._quick_search(cover, members, random)
                is_worth_it = found is not None and len(sites) > max(MANY_SITES, 4 * len(cover.useful(sites)))
                useful = cover.useful(sites) if is_worth_it else sites[:0]
            if found is None and len(sites := cover.relax(sites, self._fractions, self._multipliers)):
                if level <= self.run.cutoff:  # what is dropped here is of no use at any smaller radius
                    self._sites = sites
                if self._add_underserved(radius, random, spend) or len(sites) < 0.5 * before:
                    continue
                found, beyond = self._solve(cover, sites, radius, beyond, random, spend)
            if found is None:
                self.run.tighten(min(level, -beyond * (1 - 1e-13)))
                return
            missed = self._missed(members := found, radius, random, spend)

    def _quick_search(self, cover: Cover, start: Ints, random: "np.random.Generator") -> Ints | None:
        work = min(_QUICK_SEARCH * (2000 + cover.matrix.nnz), _EASY_COVER)
        return cover.local_search(start, self._row_weights, work, random)

    def _solve(
        self,
        cover: Cover,
        sites: Ints,
        radius: float,
        beyond: float,
        random: "np.random.Generator",
        spend: Spend,
    ) -> tuple[Ints | None, float]:
        """`Cover.solve`, and `beyond` for its answer. At an artificial cutoff, a hard cover of a map tries regions."""
        run, clients, left = self.run, np.arange(len(self.active)), _EASY_COVER

        def briefly(work: float) -> None:
            nonlocal left
            spend(work)
            if (left := left - work) < 0:
                raise _Hard

        if self.distances.is_map and radius < -run.cutoff and len(clients) * len(sites) <= _FEW_PAIRS:
            with contextlib.suppress(_Hard):
                return cover.solve(sites, random, briefly), beyond
            whole = Cover(self, clients, sites, radius, spend)
            beyond = min(beyond, whole.beyond)
            if not len(sites := whole.relax(sites, self._fractions, self._multipliers, _FULL_ROUNDS)):
                return None, beyond
            core, points = whole.core(whole.useful(sites)), self.distances.axes.T[whole.clients]
            if regions.refutes(run, core, points, self._multipliers[whole.clients], random, spend):
                return None, beyond
            cover = whole
        return cover.solve(sites, random, spend), beyond

    def _add_underserved(self, radius: float, random: "np.random.Generator", spend: Spend) -> bool:
        """Add clients that the fractional cover serves badly. Returns whether that may lift its size past k."""
        x = self._fractions.copy()
        if self.active.all() or x.sum() < _NEAR_SIZE * self.run.constraints.size:
            return False
        clients, support = self.in_spatial_order(np.arange(m := len(self.active))), np.flatnonzero(x)
        distances, served = self.distances.to(clients), np.zeros(m)
        for sites in np.array_split(support, 1 + len(support) * m // _PAIRS_AT_ONCE):
            start, rows, _ = as_columns(within(distances, sites, radius, spend)[0])
            served[clients] += np.bincount(rows, x[sites].repeat(np.diff(start)), m)
        lacking = np.flatnonzero((served < _SERVED) & ~self.active)
        urgency = (1 - served[lacking]) * random.random(len(lacking))  # the noise spreads them out
        self.active[lacking[np.argsort(-urgency)[: 10 + self.active.sum() // 4]]] = True
        return len(lacking) > 0.02 * self.active.sum()

    def _missed(self, members: Ints, radius: float, random: "np.random.Generator", spend: Spend) -> Ints:
        """Offer the set, and return some clients that it misses: of those between any two members, the farthest."""
        run, (least, owners) = self.run, nearest(self.distances, members, spend)
        if -least[0].max() > run.cutoff:
            run.offer(members)
        missed = np.flatnonzero(least[0] > radius)
        missed = missed[np.argsort(-least[0, missed], kind="stable")]
        firsts = np.unique(owners[0, missed] * (run.f.n + 1) + owners[1, missed], return_index=True)[1]
        unserved = random.permutation(missed[owners[0, missed] < 0])
        return np.append(missed[firsts], unserved[: 3 * len(members)])


def _thinned(ranked: Ints, count: int, decay: float, random: "np.random.Generator") -> Ints:
    """The first `count`, and a sample of the rest that thins out with rank; sorted."""
    return np.sort(ranked[random.random(len(ranked)) * (np.arange(len(ranked)) / count) ** decay <= 1])


def _radius(level: float) -> float:
    return min(-level, sys.float_info.max)
