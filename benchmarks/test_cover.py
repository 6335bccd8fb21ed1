"""Coverage at scale, `solve_target` and `times`, against published values and HiGHS."""

import itertools
from time import perf_counter

import highspy
import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from benchmarks import datasets, peers
from benchmarks.timing import LIMIT, fastest, peak_bytes

# The radius in metres, and the best known to Máximo, Cordeau and Nascimento for k = 50, 60, …, 100.
CITIES = {
    "NewYork": (400, list(datasets.MANHATTAN_BEST.values())),
    "Kings": (800, [2022077, 2227025, 2380660, 2467701, 2502669, 2504700]),
}
SCP = [*(f"scp4{i}" for i in range(1, 11)), *(f"scpa{i}" for i in range(1, 6)), "scpb1", "scpb2"]
# Radii and values of k.
TWICE = [(150, 20), (250, 10), (250, 25), (400, 5), (400, 10), (400, 20), (800, 5), (800, 8)]


def city(name):
    text = datasets.path(f"cities/{name}.txt").read_text().split("NODE_COORD_SECTION")[1].split("EOF")[0]
    degrees, people = (np.array(part.split(), dtype=float) for part in text.split("DEMAND_SECTION"))
    places = degrees.reshape(-1, 2)
    return fast.Coverage.from_points(places, places, CITIES[name][0], people, metric="haversine")


def scp(name):
    """OR-Library's matrix, costs and published optimum."""
    m, n, *numbers = map(int, datasets.path(f"scp/{name}.txt").read_text().split())
    rest = iter(numbers[n:])
    rows = [list(itertools.islice(rest, next(rest))) for _ in range(m)]
    start = np.cumsum([0, *map(len, rows)])
    covers = sparse.csr_array((np.ones(start[-1]), np.concatenate(rows) - 1, start), shape=(m, n))
    optima = dict(line.split(",") for line in datasets.path("scp/optima.csv").read_text().split())
    return covers, np.array(numbers[:n], float), int(optima[name])


def highs(costs, binaries, rows, lower, gap=0.0):
    """Minimise `costs @ x` with `rows @ x >= lower` on the unit cube."""
    rows, width, limit = sparse.csr_array(rows), len(costs), LIMIT
    highspy.Highs.resetGlobalScheduler(True)
    model = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": gap, "time_limit": limit}.items():
        model.setOptionValue(name, value)
    model.addVars(width, np.zeros(width), np.ones(width))
    model.changeColsCost(width, np.arange(width), costs)
    model.changeColsIntegrality(binaries, np.arange(binaries), np.ones(binaries, np.uint8))
    model.addRows(
        len(lower), lower, np.full(len(lower), np.inf), rows.nnz, rows.indptr, rows.indices, rows.data
    )
    started = perf_counter()
    model.run()
    proved = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return peers.Answer(abs(model.getObjectiveValue()), perf_counter() - started, proved)


def lead(ratios, name, ours, peer, target=None):
    """Our lead over HiGHS, once warm, and our result. `ours` takes a time limit."""
    ours(0.3)
    seconds, result = fastest(lambda: ours(LIMIT), budget=0.3, most=5)
    _, answer = fastest(peer, budget=0.3, most=5)
    if answer.proved:
        low, high = sorted([result.value, result.bound])
        assert low * (1 - 1e-7) <= answer.value <= high * (1 + 1e-7)
    name += "" if result.status == "optimal" else f" (open, gap {result.gap:.2%})"
    return ratios.record(
        f"{name}, HiGHS{'' if answer.proved else ' (limit)'}", seconds, answer.seconds, target
    ), result


def note(ratios, name, finding, met):
    ratios.lines.append(f"{name:<58} {finding}: {'met' if met else 'MISSED'}")


