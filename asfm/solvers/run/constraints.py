"""Which sets are feasible."""

import math
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.limits import Limits
from asfm.objectives.base import Objective
from asfm.objectives.inputs import as_weights, in_order_of
from asfm.solvers.run.feasibility import Rule, feasible_set

# Costs such as 0.1 and 0.2 must fit a budget of 0.3, whatever order they are added in.
_BUDGET_ROUNDING = 1e-12


class Constraints(NamedTuple):
    """A set is feasible if it holds `include`, otherwise only `candidates`, and keeps to `limits`."""

    include: Ints
    candidates: Ints
    limits: Limits
    seed: Ints  # a feasible set, with `include` first
    size: int  # no feasible set is larger
    monotone: bool  # f never decreases on sets up to that size

    @property
    def plain(self) -> bool:
        """Whether nothing but the number of elements limits the choice among the candidates."""
        return len(self.limits.upper) == 1

    def allows(self, members: Ints) -> bool:
        """Whether a set of distinct positions is feasible."""
        limits = self.limits
        if self.plain:
            within = limits.lower[0] <= len(members) <= limits.upper[0]
        else:
            used = limits.usage[members].sum(axis=0)
            within = ((limits.lower <= used) & (used <= limits.upper)).all()
        complete = not len(self.include) or np.isin(self.include, members).all()
        return bool(within and complete and limits.allowed[members].all())

    def filled(self, members: Ints) -> Ints:
        """A set within the upper limits, extended by the first candidates that fit until none does."""
        if len(members) >= self.size:
            return members
        usage, upper = self.limits.usage, self.limits.upper
        others = np.setdiff1d(self.candidates, members, assume_unique=True)
        while len(others := others[(usage[members].sum(axis=0) + usage[others] <= upper).all(axis=1)]):
            totals = usage[members].sum(axis=0) + usage[others].cumsum(axis=0)
            taken = np.count_nonzero((totals <= upper).all(axis=1))
            members, others = np.append(members, others[:taken]), others[taken:]
        return members


def constrain(
    f: Objective,
    k: int | None,
    *,
    include: Any = (),
    exclude: Any = (),
    costs: Any = None,
    budget: float | None = None,
    groups: Any = (),
    top: int = 1,
    time_limit: float = math.inf,
) -> Constraints:
    """Check the arguments of `solve` that limit the choice, and that some set meets them all."""
    if k is not None and checks.whole(k, "k") > f.n:
        raise InputError(f"k is {k}, but there are only {f.n} candidates")
    finder = _Finder(f)
    required, barred = finder.mask(include, "include"), finder.mask(exclude, "exclude")
    if (required & barred).any():
        raise InputError(
            f"include and exclude are in conflict: both name {f.labels[np.argmax(required & barred)]!r}"
        )
    sides = _budget_rules(f, costs, budget) + _group_rules(finder, groups)
    if k is None and not sides:
        raise InputError("give k, or costs with a budget, or groups")
    rules = [Rule(f"k = {k}", np.ones(f.n), 0, f.n if k is None else int(k)), *sides]
    least = [Rule("the need to serve every client", np.ones(f.n), f._least_size, f.n)] * bool(f._least_size)
    seed = feasible_set(rules + least, required, barred, time_limit)

    usage = np.column_stack([rule.usage for rule in rules])
    lower, upper = (
        np.array(side, np.float64) for side in zip(*((r.lower, r.upper) for r in rules), strict=True)
    )
    chosen = np.flatnonzero(required)
    spare = upper - usage[chosen].sum(axis=0)
    allowed = required | (~barred & (usage <= spare).all(axis=1))
    candidates = np.flatnonzero(allowed & ~required)
    size = len(chosen) + _most_that_fit(usage[candidates], spare, sides)
    monotone = f._is_monotone(size)
    lower[0], upper[0] = size if monotone and top > 1 and not sides else f._least_size, size
    limits = Limits(
        usage, lower, upper, _disjoint(rules, lambda rule: rule.lower > 0), allowed, monotone and top > 1
    )
    return Constraints(chosen, candidates, limits, seed, size, monotone)


