"""The kernels that users may call directly, each for a whole batch at once."""

import math
from collections.abc import Iterable

import numpy as np

from asfm import checks
from asfm.kernels.gain_bound import GainRule
from asfm.kernels.greedy import extend, new_greedy
from asfm.kernels.jit import Floats, Ints
from asfm.objectives.base import Objective, require_objective
from asfm.objectives.inputs import as_sets
from asfm.solvers.constraints import constrain


def marginal_gains(f: Objective, sets: Iterable[Iterable[int]]) -> tuple[Floats, Floats]:
    """The values, of shape (B,), and the marginal gains, of shape (B, n), of B sets.

    Args:
        f: The objective.
        sets: Lists of positions, or an integer array with a row for each set. A member's own gain is 0.
    """
    with require_objective(f)._opened() as opened:
        scores, gains = opened._gains(as_sets(sets, f.n))
        return scores + opened._shift, gains


def greedy_prefixes(f: Objective, k: int) -> tuple[Ints, Floats]:
    """The first k positions in greedy order, and the k + 1 values of its prefixes, the empty one first.

    Args:
        f: The objective.
        k: How many to choose. Of equal gains, the lowest position is taken.
    """
    if checks.whole(k, "k") == 0:
        return np.empty(0, np.int64), np.array([require_objective(f)(())])
    limits = constrain(require_objective(f), k).limits
    with f._opened() as opened:
        greedy = new_greedy(opened._stack(k, keep=False), limits, np.empty(0, np.int64), np.ones(f.n))
        greedy.progress["grow"], gamma = True, f._gamma(k)
        rule = GainRule(1 / gamma if gamma else math.inf, math.inf, not f._batched)
        extend(opened._data, rule, greedy, limits, math.inf)
        return greedy.order, greedy.scores + opened._shift
