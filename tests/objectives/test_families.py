"""What is particular to one family."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast


def test_a_pmedian_reports_costs_and_a_stored_zero_is_a_distance():
    distance = sparse.coo_array(([0.0, 4.0, 1.0], ([0, 1, 1], [0, 0, 1])), (3, 2))
    f = fast.PMedian(distance, [1, 2, 3], unserved=[9, 9, 5])
    result = fast.solve(f, 1)
    assert (result.selected, result.value, result.bound) == ((0,), 0 + 8 + 15, 23)
    assert f.assignment([0, 1]).tolist() == [0, 1, -1]
    assert fast.solve(f, 0).value == 9 + 18 + 15


def test_a_client_without_demand_must_still_be_served():
    assert fast.solve(fast.PMedian([[1, 5], [np.inf, 1]], [1, 0]), 1).selected == (1,)


def test_coverage_from_named_sets():
    sets = {"a": {"x", "y"}, "b": ["y", "z", "z"], "c": []}
    f = fast.Coverage.from_sets(sets, {"x": 1, "y": 2, "z": 4})
    assert (f.labels, f.gains().tolist()) == (("a", "b", "c"), [3, 6, 0])
    assert fast.Coverage.from_sets(list(sets.values()))([0, 1]) == 3


@given(st.integers(0, 2**32), st.integers(0, 7))
def test_coverage_from_points_includes_the_circle(seed, radius):
    """Whole coordinates put many clients exactly on it."""
    random = np.random.default_rng(seed)
    clients, sites = random.integers(8, size=(30, 2)), random.integers(8, size=(6, 2))
    covers = ((clients[:, None] - sites) ** 2).sum(axis=2) <= radius**2
    weights = 2.0 ** np.arange(30)
    assert (
        fast.Coverage.from_points(clients, sites, radius, weights).gains().tolist()
        == (weights @ covers).tolist()
    )


@given(st.integers(0, 2**32), st.sampled_from([1e5, 5e6, 1.5e7, 3e7]))
def test_coverage_by_great_circles(seed, metres):
    random = np.random.default_rng(seed)
    clients, sites = (random.uniform((-90, -180), (90, 180), (count, 2)) for count in (30, 6))
    (a, b), (c, d) = np.radians(clients).T[:, :, None], np.radians(sites).T[:, None]
    arcs = 2 * np.arcsin(np.sqrt(np.sin((a - c) / 2) ** 2 + np.cos(a) * np.cos(c) * np.sin((b - d) / 2) ** 2))
    f = fast.Coverage.from_points(clients, sites, metres, metric="haversine")
    assert f.gains().tolist() == (6378100 * arcs <= metres).sum(axis=0).tolist()


def test_a_pairwise_set_may_stay_below_k():
    result = fast.solve(fast.Pairwise([3, 2, -1], [[0, -5, 0], [-5, 0, 4], [0, 4, 0]]), 3)
    assert (result.selected, result.value, result.gamma) == ((1, 2), 5, None)


def test_a_non_decreasing_f_gets_exactly_k_even_if_fewer_would_do():
    for f in fast.Coverage([[1, 1, 0, 0]]), fast.Pairwise([1, 0, 0, 0], np.zeros((4, 4))):
        assert [len(fast.solve(f, k).selected) for k in range(5)] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("kind", ["loc", "cov", "inf"])
def test_generated_instances_follow_their_seed(kind):
    one, same, other = (fast.generate(kind, 20, 5, seed=seed) for seed in (1, 1, 2))
    assert one.rewards == same.rewards != other.rewards
    assert 0 < len(one.rewards) <= 5000
    assert one.base.gains().tolist() == fast.generate(kind, 20, 5, gamma=1, seed=1).gains().tolist()


def test_rewards_are_found_among_more_than_64_candidates():
    f = fast.generate("loc", 200, 3)
    sets = list(f.rewards)[::50]
    assert max(map(max, sets)) > 128
    extra = fast.marginal_gains(f, sets)[0] - fast.marginal_gains(f.base, sets)[0]
    assert extra == pytest.approx([f.rewards[members] for members in sets], abs=1e-11)
