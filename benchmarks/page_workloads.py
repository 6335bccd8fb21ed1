"""Rows of the performance page that an earlier release can solve too, and the program that times their cases.

It must import only what that release has.
Given a row and a case's number, it prints the CPU seconds, the value and the bound.
"""

import csv
import json
import sys
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from numba.core import event
from scipy import sparse
from scipy.spatial import KDTree

from asfm import fast
from benchmarks import datasets, instances, test_concave, test_cover, test_cuts, test_regression, test_returns
from benchmarks.datasets import is_quick
from benchmarks.timing import LIMIT
from benchmarks.workloads import sample

Solve = Callable[..., fast.Result]  # builds the objective and solves it, with any further options
Row = tuple[Callable[..., Solve], Iterable[tuple]]  # what makes a case, and the arguments of each


def _of(build: Callable[[], Any], *given: Any, solve: Solve = fast.solve, **named: Any) -> Solve:
    return lambda **options: solve(build(), *given, **named, **options)


def _ours(instance: Callable[..., instances.Instance]) -> Callable[..., Solve]:
    return lambda *arguments: instance(*arguments).ours


def _opening(number: int, level: int) -> Solve:
    distance = datasets.pmed(number)[0]
    opening = datasets.opening_costs(number, level, len(distance))
    return _of(partial(fast.PMedian, distance, opening=opening))


def _set_cover(name: str) -> Solve:
    covers, costs, _ = test_cover.scp(name)
    return _of(partial(fast.Coverage, covers), solve=fast.solve_target, costs=costs)


def _fewest(radius: int, fraction: float) -> Solve:
    return _of(partial(fast.Coverage, *datasets.sjc(radius)[:2]), solve=fast.solve_target, fraction=fraction)


def _twice(radius: int, k: int) -> Solve:
    return _of(partial(fast.Coverage, *datasets.sjc(radius, 324)[:2], times=2), k)


def _capped(seed: int, layout: str, share: float) -> Solve:
    amounts, caps, costs = test_returns.habitats(seed, layout)
    build = partial(fast.Concave, amounts, 1 / np.maximum(caps, 1e-9), cap=caps)
    return _of(build, costs=costs, budget=share * costs.sum())


def _spacing(spacing: float, k: int) -> Solve:
    random = np.random.default_rng(0)
    groups = [(pair, 0, 1) for pair in sorted(KDTree(random.random((300, 2))).query_pairs(spacing))]
    return _of(partial(fast.Pairwise, random.random(300), np.zeros((300, 300))), k, groups=groups)


def _published(file: str, is_wanted: Callable[[dict], bool] = bool) -> Iterable[tuple]:
    with datasets.path(f"tsplib/{file}.csv").open() as lines:
        yield from [(row["name"], int(row["k"])) for row in csv.DictReader(lines) if is_wanted(row)]


def _map(name: str, k: int, gap: float = 0.0) -> Solve:
    return _of(partial(fast.PMedian.from_points, test_concave.cities(name), floor=True), k, gap=gap)


def _diverse(name: str, k: int) -> Solve:
    return _of(partial(fast.Pairwise.from_points, test_concave.cities(name)), k)


def _entropy(n: int, k: int) -> Solve:
    return _of(partial(fast.Entropy, test_concave.stations(n)[0]), k)


def _design(seed: int) -> Solve:
    return _of(partial(fast.LogDet.from_features, np.random.default_rng(seed).normal(size=(100, 6))), 20)


def _variance(k: int) -> Solve:
    return _of(partial(fast.VarianceReduction, test_concave.stations(63)[0], 0.1), k)


def _regression(name: str, k: int) -> Solve:
    return _of(partial(fast.Regression, *getattr(datasets, name)()[:2]), k)


def _wide(signal: float, correlation: float) -> Solve:
    X, y = test_regression.planted(1000, 3000, signal, correlation)
    return _of(partial(fast.Regression, X, y, ridge=0.1), 10)


