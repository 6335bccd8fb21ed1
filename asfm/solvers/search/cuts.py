"""The paper's cuts as a bound in the tree search: when they are valid, and the checks of a promised γ."""

import math

import numpy as np

from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import Effort
from asfm.kernels.cuts.cut_bound import CutBound, new_cut_bound
from asfm.kernels.cuts.cut_pool import Pool, lifted, new_pool
from asfm.kernels.cuts.lazy_evaluation import LazyCutBound, new_lazy_cut_bound
from asfm.objectives.parts import Parts
from asfm.solvers.run import tuning
from asfm.solvers.run.assumptions import check_gain, leeway
from asfm.solvers.run.run import Run

# Selects the cut bound with lazy evaluation.
LAZY = Effort(0, 0, 0.0)
# A cut's set has at most this many times k elements.
_WIDEST = 4
_SLOTS, _LAZY_SLOTS, _FEWEST_SLOTS, _POOL_BYTES = 128, 512, 4, 2**24
_MOST_LAZY_SLOTS = 30_000
# A search that needs fewer cuts than this times k is too short to repay a sample of gains at whole sets.
_CUTS_PER_ELEMENT = 3
_STACK_BYTES, _CEILING_WORK = 2**28, 1e8
# An oracle whose call takes this much work is expensive: saving a call is worth many steps of the search.
_EXPENSIVE = 1e3


class SmallSetsOnly(Exception):
    """The promised γ or monotonicity fails on the set of all candidates. The gain bound needs it only up to size k."""


def valid_size(run: Run, f: Parts, gamma: float) -> int:
    """The set size up to which γ holds: n, or else 2k. 0 if cuts are invalid, or if f has a better bound."""
    size = run.constraints.size
    if not gamma or (f.bound and (f.bound.sweep_work or not f.black_box)):
        return 0
    if 8 * _WIDEST * size * f.kernel.width > _STACK_BYTES:
        return 0
    for widest in f.n, min(2 * size, f.n):
        if f.shape.is_monotone(widest) and (run.options.gamma or f.shape.gamma(widest)) >= gamma * (
            1 - 1e-15
        ):
            return widest
    return 0


def is_expensive(f: Parts) -> bool:
    """Whether f is a function that is called for one set at a time, and at a high cost."""
    return f.black_box is not None and not f.black_box.batched and f.kernel.gain_work >= _EXPENSIVE


def call_work(f: Parts) -> float:
    """The work that saving one call of an expensive f is worth."""
    given = f.black_box.call_work if f.black_box else None
    return tuning.ROUNDS.call_work if given is None else given


def slowness(f: Parts) -> float:
    """How many times as long a call takes as is assumed by default; at least 1."""
    return max(1.0, call_work(f) / max(tuning.ROUNDS.call_work, 1.0))


def _takes_more(run: Run, f: Parts) -> bool:
    """Whether the user's function gives a plausible value for a set with one element more than a feasible one."""
    best = run.incumbent
    others = np.setdiff1d(run.constraints.candidates, best)
    larger = np.union1d(best, others[: run.constraints.size + 1 - len(best)])
    if f.black_box is None or not f.black_box.takes(larger):
        return False
    before, after = f.scores.of(best), f.scores.of(larger)
    return after >= before - leeway(f, before, after)


def method_for(
    run: Run, f: Parts, gains: GainBound, warm_start_size: int, effort: Effort
) -> CutBound | LazyCutBound | None:
    """The cut bound for a tree search, or None. Where cuts are valid, a warm start asks for them."""
    size = run.constraints.size
    if effort is LAZY:
        # The search's work for each call grows with the square of the pool's size.
        slots = min(int(_LAZY_SLOTS * math.sqrt(slowness(f))), _MOST_LAZY_SLOTS)
        patience = _CUTS_PER_ELEMENT * size if slowness(f) > 1 and _takes_more(run, f) else slots
        return new_lazy_cut_bound(gains, _pool(f, slots, size), size, patience)
    if not warm_start_size or not (holds := valid_size(run, f, 1 / gains.inverse_gamma)):
        return None
    pool = _pool(f, _SLOTS, min(_WIDEST * size, f.n) if holds == f.n else size)
    return new_cut_bound(gains, pool, size, effort.shallow, run.options.seed)


def _pool(f: Parts, slots: int, widest: int) -> Pool:
    return new_pool(f.n, min(slots, max(_FEWEST_SLOTS, _POOL_BYTES // (8 * f.n))), f.kernel.stack(widest))


def share(source: Pool, target: Pool) -> None:
    """Copy the cuts of one thread's pool to another's."""
    for name in "constants", "coefficients", "holds", "uses":
        getattr(target, name)[...] = getattr(source, name)
    target.ledger["count"] = source.ledger["count"]


def bound_by_ceiling(run: Run, f: Parts) -> None:
    """Bound the run by f of all allowed elements. f must be known or promised to be non-decreasing at every size."""
    allowed = np.flatnonzero(run.constraints.limits.allowed)
    if len(allowed) * f.kernel.push_work * max(1.0, len(allowed) / f.kernel.small) ** 2 < _CEILING_WORK:
        if f.black_box and not f.black_box.takes(allowed):
            raise SmallSetsOnly
        ceiling, best = f.scores.of(allowed), f.scores.of(run.incumbent)
        if not run.assumptions.proved and ceiling < best - leeway(f, ceiling, best):
            raise SmallSetsOnly
        if math.isfinite(ceiling):
            run.tighten(lifted(ceiling))


def check_violation(f: Parts, gamma: float, pool: Pool, element: int) -> None:
    """Raise if the element's gain at the reported set is negative, or larger than its gain at a subset allows."""
    ledger = pool.ledger[0]
    members, holds = pool.violating_set[: ledger["violating_size"]], pool.holds[:, : ledger["count"]]
    ledger["violating_size"] = -1
    check_gain(f, gamma, members, element)
    for subset in holds.T[holds[members].sum(axis=0) == holds.sum(axis=0)]:
        check_gain(f, gamma, members[np.argsort(~subset[members], kind="stable")], element)
