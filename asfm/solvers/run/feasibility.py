"""Find a set that meets the constraints, or name those in conflict."""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.errors import InputError, infeasible
from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.repair import repaired
from asfm.kernels.side_constraints import SideConstraints
from asfm.solvers.external.highs import Highs

# A total may pass a limit by this share: costs of 0.1 and 0.2 must fit a budget of 0.3, in whatever order they add up.
ROUNDING = 1e-12
_PLAY = 1e-5  # the slack that a MIP solver gets in a weighted row
_LEAST_ENTRY = 1e-7  # a MIP solver drops much smaller ones, which would make a lower limit too strict

Cut = tuple[sparse.csr_array, list[float], list[float]]  # one row, and its lower and upper limit


class ConstraintRow(NamedTuple):
    """The amounts of a set's members must add up to a number in [lower, upper]."""

    name: str
    members: Ints
    amounts: Floats  # above 0
    lower: float
    upper: float
    is_group: bool = False  # it counts members: every amount is 1, and the limits are whole

    def holds(self, chosen: Bools) -> bool:
        return bool(self.lower <= self.amounts[chosen[self.members]].sum() <= self.upper)


def as_limits(rows: list[ConstraintRow], allowed: Bools) -> SideConstraints:
    _, members, amounts, lower, upper, _ = zip(*rows, strict=True)
    elements = np.concatenate(members)
    numbers = np.arange(len(rows), dtype=np.uint32).repeat([*map(len, members)])
    order = elements.argsort(kind="stable")
    start = elements[order].searchsorted(np.arange(len(allowed) + 1))
    usage, apart = (
        Columns(start, numbers[order], np.concatenate(amounts)[order]),
        np.zeros(len(rows), np.bool_),
    )
    return SideConstraints(usage, np.array(lower, float), np.array(upper, float), apart, allowed, False)


def side_rows(limits: SideConstraints) -> list[ConstraintRow]:
    """The rows after the cardinality: the inverse of `as_limits`, but for their names."""
    matrix, counts = limits.matrix().tocsr(), limits.counting()
    members, amounts = (np.split(part, matrix.indptr[1:-1]) for part in (matrix.indices, matrix.data))
    return [
        ConstraintRow("a constraint", members[at].astype(np.int64), amounts[at], lower, upper, counts[at])
        for at, (lower, upper) in enumerate(zip(limits.lower, limits.upper, strict=True))
    ][1:]


def feasible_set(
    rows: list[ConstraintRow], required: Bools, barred: Bools, time_limit: float, explain: bool = True
) -> Ints:
    """A small feasible set, with the required elements first. If there is none, `explain` narrows down the conflict."""
    # Even with a time limit of 0, allow a moment to find a feasible set.
    deadline = time.perf_counter() + max(time_limit, 0.5)
    rows = list(rows)
    for name, marks, each in ("include", required, 1), ("exclude", barred, 0):
        if count := int(marks.sum()):
            total = each * count
            rows.append(ConstraintRow(name, np.flatnonzero(marks), np.ones(count), total, total))
    # Usually the required elements are feasible, with the first others added to reach a least size.
    chosen = required.copy()
    least_sizes = [int(row.lower) for row in rows if row.is_group and len(row.members) == len(required)]
    if (lacking := max(least_sizes, default=0) - np.count_nonzero(required)) > 0:
        chosen[np.flatnonzero(~(required | barred))[:lacking]] = True
    found = chosen if all(row.holds(chosen) for row in rows) else _solve(rows, len(required), deadline)
    if found is not None:
        return np.concatenate([np.flatnonzero(required), np.flatnonzero(found & ~required)])
    try:
        for row in tuple(rows) if explain else ():  # a deletion filter, which leaves an irreducible conflict
            _check(rows, deadline)
            others = [other for other in rows if other is not row]
            if others and _solve(others, len(required), deadline) is None:
                rows = others
    except InputError:
        pass  # out of time: the remaining rows are still in conflict
    is_several = len({row.name for row in rows}) > 1
    raise infeasible(f"no set can meet {'these constraints together: ' * is_several}{_listed(rows)}")


def _listed(rows: list[ConstraintRow]) -> str:
    distinct = [*dict.fromkeys(row.name for row in rows)]  # a linear constraint may have two rows
    *names, last = distinct[:9] + [f"{len(distinct) - 9} more"] * (len(distinct) > 9)
    return f"{', '.join(names)} and {last}" if names else last


def _check(rows: list[ConstraintRow], deadline: float) -> None:
    if time.perf_counter() > deadline:
        raise InputError(f"the time limit was reached before any set was found that meets {_listed(rows)}")


