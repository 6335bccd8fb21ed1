"""Components, whatever the price of a place, and HiGHS both give the cheapest set."""

import math
from unittest import mock

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.solvers.location import components, model, search
from asfm.solvers.location.goal import Goal, Resources, Terms
from asfm.solvers.location.problem import decided
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.search.team import Team
from tests.kernels.families.location.naive import SEEDS, all_costs, make_problem


class Recording(Goal):
    highest = -math.inf

    def tighten(self, bound):
        super().tighten(bound)
        self.highest = max(self.highest, self.bound)


def prepared(seed, slack, top=1):
    """A problem, its costs, and a goal that only sets within `slack` of the best one meet."""
    problem = make_problem(seed)
    costs = all_costs(problem)
    f = parts_of(fast.PMedian([[0, 1 + min(costs.values())]], opening=0))
    run = Run(f, constrain(f, 1), Options(), "search")
    run.offer([1])
    terms = Terms(run.cutoff, min(costs.values()) * (1 + 1e-9) + slack, 1.0, top=top)
    goal = Recording(run, problem, Resources(Team(run), lambda work: None), terms)
    return decided(problem, problem.sites < 0, problem.sites < 0), costs, goal


def assert_cheapest(goal, costs, tolerance):
    assert goal.cost == pytest.approx(min(costs.values()), rel=tolerance, abs=tolerance)
    assert costs[frozenset(goal.members.tolist())] == pytest.approx(goal.cost, rel=1e-12, abs=1e-12)
    assert goal.highest <= goal.cost + tolerance * (1 + goal.cost)


@given(
    SEEDS,
    st.sampled_from([-2.0, 0.0, 1.4, 6.0, 40.0, 1e15]),
    st.sampled_from([0, 3]),
    st.sampled_from([0.5, 1e12]),
)
def test_combining(seed, price, tiny, slack):
    problem, costs, goal = prepared(seed, slack)
    with mock.patch.multiple(components, TINY=tiny, _LARGEST_SHARE=1.0):
        parts = components.split(problem, price, goal)
        steps = (
            components.combine(problem, parts, goal, search.solve, True)
            if parts
            else search.solve(problem, goal)
        )
        assert math.fsum(steps) > 0
    assert_cheapest(goal, costs, 1e-10)


@example(633330, -7.0, 0.5)  # fixing removes the best set, once that is found
@given(SEEDS, st.sampled_from([-7.0, -1.0, 2.0, 30.0]), st.sampled_from([0.5, 20, 1e12]))
def test_any_discount_on_the_price_keeps_the_tables_true(seed, slope, slack):
    with mock.patch.object(components.Component, "_slope", return_value=slope):
        test_combining.hypothesis.inner_test(seed, 1.4, 0, slack)


@given(SEEDS, st.sampled_from([0.5, 100]))
@settings(max_examples=40)
def test_highs(seed, slack):
    problem, costs, goal = prepared(seed, slack)
    if model.settle(problem, goal):
        assert_cheapest(goal, costs, 1e-6)
    else:
        assert problem.scale.max() > 1e6


@given(
    SEEDS, st.sampled_from([2, 5]), st.sampled_from([0.5, 4, 1e3]), st.sampled_from([-2.0, 1.4, 40.0, None])
)
@settings(max_examples=150)
def test_the_few_cheapest_sets(seed, top, slack, price):
    """By components at a price, or else by HiGHS."""
    problem, costs, goal = prepared(seed, slack, top)
    wanted = sorted(cost for cost in costs.values() if cost < goal.cutoff)[:top]
    with mock.patch.multiple(components, TINY=3 * (seed % 2), _LARGEST_SHARE=1.0):
        if price is not None and (parts := components.split(problem, price, goal)):
            list(components.combine(problem, parts, goal, search.solve, True))
        elif price is not None or problem.scale.max() > 1e6 or not model.settle(problem, goal):
            list(search.solve(problem, goal))
    assert [cost for cost, _ in goal.sets] == pytest.approx(wanted, rel=1e-6 if price is None else 1e-10)
    assert len({frozenset(members.tolist()) for members in goal.offered}) == len(wanted)
