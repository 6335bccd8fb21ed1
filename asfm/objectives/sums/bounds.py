"""Put together the bounds, and the linear models, of a sum's terms."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from asfm.kernels.bounds.concave import ConcaveBound
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import (
    NO_EFFORT,
    THOROUGH,
    Effort,
    LagrangianBound,
    lagrangian,
    lengthen_descents,
    new_lagrangian_bound,
)
from asfm.kernels.compiler.bundles import Mixed
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.blackbox.oracle import Calls
from asfm.kernels.families.coverage.backup import Backup
from asfm.kernels.families.coverage.coverage import CoverageData
from asfm.kernels.families.location.facility import Facility
from asfm.kernels.families.pairwise.pairwise import pair_keys
from asfm.kernels.families.pairwise.quadratic_bound import Quadratic
from asfm.kernels.families.sums import sum_bound as ways
from asfm.kernels.families.sums.sums import Term, Values
from asfm.kernels.tree.search import BoundingMethod
from asfm.objectives.parts import Bound, Compact, LinearModel, Parts

Terms = Sequence[tuple[float, Parts]]  # each with its factor
# From this size of a set on, the usual descents stop well short of the terms' joint relaxation.
_DEEP = 20


def side_by_side(terms: Terms) -> list[Term]:
    """The terms' data, each with its columns of the sum's stack."""
    ends = itertools.accumulate(int(f.kernel.width) for _, f in terms)
    return [
        Term(f.kernel.data, end - int(f.kernel.width), end) for (_, f), end in zip(terms, ends, strict=True)
    ]


def own_method(f: Parts, size: int) -> BoundingMethod:
    """The bounding method by which a term would be searched alone."""
    gamma = f.shape.gamma(size)
    gains = GainBound(1 / gamma if gamma else math.inf, math.inf, False)
    if isinstance(f.kernel.data, Values):
        return gains._replace(inverse_gamma=1.0)
    if f.bound is None or f.black_box:
        return gains
    # A sum sets its bounds up at once, so it does without one that takes long.
    return f.bound.method(gains, size, THOROUGH if f.bound.setup_work(f.n // 4) < 1e7 else NO_EFFORT)


class TermMethods:
    """The terms' bounding methods, joined in one Lagrangian bound."""

    def __init__(self, terms: Terms, unit: float, monotone: bool) -> None:
        self._terms, self._unit, self._monotone = terms, unit, monotone
        kinds = [type(own_method(f, 1)) for _, f in terms]
        # The terms that have multipliers: those with a Lagrangian bound, and the first also with tangents.
        self._moving = moving = {
            at: f.bound
            for at, (kind, (_, f)) in enumerate(zip(kinds, terms, strict=True))
            if f.bound
            and (
                (kind is LagrangianBound and type(f.kernel.data) in lagrangian.registry)
                or (kind is ConcaveBound and at == 0)
            )
        }
        self.sweep = sum(
            moving[at].sweep_work if at in moving else f.kernel.gain_work for at, (_, f) in enumerate(terms)
        )

    def warm_start(self, incumbent: Ints) -> Floats:
        return np.concatenate([np.empty(0), *(one.warm_start(incumbent) for one in self._moving.values())])

    def combined(
        self, gains: GainBound, size: int, effort: Effort, spare: int = 0
    ) -> tuple[LagrangianBound, ways.TermBounds, Ints]:
        """The bound, with `spare` multipliers after the terms'; their cheap estimates; where their multipliers end."""
        terms, n = self._terms, self._terms[0][1].n
        methods = [own_method(f, size) for _, f in terms]
        cheap = [_cheap_way(f, own, size) for (_, f), own in zip(terms, methods, strict=True)]
        samples = {at: bound.warm_start(np.arange(min(size, n))) for at, bound in self._moving.items()}
        ends = np.cumsum([len(samples.get(at, ())) for at in range(len(terms))])
        count, strong = int(ends[-1]) + spare, list[ways.Estimate](cheap)
        combined = new_lagrangian_bound(gains, effort, n, count, self.sweep, self._unit, np.empty(0))
        if effort is THOROUGH and size >= _DEEP:
            lengthen_descents(combined)
        for at, sample in samples.items():
            start = int(ends[at]) - len(sample)
            strong[at] = _moving_way(
                methods[at], cheap[at], combined, start, sample, terms[at], self._monotone
            )
        return combined._replace(extra=_term_bounds(terms, strong)), _term_bounds(terms, cheap), ends


