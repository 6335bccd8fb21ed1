"""The local search keeps true accounts and the limits, and never ends worse than it began."""

import numpy as np
import pytest
from hypothesis import given

from asfm.kernels.families.location.iterated_search import best_moves, explore, new_exchange
from tests.kernels.families.location.naive import SEEDS, all_costs, make_problem


def walk_from_the_worst(problem, costs, fixed, seed):
    start = np.array(sorted(max(costs, key=costs.get)), np.int64)
    return start, new_exchange(
        problem.lists, problem.limits, start, min(fixed, len(start)), problem.sites, seed
    )


@given(SEEDS)
def test_each_local_optimum_is_feasible_and_costs_no_more(seed):
    problem = make_problem(seed, 8)
    costs = all_costs(problem)
    start, search = walk_from_the_worst(problem, costs, seed % 2, seed)
    state, last = search.state[0], max(costs.values())
    noise = 1e-12 * (problem.lists.cap.sum() + problem.lists.opening.sum())
    for _ in range(30):
        if explore(problem.lists, problem.limits, search, 5e3, True):
            members = frozenset(search.members[: state["size"]].tolist())
            assert members >= set(start[: seed % 2])
            assert state["cost"] == pytest.approx(costs[members], abs=noise)
            assert costs[members] <= last + noise
            last = costs[members]


def test_kicks_lead_to_the_best_set():
    for seed in range(30):
        problem = make_problem(seed, 8)
        costs = all_costs(problem)
        search = walk_from_the_worst(problem, costs, 0, seed)[1]
        explore(problem.lists, problem.limits, search, 3e6, True)
        assert search.state[0]["cost"] == pytest.approx(min(costs.values()), rel=1e-9, abs=1e-4)


@given(SEEDS)
def test_the_best_move_of_each_site(seed):
    problem = make_problem(seed, 8)
    costs = all_costs(problem)
    start, search = walk_from_the_worst(problem, costs, 0, seed)
    members, found, leaving = frozenset(start.tolist()), np.full(8, np.inf), np.full(8, -1)
    best_moves(problem.lists, problem.limits, search, found, leaving)
    noise = 1e-8 * (problem.lists.cap.sum() + problem.lists.opening.sum())
    for site in range(8):
        others = {site} if site in members else {site, *members}
        least = min(costs.get(members ^ {site, other}, np.inf) for other in others)
        assert found[site] == pytest.approx(least, abs=noise)
        assert least == np.inf or costs[members ^ {site, leaving[site]}] == pytest.approx(least, abs=noise)
