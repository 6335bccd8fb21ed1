"""The set cover of some clients within a radius, and three ways to attack it."""

import dataclasses
import math
import sys

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.bottleneck.bitsets import Words, as_columns, empty_sets, sizes_of
from asfm.kernels.families.bottleneck.cliques import multiplier_steps
from asfm.kernels.families.bottleneck.distances import NO_COLUMNS, Distances
from asfm.kernels.families.bottleneck.dominance import drop_dominated_sites
from asfm.kernels.families.coverage.row_weighting import new_row_weighting, row_weighting_search
from asfm.kernels.families.coverage.solution import Clients
from asfm.kernels.metrics import SQUARE
from asfm.solvers.bottleneck.problem import SLICE, Spend, ThresholdProblem, slices, within
from asfm.solvers.mincost.core import Core
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mincost.set_cover import SetCoverSolver
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run

_STEP, _SWEEPS, _MOST_ROUNDS = 3.0, 20, 30  # of the augmented Lagrangian
_MANY_PAIRS = 3e7  # from here on, it pays to skip those that are far apart
_BYTES_PER_ENTRY = 60  # of a cover, with the set-cover solver's copies


class Cover:
    """It has a column for each candidate, which is empty unless that is one of the `sites` and is not dominated."""

    def __init__(
        self, problem: ThresholdProblem, clients: Ints, sites: Ints, radius: float, spend: Spend
    ) -> None:
        self._run, self._clients, self._spend = problem.run, clients, spend
        options, m, n = problem.run.options, len(clients), problem.run.f.n
        if m * len(sites) > 2 * options.memory_limit:
            raise MemoryError
        # The cover is the same for every radius from this one to just under `beyond`.
        distances = problem.distances
        if m * len(sites) > _MANY_PAIRS and 0 < len(distances.axes) <= 3 and distances.form != SQUARE:
            self._clients = clients = clients[_spatial_order(distances.axes.T[clients])]
            sets, self.beyond = within_on_a_map(distances, clients, sites, radius, spend)
        else:
            sets, _, self.beyond = within(distances.to(clients), sites, radius, spend)
        self._better, self._sizes = np.arange(n), np.zeros(n, np.int64)
        if options.presolve:
            self._better[sites] = sites[drop_dominated(sets, problem.kinds[sites], m, spend)]
        self._sizes[sites] = sizes_of(sets)
        if _BYTES_PER_ENTRY * self._sizes.sum() > options.memory_limit:
            raise MemoryError
        columns = as_columns(sets)._replace(start=np.append(0, self._sizes.cumsum()))
        entries = np.ones(len(columns.rows), np.int8), columns.rows.view(np.int32), columns.start
        self.matrix = matrix = sparse.csc_array(entries, (m, n)).tocsr()
        rows = columns._replace(start=matrix.indptr.astype(np.int64), rows=matrix.indices.astype(np.uint32))
        self._patterns = Clients(columns, rows, np.ones(m), np.ones(m, np.int64))
        spend(2e5 + 10.0 * matrix.nnz + 30.0 * n)

    def local_search(
        self, start: Ints, weights: Floats, work: float, random: "np.random.Generator"
    ) -> Ints | None:
        """A cover by row weighting from a feasible set, if this much work finds one. Updates all clients' `weights`."""
        constraints, members = self._run.constraints, set(start.tolist())
        for site in start.tolist():
            if (other := int(self._better[site])) not in members:
                members ^= {site, other}
        include, limits = constraints.include, constraints.limits
        start = np.array([*include, *sorted(members.difference(include.tolist()))], np.int64)
        search = new_row_weighting(self._patterns, limits, start, len(include))
        search.row_weights[:] = weights[self._clients] // 2
        search.merits[:] = search.row_weights @ self.matrix
        for _ in range(math.ceil(work / SLICE)):
            search.current.prepare(random, 0.0)
            row_weighting_search(self._patterns, limits, search, min(work, SLICE), 0.0, 0)
            self._spend(float(search.current.tally["work"][0]))
            weights[self._clients] = search.row_weights
            if (found := search.current.collect()) is not None:
                return found if constraints.allows(found) else None
        return None

    def relax(self, sites: Ints, fractions: Floats, multipliers: Floats) -> Ints:
        """Solve the linear relaxation without side constraints, and return the sites that a cover can still hold.

        With multipliers u ≥ 0 on the clients, a site's price is the sum of u over its clients. The prices in a cover
        add up to at least Σu. So none exists if the k highest fall short, and none holds a site that is too cheap.
        The `fractions` of all candidates and the `multipliers` of all clients are the start, and are updated.
        """
        k, n, rows = self._run.constraints.size, len(fractions), self._patterns.rows
        if not np.diff(rows.start).all():
            return sites[:0]
        useful, places = np.flatnonzero(self._sizes), (self._sizes > 0).cumsum() - 1
        rows = rows._replace(rows=places.astype(np.uint32)[rows.rows])
        x, u = np.bincount(self._better, fractions, n)[useful].astype(np.float64), multipliers[self._clients]
        (own, trial), prices, margins = np.zeros((2, len(useful))), np.zeros(n), [math.inf] * 2
        while True:
            multiplier_steps(rows, NO_COLUMNS, np.empty(0), u, x, trial, own, -_STEP, _SWEEPS)
            fractions[:] = 0.0
            fractions[useful], multipliers[self._clients], prices[useful] = x, u, own
            highest = np.sort(prices)[-k:]
            if (margin := highest.sum() - u.sum() * (1 - 1e-9)) < 0:
                return sites[:0]
            sites = sites[~(prices[self._better[sites]] < highest[0] - margin)]
            self._spend(1e5 + 25.0 * len(rows.rows) + 20.0 * n)
            margins.append(min(margins[-1], margin))
            has_stalled = 4 * (margins[-3] - margins[-1]) <= margins[-1]
            if has_stalled and (x.sum() < k or len(margins) > _MOST_ROUNDS):
                return sites

    def solve(self, sites: Ints, random: "np.random.Generator") -> Ints | None:
        """A feasible cover among these sites, or None if there is none."""
        if self._run.constraints.plain:  # or else a site that covers nobody may be needed for a lower limit
            sites = sites[self._sizes[sites] > 0]
        sites = np.union1d(sites, self._run.constraints.include)
        core = Core(sites[:0], sites, self.matrix[:, sites].astype(np.float64), np.ones(self.matrix.shape[0]))
        inner = _CoverRun(self._run, core, int(random.integers(2**31)), self._spend)
        try:
            SetCoverSolver(inner, core, "auto").solve()
        except _Found as found:
            return found.args[0]
        finally:
            self._run.counts.update(inner.counts)
        return None


