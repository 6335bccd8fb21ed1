"""The problems on which asfm is compared with exact peers."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from asfm import fast
from benchmarks import datasets, peers


class Instance(NamedTuple):
    """`ours` builds the objective and solves it; `peers` take a time limit."""

    ours: Callable[..., fast.Result]
    peers: dict[str, Callable[..., peers.Answer]]
    optimum: float | None = None


def _solver(family: type, matrix: Any, weights: Any, k: int | None, **limits: Any) -> Callable[..., Any]:
    return lambda **options: fast.solve(family(matrix, weights), k, **limits, **options)


def pmed(number: int) -> Instance:
    distance, k, optimum = datasets.pmed(number)
    highs = partial(peers.highs_pmedian, distance, k)
    return Instance(_solver(fast.PMedian, distance, None, k), {"HiGHS": highs}, optimum)


def loc(n: int, k: int, seed: int = 0) -> Instance:
    """The paper's LOC: uniform benefits for n + 1 clients."""
    benefit = np.random.default_rng(seed).random((n + 1, n))
    submodst = partial(peers.submodst, "facility", benefit, k)
    return Instance(_solver(fast.FacilityLocation, benefit, None, k), {"SubModST": submodst})


def cov(n: int, k: int, density: float = 0.15, seed: int = 0) -> Instance:
    """The paper's COV, whose density is 0.15."""
    random = np.random.default_rng(seed)
    return coverage(datasets.Matrix(random.random((n + 1, n)) < density, random.random(n + 1), []), k)


def inf(n: int, k: int, density: float = 0.1, seed: int = 0) -> Instance:
    """The paper's INF, whose density is 0.1 with one chance for each candidate; at 1, each entry is in [0, 0.2]."""
    random = np.random.default_rng(seed)
    uniform = random.random((n + 1, n))
    return influence(0.2 * uniform if density == 1 else (uniform < density) * random.random(n), k)


def influence(q: Any, k: int, optimum: float | None = None) -> Instance:
    submodst = partial(peers.submodst, "influence", q, k)
    return Instance(_solver(fast.Influence, q, None, k), {"SubModST": submodst}, optimum)


def coverage(data: datasets.Matrix, k: int | None, optimum: float | None = None, **limits: Any) -> Instance:
    others = {"HiGHS": partial(peers.highs_coverage, data.matrix, k, data.weights, **limits)}
    if not limits:
        others["SubModST"] = partial(peers.submodst, "coverage", data.matrix, k, data.weights)
    return Instance(_solver(fast.Coverage, data.matrix, data.weights, k, **limits), others, optimum)


def sjc(radius: int, k: int) -> Instance:
    return coverage(datasets.sjc(radius), k, datasets.SJC818_OPTIMA[radius, k])


def groceries(k: int) -> Instance:
    return coverage(datasets.groceries(), k, datasets.GROCERIES_OPTIMA[k])


def manhattan(k: int) -> Instance:
    return coverage(datasets.manhattan(), k, datasets.MANHATTAN_BEST[k])


def movielens(k: int) -> Instance:
    return influence(datasets.movielens().matrix, k, datasets.MOVIELENS_OPTIMA.get(k))


def sjc_with_budget() -> Instance:
    costs = 1 + 7 * np.arange(324) % 5
    return coverage(datasets.sjc(300, 324), None, 11580, costs=costs, budget=20)


# Three rows' lower and upper limits, as shares of what k average candidates use.
LINEAR_LIMITS = {
    "three budgets": ([0, 0, 0], [0.8, 0.8, 0.8]),
    "two least totals": ([0, 1.2, 1.2], [0.8, np.inf, np.inf]),
    "an equality": ([0, 1.2, 0.9], [0.8, np.inf, 0.9]),
}


def three_limits(shape: str, n: int, k: int, seed: int) -> LinearConstraint:
    """Whole coefficients from 1 to 99. The best set under k alone is unlikely to meet any of the rows."""
    lower, upper = np.rint(50 * k * np.array(LINEAR_LIMITS[shape]))
    return LinearConstraint(np.random.default_rng(seed).integers(1, 100, (3, n)), lower, upper)


def sjc_with_limits(radius: int, k: int, shape: str) -> Instance:
    return coverage(datasets.sjc(radius), k, linear=three_limits(shape, 818, k, seed=radius + k))


def pmed_with_limits(number: int, shape: str, seed: int) -> Instance:
    distance, k, _ = datasets.pmed(number)
    linear = three_limits(shape, len(distance), k, seed)
    highs = partial(peers.highs_pmedian, distance, k, linear=linear)
    return Instance(_solver(fast.PMedian, distance, None, k, linear=linear), {"HiGHS": highs})
