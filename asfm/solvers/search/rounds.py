"""The compiled depth-first branch and bound.

Where there is a dual bound, the search has up to three rounds, each on what the last one left in play: by the gain
bound alone, for as long as that promises a quick end; after presolve, with a brisk descent at the root; and after
another presolve, with a thorough one. An f that has only its γ goes from the gain bound to the paper's cuts.
All limits are on counted work, so that a run is repeatable.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from asfm.kernels.bounds.gain import GainRule
from asfm.kernels.bounds.lagrangian import BRISK, NO_EFFORT, THOROUGH, Effort
from asfm.kernels.compiler.jit import Ints
from asfm.kernels.cuts.cut_bound import first_notes
from asfm.objectives.parts import Parts
from asfm.solvers.heuristics import greedy
from asfm.solvers.heuristics.swaps import improve, required_first
from asfm.solvers.run.run import Run
from asfm.solvers.search import cuts, distributed, threads
from asfm.solvers.search.artificial_cutoff import Probes
from asfm.solvers.search.tree_search import Subproblem, Walker

# Each early round may cost a fixed amount of work, and that of some steps of a descent.
_GAIN_WORK, _GAIN_STEPS = 6e7, 300
_BRISK_WORK, _BRISK_STEPS = 1e7, 2000
# A tree with this many levels repays a thorough descent at once.
DEEP = 20
# The search is shared only once this much work is done: by then the root is bounded, and sharing is worth its cost.
_ALONE_WORK = 2e7
# The gain bound gets this much work before the ceiling is tried, and this much in any case before cuts are.
_GLANCE_WORK, _PLAIN_WORK = 1e5, 1e8
# The frugal search may do this much work, and that much for each call. Beyond this many calls for each place and
# candidate, it lets probes lower the bound.
_FRUGAL_WORK, _CALL_WORK, _FRUGAL_CALLS = 5e7, 1.5e5, 100


def solve(run: Run) -> None:
    if (walker := early_rounds(run)) is not None:
        last_round(run, walker)


def early_rounds(run: Run, efforts: tuple[Effort, ...] = (NO_EFFORT, BRISK)) -> Walker | None:
    """Find a good first set, and search a little. Returns the walker for the last round, if that is needed."""
    f, constraints = run.f, run.constraints
    gamma = 0.0 if f.bound and not f.bound.uses_gamma else run.premise.find_gamma(constraints.size)
    greedy.start(run, gamma, bounding=False)
    if run.settled:
        return None
    run.check()
    chosen, candidates = constraints.include, constraints.candidates
    if efforts and (reach := cuts.reach(run, f, gamma)):
        before = run.open_bound, len(run.report.history)
        try:
            return _rounds_with_cuts(run, gamma, reach)
        except cuts.SmallSetsOnly:
            run.retract(*before)
    improve(run, f, required_first(run), candidates)
    gains = run.premise.gain_rule(gamma)
    for effort in efforts if f.bound and f.bound.sweep_work else ():
        if run.settled or (effort is BRISK and constraints.size - len(chosen) >= DEEP):
            break
        walker = _started(run, f, gains, chosen, candidates, effort)
        _early_round(run, walker, effort)
        if effort is BRISK and walker.prefers_gains and not run.settled:
            return walker
        if not run.settled:
            f, chosen, candidates = narrowed(run, walker)
        del walker  # with the matrix that it holds
    return None if run.settled else _started(run, f, gains, chosen, candidates, THOROUGH)


def _rounds_with_cuts(run: Run, gamma: float, reach: int) -> Walker | None:
    """Only a search that is not soon over asks a user's function about sets of more than k elements."""
    f, chosen, candidates = run.f, run.constraints.include, run.constraints.candidates
    improve(run, f, required_first(run), candidates)
    frugal = cuts.is_dear(f) and run.options.executor is None
    if not (frugal or run.settled):
        plain = _started(run, f, run.premise.gain_rule(gamma), chosen, candidates, NO_EFFORT)
        walk(run, plain, lambda: not plain.work, _GLANCE_WORK)
        if reach == f.n and not (f.black_box or run.settled):
            cuts.bound_by_ceiling(run, f)
            run.premise.find_gamma(reach)
        # An oracle's evaluations may be far slower than its work says, so its executor gets them at once.
        if not (f.black_box and run.options.executor is not None):
            walk(run, plain, lambda: plain.work < _PLAIN_WORK or plain.forecast() < _GAIN_WORK)
    if run.settled:
        return None
    gains = run.premise.gain_rule(run.premise.find_gamma(reach) and gamma)

    @functools.cache
    def with_cuts() -> Walker:
        if reach == f.n and f.black_box:
            cuts.bound_by_ceiling(run, f)
        notes = first_notes(f.n)
        walker = Walker(run, f, gains, len(notes))
        walker.load(Subproblem(chosen, candidates, run.open_bound, notes))
        return walker

    if frugal:
        _frugal_round(run, _started(run, f, gains, chosen, candidates, cuts.FRUGAL), with_cuts)
    return None if run.settled else with_cuts()


