"""Public data sets with known answers, from the folder that ASFM_DATA names.

The loaders share no code with asfm, so they can check its readers too. Rows are clients and columns are
candidates. Each loader skips the calling test when ASFM_DATA is unset.
"""

import csv
import gzip
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

# Published in spopt's real-world notebook, for k = 4; the coverage radius is 5000 m.
SF_STORES_PMEDIAN = 2848268129.7145
SF_STORES_COVERAGE = 875247
# Published in chama's tests, for k = 5: the mean impact, alone and with exactly two of sensors {15, 16, 17}
# and at most one of {16, 17, 18}.
NET3_IMPACT = 8655.806
NET3_SENSORS = (16, 21, 28, 38, 65)
NET3_IMPACT_WITH_GROUPS = 9400.531
# By (radius, k); proved with HiGHS.
SJC818_OPTIMA = {
    (40, 100): 15080,
    (100, 100): 19143,
    (150, 80): 23325,
    (200, 80): 27945,
    (300, 20): 21820,
    (800, 6): 25908,
    (800, 10): 28838,
}
# By k, within 400 m: the best known to Máximo, Cordeau and Nascimento. HiGHS proves the one for k = 50.
MANHATTAN_BEST = {50: 1153640, 60: 1288174, 70: 1396333, 80: 1481434, 90: 1539992, 100: 1574256}
MANHATTAN_EARTH_RADIUS = 6378100.0
# By k; proved with HiGHS.
GROCERIES_OPTIMA = {5: 6060, 10: 7441}
# By k; proved with SubModST, which does not finish k = 20.
MOVIELENS_OPTIMA = {5: 397.245755625, 10: 494.270772105}
MOVIELENS_BEST = {20: 565.39588832}
# The best R² by k; computed with R's leaps.
HITTERS_OPTIMA = {
    1: 0.321450089,
    2: 0.425223746,
    3: 0.451429416,
    4: 0.475406653,
    5: 0.490803616,
    6: 0.508714557,
    7: 0.514122682,
    8: 0.528556860,
}
DIABETES64_OPTIMA = {5: 0.508632490, 8: 0.539897258}


class Matrix(NamedTuple):
    """Clients by candidates, with a weight for each row and a label for each column."""

    matrix: np.ndarray | sparse.csr_array
    weights: np.ndarray
    labels: list


class Table(NamedTuple):
    """A regression problem."""

    X: np.ndarray
    y: np.ndarray
    labels: list[str]


def path(relative: str) -> Path:
    """The place of a data file."""
    folder = os.environ.get("ASFM_DATA")
    if not folder:
        pytest.skip("ASFM_DATA does not name the folder of public data")
    return Path(folder, relative)


def pmed(number: int) -> tuple[np.ndarray, int, int]:
    """OR-Library's p-median graph `number`, from 1 to 40: its distances, p and the published optimum."""
    (n, _, p), *edges = np.loadtxt(path(f"pmed/pmed{number}.txt"), dtype=int)
    lengths = np.zeros((n, n))
    for i, j, cost in edges:  # In order: of a repeated edge, the last cost counts.
        lengths[i - 1, j - 1] = lengths[j - 1, i - 1] = cost
    optima = dict(line.split() for line in path("pmed/pmedopt.txt").read_text().splitlines() if line.strip())
    return shortest_path(lengths, directed=False), int(p), int(optima[f"pmed{number}"])


