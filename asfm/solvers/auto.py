"""Method "auto": choose a route, and change it if the search goes badly. The numbers are in `run/tuning.py`.

| the problem | its route |
| --- | --- |
| a bottleneck | the threshold search, whichever method is named |
| location, with a deep tree or slow steps | the location solver; the tree if fixing leaves few sites |
| … shallow, on points, under least totals | as on their matrix, if presolve can hold that |
| other location | the tree; the location solver if its bound is much better, or at the hand-over |
| any other | the tree; HiGHS at the hand-over, while the tree goes on if there is an executor |
"""

import math

from asfm.kernels.side_constraints import FEW_ROWS
from asfm.objectives.parts import Bottleneck, Location, Parts
from asfm.solvers.bottleneck import solve as bottleneck
from asfm.solvers.location.solver import LocationSolver
from asfm.solvers.mip import compact
from asfm.solvers.mip.handover import HandoverRule
from asfm.solvers.run import tuning
from asfm.solvers.run.options import Options
from asfm.solvers.run.presolve import at_root
from asfm.solvers.run.run import Run
from asfm.solvers.search import rounds
from asfm.solvers.search.tree_search import TreeSearch


def method_for(f: Parts, k: int | None, method: str, options: Options) -> str:
    """The method that does the work of the named one. Raises if f's only route cannot take these arguments."""
    if not isinstance(f.structure, Bottleneck):
        return method
    bottleneck.check_arguments(f, k, method, options)
    return "auto"


def solve(run: Run) -> None:
    if _wants_matrix(run):
        run.replace_objective(at_root(run, run.f))
    match run.f.structure:
        case Bottleneck():
            bottleneck.solve(run)
        case Location(pairs) as location if pairs >= tuning.ROUTES.few_pairs:
            _solve_location(run, location)
        case _ if (search := rounds.early_rounds(run)) is not None:
            is_alone = run.options.executor is None  # with an executor, the tree goes on beside HiGHS
            if _search_until_handover(run, search, solves=run.options.top, ends_tree=is_alone):
                compact.finish(run, search, with_heuristics=is_alone)
            else:
                rounds.last_round(run, search)


def _step_work(f: Parts) -> float:
    return f.bound.sweep_work * f.n if f.bound else 0.0


def _is_slow(f: Parts, location: Location) -> bool:
    """Whether the tree's bound is slow, as it is without a distance matrix."""
    step = _step_work(f)
    return step >= tuning.ROUTES.slow_step and step > 2 * location.pairs


def _wants_matrix(run: Run) -> bool:
    """Under least totals, a shallow tree on the distance matrix is far quicker than the location solver."""
    f, constraints = run.f, run.constraints
    if not (isinstance(f.structure, Location) and f.presolve and run.options.presolve):
        return False
    is_shallow = constraints.size - len(constraints.include) < tuning.ROUNDS.deep
    return is_shallow and _is_slow(f, f.structure) and bool(constraints.limits.has_weighted_minimum)


def _solve_location(run: Run, location: Location) -> None:
    plan, constraints = tuning.ROUTES, run.constraints
    neighbours = location.neighbours(run.options.memory_limit)
    solver, fits = LocationSolver(run, neighbours), neighbours.fits(constraints.size)
    step = _step_work(run.f)
    is_deep = constraints.size - len(constraints.include) >= tuning.ROUNDS.deep
    if step >= plan.hopeless_step or (fits and (is_deep or _is_slow(run.f, location))):
        solver.solve_root()
        if run.settled or (
            solver.has_cutoff
            and (step >= plan.slow_step or not constraints.plain or solver.sites_in_play >= plan.many_sites)
        ):
            solver.finish()
            return
    if (search := rounds.early_rounds(run)) is None:
        return
    if fits and not is_deep and (step >= plan.quick_step or not constraints.plain):
        trial = plan.trial_work + plan.trial_steps * step * constraints.plain
        rounds.run_while(run, search, lambda: search.work < trial)
        if not run.settled:
            bound = run.open_bound
            solver.solve_root()
            is_better = run.open_bound - run.cutoff < plan.better_gap * (bound - run.cutoff)
            if is_better and not neighbours.is_memory_limited:
                solver.finish()
    if fits and _search_until_handover(run, search):
        solver.finish()
    rounds.last_round(run, search)


def _search_until_handover(run: Run, search: TreeSearch, solves: int = 1, ends_tree: bool = True) -> bool:
    """Search until an LP-based solver, which needs so many `solves`, should take over. Returns whether one should."""
    entries = search.f.compact.size if search.f.compact else math.inf
    # A shallow tree is searched faster than cuts can shrink it, unless many constraint rows need those cuts.
    is_shallow = search.remaining < tuning.ROUNDS.deep and len(run.constraints.limits.upper) <= FEW_ROWS
    if entries == math.inf or is_shallow:
        return False
    rule = HandoverRule(tuning.HANDOVER.tree_work * entries * solves)
    open_levels = (lambda: len(search.remainder())) if ends_tree else None

    def goes_on() -> bool:
        return not rule.is_due(search.work, run.open_bound - run.cutoff, open_levels)

    rounds.run_while(run, search, goes_on)
    assert search.f.compact is not None
    is_ahead = run.constraints.plain and run.open_bound < search.f.compact.relaxed(run.constraints.size)
    return not (run.settled or is_ahead)
