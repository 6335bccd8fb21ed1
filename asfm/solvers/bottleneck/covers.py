"""The set cover of some clients within a radius, and three ways to attack it."""

import dataclasses
import math
import sys

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.columns import entries_of
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.bottleneck.bitsets import Words, as_columns, empty_sets, sizes_of
from asfm.kernels.families.bottleneck.cliques import multiplier_steps
from asfm.kernels.families.bottleneck.distances import NO_COLUMNS, Distances
from asfm.kernels.families.bottleneck.dominance import drop_dominated_sites
from asfm.kernels.families.bottleneck.swaps import new_swaps, swap_search
from asfm.kernels.families.coverage.row_weighting import new_row_weighting, row_weighting_search
from asfm.kernels.families.coverage.solution import Clients
from asfm.solvers.bottleneck.problem import SLICE, Spend, ThresholdProblem, slices, spatial_order, within
from asfm.solvers.mincost.core import Core
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mincost.set_cover import SetCoverSolver
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.constraints import Constraints
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run

_STEP, _SWEEPS, _MOST_ROUNDS = 3.0, 20, 30  # of the augmented Lagrangian
# Dominance takes quadratic time. So more sites than this are first compared within blocks that lie together.
MANY_SITES, _BLOCK = 8000, 1024
_BYTES_PER_ENTRY = 60  # of a cover, with the set-cover solver's copies


