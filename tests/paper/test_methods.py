"""The paper's exact methods against brute force: optima, alternatives, constraints, and bounds after a stop."""

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from asfm import fast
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