class _Found(Exception):
    """Ends the set-cover solver, and holds its cover."""


class _CoverRun(MinCostRun):
    """Ends at the first feasible cover. It bounds the number of sites, or their cost if a budget binds first."""

    def __init__(self, run: Run, core: Core, seed: int, spend: Spend) -> None:
        def enough(members: Ints) -> bool:
            if (core.surplus(members) >= 0).all():
                raise _Found(members)
            return False

        constraints, limits = run.constraints, run.constraints.limits
        has_budget = not constraints.plain and limits.row(1)[limits.allowed].all()
        row = int(has_budget and len(run.incumbent) < constraints.size)
        options = dataclasses.replace(run.options, gap=0.0, progress=False, callback=None, seed=seed)
        options.threads, options.executor = 1, None
        super().__init__(run.f, limits.row(row), limits.upper[row], constraints, options, run.clock, enough)
        self._spend, self._work, self._seconds = spend, 2e5, run.clock.seconds

    def check(self) -> None:
        """Report about a slice of work: the solver's start short. HiGHS counts none, so its time stands in."""
        self._work = min(1.1 * self._work, SLICE)
        self._spend(1e9 * (self.clock.seconds - self._seconds) if self.method == "mip" else self._work)
        self._seconds = self.clock.seconds


def _spatial_order(points: Floats) -> Ints:
    from scipy.spatial import KDTree  # slow to import

    return KDTree(points, leafsize=32).indices


def within_on_a_map(
    distances: Distances, clients: Ints, sites: Ints, radius: float, spend: Spend
) -> tuple[Words, float]:
    """Each site's clients within the radius, and a larger radius that gives the same sets.

    Sites go in blocks that lie together. By the triangle inequality, a block skips each word of clients that are all
    far from its first site. So the clients should be in spatial order.
    """
    sets, beyond = empty_sets(len(sites), len(clients)), 1.05 * radius
    order = _spatial_order(distances.sources[sites])
    plain = distances.to(clients)._replace(weights=np.ones(len(clients)))
    weights, words = distances.weights[clients], np.arange(len(clients)) // 64
    for block in np.array_split(order, 1 + len(order) // 512):
        own, first = sites[block], int(sites[block[0]])
        to_own = plain._replace(targets=own, weights=np.ones(len(own)), axes=plain.sources[own].T.copy())
        extent = to_own.row(first).max()
        near = np.unique(words[weights * (plain.row(first) * (1 - 1e-9) - extent) <= 1.05 * radius])
        found, _, above = within(distances.to(clients[np.isin(words, near)]), own, radius, spend)
        sets[np.ix_(block, near)], beyond = found, min(beyond, above)
    return sets, beyond


def drop_dominated(sets: Words, kinds: Ints, m: int, spend: Spend) -> Ints:
    """Empty the sets of `m` clients that lie within another of their kind. Returns that other, or the set itself."""
    n, count = len(sets), 0
    order, holders = np.lexsort((-sizes_of(sets), kinds)), empty_sets(m + 1, n + 1)
    better, kept, listed = np.arange(n), np.empty(n, np.int64), np.empty(max(m, n + 64), np.int64)
    for part in slices(n, 200 + 0.3 * m, spend):
        count = drop_dominated_sites(sets, order[part], kinds, holders, kept, count, better, listed)
    return better


def whole_cover(distances: Distances, sites: Ints, radius: float, options: Options, clock: Clock) -> Core:
    """For `solve_target`: every client must be within the radius of one of the sites."""

    def spend(work: float) -> None:
        if clock.seconds > options.time_limit + 0.5:
            raise InputError(f"the run ended (time_limit) before it found a set within {radius:.15g}")

    # The allowance is for the last digits, in which compiled distances differ from those that score a set.
    limit, m, blocks, entries = min(radius * (1 + 1e-14), sys.float_info.max), len(distances.targets), [], 0
    for part in slices(len(sites), distances.row_work, spend):
        start, rows, _ = as_columns(within(distances, sites[part], limit, spend)[0])
        if _BYTES_PER_ENTRY * (entries := entries + len(rows)) > options.memory_limit:
            raise InputError(f"the pairs within {radius:.15g} exceed memory_limit: raise it, or give a k")
        blocks.append(sparse.csr_array((np.ones(len(rows)), rows, start), (len(start) - 1, m)))
    return Core(sites[:0], sites, sparse.csr_array(sparse.vstack(blocks).T), np.ones(m))
