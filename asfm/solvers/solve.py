"""`solve`: check the arguments, run a method, and return its result."""

import math
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from asfm import checks
from asfm.errors import InputError, is_infeasible
from asfm.objectives.base import Objective, parts_of, require_objective
from asfm.result import Progress, Result, Status
from asfm.solvers import auto
from asfm.solvers.heuristics import greedy
from asfm.solvers.mip import compact
from asfm.solvers.multiple import scaled
from asfm.solvers.paper import astar, bc_icg, cg, icg, mcg
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.linear import Linear
from asfm.solvers.run.options import Options, reusable
from asfm.solvers.run.presolve import at_root, pays_at_root
from asfm.solvers.run.run import Run, status_of
from asfm.solvers.run.trim import drop_zero_gains
from asfm.solvers.search import rounds

METHODS: dict[str, Callable[[Run], None]] = {
    "auto": auto.solve,
    "search": rounds.solve,
    "mip": compact.solve,
    "greedy": greedy.solve,
    "cg": cg.solve,
    "astar": astar.solve,
    "mcg": mcg.solve,
    "icg": icg.solve,
    "bc-icg": bc_icg.solve,
}
PRESOLVING = ("auto", "search", "mip")  # the paper's methods take the objective as it is


def solve(
    f: Objective,
    k: int | None = None,
    *,
    method: str = "auto",
    gamma: float | None = None,
    time_limit: float | None = None,
    gap: float = 0.0,
    seed: int = 0,
    threads: int = 1,
    include: Iterable[Hashable] = (),
    exclude: Iterable[Hashable] = (),
    costs: Any = None,
    budget: float | None = None,
    groups: Iterable[tuple[Iterable[Hashable], int | None, int | None]] = (),
    top: int = 1,
    master: str = "cbc",
    samples: int | None = None,
    progress: bool | None = None,
    callback: Callable[[Progress], Any] | None = None,
    executor: Any = None,
    presolve: bool = True,
    memory_limit: int = 2**31,
    at_least: int = 0,
    linear: Linear = None,
) -> Result:
    """Find the best set of at most k candidates, and prove that it is the best.

    A time limit or Ctrl-C ends the run with the best set so far and a true bound.

    Args:
        f: The objective.
        k: The most candidates to choose. A non-decreasing f gets exactly k, unless a constraint forbids it.
        method: "auto", the fastest exact way; "search", the compiled branch and bound; "mip", the compact model; or
            the paper's "greedy", "cg", "astar", "mcg", "icg" or "bc-icg".
        gamma: A submodular ratio to assume, in place of the objective's proved one.
        time_limit: In seconds, not counting the compilation of kernels.
        gap: Stop once |bound − value| / |value| is this small.
        seed: Fixes the whole result with one thread, and the value with more.
        threads: How many share the search; -1 for every core.
        include: Labels that must be chosen. They count toward k.
        exclude: Labels that must not be chosen.
        costs: One for each candidate, in order or as a mapping from labels.
        budget: The most that the chosen may cost together.
        groups: (labels, at_least, at_most) triples, which may overlap. None is no limit.
        top: How many of the best distinct sets to return in `solutions`. For a non-decreasing f, only sets to
            which nothing can be added count.
        master: What solves the cut methods' integer programs: "cbc" or "native".
        samples: λ, the number of sets that SUB-ICG draws at a time; by default 10k.
        progress: Whether to show a bar; by default only on a terminal or in a notebook, after a second.
        callback: Called with a `Progress` at each new incumbent or bound. Returning True stops the run.
        executor: A `concurrent.futures` executor or a Dask client, over which to spread the search.
        presolve: Whether to merge clients and drop dominated candidates first.
        memory_limit: In bytes, for each of: the open list of "astar", the cut pool of the paper's other methods, and
            the location solver's lists and open nodes. It does not cover the objective, the tree search or HiGHS.
        at_least: The fewest candidates to choose, for an f that can decrease.
        linear: One `scipy.optimize.LinearConstraint` or several, which require lb ≤ A x ≤ ub, where x is 1 for the
            chosen and 0 for the rest. A has a column for each candidate, in order, and no negative entry.

    Raises:
        InputError: An argument is wrong, or no set meets the constraints.
        AssumptionError: The method needs a γ that is not known, or a value contradicts an assumption.
    """
    clock, parts = Clock(), parts_of(f)
    factor, parts = (parts.multiple[0], parts_of(parts.multiple[1])) if parts.multiple else (1.0, parts)
    checks.one_of(method, "method", tuple(METHODS))
    options = Options(
        gamma=gamma,
        time_limit=math.inf if time_limit is None else time_limit,
        gap=gap,
        seed=seed,
        threads=threads,
        top=top,
        master=master,
        samples=samples,
        progress=progress,
        callback=callback,
        executor=executor,
        presolve=presolve,
        memory_limit=memory_limit,
    )
    if executor is not None and method not in ("auto", "search"):
        raise InputError(f"method {method!r} cannot use an executor: only 'auto' and 'search' can")
    if callback is not None and factor != 1:
        options.callback = lambda news: callback(scaled(news, factor))
    route = auto.method_for(parts, k, method, options)
    sides = {"include": include, "exclude": exclude, "costs": costs, "budget": budget, "groups": groups}
    constraints = constrain(
        parts, k, **sides, linear=linear, at_least=at_least, top=options.top, time_limit=options.time_limit
    )
    run = Run(parts, constraints, options, "search" if method == "auto" else method, clock)
    result = run.result(_carry_out(run, route, trims=k is None and constraints.costs is not None))
    return result if factor == 1 else scaled(result, factor)


def _carry_out(run: Run, method: str, trims: bool = False) -> Status:
    """Presolve, run a method, and return the status that applies if it has not settled the run."""

    def work() -> None:
        with run.opened():
            run.bound_by_ceiling()
            if method in PRESOLVING and pays_at_root(run, run.f):
                rounds.quick_search(run)  # which may take less time than presolve, and leaves a good set
                if run.settled:
                    return
                run.replace_objective(at_root(run, run.f))
            METHODS[method](run)
            if trims and run.f.black_box:  # its function can be called only here
                drop_zero_gains(run)

    status = status_of(work)
    if trims and not run.f.black_box:
        drop_zero_gains(run, stopped=status == "interrupted")
    return status


def solve_sizes(f: Objective, k: int, **options: Any) -> list[Result]:
    """The result of `solve` for every size up to k, in order, from the least at which the constraints can be met.

    Args:
        f: The objective.
        k: The greatest size.
        options: As for `solve`. They apply to each size, the time limit too. Ctrl-C ends the list early.
    """
    k = checks.size(k, require_objective(f).n)
    options, results = reusable(options), list[Result]()
    for size in range(1, k + 1):
        try:
            results.append(solve(f, size, **options))
        except InputError as error:
            if results or size == k or not is_infeasible(error):
                raise
            continue
        if results[-1].status == "interrupted":
            break
    return results
