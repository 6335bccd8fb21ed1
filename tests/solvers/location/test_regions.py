"""The regions' least excesses add up to a true bound, and fixing by them loses no wanted set."""

from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from asfm.kernels.families.location.volume import ascend
from asfm.solvers.location import regions, search
from tests.kernels.families.location.naive import SEEDS
from tests.solvers.location.test_components import prepared
from tests.solvers.location.test_problem import assert_same_below


@given(
    SEEDS,
    st.sampled_from([1, 5, 100]),
    st.sampled_from([0.01, 1.0, 4.0]),
    st.sampled_from([-0.01, 2e-3, 0.3]),
)
@settings(max_examples=200)
def test_fixing_by_local_gaps(seed, steps, slack, tight):
    problem, costs, goal = prepared(seed, slack)
    if len(problem.limits.upper) > 1:
        return
    volume, least = problem.volume(0.1, 5, 0.3), min(costs.values())
    ascend(problem.lists, problem.limits, volume, np.inf, goal.cutoff - problem.constant, steps)
    found = regions.Regions(problem._replace(multipliers=volume.centre), volume.ascent[0]["price"])
    with mock.patch.multiple(regions, _LARGEST_SHARE=1.0, _TIGHT=tight, _SLIGHT=-1.0):
        list(found.grow(np.random.default_rng(seed).choice([0, 0.5], len(problem.sites)), goal, search.solve))
    assert max(found.bound, goal.bound) <= least + 1e-12 * least
    assert_same_below(goal.cutoff, costs, found.narrowed(goal.cutoff))
