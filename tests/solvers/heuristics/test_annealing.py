"""The local search that serves every objective."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.solvers.heuristics.annealing import HeatBathSearch
from asfm.solvers.run.constraints import constrain
from tests import naive
from tests.cases import any_constraints, cases


def annealed(f, constraints, start, calls, work):
    """The best set that coolings from `start` find. Each set that is reported must be feasible, and better."""
    fixed, pool, random = len(constraints.include), constraints.candidates, np.random.default_rng(0)
    submodular = f.shape.gamma(f.n) == 1 or f.shape.is_submodular(f.n)
    search = HeatBathSearch(f.kernel, constraints.limits, fixed, submodular, lambda: (start, pool))
    best = f.scores.of(np.sort(start))
    for _ in range(calls):
        if (found := search(random, work, best + 1e-9)[0]) is not None:
            assert len(set(found)) == len(found)
            assert constraints.allows(found)
            assert f.scores.of(np.sort(found)) > best
            best = f.scores.of(np.sort(found))
    return best


@given(
    cases(["influence", "twins", "logdet", "worst case"], smallest=5, extreme=False), st.integers(0, 2**32)
)
def test_it_reports_only_feasible_and_better_sets(case, seed):
    limits, f = any_constraints(case.n, seed), parts_of(case.f)
    feasible = list(naive.feasible_sets(case.n, **limits))
    assume(feasible)
    constraints = constrain(f, **limits)
    annealed(f, constraints, constraints.required_first(np.array(feasible[seed % len(feasible)])), 8, 3e4)


def test_it_trades_a_dear_member_for_several_cheap_ones():
    """No swap helps, and nothing more fits."""
    f = parts_of(fast.Influence(np.eye(5), [10, 3, 3, 3, 3]))
    constraints = constrain(f, None, costs=[4, 1, 1, 1, 1], budget=4)
    assert annealed(f, constraints, np.array([0]), 30, 1e6) == pytest.approx(12)


@pytest.mark.parametrize("has_groups", [False, True])
def test_it_leaves_many_local_optima_at_once(has_groups):
    """In each of 12 towns, two sites reach all 14 people. Swaps stall at two others, which reach 12."""
    halves = np.repeat(np.eye(2), 7, axis=0)
    across = np.tile(np.repeat([[1, 0], [0, 1], [0, 0]], [3, 3, 1], axis=0), (2, 1))
    reaches = np.kron(np.eye(12), np.hstack([across, halves]))
    f = parts_of(0.5 * fast.Influence(reaches) + 0.5 * fast.FacilityLocation(reaches))
    groups = [(range(4 * town, 4 * town + 4), 2, 2) for town in range(12 * has_groups)]
    constraints, start = constrain(f, 24, groups=groups), np.flatnonzero(np.arange(48) % 4 < 2)
    search = HeatBathSearch(f.kernel, constraints.limits, 0, True, lambda: (start, constraints.candidates))
    assert sorted(search.descend(start, constraints.candidates, 1e8)[0]) == start.tolist()
    assert annealed(f, constraints, start, 40, 1e7) == pytest.approx(12 * 14)
