"""The log-determinant's kernels, on sensors in the unit square."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from asfm import fast


def sensors(n):
    places = np.random.default_rng(0).random((n, 2))
    return fast.LogDet(np.exp(-cdist(places, places, "sqeuclidean") / 0.2), noise=0.1)


def test_gains(benchmark):
    f, sets = sensors(1000), np.arange(1000).reshape(50, 20)
    values, _ = benchmark.pedantic(fast.marginal_gains, (f, sets), rounds=50, warmup_rounds=1)
    assert values == pytest.approx([f(chosen) for chosen in sets])


def test_search(benchmark):
    assert benchmark.pedantic(fast.solve, (sensors(60), 6), rounds=3, warmup_rounds=1).status == "optimal"
