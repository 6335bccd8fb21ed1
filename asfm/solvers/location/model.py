"""Solves a reduced location problem with HiGHS, as a radius model (Elloumi; García, Labbé and Marín)."""

import math

import numpy as np

from asfm.kernels.compiler.jit import Bools
from asfm.kernels.families.location.neighbours import cost_of
from asfm.kernels.families.location.radius import radius_model
from asfm.objectives.parts import LinearModel
from asfm.solvers.location.goal import Goal
from asfm.solvers.location.problem import LocationProblem
from asfm.solvers.mip.frame import framed
from asfm.solvers.mip.handover import Driver
from asfm.solvers.run.ranking import MIP_TOLERANCE, Ranking

# HiGHS starts from an optimal or nearly optimal set, so its own heuristics would only waste time.
_SETTINGS: dict[str, int] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
# Strong branching and restarts cost these models more than they save.
_SETTINGS |= {"mip_pscost_minreliable": 0, "mip_allow_restart": False}
_MOST_ENTRIES = 2e6
_INTEGRAL_SIZE = 1e6  # the scale of the objective at which HiGHS still tells integers apart


def settle(problem: LocationProblem, goal: Goal) -> bool:
    """Offer HiGHS's best set to the goal. Returns whether it is proved optimal within the goal's tolerance.

    The run switches to the MIP tolerance only after such a proof, and only if costs are fractional and the goal has no
    leeway.
    """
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
    driver = Driver(run, model, frame, limits, problem.chosen[:0], np.arange(n), **_SETTINGS)

    def offer(picks: Bools) -> float:
        if not limits.holds_for(sites := np.flatnonzero(picks)):
            return -math.inf
        goal.offer(problem.constant + (cost := cost_of(lists, sites)), problem.members(picks))
        return -cost

    def progress(bound: float) -> None:
        (goal.idle or run.check)()
        if problem.constant - bound < goal.cutoff:
            goal.tighten(problem.constant - bound)

    start = np.isin(problem.sites, run.incumbent if goal.members is None else goal.members)
    if (known := offer(start)) > -math.inf:
        driver.highs.suggest(start)
    outcome = driver.solve(0.25 * margin, known, offer, progress)
    with run.lock:
        if outcome is None or not problem.constant - outcome[0] >= goal.cutoff_under(ranking()):
            return False
        run.method = "mip"
        if widens:
            run.ranking.use_mip_tolerance()
    return True
