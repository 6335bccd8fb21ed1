"""`search`, `auto` and `mip` against brute force, on random mixes of objective, constraints and `top`."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from asfm import fast
from asfm.kernels.bounds.lagrangian import NO_EFFORT
from asfm.objectives.base import parts_of
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.search import rounds
from asfm.solvers.search.tree_search import TreeSearch
from tests.cases import KINDS, SUMS, assert_solves, cases, make_case, make_constraints
from tests.hurry import hurried, short_stack, tune

SEEDS = st.integers(0, 2**32)
TOPS = st.sampled_from([1, 1, 2, 5])


def limits_of(n, seed):
    return make_constraints(n, seed) if seed % 3 else {"k": seed // 3 % (n + 1)}


@pytest.mark.parametrize("kind", KINDS)
@given(st.data(), SEEDS, TOPS)
def test_auto(kind, data, seed, top):
    """As a user gets it. Infeasible mixes must be refused."""
    case = data.draw(cases([kind]))
    assert_solves(case, "auto", limits_of(case.n, seed), top)


@pytest.mark.parametrize("kind", SUMS)
@given(st.data(), SEEDS, TOPS, st.sampled_from([0, 500, 5000]))
def test_every_round_of_the_search(kind, data, seed, top, brisk_work):
    """Each restart narrows the problem and presolves it again."""
    case = data.draw(cases([kind], largest=11, smallest=7))
    with hurried(brisk_work):
        assert_solves(case, "search", limits_of(case.n, seed), top, presolve=seed % 5 > 0)


@given(cases(smallest=7), SEEDS, TOPS, st.sampled_from([2, 3]))
def test_threads(case, seed, top, threads):
    with hurried():
        assert_solves(case, "search", limits_of(case.n, seed), top, threads=threads)


@given(
    cases(("facility", "coverage"), largest=11, smallest=8), SEEDS, TOPS, st.integers(1, 2), st.integers(1, 2)
)
def test_a_search_that_is_deeper_than_its_stack(case, seed, top, levels, threads):
    with hurried(), short_stack(levels):
        assert_solves(case, "search", limits_of(case.n, seed), top, threads=threads)


def test_the_stack_does_not_grow_with_k_times_n():
    """With a level for each element, it would take 400 MB."""
    n, k = 20_000, 500
    f = parts_of(fast.Coverage(sparse.random_array((n, n), density=5 / n, rng=np.random.default_rng(0)) > 0))
    run = Run(f, constrain(f, k), Options(), "search")
    tracemalloc.start()
    try:
        TreeSearch(run, f, run.assumptions.gain_bound(1.0), 0, NO_EFFORT)
        assert tracemalloc.get_traced_memory()[1] < 80e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", [*SUMS, "pairwise"])
@given(st.data(), SEEDS, TOPS, st.booleans())
def test_mip(kind, data, seed, top, fixing):
    """Without fixing, the whole of even a small problem reaches HiGHS."""
    case = data.draw(cases([kind], smallest=4))
    with hurried() as patch:
        if not fixing:
            patch.setattr(rounds, "run_while", lambda *_, **__: None)
        assert_solves(case, "mip", limits_of(case.n, seed), top, tolerance=1e-6)


@given(cases(("coverage", "facility", "pmedian"), largest=11, smallest=9), SEEDS, st.sampled_from([0, 100]))
def test_auto_may_hand_over_in_mid_search(case, seed, work):
    with hurried() as patch:
        tune(patch, deep=0)
        tune(patch, tree_work=work)
        assert_solves(case, "auto", limits_of(case.n, seed), tolerance=1e-6)


def test_auto_hands_deep_sparse_coverage_to_the_compact_model():
    points = np.random.default_rng(1).random((700, 2))
    f = fast.Coverage.from_points(points, points, 0.06)
    result = fast.solve(f, 70)
    assert (result.method, result.status) == ("mip", "optimal")
    assert result.stats.bips > 0
    assert fast.solve(f, 5).method == "search"


def test_mip_refuses_an_objective_without_a_model():
    with pytest.raises(fast.InputError, match="needs a compact linear model"):
        fast.solve(make_case("oracle", 4, 0).f, 2, method="mip")


@pytest.mark.parametrize("method", ["auto", "mip"])
def test_a_seed_fixes_the_whole_result(method):
    f = fast.generate("cov", 60, 7, gamma=1)
    one, other = (fast.solve(f, 7, method=method, seed=3) for _ in range(2))
    assert (one.incumbents, one.stats.nodes) == (other.incumbents, other.stats.nodes)


@pytest.mark.parametrize("kind", ["loc", "cov", "inf"])
def test_long_searches_agree_with_the_compact_model_and_with_threads(kind):
    """Beyond brute force: the full-length slices, swaps and trials of the dual bound."""
    f = fast.generate(kind, 40, 6, gamma=1, seed=2)
    with hurried() as patch:
        patch.setattr(rounds, "run_while", lambda *_, **__: None)
        expected = fast.solve(f, 6, method="mip", gap=0).value
    assert fast.solve(f, 6).value == pytest.approx(expected, rel=1e-6)
    f = fast.generate(kind, 120, 8, gamma=1)
    assert fast.solve(f, 8, threads=2).value == pytest.approx(fast.solve(f, 8).value, rel=1e-9)


def test_solve_sizes_gives_each_optimum():
    f = fast.Coverage([[1, 0, 1], [1, 0, 1], [0, 1, 1], [0, 1, 1], [1, 0, 0], [0, 1, 0]])
    assert [(r.selected, r.value) for r in fast.solve_sizes(f, 2)] == [((2,), 4), ((0, 1), 6)]


def test_frequencies_count_labels_over_the_best_sets():
    result = fast.solve(fast.FacilityLocation(np.diag([8, 4, 2, 1]), labels=list("abcd")), 2, top=3)
    assert [one.labels for one in result.solutions] == [("a", "b"), ("a", "c"), ("a", "d")]
    assert result.frequencies() == {"a": 3, "b": 1, "c": 1, "d": 1}
    assert result.frequencies("incumbents") == {"a": 1, "b": 1}


@pytest.mark.parametrize("kind", ["loc", "cov", "inf"])
def test_a_finished_search_is_freed_without_the_garbage_collector(kind):
    f = fast.generate(kind, 40, 6, gamma=1)
    fast.solve(f, 6, method="search")  # compiling leaves cycles of its own
    gc.collect()
    gc.disable()
    try:
        before = sum(type(one) is Run for one in gc.get_objects())
        assert fast.solve(f, 6, method="search").stats.nodes
        assert sum(type(one) is Run for one in gc.get_objects()) <= before
    finally:
        gc.enable()
