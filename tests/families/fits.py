"""Regression with a ridge, with blocks, or with both. The twin works in exact arithmetic."""

import functools
from fractions import Fraction
from unittest import mock

import numpy as np
from scipy import sparse

from asfm import fast
from asfm.objectives.regression import bounds
from tests import cases, naive


def r_squared(X, y, ridge=0.0, blocks=None, weights=None):
    """A ridge on columns of length 1 is that share of each raw column's square."""
    weights = naive._exact(np.ones((len(y), 1)) if weights is None else weights[:, None])
    table = naive._exact(np.column_stack([X, y]))
    table = weights.sum() * table - (weights * table).sum(axis=0)
    for column in table.T:
        column /= max(map(abs, column)) or 1
    gram = table.T @ (weights * table)
    for j in range(len(gram) - 1):
        gram[j, j] *= 1 + Fraction(float(ridge))
    eliminated, total = naive._eliminations(gram), gram[-1, -1]

    def value(chosen):
        columns = chosen if blocks is None else [j for one in chosen for j in blocks[one]]
        return float(1 - eliminated(columns)[0][-1, -1] / total) if total else 0.0

    return value


def random_blocks(random, n):
    """n blocks of up to three columns, which are shuffled; and the number of columns."""
    sizes = random.choice([1, 1, 2, 3], n)
    parts = np.split(random.permutation(sizes.sum()), np.cumsum(sizes)[:-1])
    return dict(enumerate(part.tolist() for part in parts)), int(sizes.sum())


def make(n, seed, extreme, *, penalised, grouped):
    random = np.random.default_rng(seed)
    blocks, width = random_blocks(random, n) if grouped else (None, n)
    X, y = cases.awkward_regression(random, int(random.integers(1, 2 * width + 4)), width, extreme)
    for block in blocks.values() if grouped else ():
        if random.random() < 0.3:  # a factor, with all of its dummies
            X[:, block] = np.eye(len(block))[random.integers(len(block), size=len(X))]
    ridges = [0.003, 0.1, 0.1, 2.0, *([1e-9, 1e-5, 1e4, 1e15] if extreme else [])]
    ridge = random.choice(ridges) if random.random() < penalised else 0.0
    given = sparse.csr_array(X) if random.random() < 0.3 else X
    # Left to itself, the perspective bound waits for more columns.
    with mock.patch.object(bounds, "_STRONG", random.choice([0, bounds._STRONG])):
        f = fast.Regression(given, y, ridge=ridge, blocks=blocks)
    return cases.Case("blocks" if grouped else "ridge", n, seed, f, r_squared(X, y, ridge, blocks))


def weighted(n, seed, extreme):
    """Some rows have no weight. Without them, columns may be constant or collinear."""
    random = np.random.default_rng(seed)
    X, y = cases.awkward_regression(random, int(random.integers(1, 3 * n + 4)), n, extreme)
    weights = [random.integers(0, 4, len(y)) * 1.0, 10 ** random.uniform(-1, 1, len(y))][random.integers(2)]
    weights[random.integers(len(y))] = 2
    weights *= random.choice([1, 1e-200, 1e200][: 1 + 2 * extreme])
    ridge = random.choice([0, 0, 0.1])
    f = fast.Regression(X, y, weights=weights, ridge=ridge)
    return cases.Case("weighted", n, seed, f, r_squared(X, y, ridge, weights=weights))


MAKERS = {
    "weighted": weighted,
    "ridge": functools.partial(make, penalised=1.0, grouped=False),
    "blocks": functools.partial(make, penalised=0.4, grouped=True),
}
