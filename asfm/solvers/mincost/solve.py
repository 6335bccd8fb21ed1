"""`solve_target`: check the arguments, pick the way, and return the result or say what can be reached."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from asfm import checks
from asfm.errors import AssumptionError, InputError, infeasible
from asfm.kernels.compiler.jit import Floats
from asfm.objectives.base import Objective, parts_of
from asfm.objectives.inputs.arrays import as_weights, in_order_of_labels
from asfm.objectives.parts import Parts, polled_by
from asfm.result import Result, Status
from asfm.solvers.mincost.budgets import Budgets
from asfm.solvers.mincost.core import Core
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mincost.set_cover import SetCoverSolver
from asfm.solvers.mincost.target import TargetScore, check_target, goal_of
from asfm.solvers.mincost.trim import drop_free_members
from asfm.solvers.mincost.unmet import warn_of_unmet
from asfm.solvers.run.assumptions import Assumptions
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run, Stop
from asfm.solvers.solve import METHODS

_SIDES = ("include", "exclude", "groups")
# For the error, the search for what can be reached under the constraints takes at most this long.
_EXPLAINING_SECONDS = 3.0


def solve_target(
    f: Objective,
    target: float | None = None,
    *,
    fraction: float | None = None,
    costs: Any = None,
    **options: Any,
) -> Result:
    """Find the cheapest set that reaches a target, and prove that it is the cheapest.

    The result's `value` and `bound` are costs, so `bound <= value`, and `reached` is the set's value under f.

    A warning names the clients that no candidate reaches, unless `target` is given.

    Args:
        f: A non-decreasing objective.
        target: The value to reach; for `PMedian`, the cost not to exceed. By default, that of all candidates.
        fraction: In place of `target`, the share to reach of what all candidates do, excluded ones too. For
            `PMedian` it is a share of the saving.
        costs: One for each candidate, in order or as a mapping from labels. By default each costs 1.
        options: As for `solve`, but for `top` and `at_least`. `k` and `budget` are upper limits, and `method` is
            "auto", "search" or "mip".

    Raises:
        InputError: An argument is wrong, or no set reaches the target: the message then says what can be reached.
            Or the run was stopped before it found a set that reaches the target within the constraints.
        AssumptionError: f can decrease, or a value contradicts an assumption.
    """
    clock, parts = Clock(), parts_of(f)
    check_target(target, fraction)
    if parts.shape.exact_size or not parts.shape.is_monotone(parts.n):
        raise AssumptionError(f"solve_target needs f to be non-decreasing, and {f!r} is not: use solve")
    method = checks.one_of(options.pop("method", "auto"), "method", ("auto", "search", "mip"))
    k, budget = options.pop("k", None), options.pop("budget", None)
    sides = {name: options.pop(name) for name in _SIDES if name in options}
    settings, all_costs = _settings(options, method), _costs(parts, costs)
    if budget is not None and costs is None:
        raise InputError("budget needs costs; to limit the number of candidates, give k")
    most = math.inf if budget is None else checks.non_negative(budget, "budget")
    constraints = constrain(parts, parts.n if k is None else k, **sides, time_limit=settings.time_limit)
    run = MinCostRun(parts, all_costs, most, constraints, settings, clock)

    timed = False  # the clock may stop a user's function only while there is a result to fall back on
    with contextlib.closing(run.report), parts.opened(lambda: run.check() if timed else None) as opened:
        if method == "mip" and opened.compact is None:
            raise InputError(f"method 'mip' needs a compact linear model, and {f!r} has none: use 'search'")
        assumptions, goal = Assumptions(opened, settings.gamma, method), goal_of(opened, target, fraction)
        if target is None and fraction != 0:
            warn_of_unmet(opened, np.flatnonzero(constraints.limits.allowed))
        everything, searched = target is None and fraction in (None, 1), goal
        if opened.balanced and (everything or _is_all(opened, goal, run)):
            assumptions.f = opened.balanced()
            searched = goal_of(assumptions.f, None, None)
        way = _way(run, assumptions, searched, method, everything)
        timed = True
        status = _pursue(run, way)
        timed = False
        if not run.ranking.sets and not run.settled:
            run.offer(np.flatnonzero(constraints.limits.allowed))
        if run.ranking.sets:
            drop_free_members(run, stopped=status == "interrupted")
            return _result(run, opened, assumptions, status)
        if not run.settled:
            raise InputError(f"the run ended ({status}) before it found a set that reaches {goal}")
    raise _unreachable(run, parts, goal, budget)


def _settings(options: dict[str, Any], method: str) -> Options:
    if options.pop("top", 1) != 1 or options.pop("at_least", 0) != 0:
        raise InputError("solve_target finds one cheapest set, so it takes neither top nor at_least")
    if unknown := sorted(options.keys() - {field.name for field in dataclasses.fields(Options)}):
        raise TypeError(f"solve_target() got an unexpected keyword argument {unknown[0]!r}")
    if method == "mip" and options.get("executor") is not None:
        raise InputError("method 'mip' cannot use an executor: only 'auto' and 'search' can")
    if options.get("time_limit") is None:
        options["time_limit"] = math.inf
    options.setdefault("progress", None)
    return Options(**options)


def _costs(f: Parts, costs: Any) -> Floats:
    if costs is None:
        return np.ones(f.n)
    all_costs = as_weights(in_order_of_labels(costs, f.labels, "costs"), "costs", f.n, "candidate")
    if all_costs.max() > 1e250:
        raise InputError("costs is too large to add up in floating point: scale it down")
    return all_costs


def _is_all(f: Parts, goal: TargetScore, run: MinCostRun) -> bool:
    """Whether every candidate is allowed, and the target is what they all reach."""
    whole = f.scores.of(np.arange(f.n))
    return bool(run.constraints.limits.allowed.all()) and goal.takes_all_of(whole) and whole >= goal.least


def _way(
    run: MinCostRun, assumptions: Assumptions, goal: TargetScore, method: str, everything: bool
) -> Callable[[], None]:
    """Tell the quest what is enough, and return what settles it."""
    f, allowed = assumptions.f, np.flatnonzero(run.constraints.limits.allowed)
    if (reachable := f.scores.of(allowed)) < goal.least:
        return lambda: run.tighten(-math.inf)
    if f.needs is not None and goal.takes_all_of(reachable):
        among = np.arange(f.n) if everything else allowed
        whole = Core(among[:0], among, *f.needs(among))
        run.enough = lambda members: bool((whole.matrix @ np.isin(among, members) >= whole.needs).all())
        run.cover = whole
        return SetCoverSolver(run, whole, method).solve
    run.enough = lambda members: f.scores.of(members) >= goal.least
    return Budgets(run, assumptions, goal, METHODS[method]).solve


def _pursue(run: Run, way: Callable[[], None]) -> Status:
    """Returns the status that applies if the run is not settled."""
    try:
        with polled_by(run.check):
            way()
    except Stop as stop:
        return stop.status
    except KeyboardInterrupt:
        return "interrupted"
    except MemoryError:
        return "memory_limit"
    return "heuristic"


def _result(run: MinCostRun, f: Parts, assumptions: Assumptions, status: Status) -> Result:
    members = run.incumbent
    reached = f.scores.report(f.scores.of(members))
    if f.black_box:
        reached = f.black_box.value(members) if f.black_box.value else reached
        run.counts["evaluations"] = f.black_box.calls() + run.calls_elsewhere
    result = run.result(status)
    return dataclasses.replace(
        result, reached=reached, gamma=assumptions.gamma, gamma_proved=assumptions.proved
    )


def _unreachable(parent: MinCostRun, f: Parts, goal: TargetScore, budget: float | None) -> InputError:
    """The error, after a short search for the best set within the constraints."""
    if (constraints := parent.within(f, math.inf if budget is None else budget)) is None:
        return infeasible(f"no set can meet budget = {budget} together with the other constraints")
    seconds = min(parent.options.time_limit, _EXPLAINING_SECONDS)
    run = Run(f, constraints, Options(gamma=parent.options.gamma, time_limit=seconds), "search")

    def search() -> None:
        allowed = np.flatnonzero(constraints.limits.allowed)
        with run.opened():
            if constraints.allows(allowed):
                run.offer(allowed)
                run.tighten(-math.inf)
            else:
                run.tighten(run.f.shape.ceiling(allowed, constraints.size))
                METHODS["auto"](run)

    best = run.result(_pursue(run, search))
    reach = f"{best.value!r}" if best.gap == 0 else f"between {best.value!r} and {best.bound!r}"
    hint = ", which lacks less than rounding shows" if best.value == goal.value else ""
    return infeasible(f"no feasible set reaches {goal}: the best that can be reached is {reach}{hint}")
