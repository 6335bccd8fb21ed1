"""The route that "auto" takes, told by counted work."""

import numpy as np
import pytest

from asfm import fast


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