def _frugal_round(run: Run, walker: Walker, with_cuts: Callable[[], Walker]) -> None:
    """Search with as few calls as can be, for as long as saving a call is not much more work than making it."""
    assert run.f.black_box is not None
    calls, probes = run.f.black_box.calls, None
    while not run.settled and walker.work <= _FRUGAL_WORK + _CALL_WORK * calls():
        run.check()
        before = calls()
        walker.step()
        run.tighten(walker.bound)
        if calls() > _FRUGAL_CALLS * run.f.n * run.constraints.size and not run.settled:
            probes = probes or Probes(run, with_cuts(), with_cuts().remainder, start=0.0)
            probes.keep_up((calls() - before) * run.f.kernel.gain_work)


def last_round(run: Run, walker: Walker) -> None:
    """Finish the search, and share it if that is asked for and it proves long enough."""
    options, f = run.options, walker.f
    if options.executor is not None:
        # An oracle's evaluations may be far slower than its work says.
        walk(run, walker, lambda: not walker.work or (walker.work <= _ALONE_WORK and not f.black_box))
        if not run.settled:
            distributed.share(run, f, walker.gains, walker)
    # An oracle has one cache, and its function need not be safe to call from two threads.
    elif options.threads > 1 and not f.black_box:
        walk(run, walker, lambda: walker.work <= _ALONE_WORK)
        if not run.settled:
            threads.share(run, walker, [walker.twin() for _ in range(options.threads - 1)])
    probes = Probes(run, walker, walker.remainder)
    while not run.settled:
        run.check()
        before = walker.work
        walker.step()
        run.tighten(walker.bound)
        probes.keep_up(walker.work - before if walker.has_branched else 0.0)


def narrowed(run: Run, walker: Walker) -> tuple[Parts, Ints, Ints]:
    """What a walker leaves in play, after presolve: an objective, elements that are chosen, and candidates."""
    parts = walker.remainder()
    if not parts:
        run.tighten(-math.inf)
        return walker.f, run.constraints.include, np.empty(0, np.int64)
    chosen, in_play = parts[0].chosen, np.zeros(walker.f.n, np.bool_)
    for part in parts:
        in_play[part.chosen] = True
    in_play[parts[0].candidates] = True  # those of the smaller parts are among them
    in_play[chosen] = False
    f, candidates = walker.f, np.flatnonzero(in_play)
    if run.options.presolve and f.presolve:
        run.check()
        f, candidates = f.presolve(run.constraints.limits, chosen, candidates, run.options.top == 1)
    return f, chosen, candidates


def _started(run: Run, f: Parts, gains: GainRule, chosen: Ints, candidates: Ints, effort: Effort) -> Walker:
    notes = np.empty(0) if effort in (NO_EFFORT, cuts.FRUGAL) or not f.bound else f.bound.notes(run.incumbent)
    walker = Walker(run, f, gains, len(notes), effort)
    walker.load(Subproblem(chosen, candidates, run.open_bound, notes))
    return walker


def walk(run: Run, walker: Walker, goes_on: Callable[[], bool], work: float | None = None) -> None:
    """Search in slices, of `work` if given, for as long as `goes_on`."""
    while not run.settled and goes_on():
        run.check()
        walker.step(work)
        run.tighten(walker.bound)


def _early_round(run: Run, walker: Walker, effort: Effort) -> None:
    step = walker.f.bound.sweep_work * walker.f.n if walker.f.bound else 0.0
    if effort is NO_EFFORT:
        walk(run, walker, lambda: not walker.work or walker.forecast() < _GAIN_WORK + _GAIN_STEPS * step)
    else:
        shared = run.options.threads > 1 or run.options.executor is not None
        limit = min(_BRISK_WORK + _BRISK_STEPS * step, _ALONE_WORK if shared else math.inf)
        walk(run, walker, lambda: walker.work < limit)
