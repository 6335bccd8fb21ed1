"""Sums against the published times for gradual cover, and the worst of several scenarios against HiGHS.

`-k "gradual and quick"` takes seconds. An open row stops as soon as it reaches the published value.
"""

import csv
import time
from functools import cache, partial

import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from benchmarks import datasets, peers
from benchmarks.timing import LIMIT, fastest

THETAS = ("0.2", "0.5", "0.8")


@cache
def published():
    with datasets.path("gradual/published.csv").open() as file:
        return list(csv.DictReader(file))


def gradual_cover(row, limit=LIMIT, callback=None):
    """The seconds for building and solving, and the result. A site may be chosen three times."""
    near, far, theta = (float(row[name]) for name in ("r", "R", "theta"))
    distances = datasets.pmed(int(row["graph"].removeprefix("pmed")))[0]
    q, started = np.tile(np.clip((far - distances) / (far - near), 0, 1), 3), time.perf_counter()
    f = theta * fast.FacilityLocation(q) + (1 - theta) * fast.Influence(q)
    result = fast.solve(f, int(row["k"]), time_limit=limit, callback=callback)
    seconds = time.perf_counter() - started
    assert result.value <= float(row["bound"]) + 1e-4
    assert result.bound >= float(row["best"]) - 1e-4
    return seconds, result


@pytest.fixture(scope="module")
def compiled():
    gradual_cover(published()[12])


def published_seconds(row):
    return np.inf if row["seconds"] == "TL" else max(float(row["seconds"]), 0.005)


@pytest.mark.parametrize("most", [pytest.param(2, id="quick"), pytest.param(60, id="all")])
def test_gradual_cover_where_published_as_proved(ratios, compiled, most):
    leads, proved = [], 0
    for row in (row for row in published() if published_seconds(row) <= most):
        seconds, result = gradual_cover(row)
        name = f"gradual cover, {row['graph']}, θ = {row['theta']}, {result.status}"
        leads.append(ratios.record(name, seconds, published_seconds(row)))
        proved += result.status == "optimal"
    ratios.mean(f"gradual cover, published within {most} s", leads, 1)
    ratios.record("  the rows, against those proved", len(leads), proved, 1, "rows")


@pytest.mark.parametrize("theta", THETAS)
@pytest.mark.parametrize("graph", [f"pmed{number}" for number in range(14, 41)])
def test_gradual_cover_on_open_rows(ratios, compiled, graph, theta):
    rows = [row for row in published() if (row["graph"], row["theta"]) == (graph, theta)]
    if not rows or published_seconds(rows[0]) <= 60:
        pytest.skip("not an open row")
    best = float(rows[0]["best"]) - 1e-5  # it has five decimals
    seconds, result = gradual_cover(rows[0], callback=lambda news: news.value >= best)
    ratios.record(f"gradual cover, {graph}, θ = {theta}, {seconds:.1f} s", best, result.value, 1, "value")


def coverage_scenarios(kind):
    """30 scenarios of 300 clients and 150 sites: on one map with other demands, or with a fifth of the links lost."""
    random = np.random.default_rng(0)
    covers = np.linalg.norm(random.random((300, 1, 2)) - random.random((150, 2)), axis=2) < 0.15
    if kind == "demands":
        return [(covers, 1.0 * random.integers(1, 10, 300)) for _ in range(30)]
    return [(covers & (random.random(covers.shape) < 0.8), np.ones(300)) for _ in range(30)]


def worst_of_net3():
    """The largest mean impact among ten groups of incidents; and each group's distances and cost if undetected."""
    (impacts, _, _), undetected = datasets.net3()
    groups = [(impacts[rows], undetected[rows]) for rows in np.array_split(np.arange(len(impacts)), 10)]
    means = (fast.PMedian(own, np.full(len(own), 1 / len(own)), unserved=cap) for own, cap in groups)
    return fast.WorstCase(means), groups


def against_highs(ratios, name, f, k, peer):
    fast.solve(f, k, time_limit=1)
    seconds, result = fastest(partial(fast.solve, f, k, time_limit=LIMIT))
    assert not (peer.proved and result.status == "optimal") or result.value == pytest.approx(abs(peer.value))
    ratios.record(
        f"{name}, k = {k}, {result.status}, HiGHS{' unproved' * (not peer.proved)}", seconds, peer.seconds, 2
    )


@pytest.mark.parametrize("k", [6, 12])
@pytest.mark.parametrize("kind", ["demands", "links"])
def test_worst_coverage(ratios, kind, k):
    scenarios = coverage_scenarios(kind)
    if kind == "demands":  # the scenarios share their clients' variables
        covers, weights = scenarios[0][0], np.array([own for _, own in scenarios])
    else:
        covers = np.vstack([own for own, _ in scenarios])
        weights = sparse.block_diag([own[None] for _, own in scenarios])
    peer = peers.highs_worst_coverage(covers, weights, np.zeros(30), k, time_limit=LIMIT)
    f = fast.WorstCase(fast.Coverage(*scenario) for scenario in scenarios)
    against_highs(ratios, f"worst of 30 {kind}", f, k, peer)


@pytest.mark.parametrize("k", [5, 10, 20])
def test_worst_group_of_incidents(ratios, k):
    """HiGHS gets the radius model: a row for each level of an incident's impact, which weighs the step to the next."""
    (f, groups), covers, weights = worst_of_net3(), [], []
    for impacts, undetected in groups:
        steps = []
        for row, cap in zip(impacts, undetected, strict=True):
            levels = np.unique(row[row < cap])
            covers.append(row <= levels[:, None])
            steps.append(np.diff(levels, append=cap) / len(impacts))
        weights.append(np.concatenate(steps)[None])
    offsets = [-undetected.mean() for _, undetected in groups]
    peer = peers.highs_worst_coverage(
        np.vstack(covers), sparse.block_diag(weights), offsets, k, time_limit=LIMIT
    )
    against_highs(ratios, "worst of net3's ten groups", f, k, peer)
