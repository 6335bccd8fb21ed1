"""p-centre and p-dispersion, against published values, HiGHS, the farthest-first rule and RDKit.

ASFM_DISTANCE_EVERY=7 takes every seventh row of a mean.
A row stops as soon as it has met its target.
"""

import csv
import os
import time
import tracemalloc

import highspy
import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from benchmarks import datasets
from benchmarks.timing import LIMIT, fastest

EVERY = int(os.environ.get("ASFM_DISTANCE_EVERY", "1"))


@pytest.fixture(autouse=True, scope="module")
def _compiled():
    points = np.random.default_rng(0).random((1500, 2))
    for kind in fast.PCenter, fast.PDispersion:
        fast.solve(kind.from_points(points), 16, time_limit=2)


def published(folder, wanted):
    with datasets.path(f"{folder}/published.csv").open() as file:
        return [row for row in csv.DictReader(file) if wanted(row)][::EVERY]


def places(name):
    paths = (datasets.path(f"{folder}/{name}.tsp") for folder in ("tsplib", "pcentre", "dispersion"))
    lines = map(str.split, next(path for path in paths if path.exists()).read_text().splitlines())
    return np.array([line[1:] for line in lines if line and line[0].isdigit()], float)


def note(ratios, name, finding, met):
    ratios.lines.append(f"{name:<58} {finding}: {'met' if met else 'MISSED'}")


def highs_bisection(table, k):
    """The least radius. It starts from the farthest-first rule's, and asks only whether k sites are enough."""
    members, n = [0], len(table)
    while len(members) < k:
        members.append(table[:, members].min(axis=1).argmax())
    radii = np.unique(table[table <= table[:, members].min(axis=1).max()])
    low, high = int(radii.searchsorted(radii[-1] / 2)), len(radii) - 1
    highspy.Highs.resetGlobalScheduler(True)
    while low < high:
        middle, model = (low + high) // 2, highspy.Highs()
        for name, value in {"output_flag": False, "threads": 1, "objective_bound": k + 0.5}.items():
            model.setOptionValue(name, value)
        model.setOptionValue("objective_target", k + 0.5)
        rows = sparse.csr_array(table <= radii[middle], dtype=float)
        model.addVars(n, np.zeros(n), np.ones(n))
        model.changeColsCost(n, np.arange(n), np.ones(n))
        model.changeColsIntegrality(n, np.arange(n), np.ones(n, np.uint8))
        model.addRows(n, np.ones(n), np.full(n, np.inf), rows.nnz, rows.indptr, rows.indices, rows.data)
        model.run()
        chosen = np.array(model.getSolution().col_value) > 0.5
        if chosen.sum() <= k and (rows @ chosen).all():
            high = int(radii.searchsorted(table[:, chosen].min(axis=1).max()))
        else:
            low = middle + 1
    return radii[high]


def test_p_centre_on_graphs(ratios):
    def compare(row):
        table, k, _ = datasets.pmed(int(row["instance"][4:]))
        ours, result = fastest(lambda: fast.solve(fast.PCenter(table), k), budget=0.1, most=3)
        theirs, radius = fastest(lambda: highs_bisection(table, k), budget=0.1, most=3)
        assert (result.status, result.value, radius) == ("optimal", *[float(row["radius"])] * 2)
        return ratios.record(f"p-centre {row['instance']}, HiGHS", ours, theirs)

    ratios.mean(
        "p-centre on pmed, HiGHS", [*map(compare, published("pcentre", lambda row: not row["p"]))], 30
    )


MAPS = {
    "u1060": range(10, 151, 10),
    "rl1323": range(10, 101, 10),
    "pcb3038": [*range(10, 50, 10), *range(50, 501, 50)],
}


@pytest.mark.parametrize(("name", "k"), [(name, k) for name, sizes in MAPS.items() for k in sizes])
def test_p_centre_on_maps(ratios, name, k):
    (row,) = published("pcentre", lambda row: (row["instance"], row["p"]) == (name, str(k)))
    best, most = float(row["radius"]), 0.0 if name == "u1060" else 0.03

    def is_met(so_far):
        return so_far.value <= 1.005 * best and so_far.gap <= most

    result = fast.solve(fast.PCenter.from_points(places(name)), k, time_limit=LIMIT, callback=is_met)
    assert result.bound <= best + 0.01
    finding = f"{result.value / best - 1:+.2%} on the best known, gap {result.gap:.2%}, {result.stats.seconds:.1f} s"
    note(ratios, f"p-centre {name} p = {k}", f"{finding}; target 0.5% and {most:.0%}", is_met(result))


