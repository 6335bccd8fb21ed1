"""One test for each place where the paper, taken to the letter, hangs or answers wrongly."""

import itertools
import math
from unittest import mock

import numpy as np
import pytest

from asfm import fast
from asfm.solvers.paper.pool import CutPool
from asfm.solvers.paper.relaxation import Relaxation
from tests import naive

CUT_METHODS = ("mcg", "icg", "bc-icg")


def optimum(f, k):
    return max(map(f, itertools.combinations(range(f.n), k)))


def drawn(*arguments, **options):
    return [tuple(members.tolist()) for members in fast.sub_icg(*arguments, **options)]


def test_cuts_need_gamma_on_sets_of_twice_the_size():
    f = fast.Pairwise([7, 9, 6, 9], [[0, -2, -4, -3], [-2, 0, -3, -4], [-4, -3, 0, 1], [-3, -4, 1, 0]])
    assert (f.gamma_bound(2), f.gamma_bound(4)) == (pytest.approx(2 / 7), 0)
    (constant,), (coefficients,) = fast.cuts(f, [[0, 1]], 2 / 7)
    assert constant + coefficients[[2, 3]].sum() < f([2, 3]) == 16  # the paper's γ would cut off the optimum
    for method, gamma in itertools.product(("cg", *CUT_METHODS), (None, 2 / 7)):
        with pytest.raises(fast.AssumptionError, match="up to 4 elements"):
            fast.solve(f, 2, method=method, gamma=gamma)
    assert fast.solve(f, 2, method="astar").value == 16


def test_the_cut_methods_state_the_gamma_of_twice_the_size():
    r = np.triu(np.random.default_rng(0).uniform(-0.09, 0.01, (12, 12)), 1)
    f = fast.Pairwise(np.linspace(1, 2, 12), r + r.T)
    assert fast.solve(f, 3, method="icg", master="native").gamma == f.gamma_bound(6) < f.gamma_bound(3)


def test_gamma_bar_is_not_gamma():
    f = fast.Oracle(lambda chosen: 2.0 ** len(chosen), 5, gamma=None)
    ratio = fast.submodular_ratio(f)
    assert (ratio.gamma_bar, ratio.gamma) == (0.5, 0.5**4)
    (constant,), (coefficients,) = fast.cuts(f, [[]], ratio.gamma_bar)
    assert constant + coefficients.sum() < f(range(5))


def test_a_stale_gain_is_divided_by_gamma():
    """Once 0 is chosen, 2 adds 1.2, though its stale gain of 1 lies below the fresh 1.1 of 1."""
    f = fast.Oracle(lambda s: np.array([2, 1.1, 1])[s].sum() + 0.2 * ({0, 2} <= set(s)), 3, gamma=0.8)
    assert fast.greedy_prefixes(f, 2)[0].tolist() == [0, 2]
    assert fast.solve(f, 2, method="greedy").selected == (0, 2)


@pytest.mark.parametrize("master", ["cbc", "native"])
@pytest.mark.parametrize(("scale", "constant"), [(0.1, 0), (1e-9, 0), (1e12, 0), (1, 3000), (1, 1e9)])
def test_the_stopping_test_holds_at_any_scale(master, scale, constant):
    benefit = np.random.default_rng(3).random((13, 12))
    best = max(itertools.combinations(range(12), 3), key=naive.facility(benefit, np.ones(13)))
    plain, f = fast.FacilityLocation(benefit), fast.FacilityLocation(benefit * scale + constant)
    oracle = fast.Oracle(lambda chosen: plain(chosen) * scale + constant, 12, gamma=1.0)
    assert fast.solve(plain, 3, method="greedy").selected != best
    for objective, method in ((f, "cg"), (f, "bc-icg"), (oracle, "icg")):
        result = fast.solve(objective, 3, method=method, master=master)
        assert (result.status, result.selected) == ("optimal", best)


@pytest.mark.parametrize("master", ["cbc", "native"])
def test_a_bip_that_is_cut_short_gives_no_bound(master, set_clock):
    set_clock(itertools.count().__next__)
    f = fast.generate("cov", 60, 8, gamma=1.0)
    result = fast.solve(f, 8, method="icg", master=master, gamma=0.5, time_limit=40)
    assert result.status == "time_limit"
    assert result.bound >= fast.solve(f, 8).value


def test_cg_refuses_any_gamma_but_1():
    with pytest.raises(fast.AssumptionError, match=r"γ is 0\.8.*mcg"):
        fast.solve(fast.generate("loc", 8, 3), 3, method="cg")


