"""The compact model, on HiGHS."""

import math

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Bools, Ints
from asfm.objectives.parts import Parts
from asfm.solvers.run.ranking import MIP_TOLERANCE
from asfm.solvers.run.run import Run
from asfm.solvers.search import rounds
from asfm.solvers.search.walker import Walker

# The incumbent's value is scaled to about this, so that HiGHS's absolute tolerances are far below ours.
_SCALED_VALUE = 1e4


def solve(run: Run) -> None:
    if run.f.compact is None:
        raise InputError(
            f"method 'mip' needs a compact linear model, and {run.source!r} has none: use 'search'"
        )
    if (walker := rounds.early_rounds(run, efforts=())) is not None:
        # The root's bound fixes candidates. It is taken a step at a time, to stop at the first branching.
        rounds.walk(run, walker, lambda: len(walker.remainder()) < 2, work=1.0)
        finish(run, walker)


def finish(run: Run, walker: Walker) -> None:
    """Solve what is left of a search, if anything, as one model over the elements that are still in play."""
    if not run.settled:
        f, chosen, candidates = rounds.narrowed(run, walker)
        if not run.settled:
            solve_model(run, f, chosen, candidates)


def solve_model(run: Run, f: Parts, chosen: Ints, candidates: Ints) -> None:
    """Settle the run, given that every set that is still wanted is `chosen` plus some of the candidates."""
    from asfm.solvers.mip.highs import Highs  # slow to import

    constraints, limits, count = run.constraints, run.constraints.limits, len(candidates)
    run.method = "mip"
    run.ranking.use_mip_tolerance()
    if constraints.allows(chosen):
        run.offer(chosen)
    if not count:
        run.tighten(-math.inf)
        return
    assert f.compact is not None
    model = f.compact.model(chosen, candidates)
    run.check()
    reference = abs(run.ranking.sets[-1].solution.value) if run.ranking.sets else 0.0
    scale = _SCALED_VALUE / max(reference, 1e-8 * np.abs(model.gains).max()) if model.gains.any() else 1.0
    if f.scores.unit and 1e-3 < scale < 1e4:
        scale = 1.0  # HiGHS then sees that the objective is whole, and rounds its bounds
    highs = Highs(model.gains * scale, count, random_seed=run.options.seed % 2**31)
    highs.add_rows(model.matrix, np.full(len(model.limits), -np.inf), model.limits)
    used, size = limits.used_by(chosen), np.where(limits.upper % 1 != 0, limits.upper, 1.0)
    highs.add_rows(
        sparse.csr_array(limits.matrix()[:, candidates] / size[:, None]),
        (limits.lower - used) / size,
        (limits.upper - used) / size,
    )

    def check() -> None:
        run.tighten(max(model.constant + highs.bound / scale, run.threshold))
        run.check()

    def offer(picks: Bools) -> Ints | None:
        members = np.concatenate([chosen, candidates[picks]])
        return run.offer(members) if constraints.allows(members) else None

    if run.options.top == 1 and np.isin(run.incumbent, np.append(chosen, candidates)).all():
        highs.suggest(np.isin(candidates, run.incumbent))
    while not run.settled:
        highs.configure(mip_abs_gap=0.5 * scale * max(MIP_TOLERANCE * reference, run.options.gap * reference))
        highs.give_up_after(run.options.time_limit - run.clock.seconds + 0.5)
        picks = highs.solve(check, offer)
        run.counts.update(bips=1, nodes=highs.nodes)
        offered = None if picks is None else offer(picks)
        run.tighten(model.constant + highs.bound / scale)
        if picks is None or run.settled:
            return
        # Another round is needed for the next best set, or if HiGHS's tolerances let a set look better than it is.
        if offered is not None and constraints.monotone:  # no subset of a maximal set is wanted
            highs.add_rows(sparse.csr_array([~np.isin(candidates, offered) * 1.0]), [1], [np.inf])
        else:
            highs.add_rows(sparse.csr_array([1 - 2.0 * picks]), [1 - picks.sum()], [np.inf])
        reference = abs(run.ranking.sets[-1].solution.value) if run.ranking.sets else 0.0
