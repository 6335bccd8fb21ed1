"""Find a set that meets the constraints, or name those in conflict."""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.errors import InputError, infeasible
from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.limits import Limits


class Rule(NamedTuple):
    """The amounts of a set's members must add up to a number in [lower, upper]."""

    name: str
    members: Ints
    amounts: Floats  # above 0
    lower: float
    upper: float
    is_group: bool = False

    def holds(self, chosen: Bools) -> bool:
        return bool(self.lower <= self.amounts[chosen[self.members]].sum() <= self.upper)


def as_limits(rules: list[Rule], allowed: Bools) -> Limits:
    _, members, amounts, lower, upper, _ = zip(*rules, strict=True)
    elements, numbers = (
        np.concatenate(members),
        np.arange(len(rules), dtype=np.uint32).repeat([*map(len, members)]),
    )
    order = elements.argsort(kind="stable")
    usage = Columns(
        elements[order].searchsorted(np.arange(len(allowed) + 1)),
        numbers[order],
        np.concatenate(amounts)[order],
    )
    return Limits(
        usage, np.array(lower, float), np.array(upper, float), np.zeros(len(rules), np.bool_), allowed, False
    )


def feasible_set(rules: list[Rule], required: Bools, barred: Bools, time_limit: float) -> Ints:
    """A small feasible set, with the required elements first."""
    # Even with no time at all to solve, there is a moment to find out whether there is anything to solve.
    deadline = time.perf_counter() + max(time_limit, 0.5)
    rules = list(rules)
    for name, marks, each in ("include", required, 1), ("exclude", barred, 0):
        if count := int(marks.sum()):
            rules.append(Rule(name, np.flatnonzero(marks), np.ones(count), each * count, each * count))
    # Most often, what is required will do, with the first others that make up a least size.
    chosen = required.copy()
    fewest = max(int(rule.lower) for rule in rules if len(rule.members) == len(required))
    if (lacking := fewest - np.count_nonzero(required)) > 0:
        chosen[np.flatnonzero(~(required | barred))[:lacking]] = True
    found = chosen if all(rule.holds(chosen) for rule in rules) else _solve(rules, len(required), deadline)
    if found is not None:
        return np.concatenate([np.flatnonzero(required), np.flatnonzero(found & ~required)])
    try:
        for rule in tuple(rules):  # keep only the rules without which there would be no conflict
            _check(deadline)
            others = [other for other in rules if other is not rule]
            if others and _solve(others, len(required), deadline) is None:
                rules = others
    except InputError:
        pass  # out of time: the rules that are left are still in conflict
    names = [rule.name for rule in rules]
    names[8:] = [f"{len(names) - 8} more"] if len(names) > 10 else names[8:]
    if len(names) == 1:
        raise infeasible(f"no set can meet {names[0]}")
    raise infeasible(f"no set can meet these constraints together: {', '.join(names[:-1])} and {names[-1]}")


def _check(deadline: float) -> None:
    if time.perf_counter() > deadline:
        raise InputError("the time limit was reached before any set that meets the constraints was found")


def _solve(rules: list[Rule], n: int, deadline: float) -> Bools | None:
    limits, guess = as_limits(rules, np.ones(n, np.bool_)), np.zeros(n, np.bool_)
    usage, largest = limits.matrix(), np.array([rule.amounts.max(initial=0) or 1.0 for rule in rules])
    scale = np.where(limits.upper > 0, limits.upper, largest)
    burden = (1 / scale) @ usage
    while (short := usage @ guess < limits.lower).any():
        others = limits.fitting(np.flatnonzero(guess), np.flatnonzero(~guess))
        helps = (short @ usage)[others]
        if not helps.any() or time.perf_counter() > deadline:
            return _solve_exactly(rules, limits, scale, deadline)
        guess[others[np.lexsort((burden[others], -helps))[0]]] = True
    return guess


def _solve_exactly(rules: list[Rule], limits: Limits, scale: Floats, deadline: float) -> Bools | None:
    from asfm.solvers.mip.highs import Highs  # slow to import

    n = len(limits.allowed)
    model = Highs(np.zeros(n), n)
    # What breaks a rule all alone is fixed at 0, which keeps huge coefficients from the solver.
    usable = np.isin(np.arange(n), limits.fitting(np.arange(0), np.arange(n)))
    model.add_rows(
        sparse.csr_array(limits.matrix() * usable / scale[:, None]),
        limits.lower / scale,
        limits.upper / scale,
    )
    model.add_rows(sparse.csr_array([~usable * 1.0]), [0], [0])
    while (chosen := model.solve(lambda: _check(deadline))) is not None:
        if all(rule.holds(chosen) for rule in rules):
            return chosen
        # Feasible only within the solver's tolerance: over the budget, as every superset is.
        model.add_rows(sparse.csr_array([chosen * 1.0]), [0], [chosen.sum() - 1])
    return None
