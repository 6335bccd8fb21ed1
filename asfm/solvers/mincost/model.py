"""Minimum cost as one model for HiGHS: the objective's compact model, with a row for the target."""

import functools

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Bools, Ints
from asfm.objectives.parts import Compact, LinearModel
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mip.compact import Extras, solve_model
from asfm.solvers.run.feasibility import Cut

# The target's row is scaled to its limit, but to at least this share of its largest entry. It then gets this slack.
_LEAST_SCALE, _SLACK = 0.1, 1e-5


def solve(run: MinCostRun, compact: Compact, least: float, chosen: Ints) -> None:
    """Settle a run without `top`, if HiGHS can. Each set that is wanted holds `chosen` and scores at least `least`."""
    candidates = np.setdiff1d(np.flatnonzero(run.constraints.limits.allowed), chosen)

    def build(chosen: Ints, candidates: Ints) -> LinearModel:
        return _with_target(compact.model(chosen, candidates), least, run, chosen, candidates)

    extras = Extras(cut_off=functools.partial(cut_off, run, chosen, candidates))
    solve_model(run, build, chosen, candidates, run.check, extras)


def cut_off(run: MinCostRun, chosen: Ints, candidates: Ints, picks: Bools) -> Cut:
    """Bar the supersets of a set that is enough, or the subsets of one that only a tolerance let in."""
    if not run.enough(members := np.union1d(chosen, candidates[picks])):
        return sparse.csr_array([1.0 * ~picks]), [1], [np.inf]
    inside = np.isin(candidates, run.offer(members))
    return sparse.csr_array([1.0 * inside]), [-np.inf], [inside.sum() - 1]


def _with_target(
    model: LinearModel, least: float, run: MinCostRun, chosen: Ints, candidates: Ints
) -> LinearModel:
    """Minus the cost, over the solutions of `model` that reach `least`. The row is relaxed, so no such set is lost."""
    sizes = np.abs(model.gains)
    lacking = least - model.constant - 1e-13 * (abs(model.constant) + sizes.sum())
    scale = max(abs(lacking), _LEAST_SCALE * sizes.max(initial=0)) or 1.0
    matrix = sparse.csr_array(sparse.vstack([model.matrix, sparse.csr_array([-model.gains / scale])]))
    limits = np.append(model.limits, _SLACK - lacking / scale)
    gains = np.append(-run.costs[candidates], np.zeros(len(model.gains) - len(candidates)))
    return LinearModel(run.f.scores.of(chosen), gains, matrix, limits, integral=model.integral)
