"""A bound on the size of a cover of a map, by Lagrangian decomposition.

Split the clients into regions, and split each site's cost of 1 among the regions that it serves. A cover then costs at
least the sum of the regions' cheapest covers. If the costs follow the LP's prices, that sum is at least the LP bound.
Each region adds its own integrality gap, at the cost of a small tree. One tree for the whole map would be as large as
the product of them all.
"""

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.solvers.bottleneck.problem import Spend
from asfm.solvers.mincost.core import Core, reduced
from asfm.solvers.mincost.cover_search import CoverSearch
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.search.node_store import Subproblem

# The sites that a region needs: in the first pass, their growth in each, and the most. Larger trees need cuts.
_FIRST_SIZE, _GROWTH, _LAST_SIZE = 3.0, 1.25, 10
# A region stops at this multiple of its part of what the bound lacks. A pass ends if it falls behind by this much.
_AIM, _LAG = 2.5, 0.3


def refutes(
    run: Run, core: Core, points: Floats, u: Floats, random: "np.random.Generator", spend: Spend
) -> bool:
    """Whether regions show that no cover is small enough. The rows lie at `points`, and have multipliers `u`."""
    k, free, costs = run.constraints.size, constrain(run.f, k=run.f.n), np.zeros(run.f.n)
    if not core.possible:
        return True
    # Multipliers are scaled until no price is above 1, so that no region falls short of its own.
    u = u / np.maximum.reduceat(np.maximum(u @ core.matrix, 1)[core.matrix.indices], core.matrix.indptr[:-1])
    slack = np.maximum(1 - u @ core.matrix, 0) / np.maximum(core.matrix.sum(axis=0), 1)  # for each entry
    count, shortfall = int(k / _FIRST_SIZE), k * (1 + 2e-7) - u.sum()
    while count > max(1, k / _LAST_SIZE):
        regions, total, lacking = _split(points, u, np.arange(len(u)), count), 0.0, shortfall
        for done, at in enumerate(random.permutation(count)):
            rows, own, part = core.matrix[regions[at]], u[regions[at]], lacking / (count - done)
            costs[core.candidates] = own @ rows + slack * rows.sum(axis=0)
            most = max(own.sum() + max(part, min(_AIM * part, lacking)), 0.0)
            region = core._replace(matrix=rows, needs=np.ones(len(own)))
            inner = MinCostRun(run.f, costs, most, free, Options(), run.clock, region.is_met_by)
            bound = min(most, _least_cost(inner, region, own, spend)) if len(own) else 0.0
            total, lacking = total + bound, lacking - bound + own.sum()
            if lacking > shortfall * (1 + _LAG - (done + 1) / count):
                break
        if total > k * (1 + 1e-7):
            return True
        count = int(count / _GROWTH)
    return False


def _least_cost(run: MinCostRun, region: Core, u: Floats, spend: Spend) -> float:
    """A bound on the cost of a cover: the optimum, if that is within the run's budget."""
    # Only dominated columns are dropped, so that each row keeps its multiplier.
    small = reduced(region, run.costs, True)
    kept = np.isin(region.candidates, small.members(np.arange(len(small.candidates))))
    search, done, is_open = CoverSearch(run, region.fixed(np.zeros_like(kept), kept)), 0.0, True
    search.load(Subproblem(np.arange(0), np.arange(kept.sum()), 0.0, u))
    spend(2e6 + 100.0 * region.matrix.nnz)
    while is_open:
        is_open = search.step()
        spend(search.work - done)
        done = search.work
    return -run.cutoff


def _split(points: Floats, u: Floats, clients: Ints, count: int) -> list[Ints]:
    """Compact regions with about equal multipliers, by cuts across the longest side."""
    if count == 1 or not len(clients):
        return [clients] * count
    clients = clients[np.argsort(points[clients, np.ptp(points[clients], axis=0).argmax()])]
    half, sums = count // 2, u[clients].cumsum()
    cut = sums.searchsorted(sums[-1] * half / count)
    return _split(points, u, clients[:cut], half) + _split(points, u, clients[cut:], count - half)
