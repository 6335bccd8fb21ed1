"""Diminishing returns, values for each element, and sums of the other kinds."""

import math

import numpy as np
from scipy import sparse

from asfm import fast
from tests import naive
from tests.cases import Case, awkward_matrix, make_case
from tests.families.mixed import mixed

CURVES = {"linear": float, "sqrt": math.sqrt, "log1p": math.log1p}


def _share(n, seed, extreme):
    """Logit attractions, which may span hundreds of orders of magnitude."""
    random = np.random.default_rng(seed)
    m, spread = int(random.integers(1, 2 * n)), random.choice([0.5, 2, 8, 40, 150][: 3 + 2 * extreme])
    amounts = np.exp(spread * random.uniform(-2, 1, (m, n))) * (awkward_matrix(random, m, n) > 0)
    weights, cap = mixed(random, random.random(m), extreme), random.choice([math.inf, math.inf, 1.5])

    def value(chosen):
        loads = [min(math.fsum(row[chosen]), cap) for row in amounts]
        return math.fsum(weight * (load / (1 + load)) for weight, load in zip(weights, loads, strict=True))

    return Case("share", n, seed, fast.Concave(amounts, weights, shape="share", cap=cap), value)


def _concave(n, seed, extreme):
    random = np.random.default_rng(seed)
    m, shape = int(random.integers(1, 2 * n)), str(random.choice(["linear", *CURVES]))
    amounts = mixed(random, awkward_matrix(random, m, n), extreme and random.random() < 0.5)
    weights = [np.ones(m), random.integers(0, 5, m) * 1.0, mixed(random, random.random(m), extreme)][
        random.integers(3)
    ]
    cap = [None, float(np.median(amounts) * 2), np.rint(amounts.sum(axis=1) * random.random(m) * 4) / 8][
        random.integers(3)
    ]
    caps = np.broadcast_to(math.inf if cap is None else cap, m)

    def value(chosen):
        loads = [min(math.fsum(row[chosen]), most) for row, most in zip(amounts, caps, strict=True)]
        return math.fsum(weight * CURVES[shape](load) for weight, load in zip(weights, loads, strict=True))

    store = sparse.csr_array if random.random() < 0.5 else np.array
    return Case("concave", n, seed, fast.Concave(store(amounts), weights, shape=shape, cap=cap), value)


def _modular(n, seed, extreme):
    random = np.random.default_rng(seed)
    values = mixed(random, random.random(n), extreme) * random.choice(
        [1, 1, 0, random.choice([1, -1, -1])], n
    )
    return Case(
        "modular", n, seed, fast.Modular(values), lambda s: math.fsum(values[s]), bool(values.min() >= 0)
    )


def sum_of(*kinds):
    def make(n, seed, extreme):
        random = np.random.default_rng(seed)
        parts = [make_case(kind, n, seed + 1 + at, extreme and seed % 2) for at, kind in enumerate(kinds)]
        sizes = [max(abs(part.value([j])) for j in range(n)) or 1.0 for part in parts]
        factors = [random.choice([1, 2, 0.3 * sizes[0] / size, sizes[0] / size * 1.1]) for size in sizes]
        factors = np.clip(factors, 1e-100, 1e19)
        f = sum(factor * part.f for factor, part in zip(factors, parts, strict=True))

        def value(chosen):
            return math.fsum(factor * part.value(chosen) for factor, part in zip(factors, parts, strict=True))

        flags = {part.monotone for part in parts}
        monotone = False if False in flags else None if None in flags else True
        exact_size, terms = any(part.exact_size for part in parts), float(factors @ sizes)
        return Case(" + ".join(kinds), n, seed, f, value, monotone, exact_size, terms=terms)

    return make


def _alike(n, seed, extreme):
    """Terms of one family, or of two, which are solved with their clients stacked."""
    kinds = ["facility", "facility"], ["coverage"] * 3, ["facility", "coverage", "influence", "influence"]
    return sum_of(*kinds[seed % 3])(n, seed, extreme)


