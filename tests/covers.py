"""Small covering problems, solved in every way that `solve_target` has, and checked in exact arithmetic."""

import functools
import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg, sparse

from asfm import fast
from asfm.solvers.mincost import components, cover_heuristics, cover_search
from asfm.solvers.search import distributed
from tests.batch.test_distributed import Unreliable
from tests.hurry import tune
from tests.solvers.mincost.test_solve import assert_cheapest, make_question


def hurry_covers(patch, aided):
    """The tree goes a step at a time, and is split and shared at once. Unless `aided`, it must find every cover."""
    tune(patch, alone_work=0)
    patch.setattr(cover_search, "_FIRST_SLICE", 1e3)
    patch.setattr(cover_search, "_LONGEST_SLICE", 2e3)
    patch.setattr(components, "_FIRST_SLICES", 1)
    patch.setattr(cover_heuristics, "_WIDE", 0)
    patch.setattr(cover_heuristics, "_FIRST_WORK", 0)
    patch.setattr(cover_heuristics, "_PER_ROW", 1)
    patch.setattr(cover_heuristics, "SLICE", 2e4)
    if not aided:
        patch.setattr(cover_heuristics.CoverHeuristic, "__call__", lambda *_: (None, 1e9))


def make_targets(random):
    """Amounts in one to three blocks that share no row, and caps. Both are exact fractions."""
    widths = [[4], [9], [10], [5, 5], [3, 3, 4]][random.integers(5)]
    draw = [
        lambda shape: np.ones(shape, int),
        lambda shape: np.ones(shape, int),
        lambda shape: random.integers(1, 6, shape),
        lambda shape: random.integers(1, 10**6, shape),
        lambda shape: random.integers(1, 10, shape) * 10 ** random.choice([0, 3, 8], shape),
    ][kind := random.integers(5)]
    shapes = [(int(random.integers(1, 2 * width)), width) for width in widths]
    ranks = [random.random(shape).argsort(axis=1) for shape in shapes]
    amounts = linalg.block_diag(*(draw(one.shape) * (one < random.integers(2, 6)) for one in ranks))
    # A cap is often exactly what some set holds.
    caps = (amounts * (random.random(amounts.shape) < 0.35)).sum(axis=1) + (random.random(len(amounts)) < 0.3)
    caps = np.ones_like(caps) if kind == 0 else np.maximum(caps, 1)
    units = np.array([Fraction(10) ** int(power) for power in random.choice([0, -1, -9, 12], len(caps))])
    return amounts, np.minimum(caps, amounts.sum(axis=1)), units


def check_cover(seed):
    random = np.random.default_rng([seed, 3])
    amounts, caps, units = make_targets(random)
    matrix = np.array(amounts * units[:, None], float)
    store = sparse.csr_array if random.random() < 0.5 else np.array
    f = fast.Concave(
        store(matrix), cap=np.array(caps * units, float), shape=random.choice(["linear", "sqrt"])
    )
    options = {"top": int(random.choice([1, 1, 1, 2, 5])), "presolve": random.random() < 0.5, "seed": seed}
    ways = [{}, {"method": "search"}, {"threads": 3}, {"executor": Unreliable(seed)}, {"method": "mip"}]
    options |= ways[random.integers(len(ways))]
    limits = make_question(f.n, seed)
    limits = limits if random.random() < 0.5 else {"costs": limits["costs"]} if "costs" in limits else {}

    @functools.cache
    def enough(chosen):
        return (amounts[:, list(chosen)].sum(axis=1) >= caps).all()

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if random.random() < 0.85:
            hurry_covers(patch, aided=random.random() < 0.3)
            patch.setattr(distributed, "_SHORT_SECONDS", 0)
            patch.setattr(distributed, "_LONG_SECONDS", 0)
        assert_cheapest(
            f, limits, enough, enough, 1e-6 if options.get("method") == "mip" else 1e-11, **options
        )
