"""Diversity, designs, entropy and variance reduction, with twins in exact arithmetic."""

import functools
import math
from fractions import Fraction
from unittest import mock

import numpy as np

from asfm import fast
from asfm.objectives.design import logdet
from asfm.objectives.pairwise import pairwise
from tests import cases, naive
from tests.families.places import distances

exact = np.frompyfunc(Fraction, 1, 1)


def eliminations(matrix, noise):
    """For each member in turn: the variance of its reading, and its covariances, given the earlier readings."""

    @functools.cache
    def given(chosen):
        if not chosen:
            return matrix, ()
        left, steps = given(chosen[:-1])
        row, pivot = left[chosen[-1]], left[chosen[-1], chosen[-1]] + Fraction(noise)
        return left - np.outer(row / pivot, row), (*steps, (pivot, row))

    return lambda chosen: given(tuple(sorted(chosen)))[1]


def variance_removed(covariance, noise):
    steps = eliminations(exact(covariance), noise)
    return lambda chosen: float(sum(row @ row / pivot for pivot, row in steps(chosen)))


def entropy_of(covariance):
    steps = eliminations(exact(covariance), 0)
    return lambda chosen: math.fsum(math.log(pivot) for pivot, _ in steps(chosen))


def information(rows, noise):
    steps = eliminations(exact(rows) @ exact(rows.T) / Fraction(noise), 1)
    return lambda chosen: math.fsum(math.log1p(pivot - 1) for pivot, _ in steps(chosen))


def design_criterion(rows, criterion):
    """log det M, or a cost, by Gauss-Jordan elimination."""
    rows, d = exact(rows), rows.shape[1]

    @functools.cache
    def value(chosen):
        table, determinant = np.hstack([rows[[*chosen]].T @ rows[[*chosen]], exact(np.eye(d))]), Fraction(1)
        for i in range(d):
            if not (pivot := table[i, i]):
                return -math.inf if criterion == "D" else math.inf
            line, determinant = table[i] / pivot, determinant * pivot
            table = table - np.outer(table[:, i], line)
            table[i] = line
        if criterion == "D":
            return math.log(determinant.numerator) - math.log(determinant.denominator)
        return float(
            table[:, d:].trace() if criterion == "A" else (rows @ table[:, d:] * rows).sum() / len(rows)
        )

    return lambda chosen: value(tuple(chosen))


def awkward_rows(random, n, d, extreme):
    """Few digits, so that products are exact; often with repeated rows, and rows or columns of another size."""
    rows = random.integers(-(most := random.choice([1, 3, 99])), most + 1, (n, d)) + random.choice(
        [0, 0, most]
    )
    if random.random() < 0.4:
        rows = rows[random.integers(n, size=n)]
    if extreme and random.random() < 0.4:
        return rows * 2.0 ** random.choice([0, 0, 7, -7], [(n, 1), d][random.integers(2)])
    return rows * 1.0


def own_utilities(random, n, scale):
    return (
        scale
        * [np.zeros(n), random.random(n), random.normal(size=n), -2 * random.random(n)][random.integers(4)]
    )


def diverse(n, seed, extreme):
    random = np.random.default_rng(seed)
    metric = str(random.choice(["euclidean", "euclidean", "sqeuclidean", "manhattan", "cosine", "haversine"]))
    points = awkward_rows(random, n, random.choice([1, 2, 5]), extreme) * random.choice(
        [1, 1e-9, 1e9][: 1 + 2 * extreme]
    )
    if metric in ("cosine", "haversine"):
        points = random.uniform(-80, 80, (n, 2 + 2 * (metric == "cosine")))
    table = distances(points, points, metric)
    w = own_utilities(random, n, table.mean())
    with mock.patch.object(pairwise, "_FEW_POINTS", random.choice([0, n])):
        f = fast.Pairwise.from_points(points, w, metric=metric)
    return cases.Case("diverse", n, seed, f, naive.pairwise(w, table), None)


