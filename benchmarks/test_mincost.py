"""Large and hard covers, capped targets, and the sharing of their proofs."""

import csv
import gzip
import itertools
from time import perf_counter

import numpy as np
import pytest
from loky import ProcessPoolExecutor
from scipy import optimize, sparse

from asfm import fast
from benchmarks import datasets
from benchmarks.test_cover import highs, note
from benchmarks.timing import LIMIT

UNICOST = "data.81 data.135 data.243 data.405 scpclr11.txt scpcyc08.txt scpcyc10.txt rail507.txt rail516.txt"


def unicost(name):
    """The matrix, the costs and the best known cost."""
    table = datasets.path("unicost/published.csv")
    best = {row["instance"]: int(row["best"]) for row in csv.DictReader(table.read_text().splitlines())}[name]
    plain = table.with_name(name)
    text = (
        plain.read_bytes() if plain.exists() else gzip.decompress(table.with_name(f"{name}.gz").read_bytes())
    )
    first, second, *numbers = map(int, text.split())
    rest = iter(numbers)

    def counted():
        return list(itertools.islice(rest, next(rest)))

    if name.startswith("data"):
        costs, lists = [1] * first, np.reshape(numbers, (second, 3))
    elif name.startswith("scp"):
        costs, lists = list(itertools.islice(rest, second)), [counted() for _ in range(first)]
    else:
        costs, lists = zip(*((next(rest), counted()) for _ in range(second)), strict=True)
    start = np.cumsum([0, *map(len, lists)])
    covers = sparse.csr_array((np.ones(start[-1]), np.concatenate(lists) - 1, start))
    return sparse.csr_array(covers.T if name.startswith("rail") else covers), np.array(costs, float), best


@pytest.mark.parametrize("name", UNICOST.split())
def test_unicost(ratios, name):
    """The run ends early once it has met its target."""
    covers, costs, best = unicost(name)
    most = best + 1 if name.startswith("rail") else 1.01 * best
    result = fast.solve_target(
        fast.Coverage(covers), costs=costs, time_limit=LIMIT, callback=lambda news: news.value <= most
    )
    assert covers[:, list(result.selected)].sum(axis=1).all()
    assert result.bound <= best
    seconds = next(point.seconds for point in result.history if point.value == result.value)
    finding = f"{result.value:g} after {seconds:.1f} s, best known {best}; target {most:g}"
    note(ratios, name, finding, result.value <= most)


def planning_units(n, species, layout):
    """Each species wants 30% of its total. It lives at random, or thins out from a centre, or is just present."""
    random = np.random.default_rng(0)
    distances = np.linalg.norm(random.random((n, 2)) - random.random((species, 1, 2)), axis=2)
    closeness = np.maximum(1 - distances / random.uniform(0.15, 0.6, (species, 1)), 0)
    amounts = {
        "random": (random.random((species, n)) < 0.2) * random.lognormal(size=(species, n)),
        "ranges": closeness * random.uniform(0.5, 1.5, (species, n)),
        "presence": 1.0 * (random.random((species, n)) < closeness),
    }[layout]
    return sparse.csr_array(amounts), 0.3 * amounts.sum(axis=1), random.uniform(1, 10, n)


@pytest.mark.parametrize("layout", ["random", "ranges", "presence"])
@pytest.mark.parametrize(("n", "species"), [(3000, 5), (3000, 20), (10_000, 12), (20_000, 30)])
def test_cheapest_capped_targets(ratios, n, species, layout):
    amounts, caps, costs = planning_units(n, species, layout)

    def ours(limit):
        return fast.solve_target(fast.Concave(amounts, cap=caps), costs=costs, gap=1e-3, time_limit=limit)

    ours(0.5)
    started, result = perf_counter(), ours(LIMIT)
    seconds, peer = perf_counter() - started, highs(costs, n, amounts, caps, gap=1e-3)
    assert (amounts[:, list(result.selected)].sum(axis=1) >= caps * (1 - 1e-11)).all()
    assert result.bound <= peer.value * (1 + 1e-6)
    lp = optimize.linprog(costs, -amounts, -caps, bounds=(0, 1)).fun
    name = f"capped {layout}, {species} × {n}, gap {result.gap:.2%}"
    ratios.record(f"{name}, HiGHS{'' if peer.proved else ' (limit)'}", seconds, peer.seconds, 0.5)
    over = [f"{value / lp - 1:.3%}" for value in (result.bound, result.value, peer.value)]
    ratios.lines.append("  over the LP: our bound {}, our cost {}, HiGHS's cost {}".format(*over))


@pytest.mark.parametrize("copies", [1, 3])
@pytest.mark.parametrize("way", ["threads", "executor"])
def test_shared_proof(ratios, way, copies):
    """Random set covers whose proofs take some seconds: one, or smaller ones side by side."""
    random, shape = np.random.default_rng(0), (145, 290) if copies == 1 else (130, 260)
    f = fast.Coverage(
        sparse.block_diag([sparse.csr_array(random.random(shape) < 0.08) for _ in range(copies)])
    )

    def timed(**options):
        fast.solve_target(f, time_limit=2, **options)
        started, result = perf_counter(), fast.solve_target(f, time_limit=LIMIT, **options)
        return perf_counter() - started, result

    alone, expected = timed()
    with ProcessPoolExecutor(2) as pool:
        seconds, result = timed(threads=2) if way == "threads" else timed(executor=pool)
    assert max(result.bound, expected.bound) <= min(result.value, expected.value)
    name = f"cover of {copies} part(s), two {'threads' if way == 'threads' else 'workers'}, {result.status}"
    ratios.record(name, seconds, alone, 1.5 if way == "threads" else None)
