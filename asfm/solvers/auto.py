"""The choice behind "auto": the search, the method for large maps, or the compact model, by how each is going."""

import math

from asfm.kernels.families.location.neighbours import Neighbours
from asfm.kernels.side_constraints import FEW_ROWS
from asfm.solvers.location.solver import LocationSolver
from asfm.solvers.mip import compact
from asfm.solvers.run.run import Run
from asfm.solvers.search import rounds
from asfm.solvers.search.tree_search import TreeSearch

# The search may first spend this much for each entry of the model: a fraction of what a MIP solver needs.
_WORK_PER_ENTRY = 5e3
# Each open level about doubles what is left of a tree. With fewer than these, it gets up to so many times as long.
_MANY_LEVELS, _MOST_PATIENCE = 16, 32
# Lists are no use below this many pairs, the better way if one step of the search's bound is this much work, and the
# only way, even if memory cuts them short, if it is this much.
_FEW_PAIRS, _SLOW_STEP, _HOPELESS_STEP = 4000, 1e6, 1e9
# Their own search beats the compiled tree once this many sites are left after fixing.
_MANY_SITES = 400
# A shallow search has this many steps of its bound, and at least this much work, before lists are tried.
_TRIAL_STEPS, _TRIAL_WORK = 3000, 2e7


def solve(run: Run) -> None:
    f, options = run.f, run.options
    wants_one = options.top == 1 and options.executor is None
    if wants_one and isinstance(f.method, Neighbours) and f.method.pairs >= _FEW_PAIRS:
        _solve_map(run)
    elif (search := rounds.early_rounds(run)) is not None:
        if wants_one and _gives_up(run, search):
            compact.finish(run, search)
        else:
            rounds.last_round(run, search)


def _solve_map(run: Run) -> None:
    """Deep problems and many points start on lists. Others go there only if the lists' bound is much the better."""
    assert run.f.bound is not None
    constraints, neighbours, location = run.constraints, run.f.method, LocationSolver(run)
    step, fits = run.f.bound.sweep_work * run.f.n, neighbours.fits(constraints.size)
    is_deep = constraints.size - len(constraints.include) >= rounds.DEEP
    is_slow = step >= _SLOW_STEP and (is_deep or step > 2 * neighbours.pairs)  # as it is without a matrix
    if step >= _HOPELESS_STEP or (fits and (is_slow or is_deep)):
        location.solve_root()
        if (
            run.settled
            or step >= _SLOW_STEP
            or location.sites_in_play >= _MANY_SITES
            or not constraints.plain
        ):
            location.finish()
            return
    if (search := rounds.early_rounds(run)) is None:
        return
    if fits and not is_deep and not (constraints.plain and step < 0.1 * _SLOW_STEP):
        rounds.run_while(
            run, search, lambda: search.work < _TRIAL_WORK + _TRIAL_STEPS * step * constraints.plain
        )
        if not run.settled:
            bound = run.open_bound
            location.solve_root()
            is_better = run.open_bound - run.cutoff < 0.6 * (bound - run.cutoff)
            if is_better and not neighbours.is_memory_limited:
                location.finish()
    if fits and _gives_up(run, search):
        location.finish()
    rounds.last_round(run, search)


def _gives_up(run: Run, search: TreeSearch) -> bool:
    """Search for as long as that is a better bet than a MIP solver. Returns whether one is needed."""
    patience = _WORK_PER_ENTRY * (search.f.compact.size if search.f.compact else math.inf)
    # A shallow tree is searched faster than a MIP solver's cuts can shrink it, unless many rules need those cuts.
    if patience == math.inf or (
        search.remaining < rounds.DEEP and len(run.constraints.limits.upper) <= FEW_ROWS
    ):
        return False
    levels: list[int] = []

    def goes_on() -> bool:
        if search.work < 0.5 * patience:
            return True
        levels.append(len(search.remainder()))
        usual = sum(levels[-8:]) / len(levels[-8:])
        return search.work < patience * min(max(2.0 ** (_MANY_LEVELS - usual), 1.0), _MOST_PATIENCE)

    rounds.run_while(run, search, goes_on)
    return not run.settled
