"""The search with cuts and with artificial cutoffs, as a user meets it."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.batch.identity import fingerprint
from asfm.objectives.base import parts_of
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.search import cuts
from tests.cases import assert_solves, cases
from tests.hurry import hurried, tune
from tests.kernels.tree.test_search import perturbed_facility
from tests.solvers.search.test_search import SEEDS, TOPS, limits_of

BENEFIT = np.random.default_rng(0).random((21, 20))


def facility(chosen):
    return BENEFIT[:, chosen].max(axis=1, initial=0).sum()


@given(st.integers(8, 11), SEEDS, SEEDS, TOPS, st.integers(1, 2))
def test_cuts_under_constraints_top_and_threads(n, case_seed, seed, top, threads):
    with hurried():
        assert_solves(perturbed_facility(n, case_seed), "search", limits_of(n, seed), top, threads=threads)


@settings(max_examples=max(40, settings().max_examples // 2))
@given(cases(["oracle"], smallest=7), SEEDS, TOPS, st.sampled_from([0, 3e5, 1e9]))
def test_a_lazy_search_may_use_artificial_cutoffs_and_hand_over(case, seed, top, work):
    with hurried() as patch:
        tune(patch, lazy_work=work, call_work=0, lazy_calls=0)
        assert_solves(case, "search", limits_of(case.n, seed), top)


def test_a_short_search_asks_about_few_sets_and_no_large_one():
    sizes = []
    result = fast.solve(fast.Oracle(lambda s: sizes.append(len(s)) or facility(s), 20, gamma=1), 5)
    assert result.value == pytest.approx(max(facility(list(s)) for s in itertools.combinations(range(20), 5)))
    assert max(sizes) == 5
    assert len(sizes) < 1000  # of 15,504 sets; the gain bound alone asks about more than 2000


@pytest.mark.parametrize("gamma", [1.0, 0.8])
@pytest.mark.parametrize("form", ["plain", "batched", "in a sum"])
def test_a_slow_function_gets_no_more_calls_than_from_constraint_generation(gamma, form):
    frugal = fast.solve(fast.Oracle(facility, 20, gamma=gamma), 6, method="mcg", master="native")
    function = (lambda sets: [*map(facility, sets)]) if form == "batched" else facility
    f = fast.Oracle(function, 20, gamma=gamma, batch=form == "batched", call_seconds=1)
    f = f + fast.Modular(np.zeros(20)) if form == "in a sum" else f
    first, second = fast.solve(f, 6), fast.solve(pickle.loads(pickle.dumps(f)) if form == "plain" else f, 6)
    assert (first.status, first.value) == ("optimal", pytest.approx(frugal.value))
    assert first.stats.evaluations == second.stats.evaluations <= 1.2 * frugal.stats.evaluations


def test_call_seconds_is_checked_and_is_no_part_of_the_identity():
    assert (
        len({fingerprint(fast.Oracle(facility, 20, gamma=1, call_seconds=s)) for s in (None, 0, np.inf)}) == 1
    )
    assert fast.solve(fast.Oracle(facility, 20, gamma=1, call_seconds=np.inf), 3).status == "optimal"
    for bad in -1, np.nan, "1":
        with pytest.raises(fast.InputError, match="call_seconds"):
            fast.Oracle(facility, 20, gamma=1, call_seconds=bad)


def test_a_false_promise_that_greedy_misses_is_reported():
    """Gains rise in the sets that lack greedy's first choice."""
    first = BENEFIT.sum(axis=0).argmax()
    f = fast.Oracle(lambda s: facility(s) + 3.0 * (len(s) >= 4 and first not in s), 20, gamma=1)
    with pytest.raises(fast.AssumptionError, match="does not hold"):
        fast.solve(f, 5)


def _raises(chosen):
    raise KeyError(len(chosen))


@pytest.mark.parametrize(("batch", "seconds"), [(False, None), (True, None), (False, 1)])
@pytest.mark.parametrize("beyond", [_raises, lambda s: -np.inf, lambda s: 0.0])
def test_a_function_of_small_sets_only_is_searched_by_its_gains(beyond, batch, seconds):
    def small(chosen):
        return facility(chosen) if len(chosen) <= 3 else beyond(chosen)

    f = fast.Oracle(
        (lambda sets: [*map(small, sets)]) if batch else small, 20, gamma=1, batch=batch, call_seconds=seconds
    )
    with hurried() as patch:
        tune(patch, lazy_calls=0)
        result = fast.solve(f, 3)
    best = max(facility(list(chosen)) for chosen in itertools.combinations(range(20), 3))
    assert (result.status, result.value) == ("optimal", pytest.approx(best))
    assert min(point.bound for point in result.history) >= result.value


@pytest.mark.parametrize(("holds_until", "expected"), [(20, 20), (12, 8), (7, 0)])
def test_cuts_need_gamma_and_monotonicity_up_to_2k(holds_until, expected):
    f = parts_of(fast.generate("loc", 20, 4))
    run = Run(f, constrain(f, 4), Options(), "search")
    for shape in (
        f.shape._replace(gamma=lambda size: 0.8 if size <= holds_until else 0.7),
        f.shape._replace(is_monotone=lambda size: size <= holds_until),
    ):
        assert cuts.valid_size(run, f._replace(shape=shape), 0.8) == expected


def test_the_bound_falls_while_the_search_is_deep_in_its_first_branch():
    f, bounds = fast.generate("loc", 70, 8), []

    def note(progress):
        bounds.append(progress.bound)
        return progress.gap < 0.025

    result = fast.solve(f, 8, callback=note, time_limit=120)
    assert result.status == "interrupted"
    assert bounds == sorted(bounds, reverse=True)
    assert result.stats.cuts > 0
    assert result.stats.nodes < 2e6
