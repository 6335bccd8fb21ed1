"""The tree search: a compiled depth-first branch and bound, restarted with stronger bounds.

If the objective has an iterative bound, there are up to three rounds, each on the candidates that the last left free.
The first uses the gain bound alone, as long as that promises a quick end. The second follows presolve, with a few
(*brisk*) iterations of the bound at the root. The third follows another presolve, with many (*thorough*) iterations. If
only a γ is known, the search goes from the gain bound to the paper's cuts.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import BRISK, NO_EFFORT, THOROUGH, Effort
from asfm.kernels.compiler.jit import Ints
from asfm.kernels.cuts.cut_bound import first_warm_start
from asfm.objectives.parts import Parts
from asfm.solvers.heuristics import greedy
from asfm.solvers.heuristics.local_search import descend
from asfm.solvers.run import tuning
from asfm.solvers.run.presolve import presolved
from asfm.solvers.run.run import Run
from asfm.solvers.run.symmetry import without_surplus
from asfm.solvers.search import cuts, distributed, threads
from asfm.solvers.search.artificial_cutoff import CutoffSearch
from asfm.solvers.search.first_set import find_by_cuts
from asfm.solvers.search.tree_search import Subproblem, TreeBlueprint, TreeSearch


def solve(run: Run) -> None:
    if (search := early_rounds(run)) is not None:
        last_round(run, search)


def _first_set(run: Run) -> float:
    """Offer the greedy set. Returns the γ on which the search will rely, or 0."""
    bound = run.f.bound
    gamma = 0.0 if bound and not bound.uses_gamma else run.assumptions.find_gamma(run.constraints.size)
    greedy.start(run, gamma, bounding=False)
    return gamma


def quick_search(run: Run) -> None:
    """Find a first set, and search on the gain bound alone for as long as that promises a quick end."""
    gains, constraints = run.assumptions.gain_bound(_first_set(run)), run.constraints
    if not run.settled:
        search = _started(run, run.f, gains, constraints.include, constraints.candidates, NO_EFFORT)
        _early_round(run, search, NO_EFFORT, 0.0)


def early_rounds(run: Run, efforts: tuple[Effort, ...] = (NO_EFFORT, BRISK)) -> TreeSearch | None:
    """Find a first set and run the short rounds. Returns the search for the last round, or None if solved."""
    f, constraints, gamma = run.f, run.constraints, _first_set(run)
    if run.settled:
        return None
    run.check()
    chosen, candidates = constraints.include, constraints.candidates
    if efforts and (largest_size := cuts.valid_size(run, f, gamma)):
        before = run.open_bound, len(run.report.history)
        try:
            return _rounds_with_cuts(run, gamma, largest_size)
        except cuts.SmallSetsOnly:
            run.retract(*before)
    descend(run, f, run.constraints.required_first(run.incumbent), candidates)
    if not run.ranking.sets and (first := find_by_cuts(run)) is not None:
        run.offer(first)
        descend(run, f, constraints.required_first(first), candidates)
    gains = run.assumptions.gain_bound(gamma)
    if f.bound and f.bound.setup_work(constraints.size - len(chosen)) == math.inf:
        return None if run.settled else _started(run, f, gains, chosen, candidates, NO_EFFORT)
    for effort in efforts if f.bound and f.bound.sweep_work else ():
        if run.settled or (effort is BRISK and constraints.size - len(chosen) >= tuning.ROUNDS.deep):
            break
        search = _started(run, f, gains, chosen, candidates, effort)
        _early_round(run, search, effort, f.bound.sweep_work * f.n if f.bound else 0.0)
        if effort is BRISK and search.prefers_gains and not run.settled:
            return search
        if not run.settled:
            f, chosen, candidates = narrowed(run, search)
        del search  # frees its matrix
    return None if run.settled else _started(run, f, gains, chosen, candidates, THOROUGH)


def _rounds_with_cuts(run: Run, gamma: float, largest_size: int) -> TreeSearch | None:
    """The rounds for an f with only a γ. A user's function sees sets larger than k only if the search is long."""
    f, chosen, candidates = run.f, run.constraints.include, run.constraints.candidates
    descend(run, f, run.constraints.required_first(run.incumbent), candidates)
    lazy = cuts.is_expensive(f) and run.options.executor is None
    if not (lazy or run.settled):
        plain = _started(run, f, run.assumptions.gain_bound(gamma), chosen, candidates, NO_EFFORT)
        run_while(run, plain, lambda: not plain.work, tuning.ROUNDS.first_gain_work)
        if largest_size == f.n and not (f.black_box or run.settled):
            cuts.bound_by_ceiling(run, f)
            run.assumptions.find_gamma(largest_size)
        # An oracle's evaluations may be far slower than its work says, so its executor gets them at once.
        if not (f.black_box and run.options.executor is not None):
            plan = tuning.ROUNDS
            run_while(run, plain, lambda: plain.work < plan.plain_work or plain.forecast() < plan.gain_work)
    if run.settled:
        return None
    gains = run.assumptions.gain_bound(run.assumptions.find_gamma(largest_size) and gamma)

    @functools.cache
    def with_cuts() -> TreeSearch:
        if largest_size == f.n and f.black_box:
            cuts.bound_by_ceiling(run, f)
        warm_start = first_warm_start(f.n)
        search = TreeSearch(run, f, gains, len(warm_start))
        search.load(Subproblem(chosen, candidates, run.open_bound, warm_start))
        return search

    if lazy:
        _lazy_round(run, _started(run, f, gains, chosen, candidates, cuts.LAZY), with_cuts)
    return None if run.settled else with_cuts()


