"""Solves the compact model with HiGHS. What HiGHS cannot prove to the needed precision goes back to the tree search."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Bools, Ints
from asfm.objectives.parts import LinearModel
from asfm.solvers.heuristics.scheduler import is_gap_large
from asfm.solvers.mip.frame import ScaledObjective, framed
from asfm.solvers.mip.handover import Driver, Restart
from asfm.solvers.run.feasibility import Cut, bar_overspending
from asfm.solvers.run.run import Run
from asfm.solvers.search import distributed, rounds
from asfm.solvers.search.tree_search import TreeBlueprint, TreeSearch

# After this many solutions that only HiGHS's tolerances made look optimal, the model is given up as too coarse.
_MOST_FALSE_OPTIMA = 20


class Extras(NamedTuple):
    """What a specialised solver may add to a solve."""

    beside: Callable[[float], None] | None = None  # HiGHS pauses at times to call this with its work
    # Bars a feasible solution, and others that are not wanted either.
    cut_off: Callable[[Bools], Cut] | None = None


def solve(run: Run) -> None:
    if run.f.compact is None:
        raise InputError(
            f"method 'mip' needs a compact linear model, and {run.source!r} has none: use 'search'"
        )
    if (search := rounds.early_rounds(run, efforts=())) is not None:
        # The root's bound fixes candidates. Go one node at a time, to stop at the first branching.
        rounds.run_while(
            run, search, lambda: not search.has_branched or len(search.remainder()) < 2, work=1.0
        )
        finish(run, search)


def finish(run: Run, search: TreeSearch, with_heuristics: bool = False) -> None:
    """Solve what is left of a tree search as one model, over the candidates that are not yet fixed.

    With `with_heuristics`, the tree's local searches take turns with HiGHS for as long as the gap is large.
    """

    def beside(work: float) -> None:
        if is_gap_large(run):
            search.improve(work, candidates)

    if not run.settled:
        f, chosen, candidates = rounds.narrowed(run, search)
        if not run.settled:
            assert f.compact is not None
            extras = Extras(beside if with_heuristics and is_gap_large(run) else None)
            with _tree_beside(run, search) as check:
                solve_model(run, f.compact.model, chosen, candidates, check, extras)
    if not run.settled:
        run.method = "search"
        rounds.last_round(run, search)


@contextlib.contextmanager
def _tree_beside(run: Run, search: TreeSearch) -> Iterator[Callable[[], None]]:
    """Yields the check for HiGHS. The tree search continues on any executor, and ends HiGHS if it finishes first."""
    if run.options.executor is None:
        yield run.check
        return

    def check() -> None:
        run.check()
        if keep_up() <= run.cutoff:
            raise Restart  # which retracts HiGHS's unconfirmed bounds

    blueprint = TreeBlueprint.of(run, search)
    with distributed.in_background(run, search.clone(), search.remainder(), blueprint) as keep_up:
        try:
            yield check
        except Restart:
            run.method = "search"
            keep_up()


def solve_model(
    run: Run,
    build: Callable[[Ints, Ints], LinearModel],
    chosen: Ints,
    candidates: Ints,
    check: Callable[[], None],
    extras: Extras = Extras(),  # noqa: B008
) -> None:
    """Settle the run if HiGHS can. Each set that is still wanted must be `chosen` plus some of the candidates.

    `check` is called every few milliseconds while HiGHS runs, and must call `run.check`.
    """
    run.method = "mip"
    if run.constraints.allows(chosen):
        run.offer(chosen)
    if not len(candidates):
        run.tighten(-math.inf)
        return
    built = _interruptibly(run, lambda: build(chosen, candidates))
    model = _Model(run, built, chosen, candidates, check, extras)
    frame = model.frame()
    while model.settle(frame) and not run.settled:
        frame, coarse = model.frame(), frame
        if frame.resolution > 0.5 * coarse.resolution:
            return


class _Model:
    """A model of the remaining sets, with cuts against the solutions that HiGHS must not return again."""

    def __init__(
        self,
        run: Run,
        model: LinearModel,
        chosen: Ints,
        candidates: Ints,
        check: Callable[[], None],
        extras: Extras,
    ) -> None:
        self._run, self._model, self._chosen, self._candidates = run, model, chosen, candidates
        self._check, self._extras = check, extras
        self._cuts: dict[bytes, Cut] = {}  # by the solution that it bars
        self._repeats = 0

    def frame(self) -> ScaledObjective:
        return framed(self._model, self._cutoff(), self._value(), bool(self._run.f.scores.unit))

    def settle(self, frame: ScaledObjective) -> bool:
        """Solve until the run is settled or the frame is too coarse. False if HiGHS is in numerical trouble."""
        run, chosen, candidates = self._run, self._chosen, self._candidates
        driver = Driver(run, self._model, frame, run.constraints.limits, chosen, candidates)
        for cut in self._cuts.values():
            driver.highs.add_rows(*cut)
        if self._extras.beside is not None:
            driver.highs.take_turns(self._extras.beside)
        start = np.isin(candidates, run.incumbent)
        # Until a set is ranked, the incumbent meets only the side constraints, and may be no solution of the model.
        has_start = run.ranking.sets and np.isin(run.incumbent, np.append(chosen, candidates)).all()
        if has_start and run.options.top == 1:
            driver.highs.suggest(start)
        # The run rounds a bound on integral scores down at its own tolerance, so HiGHS's is added here.
        allowance = frame.resolution * run.f.scores.unit

        def progress(bound: float) -> None:
            if bound > run.cutoff:
                run.tighten(bound + allowance)
            self._check()

        while not run.settled:
            known = self._offer(start) if has_start and not self._cuts else -math.inf
            # The allowed gap is a share of the final value, which lies between the incumbent's and the bound.
            final = np.clip(abs(run.f.scores.report(run.open_bound)), 0.5 * self._value(), self._value())
            gap = max(0.5 * frame.resolution, 0.99 * run.options.gap * float(final) - 2 * frame.resolution)
            if (outcome := driver.solve(gap, known, self._offer, progress)) is None:
                return False
            bound, picks = outcome
            if is_proof := min(bound, run.open_bound) <= self._cutoff():
                run.ranking.use_mip_tolerance()
            run.tighten(bound if is_proof else bound + allowance)
            if picks is None or run.settled or bound - 2 * frame.resolution <= self._cutoff():
                return True
            if self._repeats > run.options.top + _MOST_FALSE_OPTIMA:
                return False
            # Solve again, for the next best set, or because tolerances made this one look better than it is.
            self._repeats += 1
            for one in [picks, *self._ranked()]:
                if (key := one.tobytes()) not in self._cuts:
                    self._cuts[key] = self._cut_off(one)
                    driver.highs.add_rows(*self._cuts[key])
            if self.frame().resolution < 0.1 * frame.resolution:
                break
        return True

    def _ranked(self) -> list[Bools]:
        """The run's best sets that are solutions of the model. HiGHS would need a solve to find each of them again."""
        sets = [one.solution.selected for one in self._run.ranking.sets]
        picks = [np.isin(self._candidates, members) for members in sets]
        return [one for one, members in zip(picks, sets, strict=True) if tuple(self._members(one)) == members]

    def _cutoff(self) -> float:
        """What HiGHS's bound must reach. The run keeps its own tolerance until a checked solve has reached it."""
        return self._run.ranking.widened().cutoff

    def _value(self) -> float:
        sets = self._run.ranking.sets
        return abs(sets[-1].solution.value) if sets else 0.0

    def _members(self, picks: Bools) -> Ints:
        return np.sort(np.concatenate([self._chosen, self._candidates[picks]]))

    def _offer(self, picks: Bools) -> float:
        if not self._run.constraints.allows(members := self._members(picks)):
            return -math.inf
        self._run.offer(members)
        return self._run.f.scores.of(members)

    def _cut_off(self, picks: Bools) -> Cut:
        """A row that this solution violates, but no set that is still wanted."""
        constraints, members = self._run.constraints, self._members(picks)
        if not constraints.allows(members):
            return bar_overspending(constraints.limits, self._chosen, self._candidates, picks)
        if self._extras.cut_off is not None:
            return self._extras.cut_off(picks)
        if constraints.monotone:  # no subset of a maximal set is wanted
            outside = ~np.isin(self._candidates, constraints.filled(members))
            return sparse.csr_array([outside * 1.0]), [1], [np.inf]
        return sparse.csr_array([1 - 2.0 * picks]), [1 - picks.sum()], [np.inf]


def _interruptibly(run: Run, build: Callable[[], LinearModel]) -> LinearModel:
    """Build on another thread, so that a time limit or Ctrl-C need not wait for a large model."""
    built: Future[LinearModel] = Future()

    def work() -> None:
        try:
            built.set_result(build())
        except BaseException as error:
            built.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not wait([built], 0.02).done:
        run.check()
    return built.result()
