"""The hand-over from any of our searches to HiGHS: when it happens, and how HiGHS is run and checked."""

import math
from collections.abc import Callable

import numpy as np

from asfm.kernels.compiler.jit import Bools, Ints
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.parts import LinearModel
from asfm.solvers.external.highs import Highs, HighsError
from asfm.solvers.mip.frame import ScaledObjective
from asfm.solvers.run import tuning
from asfm.solvers.run.feasibility import add_limits
from asfm.solvers.run.run import Run


class Restart(Exception):
    """Raised while HiGHS runs, because a better set makes a fresh start worthwhile."""


class HandoverRule:
    """A search hands over once it has used its allowance of work, unless it is nearly finished."""

    def __init__(self, allowance: float) -> None:
        self._allowance, self._look_at = allowance, allowance / 4
        self._gap, self._is_closing = 0.0, False
        self._levels: list[int] = []

    def is_due(self, work: float, gap: float, open_levels: Callable[[], int] | None = None) -> bool:
        """Call it after each slice, with the work so far. A depth-first search also counts its open levels."""
        rule, grace = tuning.HANDOVER, 1.0
        if work >= self._look_at:
            self._is_closing = gap < rule.closing * self._gap
            self._look_at, self._gap = 2 * self._look_at, gap
        if open_levels is not None and work >= self._allowance / 2:
            self._levels = [*self._levels[-7:], open_levels()]
            usual = sum(self._levels) / len(self._levels)
            grace = min(max(2.0 ** (rule.many_levels - usual), 1.0), rule.most_grace)
        return work >= grace * self._allowance and not self._is_closing


class Driver:
    """A model in HiGHS, with the `limits` on the `candidates` that join `chosen`. All values are the model's scores."""

    def __init__(
        self,
        run: Run,
        model: LinearModel,
        frame: ScaledObjective,
        limits: SideConstraints,
        chosen: Ints,
        candidates: Ints,
        **settings: float,
    ) -> None:
        self._run, self._frame = run, frame
        self.highs = highs = Highs(
            frame.gains, len(candidates), random_seed=run.options.seed % 2**31, **settings
        )
        if model.integral:
            highs.require_integral()
        step = 1 + 10**6 * len(model.limits) // (1 + model.matrix.nnz)
        for start in range(0, len(model.limits), step):
            run.check()
            upper = model.limits[start : start + step]
            highs.add_rows(model.matrix[start : start + step], np.full(len(upper), -np.inf), upper)
        add_limits(highs, limits, chosen, candidates)

    def solve(
        self, gap: float, known: float, offer: Callable[[Bools], float], progress: Callable[[float], None]
    ) -> tuple[float, Bools | None] | None:
        """Returns a bound and the optimum's binaries. If HiGHS fails or contradicts itself, returns None, and
        retracts the bounds that the run got meanwhile.

        Args:
            gap: The absolute gap at which to stop.
            known: The score of some solution of the model, or -inf.
            offer: Takes each solution, and returns its exact score, or -inf if it is infeasible.
            progress: Takes the bound every few milliseconds, and must call `run.check`. That bound is unconfirmed,
                so it must not be used to end a proof.
        """
        run, highs, frame, least = self._run, self.highs, self._frame, math.inf
        before = run.open_bound, len(run.report.history)

        def check() -> None:
            nonlocal least
            least = min(least, frame.bound(highs.bound))
            progress(least)

        def found(picks: Bools) -> None:
            nonlocal known
            known = max(known, offer(picks))

        highs.configure(mip_abs_gap=frame.scale * gap)
        highs.give_up_after(run.options.time_limit - run.clock.seconds + 0.5)
        try:
            picks = highs.solve(check, found)
        except Restart:
            run.retract(*before)
            raise
        except HighsError:
            run.retract(*before)
            return None
        run.counts.update(bips=1, nodes=highs.nodes)
        if picks is not None:
            found(picks)
        final = frame.bound(highs.bound)
        if min(least, final) < known or final > least + frame.resolution:
            run.retract(*before)
            return None
        return final, picks
