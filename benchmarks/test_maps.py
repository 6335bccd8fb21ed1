"""Large p-median problems: against published times, HiGHS and FasterPAM, and at sizes where only a gap can be asked.

Choose rows with `-k`, as in `-k 'runners_up and rl1304'`. ASFM_RADIUS=1 also gives HiGHS 10 s on the radius model.
"""

import csv
import os
import time

import highspy
import loky
import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from asfm import fast
from asfm.kernels.columns import Columns
from asfm.kernels.families.location.radius import radius_model
from benchmarks import datasets, peers
from benchmarks.datasets import is_quick
from benchmarks.timing import LIMIT, fastest, peak_bytes


def published():
    if "ASFM_DATA" not in os.environ:
        return []
    with datasets.path("tsplib/pmedian.csv").open() as file:
        return list(csv.DictReader(file))


def tsplib(name):
    lines = datasets.path(f"tsplib/{name}.tsp").read_text().splitlines()
    return np.array([line.split()[1:] for line in lines if line.strip()[:1].isdigit()], float)


def timed(call):
    started = time.perf_counter()
    answer = call()
    return time.perf_counter() - started, answer


@pytest.fixture(scope="module", autouse=True)
def _warm():
    points = np.random.default_rng(0).integers(0, 60, (900, 2))
    for k, opening in ((60, None), (200, None), (None, 50)):
        fast.solve(fast.PMedian.from_points(points, floor=True, opening=opening), k, time_limit=3)
    fast.solve(fast.PMedian.from_points(points, floor=True), 60, top=2, time_limit=3)


@pytest.fixture(scope="module")
def means(ratios):
    """Lists of ratios by name and target, whose means are noted at the end."""
    lists = {}
    yield lists
    for (name, target), found in lists.items():
        ratios.mean(name, found, target)


def highs_on(distance, caps, opening, k, limit=LIMIT):
    """HiGHS on the radius model, with the pairs that are below their client's cap."""
    order = distance.argsort(axis=1)
    costs = np.take_along_axis(distance, order, 1)
    listed = costs < caps[:, None]
    lists = Columns(np.append(0, listed.sum(axis=1).cumsum()), order[listed], costs[listed])
    constant, gains, rows, limits, _ = radius_model(lists, caps, opening)
    n = len(opening)
    # The peer's binaries cost nothing, so each gets a twin that carries its opening cost.
    twins = sparse.hstack([sparse.eye_array(n), sparse.csr_array((n, len(limits))), -sparse.eye_array(n)])
    count = sparse.hstack([np.ones((1, n)), sparse.csr_array((1, len(gains)))])
    rows = sparse.vstack([sparse.hstack([rows, sparse.csr_array((len(limits), n))]), twins, count])
    upper, lower = np.append(np.zeros(len(limits) + n), k), np.append(np.full(len(limits) + n, -np.inf), 1)
    answer = peers._highs(highspy.ObjSense.kMaximize, n, np.roll(gains, -n), rows, lower, upper, limit)
    return answer._replace(value=-constant - answer.value)


def solve_row(row, **options):
    points, cost = tsplib(row["name"]), float(row["cost"])
    seconds, result = timed(
        lambda: fast.solve(
            fast.PMedian.from_points(points, floor=True), int(row["k"]), time_limit=LIMIT, **options
        )
    )
    assert result.bound <= cost
    assert result.value >= cost or row["proved"] == "no"
    state = "proved" if result.status == "optimal" else f"OPEN at {result.value - cost:+.0f}"
    return f"{row['name']}, k = {row['k']}, {state}", seconds, result


_PLAIN = {}


def plain_solve(row):
    """Solved once in a run, for all the comparisons with it."""
    if name_of(row) not in _PLAIN:
        _PLAIN[name_of(row)] = solve_row(row)
    return _PLAIN[name_of(row)]


def name_of(row):
    return f"{row['name']}-{row['k']}-"


