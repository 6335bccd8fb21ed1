"""Random small problems on lists, and their costs by the definition."""

import itertools

import numpy as np
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.columns import Columns
from asfm.kernels.families.location.lists import new_lists, sort_lists
from asfm.objectives.base import parts_of
from asfm.solvers.location.problem import LocationProblem
from asfm.solvers.run.constraints import constrain

SEEDS = st.integers(0, 2**32)


def make_problem(seed, n=9):
    """It has ties, empty lists, weights of 0, mixed magnitudes, sites that share no client, and side constraints."""
    random = np.random.default_rng(seed)
    m, integral = int(random.integers(1, 3 * n)), bool(random.random() < 0.5)
    table, cap, opening = (
        random.integers(0, 9, size) * 1.0 if integral else 8 * random.random(size) for size in ((m, n), m, n)
    )
    weights = random.choice([[1, 1, 1], [0, 1, 3], [1, 1e3, 1e9]][random.integers(3)], m)
    table, cap = table * weights[:, None], (cap + random.choice([2, 8])) * weights
    blocks = random.choice([1, 2, 3])
    listed = (random.random((m, n)) < 0.7) & (np.arange(m)[:, None] % blocks == np.arange(n) % blocks)
    by_client = Columns(
        np.append(0, listed.sum(axis=1).cumsum()), listed.nonzero()[1].astype(np.uint32), table[listed]
    )
    sort_lists(by_client)
    sides = [
        {},
        {},
        {"costs": random.integers(1, 5, n), "budget": 7},
        {"groups": [([0, 3, 6], 1, 2), ([1, 2], 0, 1)]},
    ]
    f = parts_of(fast.PMedian(np.ones((1, n)), opening=1))
    limits = constrain(
        f, int(random.integers(2, n)), at_least=int(random.integers(3)), **sides[random.integers(4)]
    ).limits
    multipliers = np.append(
        cap * random.random(m), random.normal(size=len(limits.upper)) * (np.arange(len(limits.upper)) > 0)
    )
    lists, sites = new_lists(by_client, cap, opening * random.integers(2)), np.arange(n)
    return LocationProblem(
        lists, limits, sites, sites[:0], 0.0, multipliers, weights * 1.0, integral, np.arange(m)
    )


def cost(lists, picks):
    start, sites, costs = lists.by_client
    paid = (
        min([cap, *(costs[at] for at in range(start[i], start[i + 1]) if sites[at] in picks)])
        for i, cap in enumerate(lists.cap)
    )
    return sum(paid) + sum(lists.opening[list(picks)])


def all_costs(problem):
    """The cost of each feasible set, by its members."""
    if problem is None:
        return {}
    limits, found, n = problem.limits, {}, len(problem.sites)
    usage = limits.matrix().toarray()
    for picks in itertools.chain.from_iterable(
        itertools.combinations(range(n), size) for size in range(n + 1)
    ):
        used = usage[:, list(picks)].sum(axis=1)
        if (limits.lower <= used).all() and (used <= limits.upper).all():
            members = frozenset(problem.members(np.array(picks, np.int64)).tolist())
            found[members] = problem.constant + cost(problem.lists, picks)
    return found