def summed_bound(terms: Terms, unit: float, monotone: bool) -> Bound:
    methods = TermMethods(terms, unit, monotone)

    def method(gains: GainBound, size: int, effort: Effort) -> LagrangianBound:
        combined, estimates, _ = methods.combined(gains, size, effort)
        cheap = [term.way for term in estimates.bounds.items]
        if gains.inverse_gamma < math.inf and not any(type(way) is ways.ByPairs for way in cheap):
            return combined
        if all(type(way) is ways.ByGains and way.inverse_gamma == 1 for way in cheap):  # f is submodular
            return combined._replace(gains=GainBound(1.0, math.inf, gains.lazy))
        return combined._replace(gains=ways.CheapSumBound(estimates))

    return Bound(method, True, methods.warm_start, methods.sweep)


def _cheap_way(f: Parts, method: BoundingMethod, size: int) -> ways.CheapEstimate:
    if type(method) is LagrangianBound:
        method = method.gains
    elif type(method) is ConcaveBound:
        method = method.cheap
    gamma = 1 / method.inverse_gamma if type(method) is GainBound else f.shape.gamma(size)
    if type(method) in pair_keys.registry:
        return ways.ByPairs(method)
    if gamma:
        return ways.ByGains(1 / gamma)
    if isinstance(f.kernel.data, Backup):
        return ways.ByParts()
    if isinstance(f.kernel.data, Calls):
        return ways.ByHull(np.empty(f.n, np.int64))
    return ways.ByCeiling(min(f.shape.ceiling(np.arange(f.n), size), 1e280) + f.scores.noise)


def _moving_way(
    method: BoundingMethod,
    cheap: ways.CheapEstimate,
    combined: LagrangianBound,
    start: int,
    sample: Floats,
    term: tuple[float, Parts],
    monotone: bool,
) -> ways.Estimate:
    multipliers, subgradient, metric = (
        array[start : start + len(sample)]
        for array in (combined.multipliers, combined.subgradient, combined.metric)
    )
    factor, f = term
    if type(method) is LagrangianBound:
        size = float(np.abs(sample).mean()) or 1.0
        counts_once = type(f.kernel.data) in (Facility, CoverageData)
        firsts = ways.FirstTwins(np.empty(f.n, np.int64), np.full(1, -1), np.empty(f.n, np.int64))
        return ways.ByLagrangian(
            method, multipliers, subgradient, metric, size, factor, start, firsts, counts_once
        )
    assert isinstance(method, ConcaveBound)
    # Another term may prefer a set that is not full.
    if not monotone and isinstance(method.relaxation, Quadratic):
        method = method._replace(relaxation=method.relaxation._replace(fills=False))
    return ways.ByTangent(
        method, cheap, combined.descent, np.zeros(1, np.bool_), multipliers, subgradient, metric, factor
    )


def _term_bounds(terms: Terms, estimates: Sequence[ways.Estimate]) -> ways.TermBounds:
    bounds = Mixed(map(ways.TermBound, estimates, side_by_side(terms)))
    return ways.TermBounds(bounds, np.array([factor for factor, _ in terms]), np.zeros(terms[0][1].n))


def summed_model(terms: Terms) -> Compact | None:
    """The terms' models side by side, sharing their binaries, if each has one."""
    compacts = [(factor, f.compact) for factor, f in terms if f.compact]
    if len(compacts) < len(terms):
        return None

    def model(chosen: Ints, candidates: Ints) -> LinearModel:
        count, models = len(candidates), [(factor, one.model(chosen, candidates)) for factor, one in compacts]
        shared = sparse.vstack([one.matrix[:, :count] for _, one in models])
        own = sparse.block_diag([one.matrix[:, count:] for _, one in models])
        direct = np.array([factor * one.gains[:count] for factor, one in models])
        constants = [factor * one.constant for factor, one in models]
        # Rounded up, since the terms may cancel.
        gains = direct.sum(axis=0) + 1e-15 * np.abs(direct).sum(axis=0) * (
            np.ptp(np.sign(direct), axis=0) > 1
        )
        return LinearModel(
            constant=math.fsum(constants) + 1e-15 * sum(map(abs, constants)),
            gains=np.concatenate([gains, *(factor * one.gains[count:] for factor, one in models)]),
            matrix=sparse.csr_array(sparse.hstack([shared, own])),
            limits=np.concatenate([one.limits for _, one in models]),
            # Beside a term whose variables must stay fractional, the model is only a relaxation.
            integral=all(one.integral or len(one.gains) == count for _, one in models),
        )

    return Compact(model, sum(one.size for _, one in compacts))
