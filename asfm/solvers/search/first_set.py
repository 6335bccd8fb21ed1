"""A first set by cutting planes, where the constraints allow few sets with a finite score, or none.

A tree search without an incumbent prunes nothing, so it would have to enumerate all the other sets.
"""

import contextlib
import math

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Ints
from asfm.solvers.external.highs import Highs, HighsError
from asfm.solvers.run.feasibility import add_limits
from asfm.solvers.run.run import Run

_MOST_ROUNDS = 100


def find_by_cuts(run: Run) -> Ints | None:
    """A feasible set that lacks nothing, or None. The run is settled if there is no such set."""
    constraints, lacks = run.constraints, run.f.shape.lacks
    chosen, candidates, members = constraints.include, constraints.candidates, run.incumbent
    if lacks is None or not len(candidates):
        return None
    model = Highs(np.zeros(len(candidates)), len(candidates))
    add_limits(model, constraints.limits, chosen, candidates)
    with contextlib.suppress(HighsError):
        for _ in range(_MOST_ROUNDS):
            if not (
                cuts := [(group, count) for group, count in lacks(members) if group[members].sum() < count]
            ):
                return members if constraints.allows(members) else None
            rows = sparse.csr_array([1.0 * group[candidates] for group, _ in cuts])
            least = [count - group[chosen].sum() for group, count in cuts]
            model.add_rows(rows, least, np.full(len(cuts), np.inf))
            if (picks := model.solve(run.check)) is None:
                run.tighten(-math.inf)
                break
            members = np.append(chosen, candidates[picks])
    return None
