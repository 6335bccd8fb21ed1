"""Find a set that meets the constraints, or name those in conflict."""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Bools, Floats, Ints


class Rule(NamedTuple):
    """A set's total `usage` must lie in [lower, upper]."""

    name: str
    usage: Floats
    lower: float
    upper: float
    is_group: bool = False

    def holds(self, chosen: Bools) -> bool:
        return bool(self.lower <= self.usage[chosen].sum() <= self.upper)


def feasible_set(rules: list[Rule], required: Bools, barred: Bools, time_limit: float) -> Ints:
    """A small feasible set, with the required elements first."""
    # Even with no time at all to solve, there is a moment to find out whether there is anything to solve.
    deadline = time.perf_counter() + max(time_limit, 0.5)
    rules = list(rules)
    if required.any():
        rules.append(Rule("include", required.astype(np.float64), required.sum(), required.sum()))
    if barred.any():
        rules.append(Rule("exclude", barred.astype(np.float64), 0, 0))
    chosen = required if all(rule.holds(required) for rule in rules) else _solve(rules, deadline)
    if chosen is not None:
        return np.concatenate([np.flatnonzero(required), np.flatnonzero(chosen & ~required)])
    try:
        for rule in tuple(rules):  # keep only the rules without which there would be no conflict
            others = [other for other in rules if other is not rule]
            if others and _solve(others, deadline) is None:
                rules = others
    except InputError:
        pass  # out of time: the rules that are left are still in conflict
    names = [rule.name for rule in rules]
    if len(names) == 1:
        raise InputError(f"no set can meet {names[0]}")
    raise InputError(f"no set can meet these constraints together: {', '.join(names[:-1])} and {names[-1]}")


def _solve(rules: list[Rule], deadline: float) -> Bools | None:
    guess = np.zeros(len(rules[0].usage), np.bool_)
    usage, upper = np.array([rule.usage for rule in rules]), np.array([rule.upper for rule in rules])
    lower = np.array([rule.lower for rule in rules])
    scale = np.where(upper > 0, upper, usage.max(axis=1) + (usage.max(axis=1) == 0))
    burden = (usage / scale[:, None]).sum(axis=0)
    while (short := usage @ guess < lower).any():
        helps = (
            usage[short].sum(axis=0)
            * ~guess
            * ((usage @ guess)[:, None] + usage <= upper[:, None]).all(axis=0)
        )
        if not helps.any() or time.perf_counter() > deadline:
            return _solve_exactly(rules, usage / scale[:, None], lower / scale, upper / scale, deadline)
        guess[np.lexsort((burden, -helps))[0]] = True
    return guess


def _solve_exactly(
    rules: list[Rule], usage: Floats, lower: Floats, upper: Floats, deadline: float
) -> Bools | None:
    from asfm.solvers.mip.highs import Highs  # slow to import

    n = usage.shape[1]
    model = Highs(np.zeros(n), n)
    # What breaks a rule all alone is fixed at 0, which keeps huge coefficients from the solver.
    too_large = (usage > upper[:, None]).any(axis=0)
    model.add_rows(sparse.csr_array(np.vstack([usage * ~too_large, too_large])), [*lower, 0], [*upper, 0])

    def check() -> None:
        if time.perf_counter() > deadline:
            raise InputError("the time limit was reached before any set that meets the constraints was found")

    while (chosen := model.solve(check)) is not None:
        if all(rule.holds(chosen) for rule in rules):
            return chosen
        # Feasible only within the solver's tolerance: over the budget, as every superset is.
        model.add_rows(sparse.csr_array([chosen * 1.0]), [0], [chosen.sum() - 1])
    return None
