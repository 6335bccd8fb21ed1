"""The walk for nearly full covers, and the transposition that it and the sparse kernels rest on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.kernels.heuristics.penalties import new_penalties, wander
from asfm.objectives.storage import sparse_columns, to_matrix, transposed

SIZES, SEEDS = st.integers(2, 12), st.integers(0, 2**32)


@given(SIZES, SIZES, SEEDS, st.sampled_from([0, 0.3, 1]))
def test_transposition(m, n, seed, density):
    random = np.random.default_rng(seed)
    matrix, weights = random.random((m, n)) * (random.random((m, n)) < density), random.random(m)
    rows, sums = transposed(sparse_columns(sparse.csc_array(matrix)), weights)
    assert (to_matrix(rows, n).toarray() == matrix.T).all()
    assert sums == pytest.approx(weights @ matrix)


def naive_walk(covers, weights, members, allowed, fixed, draws, most_lost):
    penalties, left = weights.copy(), None

    def merit(chosen):
        return penalties @ covers[:, chosen].any(axis=1)

    for step, draw in enumerate(draws):
        missed = np.flatnonzero(~covers[:, members].any(axis=1) & (weights > 0))
        if weights[missed].sum() < most_lost or not len(missed):
            return step, members
        penalties[missed] += weights[missed]
        helpers = [j for j in np.flatnonzero(covers[missed[int(draw * len(missed))]] & allowed) if j != left]
        if helpers:
            joining = max(helpers, key=lambda j: merit([*members, j]))
            swapped = [[*members[:at], joining, *members[at + 1 :]] for at in range(fixed, len(members))]
            after = max(swapped, key=merit)
            (left,), members = {*members} - {*after}, after
    return len(draws), members


@given(SIZES, SEEDS, st.integers(0, 6))
def test_the_walk_takes_the_steps_of_its_twin_in_one_call_or_two(n, seed, most_lost):
    random = np.random.default_rng(seed)
    covers, weights = random.random((20, n)) < 0.3, random.integers(0, 5, 20) * 1.0
    members, allowed = random.permutation(n)[: random.integers(1, n)], random.random(n) < 0.8
    fixed, draws, data = (
        int(random.integers(len(members))),
        random.random(30),
        fast.Coverage(covers, weights)._cover,
    )
    walk = new_penalties(data, members, allowed)
    steps = wander(data, walk, fixed, draws[:10], float(most_lost))
    steps += wander(data, walk, fixed, draws[steps:], float(most_lost))
    expected = naive_walk(covers, weights, members.tolist(), allowed, fixed, draws, most_lost)
    assert (steps, walk.members.tolist()) == expected


def test_it_finds_a_full_cover_long_before_the_tree_would():
    """Without the walk this takes tens of thousands of nodes."""
    random = np.random.default_rng(0)
    covers, weights = random.random((151, 150)) < 0.15, random.random(151)
    result = fast.solve(fast.Coverage(covers, weights), 10)
    assert (result.status, result.value) == ("optimal", pytest.approx(weights.sum()))
    assert result.stats.nodes < 5000


@pytest.mark.parametrize("seed", range(4))
def test_it_keeps_to_include_and_exclude(seed):
    f = fast.Coverage(np.random.default_rng(seed).random((80, 60)) < 0.2)
    best = fast.solve(f, 7).selected
    limits = {"include": [min({*range(60)} - {*best})], "exclude": best[:3]}
    result = fast.solve(f, 7, **limits)
    for one in result.incumbents:
        assert limits["include"][0] in one.selected
        assert len({*one.selected} - {*best[:3]}) == 7
    assert result.value == fast.solve(f, 7, top=2, **limits).value