def opening_costs(number: int, level: int, n: int) -> np.ndarray:
    """Made up for the n sites of `pmed(number)`: whole numbers around `level`."""
    return np.random.default_rng(number).integers(level // 2, 3 * level // 2, n) * 1.0


def is_quick(row: dict[str, str]) -> bool:
    """Whether a row of tsplib/pmedian.csv was published as proved within a minute."""
    return row["proved"] == "yes" and float(row["seconds"]) <= 60


def sf_stores() -> Matrix:
    """Metres from 205 census tracts to 16 store sites, and the tracts' populations."""
    _, *rows = _rows("sf_stores/distances.csv")
    metres, store, tract, demand = zip(*rows, strict=True)
    stores, column = np.unique(store, return_inverse=True)
    tracts, first, row = np.unique(tract, return_index=True, return_inverse=True)
    distance = np.full((len(tracts), len(stores)), np.inf)
    distance[row, column] = np.array(metres, dtype=float)
    return Matrix(distance, np.array(demand, dtype=float)[first], stores.tolist())


def net3() -> tuple[Matrix, np.ndarray]:
    """Impacts by scenario and sensor (inf: undetected), weighted for a mean; and each undetected impact."""
    scenario, sensor, _, impact = np.loadtxt(path("net3/Net3_ec.impact"), skiprows=2, unpack=True)
    scenarios, row = np.unique(scenario, return_inverse=True)
    sensors, column = np.unique(sensor.astype(int), return_inverse=True)
    table = np.full((len(scenarios), len(sensors)), np.inf)
    table[row, column] = impact
    weights = np.full(len(scenarios), 1 / len(scenarios))
    # Sensor −1, which sorts first, stands for "undetected".
    return Matrix(table[:, 1:], weights, sensors[1:].tolist()), table[:, 0]


def sjc_points(blocks: int = 818) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates and demands of 324, 500 or 818 city blocks of São José dos Campos."""
    return np.loadtxt(path(f"sjc/SJC{blocks}.dat"), skiprows=1), np.loadtxt(
        path(f"sjc/demand-SJC{blocks}.dat")
    )


def sjc(radius: float, blocks: int = 818) -> Matrix:
    """Which blocks are within `radius` of which."""
    points, demand = sjc_points(blocks)
    return _within(points, radius, demand)


def manhattan_points() -> tuple[np.ndarray, np.ndarray]:
    """The latitudes and longitudes, in degrees, and the populations of 2713 points in Manhattan."""
    text = path("cities/NewYork.txt").read_text().split("NODE_COORD_SECTION")[1].split("EOF")[0]
    degrees, demand = (np.array(part.split(), dtype=float) for part in text.split("DEMAND_SECTION"))
    return degrees.reshape(-1, 2), demand


def manhattan(metres: float = 400) -> Matrix:
    """Which points are within `metres` of which, along great circles."""
    degrees, demand = manhattan_points()
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    points = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return _within(points, 2 * np.sin(metres / MANHATTAN_EARTH_RADIUS / 2), demand)


def groceries() -> Matrix:
    """Which of 9835 baskets hold which of 169 items."""
    pairs = [
        (row, item.strip()) for row, basket in enumerate(_rows("groceries/groceries.csv")) for item in basket
    ]
    row, item = zip(*pairs, strict=True)
    items, column = np.unique(item, return_inverse=True)
    holds = sparse.csr_array((np.ones(len(row)), (row, column)))
    return Matrix(holds, np.ones(holds.shape[0]), items.tolist())


def movielens(films: int = 2000) -> Matrix:
    """q = rating / 10, by user and film, for the `films` with the largest sums of ratings."""
    user, film, rating, _ = np.loadtxt(path("movielens/ratings.csv"), delimiter=",", skiprows=1, unpack=True)
    _, row = np.unique(user, return_inverse=True)
    ids, column = np.unique(film.astype(int), return_inverse=True)
    kept = np.argsort(-np.bincount(column, rating), kind="stable")[:films]
    q = sparse.csr_array((rating / 10, (row, column)))[:, kept]
    return Matrix(q, np.ones(q.shape[0]), ids[kept].tolist())


def hitters() -> Table:
    """The salaries of the 263 players whose rows are complete; each text column is one dummy."""
    names, *rows = (row[1:] for row in _rows("hitters/Hitters.csv"))
    columns = dict(zip(names, np.array([row for row in rows if "NA" not in row]).T, strict=True))
    for name in ("League", "Division", "NewLeague"):
        columns[name] = columns[name] == max(columns[name])
    y = columns.pop("Salary").astype(float)
    return Table(np.column_stack([column.astype(float) for column in columns.values()]), y, list(columns))


def diabetes64() -> Table:
    """The progression of diabetes in 442 patients, and 64 predictors."""
    names, *rows = _rows("diabetes64/diabetes64.csv")
    values, target = np.array(rows, dtype=float), names.index("y")
    return Table(
        np.delete(values, target, axis=1), values[:, target], [name for name in names if name != "y"]
    )


def _rows(relative: str) -> list[list[str]]:
    with path(relative).open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def _within(points: np.ndarray, radius: float, demand: np.ndarray) -> Matrix:
    tree = KDTree(points)
    pairs = tree.sparse_distance_matrix(tree, radius, output_type="ndarray")
    covers = sparse.csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])))
    return Matrix(covers, demand, list(range(len(points))))


UFL = [
    "1031GapBS",
    "1032GapAS",
    "1033GapCS",
    "1131GapBS",
    "1132GapAS",
    "1133GapCS",
    "ga250a-3",
    "gs250b-1",
    "gs250c-1",
    "MO1",
    "cap131",
]


def ufl(name: str) -> tuple[np.ndarray, np.ndarray]:
    """An instance of UflLib: its costs, and its opening costs."""
    (file,) = path("ufl").glob(f"{name}*")
    words = (gzip.decompress(file.read_bytes()) if file.suffix == ".gz" else file.read_bytes()).split()
    if words[0] == b"FILE:":
        sites = np.array(words[5:], float).reshape(int(words[2]), -1)
        return sites[:, 2:].T, sites[:, 1]
    n, m, numbers = int(words[0]), int(words[1]), np.array(words[2:], float)
    return numbers[2 * n :].reshape(m, -1)[:, 1:], numbers[1 : 2 * n : 2]


def ufl_optimum(name: str) -> float:
    with path("ufl/published.csv").open() as file:
        return next(float(row["best"]) for row in csv.DictReader(file) if row["instance"] == name)
