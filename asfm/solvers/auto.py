"""The choice behind "auto": the search, until the compact model is the better bet."""

import math

from asfm.solvers.mip import compact
from asfm.solvers.run.run import Run
from asfm.solvers.search import rounds

# The search may first spend this much for each entry of the model: a fraction of what a MIP solver needs.
_WORK_PER_ENTRY = 5e3


def solve(run: Run) -> None:
    if (walker := rounds.early_rounds(run)) is None:
        return
    patience = _WORK_PER_ENTRY * (walker.f.compact.size if walker.f.compact else math.inf)
    # A shallow tree is searched faster than a MIP solver's cuts can shrink it.
    suits = patience < math.inf and walker.room >= rounds.DEEP
    if not suits or run.options.top > 1 or run.options.executor is not None:
        rounds.last_round(run, walker)
    else:
        rounds.walk(run, walker, lambda: walker.work < patience)
        compact.finish(run, walker)
