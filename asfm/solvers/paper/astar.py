"""A*-MOD (Chen, Chen and Weinberger), as the paper restates it. The steps are in the kernel."""

import math

import numpy as np

from asfm.kernels.paper.astar import EXPANSION, FULL, BestFirstSearch, OpenList, expand
from asfm.kernels.tree.search import FOUND
from asfm.solvers.heuristics import greedy
from asfm.solvers.run.assumptions import check_gain
from asfm.solvers.run.run import Run, Stop

_SLICE_WORK = 5e6
# The open list doubles, but by no more than this, so that growing it never takes long.
_LARGEST_GROWTH = 2**26


def solve(run: Run) -> None:
    f, constraints = run.f, run.constraints
    gamma = run.assumptions.need_gamma(constraints.size)
    greedy.start(run, gamma, bounding=False)
    search = _new_search(run)
    expansion, method = search.expansion[0], run.assumptions.gain_bound(gamma)
    root = np.full((1, len(search.places)), -1, np.int32)
    nodes = OpenList(np.zeros(1, np.int64), np.full(1, math.inf), root)
    expansion["open"], expansion["slots"], expansion["bound"] = 1, 1, -math.inf
    evaluations = _SLICE_WORK / (f.kernel.gain_work + f.kernel.push_work)
    while not run.settled:
        run.check()
        try:
            outcome = expand(f.kernel.data, method, search, nodes, constraints.limits, evaluations)
        finally:
            run.counts.update(nodes=int(expansion["nodes"]), evaluations=int(expansion["evaluations"]))
            expansion["nodes"] = expansion["evaluations"] = 0
        if expansion["violator"] >= 0:
            check_gain(f, gamma, search.path[: expansion["violator_depth"]], expansion["violator"])
        if outcome == FOUND:
            run.offer(search.path[: expansion["found"]])
        run.tighten(max(expansion["bound"], nodes.bounds[nodes.heap[0]] if expansion["open"] else -math.inf))
        if outcome == FULL:
            _grow(nodes, run.options.memory_limit)


def _new_search(run: Run) -> BestFirstSearch:
    constraints, n = run.constraints, run.f.n
    required, size = len(constraints.include), constraints.size
    path = np.zeros(size, np.int64)
    path[:required] = constraints.include
    return BestFirstSearch(
        expansion=np.zeros(1, EXPANSION),
        cutoff=run.ranking.shared_cutoff,
        stack=run.f.kernel.stack(size),
        required=required,
        candidates=constraints.candidates,
        path=path,
        places=np.zeros(size - required, np.int64),
        used=np.zeros((size + 1, len(constraints.limits.upper))),
        gains=np.zeros((2, n)),
        leaders=np.zeros(n, np.int64),
    )


def _grow(nodes: OpenList, memory_limit: int) -> None:
    length, held = len(nodes.heap), sum(array.nbytes for array in nodes)
    longer = min(2 * held, held + _LARGEST_GROWTH, memory_limit) // (held // length)
    if longer <= length:
        raise Stop("memory_limit")
    for array in nodes:  # in place, since a copy would double the peak
        array.resize((longer, *array.shape[1:]), refcheck=False)
