"""Every bound and pruning rule of the search, against brute force.

The cutoff is held below the best sets. After each single step, each set above it must have been found, or lie in an
open subproblem whose bound covers it. So one wrong bound, dropped candidate or forced element shows at once.
"""

import collections
import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.kernels.bounds.lagrangian import NO_EFFORT, THOROUGH, Effort
from asfm.kernels.cuts.cut_bound import first_warm_start
from asfm.objectives.base import parts_of
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.run.symmetry import twins_of
from asfm.solvers.search import cuts
from asfm.solvers.search.tree_search import Subproblem, TreeSearch
from tests import naive
from tests.cases import KINDS, SUMS, Case, cases, make_case, make_constraints
from tests.hurry import hurried, short_stack

# The dual bound at every node, however small.
EVERYWHERE = Effort(-1, 3, 0.1)


def steps(f, limits, cutoff, effort, symmetric=False):
    """After each step of a search at a fixed cutoff: the sets found so far, what is open, and the counts."""
    run = Run(parts_of(f), constrain(parts_of(f), **limits), Options(), "search")
    found = []
    run.offer = lambda members: found.append(tuple(sorted(members.tolist())))
    run.ranking.shared_cutoff[0] = cutoff
    run.twins = run.twins if symmetric else np.empty(0, np.int64)
    with hurried(), run.opened():
        bound = run.f.bound
        gains = run.assumptions.gain_bound(
            0.0 if bound and not bound.uses_gamma else run.assumptions.find_gamma(run.constraints.size)
        )
        start = np.sort(run.constraints.filled(run.constraints.seed))
        if effort in (NO_EFFORT, cuts.LAZY):
            warm_start = np.empty(0)
        else:
            warm_start = (
                first_warm_start(f.n)
                if cuts.valid_size(run, run.f, 1 / gains.inverse_gamma)
                else bound.warm_start(start)
            )
        search = TreeSearch(run, run.f, gains, len(warm_start), effort)
        search.load(Subproblem(run.constraints.include, run.constraints.candidates, math.inf, warm_start))
        while search.step():
            yield found, search.remainder(), run.counts
        yield found, [], run.counts


