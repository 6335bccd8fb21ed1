"""The primal heuristics for covers: row weighting, and a search of small cores of columns with low reduced cost."""

import itertools
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.coverage import set_cover
from asfm.kernels.families.coverage.row_weighting import new_row_weighting, row_weighting_search
from asfm.kernels.families.coverage.solution import Clients
from asfm.kernels.families.coverage.tabu import new_penalty_search, penalty_search
from asfm.solvers.mincost.core import Core, as_columns
from asfm.solvers.mincost.cover_search import aim_of, covering
from asfm.solvers.mincost.run import MinCostRun

SLICE = 5e6
_COST_ROW = 1  # of `Core.limits`
_PER_ROW = 5  # a small core has about this many columns for each row, beyond those that the row needs
_WIDE = 10  # a set cover with this many columns for each row is searched by small cores too,
_FIRST_WORK = 100  # once row weighting has had this much work for each entry,
_CORE_SHARE = 0.8  # and then for this share of the work
_CORE_WORK = 2000  # of row weighting on a small core, for each entry
_MOST_PRICINGS = 8
_DIVE_SHARE = 0.15  # of the fractional cover, fixed in each step of a dive
# In the first round: the steps for each column, and the growth of the weights.
_TABU_STEPS, _TABU_GROWTH = 20, 0.001

Work = Iterator[float]  # a search that offers its sets to the run, and yields the work of each slice


class CoverHeuristic:
    """A `LocalSearch` on a core. It offers its sets itself, and the bounds that it meets on the way."""

    def __init__(self, run: MinCostRun, core: Core) -> None:
        self._run, self._core, self.work = run, core, 0.0
        self._weighting = None if core.is_weighted else RowWeightingCover(run, core, run.incumbent)
        is_wide = len(core.candidates) >= _WIDE * len(core.needs)
        self._credit = -_FIRST_WORK * core.matrix.nnz if is_wide else -np.inf  # of the search by small cores
        self._cores: Work | None = None

    def __call__(self, random: "np.random.Generator", work: float, cutoff: float) -> tuple[None, float]:
        self._run.check()
        if self._weighting is not None and self._credit < 0:
            self._weighting.search(random, work)
            self._credit += work * _CORE_SHARE / (1 - _CORE_SHARE)
        else:
            self._cores = self._cores or _search_cores(self._run, self._core, random)
            self._credit -= (work := next(self._cores))
        self.work += work
        return None, work


class RowWeightingCover:
    """Row weighting on a set cover or multicover, below the run's budget as that falls."""

    def __init__(self, run: MinCostRun, core: Core, start: Ints) -> None:
        self._run, self._core, self._paid = run, core, float(run.costs[core.chosen].sum())
        self._limits = core.limits(run.constraints.limits, run.costs[core.candidates])
        self._clients = Clients(*core.forms(), np.ones(len(core.needs)), core.needs.astype(np.int64))
        start = np.flatnonzero(np.isin(core.candidates, start if run.constraints.plain else ()))
        self._state = new_row_weighting(self._clients, self._limits, start, 0)

    def search(self, random: "np.random.Generator", work: float) -> None:
        run, current = self._run, self._state.current
        self._limits.upper[_COST_ROW] = run.to_beat(self._paid)
        current.prepare(random, 0.0)
        saving = 0.5 * run.granularity or 1e-9 * run.budget or 1.0
        row_weighting_search(self._clients, self._limits, self._state, float(work), saving, _COST_ROW)
        if (found := current.collect()) is not None:
            run.offer(self._core.members(found))


class _Relaxed(NamedTuple):
    """An approximate solution of a core's linear relaxation."""

    bound: float  # on the cost, with that of the chosen columns
    multipliers: Floats
    reduced: Floats
    fractions: Floats


def _search_cores(run: MinCostRun, whole: Core, random: "np.random.Generator") -> Work:
    """Caprara, Fischetti and Toth's scheme: price, search a small core, fix the most promising columns, and repeat.

    Real entries leave few columns in doubt from the start, so there a round is one longer search, without a dive.
    """
    root, budget, is_weighted = None, np.inf, whole.is_weighted
    for count in itertools.count():
        if root is None or run.budget - root.bound < 0.5 * (
            budget - root.bound
        ):  # a closer aim, a better ascent
            budget = run.budget
            root = yield from _price(run, whole, None if root is None else root.multipliers, random)
            run.tighten(-root.bound)
        core, relaxed = whole, root
        if is_weighted:
            yield from _tabu_search(run, core, relaxed, min(1.5**count, 1e3), random)
        while not is_weighted and relaxed.bound <= run.budget:
            small = core.fixed(
                np.zeros(len(core.candidates), np.bool_), _cheapest(core, relaxed.reduced, random)
            )
            rounded = core.candidates[random.random(len(core.candidates)) < relaxed.fractions]
            weighting = RowWeightingCover(run, small, rounded)
            for _ in range(1 + int(_CORE_WORK * small.matrix.nnz / SLICE)):
                weighting.search(random, SLICE)
                yield SLICE
            merit = relaxed.fractions * random.uniform(0.7, 1, len(core.candidates))
            taken = np.zeros(len(merit), np.bool_)
            taken[np.argsort(-merit)[: 1 + int(_DIVE_SHARE * relaxed.fractions.sum())]] = True
            multipliers = relaxed.multipliers[core.matrix @ taken < core.needs]
            if not len((core := core.fixed(taken, ~taken)).needs):
                run.offer(core.chosen)
                break
            relaxed = yield from _price(run, core, multipliers, random)
        yield 1e5


