"""Put together the bounds, and the linear models, of a sum's terms."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from asfm.kernels.bounds.concave import ConcaveRule
from asfm.kernels.bounds.gain import GainRule
from asfm.kernels.bounds.lagrangian import THOROUGH, DualRule, Effort, new_dual_rule, prices
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.blackbox.oracle import Calls
from asfm.kernels.families.coverage.backup import Backup
from asfm.kernels.families.pairwise.pairwise import pair_keys
from asfm.kernels.families.sums import sum_bound as ways
from asfm.kernels.families.sums.sums import Values
from asfm.objectives.parts import Bound, Compact, LinearModel, Parts

Terms = Sequence[tuple[float, Parts]]  # each with its factor


def own_rule(f: Parts, size: int) -> Any:
    """The rule by which a term would be searched alone."""
    gamma = f.shape.gamma(size)
    gains = GainRule(1 / gamma if gamma else math.inf, math.inf, False)
    if isinstance(f.kernel.data, Values):
        return gains._replace(stretch=1.0)
    return f.bound.rule(gains, size, THOROUGH) if f.bound and not f.black_box else gains


def summed_bound(terms: Terms, unit: float, monotone: bool) -> Bound:
    n = terms[0][1].n
    kinds = [type(own_rule(f, 1)) for _, f in terms]
    # The terms that descend from a point: by prices, and the first also by tangents.
    moving = {
        at: f.bound
        for at, (kind, (_, f)) in enumerate(zip(kinds, terms, strict=True))
        if f.bound
        and (
            (kind is DualRule and type(f.kernel.data) in prices.registry) or (kind is ConcaveRule and at == 0)
        )
    }
    sweep = sum(
        moving[at].sweep_work if at in moving else f.kernel.gain_work for at, (_, f) in enumerate(terms)
    )

    def rule(gains: GainRule, size: int, effort: Effort) -> DualRule:
        rules = [own_rule(f, size) for _, f in terms]
        cheap = [_cheap_way(f, own, size) for (_, f), own in zip(terms, rules, strict=True)]
        samples = {at: bound.notes(np.arange(min(size, n))) for at, bound in moving.items()}
        whole = new_dual_rule(gains, effort, n, sum(map(len, samples.values())), sweep, unit, np.empty(0))
        strong, start = list(cheap), 0
        for at, sample in samples.items():
            stretch = [
                array[start : start + len(sample)] for array in (whole.point, whole.slope, whole.metric)
            ]
            strong[at] = _moving_way(rules[at], cheap[at], whole, stretch, sample, terms[at][0], monotone)
            start += len(sample)
        if gains.stretch == math.inf or any(type(way) is ways.ByPairs for way in cheap):
            submodular = all(type(way) is ways.ByGains and way.stretch == 1 for way in cheap)
            whole = whole._replace(
                gains=GainRule(1.0, math.inf, gains.lazy) if submodular else ways.KeysRule(_nested(cheap, n))
            )
        return whole._replace(extra=_nested(strong, n))

    def notes(incumbent: Ints) -> Floats:
        return np.concatenate([np.empty(0), *(bound.notes(incumbent) for bound in moving.values())])

    return Bound(rule, True, notes, sweep)


def _cheap_way(f: Parts, rule: Any, size: int) -> Any:
    rule = rule.gains if type(rule) is DualRule else rule.cheap if type(rule) is ConcaveRule else rule
    gamma = 1 / rule.stretch if type(rule) is GainRule else f.shape.gamma(size)
    if type(rule) in pair_keys.registry:
        return ways.ByPairs(rule)
    if gamma:
        return ways.ByGains(1 / gamma)
    if isinstance(f.kernel.data, Backup):
        return ways.ByParts()
    if isinstance(f.kernel.data, Calls):
        return ways.ByHull(np.empty(f.n, np.int64))
    return ways.ByCeiling(min(f.shape.ceiling(np.arange(f.n), size), 1e280) + f.scores.noise)


def _moving_way(
    rule: Any,
    cheap: Any,
    whole: DualRule,
    stretch: list[Floats],
    sample: Floats,
    factor: float,
    monotone: bool,
) -> Any:
    point, slope, metric = stretch
    if type(rule) is DualRule:
        return ways.ByPrices(rule, point, slope, metric, float(np.abs(sample).mean()) or 1.0, factor)
    if not monotone and hasattr(rule.relaxation, "fills"):  # another term may prefer a set that is not full
        rule = rule._replace(relaxation=rule.relaxation._replace(fills=False))
    return ways.ByTangent(rule, cheap, whole.descent, np.zeros(1, np.bool_), point, slope, metric, factor)


def _nested(estimates: list[Any], n: int) -> Any:
    return functools.reduce(lambda first, second: ways.Both(first, second, np.zeros(n)), estimates)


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
            whole=all(one.whole or len(one.gains) == count for _, one in models),
        )

    return Compact(model, sum(one.size for _, one in compacts))
