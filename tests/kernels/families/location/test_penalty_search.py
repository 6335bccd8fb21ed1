"""The search with penalties keeps true accounts and the limits, and finds covers that swaps miss."""

import numpy as np
import pytest
from hypothesis import given

from asfm import fast
from asfm.kernels.families.location.penalty_search import PenaltySearch
from asfm.objectives.base import parts_of
from asfm.solvers.heuristics.local_search import lasting_search
from asfm.solvers.heuristics.scheduler import Scheduler, Share
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from tests.kernels.families.location.naive import SEEDS, all_costs, cost, make_problem


@given(SEEDS)
def test_each_set_is_feasible_and_cheaper_than_the_last(seed):
    problem = make_problem(seed, 8)
    costs = all_costs(problem)
    start, last = np.array(sorted(max(costs, key=costs.get)), np.int64), np.inf
    search = PenaltySearch(problem.lists, problem.limits, start, fixed := min(seed % 2, len(start)), seed)
    state, noise = search._search.state[0], 1e-11 * (problem.lists.cap.sum() + problem.lists.opening.sum())
    for _ in range(20):
        found = search(None, 5e3, -last)[0]
        members = search._search.members[: state["size"]].tolist()
        assert frozenset(members) in costs
        assert set(members) >= set(start[:fixed])
        assert state["cost"] == pytest.approx(cost(search._lists, members), abs=noise)
        if found is not None:
            assert costs[frozenset(members)] < last + noise
            last = costs[frozenset(members)]


def test_it_finds_a_planted_cover():
    """Each site is cheap for ten clients, and 12 of the 200 sites serve all 120."""
    random = np.random.default_rng(0)
    is_cheap = random.random((120, 200)).argsort(axis=0) < 10
    is_cheap[:, -12:] = np.arange(120)[:, None] // 10 == np.arange(12)
    f = parts_of(fast.PMedian(np.where(is_cheap, 0.0, 30_000.0), opening=3000))
    run = Run(f, constrain(f, None), Options(), "search")
    run.offer(np.arange(60))
    scheduler = Scheduler(run, lasting_search(run, run.incumbent), Share())
    for _ in range(100):
        scheduler.step(3e6)
    assert run.incumbent.tolist() == [*range(188, 200)]