def _solve(rows: list[ConstraintRow], n: int, deadline: float) -> Bools | None:
    if len(rows[0].members) < n or (rows[0].amounts != 1).any():  # row 0 must count the elements
        rows = [ConstraintRow(rows[0].name, np.arange(n), np.ones(n), 0, n), *rows]
    limits, guess = as_limits(rows, np.ones(n, np.bool_)), np.zeros(n, np.bool_)
    usage, largest = limits.matrix(), np.array([row.amounts.max(initial=0) or 1.0 for row in rows])
    scale = np.where(limits.upper > 0, limits.upper, largest)
    burden = (1 / scale) @ usage
    while (short := usage @ guess < limits.lower).any():
        others = limits.fitting(np.flatnonzero(guess), np.flatnonzero(~guess))
        helps = ((short / largest) @ usage)[others]
        if not helps.any() or time.perf_counter() > deadline:
            nothing, members = np.arange(0), np.flatnonzero(guess)
            near = repaired(limits, members, nothing, np.zeros(n)) if limits.has_weighted_minimum else None
            return _solve_exactly(rows, limits, deadline) if near is None else np.isin(np.arange(n), near)
        guess[others[np.lexsort((burden[others], -helps))[0]]] = True
    return guess


def _solve_exactly(rows: list[ConstraintRow], limits: SideConstraints, deadline: float) -> Bools | None:
    # Elements that violate a row by themselves are left out, which keeps huge coefficients from the solver.
    nothing, chosen = np.arange(0), np.zeros(len(limits.allowed), np.bool_)
    if not len(usable := limits.fitting(nothing, np.arange(len(chosen)))):
        return None
    model = Highs(np.zeros(len(usable)), len(usable))
    add_limits(model, limits, nothing, usable)
    while (picks := model.solve(lambda: _check(rows, deadline))) is not None:
        chosen[usable] = picks
        if all(row.holds(chosen) for row in rows):
            return chosen
        model.add_rows(*bar_overspending(limits, nothing, usable, picks))
    return None


def add_limits(model: Highs, limits: SideConstraints, chosen: Ints, candidates: Ints) -> None:
    """Give HiGHS the limits on the candidates that join `chosen`. A weighted row is scaled to its limit."""
    usage, used = sparse.csr_array(limits.matrix()[:, candidates]), limits.used_by(chosen)
    counts, lacking = abs(usage - (usage > 0)).sum(axis=1) == 0, limits.lower - used
    if (short := ~counts & (lacking > 0)).any():
        least, lower = relaxed_least_totals(usage[short], lacking[short])
        model.add_rows(least, lower, np.full(len(lower), np.inf))
    kept = counts | (used + usage.sum(axis=1) > limits.upper)
    scale = np.where(counts, 1.0, limits.upper)
    usage.data /= scale.repeat(np.diff(usage.indptr))
    # Knapsack rows get some slack, so that HiGHS never rejects a set that just fits. A set that is over is cut off
    # later.
    upper = (limits.upper - used) / scale + _PLAY * ~counts
    model.add_rows(usage[kept], np.where(counts, lacking, -np.inf)[kept], upper[kept])


def relaxed_least_totals(usage: sparse.csr_array, lacking: Floats) -> tuple[sparse.csr_array, Floats]:
    """The rows `usage @ x >= lacking`, scaled and relaxed so that a MIP solver rejects no set that meets them."""
    rows, each = usage.copy(), lacking.repeat(np.diff(usage.indptr))
    rows.data = np.maximum(np.minimum(rows.data, each) / each, _LEAST_ENTRY)
    return rows, np.full(len(lacking), 1 - _PLAY)


def bar_overspending(limits: SideConstraints, chosen: Ints, candidates: Ints, picks: Bools) -> Cut:
    """A cut against a solution that breaks a limit by less than the solver's tolerance."""
    used, given = limits.used_by(np.append(chosen, candidates[picks])), limits.used_by(chosen)
    if (used < limits.lower).any():
        row = int(np.argmax(used < limits.lower))
        return _shortfall_cut(limits.row(row)[candidates], limits.lower[row] - given[row], picks)
    row = int(np.argmax((used > limits.upper) + used / np.maximum(limits.upper, 1e-300)))
    return _cover_cut(limits.row(row)[candidates], limits.upper[row] - given[row], picks)


def _cover_cut(costs: Floats, spare: float, picks: Bools) -> Cut:
    """If the c most expensive picks exceed the limit, so do any c among them and the candidates that cost more."""
    costliest = np.flatnonzero(picks)[np.argsort(-costs[picks], kind="stable")]
    costliest = costliest[: 1 + np.searchsorted(costs[costliest].cumsum(), spare, "right")]
    alike = costs >= costs[costliest[-1]]
    if np.sort(costs[alike])[: len(costliest)].sum() <= spare:
        alike = costs >= costs[costliest[0]]
    alike[costliest] = True
    return sparse.csr_array([alike * 1.0]), [0], [len(costliest) - 1]


def _shortfall_cut(amounts: Floats, lacking: float, picks: Bools) -> Cut:
    """If c picks fall short of the limit, so do any c among them and the candidates that bring less."""
    own = picks & (amounts > 0)
    count, alike = int(np.count_nonzero(own)), amounts <= amounts[own].max(initial=0)
    if np.sort(amounts[alike])[::-1][:count].sum() >= lacking:
        alike = own | (amounts <= amounts[own].min(initial=np.inf))
    return sparse.csr_array([np.where(alike, amounts > 0, count + 1.0)]), [count + 1], [np.inf]
