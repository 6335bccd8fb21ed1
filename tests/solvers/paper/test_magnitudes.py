"""The paper's methods on numbers from 1e-9 to 1e15 within one input, against enumeration in exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from asfm import fast
from asfm.solvers.paper.cbc import CbcMaster
from tests import naive

ROUTES = [
    ("astar", "native"),
    *((m, way) for m in ("cg", "mcg", "icg", "bc-icg") for way in ("cbc", "cbc", "native")),
]


def mixed(random, *shape):
    """Fractions or whole numbers, at one to three scales: of each entry, or of each row or column."""
    numbers = (
        random.random(shape) if random.random() < 0.5 else random.integers(1, random.choice([4, 100]), shape)
    )
    scales = 10.0 ** random.choice([0, *random.integers(-9, 14, 2)], random.integers(1, 4))
    by = [size if random.random() < 0.75 else 1 for size in shape]
    return numbers * random.choice(scales, by)


def drawn(random, m, n):
    """An objective, and its exact value, signed so that more is better."""
    kind, exact = random.integers(5), np.vectorize(Fraction, otypes=[object])
    weights, matrix = mixed(random, m) if random.random() < 0.4 else np.ones(m), mixed(random, m, n)
    absent, w = random.random((m, n)) < random.choice([0, 0.3, 0.6]), exact(weights)
    if kind == 0:
        a = exact(matrix * ~absent)
        return (
            fast.FacilityLocation(matrix * ~absent, weights),
            1,
            lambda s: w @ a[:, s].max(axis=1, initial=0),
        )
    if kind == 1:
        weights, covers = mixed(random, m), random.random((m, n)) < 0.3
        return fast.Coverage(covers, weights), 1, lambda s: sum(exact(weights) * covers[:, s].any(axis=1))
    if kind == 2:
        q = np.minimum(matrix * ~absent / np.median(matrix) / 4, 1.0)
        missed = 1 - exact(q)
        return fast.Influence(q, weights), 1, lambda s: w @ (1 - missed[:, s].prod(axis=1))
    big = 10.0 ** random.integers(3, 16)
    matrix[absent] = big if kind == 3 else np.inf
    unserved = None if kind == 3 else big
    a = exact(matrix if kind == 3 else np.minimum(matrix, big))
    return fast.PMedian(matrix, weights, unserved=unserved), -1, lambda s: -(w @ a[:, s].min(axis=1))


def assert_exact(seed):
    random = np.random.default_rng(seed)
    m, n = int(random.integers(2, 13)), int(random.integers(4, 11))
    (f, sign, worth), (method, master) = drawn(random, m, n), ROUTES[random.integers(len(ROUTES))]
    limits, top = {"k": int(random.integers(1, 5))}, int(random.choice([1, 1, 3]))
    if random.random() < 0.25:
        costs = random.integers(1, 9, n) * 2.0 ** random.choice([-8, 0, 8], n)
        limits |= {
            "costs": costs * (scale := 2.0 ** random.integers(-30, 40)),
            "budget": costs[:2].sum() * scale,
        }
    if random.random() < 0.2:
        limits["groups"] = [([0, 2, 3], 1, 2)]
    feasible = {tuple(s): worth(list(s)) for s in naive.feasible_sets(n, **limits, maximal=True)}
    result = fast.solve(f, method=method, master=master, top=top, seed=seed % 5, **limits)

    tolerance, expected = 1e-6 if master == "cbc" else 1e-9, sorted(feasible.values(), reverse=True)[:top]
    found = [feasible[one.selected] for one in result.solutions]
    assert result.status == "optimal"
    assert [*map(float, found)] == pytest.approx([*map(float, expected)], rel=tolerance, abs=0)
    assert [sign * one.value for one in result.solutions] == pytest.approx(
        [*map(float, found)], rel=1e-9, abs=0
    )
    assert all(sign * point.bound >= expected[0] - tolerance * abs(expected[0]) for point in result.history)


@given(st.integers(0, 2**32))
@example(1861)  # at its own dual tolerance, CBC misses the first BIP's optimum
def test_sets_values_and_bounds_are_right_at_mixed_magnitudes(seed):
    assert_exact(seed)


@pytest.mark.parametrize("method", ["cg", "mcg", "icg", "bc-icg"])
def test_a_big_m_distance(method):
    """CBC's bound, to the tolerance of an incumbent of 1e9, once proved 477."""
    random = np.random.default_rng(1)
    distance = random.integers(1, 100, (12, 10)).astype(float)
    distance[random.random((12, 10)) < 0.55] = 1e9
    assert fast.solve(fast.PMedian(distance), 3, method=method).value == 441


SMALL = fast.generate("loc", 14, 3, seed=3)


@pytest.mark.parametrize("method", ["mcg", "icg", "bc-icg"])
def test_a_bound_that_rises_ends_the_trust_in_cbc(monkeypatch, method):
    """Its first answer is the worst set above the floor, which lies below the optimum."""
    ask, asked, best = CbcMaster._ask, [], fast.solve(SMALL, 3)

    def hasty(master, bip, floor, unit):
        asked.append(bip)
        if len(asked) > 1:
            return ask(master, bip, floor, unit)
        sets = [list(picks) for picks in naive.subsets(len(bip.free), 3)]
        least = [((bip.constants + bip.coefficients[:, picks].sum(axis=1)).min(), picks) for picks in sets]
        z, picks = min(pair for pair in least if pair[0] > floor)
        assert z < best.value
        return np.array(picks), z

    monkeypatch.setattr(CbcMaster, "_ask", hasty)
    result = fast.solve(SMALL, 3, method=method)
    assert (result.status, result.value) == ("optimal", best.value)
    assert len(asked) <= 2 < result.stats.bips


@pytest.mark.parametrize("reply", [(None, math.nan), (np.arange(3), 1e9), (np.arange(4), 0.0)], ids=str)
def test_a_reply_that_does_not_check_is_not_used(monkeypatch, reply):
    monkeypatch.setattr(
        CbcMaster, "_ask", lambda _, bip, *frame: reply if len(bip.free) > 3 else (None, math.nan)
    )
    assert fast.solve(SMALL, 3, method="icg").value == fast.solve(SMALL, 3).value