def _disjoint(rules: list[Rule], wanted: Any) -> Bools:
    """Marks some of the wanted groups that have no member in common."""
    marks, taken = np.zeros(len(rules), np.bool_), np.zeros(len(rules[0].usage), np.bool_)
    for at, rule in enumerate(rules):
        if rule.is_group and wanted(rule) and not taken[rule.usage > 0].any():
            marks[at] = True
            taken |= rule.usage > 0
    return marks


def _most_that_fit(usage: Floats, spare: Floats, sides: list[Rule]) -> int:
    """At least the number of candidates that can be chosen together."""
    most = min(len(usage), int(spare[0]))
    if sides:
        totals = np.sort(usage, axis=0).cumsum(axis=0)
        most = min(most, int((totals <= spare * (1 + _BUDGET_ROUNDING)).sum(axis=0).min()))
        excess = np.maximum(usage.sum(axis=0) - spare, 0)[1:]
        most = min(most, len(usage) - int(excess[_disjoint(sides, lambda _: True)].sum()))
    return most


def _budget_rules(f: Objective, costs: Any, budget: float | None) -> list[Rule]:
    if (costs is None) != (budget is None):
        raise InputError("costs and budget go together: give both or neither")
    if budget is None:
        return []
    if hasattr(costs, "reindex"):
        costs = in_order_of(costs, _index_of(f), "costs")
    elif hasattr(costs, "keys"):
        if missing := [label for label in f.labels if label not in costs]:
            raise InputError(f"costs has no entry for {missing[0]!r}")
        costs = [costs[label] for label in f.labels]
    usage = as_weights(costs, "costs", f.n, "candidate")
    most = min(checks.non_negative(budget, "budget"), float(usage.sum()))
    return [Rule(f"budget = {budget}", usage, 0, most * (1 + _BUDGET_ROUNDING))]


def _index_of(f: Objective) -> Any:
    import pandas as pd  # present, since the user has passed a Series

    return pd.RangeIndex(f.n) if f.labels == tuple(range(f.n)) else pd.Index(f.labels)


def _group_rules(finder: "_Finder", groups: Any) -> list[Rule]:
    if not isinstance(groups, Iterable):
        raise InputError(f"groups must be a list of (labels, at_least, at_most), not {groups!r}")
    rules = []
    for at, group in enumerate(groups):
        name = f"groups[{at}]"
        if not isinstance(group, tuple | list) or len(group) != 3:
            raise InputError(f"{name} must be (labels, at_least, at_most), not {group!r:.80}")
        members = finder.mask(group[0], name)
        lower = 0 if group[1] is None else checks.whole(group[1], f"at_least of {name}")
        upper = max(lower, len(members)) if group[2] is None else checks.whole(group[2], f"at_most of {name}")
        if lower > upper:
            raise InputError(f"{name} is in conflict with itself: at least {lower}, but at most {upper}")
        wording = f"{name} (at least {lower}" + ("" if group[2] is None else f" and at most {upper}")
        rules.append(Rule(f"{wording} of {members.sum()})", members.astype(np.float64), lower, upper, True))
    return rules


class _Finder:
    """From labels to positions."""

    def __init__(self, f: Objective) -> None:
        self._labels = f.labels
        self._positions: dict[Hashable, list[int]] = {}

    def mask(self, labels: Any, name: str) -> Bools:
        marks = np.zeros(len(self._labels), np.bool_)
        if labels is None:
            return marks
        for label in [labels] if isinstance(labels, str) or not isinstance(labels, Iterable) else labels:
            if not self._positions:
                for position, known in enumerate(self._labels):
                    self._positions.setdefault(known, []).append(position)
            found = self._positions.get(label, []) if isinstance(label, Hashable) else []
            # True equals 1, so a mask would pass for the labels 0 and 1.
            if not found or isinstance(label, bool | np.bool_) != isinstance(self._labels[found[0]], bool):
                examples = ", ".join(map(repr, self._labels[:3]))
                raise InputError(f"{name} names {label!r}, which is not a label; the labels begin {examples}")
            if len(found) > 1:
                raise InputError(f"{name} names {label!r}, which is the label of {len(found)} candidates")
            marks[found[0]] = True
        return marks
