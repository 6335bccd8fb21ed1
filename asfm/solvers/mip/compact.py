"""The compact model, on HiGHS. What HiGHS cannot settle to the answer's precision goes back to the search."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Bools, Ints
from asfm.objectives.parts import LinearModel, Parts
from asfm.solvers.mip.frame import Frame, framed
from asfm.solvers.run.feasibility import add_limits, bar_overspending
from asfm.solvers.run.run import Run
from asfm.solvers.search import rounds
from asfm.solvers.search.tree_search import TreeSearch

# After this many sets that only tolerances made look good, the model is taken to be too coarse.
_MOST_FALSE_OPTIMA = 20


def solve(run: Run) -> None:
    if run.f.compact is None:
        raise InputError(
            f"method 'mip' needs a compact linear model, and {run.source!r} has none: use 'search'"
        )
    if (search := rounds.early_rounds(run, efforts=())) is not None:
        # The root's bound fixes candidates. It is taken a step at a time, to stop at the first branching.
        rounds.run_while(run, search, lambda: len(search.remainder()) < 2, work=1.0)
        finish(run, search)


def finish(run: Run, search: TreeSearch) -> None:
    """Solve what is left of a search, if anything, as one model over the elements that are still in play."""
    if not run.settled:
        f, chosen, candidates = rounds.narrowed(run, search)
        if not run.settled:
            solve_model(run, f, chosen, candidates)
    if not run.settled:
        run.method = "search"
        while not run.settled:
            run.check()
            search.step()
            run.tighten(search.bound)


def solve_model(run: Run, f: Parts, chosen: Ints, candidates: Ints) -> None:
    """Settle the run if HiGHS can, given that each set still wanted is `chosen` plus some of the candidates."""
    assert f.compact is not None
    run.method, build = "mip", f.compact.model
    if run.constraints.allows(chosen):
        run.offer(chosen)
    if not len(candidates):
        run.tighten(-math.inf)
        return
    model = _patiently(run, lambda: build(chosen, candidates))
    rest = _Rest(run, model, chosen, candidates)
    frame = rest.frame()
    while rest.settle(frame) and not run.settled:
        frame, coarse = rest.frame(), frame
        if frame.resolution > 0.5 * coarse.resolution:
            return


class _Rest:
    """The sets that are left, and those among them that HiGHS is not to bring again."""

    def __init__(self, run: Run, model: LinearModel, chosen: Ints, candidates: Ints) -> None:
        self._run, self._model, self._chosen, self._candidates = run, model, chosen, candidates
        self._barred: list[tuple[Any, list[float], list[float]]] = []

    def frame(self) -> Frame:
        return framed(self._model, self._cutoff(), self._value(), bool(self._run.f.scores.unit))

    def settle(self, frame: Frame) -> bool:
        """Solve until the run is settled or the frame is too coarse. False if HiGHS is in numerical trouble."""
        run, highs = self._run, self._loaded(frame)
        while not run.settled:
            highs.configure(
                mip_abs_gap=0.5 * frame.scale * max(frame.resolution, run.options.gap * self._value())
            )
            highs.give_up_after(run.options.time_limit - run.clock.seconds + 0.5)
            sound, picks = self._solve(highs, frame)
            if not sound or picks is None or run.settled:
                return sound
            if frame.bound(highs.bound) - 2 * frame.resolution <= self._cutoff():
                return True
            if len(self._barred) > run.options.top + _MOST_FALSE_OPTIMA:
                return False
            # Another round is needed for the next best set, or if tolerances let a set look better than it is.
            row = self._barring(picks)
            highs.add_rows(*row)
            self._barred.append(row)
            if self.frame().resolution < 0.1 * frame.resolution:
                break
        return True

    def _cutoff(self) -> float:
        """What HiGHS's bound must reach. The run keeps its own tolerance until a sound solve has done so."""
        return self._run.ranking.widened().cutoff

    def _value(self) -> float:
        sets = self._run.ranking.sets
        return abs(sets[-1].solution.value) if sets else 0.0

    def _loaded(self, frame: Frame) -> Any:
        from asfm.solvers.mip.highs import Highs  # slow to import

        run, model, candidates = self._run, self._model, self._candidates
        highs = Highs(frame.gains, len(candidates), random_seed=run.options.seed % 2**31)
        if model.integral:
            highs.require_integral()
        step = 1 + 10**6 * len(model.limits) // (1 + model.matrix.nnz)
        for start in range(0, len(model.limits), step):
            run.check()
            limits = model.limits[start : start + step]
            highs.add_rows(model.matrix[start : start + step], np.full(len(limits), -np.inf), limits)
        add_limits(highs, run.constraints.limits, self._chosen, candidates)
        for row in self._barred:
            highs.add_rows(*row)
        if run.options.top == 1 and np.isin(run.incumbent, np.append(self._chosen, candidates)).all():
            highs.suggest(np.isin(candidates, run.incumbent))
        return highs

    def _solve(self, highs: Any, frame: Frame) -> tuple[bool, Bools | None]:
        """One solve: whether its bounds were sound, and its optimum. Unsound ones are taken back."""
        run, least, known = self._run, math.inf, -math.inf
        before = run.open_bound, len(run.report.history)
        # The run rounds a bound on whole scores down at its own tolerance, so the solver's is added here.
        allowance = frame.resolution * run.f.scores.unit

        def check() -> None:
            nonlocal least
            least = min(least, frame.bound(highs.bound))
            if least > run.cutoff:  # the last step is taken only once the whole solve has proved sound
                run.tighten(least + allowance)
            run.check()

        def offer(picks: Bools) -> None:
            nonlocal known
            if run.constraints.allows(members := self._members(picks)):
                known = max(known, run.f.scores.of(members))
                run.offer(members)

        if not self._barred and np.isin(run.incumbent, np.append(self._chosen, self._candidates)).all():
            offer(np.isin(self._candidates, run.incumbent))
        try:
            picks = highs.solve(check, offer)
        except RuntimeError as error:
            if not str(error).startswith("HiGHS"):  # a callback's own
                raise
            run.retract(*before)
            return False, None
        run.counts.update(bips=1, nodes=highs.nodes)
        if picks is not None:
            offer(picks)
        final = frame.bound(highs.bound)
        if min(least, final) < known or final > least + frame.resolution:
            run.retract(*before)
            return False, None
        if is_proof := min(final, run.open_bound) <= self._cutoff():
            run.ranking.use_mip_tolerance()
        run.tighten(final if is_proof else final + allowance)
        return True, picks

    def _members(self, picks: Bools) -> Ints:
        return np.sort(np.concatenate([self._chosen, self._candidates[picks]]))

    def _barring(self, picks: Bools) -> tuple[Any, list[float], list[float]]:
        """A row that these picks break, and no set that is still wanted."""
        constraints, members = self._run.constraints, self._members(picks)
        if not constraints.allows(members):
            return bar_overspending(constraints.limits, self._chosen, self._candidates, picks)
        if constraints.monotone:  # no subset of a maximal set is wanted
            outside = ~np.isin(self._candidates, constraints.filled(members))
            return sparse.csr_array([outside * 1.0]), [1], [np.inf]
        return sparse.csr_array([1 - 2.0 * picks]), [1 - picks.sum()], [np.inf]


def _patiently(run: Run, build: Callable[[], LinearModel]) -> LinearModel:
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
