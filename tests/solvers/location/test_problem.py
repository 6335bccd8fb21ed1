"""Fixing and branching lose no wanted set, and make no other look wanted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm.kernels.families.location.volume import ascend
from asfm.solvers.location import search
from asfm.solvers.location.problem import fixed
from tests.kernels.families.location.naive import SEEDS, all_costs, make_problem


def bounded(seed, steps, rank):
    """A problem, its volume, a cutoff that about `rank` sets pass, and every set's cost."""
    problem = make_problem(seed, 8)
    costs, volume = all_costs(problem), problem.volume(0.1, 5, 0.3)
    cutoff = sorted(costs.values())[min(rank, len(costs) - 1)] * (1 + 1e-11) + 1e-6
    ascend(problem.lists, problem.limits, volume, np.inf, cutoff, steps)
    return problem, volume, cutoff, costs


def assert_same_below(cutoff, costs, *parts):
    found = {}
    for members, cost in (entry for part in parts for entry in all_costs(part).items()):
        found[members] = min(cost, found.get(members, np.inf))
    wanted, kept = ({key: cost for key, cost in table.items() if cost < cutoff} for table in (costs, found))
    assert kept == pytest.approx(wanted, rel=1e-13)


@given(SEEDS, st.sampled_from([1, 10, 200]), st.sampled_from([0, 1, 5]))
def test_fixing(seed, steps, rank):
    problem, volume, cutoff, costs = bounded(seed, steps, rank)
    rest = fixed(problem, volume, cutoff - volume.ascent[0]["bound"])
    assert_same_below(cutoff, costs, rest)
    assert not problem.integral or (rest.lists.cap % 1 == 0).all()


@given(SEEDS, st.sampled_from([3, 10, 40]))
def test_branching(seed, steps):
    problem, volume, cutoff, costs = bounded(seed, steps, 20)
    rest = fixed(problem, volume, gap := cutoff - volume.ascent[0]["bound"])
    if len(rest.sites):
        assert_same_below(cutoff, costs, *(child() for child in search._children(problem, volume, rest, gap)))
