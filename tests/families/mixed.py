"""The sums over clients, with magnitudes from 1e-9 to 1e15 within one input. Their twins use exact fractions."""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from asfm import fast
from tests.cases import Case, awkward_matrix


def mixed(random, entries, extreme=True):
    """The entries, scaled by a few powers of ten: one by one, by row or by column; or some made one big M."""
    powers = 10.0 ** random.integers(-9, 16, random.integers(1, 4)) if extreme else np.ones(1)
    if random.random() < 0.3:
        entries = np.rint(entries * 100)
        powers = np.append(1, powers[powers > 1] / 100)
    style = random.integers(4)
    if style == 3:
        return np.where(random.random(entries.shape) < random.choice([0.1, 0.55]), powers.max(), entries)
    shape = [entries.shape, (len(entries),) + (1,) * (entries.ndim - 1), entries.shape[-1:]][style]
    return entries * random.choice(powers, shape)


def _draw(n, seed, extreme):
    random = np.random.default_rng(seed)
    m = int(random.integers(1, 2 * n))
    weights = [np.ones(m), random.integers(0, 5, m) * 1.0, mixed(random, random.random(m), extreme)]
    store = [np.array, np.array, sparse.csr_array, sparse.coo_matrix][random.integers(4)]
    return random, awkward_matrix(random, m, n), weights[random.integers(3)], store


def _total(weights, amounts):
    return float(sum(Fraction(w) * Fraction(a) for w, a in zip(weights, amounts, strict=True)))


def _facility(n, seed, extreme):
    random, matrix, weights, store = _draw(n, seed, extreme)
    benefit = mixed(random, matrix, extreme)
    f = fast.FacilityLocation(store(benefit), weights)
    return Case("mixed facility", n, seed, f, lambda s: _total(weights, benefit[:, s].max(axis=1, initial=0)))


def _coverage(n, seed, extreme):
    random, matrix, weights, store = _draw(n, seed, extreme)
    covers, weights = matrix > np.quantile(matrix, 0.65), mixed(random, random.random(len(matrix)), extreme)
    f = fast.Coverage(store(covers), weights)
    return Case("mixed coverage", n, seed, f, lambda s: _total(weights, covers[:, s].any(axis=1) * 1.0))


def _influence(n, seed, extreme):
    random, matrix, weights, store = _draw(n, seed, extreme)
    q = matrix * random.choice([1, 1, 1e-3, 1e-9] if extreme else [1], matrix.shape)
    missed = [[1 - Fraction(chance) for chance in row] for row in q]

    def value(chosen):
        return _total(weights, [1 - math.prod(row[j] for j in chosen) for row in missed])

    return Case("mixed influence", n, seed, fast.Influence(store(q), weights), value)


def _pmedian(n, seed, extreme):
    random, matrix, weights, store = _draw(n, seed, extreme)
    m = len(matrix)
    known = (matrix > 0) | (random.random() < 0.5)
    known[np.arange(m), random.integers(n, size=m)] = True
    distance = np.where(
        known, mixed(random, awkward_matrix(random, m, n) + random.choice([0, 0.25]), extreme), np.inf
    )
    unserved = [None, 10.0 ** random.integers(-9, 16), mixed(random, random.random(m), extreme)][
        random.integers(3)
    ]
    given = distance if store is np.array else sparse.coo_array((distance[known], np.nonzero(known)), (m, n))

    def cost(chosen):
        paid = np.minimum(
            distance[:, chosen].min(axis=1, initial=np.inf), np.inf if unserved is None else unserved
        )
        return _total(weights, paid) if np.isfinite(paid).all() else math.inf

    return Case("mixed pmedian", n, seed, fast.PMedian(given, weights, unserved=unserved), cost, cost=True)


MAKERS = {
    "mixed facility": _facility,
    "mixed coverage": _coverage,
    "mixed influence": _influence,
    "mixed pmedian": _pmedian,
}
