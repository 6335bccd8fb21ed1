"""The kernels and the search, timed for regressions; and bulk gains against NumPy."""

from functools import partial

import numpy as np
import pytest

from asfm import fast
from benchmarks.timing import fastest

KINDS = ["loc", "cov", "inf"]


def some_sets(n):
    """80 sets of 8."""
    return np.argsort(np.random.default_rng(1).random((80, n)))[:, :8].copy()


@pytest.mark.parametrize("gamma", [1.0, 0.8])
@pytest.mark.parametrize("kind", KINDS)
def test_marginal_gains(benchmark, kind, gamma):
    f, sets = fast.generate(kind, 60, 8, gamma=gamma), some_sets(60)
    fast.marginal_gains(f, sets)
    assert benchmark(fast.marginal_gains, f, sets)[0][0] == pytest.approx(f(sets[0]))


@pytest.mark.parametrize("kind", KINDS)
def test_greedy_prefixes(benchmark, kind):
    f = fast.generate(kind, 1000, 20, gamma=1)
    fast.greedy_prefixes(f, 20)
    order, values = benchmark(fast.greedy_prefixes, f, 20)
    assert values[-1] == pytest.approx(f(order))


@pytest.mark.parametrize(
    ("method", "n", "gamma"),
    [("greedy", 500, 1), ("search", 80, 1), ("search", 40, 0.8), ("auto", 80, 1), ("mip", 30, 1)],
)
@pytest.mark.parametrize("kind", KINDS)
def test_method(benchmark, kind, method, n, gamma):
    f = fast.generate(kind, n, 8, gamma=gamma)
    expected = fast.solve(f, 8, method=method).value
    assert benchmark(fast.solve, f, 8, method=method).value == expected


def test_pairwise(benchmark):
    r = np.random.default_rng(0).normal(size=(50, 50))
    f = fast.Pairwise(np.ones(50), r + r.T)
    fast.solve(f, 7)
    assert benchmark(fast.solve, f, 7).status == "optimal"


def facility_by_broadcasting(columns, weights, sets):
    best = columns[sets].max(axis=1)
    values = best @ weights
    return values, np.maximum(columns, best[:, None]) @ weights - values[:, None]


def facility_by_blocks(columns, weights, sets):
    """A block of columns at a time, which stays in cache."""
    best = columns[sets].max(axis=1)
    values, gains = best @ weights, np.empty((len(sets), len(columns)))
    step = max(1, 2**14 // len(weights))
    for start in range(0, len(columns), step):
        block = columns[start : start + step]
        work = np.empty_like(block)
        for row, state in enumerate(best):
            np.matmul(np.maximum(block, state, out=work), weights, out=gains[row, start : start + step])
    return values, gains - values[:, None]


def reach_by_product(columns, weights, sets):
    missed = (1 - columns[sets]).prod(axis=1) * weights
    gains = missed @ columns.T
    np.put_along_axis(gains, sets, 0, axis=1)
    return weights.sum() - missed.sum(axis=1), gains


@pytest.mark.parametrize("n", [60, 2000])
@pytest.mark.parametrize("name", ["facility", "coverage", "influence", "dense influence"])
def test_gains_against_numpy(ratios, name, n):
    random, sets = np.random.default_rng(0), some_sets(n)
    uniform, weights = random.random((n, n)), random.random(n)
    family, matrix, versions, target = {
        "facility": (fast.FacilityLocation, uniform, [facility_by_blocks, facility_by_broadcasting], 5),
        "coverage": (fast.Coverage, (uniform < 0.15) * 1.0, [reach_by_product], 1),
        "influence": (fast.Influence, (uniform < 0.1) * random.random(n), [reach_by_product], 1),
        "dense influence": (fast.Influence, 0.2 * uniform, [reach_by_product], 1),
    }[name]
    f, columns = family(matrix, weights), matrix.T.copy()
    calls = [
        partial(fast.marginal_gains, f, sets),
        *(partial(one, columns, weights, sets) for one in versions),
    ]
    for call in calls[1:]:
        np.testing.assert_allclose(np.column_stack(calls[0]()), np.column_stack(call()), atol=1e-9)
    # In turns, so that a slow spell of the machine falls on all.
    ours, *peers = np.min([[fastest(call, budget=0.2)[0] for call in calls] for _ in range(20)], axis=0)
    ratios.record(f"marginal_gains, {name}, n = {n}, NumPy", ours, min(peers), target)