class Cover:
    """It has a column for each candidate, which is empty unless that is one of the `sites` and is not dominated."""

    def __init__(
        self, problem: ThresholdProblem, clients: Ints, sites: Ints, radius: float, spend: Spend
    ) -> None:
        clients = problem.in_spatial_order(clients)
        self._run, self.clients, self._spend = problem.run, clients, spend
        options, m, n = problem.run.options, len(clients), problem.run.f.n
        if m * len(sites) > 2 * options.memory_limit:
            raise MemoryError
        # The cover is the same for every radius from this one to just under `beyond`.
        sets, _, self.beyond = within(problem.distances.to(clients), sites, radius, spend)
        self._better, self._sizes = np.arange(n), np.zeros(n, np.int64)
        if options.presolve:
            kinds, better = problem.kinds[sites], np.arange(len(sites))
            if is_local := len(sites) > MANY_SITES and problem.distances.is_map:
                better = drop_dominated(sets, kinds * n + problem.site_ranks[sites] // _BLOCK, m, spend)
            if not is_local or np.count_nonzero(sizes_of(sets)) <= 2 * MANY_SITES:
                better = drop_dominated(sets, kinds, m, spend)[better]
            self._better[sites] = sites[better]
        self._sizes[sites] = sizes_of(sets)
        if _BYTES_PER_ENTRY * self._sizes.sum() > options.memory_limit:
            raise MemoryError
        columns = as_columns(sets)._replace(start=np.append(0, self._sizes.cumsum()))
        entries = np.ones(len(columns.rows), np.int8), columns.rows.view(np.int32), columns.start
        self.matrix = matrix = sparse.csc_array(entries, (m, n)).tocsr()
        rows = columns._replace(start=matrix.indptr.astype(np.int64), rows=matrix.indices.astype(np.uint32))
        self._patterns = Clients(columns, rows, np.ones(m), np.ones(m, np.int64))
        spend(2e5 + 20.0 * matrix.nnz + 30.0 * n + 0.1 * m * len(sites))

    def local_search(
        self, start: Ints, weights: Ints, work: float, random: "np.random.Generator"
    ) -> Ints | None:
        """A cover from a feasible set, if this much work finds one. Updates all clients' `weights`."""
        constraints, (columns, rows) = self._run.constraints, self._patterns[:2]
        if not np.diff(rows.start).all():
            return None
        members = set((start := constraints.filled(start)).tolist())
        for site in start.tolist():
            if (other := int(self._better[site])) not in members:
                members ^= {site, other}
        start = constraints.required_first(np.array([*members]))
        if not constraints.plain:
            return self._row_weighting(start, weights, work, random)
        search = new_swaps(start, 1 + weights[self.clients] // 2, self._run.f.n, int(random.integers(2**31)))
        for _ in range(math.ceil(work / SLICE)):
            self._spend(swap_search(columns, rows, search, len(constraints.include), min(work, SLICE)))
            weights[self.clients] = search.weights
            if not search.tally[0]:
                return search.members
        return None

    def _row_weighting(
        self, start: Ints, weights: Ints, work: float, random: "np.random.Generator"
    ) -> Ints | None:
        """Under side constraints, one site may have to replace several."""
        constraints, limits = self._run.constraints, self._run.constraints.limits
        search = new_row_weighting(self._patterns, limits, start, len(constraints.include))
        search.row_weights[:] = weights[self.clients] // 2
        search.merits[:] = search.row_weights @ self.matrix
        for _ in range(math.ceil(work / SLICE)):
            search.current.prepare(random, 0.0)
            row_weighting_search(self._patterns, limits, search, min(work, SLICE), 0.0, 0)
            self._spend(float(search.current.tally["work"][0]))
            weights[self.clients] = search.row_weights
            if (found := search.current.collect()) is not None:
                return found if constraints.allows(found) else None
        return None

    def relax(self, sites: Ints, fractions: Floats, multipliers: Floats, rounds: int = 0) -> Ints:
        """Solve the linear relaxation without side constraints, and return the sites that a cover can still hold.

        With multipliers u ≥ 0 on the clients, a site's price is the sum of u over its clients. The prices in a cover
        add up to at least Σu. So none exists if the k highest fall short, and none holds a site that is too cheap.
        The `fractions` of all candidates and the `multipliers` of all clients are the start, and are updated.
        It takes at least so many `rounds`.
        """
        k, n, rows = self._run.constraints.size, len(fractions), self._patterns.rows
        if not np.diff(rows.start).all():
            return sites[:0]
        useful, places = np.flatnonzero(self._sizes), (self._sizes > 0).cumsum() - 1
        rows = rows._replace(rows=places.astype(np.uint32)[rows.rows])
        x, u = np.bincount(self._better, fractions, n)[useful].astype(np.float64), multipliers[self.clients]
        (own, trial), prices, margins = np.zeros((2, len(useful))), np.zeros(n), [math.inf] * 2
        while True:
            multiplier_steps(rows, NO_COLUMNS, np.empty(0), u, x, trial, own, -_STEP, _SWEEPS)
            fractions[:] = 0.0
            fractions[useful], multipliers[self.clients], prices[useful] = x, u, own
            highest = np.sort(prices)[-k:]
            if (margin := highest.sum() - u.sum() * (1 - 1e-9)) < 0:
                return sites[:0]
            sites = sites[~(prices[self._better[sites]] < highest[0] - margin)]
            self._spend(1e5 + 25.0 * len(rows.rows) + 20.0 * n)
            margins.append(min(margins[-1], margin))
            has_stalled = 4 * (margins[-3] - margins[-1]) <= margins[-1]
            if has_stalled and len(margins) > rounds and (x.sum() < k or len(margins) > _MOST_ROUNDS):
                return sites

    def useful(self, sites: Ints) -> Ints:
        """Those whose column is not empty."""
        return sites[self._sizes[sites] > 0]

    def core(self, sites: Ints) -> Core:
        return Core(sites[:0], sites, self.matrix[:, sites].astype(np.float64), np.ones(len(self.clients)))

    def solve(self, sites: Ints, random: "np.random.Generator", spend: Spend) -> Ints | None:
        """A feasible cover among these sites, or None if there is none."""
        run, constraints = self._run, self._run.constraints
        # A site that covers nobody may be needed for a lower limit.
        core = self.core(np.union1d(self.useful(sites) if constraints.plain else sites, constraints.include))
        inner = _CoverRun(run, core, int(random.integers(2**31)), spend)
        try:
            SetCoverSolver(inner, core, "auto").solve()
        except _Found as found:
            return found.args[0]
        return None


class _Found(Exception):
    """Ends the set-cover solver, and holds its cover."""


def binding_row(constraints: Constraints, members: Ints) -> int:
    """The row to minimise: the count, or if a full set falls short of that, the budget that it comes nearest to."""
    limits = constraints.limits
    if len(members) == constraints.size:
        return 0
    users = np.bincount(entries_of(limits.usage, constraints.candidates)[0], minlength=len(limits.upper))
    is_budget = ~limits.counting() & (users == len(constraints.candidates)) & (limits.upper > 0)
    return int(np.divide(limits.used_by(members), limits.upper, out=0.0 * users, where=is_budget).argmax())


class _CoverRun(MinCostRun):
    """Ends at the first feasible cover."""

    def __init__(self, run: Run, core: Core, seed: int, spend: Spend) -> None:
        def enough(members: Ints) -> bool:
            if core.is_met_by(members):
                raise _Found(members)
            return False

        constraints, limits = run.constraints, run.constraints.limits
        row = binding_row(constraints, run.incumbent)
        options = dataclasses.replace(run.options.for_a_part(), gap=0.0, seed=seed)
        super().__init__(run.f, limits.row(row), limits.upper[row], constraints, options, run.clock, enough)
        self._spend, self._work, self._seconds, self.counts = spend, 2e5, run.clock.seconds, run.counts

    def check(self) -> None:
        """Report about half a slice of work: the solver's start short. HiGHS counts none, so its time stands in."""
        self._work = min(1.1 * self._work, SLICE / 2)
        self._spend(1e9 * (self.clock.seconds - self._seconds) if self.method == "mip" else self._work)
        self._seconds = self.clock.seconds


def drop_dominated(sets: Words, kinds: Ints, m: int, spend: Spend) -> Ints:
    """Empty the sets of `m` clients that lie within another of their kind. Returns that other, or the set itself."""
    n, count = len(sets), 0
    order, holders = np.lexsort((-sizes_of(sets), kinds)), empty_sets(m + 1, n + 1)
    better, kept, listed = np.arange(n), np.empty(n, np.int64), np.empty(max(m, n + 64), np.int64)
    for part in slices(n, 500 + 0.5 * m, spend):
        count = drop_dominated_sites(sets, order[part], kinds, holders, kept, count, better, listed)
    return better


def whole_cover(distances: Distances, sites: Ints, radius: float, options: Options, clock: Clock) -> Core:
    """For `solve_target`: every client must be within the radius of one of the sites."""

    def spend(work: float) -> None:
        if clock.seconds > options.time_limit + 0.5:
            raise InputError(f"the run ended (time_limit) before it found a set within {radius:.15g}")

    # The allowance is for the last digits, in which compiled distances differ from those that score a set.
    limit, m, blocks, entries = min(radius * (1 + 1e-14), sys.float_info.max), len(distances.targets), [], 0
    order = spatial_order(distances.axes.T) if distances.is_map else np.arange(m)
    distances = distances.to(order)
    for part in slices(len(sites), distances.row_work, spend):
        start, rows, _ = as_columns(within(distances, sites[part], limit, spend)[0])
        if _BYTES_PER_ENTRY * (entries := entries + len(rows)) > options.memory_limit:
            raise InputError(f"the pairs within {radius:.15g} exceed memory_limit: raise it, or give a k")
        blocks.append(sparse.csr_array((np.ones(len(rows)), order[rows], start), (len(start) - 1, m)))
    return Core(sites[:0], sites, sparse.csr_array(sparse.vstack(blocks).T), np.ones(m))