@pytest.mark.parametrize("k", range(50, 101, 10))
@pytest.mark.parametrize("name", CITIES)
def test_cities(ratios, name, k):
    """The run ends early once it is within 0.1% of the best known."""
    best = CITIES[name][1][k // 10 - 5]
    result = fast.solve(
        city(name), k, time_limit=min(LIMIT, 30), callback=lambda news: news.value >= 0.999 * best
    )
    assert result.bound >= best
    behind = 1 - result.value / best
    finding = (
        f"{behind:.3%} behind the best known, gap {result.gap:.2%}, {result.stats.seconds:.0f} s; target 0.1%"
    )
    note(ratios, f"{name} k = {k}", finding, behind <= 1e-3)


def test_manhattan(ratios):
    covers, people, _ = datasets.manhattan()
    lead(
        ratios,
        "Manhattan k = 50",
        lambda limit: fast.solve(fast.Coverage(covers, people), 50, time_limit=limit),
        lambda: peers.highs_coverage(covers, 50, people, time_limit=LIMIT),
        target=3,
    )


def test_sparse_cover(ratios):
    n, results = 200_000, []
    columns = np.random.default_rng(0).integers(n, size=10 * n)
    covers = sparse.csr_array((np.ones(10 * n), (np.arange(n).repeat(10), columns)), shape=(n, n)) > 0
    peak = peak_bytes(
        lambda: results.append(fast.solve(fast.Coverage(covers), 1000, time_limit=min(LIMIT, 30)))
    )
    gap, seconds = results[0].gap, results[0].stats.seconds
    finding = f"gap {gap:.3%} in {seconds:.1f} s and {peak / 1e9:.2f} GB of arrays; target 1% in 2 GB"
    note(ratios, "sparse cover, 200,000 × 200,000, k = 1000", finding, gap <= 0.01 and peak <= 2e9)


def test_set_covers(ratios):
    def compare(name):
        covers, costs, optimum = scp(name)
        ratio, result = lead(
            ratios,
            name,
            lambda limit: fast.solve_target(fast.Coverage(covers), costs=costs, time_limit=limit),
            lambda: highs(costs, len(costs), covers, np.ones(covers.shape[0])),
        )
        assert (result.status, result.value) == ("optimal", optimum)
        return ratio

    ratios.mean("OR-Library's set covers, HiGHS", [*map(compare, SCP)], 2)


def test_scpnre1(ratios):
    covers, costs, optimum = scp("scpnre1")
    result = fast.solve_target(
        fast.Coverage(covers),
        costs=costs,
        time_limit=min(LIMIT, 10),
        callback=lambda news: news.value <= optimum,
    )
    assert result.bound <= optimum <= result.value
    finding = f"{result.value:g} after {result.stats.seconds:.2f} s; target {optimum} in 10 s"
    note(ratios, "scpnre1", finding, result.value == optimum)


def test_fewest_sites(ratios):
    def compare(radius, fraction):
        covers, people, _ = datasets.sjc(radius)
        m, n = covers.shape
        if fraction == 1:
            model = np.ones(n), n, covers[np.flatnonzero(people)], np.ones(np.count_nonzero(people))
        else:
            rows = sparse.block_array([[covers, -sparse.eye_array(m)], [None, people[None]]])
            model = np.r_[np.ones(n), np.zeros(m)], n, rows, np.r_[np.zeros(m), fraction * people.sum()]
        return lead(
            ratios,
            f"SJC818 radius {radius}, {fraction:.0%}",
            lambda limit: fast.solve_target(
                fast.Coverage(covers, people), fraction=fraction, time_limit=limit
            ),
            lambda: highs(*model),
        )[0]

    leads = [compare(radius, fraction) for radius in (400, 800) for fraction in (0.9, 0.95, 1)]
    ratios.mean("the fewest sites for SJC818, HiGHS", leads, 1)


def test_twice(ratios):
    def compare(radius, k):
        covers, people, _ = datasets.sjc(radius, 324)
        m, n = covers.shape
        rows = sparse.block_array([[covers, -2 * sparse.eye_array(m)], [-np.ones((1, n)), None]])
        return lead(
            ratios,
            f"SJC324 twice, radius {radius}, k = {k}",
            lambda limit: fast.solve(fast.Coverage(covers, people, times=2), k, time_limit=limit),
            lambda: highs(np.r_[np.zeros(n), -people], n + m, rows, np.r_[np.zeros(m), -k]),
        )[0]

    ratios.mean("SJC324 twice, HiGHS", [compare(*case) for case in TWICE], 1)
