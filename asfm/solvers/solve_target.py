"""`solve_target`: check the arguments, choose a solver, and return the result or say what can be reached."""

import contextlib
import dataclasses
import math
from typing import Any

import numpy as np

from asfm import checks
from asfm.errors import AssumptionError, InputError, infeasible
from asfm.kernels.columns import rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.objectives.base import Objective, parts_of
from asfm.objectives.parts import Bottleneck, Parts, polled_by
from asfm.result import Result, Status
from asfm.solvers.bottleneck.covers import whole_cover
from asfm.solvers.mincost import partition
from asfm.solvers.mincost.budgets import Budgets
from asfm.solvers.mincost.core import Core
from asfm.solvers.mincost.run import MinCostRun
from asfm.solvers.mincost.set_cover import SetCoverSolver
from asfm.solvers.mincost.target import TargetScore, check_target, goal_of
from asfm.solvers.mincost.unmet import warn_of_unmet
from asfm.solvers.run.assumptions import Assumptions
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.constraints import as_costs, constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.ranking import MIP_TOLERANCE
from asfm.solvers.run.run import Run, status_of
from asfm.solvers.run.trim import trim
from asfm.solvers.solve import METHODS

_SIDES = ("include", "exclude", "groups", "linear")
# If the target cannot be reached, the error gives the best value that can. Its search takes at most this long.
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
        target: The value to reach; for a cost or a radius, the most to allow. By default, that of all candidates.
        fraction: In place of `target`, the share to reach of what all candidates do, excluded ones too. For
            `PMedian` it is a share of the saving.
        costs: One for each candidate, in order or as a mapping from labels. By default each costs 1.
        options: As for `solve`, but for `at_least`. `k` and `budget` are upper limits, and `method` is "auto",
            "search" or "mip". `top` ranks the cheapest sets from which no member can be left out.

    Raises:
        InputError: An argument is wrong, or no set reaches the target: the message then says what can be reached.
            Or the run was stopped before it found a set that reaches the target within the constraints.
        AssumptionError: f can decrease, or a value contradicts an assumption.
    """
    clock, parts = Clock(), parts_of(f)
    check_target(target, fraction)
    if parts.shape.exact_size or not parts.shape.is_monotone(parts.n):
        raise AssumptionError(f"solve_target needs f to be non-decreasing, and {f!r} is not: use solve")
    if isinstance(parts.structure, Bottleneck) and fraction is not None:
        raise InputError(f"fraction has no meaning for {f!r}: give the radius as target")
    method = checks.one_of(options.pop("method", "auto"), "method", ("auto", "search", "mip"))
    k, budget = options.pop("k", None), options.pop("budget", None)
    sides = {name: options.pop(name) for name in _SIDES if name in options}
    settings, all_costs = _settings(options, method), _costs(parts, costs)
    if budget is not None and costs is None:
        raise InputError("budget needs costs; to limit the number of candidates, give k")
    most = math.inf if budget is None else checks.non_negative(budget, "budget")
    constraints = constrain(parts, parts.n if k is None else k, **sides, time_limit=settings.time_limit)
    allowed = np.flatnonzero(constraints.limits.allowed)

    timed = False  # the clock may stop a user's function only while there is a result to fall back on

    with parts.opened(lambda: run.check() if timed else None) as opened:
        goal = goal_of(opened, target, fraction)
        if target is None and fraction != 0:
            warn_of_unmet(opened, allowed)
        assumptions, reachable = Assumptions(opened, settings.gamma, method), opened.scores.of(allowed)
        cover, given = None, (parts, all_costs, most, constraints, settings, clock)
        if opened.needs and reachable >= goal.least and goal.takes_all_of(reachable):
            among = np.arange(parts.n) if target is None and fraction in (None, 1) else allowed
            cover = Core(among[:0], among, *opened.needs(among))
        elif isinstance(parts.structure, Bottleneck) and reachable >= goal.least:
            cover = whole_cover(parts.structure.distances, allowed, goal.value, settings, clock)
        elif method == "mip" and opened.compact is None and reachable >= goal.least:
            raise InputError(f"method 'mip' needs a compact linear model, and {f!r} has none: use 'search'")
        run: MinCostRun = (
            MinCostRun(*given, cover.is_met_by, cover.needless)
            if cover
            else MinCostRun(*given, lambda members: goal.scores.of(members) >= goal.least)
        )
        if reachable < goal.least:
            run.tighten(-math.inf)

        def bisect(part: MinCostRun) -> None:
            Budgets(part, assumptions, goal, METHODS[method]).solve()

        def solve() -> None:
            try:
                if cover:
                    SetCoverSolver(run, cover, method).solve()
                elif settings.top > 1:
                    partition.rank(run, bisect)
                else:
                    bisect(run)
            except Exception:
                # A stop or Ctrl-C leaves a kernel as another error, which the session restores only as it ends.
                if opened.black_box and (cause := opened.black_box.failure()):
                    raise cause from None
                raise

        with contextlib.closing(run.report):
            with polled_by(run.check):
                timed = True
                status = "optimal" if run.settled else status_of(solve)
                timed = False
            if not run.ranking.sets and not run.settled:
                run.offer(allowed)
        if run.ranking.sets:
            _drop_free_members(run, cover, stopped=status == "interrupted")
            return _result(run, opened, assumptions, status)
        if not run.settled:
            raise InputError(f"the run ended ({status}) before it found a set that reaches {goal}")
    raise _unreachable(run, parts, goal, budget)


def _settings(options: dict[str, Any], method: str) -> Options:
    if options.pop("at_least", 0) != 0:
        raise InputError("solve_target takes no at_least: for a least size, give a group of all candidates")
    if unknown := sorted(options.keys() - {field.name for field in dataclasses.fields(Options)}):
        raise TypeError(f"solve_target() got an unexpected keyword argument {unknown[0]!r}")
    if method == "mip" and options.get("executor") is not None:
        raise InputError("method 'mip' cannot use an executor: only 'auto' and 'search' can")
    if options.get("time_limit") is None:
        options["time_limit"] = math.inf
    options.setdefault("progress", None)
    return Options(**options)


def _costs(f: Parts, costs: object) -> Floats:
    if costs is None:
        return np.ones(f.n)
    all_costs = as_costs(f, costs)
    if all_costs.max() > 1e250:
        raise InputError("costs is too large to add up in floating point: scale it down")
    return all_costs


def _drop_free_members(run: MinCostRun, cover: Core | None, stopped: bool) -> None:
    """Remove needless members whose cost is within the tolerance of a proof. One pass will do: f is non-decreasing."""
    costs = run.costs[run.incumbent]
    if not len(free := run.incumbent[costs <= MIP_TOLERANCE * costs.sum()]):
        return
    if cover is None:
        return trim(run, free, run.costs, lambda _, rest: run.enough(rest), stopped)
    columns, surplus = cover.forms(values=True)[0], cover.surplus(run.incumbent)

    def is_needless(element: int, rest: Ints) -> bool:
        column = int(cover.candidates.searchsorted(element))
        rows, amounts = rows_of(columns, column), values_of(columns, column)
        surplus[rows] -= amounts * (is_spare := bool((surplus[rows] >= amounts).all()))
        return is_spare

    trim(run, free, run.costs, is_needless, stopped)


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
    """The error for a target that cannot be reached, after a short search for the best value that can."""
    if (constraints := parent.within(f, math.inf if budget is None else budget)) is None:
        return infeasible(f"no set can meet budget = {budget} together with the other constraints")
    seconds = min(parent.options.time_limit, _EXPLAINING_SECONDS)
    run = Run(f, constraints, Options(gamma=parent.options.gamma, time_limit=seconds), "search")

    def search() -> None:
        with run.opened():
            if constraints.allows(allowed := np.flatnonzero(constraints.limits.allowed)):
                run.offer(allowed)
                run.tighten(-math.inf)
            else:
                run.bound_by_ceiling()
                METHODS["auto"](run)

    best = run.result(status_of(search))
    reach = f"{best.value!r}" if best.gap == 0 else f"between {best.value!r} and {best.bound!r}"
    hint = ", which falls short by less than the last digit" if best.value == goal.value else ""
    return infeasible(f"no feasible set reaches {goal}: the best that can be reached is {reach}{hint}")
