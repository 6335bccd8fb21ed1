"""The cuts, SUB-ICG, the two masters and A*-MOD, each against a slow twin."""

import collections
import contextlib
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.paper.sub_icg import draw_sets, new_sampler
from asfm.objectives.base import parts_of
from asfm.objectives.inputs.arrays import as_sets
from asfm.solvers.paper import cbc, native
from asfm.solvers.paper.pool import CutPool
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from tests import naive
from tests.cases import awkward_matrix, cases, make_constraints

SEEDS = st.integers(0, 2**32)


def random_sets(random, n, k, count):
    return [tuple(sorted(random.permutation(n)[: random.integers(k + 1)].tolist())) for _ in range(count)]


def as_tuples(sets):
    return [tuple(members.tolist()) for members in sets]


@given(cases(extreme=False), SEEDS, st.sampled_from([1.0, 0.8, 0.3]))
def test_cuts_are_the_papers(case, seed, gamma):
    sets = random_sets(np.random.default_rng(seed), case.n, case.n, 3)
    for members, constant, coefficients in zip(sets, *fast.cuts(case.f, sets, gamma), strict=True):
        expected = naive.cut(case.f, case.n, members, gamma)
        assert constant == pytest.approx(expected[0], abs=1e-7)
        assert sorted(coefficients) == pytest.approx(sorted(expected[1]), abs=1e-7)
        gains = naive.gains(case.f, case.n, members)
        others = gains < gains.max() - 1e-7  # rounding decides among equal gains
        assert coefficients[others] == pytest.approx(np.array(expected[1])[others], abs=1e-7)


def test_no_sets_have_no_cuts():
    constants, coefficients = fast.cuts(fast.FacilityLocation([[1.0, 2.0]]), [], 1.0)
    assert (constants.shape, coefficients.shape) == ((0,), (0, 2))


@given(cases(["facility", "coverage", "perturbed"], extreme=False), SEEDS, st.integers(0, 30))
def test_sub_icg_yields_distinct_sets_of_the_papers_kind(case, seed, samples):
    random = np.random.default_rng(seed)
    k = int(random.integers(case.n + 1))
    solution, *pool = random_sets(random, case.n, k, 5)
    constants, coefficients = fast.cuts(case.f, pool, 0.8)
    values = constants + coefficients[:, list(solution)].sum(axis=1)
    tight = [members for members, value in zip(pool, values, strict=True) if value <= values.min() + 1e-8]
    found = as_tuples(fast.sub_icg(case.f, pool, solution, k, 0.8, samples=samples, seed=seed))
    assert min(samples, 1) <= len(set(found)) == len(found) <= samples
    assert set(found) <= naive.sub_icg_outcomes(tight, solution, k)
    assert found == as_tuples(fast.sub_icg(case.f, pool, solution, k, 0.8, samples=samples, seed=seed))


def test_sub_icg_draws_by_the_occurrence_rates():
    """With rates of 3 to 1, the first element has the larger rank 5 times in 6."""
    f = fast.FacilityLocation(np.diag([1.0, 1.0, 9.0]))
    pool = [[], [0, 2], [0, 2]]
    draws = (fast.sub_icg(f, pool, [0, 1], 2, 1.0, samples=1, seed=seed)[0].item() for seed in range(600))
    assert collections.Counter(draws)[0] == pytest.approx(500, abs=30)


@given(st.integers(4, 10), SEEDS)
def test_sub_icg_keeps_to_the_upper_limits(n, seed):
    limits, random = make_constraints(n, seed), np.random.default_rng(seed)
    feasible = naive.feasible_sets(n, **limits)
    assume(feasible)
    constraints = constrain(parts_of(fast.FacilityLocation(np.eye(n))), **limits)
    solution, *tight = as_sets([feasible[at] for at in random.integers(len(feasible), size=4)], n)
    sampler = new_sampler(constraints.limits, constraints.include, 20, seed)
    count = draw_sets(
        sampler, constraints.limits, np.array(tight), solution, random.integers(3, size=n) * 1.0
    )
    found = as_tuples(map(np.flatnonzero, sampler.sets[:count]))
    limits["groups"] = [(members, 0, most) for members, _, most in limits.get("groups", [])]
    assert 0 < len(set(found)) == count
    assert set(found) <= set(naive.feasible_sets(n, **limits))


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (([], [0], 1, 1.0), "sets is empty"),
        (([[0, 1]], [0], 1, 1.0), "sets has a set of 2"),
        (([[0]], [0, 1], 1, 1.0), "solution has 2"),
        (([[0]], [7], 1, 1.0), "position 7"),
        (([[0]], [1], 1, 1.5), "gamma"),
        (([[0]], [1], 4, 1.0), "k is 4"),
    ],
)
def test_sub_icg_names_a_bad_argument(arguments, named):
    with pytest.raises(fast.InputError, match=named):
        fast.sub_icg(fast.FacilityLocation(np.eye(3)), *arguments)