def test_a_better_sample_becomes_the_incumbent(monkeypatch):
    """Step 7 of BC-ICG: no set in the pool is ever better than the incumbent."""
    step, improvements = Relaxation.add_solution_and_samples, []

    def watched(relaxation, solution):
        before = relaxation._run.ranking.sets[0].score
        step(relaxation, solution)
        pool, after = relaxation.pool, relaxation._run.ranking.sets[0].score
        assert after == pytest.approx(pool.cuts.constants[: pool.count].max())
        improvements.append(after > max(before, relaxation._run.f.scores.of(np.sort(solution))))

    monkeypatch.setattr(Relaxation, "add_solution_and_samples", watched)
    for seed in range(5):
        result = fast.solve(fast.generate("loc", 20, 5, seed=seed), 5, method="bc-icg", master="native")
        values = [one.value for one in result.incumbents]
        assert values == sorted(set(values))
    assert any(improvements)


def test_the_auction_counts_each_pair_once():
    f = fast.Pairwise([1, 1, 1], [[0, 0.25, -0.5], [0.25, 0, 0], [-0.5, 0, 0]])
    assert f([0, 1]) == 2.25
    assert f.gamma_bound(2) == pytest.approx((1 - 0.5) / (1 + 0.25))


def test_sub_icg_ends_when_there_are_too_few_sets():
    assert sorted(drawn(fast.FacilityLocation(np.eye(4)), [[]], [1, 2], 2, 1.0, samples=1000)) == [(1,), (2,)]


def test_sub_icg_yields_lambda_sets():
    f = fast.FacilityLocation(np.eye(10))
    assert len(drawn(f, [range(5)], range(5, 10), 5, 1.0)) == 50
    assert len(drawn(f, [range(5)], range(5, 10), 5, 1.0, samples=1)) == 1


def test_the_tight_set_is_looked_for_among_all_cuts():
    """Only the cut of the empty set, which no BIP returned, is tight at the first solution: singletons follow."""
    f = fast.FacilityLocation([[4, 3.5, 0, 0], [4, 0, 4.4, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0.1]])
    constants, coefficients = fast.cuts(f, [[], [0], [0, 1]], 1.0)
    assert (constants + coefficients[:, [1, 2]].sum(axis=1)).argmin() == 0
    assert sorted(drawn(f, [[], [0], [0, 1]], [1, 2], 2, 1.0)) == [(1,), (2,)]
    with mock.patch.object(CutPool, "add", autospec=True, side_effect=CutPool.add) as add:
        fast.solve(fast.generate("inf", 20, 5), 5, method="icg", master="native")
    _prefixes, *later = (call.args[1] for call in add.call_args_list)
    assert min(sets.sum(axis=1).min() for sets in later) < 5


@pytest.mark.parametrize(
    ("pool", "solution", "expected"),
    [([[0, 1]], [1], [(0, 1)]), ([[0, 1]], [], [(0, 1)]), ([[]], [], [()]), ([[0]], [2], [(0, 2)])],
)
def test_sub_icg_takes_a_short_solution_or_one_that_brings_nothing_new(pool, solution, expected):
    assert drawn(fast.FacilityLocation(np.eye(4)), pool, solution, 3, 1.0) == expected


@pytest.mark.parametrize("kind", ["loc", "cov", "inf"])
@pytest.mark.parametrize("seed", range(3))
def test_rewards_keep_the_ratio_and_break_submodularity(kind, seed):
    f = fast.generate(kind, 10, 4, seed=seed)
    ratio = fast.submodular_ratio(f)
    assert ratio.monotone
    assert 0.8 <= ratio.gamma < 0.99
    assert 0 < len(f.rewards) <= sum(math.comb(10, size) for size in range(1, 5))
    assert f"{len(f.rewards)} non-zero rewards" in repr(f)


@pytest.mark.parametrize("method", ["astar", *CUT_METHODS])
def test_a_perturbed_objective_is_a_black_box(method):
    """A method does just the same work when it has nothing but values and γ."""
    f = fast.generate("loc", 12, 3, seed=2)
    direct, blind = (
        fast.solve(objective, 3, method=method, master="native")
        for objective in (f, fast.Oracle(f, 12, gamma=0.8))
    )
    assert direct.value == pytest.approx(optimum(f, 3))
    for field in ("nodes", "bips", "cuts"):
        assert getattr(direct.stats, field) == getattr(blind.stats, field)
