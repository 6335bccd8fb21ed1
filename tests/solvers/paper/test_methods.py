"""The paper's exact methods against brute force: optima, alternatives, constraints, and bounds after a stop."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.objectives.inputs.arrays import as_sets
from asfm.solvers.paper.audit import Audit
from tests.cases import (
    SUMS,
    WITH_GAMMA,
    assert_solves,
    assert_sound,
    cases,
    make_constraints,
    ranked_values,
)

SEEDS = st.integers(0, 2**32)
TOPS = st.sampled_from([1, 1, 2, 5])
CUT_METHODS = ("mcg", "icg", "bc-icg")
METHODS = ("astar", *CUT_METHODS)
TOLERANCES = {"native": 1e-9, "cbc": 1e-6}


@pytest.mark.parametrize("method", METHODS)
@given(cases(WITH_GAMMA), SEEDS, TOPS)
def test_each_method_agrees_with_brute_force(method, case, seed, top):
    assert_solves(case, method, make_constraints(case.n, seed), top, master="native", seed=seed)


@given(cases(SUMS), SEEDS, TOPS)
def test_cg_agrees_with_brute_force(case, seed, top):
    assert_solves(case, "cg", make_constraints(case.n, seed), top, master="native")


@given(cases(WITH_GAMMA), st.sampled_from(CUT_METHODS), SEEDS, TOPS)
def test_the_cut_methods_agree_with_brute_force_on_cbc(case, method, seed, top):
    assert_solves(case, method, make_constraints(case.n, seed), top, TOLERANCES["cbc"], seed=seed)


@given(cases(WITH_GAMMA, largest=11, smallest=9), SEEDS, TOPS, st.booleans())
@settings(max_examples=settings().max_examples // 2)
def test_the_tree_of_bc_icg_loses_no_set(case, seed, top, constrained):
    """A small γ and few samples weaken the cuts, so that the first k rounds leave work for the tree."""
    limits = make_constraints(case.n, seed) if constrained else {"k": 3}
    assert_solves(case, "bc-icg", limits, top, master="native", gamma=0.3, samples=seed % 2)


@given(cases(["pairwise"]), st.sampled_from(METHODS), SEEDS, TOPS)
def test_an_auction_is_solved_or_refused(case, method, seed, top):
    limits = make_constraints(case.n, seed)
    try:
        assert_solves(case, method, limits, top, master="native")
    except fast.AssumptionError:
        assert case.f.gamma_bound((limits["k"] or case.n) * (1 if method == "astar" else 2)) == 0


@given(cases(WITH_GAMMA, smallest=6), st.sampled_from(METHODS), st.sampled_from(list(TOLERANCES)), SEEDS)
def test_the_bound_is_true_after_an_early_stop(case, method, master, seed):
    limits = make_constraints(case.n, seed)
    values = ranked_values(case, **limits)
    assume(values and case.kind != "pmedian")  # stopped early, a p-median may not have served every client
    calls = iter(range(seed // 3 % 6, -100, -1))
    stop = [{"callback": lambda _: next(calls) <= 0}, {"gap": 0.1}, {"time_limit": 0}][seed % 3]
    result = fast.solve(case.f, method=method, master=master, gamma=0.4, **limits, **stop)
    assert_sound(case, result, values[0], TOLERANCES[master], **limits)
    if "gap" in stop:
        assert result.status in ("optimal", "within_gap")
        assert result.gap <= 0.1


@pytest.mark.parametrize("method", ["cg", *METHODS])
def test_regression_needs_a_gamma(method):
    random = np.random.default_rng(0)
    f = fast.Regression(random.normal(size=(30, 6)), random.normal(size=30))
    with pytest.raises(fast.AssumptionError, match="gamma="):
        fast.solve(f, 2, method=method)
    if method != "cg":
        result = fast.solve(f, 2, method=method, master="native", gamma=fast.submodular_ratio(f).gamma)
        assert (result.selected, result.gamma_proved) == (fast.solve(f, 2).selected, False)


def spoilt(members, change):
    """A modular function but for one set and its supersets, which greedy does not come across."""
    weights = np.array([1.0, 1.0, 1.0, 0.9, 0.9, 0.9, 0.9])
    return fast.Oracle(lambda s: weights[s].sum() + change * (members <= set(s)), len(weights), gamma=0.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("change", "words"), [(5, "γ = 0.5"), (-1.5, "non-decreasing")])
def test_values_that_contradict_the_assumptions_are_reported(method, change, words):
    f = spoilt({3, 4}, change)
    assert fast.solve(f, 3, method="greedy").selected == (0, 1, 2)
    with pytest.raises(fast.AssumptionError, match=words) as caught:
        fast.solve(f, 3, method=method, master="native")
    assert {3, 4} <= set().union(*caught.value.sets)


def test_the_audit_compares_a_value_with_the_cut_of_an_unrelated_set():
    f = spoilt({3, 4, 5}, 20)
    with parts_of(f).opened() as opened:
        audit, sets = Audit(opened, 0.5), as_sets([[0, 1, 2], [3, 4, 5]], f.n)
        audit.examine(sets[:1], *opened.kernel.gains(sets[:1]))
        with pytest.raises(fast.AssumptionError, match="allow only") as caught:
            audit.examine(sets[1:], *opened.kernel.gains(sets[1:]))
    assert caught.value.sets == ((0, 1, 2), (3, 4, 5))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("memory_limit", [1, 3000])
def test_a_memory_limit_ends_the_run_with_a_true_bound(method, memory_limit):
    f = fast.generate("loc", 20, 5, gamma=1.0)
    result = fast.solve(f, 5, method=method, master="native", gamma=0.8, memory_limit=memory_limit)
    assert result.status == "memory_limit"
    assert result.value <= fast.solve(f, 5).value <= result.bound < np.inf


def test_the_pool_has_one_cut_for_each_set():
    result = fast.solve(
        fast.generate("loc", 7, 3, seed=8), 3, method="icg", master="native", gamma=0.1, samples=500
    )
    assert result.stats.bips > 1
    assert result.stats.cuts <= 1 + 7 + 21 + 35


def test_a_seed_fixes_the_run_and_samples_save_bips():
    f = fast.generate("loc", 20, 5)

    def work(**options):
        stats = fast.solve(f, 5, method="icg", master="native", **options).stats
        return stats.bips, stats.cuts

    assert work(seed=1) == work(seed=1) != work(seed=2)
    assert work(samples=0)[0] == fast.solve(f, 5, method="mcg", master="native").stats.bips > 3 * work()[0]
