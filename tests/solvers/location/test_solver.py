"""The method for large maps agrees with brute force, when each of its paths is forced on small inputs."""

import contextlib
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.families.location import neighbours
from asfm.solvers import solve
from asfm.solvers.location import components, heuristics, regions, search, solver
from asfm.solvers.run import tuning
from asfm.solvers.search import rounds
from tests.cases import any_constraints, assert_solves, cases
from tests.families.places import from_points

KINDS = ("facility", "pmedian", "coverage", "places", "opening")
TOPS = st.sampled_from([1, 1, 2, 5])


def by_location_solver(run):
    location = solver.LocationSolver(run, run.f.structure.neighbours(run.options.memory_limit))
    location.finish()
    if not location.has_cutoff:
        rounds.solve(run)


@contextlib.contextmanager
def on_lists(*, blind=False, highs=False, tiny=2):
    """Every solve goes to lists that start with one site. If `blind`, the sets must come from the tree."""
    patches = [
        mock.patch.dict(solve.METHODS, auto=by_location_solver),
        mock.patch.multiple(neighbours, _FIRST_CLUSTERS=0, _FIRST_EXTRA=1),
        mock.patch.multiple(components, TINY=tiny, _LARGEST_SHARE=1.0),
        mock.patch.multiple(regions, FEWEST_NODES=12, FEWEST_OPEN=0, _LARGEST_SHARE=0.8),
    ]
    if highs:
        patches.append(mock.patch.object(tuning, "HANDOVER", tuning.Handover(location_work=0)))
    if blind:
        patches += [
            mock.patch.object(
                heuristics.LocationHeuristic, "descend", lambda self: self._run.offer(self._run.incumbent)
            ),
            mock.patch.object(heuristics.LocationHeuristic, "round"),
            mock.patch.object(heuristics.LocationHeuristic, "__call__", return_value=(None, 1e9)),
            mock.patch.object(search, "_polish", return_value=0.0),
            mock.patch.object(solver.LocationSolver, "_search_core"),
        ]
    with contextlib.ExitStack() as stack:
        for patch in patches:
            stack.enter_context(patch)
        yield


@given(cases(KINDS, largest=10), st.integers(0, 2**32), st.booleans(), st.sampled_from([0, 2, 7]), TOPS)
def test_every_answer_is_right(case, seed, blind, tiny, top):
    with on_lists(blind=blind, tiny=tiny):
        assert_solves(case, "auto", any_constraints(case.n, seed), top, time_limit=60)


@given(cases(KINDS, largest=10, smallest=8), st.integers(0, 2**32), TOPS)
@settings(max_examples=40)
def test_every_answer_is_right_with_highs(case, seed, top):
    with on_lists(blind=True, highs=True):
        assert_solves(case, "auto", any_constraints(case.n, seed), top, 1e-6, time_limit=60)


def towns(count, seed=0):
    random = np.random.default_rng(seed)
    return random.integers(0, 400, (12, 2))[random.integers(12, size=count)] + random.integers(
        0, 40, (count, 2)
    )


@pytest.mark.parametrize(("k", "threads"), [(5, 1), (30, 1), (45, 2)])
def test_a_map_of_towns_agrees_with_the_search(k, threads):
    """It has repeated points, ties and many components."""
    points = towns(130, k)
    expected = fast.solve(fast.PMedian.from_points(points, floor=True), k, method="search", time_limit=600)
    with on_lists(blind=threads == 1):
        result = fast.solve(from_points(points, floor=True), k, threads=threads, time_limit=600)
    assert (result.status, result.value) == (expected.status, expected.value) == ("optimal", result.bound)


def test_a_seed_fixes_the_result():
    f = fast.PMedian.from_points(towns(700), floor=True)
    one, other = (fast.solve(f, 60, seed=3, time_limit=600) for _ in range(2))
    assert (one.status, one.incumbents, one.stats.nodes) == ("optimal", other.incumbents, other.stats.nodes)


def test_lists_that_memory_cuts_short_give_a_good_set_and_a_true_bound():
    f = from_points(np.random.default_rng(0).random((400, 2)))
    best = fast.solve(f, 4, time_limit=600).value
    with (
        mock.patch.object(neighbours.Neighbours, "_most_pairs", 12_000),
        mock.patch.object(neighbours, "_QUICK_PAIRS", 0),
    ):
        result = solve_on_lists(f, 4)
    assert result.status == "memory_limit"
    assert result.bound <= best <= result.value <= 1.05 * best


def solve_on_lists(f, k):
    with mock.patch.dict(solve.METHODS, auto=by_location_solver):
        return fast.solve(f, k)


def test_open_nodes_that_outgrow_memory_leave_a_true_bound():
    f = fast.PMedian(np.random.default_rng(0).random((40, 40)))
    best = fast.solve(f, 5, method="search").value
    with on_lists(), mock.patch.object(search, "_ALWAYS_HELD", 0):
        result = fast.solve(f, 5, memory_limit=1000)
    assert result.status == "memory_limit"
    assert result.bound < best <= result.value