def assert_loses_nothing(case, seed, effort, once=True):
    limits = make_constraints(case.n, seed) if seed % 3 else {"k": 2 + seed % (case.n - 2)}
    with parts_of(case.f).opened() as f:
        scores = {s: f.scores.of(np.array(s, np.int64)) for s in naive.feasible_sets(case.n, **limits)}
    scores = {
        s: score for s, score in scores.items() if score > f.scores.lowest and len(s) >= f.shape.least_size
    }
    assume(scores)
    levels = sorted(set(scores.values()), reverse=True)
    # Only just below a set, so that a bound which is a little too low loses it.
    level = levels[min(seed // 3 % 4, len(levels) - 1)]
    error = 1e-11 * abs(level) + 1e-13 * (levels[0] - levels[-1]) + f.scores.noise + 1e-300
    wanted = {members: score for members, score in scores.items() if score >= level}
    for found, parts, _ in steps(case.f, limits, level - error, effort):
        for members in wanted.keys() - set(found):
            holders = [p for p in parts if {*p.chosen} <= {*members} <= {*p.chosen, *p.candidates}]
            assert len(holders) == 1
            assert holders[0].bound >= wanted[members] - error
    assert len(set(found)) == len(found) or not once
    # The run fills a set up, so the search may leave the least size to that.
    assert set(found) <= scores.keys() | set(naive.feasible_sets(case.n, **limits | {"at_least": 0}))


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "regression"])
@settings(max_examples=max(40, settings().max_examples // 2))
@given(st.data(), st.integers(0, 2**32))
def test_the_gain_bound_and_its_kin_lose_nothing(kind, data, seed):
    """The gain bound, eager and lazy, with candidate reduction and screening; the pair and monotone bounds."""
    assert_loses_nothing(data.draw(cases([kind], smallest=6)), seed, NO_EFFORT)


@pytest.mark.parametrize("kind", SUMS)
@given(st.data(), st.integers(0, 2**32), st.sampled_from([EVERYWHERE, EVERYWHERE, THOROUGH]))
def test_the_dual_and_tangent_bounds_lose_nothing(kind, data, seed, effort):
    """With warm starts, and fixing by reduced cost in both directions."""
    assert_loses_nothing(data.draw(cases([kind], smallest=6)), seed, effort)


@pytest.mark.parametrize("kind", ["facility", "coverage"])
@settings(max_examples=max(40, settings().max_examples // 2))
@given(st.data(), st.integers(0, 2**32), st.sampled_from([NO_EFFORT, EVERYWHERE]), st.integers(1, 2))
def test_a_stack_of_few_levels_loses_nothing(kind, data, seed, effort, levels):
    """A shelved level is entered again, so its set may be found twice."""
    with short_stack(levels):
        assert_loses_nothing(data.draw(cases([kind], smallest=6)), seed, effort, once=False)


@pytest.mark.parametrize("kind", ["twins", "twin backups", "gradual cover"])
@given(st.data(), st.integers(0, 2**32))
def test_symmetry_breaking_keeps_a_copy_of_each_set(kind, data, seed):
    case = data.draw(cases([kind], smallest=6))
    limits = make_constraints(case.n, seed) if seed % 2 else {"k": 2 + seed % 3}
    if kind == "twin backups":  # without a side constraint, it has a dominance rule of its own
        limits["groups"] = [*limits.get("groups", []), ([0, 1], 0, 1)]
    feasible, f = list(naive.feasible_sets(case.n, **limits)), parts_of(case.f)
    assume(feasible)
    twins = twins_of(f, constrain(f, **limits))
    twins = twins if len(twins) else np.arange(case.n)
    copies = collections.defaultdict(list)
    for members in feasible:
        copies[tuple(sorted(twins[list(members)]))].append(members)
    scores = {key: [f.scores.of(np.array(one, np.int64)) for one in sets] for key, sets in copies.items()}
    for key, sets in copies.items():  # all the copies of a feasible set are feasible, and as good
        assert len(sets) == math.prod(math.comb((twins == one).sum(), key.count(one)) for one in set(key))
        assert np.ptp(scores[key]) < 1e-12
    level = sorted(own[0] for own in scores.values())[-min(1 + seed % 5, len(scores))]
    for found, parts, _ in steps(case.f, limits, level - 1e-9, EVERYWHERE, symmetric=True):
        for sets in (sets for key, sets in copies.items() if scores[key][0] >= level):
            assert {*sets} & {*found} or any(
                {*p.chosen} <= {*one} <= {*p.chosen, *p.candidates} for p in parts for one in sets
            )


def test_copies_of_the_candidates_cost_few_nodes():
    """With a chance of 0 or 1, a second copy adds nothing, so the optimum is the same."""
    reaches = np.random.default_rng(0).random((60, 24)) < 0.12
    cutoff = fast.solve(fast.Influence(reaches), 5).value - 0.5
    f = fast.Influence(np.tile(reaches, 4))
    broken, whole = ([*steps(f, {"k": 5}, cutoff, THOROUGH, symmetric)][-1] for symmetric in (True, False))
    assert 0 < 100 * len(broken[0]) < len(whole[0])
    assert 20 * broken[2]["nodes"] < whole[2]["nodes"]


@pytest.mark.parametrize("kind", ["worst case", "worst cost"])
@given(st.data(), st.integers(0, 2**32), st.sampled_from([NO_EFFORT, EVERYWHERE, THOROUGH]))
def test_the_bounds_of_a_worst_case_lose_nothing(kind, data, seed, effort):
    assert_loses_nothing(data.draw(cases([kind], smallest=6)), seed, effort)


def perturbed_facility(n, seed):
    """One base family, since each is compiled apart."""
    base = make_case("facility", n, seed)
    f = fast.Perturbed(base.f, 1 + seed % n, gamma=[0.5, 0.8, 1.0][seed // 7 % 3], count=300)
    return Case("perturbed", n, seed, f, naive.rewarded(base.value, n, f.rewards))


@given(st.integers(6, 9), st.integers(0, 2**32), st.integers(0, 2**32), st.sampled_from([4, 128]))
def test_mixtures_of_cuts_lose_nothing(n, case_seed, seed, slots):
    """With the ceiling, fixing, slots that are used again, and tries that are given up, which may find a set twice."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cuts, "_SLOTS", slots)
        patch.setattr(cuts, "_WIDEST", 1 + seed % 2)
        assert_loses_nothing(perturbed_facility(n, case_seed), seed, Effort(0, 0, 1.0), once=False)


@given(cases(["oracle"], smallest=6), st.integers(0, 2**32), st.sampled_from([4, 512]))
def test_lazy_evaluation_loses_nothing(case, seed, slots):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cuts, "_LAZY_SLOTS", slots)
        patch.setattr(cuts, "_MOST_LAZY_SLOTS", slots)
        patch.setattr(cuts, "_CUTS_PER_ELEMENT", 0)
        assert_loses_nothing(case, seed, cuts.LAZY)


def searched(f, k, effort):
    """What is open after each step of a proof that nothing beats the optimum, and the number of nodes."""
    best = parts_of(f).scores.of(np.array(fast.solve(f, k).selected))
    trace = list(steps(f, {"k": k}, best - 1e-9 * abs(best), effort))
    return [parts for _, parts, _ in trace], trace[-1][2]["nodes"]


def families():
    random = np.random.default_rng(1)
    matrix, weights = random.random((40, 30)), random.random(40)
    return [fast.FacilityLocation(matrix), fast.Coverage(matrix < 0.1, weights), fast.Influence(matrix**8)]


@pytest.mark.parametrize("f", families(), ids=repr)
def test_the_lagrangian_bounds_prune(f):
    """Before any branching, candidates are dropped and one is forced; and the tree is far smaller."""
    trace, nodes = searched(f, 6, THOROUGH)
    unbranched = [
        parts[0] for parts in trace[: next(at for at, parts in enumerate(trace) if len(parts) != 1)]
    ]
    assert len(unbranched[-1].candidates) + len(unbranched[-1].chosen) < len(unbranched[1].candidates)
    assert any(len(parts) == 1 and len(parts[0].chosen) for parts in trace)
    assert 3 * nodes < searched(f, 6, NO_EFFORT)[1] < math.comb(30, 6) / 10


def test_the_cuts_fire():
    """At the root, before any branching, they beat the ceiling and every cut of the greedy set."""
    f = fast.generate("loc", 50, 6)
    result = fast.solve(f, 6, method="greedy")
    trace = steps(f, {"k": 6}, parts_of(f).scores.of(np.array(result.selected)), THOROUGH)
    root = next(parts for _, parts, _ in trace if len(parts) > 1)[0]
    assert parts_of(f).scores.report(root.bound) - result.value < 0.7 * (
        min(f(range(50)), result.bound) - result.value
    )


def test_the_bounds_without_gamma_fire():
    random = np.random.default_rng(0)
    r, own = random.normal(size=(20, 20)), random.random(20) ** 8
    for f in fast.Pairwise(own, r + r.T), fast.Oracle(lambda s: own[s].sum() ** 2, 20, gamma=None):
        assert searched(f, 6, NO_EFFORT)[1] < math.comb(20, 6) / 10
