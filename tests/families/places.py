"""P-median problems on points, which are never turned into a matrix when they are built."""

from unittest import mock

import numpy as np
from scipy.spatial.distance import cdist

from asfm import fast
from asfm.objectives.location import pmedian
from tests import cases, naive


def distances(clients, sites, metric):
    if metric != "haversine":
        return cdist(clients, sites, {"manhattan": "cityblock"}.get(metric, metric))
    (north, east), (other_north, other_east) = np.radians(clients).T[:, :, None], np.radians(sites).T
    across = np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    return 2 * 6378100 * np.arcsin(np.sqrt(np.sin((north - other_north) / 2) ** 2 + across))


def from_points(*arguments, **options):
    with mock.patch.object(pmedian, "FEW_PAIRS", 0):
        return fast.PMedian.from_points(*arguments, **options)


def places(n, seed, extreme):
    random = np.random.default_rng(seed)
    m, axes = int(random.integers(1, 3 * n + 2)), random.choice([1, 2, 2, 3, 12])
    points = (
        random.integers(0, 4, (m + n, axes)) if random.random() < 0.5 else random.random((m + n, axes)) * 9
    )
    points = points * random.choice([1, 1, 1e-6, 1e6] if extreme else [1], (m + n, 1))
    clients, sites = points[:m], points[m:]
    if random.random() < 0.4:
        clients, m = sites, n
    metric, floor = random.choice(["euclidean", "sqeuclidean", "manhattan"]), random.random() < 0.4
    table = distances(clients, sites, metric)
    table = np.floor(table) if floor else table
    demand = [np.ones(m), random.random(m), random.integers(0, 5, m) * 1.0][random.integers(3)]
    unserved = [np.inf, np.inf, np.median(table), random.random(m) * table.max()][random.integers(4)]
    f = from_points(clients, sites, demand, metric=str(metric), unserved=unserved, floor=floor)
    value = naive.pmedian_cost(table, demand, np.broadcast_to(unserved, m))
    return cases.Case("places", n, seed, f, value, cost=True)


def opening(n, seed, extreme):
    random = np.random.default_rng(seed)
    m = int(random.integers(1, 3 * n + 2))
    whole = random.random() < 0.5
    table, costs = (
        random.integers(0, 9, size) * 1.0 if whole else 8 * random.random(size) for size in ((m, n), n)
    )
    costs *= random.choice([1, 1, 3, 1e-9, 1e12] if extreme else [1, 3], n if random.random() < 0.5 else 1)
    absent = (random.random((m, n)) < random.choice([0, 0.6])) & (
        np.arange(n) != random.integers(n, size=(m, 1))
    )
    table[absent] = random.choice([np.inf, 1e9] if extreme else [np.inf])
    demand, unserved = random.integers(0, 4, m), random.choice([np.inf, np.inf, 6])
    f = fast.PMedian(table, demand, unserved=unserved, opening=costs)
    served = naive.pmedian_cost(table, demand, np.full(m, unserved))
    return cases.Case(
        "opening", n, seed, f, lambda chosen: served(chosen) + costs[chosen].sum(), False, cost=True
    )


MAKERS = {"places": places, "opening": opening}
