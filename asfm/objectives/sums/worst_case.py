"""The worst of several scenarios."""

import itertools
import math
from collections.abc import Iterable
from typing import cast

import numpy as np

from asfm.errors import InputError
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import Effort, LagrangianBound
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.sums.sums import Added
from asfm.kernels.families.sums.worst_case import CheapScenarioBound, ScenarioBounds, Scenarios
from asfm.objectives.base import Objective, require_objective
from asfm.objectives.location.pmedian import PMedian
from asfm.objectives.parts import Bound, Parts, Scores, Shape
from asfm.objectives.sums import sums
from asfm.objectives.sums.bounds import TermMethods, Terms
from asfm.objectives.sums.sums import Sum, aligned, summed_kernel, summed_scores, summed_shape


class WorstCase(Objective):
    """f(S) = the least of several objectives' values: a set that is good in every scenario.

    If they are all `PMedian`s, a result's `value` is the largest of their costs, and `f(S)` is the saving in that.

    Args:
        objectives: The scenarios: non-decreasing objectives with the same labels, of any families. To compare them in
            other units, such as shares of each one's own optimum, scale them with `c * f`.
    """

    def __init__(self, objectives: Iterable[Objective]) -> None:
        if not isinstance(objectives, Iterable):
            raise InputError(f"objectives must be a list of objectives, not {type(objectives).__name__}")
        given = [require_objective(f, f"objectives[{at}]") for at, f in enumerate(objectives)]
        if not given:
            raise InputError("objectives must have at least one scenario")
        for at, f in enumerate(given):
            _require_scenario(f, f"objectives[{at}], {f!r},", given[0])
        flat = [one for f in given for one in (f._scenarios if isinstance(f, WorstCase) else [f])]
        self.labels, flat = aligned(flat, "the scenarios")
        self._define(scenarios=tuple(flat))

    def _derive(self, scenarios: tuple[Objective, ...]) -> None:
        self.n, self._scenarios = len(self.labels), scenarios
        self._terms = [f._stacked if isinstance(f, Sum) else [(1.0, f)] for f in scenarios]
        self._first = np.cumsum([0, *map(len, self._terms)])

    def __repr__(self) -> str:
        return f"WorstCase(n={self.n}, scenarios={len(self._scenarios)})"

    def _utility(self, members: Ints) -> float:
        if _is_cost(self):
            return super()._utility(members)
        return min(f._utility(members) for f in self._scenarios)

    def _parts(self) -> Parts:
        return self._around([(factor, f._parts()) for terms in self._terms for factor, f in terms])

    def _around(self, terms: Terms) -> Parts:
        groups = [terms[first:last] for first, last in itertools.pairwise(self._first)]
        each = [group[0][1].scores if _is_cost(self) else summed_scores(group, True) for group in groups]
        scores, offsets, floors, drops = _least_score(each)
        kernel, shapes = summed_kernel(terms), [summed_shape(group) for group in groups]

        def ceiling(allowed: Ints, size: int) -> float:
            ceilings = np.array([shape.ceiling(allowed, size) for shape in shapes])
            return float((offsets + ceilings + 1e-15 * np.abs(offsets)).min())

        session = sums.shared_session(terms, self._around)
        return Parts(
            self,
            self.n,
            self.labels,
            scores,
            kernel._replace(
                data=Scenarios(cast(Added, kernel.data), self._first, offsets, floors, drops, kernel.width),
                width=kernel.width + len(groups) + self.n,
                gain_work=kernel.gain_work + 3 * len(terms),
                push_work=kernel.push_work + 30 * len(terms),
            ),
            Shape(
                lambda size: 0.0,
                ceiling,
                promised=any(shape.promised for shape in shapes),
                least_size=max(f.shape.least_size for _, f in terms),
            ),
            bound=None if session else self._bound(terms, scores.unit),
            black_box=sums.shared_black_box(terms),
            twins=sums.shared_twins(terms),
            session=session,
        )

    def _bound(self, terms: Terms, unit: float) -> Bound:
        methods, count = TermMethods(terms, unit, monotone=True), len(self._scenarios)

        def method(gains: GainBound, size: int, effort: Effort) -> LagrangianBound:
            combined, cheap, ends = methods.combined(gains, size, effort, spare=count)
            bases, weights = np.zeros((2, count))
            own = ScenarioBounds(
                combined.extra, ends[self._first[1:] - 1], bases, np.zeros((count, self.n)), weights
            )
            return combined._replace(gains=CheapScenarioBound(cheap, np.zeros(size + 1)), extra=own)

        return Bound(
            method, False, lambda best: np.append(methods.warm_start(best), np.zeros(count)), methods.sweep
        )


def _is_cost(f: Objective) -> bool:
    return isinstance(f._scenarios[0] if isinstance(f, WorstCase) else f, PMedian)


def _require_scenario(f: Objective, name: str, first: Objective) -> None:
    parts = f._parts()
    if parts.scores.cost is not None and not _is_cost(f):
        raise InputError(f"{name} states a cost: the only costs that can be scenarios are PMedians")
    if _is_cost(f) != _is_cost(first):
        senses = ("a cost", "a benefit") if _is_cost(f) else ("a benefit", "a cost")
        raise InputError(
            f"the scenarios must have the same sense, but {name} is {senses[0]} and {first!r} is {senses[1]}"
        )
    if parts.shape.exact_size or not parts.shape.is_monotone(f.n):
        raise InputError(f"the scenarios must be non-decreasing, and {name} can decrease")


def _least_score(each: list[Scores]) -> tuple[Scores, Floats, Floats, Floats]:
    """The scores of the worst scenario; and each scenario's offset, floor and drop, as `Scenarios` has them."""
    is_cost, shifts = each[0].cost is not None, np.array([one.shift for one in each])
    constants = np.array([one.shift if one.cost is None else -one.cost for one in each])
    # The least constant is taken out, unless it is a negative one that later gains will cancel.
    common = float(constants.min() if is_cost else max(constants.min(), 0.0))
    offsets = constants - common
    floors, drops, lowest = np.array([one.lowest for one in each]), np.zeros(len(each)), -math.inf
    if (is_limited := floors > -math.inf).any():
        # Every feasible set must score above `lowest`. A scenario without a floor scores least on the empty set.
        lowest = float((np.where(is_limited, floors, -1.5 * shifts - 1) + (1 - 1e-9) * offsets).min())
        drops[is_limited] = 2 * (offsets + floors - lowest)[is_limited]

    def least(own: Floats) -> float:
        return float((offsets + own - drops * (own <= floors)).min())

    scores = Scores(
        lambda members: least(np.array([one.of(members) for one in each])),
        shift=-least(-shifts) if is_cost else common,
        unit=float(
            all(one.unit for one in each) and (offsets % 1 == 0).all() and np.abs(offsets).max() < 2**48
        ),
        noise=max(one.noise for one in each),
        lowest=lowest,
        cost=-common if is_cost else None,
    )
    return scores, offsets, floors, drops