def assert_master_is_exact(make, n, seed, tolerance):
    """One master solves several BIPs while the pool grows, sets are barred, and the fixed elements change."""
    limits, random = make_constraints(n, seed), np.random.default_rng(seed)
    feasible = naive.feasible_sets(n, **limits)
    assume(feasible)
    scale, constant = random.choice([1, 1e-9, 1e12]), random.choice([0, 0, 1e6])
    f = fast.FacilityLocation(np.full((1, n), (constant + 1.0) * scale))
    run, pool = Run(parts_of(f), constrain(parts_of(f), **limits), Options(top=2), "mcg"), CutPool(n, 2**30)
    run.twins = np.arange(0)  # or a set's copies would fill the ranking, whose cutoff is set at will below
    origin = run.f.scores.of(run.offer(feasible[-1]))
    with contextlib.closing(make(run, pool)) as master:
        for _ in range(3):
            count = int(random.choice([1, 5, 80]))
            gains, scores = awkward_matrix(random, count, n), random.integers(-4, 4, count) / 4
            scores[0], gains[0, 0] = -1, 1
            pool.add(np.zeros((count, n), bool), origin + scores * scale, gains * scale, 0.8)
            if random.random() < 0.3:
                pool.bar(random.random(n) < 0.5)
            if random.random() < 0.3:
                run.ranking.shared_cutoff[0] = origin + random.uniform(-1, 0) * scale
            inside = feasible[random.integers(len(feasible))]
            chosen = np.union1d(run.constraints.include, [j for j in inside if random.random() < 0.3])
            free = np.setdiff1d(
                run.constraints.candidates[random.random(len(run.constraints.candidates)) < 0.9], chosen
            )
            within = [s for s in feasible if set(chosen) <= set(s) <= {*chosen, *free}]
            best = max((pool.values(list(s)).min() for s in within), default=-math.inf)
            solution, bound = master.solve(chosen.astype(np.int64), free)
            if best <= max(run.cutoff, -1e299):
                assert solution is None
            else:
                assert tuple(sorted(solution)) in within
                assert (bound, pool.values(solution).min()) == pytest.approx(
                    (best, best), rel=1e-14, abs=tolerance * scale
                )


@given(st.integers(1, 11), SEEDS, st.sampled_from([1, 3, 40, 512]), st.sampled_from([1.0, 1e7]))
@settings(max_examples=2 * settings().max_examples)
def test_the_native_master_is_exact_with_any_working_set_and_slice(n, seed, slots, work):
    with mock.patch.multiple(native, _MOST_SLOTS=slots, _SLICE_WORK=work):
        assert_master_is_exact(native.NativeMaster, n, seed, 1e-12)


@given(st.integers(1, 11), SEEDS)
@example(10, 10)  # the last BIP's solution, if CBC may start from it, is taken for the optimum
@example(1, 2**32)  # the second cut is flat, and the optimum lies far below it
def test_the_cbc_master_is_exact(n, seed):
    assert_master_is_exact(cbc.CbcMaster, n, seed, 1e-6)


def test_the_two_masters_take_the_same_path_where_no_bip_has_a_tie():
    f = fast.generate("loc", 14, 3, seed=3)
    ours, theirs = (fast.solve(f, 3, method="bc-icg", master=master) for master in ("native", "cbc"))
    assert ours.stats.nodes == theirs.stats.nodes > 1
    assert (ours.stats.cuts, ours.incumbents) == (theirs.stats.cuts, theirs.incumbents)
    assert [point.bound for point in ours.history] == pytest.approx([point.bound for point in theirs.history])


@pytest.mark.parametrize("seed", range(3))
def test_astar_expands_the_nodes_that_its_bound_cannot_close(seed):
    f = fast.generate("loc", 10, 3, seed=seed)
    result = fast.solve(f, 3, method="astar")
    assert result.stats.nodes == naive.astar_nodes(f, 10, 3, 0.8, result.value) > 5