def _passages(topics: int, weight: float) -> Solve:
    return _of(partial(fast.Pairwise, *test_concave.passages(topics, weight)), 10, at_least=10)


def _oracle(kind: str, gamma: float) -> Solve:
    return _of(partial(fast.Oracle, test_cuts.black_box(kind, gamma), 25, gamma=gamma), 5)


def _greedy(form: str) -> Solve:
    random = np.random.default_rng(0)
    if form == "dense":
        return _of(partial(fast.FacilityLocation, random.random((5000, 5000))), 100, method="greedy")
    amounts = sparse.random_array((100_000, 100_000), density=2e-4, format="csr", rng=random)
    family = fast.FacilityLocation if form == "sparse" else partial(fast.Concave, shape="sqrt")
    return _of(partial(family, amounts), 100, method="greedy")


ROWS: dict[str, Row] = {
    "pmed": (_ours(instances.pmed), product(range(1, 41))),
    "opening costs": (_opening, product(range(1, 16), [10, 50, 250])),
    "random facility location": (_ours(instances.loc), product(range(60, 101, 10), [8])),
    "random influence": (_ours(instances.inf), product([100, 150, 200], [8, 10, 12], [0.1, 1])),
    "random coverage": (_ours(instances.cov), product([100, 150, 200], [8, 10, 12], [0.05, 0.15])),
    "MovieLens": (_ours(instances.movielens), product([10, 20])),
    "SJC818": (_ours(instances.sjc), datasets.SJC818_OPTIMA),
    "groceries": (_ours(instances.groceries), product(datasets.GROCERIES_OPTIMA)),
    "Manhattan": (_ours(instances.manhattan), [(50,)]),
    "SJC324 with a budget": (_ours(instances.sjc_with_budget), [()]),
    "set covers": (_set_cover, product(test_cover.SCP)),
    "fewest sites": (_fewest, product([400, 800], [0.9, 0.95, 1])),
    "covered twice": (_twice, test_cover.TWICE),
    "capped targets": (_capped, test_returns.CAPPED),
    "least spacing": (_spacing, test_returns.SPACINGS),
    "diversity": (_diverse, _published("diversity", lambda row: row["name"] != "usa13509")),
    "entropy of 63": (_entropy, product([63], range(2, 63, 4))),
    "entropy of 124": (_entropy, product([124], [10, 20, 30, 90, 100, 110, 120])),
    "designs": (_design, product(range(3))),
    "variance reduction": (_variance, [(10,)]),
    "regression": (_regression, product(["diabetes64", "hitters"], [4, 6, 8])),
    "wide regression": (_wide, [(10, 0), (3, 0.5), (1, 0)]),
    "passages": (_passages, [(0, 0.1), (0, 0.2), (0, 0.3), (20, 0.1)]),
    "oracles": (_oracle, test_cuts.ORACLES),
    "greedy": (_greedy, product(["dense", "sparse", "square roots"])),
    "quick maps": (_map, _published("pmedian", is_quick)),
    "other maps, to 0.3%": (partial(_map, gap=0.003), _published("pmedian", lambda row: not is_quick(row))),
}


@cache
def cases(row: str) -> list[tuple]:
    return list(ROWS[row][1])


def measure(solve: Solve) -> tuple[float, float, float]:
    """A sample during which Numba compiles is taken again."""
    results: list[fast.Result] = []
    while True:
        with event.install_recorder("numba:compile") as compiled:
            seconds, value = sample(lambda: results.append(solve(time_limit=LIMIT)) or results[-1].value)
        if not compiled.buffer:
            return seconds, value, results[-1].bound


if __name__ == "__main__":
    last = None
    for line in sys.stdin:
        if line != last:
            row, number = json.loads(last := line)
            solve = ROWS[row][0](*cases(row)[number])
            solve(time_limit=0.1)
        print(json.dumps(measure(solve)), flush=True)
