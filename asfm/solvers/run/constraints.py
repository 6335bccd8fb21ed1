"""Which sets are feasible."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.side_constraints import FEW_ROWS, SideConstraints, fits, spend
from asfm.objectives.inputs.arrays import as_weights, in_order_of_labels
from asfm.objectives.parts import Parts
from asfm.solvers.run.cliques import merged
from asfm.solvers.run.feasibility import ROUNDING, ConstraintRow, as_limits, feasible_set
from asfm.solvers.run.labels import LabelIndex
from asfm.solvers.run.linear import linear_rows


class Constraints(NamedTuple):
    """A set is feasible if it contains `include`, otherwise only `candidates`, and satisfies `limits`."""

    include: Ints
    candidates: Ints
    limits: SideConstraints
    seed: Ints  # a feasible set, with `include` first
    size: int  # no feasible set is larger
    monotone: bool  # f never decreases on sets up to that size
    costs: Floats | None = None  # if there is a budget or a linear constraint: which members to drop first

    @property
    def plain(self) -> bool:
        """Whether nothing but the number of elements limits the choice among the candidates."""
        return len(self.limits.upper) == 1

    def allows(self, members: Ints) -> bool:
        """Whether a set of distinct positions is feasible."""
        limits = self.limits
        fewest, most = limits.lower[0], limits.upper[0]
        within = fewest <= len(members) <= most if self.plain else limits.holds_for(members)
        complete = not len(self.include) or np.isin(self.include, members).all()
        return bool(within and complete and np.count_nonzero(limits.allowed[members]) == len(members))

    def required_first(self, members: Ints) -> Ints:
        """A feasible set in the order that heuristics need: `include`, and then the rest sorted."""
        required = self.include.tolist()
        return np.array([*required, *sorted({*members.tolist()} - {*required})], np.int64)

    def filled(self, members: Ints) -> Ints:
        """A set within the upper limits, extended by the first candidates that fit until none does."""
        if len(members) >= self.size:
            return members
        limits, others = self.limits, np.setdiff1d(self.candidates, members, assume_unique=True)
        if self.plain:
            return np.append(members, others[: self.size - len(members)])
        used = limits.used_by(members)
        for element in limits.fitting(members, others).tolist():
            if fits(limits, used, element):
                spend(limits, used, element, 1.0)
                members = np.append(members, element)
        return members


def constrain(
    f: Parts,
    k: int | None,
    *,
    include: object = (),
    exclude: object = (),
    costs: object = None,
    budget: float | None = None,
    groups: object = (),
    linear: object = None,
    more: Sequence[ConstraintRow] = (),
    at_least: int = 0,
    top: int = 1,
    time_limit: float = math.inf,
    explain: bool = True,
) -> Constraints:
    """Check the arguments of `solve` that limit the choice, and that some set meets them all.

    `more` are further rows, which are checked already. Without `explain`, a conflict is not narrowed down, which
    would take a search for each row.
    """
    k = None if k is None else checks.size(k, f.n)
    is_bare = all(type(one) is tuple and not one for one in (include, exclude, groups))
    if is_bare and k is not None and costs is None and budget is None and linear is None and not more:
        needs_some = checks.whole(at_least, "at_least") or f.shape.least_size or f.shape.exact_size
        if k and top == 1 and not needs_some:
            return _up_to(f, k)
    index = LabelIndex(f.labels)
    required, barred = index.mask(include, "include"), index.mask(exclude, "exclude")
    if (both := required & barred).any():
        raise InputError(f"include and exclude are in conflict: both name {f.labels[both.argmax()]!r}")
    if (costs is None) != (budget is None):
        raise InputError("costs and budget go together: give both or neither")
    costs = None if costs is None else as_costs(f, costs)
    sides = [] if budget is None or costs is None else [_budget_row(costs, budget)]
    sides += [*_group_rows(index, groups), *([] if linear is None else linear_rows(linear, f.labels)), *more]
    if k is None and f.shape.exact_size:
        raise InputError(f"give k: {f!r} compares sets of one size")
    if k is None and not (sides or linear is not None or f.shape.self_limiting):
        raise InputError("give k, or costs with a budget, or groups, or linear")
    everyone, ones, most = np.arange(f.n), np.ones(f.n), f.n if k is None else k
    needs = {
        f.shape.need: f.shape.least_size,
        f"at_least = {at_least}": checks.whole(at_least, "at_least"),
        f"exactly {k} members": most * f.shape.exact_size,
    }
    least = [ConstraintRow(name, everyone, ones, n, max(n, f.n), True) for name, n in needs.items() if n]
    rows, fewest = [ConstraintRow(f"k = {k}", everyone, ones, 0, most), *sides], max(needs.values())
    seed = feasible_set(rows + least, required, barred, time_limit, explain)

    if len(rows) > FEW_ROWS:
        rows = merged(rows)
    limits, chosen = as_limits(rows, ~barred), np.flatnonzero(required)
    candidates = limits.fitting(chosen, np.flatnonzero(~(barred | required)))
    limits.allowed[:], limits.allowed[chosen], limits.allowed[candidates] = False, True, True
    spare = limits.upper - limits.used_by(chosen)
    size = len(chosen) + _most_that_fit(rows, spare, limits.allowed & ~required)
    monotone = f.shape.is_monotone(size)
    if monotone and at_least > f.shape.least_size and not f.shape.exact_size:
        # Filling a set up meets `at_least`, unless a side constraint prevents that. Then it needs a row of its own.
        fewest = f.shape.least_size
        if sides:
            rows.append(least[-1])
            limits = as_limits(rows, limits.allowed)
    limits.apart[:] = _disjoint(rows, lambda row: row.lower > 0)
    limits.lower[0], limits.upper[0] = size if monotone and top > 1 and not sides else fewest, size
    limits = limits._replace(maximal=monotone and top > 1)
    if costs is None and linear is not None:
        costs = ones if (shares := limits.costs()) is None else shares
    return Constraints(chosen, candidates, limits, seed, size, monotone, costs)


def _up_to(f: Parts, k: int) -> Constraints:
    """Only a limit of k. This is the commonest case, and the general code would take a third of a small solve."""
    nothing, allowed = np.empty(0, np.int64), np.ones(f.n, np.bool_)
    usage = Columns(np.arange(f.n + 1), np.zeros(f.n, np.uint32), allowed.astype(np.float64))
    limits = SideConstraints(usage, np.zeros(1), np.array([float(k)]), np.zeros(1, np.bool_), allowed, False)
    return Constraints(nothing, np.arange(f.n), limits, nothing, k, f.shape.is_monotone(k))


def _disjoint(rows: list[ConstraintRow], wanted: Callable[[ConstraintRow], bool]) -> Bools:
    """Marks some of the wanted groups that have no member in common."""
    marks, taken = np.zeros(len(rows), np.bool_), np.zeros(len(rows[0].members), np.bool_)
    for at, row in enumerate(rows):
        if row.is_group and wanted(row) and not taken[row.members].any():
            marks[at] = taken[row.members] = True
    return marks


def _most_that_fit(rows: list[ConstraintRow], spare: Floats, free: Bools) -> int:
    """An upper bound on the number of free elements that can be chosen together."""
    count, excess = int(np.count_nonzero(free)), np.zeros(len(rows), np.int64)
    for at, row in enumerate(rows[1:], 1):
        totals = np.sort(row.amounts[free[row.members]]).cumsum()
        excess[at] = np.count_nonzero(totals > spare[at] * (1 + ROUNDING))
    return min(int(spare[0]), count - int(max(excess.max(), excess[_disjoint(rows, lambda _: True)].sum())))


def as_costs(f: Parts, costs: object) -> Floats:
    return as_weights(in_order_of_labels(costs, f.labels, "costs"), "costs", f.n, "candidate")


def _budget_row(costs: Floats, budget: float) -> ConstraintRow:
    most = min(checks.non_negative(budget, "budget"), float(costs.sum())) * (1 + ROUNDING)
    return ConstraintRow(f"budget = {budget}", np.flatnonzero(costs), costs[costs > 0], 0, most)


def _group_rows(index: LabelIndex, groups: object) -> list[ConstraintRow]:
    if not isinstance(groups, Iterable):
        raise InputError(f"groups must be a list of (labels, at_least, at_most), not {groups!r}")
    rows = []
    for at, group in enumerate(groups):
        name = f"groups[{at}]"
        if not isinstance(group, tuple | list) or len(group) != 3:
            raise InputError(f"{name} must be (labels, at_least, at_most), not {group!r:.80}")
        members = index.positions(group[0], name)
        lower = 0 if group[1] is None else checks.whole(group[1], f"at_least of {name}")
        upper = max(lower, index.n) if group[2] is None else checks.whole(group[2], f"at_most of {name}")
        if lower > upper:
            raise InputError(f"{name} is in conflict with itself: at least {lower}, but at most {upper}")
        wording = f"{name} (at least {lower}" + ("" if group[2] is None else f" and at most {upper}")
        wording += f" of {len(members)})"
        rows.append(ConstraintRow(wording, members, np.ones(len(members)), lower, upper, True))
    return rows
