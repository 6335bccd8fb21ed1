"""Solves a reduced location problem with HiGHS, as a radius model (Elloumi; García, Labbé and Marín)."""

import math

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Bools
from asfm.kernels.families.location.neighbours import cost_of
from asfm.kernels.families.location.radius import centred_model, radius_model
from asfm.objectives.parts import LinearModel
from asfm.solvers.location.goal import Goal
from asfm.solvers.location.problem import LocationProblem
from asfm.solvers.mip.frame import ScaledObjective, framed
from asfm.solvers.mip.handover import Driver, Restart
from asfm.solvers.run.ranking import MIP_TOLERANCE, Ranking

# HiGHS starts from an optimal or nearly optimal set, so its own heuristics would only waste time.
_SETTINGS: dict[str, int | str] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_SETTINGS |= {"mip_find_analytic_centre": False, "mip_detect_symmetry": False}
# Strong branching and restarts cost these models more than they save. After presolve, fewer cuts are found.
_SETTINGS |= {"mip_pscost_minreliable": 0, "mip_allow_restart": False, "presolve": "off"}
# Under a least total or several weighted rows, swaps stop well short of the optimum, and all of that pays.
_KNAPSACK_SETTINGS: dict[str, int | str] = {"mip_find_analytic_centre": False, "mip_detect_symmetry": False}
_MOST_ENTRIES = 2e6
_INTEGRAL_SIZE = 1e6  # the scale of the objective at which HiGHS still tells integers apart
_OUTDATED = 0.7  # HiGHS starts again once a set from elsewhere cuts its gap to this share


class Outdated(Restart):
    """The goal has a set that is much better than the best that HiGHS knows."""


def settle(problem: LocationProblem, goal: Goal) -> bool:
    """Offer HiGHS's best sets to the goal. Returns whether they are proved optimal within the goal's tolerance.

    The run switches to the MIP tolerance only after such a proof, and only if costs are fractional and the goal has no
    leeway.
    """
    run, lists, limits, n = goal.run, problem.lists, problem.limits, len(problem.sites)
    if not n or len(lists.by_client.rows) > _MOST_ENTRIES or goal.resources is None:
        return False
    widens, idle = not (problem.integral or goal.leeway), goal.resources.idle

    def ranking() -> Ranking:
        return run.ranking.widened() if widens else run.ranking

    margin = goal.margin_under(ranking())
    if (precise := _precise_model(problem, goal.cutoff, margin)) is None:
        return False
    model, frame = precise
    is_knapsack = limits.has_weighted_minimum or np.count_nonzero(~limits.counting()) > 1
    settings = _KNAPSACK_SETTINGS if is_knapsack else _SETTINGS
    driver = Driver(run, model, frame, limits, problem.chosen[:0], np.arange(n), **settings)
    driver.highs.take_turns(idle)
    floor, cutoff = goal.bound, goal.cutoff  # that cutoff changes only with the sets that HiGHS knows
    barred: set[bytes] = set()

    def score(picks: Bools) -> float:
        return -cost_of(lists, sites) if limits.holds_for(sites := np.flatnonzero(picks)) else -math.inf

    def offer(picks: Bools) -> float:
        nonlocal cutoff
        value, before = score(picks), goal.cutoff
        goal.offer(problem.constant - value, problem.members(picks))
        cutoff = goal.cutoff if goal.cutoff < before else cutoff
        return value

    def progress(bound: float) -> None:
        idle(0.0)
        if (least := problem.constant - bound) < goal.cutoff:
            goal.tighten(least)
        least = max(least, floor)
        if goal.top == 1 and 0 < goal.cutoff - least < _OUTDATED * (cutoff - least) - margin:
            raise Outdated

    # Each solve finds the best set that is not barred. Those that the goal has, below its cutoff, are barred.
    picks: Bools | None = np.isin(problem.sites, run.incumbent)
    for _ in range(goal.top):
        start, known = None, -math.inf
        for one in [picks, *(np.isin(problem.sites, members) for members in goal.offered)]:
            if one is None or one.tobytes() in barred:
                continue
            if goal.top > 1 and problem.constant - offer(one) < goal.cutoff:
                barred.add(one.tobytes())
                driver.highs.add_rows(sparse.csr_array([1 - 2.0 * one]), [1 - one.sum()], [np.inf])
            elif (value := offer(one)) > known:
                start, known = one, value
        if start is not None:
            driver.highs.suggest(start)
        if (outcome := driver.solve(0.7 * (margin - frame.resolution), known, offer, progress)) is None:
            return False
        bound, picks = outcome
        with run.lock:
            if problem.constant - bound >= goal.cutoff_under(ranking()):
                run.method = "mip"
                if widens:
                    run.ranking.use_mip_tolerance()
                return True
    return False


def _precise_model(
    problem: LocationProblem, cutoff: float, margin: float
) -> tuple[LinearModel, ScaledObjective] | None:
    """A model that HiGHS can solve to within the margin. The centred one is faster, but huge multipliers spoil it."""
    by_client, _, cap, opening = problem.lists
    size = _INTEGRAL_SIZE if problem.integral else margin / MIP_TOLERANCE
    for is_centred in (True, False):
        model = LinearModel(
            *centred_model(by_client, cap, opening, problem.multipliers[: len(cap)])
            if is_centred
            else radius_model(by_client, cap, opening)
        )
        frame = framed(model, problem.constant - cutoff, size, problem.integral)
        if frame.resolution <= 0.7 * margin:
            return model, frame
    return None