def with_twins(make):
    """A case in which candidates are repeated: `make` is given which of a few originals each one is."""

    def repeated(n, seed, extreme):
        random = np.random.default_rng(seed)
        return make(random, random.integers(2 + n // 3, size=n), seed)

    return repeated


def _gradual(random, originals, seed):
    """A best benefit, a chance, a square root and a bonus. In one of them, a copy may differ after all."""
    n, m = len(originals), int(random.integers(1, 9))
    benefit, q, amounts, bonus = (awkward_matrix(random, m, n + 2)[:, originals] for _ in range(4))
    [benefit, q, amounts, bonus, np.empty((1, n))][random.integers(5)][0, random.integers(n)] = 0.6
    weights, bonus = random.integers(0, 4, m) * 1.0, bonus[0] * random.choice([0, 1, -1])
    f = 0.3 * fast.FacilityLocation(benefit, weights) + fast.Influence(sparse.csr_array(q), weights)
    f += fast.Concave(amounts, shape="sqrt") + fast.Modular(bonus)
    best, reached = naive.facility(benefit, weights), naive.influence(q, weights)

    def value(chosen):
        roots = np.sqrt(amounts[:, chosen].sum(axis=1)).sum()
        return 0.3 * best(chosen) + reached(chosen) + roots + bonus[chosen].sum()

    return Case("twins", n, seed, f, value, bool(bonus.min() >= 0), terms=10.0)


def _gradual_cover(random, originals, seed):
    """A best benefit, to which a second twin adds nothing, and a chance: their sum, or the worse of the two."""
    q = awkward_matrix(random, int(random.integers(1, 12)), len(originals) + 2)[:, originals]
    ones, name = np.ones(len(q)), "gradual cover"
    benefit, kind = (q, fast.FacilityLocation) if random.random() < 0.7 else (1.0 * (q > 0.5), fast.Coverage)
    best, reached = naive.facility(benefit, ones), naive.influence(0.6 * q, ones)
    terms = [0.7 * kind(benefit), fast.Influence(sparse.csr_array(0.6 * q))]
    f, join = (sum(terms), sum) if seed % 3 else (fast.WorstCase(terms), min)
    return Case(name, len(originals), seed, f, lambda chosen: join([0.7 * best(chosen), reached(chosen)]))


def worst_of(*kinds):
    """The worst of up to four scenarios of these kinds, which may be scaled to be alike, or repeated."""

    def make(n, seed, extreme):
        random = np.random.default_rng(seed)
        drawn = random.choice(kinds, random.choice([1, 2, 3, 3, 4])).tolist()
        parts = [
            make_case(kind, n, seed + int(random.integers(1, 9)), extreme and seed % 2) for kind in drawn
        ]
        sizes = [abs(part.value(list(range(n // 2)))) or 1.0 for part in parts]
        is_cost, is_scaled = parts[0].cost, not parts[0].cost and random.random() < 0.7
        factors = [float(np.clip(sizes[0] / size, 1e-100, 1e19)) if is_scaled else 1 for size in sizes]
        f = fast.WorstCase(
            c * part.f if is_scaled else part.f for c, part in zip(factors, parts, strict=True)
        )

        def value(chosen):
            values = [factor * part.value(chosen) for factor, part in zip(factors, parts, strict=True)]
            return max(values) if is_cost else min(values)

        return Case("worst of " + ", ".join(drawn), n, seed, f, value, cost=is_cost)

    return make


# Other mixes are in tests/kernels/families/sums.
MAKERS = {
    "concave": _concave,
    "share": _share,
    "modular": _modular,
    "facility + modular": sum_of("facility", "modular"),
    "alike terms": _alike,
    "twins": with_twins(_gradual),
    "gradual cover": with_twins(_gradual_cover),
    "worst case": worst_of("facility", "coverage", "influence", "concave", "facility + influence"),
    "worst cost": worst_of("pmedian"),
}