@pytest.mark.parametrize(("k", "most"), [(5, 0.0), (100, 0.1)])
@pytest.mark.parametrize("name", ["even", "towns"])
def test_p_centre_on_100_000_points(ratios, name, k, most):
    random = np.random.default_rng(0)
    points = random.random((100_000, 2))
    if name == "towns":
        points = points[random.integers(40, size=len(points))] + random.normal(0, 0.03, points.shape)
    tracemalloc.start()
    result = fast.solve(
        fast.PCenter.from_points(points), k, time_limit=LIMIT, callback=lambda so_far: so_far.gap <= most
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    finding = f"gap {result.gap:.2%} in {result.stats.seconds:.1f} s and {peak / 1e9:.2f} GB of arrays"
    note(ratios, f"p-centre, 100,000 points, {name}, p = {k}", finding, result.gap <= most and peak <= 2e9)


def test_p_dispersion(ratios):
    """The published distances are rounded, which keeps their order, so the optimum is ours rounded."""

    def compare(row):
        if (name := row["instance"]).startswith("pmed"):
            table, k, _ = datasets.pmed(int(name[4:]))
            f = fast.PDispersion(table)
        else:
            f, k = fast.PDispersion.from_points(places(name)), int(row["p"])
        seconds, result = fastest(lambda: fast.solve(f, k, time_limit=LIMIT), most=1)
        assert (result.status, int(result.value + 0.5)) == ("optimal", int(row["best"]))
        return ratios.record(f"p-dispersion {name} p = {k}, published", seconds, float(row["seconds"]))

    rows = published("dispersion", lambda row: row["seconds"] != "TL" and float(row["seconds"]) <= 3600)
    ratios.mean("p-dispersion, published", [*map(compare, rows)], 30)


def fingerprints(n=10_000, bits=2048):
    """Families of molecules that share a scaffold's bits, with some bits far commoner than others."""
    random, chances = np.random.default_rng(0), np.minimum(4 / np.arange(1, bits + 1), 0.6)
    scaffolds = random.random((n // 20, bits)) < chances
    return scaffolds[random.integers(len(scaffolds), size=n)] | (random.random((n, bits)) < 0.7 * chances)


def farthest_first(row, n, k):
    members, least = [0], np.full(n, np.inf)
    while len(members) < k:
        members.append(int(np.minimum(least, row(members[-1]), out=least).argmax()))
    return members


def against(ratios, name, build, peer, k=100, sign=1):
    """Our set in twice the peer's time plus a second, building included, and after 10 s."""
    seconds, members = fastest(peer, most=3)
    started, f = time.perf_counter(), build()
    quick = fast.solve(f, k, time_limit=0.9 * (2 * seconds + 1 - (time.perf_counter() - started)))
    ours, theirs = time.perf_counter() - started, f(members)
    gains = [
        sign * (result.value / theirs - 1) for result in (quick, fast.solve(f, k, time_limit=min(LIMIT, 10)))
    ]
    finding = f"{gains[0]:+.2%} in {ours:.2f} s against {seconds:.2f} s; {gains[1]:+.2%} at 10 s"
    note(ratios, name, finding, gains[0] >= 0 and ours <= 2 * seconds + 1)


@pytest.mark.parametrize("axes", [2, 128])
@pytest.mark.parametrize("kind", [fast.PCenter, fast.PDispersion])
def test_farthest_first_on_points(ratios, kind, axes):
    points = np.random.default_rng(0).normal(size=(10_000, axes))
    squares = np.einsum("ij,ij->i", points, points)
    against(
        ratios,
        f"{kind.__name__}, 10,000 × {axes}, farthest-first",
        lambda: kind.from_points(points),
        lambda: farthest_first(lambda j: squares + squares[j] - 2 * (points @ points[j]), len(points), 100),
        sign=-1 if kind is fast.PCenter else 1,
    )


@pytest.mark.parametrize("peer", ["farthest-first", "RDKit"])
def test_fingerprints(ratios, peer):
    bits = fingerprints()
    if peer == "RDKit":
        structures = pytest.importorskip("rdkit.DataStructs")
        picker = pytest.importorskip("rdkit.SimDivFilters.rdSimDivPickers").MaxMinPicker()
        vectors = [structures.CreateFromBinaryText(row.tobytes()) for row in np.packbits(bits, axis=1)]
    rows, sizes = sparse.csr_array(bits, dtype=float), bits.sum(axis=1)

    def pick():
        if peer == "RDKit":
            return list(picker.LazyBitVectorPick(vectors, len(vectors), 100, seed=1))
        return farthest_first(
            lambda j: 1 - (both := rows @ bits[j]) / (sizes + sizes[j] - both), len(bits), 100
        )

    against(
        ratios,
        f"10,000 fingerprints, {peer}",
        lambda: fast.PDispersion.from_points(bits, metric="jaccard"),
        pick,
    )
