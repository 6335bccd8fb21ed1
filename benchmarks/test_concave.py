"""Diversity, designs, entropy and variance reduction, against published times and against limits of our own.

Building the objective is timed, and compilation is not.
"""

import itertools
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest

from asfm import fast
from benchmarks import datasets
from benchmarks.timing import LIMIT

# Spiers, Bui and Loxton's values and seconds. They left the last open after an hour.
GKD = {2: (19701.5348, 1380), 12: (19360.2239, 832), 1: (19483.7360, 3600)}


def timed(build, k, **options):
    """The seconds, and the result. A first run, which is stopped early, compiles the kernels."""
    fast.solve(build(), k, time_limit=0.5, **options)
    started = time.perf_counter()
    result = fast.solve(build(), k, time_limit=LIMIT, **options)
    return time.perf_counter() - started, result


def prove(ratios, name, build, k, limit, **options):
    seconds, result = timed(build, k, **options)
    ratios.record(f"{name}: {result.status}, against the limit", seconds, limit, 1)
    assert result.status == "optimal"
    return result


def cities(name):
    lines = map(str.split, datasets.path(f"tsplib/{name}.tsp").read_text().splitlines())
    return np.array([words[1:] for words in lines if len(words) == 3 and words[0].isdigit()], float)


@pytest.mark.parametrize("name", ["rl1304", "fl1400", "u1432", "pcb3038", "rl5934", "usa13509"])
def test_diverse_cities(name, ratios):
    table, points, speeds = pd.read_csv(datasets.path("tsplib/diversity.csv")), cities(name), []
    for row in table[table.name == name].itertuples():
        seconds, result = timed(lambda: fast.Pairwise.from_points(points), row.k)
        speeds.append(
            ratios.record(f"diversity, {name}, k = {row.k}, against the published", seconds, row.seconds)
        )
        assert (result.status, result.value) == ("optimal", pytest.approx(row.value, rel=1e-7))
    ratios.mean(f"diversity, {name}", speeds, 3)


@pytest.mark.parametrize("number", GKD)
def test_mdplib(number, ratios):
    (value, published), r = GKD[number], np.zeros((500, 500))
    one, other, distance = np.loadtxt(datasets.path(f"mdplib/GKD-c_{number}_n500_m50.txt"), skiprows=1).T
    r[one.astype(int), other.astype(int)] = distance
    seconds, result = timed(lambda: fast.Pairwise(np.zeros(500), r + r.T), 50)
    ratios.record(f"diversity, GKD-c_{number}, against the published", seconds, published, published / 60)
    assert result.status == "optimal"
    assert result.value >= value - 1e-4


def passages(topics, weight):
    """Random embeddings, with or without topics, and a query near five of them. The weight is the similarities'."""
    random = np.random.default_rng(0)
    vectors = random.normal(size=(500, 384))
    if topics:
        vectors += random.normal(size=(topics, 384))[random.integers(topics, size=500)] + 0.7 * random.normal(
            size=384
        )
    vectors = (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)
    query = vectors[:5].sum(axis=0) + random.normal(size=384) / 8
    return vectors @ query / np.linalg.norm(query), -weight * vectors @ vectors.T


@pytest.mark.parametrize("topics", [0, 20])
@pytest.mark.parametrize("weight", [0.1, 0.2, 0.3, 1.0])
def test_passages(topics, weight, ratios):
    w, r = passages(topics, weight)
    seconds, result = timed(lambda: fast.Pairwise(w, r), 10, at_least=10)
    ratios.record(f"passages, {topics} topics, weight {weight}: gap {result.gap:.2g}", seconds, 1, 1)


def stations(n):
    table = pd.read_csv(datasets.path("mesp/published.csv"))
    return np.loadtxt(datasets.path(f"mesp/C{n}.txt")), table[table.n == n].set_index("k")


def test_entropy_of_63_stations(ratios):
    (covariance, table), total = stations(63), 0.0
    for k in range(1, 63):
        seconds, result = timed(lambda: fast.Entropy(covariance), k)
        total += seconds
        assert result.status == "optimal"
        if k in table.optimum.dropna():
            assert result.value == pytest.approx(table.optimum[k], abs=2e-6)
    ratios.record("entropy, n = 63, every k, against the limit", total, 60, 1)


@pytest.mark.parametrize("k", range(10, 121, 10))
def test_entropy_of_124_stations(k, ratios):
    covariance, table = stations(124)
    seconds, result = timed(lambda: fast.Entropy(covariance), k)
    ratios.record(f"entropy, n = 124, k = {k}: {result.value:.4f}, bound {result.bound:.4f}", seconds, 60)
    assert table.best_known[k] - 2e-6 <= result.value <= result.bound <= table.root_bound[k] + 2e-6
    assert result.status == "optimal" or 20 < k < 110


@pytest.mark.parametrize("seed", range(3))
def test_a_random_design(seed, ratios):
    rows = np.random.default_rng(seed).normal(size=(100, 6))
    prove(ratios, f"design, 100 x 6, seed {seed}", lambda: fast.LogDet.from_features(rows), 20, 10)
    for criterion in "DAI":
        prove(ratios, f"  by {criterion}", partial(fast.Design, rows, criterion), 20, 10)


@pytest.mark.parametrize("noise", [1, 1e-6])
def test_a_quadratic_design_with_repeats(noise, ratios):
    levels = itertools.product([-1, 0, 1], repeat=3)
    rows = [
        [a * b for a, b in itertools.combinations_with_replacement((1, *point), 2)] for point in levels
    ] * 15
    prove(ratios, f"design, quadratic, noise {noise}", lambda: fast.LogDet.from_features(rows, noise), 15, 10)
    for criterion in "DAI" if noise < 1 else "":
        prove(ratios, f"  by {criterion}", partial(fast.Design, rows, criterion), 15, 10)


def test_variance_reduction(ratios):
    covariance = stations(63)[0]
    prove(ratios, "variance reduction, n = 63", lambda: fast.VarianceReduction(covariance, 0.1), 10, 60)