@pytest.mark.parametrize("row", [*filter(is_quick, published())], ids=name_of)
def test_rows_published_as_proved_within_a_minute(row, ratios, means):
    name, seconds, result = plain_solve(row)
    means.setdefault(("TSPLIB, against the published seconds", 8), []).append(
        ratios.record(name, seconds, float(row["seconds"]))
    )
    points, k = tsplib(row["name"]), int(row["k"])
    if os.environ.get("ASFM_RADIUS") and len(points) ** 2 / k < 2e5:
        # Its lists are cut at four clusters' worth of sites, which is a relaxation, and favours it.
        distance, length = np.floor(cdist(points, points)), min(len(points) - 1, 4 * len(points) // k + 20)
        caps = np.partition(distance, length)[:, length]
        answer = highs_on(distance, caps, np.zeros(len(points)), k, min(LIMIT, 10))
        assert not answer.proved or answer.value <= result.value + 0.5
        means.setdefault(("TSPLIB, against HiGHS", None), []).append(
            ratios.record(f"{name}, HiGHS", seconds, answer.seconds)
        )


@pytest.mark.parametrize("row", [*filter(is_quick, published())], ids=name_of)
def test_runners_up(row, ratios):
    (_, alone, plain), (name, seconds, result) = plain_solve(row), solve_row(row, top=3)
    assert result.status != "optimal" or len({one.selected for one in result.solutions}) == 3
    assert "time_limit" in (result.status, plain.status) or result.value == plain.value
    ratios.record(f"top=3, {name}", seconds, 10 * alone + 1, 1)


@pytest.fixture(scope="module")
def two_workers():
    with loky.ProcessPoolExecutor(2) as executor:
        points = np.random.default_rng(0).integers(0, 60, (900, 2))
        # A shared solve this short may send no task, so each worker gets a whole solve to load its kernels.
        f = fast.PMedian.from_points(points, floor=True)
        for future in [executor.submit(fast.solve, f, k, time_limit=3) for k in (60, 200)]:
            future.result()
        yield executor


def longer_proofs():
    """Rows that take us seconds, whatever they took the publication."""
    names = [
        "pcb3038-20-",
        "pcb3038-50-",
        "pcb3038-200-",
        "fl1400-400-",
        "usa13509-25-",
        "usa13509-3000-",
        "usa13509-5000-",
    ]
    return [row for row in published() if is_quick(row) or name_of(row) in names]


@pytest.mark.parametrize("row", longer_proofs(), ids=name_of)
def test_an_executor(row, two_workers, ratios, means):
    (_, alone, plain), (name, seconds, result) = plain_solve(row), solve_row(row, executor=two_workers)
    assert "time_limit" in (result.status, plain.status) or result.value == plain.value
    ratios.record(f"two workers, {name}", seconds, 2 * alone + 5, 1)
    if alone > 20 and plain.status == "optimal":
        means.setdefault(("two workers against none, on proofs of over 20 s", 1.4), []).append(
            alone / seconds
        )


@pytest.mark.parametrize("row", longer_proofs(), ids=name_of)
def test_two_threads(row, ratios, means):
    _, alone, plain = plain_solve(row)
    if alone < 3 or plain.status != "optimal":
        pytest.skip("one thread takes under 3 s, or gives no proof")
    name, seconds, result = solve_row(row, threads=2)
    assert result.status != "optimal" or result.value == plain.value
    ratio = ratios.record(f"two threads, {name}", seconds, alone)
    means.setdefault(("two threads against one, on proofs of over 3 s", 1.5), []).append(ratio)


@pytest.mark.parametrize("name", datasets.UFL)
def test_large_duality_gaps(name, ratios):
    (distance, opening), best = datasets.ufl(name), datasets.ufl_optimum(name)
    f = fast.PMedian(distance, opening=opening)
    result = fast.solve(f, time_limit=min(LIMIT, 20), callback=lambda news: news.value <= 1.001 * best)
    assert result.bound - 1e-4 <= best <= result.value + 1e-4
    name += f", {result.stats.seconds:.1f} s"
    ratios.record(f"{name}, above the optimum", max(100 * (result.value / best - 1), 1e-4), 0.1, 1, unit="%")


@pytest.mark.parametrize("row", [row for row in published() if not is_quick(row)], ids=name_of)
def test_the_other_rows(row, ratios):
    name, seconds, result = solve_row(row, callback=lambda news: news.gap <= 0.003)
    ratios.record(f"{name}, {seconds:.1f} s", max(100 * result.gap, 1e-4), 0.3, 1, unit="%")


@pytest.mark.parametrize("k", [40, 100, 300, 700])
@pytest.mark.parametrize("name", ["rl1304", "fl1400", "pcb3038", "rl5934", "digits"])
def test_fasterpam(name, k, ratios):
    """Its time, the distance matrix included, is our limit, of which building the objective takes its part."""
    kmedoids = pytest.importorskip("kmedoids", reason="kmedoids is not installed")
    metrics, samples = pytest.importorskip("sklearn.metrics"), pytest.importorskip("sklearn.datasets")
    points = samples.load_digits().data if name == "digits" else tsplib(name)
    measure = metrics.euclidean_distances if name == "digits" else lambda rows: cdist(rows, rows)
    limit, theirs = fastest(lambda: kmedoids.fasterpam(measure(points), k, random_state=0, n_cpu=1), most=3)
    building, f = fastest(lambda: fast.PMedian.from_points(points), most=3)
    result = fast.solve(f, k, time_limit=max(limit - building, 0))
    cost = cdist(points, points[theirs.medoids]).min(axis=1).sum()
    in_time = min((one.value for one in result.history if one.seconds <= limit - building), default=1e99)
    ratios.record(
        f"FasterPAM's cost after {limit:.3f} s, {name}, k = {k}", in_time, cost * (1 + 1e-12), 1, unit=""
    )


def test_a_hundred_thousand_points(ratios):
    points, results = np.random.default_rng(0).random((100_000, 2)), []
    peak = peak_bytes(
        lambda: results.append(fast.solve(fast.PMedian.from_points(points), 2000, time_limit=LIMIT))
    )
    ratios.record("100,000 points, k = 2000: gap", max(100 * results[0].gap, 1e-4), 2, 1, unit="%")
    ratios.record("100,000 points, k = 2000: memory", peak / 1e9, 2, 1, unit="GB")


@pytest.mark.parametrize("level", [10, 50, 250])
@pytest.mark.parametrize("number", range(1, 16), ids="pmed{}-".format)
def test_opening_costs(number, level, ratios, means):
    distance = datasets.pmed(number)[0]
    opening = datasets.opening_costs(number, level, len(distance))
    seconds, result = fastest(
        lambda: fast.solve(fast.PMedian(distance, opening=opening), time_limit=LIMIT), 0.2, 5
    )
    # No client pays more than it would to open a site for itself.
    answer = highs_on(distance, (distance + opening).min(axis=1), opening, len(distance))
    assert result.status == "optimal"
    assert not answer.proved or answer.value == pytest.approx(result.value)
    ratio = ratios.record(f"pmed{number}, opening costs near {level}", seconds, answer.seconds)
    means.setdefault(("opening costs, against HiGHS", 10), []).append(ratio)
