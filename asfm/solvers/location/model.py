"""What is left of a map as a radius model (Elloumi; García, Labbé and Marín), on HiGHS."""

import math

import numpy as np

from asfm.kernels.compiler.jit import Bools
from asfm.kernels.families.location.neighbours import cost_of
from asfm.kernels.families.location.radius import radius_model
from asfm.objectives.parts import LinearModel
from asfm.solvers.location.goal import Goal
from asfm.solvers.location.problem import LocationProblem
from asfm.solvers.mip.frame import framed
from asfm.solvers.run.feasibility import add_limits
from asfm.solvers.run.ranking import MIP_TOLERANCE, Ranking

# It starts from a set that is the best or nearly so, and its own heuristics would take most of its time.
_SETTINGS: dict[str, int] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
# Strong branching and restarts cost these models more than they save.
_SETTINGS |= {"mip_pscost_minreliable": 0, "mip_allow_restart": False}
_MOST_ENTRIES = 2e6
_INTEGRAL_SIZE = 1e6  # whole numbers are told apart in an answer of this size


def settle(problem: LocationProblem, goal: Goal) -> bool:
    """Show the goal HiGHS's best set. Returns whether that is proved, to the precision that the goal needs.

    The run takes on a MIP solver's tolerance only with such a proof, and only if the goal has no margin to spare.
    """
    from asfm.solvers.mip.highs import Highs  # slow to import

    run, lists, limits, n = goal.run, problem.lists, problem.limits, len(problem.sites)
    if not n or len(lists.by_client.rows) > _MOST_ENTRIES:
        return False
    widens = not (problem.integral or goal.leeway)

    def ranking() -> Ranking:
        return run.ranking.widened() if widens else run.ranking

    margin = goal.margin_under(ranking())
    model = LinearModel(*radius_model(lists.by_client, lists.cap, lists.opening))
    size = _INTEGRAL_SIZE if problem.integral else margin / MIP_TOLERANCE
    frame = framed(model, problem.constant - goal.cutoff, size, problem.integral)
    if frame.resolution > 0.7 * margin:
        return False
    highs = Highs(frame.gains, n, random_seed=run.options.seed % 2**31, **_SETTINGS)
    highs.add_rows(model.matrix, np.full(len(model.limits), -np.inf), model.limits)
    add_limits(highs, limits, problem.chosen[:0], np.arange(n))
    highs.configure(mip_abs_gap=0.25 * frame.scale * margin)
    highs.give_up_after(run.options.time_limit - run.clock.seconds + 0.5)
    known = math.inf

    def offer(picks: Bools) -> bool:
        nonlocal known
        used = limits.used_by(np.flatnonzero(picks))
        if is_feasible := bool(((limits.lower <= used) & (used <= limits.upper)).all()):
            known = min(known, cost := problem.constant + cost_of(lists, np.flatnonzero(picks)))
            goal.offer(cost, problem.members(picks))
        return is_feasible

    def bound() -> float:
        return problem.constant - frame.bound(highs.bound)

    def check() -> None:
        (goal.idle or run.check)()
        if bound() < goal.cutoff:  # the last step is taken only once the whole solve has proved sound
            goal.tighten(bound())

    if offer(start := np.isin(problem.sites, run.incumbent if goal.members is None else goal.members)):
        highs.suggest(start)
    before = run.open_bound, len(run.report.history)
    try:
        if (picks := highs.solve(check, offer)) is not None:
            offer(picks)
        is_sound = bound() <= known
    except RuntimeError as error:
        if not str(error).startswith("HiGHS"):  # a callback's own
            raise
        is_sound = False
    run.counts.update(bips=1, nodes=highs.nodes)
    if not is_sound:
        run.retract(*before)
    with run.lock:
        if is_proved := is_sound and bound() >= goal.cutoff_under(ranking()):
            run.method = "mip"
            if widens:
                run.ranking.use_mip_tolerance()
    return is_proved
