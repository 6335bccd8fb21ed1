"""What one part of a proof rules out must not hide a set from another part."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import linalg, sparse

from asfm import fast
from asfm.solvers.mincost import components
from asfm.solvers.search.team import Team
from tests import naive
from tests.cases import Case, assert_solves
from tests.covers import hurry_covers
from tests.hurry import hurried
from tests.large.instances import capped_targets
from tests.large.paths import share_everything
from tests.solvers.bottleneck.test_solve import problem_of
from tests.solvers.location.test_solver import on_lists


@pytest.mark.parametrize("seed", range(5))
def test_a_cover_s_component_keeps_the_budget_that_the_others_leave(monkeypatch, seed):
    hurry_covers(monkeypatch, aided=False)
    monkeypatch.setattr(components, "_MOST_SLICES", 1)
    case = capped_targets(np.random.default_rng(seed), 36, 1)
    result = case.solve(method="search", presolve=False)
    assert (result.status, result.value) == ("optimal", pytest.approx(case.values[0], rel=1e-9))


def facility(benefit, seed):
    f = fast.FacilityLocation(sparse.csr_array(benefit))
    return Case("facility", f.n, seed, f, naive.facility(benefit, np.ones(len(benefit))))


@pytest.mark.parametrize("seed", range(6))
def test_a_component_lists_more_sets_if_several_fill_up_to_the_same_one(seed):
    case = facility(linalg.block_diag(*np.random.default_rng(seed).random((3, 3, 4)) ** 3), seed)
    with on_lists(blind=True):
        assert_solves(case, "auto", {"k": 4 + seed % 5, "groups": [([0, 1, 2], 0, 1)]}, 6)


@pytest.mark.parametrize("seed", range(10))
def test_a_worker_s_proof_does_not_count_if_its_sets_fill_up_to_the_same_one(monkeypatch, seed):
    case = facility(np.random.default_rng(seed).random((6, 9)) ** 3, seed)
    share_everything(monkeypatch)
    monkeypatch.setattr(Team, "is_helper", True)  # so every job is sent away
    with on_lists(blind=True, tiny=7), ThreadPoolExecutor(2) as pool:
        assert_solves(case, "auto", {"k": 4 + seed % 3, "groups": [([0, 1, 2], 0, 1)]}, 8, executor=pool)


@pytest.mark.parametrize("seed", range(6))
def test_a_non_decreasing_term_also_bounds_the_sets_that_a_penalty_keeps_small(seed):
    random = np.random.default_rng(seed)
    own, mutual = 3 * random.random(10), -np.triu(random.random((10, 10)), 1)
    f = fast.Pairwise(own + 10, mutual + mutual.T) + fast.Modular(np.full(10, -10))
    case = Case("sum", 10, seed, f, naive.pairwise(own, mutual + mutual.T), monotone=False)
    with hurried():
        assert_solves(case, "search", {"k": 9}, 8)


@pytest.mark.parametrize("seed", range(5))
def test_a_site_that_is_useless_at_a_small_radius_stays_for_a_larger_one(seed):
    random = np.random.default_rng(seed)
    table = random.random((40, 14))
    best = min(table[:, one].min(axis=1).max() for one in itertools.combinations(range(14), 4))
    with hurried():
        problem = problem_of(fast.PCenter(table), k=4)
        for share in 0.8, 0.9, 0.99, 1 + 1e-9:
            problem.decide(-share * best, random, lambda work: None)
    assert problem.run.cutoff >= -best