def _lazy_round(run: Run, search: TreeSearch, with_cuts: Callable[[], TreeSearch]) -> None:
    """Search with as few calls as possible, while saving a call is not much more work than making it."""
    assert run.f.black_box is not None
    calls, cutoff_search = run.f.black_box.calls, None
    while not run.settled and search.work <= tuning.ROUNDS.lazy_work + cuts.call_work(run.f) * calls():
        run.check()
        before = calls()
        search.step()
        run.tighten(search.bound)
        if calls() > tuning.ROUNDS.lazy_calls * run.f.n * run.constraints.size and not run.settled:
            cutoff_search = cutoff_search or CutoffSearch(run, with_cuts(), with_cuts().remainder, start=0.0)
            # This lowers the bound early, with calls that the proof does not need. A slow function gets few of them.
            share = max(1 / cuts.slowness(run.f), tuning.ROUNDS.least_bounding_share)
            cutoff_search.keep_up(share * (calls() - before) * run.f.kernel.gain_work)


def last_round(run: Run, search: TreeSearch) -> None:
    """Finish the search, and share it if that is asked for and it proves long enough."""
    options, f, alone = run.options, search.f, tuning.ROUNDS.alone_work
    if options.executor is not None:
        # An oracle's evaluations may be far slower than its work says.
        run_while(run, search, lambda: not search.work or (search.work <= alone and not f.black_box))
        if not run.settled:
            distributed.share(run, search, TreeBlueprint.of(run, search))
    # An oracle has one cache, and its function need not be safe to call from two threads.
    elif options.threads > 1 and not f.black_box:
        run_while(run, search, lambda: search.work <= alone)
        if not run.settled:
            others = [search.clone() for _ in range(options.threads - 1)]
            threads.share(run, search, others, CutoffSearch(run, search, search.remainder().copy).keep_up)
    cutoff_search = CutoffSearch(run, search, search.remainder)
    while not run.settled:
        run.check()
        before = search.work
        search.step()
        run.tighten(search.bound)
        cutoff_search.keep_up(search.work - before if search.has_branched else 0.0)


def narrowed(run: Run, search: TreeSearch) -> tuple[Parts, Ints, Ints]:
    """What a search has left to decide, after presolve: an objective, the chosen elements, and the free candidates."""
    parts = search.remainder()
    if not parts:
        run.tighten(-math.inf)
        return search.f, run.constraints.include, np.empty(0, np.int64)
    chosen, in_play = parts[0].chosen, np.zeros(search.f.n, np.bool_)
    for part in parts:
        in_play[part.chosen] = in_play[part.candidates] = True
    in_play[chosen] = False
    candidates, drop = np.flatnonzero(in_play), run.options.top == 1
    if drop and run.options.presolve:
        candidates = without_surplus(run.twins, candidates, run.constraints.size - len(chosen))
    f, candidates = presolved(run, search.f, chosen, candidates, drop=drop)
    return f, chosen, candidates


def _started(
    run: Run, f: Parts, gains: GainBound, chosen: Ints, candidates: Ints, effort: Effort
) -> TreeSearch:
    bound = None if effort in (NO_EFFORT, cuts.LAZY) else f.bound
    warm_start = bound.warm_start(run.incumbent) if bound else np.empty(0)
    search = TreeSearch(run, f, gains, len(warm_start), effort)
    search.load(Subproblem(chosen, candidates, run.open_bound, warm_start))
    return search


def run_while(run: Run, search: TreeSearch, goes_on: Callable[[], bool], work: float | None = None) -> None:
    """Search in slices, of `work` if given, for as long as `goes_on`."""
    while not run.settled and goes_on():
        run.check()
        search.step(work)
        run.tighten(search.bound)


def _early_round(run: Run, search: TreeSearch, effort: Effort, step: float) -> None:
    plan = tuning.ROUNDS
    if effort == NO_EFFORT:
        limit = plan.gain_work + plan.gain_steps * step
        # A search that ends sooner than the next bound could be set up never pays for that bound.
        setup = search.f.bound.setup_work(search.remaining) if search.f.bound else 0.0
        setup = max(setup, plan.restart_work)
        run_while(run, search, lambda: search.work <= setup or search.forecast() < limit)
    else:
        shared = run.options.threads > 1 or run.options.executor is not None
        limit = min(plan.brisk_work + plan.brisk_steps * step, plan.alone_work if shared else math.inf)
        run_while(run, search, lambda: search.work < limit)
