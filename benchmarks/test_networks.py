"""Seeding a network and market share, against published times and against limits of our own.

Sampling and building are timed, and compilation is not. For a part, add
`-k college`, `-k "large and hubs"` or `-k "logit and 100-1-"`.
"""

import gzip
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from asfm import fast
from benchmarks import datasets
from benchmarks.timing import LIMIT


def seeded(edges, probability, k, seconds):
    """The objective, the result after at most these seconds in all, and the seconds taken."""
    started = time.perf_counter()
    f = fast.Coverage.from_cascades(edges, probability)
    result = fast.solve(f, k, time_limit=max(0, min(seconds, LIMIT) - (time.perf_counter() - started)))
    return f, result, time.perf_counter() - started


@pytest.fixture(scope="module")
def _compiled():
    f = fast.Coverage.from_cascades(
        np.random.default_rng(0).integers(2000, size=(20_000, 2)), "degree", samples=20_000
    )
    for k in 5, 25:
        fast.solve(f, k, time_limit=2)


@pytest.mark.usefixtures("_compiled")
@pytest.mark.parametrize("k", [5, 25])
@pytest.mark.parametrize("probability", [0.01, 0.05, 0.1])
def test_college_messages(ratios, probability, k):
    words = gzip.decompress(datasets.path("cascades/CollegeMsg.txt.gz").read_bytes()).split()
    f, result, seconds = seeded(np.array(words[:-2], int).reshape(-1, 2), probability, k, 20)
    name = f"CollegeMsg, p = {probability}, k = {k}"
    ratios.record(f"{name}: gap {result.gap:.2%}, against the limit", seconds, 20, 1)
    fresh, greedy = f.resample(), fast.solve(f, k, method="greedy").selected
    error = fresh.standard_error(greedy)
    ratios.record(
        f"  on fresh cascades, greedy's reach less {error:.1f}",
        fresh(greedy) - error,
        fresh(result.selected),
        1,
        "",
    )
    assert result.gap <= 0.002


def large_graph(kind, n=100_000, arcs=1_000_000):
    """Each end of an arc is drawn in proportion to its rank to the power of minus `skew`."""
    random, skew = np.random.default_rng(0), {"hubs": 0.7, "mild": 0.3, "uniform": 0.0}[kind]
    odds = np.arange(1, n + 1) ** -skew
    return random.choice(n, (arcs, 2), p=odds / odds.sum())


@pytest.mark.usefixtures("_compiled")
@pytest.mark.parametrize("kind", ["hubs", "mild", "uniform"])
def test_a_large_graph(ratios, kind):
    edges = large_graph(kind)
    tracemalloc.start()
    f, result, seconds = seeded(edges, "degree", 50, 60)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    name = f"a million arcs, {kind}, {f.samples} cascades, {seconds:.0f} s"
    ratios.record(f"{name}: gap", max(100 * result.gap, 1e-3), 2, 1, "%")
    ratios.record("  memory", peak / 1e9, 2, 1, "GB")
    assert result.value == f(result.selected) <= result.bound


def logit_utilities(name):
    """The clients' weights, the rival's utilities, and those of the sites as a matrix of clients by sites."""
    m, n, _, *numbers = gzip.decompress(datasets.path(f"logit/{name}.gz").read_bytes()).split()
    weights, rival, *sites = np.array(numbers[: int(m) * (int(n) + 2)], float).reshape(-1, int(m))
    return weights, rival[:, None], np.array(sites).T


_LOGIT_SPEEDS = []


@pytest.mark.parametrize("beta", [1, 2, 5, 10])
@pytest.mark.parametrize("sites", [25, 100])
def test_logit(ratios, sites, beta):
    """27 rows each. The published values are attained, but not all are optimal."""
    table, name = pd.read_csv(datasets.path("logit/published.csv")), f"HM14_800_{sites}.data"
    (weights, rival, utilities), speeds, longest = logit_utilities(name), [], 0.0

    def solved(alpha, k):
        f = fast.Concave(np.exp(beta * (utilities - alpha * rival)), weights, shape="share")
        return fast.solve(f, k, time_limit=LIMIT)

    solved(0.2, 10)
    for row in table[(table.file == name) & (table.beta == beta)].itertuples():
        started = time.perf_counter()
        result = solved(row.alpha, row.k)
        seconds = time.perf_counter() - started
        won = np.exp(beta * utilities[:, result.selected]).sum(axis=1, keepdims=True)
        assert result.value == pytest.approx(
            weights @ (won / (won + np.exp(row.alpha * beta * rival))).ravel()
        )
        assert (result.status, result.value >= row.value * (1 - 1e-9)) == ("optimal", True)
        speeds, longest = [*speeds, row.moa_seconds / seconds], max(longest, seconds)
    ratios.mean(f"logit, {sites} sites, β = {beta}, at most {longest:.2f} s, published", speeds, 30)
    _LOGIT_SPEEDS.extend(speeds)
    if len(_LOGIT_SPEEDS) == len(table):
        ratios.mean("logit, all rows, published", _LOGIT_SPEEDS, 30)
