"""One problem in several forms: with equal clients, stored sparsely, or in another order.

Building the objective is timed, and compilation is not.
"""

import os
import time
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from asfm import fast
from benchmarks import cross, datasets, peers
from benchmarks.test_cover import highs
from benchmarks.timing import LIMIT, fastest, peak_bytes


def merged_by_hand(clients, sites, radius, weights):
    """What a user of a MIP solver would do: group the clients by the exclusive or of a code for each site in reach."""
    (x, y), hashes = clients.T.copy(), np.zeros(len(clients), np.int64)
    for (a, b), code in zip(sites, np.random.default_rng(0).integers(2**62, size=len(sites)), strict=True):
        strip = np.flatnonzero((x >= a - radius) & (x <= a + radius))
        hashes[strip[(x[strip] - a) ** 2 + (y[strip] - b) ** 2 <= radius**2]] ^= code
    _, first, group = np.unique(hashes, return_index=True, return_inverse=True)
    return sparse.csr_array(cdist(clients[first], sites) <= radius, dtype=float), np.bincount(group, weights)


@pytest.mark.parametrize("row", range(4))
def test_many_clients(ratios, row):
    name, m, radius, k, share, optimum, _ = pd.read_csv(datasets.path("mclp/published.csv")).iloc[row]
    sites = np.loadtxt(datasets.path(f"mclp/{name}"), skiprows=1, usecols=(1, 2), max_rows=100)
    random = np.random.default_rng(1)
    clients, weights = random.random((m, 2)) * 30, random.integers(1, 101, m)

    def ours():
        f = fast.Coverage.from_points(clients, sites, radius, weights)
        with warnings.catch_warnings(action="ignore"):  # of clients out of reach
            return fast.solve(f, int(k)) if np.isnan(share) else fast.solve_target(f, fraction=share)

    megabytes = peak_bytes(ours) / 2**20
    seconds, result = fastest(ours, most=3)
    merging, (covers, demand) = fastest(lambda: merged_by_hand(clients, sites, radius, weights), most=3)
    if np.isnan(share):
        answer = peers.highs_coverage(covers, int(k), demand, time_limit=LIMIT)
    else:
        rows = sparse.block_array([[covers, -sparse.eye_array(len(demand))], [None, demand[None]]])
        lower = np.append(0 * demand, share * demand[covers.sum(axis=1) > 0].sum())
        answer = highs(np.append(np.ones(len(sites)), 0 * demand), len(sites), rows, lower)
    assert (result.status, result.value) == ("optimal", optimum)
    assert not answer.proved or answer.value == pytest.approx(optimum)
    question = f"k = {k:.0f}" if np.isnan(share) else f"{share:.0%}"
    name = f"{m:,} clients, radius {radius}, {question}, {megabytes:.0f} MB; merging and HiGHS"
    ratios.record(name, seconds, merging + answer.seconds, 1)


@pytest.mark.parametrize("row", range(3))
def test_densest_subgraph(ratios, row):
    """Adding 1 to every pair makes the matrix dense, and adds a constant to every set of k."""
    name, best, *_ = pd.read_csv(datasets.path("kcluster/published.csv")).iloc[row]
    first, *edges = datasets.path(f"kcluster/{name}.txt").read_text().splitlines()
    (n, k), (one, other, weight) = map(int, first.split()), np.loadtxt(edges).T
    half = sparse.coo_array((weight, (one.astype(int), other.astype(int))), (n, n))

    def solved(r, seconds):
        return fastest(lambda: fast.solve(fast.Pairwise(np.zeros(n), r), k, time_limit=seconds), 0.3)

    solved(half + half.T, 0.5)
    (seconds, ours), (dense_seconds, dense) = (
        solved(r, LIMIT) for r in (half + half.T, (half + half.T).toarray() + 1)
    )
    constant = k * (k - 1) / 2
    assert ours.value == dense.value - constant >= best
    if ours.status == dense.status == "optimal":
        ratios.record(f"{name}, sparse against dense", seconds, dense_seconds, 0.8)
    else:
        ratios.record(
            f"{name}, the bound, sparse against dense", ours.bound, dense.bound - constant, 0.98, " "
        )


def similarity(points, width):
    return np.exp(-cdist(points, points, "sqeuclidean") / width**2)


# How to build each problem on some points, their number, and k.
ON_POINTS = {
    "p-median": (fast.PMedian.from_points, 1000, 50),
    "p-median, few sites": (fast.PMedian.from_points, 1500, 4),
    "p-median, a matrix": (lambda points: fast.PMedian(cdist(points, points)), 1000, 8),
    "facility location": (lambda points: fast.FacilityLocation(similarity(points, 0.3)), 1500, 3),
    "coverage": (lambda points: fast.Coverage.from_points(points, points, 0.06), 3000, 6),
    "influence": (lambda points: fast.Influence(0.5 * similarity(points, 0.1)), 500, 3),
    "diversity": (fast.Pairwise.from_points, 6000, 30),
    "log-determinant": (lambda points: fast.LogDet(similarity(points, 0.7), 0.1), 300, 4),
}


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("name", ON_POINTS)
def test_sorted_against_shuffled(ratios, name, axes):
    build, n, k = ON_POINTS[name]
    times, proved = np.zeros(2), True
    for seed in range(3):  # the size of one search tree is partly luck
        shuffled, results = np.random.default_rng(seed).random((n, axes)), []
        if not seed:
            fast.solve(build(shuffled), k, time_limit=min(LIMIT, 1))
        for at, points in enumerate([shuffled[shuffled[:, 0].argsort()], shuffled]):
            started = time.process_time()
            results.append(fast.solve(build(points), k, time_limit=LIMIT))
            times[at] += time.process_time() - started
        proved &= all(result.status == "optimal" for result in results)
        assert not proved or results[0].value == pytest.approx(results[1].value, rel=1e-9)
    label = f"{name} in {axes}D{'' if proved else ' (NOT PROVED)'}, {['sorted', 'shuffled'][times.argmax()]} is slower"
    ratios.record(label, times.max(), times.min(), 0.5)


def test_a_sample_of_crossed_cases(ratios):
    """ASFM_CROSS_CASES sets their number."""
    findings = list(cross.sample(int(os.environ.get("ASFM_CROSS_CASES", "200")), seconds=min(LIMIT, 10)))
    ratios.lines += [str(finding) for finding in findings if finding.faster]
    clear = sum(not finding.faster for finding in findings)
    ratios.record("crossed cases, against those without a cliff", len(findings), clear, 1, " ")
