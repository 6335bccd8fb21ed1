"""The route that "auto" takes, told by counted work."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import cdist

from asfm import fast
from asfm.solvers import auto


def test_a_search_that_is_nearly_done_is_not_handed_to_highs():
    rng = np.random.default_rng(0)
    distance = np.where(rng.random((150, 100)) < 0.04, rng.random((150, 100)), np.inf)
    result = fast.solve(fast.PMedian(distance, unserved=100), 21, time_limit=600)
    assert (result.status, result.stats.bips) == ("optimal", 0)


def test_a_budget_beside_k_is_priced_in_the_bound():
    rng = np.random.default_rng(0)
    f, costs = fast.PMedian.from_points(rng.random((300, 2))), rng.random(300) + 0.2
    result = fast.solve(f, 15, costs=costs, budget=7.5, time_limit=600)
    assert (result.status, result.value) == ("optimal", pytest.approx(27.093802))
    assert result.stats.nodes < 5000


@pytest.mark.parametrize(("unserved", "opening"), [(np.inf, 0.0), (0.3, 0.0), (0.3, 150.0)])
def test_points_under_a_least_total_get_a_matrix(unserved, opening, monkeypatch):
    rng, calls, at_root = np.random.default_rng(0), [], auto.at_root
    monkeypatch.setattr(auto, "at_root", lambda *given: calls.append(1) or at_root(*given))
    clients, sites, costs = rng.random((15_000, 2)), rng.random((20, 2)), 1 + rng.random(20)
    f = fast.PMedian.from_points(clients, sites, unserved=unserved, opening=opening or None)
    result = fast.solve(f, 3, linear=LinearConstraint(costs, lb=4.8), time_limit=600)
    distances = np.minimum(cdist(sites, clients), unserved)
    sets = (list(one) for size in (1, 2, 3) for one in itertools.combinations(range(20), size))
    best = min(distances[s].min(axis=0).sum() + opening * len(s) for s in sets if costs[s].sum() >= 4.8)
    assert (result.status, result.value, calls) == ("optimal", pytest.approx(best), [1])