def _cheapest(core: Core, reduced: Floats, random: "np.random.Generator") -> Bools:
    """Marks each row's columns of least reduced cost. Ties are broken at random."""
    marks, shuffled = np.zeros(len(reduced), np.bool_), random.permutation(len(reduced))
    order = shuffled[np.argsort(reduced[shuffled], kind="stable")]
    set_cover.mark_cheapest(
        as_columns(core.matrix.tocsc(), core.is_weighted), order, core.needs + _PER_ROW, marks
    )
    return marks


def _price(
    run: MinCostRun, core: Core, multipliers: Floats | None, random: "np.random.Generator"
) -> Generator[float, None, _Relaxed]:
    """Ascend on a small core, and add the columns that its multipliers favour, until the others hardly matter."""
    costs, paid, n = run.costs[core.candidates], float(run.costs[core.chosen].sum()), len(core.candidates)
    if multipliers is None:
        multipliers = set_cover.new_cover_tree(covering(run, core)).best_multipliers
    nothing, fractions, reduced = np.zeros(n, np.bool_), np.zeros(n), costs - multipliers @ core.matrix
    inside, bound = np.full(n, core.is_weighted), -np.inf
    for _ in range(_MOST_PRICINGS):
        inside |= _cheapest(core, reduced, random)
        problem = covering(run, core.fixed(nothing, inside))
        # Without upper limits and a budget, no column is barred.
        problem.limits.upper[:], tree = np.inf, set_cover.new_cover_tree(problem)
        node, outcome = tree.node[0], set_cover.PAUSED
        tree.best_multipliers[:], node["bound_only"] = multipliers, True
        yield 1e6 + 10.0 * core.matrix.nnz + 100.0 * n
        while outcome == set_cover.PAUSED:
            node["work"], aim = 0.0, max(aim_of(run, paid), 1.001 * node["bound"])
            outcome = set_cover.branch_and_bound(problem, tree, np.inf, aim, SLICE)
            yield float(node["work"])
        fractions[inside] = np.where(tree.status == set_cover.TAKEN, 1.0, tree.fraction)
        multipliers = tree.best_multipliers
        covered = multipliers @ core.matrix
        reduced, earned = costs - covered, paid + float(multipliers @ core.needs)
        bound = earned * (1 - 1e-12) + float(np.minimum(reduced - 1e-12 * covered, 0).sum())
        if -np.minimum(reduced[~inside], 0).sum() <= 0.1 * abs(run.budget - bound):
            break
    return _Relaxed(bound, multipliers, reduced, fractions)


def _tabu_search(
    run: MinCostRun, whole: Core, relaxed: _Relaxed, effort: float, random: "np.random.Generator"
) -> Work:
    """Search among the columns whose reduced cost is nearest to 0. The others are fixed by its sign."""
    reduced, free = relaxed.reduced, _cheapest(whole, relaxed.reduced, random) & (relaxed.reduced >= 0)
    free[np.argsort(np.abs(reduced))[: int(random.uniform(2, 5) * (len(whole.needs) + 25))]] = True
    taken, limits = (reduced < 0) & ~free, run.constraints.limits
    if (limits.used_by(whole.members(taken)) > limits.upper).any():  # the multipliers ignore upper limits
        free[:], taken[:] = True, False
    core = whole.fixed(taken, free)
    if not len(core.needs):
        run.offer(core.chosen)
        return
    start, own = relaxed.fractions[free] > 0.5, core.limits(limits)
    start &= own.holds_for(np.flatnonzero(start))
    costs, paid = run.costs[core.candidates], float(run.costs[core.chosen].sum())
    weights = relaxed.multipliers[whole.matrix @ taken < whole.needs]
    search = new_penalty_search(
        core.forms(values=True),
        costs,
        core.needs - core.matrix @ start,
        own.used_by(np.flatnonzero(start)),
        start,
        1.5 * weights + 0.2 * (weights.mean() or 1.0),
        _TABU_GROWTH / effort**0.5,
        int(random.integers(2**31)),
    )
    yield 1e6 + 10.0 * whole.matrix.nnz + 100.0 * len(reduced)
    while search.state["step"][0] < effort * _TABU_STEPS * len(costs):
        if penalty_search(search, own, run.to_beat(paid), work := min(SLICE, 1e3 * len(costs) * effort)):
            run.offer(core.members(search.best))
        yield work
