"""HiGHS's proof counts only where its tolerance is small against the answer."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from asfm.objectives.parts import LinearModel
from asfm.solvers.external import highs
from asfm.solvers.external.highs import Highs, HighsError
from asfm.solvers.mip.frame import framed
from asfm.solvers.search import rounds
from asfm.solvers.search.tree_search import TreeSearch
from tests import naive
from tests.families.mixed import mixed
from tests.hurry import hurried, tune


@pytest.fixture
def whole_model():
    """Nothing is fixed or improved before HiGHS starts."""
    with hurried() as patch:
        patch.setattr(rounds, "run_while", lambda *_, **__: None)
        yield patch


@pytest.mark.parametrize("method", ["auto", "mip"])
def test_a_large_unserved_distance(method):
    random = np.random.default_rng(0)
    distance = np.where(random.random((150, 100)) < 0.04, random.random((150, 100)), np.inf)
    f = fast.PMedian(distance[np.isfinite(distance).any(axis=1)], unserved=1e12)
    result = fast.solve(f, 34, method=method)
    assert (result.status, result.value) == ("optimal", pytest.approx(53.77, abs=0.005))


def test_big_m_distances_under_top(whole_model):
    random = np.random.default_rng(1)
    distance = random.integers(1, 100, (12, 10)).astype(float)
    distance[random.random((12, 10)) < 0.55] = 1e9
    costs = sorted(distance[:, s].min(axis=1).sum() for s in itertools.combinations(range(10), 3))
    result = fast.solve(fast.PMedian(distance), 3, method="mip", top=3)
    assert [one.value for one in result.solutions] == pytest.approx(costs[:3], rel=1e-6)
    assert result.value == 441


def test_costs_of_any_scale(whole_model):
    f, costs = fast.FacilityLocation(np.random.default_rng(0).random((9, 8))), np.arange(1.0, 9)
    expected = fast.solve(f, costs=costs, budget=10, groups=[([5, 6], 1, 1)], method="mip").selected
    for scale in 1e-9, 1e15:
        limits = {"costs": costs * scale, "budget": 10 * scale, "groups": [([5, 6], 1, 1)]}
        assert fast.solve(f, method="mip", **limits).selected == expected


def test_sets_that_miss_the_budget_in_the_eighth_digit_are_barred_together(whole_model):
    f = fast.Coverage(np.eye(40), np.linspace(1, 2, 40))
    result = fast.solve(f, costs=np.full(40, 0.1, np.float32), budget=1.0, method="mip")
    assert result.selected == tuple(range(31, 40))
    assert result.stats.bips <= 2


@pytest.mark.parametrize("fault", ["too low", "rising", "failing"])
def test_numerical_trouble_leaves_the_proof_to_the_search(whole_model, fault):
    f = fast.FacilityLocation(np.random.default_rng(3).random((30, 14)))
    best, solve = max(map(f, itertools.combinations(range(14), 4))), Highs.solve

    def troubled(highs, check, found):
        if fault == "failing":
            raise HighsError("HiGHS failed: Solve error")
        picks = solve(highs, check, found)
        true, highs.bound = highs.bound, highs.bound - 100
        check()
        highs.bound = true if fault == "rising" else highs.bound
        return picks

    whole_model.setattr(Highs, "solve", troubled)
    result = fast.solve(f, 4, method="mip")
    assert (result.method, result.status, result.value) == ("search", "optimal", pytest.approx(best))
    assert min(point.bound for point in result.history) >= best - 1e-9


@given(st.integers(0, 2**32), st.booleans())
def test_a_frame_bounds_every_score_and_keeps_out_what_is_not_wanted(seed, whole):
    random = np.random.default_rng(seed)
    gains = mixed(random, random.random(6)) * random.choice([-1, 1], 6)
    model = LinearModel(float(random.choice([0, -gains[gains > 0].sum()])), gains, None, np.empty(0))
    points = np.array(list(itertools.product([0, 1], repeat=6)))
    scores = [math.fsum([model.constant, *(gains * point)]) for point in points]
    cutoff = sorted(scores)[-random.integers(1, 9)]
    frame = framed(model, cutoff, abs(cutoff), whole)
    for point, score in zip(points, scores, strict=True):
        bound = frame.bound(frame.gains @ point)
        assert score <= bound <= max(score, cutoff) + 2 * frame.resolution


def test_the_tree_s_heuristics_take_turns_with_highs(monkeypatch):
    """Each set that they offer meanwhile is the optimum, which HiGHS has yet to find or to prove."""
    turns = []
    monkeypatch.setattr(highs, "_WORK_PER_PAUSE", 1.0)
    for seed in range(6):
        f = fast.Coverage(np.random.default_rng(seed).random((80, 14)) < 0.25)
        best = max(naive.subsets(14, 4), key=f)

        def offer_best(search, work, pool, best=best, improve=TreeSearch.improve):
            improve(search, work, pool)
            turns.append(search._run.offer(best))

        with hurried() as patch:
            tune(patch, deep=0, tree_work=0)
            patch.setattr(TreeSearch, "improve", offer_best)
            result = fast.solve(f, 4)
        assert (result.status, result.value) == ("optimal", f(best))
        assert min(point.bound for point in result.history) >= f(best)
    assert turns
