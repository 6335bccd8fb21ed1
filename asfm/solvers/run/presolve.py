"""Presolve: the one place where a solver asks an objective for a smaller form of itself."""

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.objectives.parts import Parts
from asfm.solvers.run import tuning
from asfm.solvers.run.run import Run


def presolved(run: Run, f: Parts, chosen: Ints, candidates: Ints, *, drop: bool) -> tuple[Parts, Ints]:
    """An objective with f's scores on `chosen` plus any of the candidates, and the candidates that are left."""
    if not (run.options.presolve and f.presolve):
        return f, candidates
    run.check()
    return f.presolve(run.constraints.limits, chosen, candidates, drop)


def pays_at_root(run: Run, f: Parts) -> bool:
    """Whether to presolve before a route is chosen. Many sparse rows over few candidates are likely to repeat.

    Other problems are often solved in less time than presolve takes, so they get it at the tree's restarts.
    """
    plan, is_sparse = tuning.ROUTES, f.compact is not None and f.compact.size < np.inf
    is_tall = f.kernel.width >= max(plan.many_rows, plan.rows_per_candidate * f.n)
    return run.options.presolve and f.presolve is not None and is_sparse and is_tall


def at_root(run: Run, f: Parts) -> Parts:
    """An objective with f's score on every set, which any route can use. Sets are still scored on the original."""
    return presolved(run, f, np.arange(0), np.arange(f.n), drop=False)[0]._replace(scores=f.scores)