def quadratic(n, seed, extreme):
    """Full matrices: distances, similarities or neither, perhaps with forbidden pairs and terms that cancel."""
    random = np.random.default_rng(seed)
    points = random.normal(size=(n, random.choice([2, 4, 20])))
    r = [distances(points, points, "euclidean"), -points @ points.T, random.normal(size=(n, n))][
        random.integers(3)
    ]
    r = np.triu(r + random.choice([0, 0, 1, -1]) * np.abs(r).mean(), 1)
    w = own_utilities(random, n, np.abs(r).mean()) + random.choice([0, 1, 4]) * np.abs(r).mean()
    for _ in range(random.choice([0, 0, 1, 3]) * (extreme and n > 1)):
        (i, j), big = np.sort(random.permutation(n)[:2]), random.choice([1e6, 1e15])
        if random.random() < 0.5:
            r[i, j] -= big
        else:  # i is allowed only with j
            w[i], r[i, j] = w[i] - big, r[i, j] + big
    return cases.Case("quadratic", n, seed, fast.Pairwise(w, r + r.T), naive.pairwise(w, r + r.T), None)


def design(n, seed, extreme):
    """As features, few or many, or as their kernel."""
    random = np.random.default_rng(seed)
    rows, form = awkward_rows(random, n, random.choice([1, 2, 3, 3, 6, 12]), extreme), random.integers(4)
    noise = float(np.abs(rows).max() ** 2 or 1) * random.choice(
        [1, 0.03, 0.03, 1e-5, 1e-10, 1e8][: 3 + 3 * extreme]
    )
    with mock.patch.object(logdet, "_FEW_FEATURES", 64 * (form > 1)):
        f = fast.LogDet.from_features(rows, noise) if form else fast.LogDet(rows @ rows.T, noise)
    return cases.Case("design", n, seed, f, information(rows, noise))


def exact_design(n, seed, extreme):
    """Many sets are singular, and columns may be in very different units."""
    random = np.random.default_rng(seed)
    d, criterion = min(random.choice([1, 2, 2, 3, 3, 4]), n), str(random.choice(["D", "A", "I"]))
    while np.linalg.matrix_rank(rows := awkward_rows(random, n, d, extreme)) < d:
        pass
    # With a factor of 3 no determinant is 1, where the logarithm would have no relative accuracy.
    rows *= 3 * 2.0 ** (random.choice([0, 0, 3, 40][: 3 + extreme]) * random.integers(-1, 2, d))
    f, value = fast.Design(rows, criterion), design_criterion(rows, criterion)
    return cases.Case("exact_design", n, seed, f, value, False, exact_size=True, cost=criterion != "D")


def entropy(n, seed, extreme):
    random = np.random.default_rng(seed)
    rows = awkward_rows(random, n, random.choice([2, n, 2 * n]), False)
    ridge = (np.abs(rows).max() ** 2 or 1) * random.choice([1, 0.1, 0.01, 1e-5, 1e-9][: 3 + 2 * extreme])
    spread = random.uniform(0.7, 1.4, n) * 10.0 ** (
        random.choice([0, 0, 1, 30]) * extreme * random.integers(-2, 3, n)
    )
    covariance = (rows @ rows.T + ridge * np.eye(n)) * np.outer(spread, spread)
    return cases.Case(
        "entropy", n, seed, fast.Entropy(covariance), entropy_of(covariance), False, exact_size=True
    )


def variance(n, seed, extreme):
    random = np.random.default_rng(seed)
    rows = awkward_rows(random, n, random.choice([2, 4, n, 3 * n]), extreme)
    covariance = rows @ rows.T * 2.0 ** random.choice([0, -40, 40][: 1 + 2 * extreme])
    noise = (covariance.max() or 1) * random.choice([1, 0.1, 0.01, 1e-4, 1e-9, 1e8][: 3 + 3 * extreme])
    f = fast.VarianceReduction(covariance, noise)
    return cases.Case("variance", n, seed, f, variance_removed(covariance, noise))


MAKERS = {make.__name__: make for make in (diverse, quadratic, design, exact_design, entropy, variance)}
