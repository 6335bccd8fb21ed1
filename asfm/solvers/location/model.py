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
from asfm.solvers.mip.handover import Driver
from asfm.solvers.run.ranking import MIP_TOLERANCE, Ranking

# HiGHS starts from an optimal or nearly optimal set, so its own heuristics would only waste time.
_SETTINGS: dict[str, int] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_SETTINGS |= {"mip_find_analytic_centre": False, "mip_detect_symmetry": False}
# Strong branching, restarts and a large pool of cuts cost these models more than they save.
_SETTINGS |= {"mip_pscost_minreliable": 0, "mip_allow_restart": False, "mip_pool_soft_limit": 50}
# Under a least total or several weighted rows, swaps stop well short of the optimum, and all of that pays.
_KNAPSACK_SETTINGS: dict[str, int] = {"mip_find_analytic_centre": False, "mip_detect_symmetry": False}
# A larger problem has many separate gaps. Branching multiplies those, and after presolve HiGHS's cuts close fewer.
_MOST_PRESOLVED = 15_000
_MOST_ENTRIES = 2e6
_INTEGRAL_SIZE = 1e6  # the scale of the objective at which HiGHS still tells integers apart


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
    if len(lists.by_client.rows) > _MOST_PRESOLVED and not is_knapsack:
        driver.highs.configure(presolve="off")
    barred: set[bytes] = set()
    best = -math.inf  # the best score that HiGHS knows

    def offer(picks: Bools) -> float:
        nonlocal best
        if not limits.holds_for(sites := np.flatnonzero(picks)):
            return -math.inf
        goal.offer(problem.constant + (cost := cost_of(lists, sites)), problem.members(picks))
        best = max(best, -cost)
        return -cost

    def pause(work: float) -> Bools | None:
        """Let the heuristics run, and pass on a better set."""
        idle(work)
        before, picks = best, np.isin(problem.sites, run.incumbent)
        return picks if goal.top == 1 and offer(picks) > before else None

    def progress(bound: float) -> None:
        idle(0.0)
        if problem.constant - bound < goal.cutoff:
            goal.tighten(problem.constant - bound)

    driver.highs.take_turns(pause)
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
