"""p-centre and p-dispersion, from tables and from points, with ties, repeated points and weights of 0."""

import itertools

import numpy as np
from scipy import sparse

from asfm import fast
from tests import cases
from tests.families.places import distances

METRICS = ["euclidean", "sqeuclidean", "manhattan", "cosine", "haversine"]


def jaccard(rows):
    sets = [set(np.flatnonzero(row)) for row in rows]
    return np.array([[len(one ^ other) / max(len(one | other), 1) for other in sets] for one in sets])


def radius(table, weights):
    def value(chosen):
        nearest = [min((row[j] for j in chosen if np.isfinite(row[j])), default=np.inf) for row in table]
        return max(w * d if d < np.inf else d for w, d in zip(weights, nearest, strict=True))

    return value


def least_distance(table):
    return lambda chosen: min((table[i, j] for i, j in itertools.combinations(chosen, 2)), default=np.inf)


def points_and_table(random, n, metric, extreme):
    """Often on a small grid, so that distances tie and points repeat."""
    axes = 2 if metric == "haversine" else random.choice([1, 2, 2, 3, 12])
    points = (
        random.integers(1, 5, (n, axes)) * 1.0 if random.random() < 0.6 else 1 + 9 * random.random((n, axes))
    )
    points[random.integers(n)] = points[random.integers(n)]
    if metric == "haversine":
        points = (points - 4) * [7, 29]
    elif metric == "cosine":  # 1 − cos would lose the digits of small distances
        points = np.column_stack([points, np.ones(n)])
        directions = points / np.linalg.norm(points, axis=1, keepdims=True)
        return points, 0.5 * distances(directions, directions, "sqeuclidean")
    elif extreme:
        points *= random.choice([1, 1, 1e-6, 1e6], (n, 1))
    return points, distances(points, points, metric)


def awkward_table(random, m, n, extreme):
    table = random.integers(0, 6, (m, n)) * 1.0 if random.random() < 0.6 else random.random((m, n))
    return table * random.choice(
        [1, 1, 1e-9, 1e12] if extreme else [1], (m, n) if random.random() < 0.3 else 1
    )


def center(n, seed, extreme):
    random = np.random.default_rng(seed)
    m = n if (same := random.random() < 0.3) else int(random.integers(1, 3 * n + 2))
    weights = [np.ones(m), random.random(m), random.integers(0, 4, m) * 1.0][random.integers(3)]
    if random.random() < 0.5:
        metric = str(random.choice(METRICS))
        points, table = points_and_table(random, n if same else m + n, metric, extreme)
        f = fast.PCenter.from_points(points[:m], None if same else points[m:], weights, metric=metric)
        table = table[:m, -n:]
    else:
        table = awkward_table(random, m, n, extreme)
        absent = (random.random((m, n)) < random.choice([0, 0.5])) & (
            np.arange(n) != random.integers(n, size=(m, 1))
        )
        absent[np.arange(min(m, n)), np.arange(min(m, n))] = False  # an empty diagonal would be warned of
        table[absent] = random.choice([np.inf, np.nan])
        stored = sparse.coo_array((table[~absent], np.nonzero(~absent)), shape=(m, n))
        f = fast.PCenter(stored if random.random() < 0.4 else table, weights)
    return cases.Case("p-centre", n, seed, f, radius(table, weights), cost=True)


def dispersion(n, seed, extreme):
    random = np.random.default_rng(seed)
    metric = str(random.choice([*METRICS, "jaccard", "table", "table", "table"]))
    if metric == "table":
        table = np.triu(awkward_table(random, n, n, extreme), 1)
        f = fast.PDispersion(table := table + table.T)
    elif metric == "jaccard":
        bits = random.random((n, random.choice([3, 8, 130]))) < 0.4
        f = fast.PDispersion.from_points(sparse.csr_array(bits) if seed % 2 else bits, metric=metric)
        table = jaccard(bits)
    else:
        points, table = points_and_table(random, n, metric, extreme)
        f = fast.PDispersion.from_points(points, metric=metric)
    return cases.Case("p-dispersion", n, seed, f, least_distance(table), False, exact_size=True)


MAKERS = {"p-centre": center, "p-dispersion": dispersion}
