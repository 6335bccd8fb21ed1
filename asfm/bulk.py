"""The kernels that users may call directly, each for a whole batch at once."""

import math
from collections.abc import Iterable

import numpy as np

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.greedy import extend, new_greedy
from asfm.kernels.paper.sub_icg import draw_sets, new_sampler
from asfm.objectives.base import Objective, parts_of, parts_to_evaluate, require_objective
from asfm.objectives.inputs.arrays import as_positions, as_sets
from asfm.solvers.paper.pool import cut_coefficients, tight_cuts
from asfm.solvers.run.constraints import constrain


def marginal_gains(f: Objective, sets: Iterable[Iterable[int]]) -> tuple[Floats, Floats]:
    """The values, of shape (B,), and the marginal gains, of shape (B, n), of B sets.

    Args:
        f: The objective.
        sets: Lists of positions, or an integer array with a row for each set. A member's own gain is 0.
    """
    with parts_to_evaluate(f).opened() as opened:
        scores, gains = opened.kernel.gains(as_sets(sets, f.n))
        return scores + opened.scores.shift, gains


def cuts(f: Objective, sets: Iterable[Iterable[int]], gamma: float) -> tuple[Floats, Floats]:
    """The constants, of shape (B,), and the coefficients, of shape (B, n), of the paper's cuts at B sets.

    The cut at S says f(T) <= constant + Σⱼ∈T coefficient[j]. Its constant is f(S). The largest gain at S is its own
    coefficient, and every other gain is divided by γ.

    Args:
        f: The objective.
        sets: Lists of positions, or an integer array with a row for each set.
        gamma: A ratio that holds, with monotonicity, on sets as large as S ∪ T.
    """
    gamma = checks.ratio(gamma)
    values, gains = marginal_gains(f, sets)
    return values, cut_coefficients(gains, gamma)


def sub_icg(
    f: Objective,
    sets: Iterable[Iterable[int]],
    solution: Iterable[int],
    k: int,
    gamma: float,
    *,
    samples: int | None = None,
    seed: int = 0,
) -> list[Ints]:
    """The paper's SUB-ICG: distinct sets of at most k positions whose cuts are likely to cut off a BIP's solution.

    Args:
        f: The objective.
        sets: Those whose cuts the BIP has. With `solution`, they give the rates at which elements are drawn.
        solution: The BIP's solution. Each new set mixes it with one of the `sets` whose cut is tight at it.
        k: The greatest size of a set.
        gamma: The ratio in the cuts.
        samples: λ, the number of sets wanted; by default 10k. There are fewer if no more can be found.
        seed: Fixes the sets.
    """
    limits, gamma = constrain(parts_of(f), checks.whole(k, "k")).limits, checks.ratio(gamma)
    samples = 10 * k if samples is None else checks.whole(samples, "samples")
    pool, picks = as_sets(sets, f.n), as_sets([as_positions(solution, f.n)], f.n)[0]
    if not len(pool):
        raise InputError("sets is empty, so no cut is tight at the solution")
    for name, size in (("sets has a set of", pool.sum(axis=1).max()), ("solution has", picks.sum())):
        if size > k:
            raise InputError(f"{name} {size} elements, but k is {k}")
    with parts_of(f).opened() as opened:
        scores, gains = opened.kernel.gains(pool)
    tight = pool[tight_cuts(scores + cut_coefficients(gains, gamma) @ picks, scores)]
    sampler = new_sampler(limits, np.empty(0, np.int64), samples, checks.whole(seed, "seed"))
    count = draw_sets(sampler, limits, tight, picks, pool.sum(axis=0, dtype=np.float64) + picks)
    return [np.flatnonzero(marks) for marks in sampler.sets[:count]]


def greedy_prefixes(f: Objective, k: int) -> tuple[Ints, Floats]:
    """The first k positions in greedy order, and the k + 1 values of its prefixes, the empty one first.

    Args:
        f: The objective.
        k: How many to choose. Of equal gains, the lowest position is taken.
    """
    if checks.whole(k, "k") == 0:
        return np.empty(0, np.int64), np.array([require_objective(f)(())])
    limits = constrain(parts_of(f), k).limits
    with parts_of(f).opened() as opened:
        greedy = new_greedy(opened.kernel.stack(k, keep=False), limits, np.empty(0, np.int64), np.ones(f.n))
        greedy.progress["grow"], gamma = True, opened.shape.gamma(k)
        is_lazy = not (opened.black_box and opened.black_box.batched)
        method = GainBound(1 / gamma if gamma else math.inf, math.inf, is_lazy)
        extend(opened.kernel.data, method, greedy, limits, math.inf)
        return greedy.order, greedy.scores + opened.scores.shift
