"""The threshold search: each level's answer against brute force, then whole runs with every option."""

import itertools
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import loky
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp
from scipy.spatial.distance import cdist

from asfm import fast
from asfm.kernels.families.bottleneck.bitsets import packed
from asfm.objectives.base import parts_of
from asfm.solvers.bottleneck import center, regions, search, tasks
from asfm.solvers.bottleneck.covers import Cover, binding_row
from asfm.solvers.bottleneck.dispersion import Dispersion
from asfm.solvers.bottleneck.problem import within
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run, Stop
from tests import naive
from tests.cases import assert_solves, assert_sound, cases, make_case, make_constraints, ranked_values
from tests.families.places import distances
from tests.hurry import hurried

KINDS = ("p-centre", "p-dispersion")
POINTS = np.random.default_rng(0).random((250, 2))
both = pytest.mark.parametrize("kind", [fast.PCenter, fast.PDispersion])


def problem_of(f, presolve=True, **limits):
    parts = parts_of(f)
    run = Run(parts, constrain(parts, **limits), Options(presolve=presolve), "search")
    return (center.Center if parts.structure.has_clients else Dispersion)(run, parts.structure.distances)


def limits_of(case):
    limits = make_constraints(case.n, case.seed) if case.seed % 2 else {}
    return limits | {"k": max(2, limits.get("k") or case.seed // 2 % (case.n - 1))}


@given(cases(KINDS, largest=13, smallest=5), st.booleans())
def test_a_level_just_under_the_best_gives_a_set_and_one_just_over_it_a_bound(case, presolve):
    if not (values := ranked_values(case, **(limits := limits_of(case)))) or not values[0]:
        return
    best = case.sign * values[0]
    for level in best - 1e-7 * abs(best), best + 1e-7 * abs(best), best + 0.2 * abs(best):
        with hurried():
            problem = problem_of(case.f, presolve, **limits)
            problem.decide(level, np.random.default_rng(0), lambda work: None)
        run = problem.run
        assert run.cutoff > level if level < best else run.open_bound <= level
        assert max(run.open_bound, run.cutoff) >= best - 1e-11 * abs(best)
        assert run.constraints.allows(run.incumbent)


def has_set(far, among, uses, spare, need):
    """Whether `need` more of `among` are pairwise far, within what is spare."""
    return need == 0 or any(
        uses[one] <= spare
        and has_set(far, [j for j in among[at + 1 :] if far[one, j]], uses, spare - uses[one], need - 1)
        for at, one in enumerate(among[: len(among) - need + 1] if len(among) >= need else ())
    )


@pytest.mark.parametrize("side", ["none", "group", "budget"])
def test_dispersion_that_needs_branching(side):
    """Small problems are settled at the root, so these are as large as a plain search can check."""
    nodes = 0
    for seed in range(6):
        random, n, k = np.random.default_rng(seed), 60, 8
        table = (
            cdist(points := random.random((n, 5)), points) if seed % 2 else np.triu(random.random((n, n)), 1)
        )
        table, uses = np.maximum(table, table.T), random.integers(0, 2 if side == "group" else 5, n)
        spare, limits = {
            "none": (np.inf, {}),
            "group": (2, {"groups": [(np.flatnonzero(uses == 0), k - 2, None)]}),
            "budget": (11, {"costs": uses, "budget": 11}),
        }[side]
        best = fast.solve(f := fast.PDispersion(table), k, **limits).value
        assert not has_set(table > best, list(range(n)), uses, spare, k)
        with hurried():
            (problem := problem_of(f, k=k, **limits)).decide(best * (1 - 1e-9), random, lambda work: None)
            assert problem.run.cutoff >= best
            problem.decide(problem.run.cutoff, random, lambda work: None)
        assert problem.run.settled
        nodes += problem.run.counts["nodes"]
    assert nodes > 30


@given(st.integers(0, 2**32))
def test_the_relaxation_drops_no_site_of_a_cover(seed):
    random = np.random.default_rng(seed)
    table, k = random.random((25, 12)), int(random.integers(2, 5))
    radii = {one: table[:, one].min(axis=1).max() for one in itertools.combinations(range(12), k)}
    radius, sites = sorted(radii.values())[random.integers(3)], np.arange(12)
    cover = Cover(problem_of(fast.PCenter(table), k=k), np.arange(25), sites, radius, lambda work: None)
    left = cover.relax(sites, random.random(12), random.random(25))
    assert {site for one, own in radii.items() if own <= radius for site in one} <= set(left)


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "manhattan", "haversine"])
@pytest.mark.parametrize("share", [0, 0.002, 0.05])
def test_skipping_far_clients_changes_no_cover(metric, share):
    random = np.random.default_rng(0)
    clients, sites = (random.random((count, 2)) * [2, 80] for count in (700, 3000))
    clients, weights = clients[np.argsort(clients[:, 1])], np.append([0, 0.1], random.uniform(0.5, 2, 698))
    table = distances(clients, sites, metric) * weights[:, None]
    radius, among = float(np.quantile(table, share)) * (1 + 1e-9), np.arange(5, 3000)
    given = parts_of(fast.PCenter.from_points(clients, sites, weights, metric=metric)).structure.distances
    sets, _, beyond = within(given, among, radius, lambda work: None)
    assert np.array_equal(sets, packed(np.ascontiguousarray(radius >= table[:, among].T)))
    assert radius <= beyond <= table[:, among][table[:, among] > radius].min() * (1 + 1e-9)


@pytest.mark.parametrize("m", [40, 3000])
def test_among_many_sites_a_dropped_one_lies_within_one_that_is_kept(m):
    random = np.random.default_rng(0)
    clients, sites, radius = random.random((m, 2)), random.random((9000, 2)), 0.1
    problem = problem_of(fast.PCenter.from_points(clients, sites), k=9, groups=[(range(3000), 1, 2)])
    cover = Cover(problem, np.arange(m), np.arange(9000), radius, lambda work: None)
    near, better = cdist(sites, clients[cover.clients]) <= radius, cover._better
    assert np.array_equal(cover.matrix.toarray().T, near & (better == np.arange(9000))[:, None])
    assert (near <= near[better]).all()
    assert np.array_equal(better[better], better)
    assert np.array_equal(better < 3000, np.arange(9000) < 3000)
    assert len(set(better[near.any(axis=1)])) < (100 if m == 40 else 8500)


def regions_refute(points, radius, k, random, noise=0.0):
    """Also returns whether the relaxation refutes it."""
    problem, everyone = problem_of(fast.PCenter.from_points(points), k=k), np.arange(len(points))
    cover, (x, u) = Cover(problem, everyone, everyone, radius, lambda work: None), np.zeros((2, len(points)))
    left = cover.relax(everyone, x, u, 25)
    u = u[cover.clients] * random.uniform(1 - noise, 1 + noise, len(u))
    return regions.refutes(
        problem.run, cover.core(everyone), points[cover.clients], u, random, lambda work: None
    ), not len(left)


@given(st.integers(0, 2**32), st.sampled_from([0, 0.2, 1]))
def test_regions_refute_no_size_that_has_a_cover(seed, noise):
    points = (random := np.random.default_rng(seed)).random((12, 2))
    near = cdist(points, points) <= (radius := random.uniform(0.15, 0.5))
    subsets = (one for size in range(1, 13) for one in itertools.combinations(range(12), size))
    fewest = len(next(one for one in subsets if near[:, one].any(axis=1).all()))
    with hurried():
        assert not regions_refute(points, radius, fewest, random, noise)[0]


def test_regions_refute_a_size_that_the_relaxation_allows():
    """Nine rings of 31 points. A site covers 9 points, so the LP needs 31 sites, and a cover 36."""
    angles, random = np.arange(31) * 2 * np.pi / 31, np.random.default_rng(0)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.vstack([ring + 5 * np.array(place) for place in np.ndindex(3, 3)])
    assert regions_refute(points, 0.85, 32, random) == (True, False)


def test_regions_against_highs():
    points = (random := np.random.default_rng(0)).random((300, 2))
    rows = LinearConstraint(cdist(points, points) <= 0.12, 1)
    fewest = round(milp(np.ones(300), constraints=rows, integrality=1).fun)
    assert not regions_refute(points, 0.12, fewest, random)[0]


def test_the_row_to_minimise_is_the_budget_that_binds():
    parts, costs = parts_of(fast.PCenter(1 - np.eye(6))), np.array([1, 1, 4, 4, 4, 4])
    constraints = constrain(parts, 4, costs=costs, budget=9, groups=[(range(6), 1, 5), (range(3), 0, 2)])
    assert np.array_equal(constraints.limits.row(binding_row(constraints, np.array([2, 3]))), costs)
    assert binding_row(constraints, np.arange(constraints.size)) == 0
    constraints = constrain(parts, 4, groups=[(range(6), 1, 3), (range(3), 0, 2)])
    assert binding_row(constraints, np.array([2, 3])) == 0


def test_the_relaxation_drops_sites_and_refutes():
    f, sites = fast.PCenter([[0, 9, 9], [9, 0, 9]]), np.arange(3)
    for k, left in (2, [0, 1]), (1, []):
        cover = Cover(problem_of(f, k=k), np.arange(2), sites, 1.0, lambda work: None)
        assert cover.relax(sites, np.zeros(3), np.zeros(2)).tolist() == left


@given(cases(KINDS, smallest=5), st.integers(1, 25))
def test_a_run_that_stops_at_any_check_is_sound(case, checks):
    if not (values := ranked_values(case, **(limits := limits_of(case)))):
        return
    left = iter(range(checks))

    def check(run):
        if next(left, None) is None:
            raise Stop("time_limit")

    with hurried() as patch:
        patch.setattr(Run, "check", check)
        result = fast.solve(case.f, **limits)
    if np.isfinite(result.value):
        assert_sound(case, result, values[0], **limits)


@pytest.mark.parametrize("seed", range(25))
def test_sampling_and_smoothing_keep_a_small_map_right(seed, monkeypatch):
    monkeypatch.setattr(search, "_HEAD_START", 0)
    monkeypatch.setattr(center, "_FEW_PAIRS", 0)
    monkeypatch.setattr(center, "_FAR_CLIENTS", 0.2)
    monkeypatch.setattr(center, "_FEW_CLIENTS", 0)
    assert_solves(case := make_case("p-centre", 9, seed), "auto", limits_of(case))


def test_a_map_of_many_sites():
    """Three towns that lie far apart, so that each has one site."""
    random, places = np.random.default_rng(0), 10 * np.arange(3)[:, None, None]
    clients, sites = places + random.random((3, 300, 2)), places + random.random((3, 4000, 2))
    best = max(cdist(*town).max(axis=0).min() for town in zip(clients, sites, strict=True))
    result = fast.solve(fast.PCenter.from_points(np.vstack(clients), np.vstack(sites)), 3)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-12))


@both
def test_threads_executors_and_seeds_agree(kind, monkeypatch):
    monkeypatch.setattr(search, "_HEAD_START", 0)
    f, started, start = kind.from_points(POINTS), [], tasks.TaskPool.start
    monkeypatch.setattr(tasks.TaskPool, "start", lambda *given: started.append(1) or start(*given))
    alone = fast.solve(f, 12)
    assert fast.solve(f, 12).incumbents == alone.incumbents
    with ThreadPoolExecutor(2) as threads, loky.ProcessPoolExecutor(1) as processes:
        for options in {"threads": 3}, {"executor": threads}, {"executor": processes}:
            started.clear()
            result = fast.solve(f, 12, seed=1, **options)
            assert (result.status, result.value) == ("optimal", pytest.approx(alone.value, rel=1e-11))
            assert started


@both
def test_a_worker_s_set_and_bound_reach_the_run(kind):
    best = fast.solve(f := kind.from_points(POINTS), 6).value * (-1 if kind is fast.PCenter else 1)
    with loky.ProcessPoolExecutor(1) as executor:
        run = (problem := problem_of(f, k=6)).run
        run.options.executor = executor
        workers = tasks.TaskPool(problem)
        for level in best - 0.01, best + 0.01:
            while not list(workers.finished()):
                if workers.has_room():
                    workers.start(tasks.Task(True, level, 1e10, 0))
                executor.submit(int).result()
    assert best - 0.01 < run.cutoff
    assert best - 1e-12 <= run.open_bound <= best + 0.01


@both
def test_a_broken_executor_is_warned_of_and_done_without(kind, monkeypatch):
    monkeypatch.setattr(search, "_HEAD_START", 0)
    (executor := ThreadPoolExecutor(1)).shutdown()
    with pytest.warns(RuntimeWarning, match="lost a task"):
        assert fast.solve(kind.from_points(POINTS), 8, executor=executor).status == "optimal"


@both
def test_greedy_is_the_farthest_first_rule(kind):
    table, members = cdist(POINTS, POINTS), [0]
    while len(members) < 10:
        members.append(table[members].min(axis=0).argmax())
    for f in kind(table), kind.from_points(POINTS):
        result = fast.solve(f, 10, method="greedy")
        assert (result.selected, result.status) == (tuple(sorted(members)), "heuristic")


@both
def test_many_points_need_no_room_for_all_pairs(kind):
    """A bit for each pair would be 112 MB."""
    f = kind.from_points(np.random.default_rng(0).standard_t(3, (30_000, 2)))
    fast.solve(kind.from_points(POINTS), 9)
    tracemalloc.start()
    result = fast.solve(f, 4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal"
    assert peak < 40e6


@both
def test_without_room_for_a_proof_the_best_set_is_returned(kind):
    f = kind.from_points(np.random.default_rng(0).random((4100, 2)))
    result = fast.solve(f, 30, memory_limit=1000)
    assert (result.status, len(result.selected)) == ("memory_limit", 30)
    assert fast.solve(f, 30, memory_limit=1000, time_limit=0.2).status == "time_limit"


@both
def test_sizes(kind):
    case = make_case("p-centre" if kind is fast.PCenter else "p-dispersion", 8, 1)
    expected = [values[0] for k in range(1, 6) if (values := ranked_values(case, k=k))]
    assert [result.value for result in fast.solve_sizes(case.f, 5)] == pytest.approx(expected)


@given(cases(["p-centre"], smallest=3), st.booleans())
def test_the_cheapest_sites_within_a_radius(case, everything):
    random = np.random.default_rng(case.seed)
    costs, sets = random.integers(1, 4, case.n), [list(one) for one in naive.feasible_sets(case.n, k=case.n)]
    radii = np.array([case.f(one) for one in sets])
    target = radii.min() if everything else random.choice(radii[np.isfinite(radii)])
    result = fast.solve_target(case.f, None if everything else target, costs=costs)
    assert result.status == "optimal"
    reach = radii <= target * (1 + 1e-14)
    assert result.value == min(costs[one].sum() for one in itertools.compress(sets, reach))
    assert result.reached <= target * (1 + 1e-13)


def test_the_fewest_sites_within_a_radius_on_a_map():
    points = np.random.default_rng(0).random((400, 2))
    on_map = fast.solve_target(fast.PCenter.from_points(points, points[:80]), 0.25)
    assert on_map.value == fast.solve_target(fast.PCenter(cdist(points, points[:80])), 0.25).value
    assert on_map.reached <= 0.25


def test_targets_that_cannot_be_met():
    f = fast.PCenter([[1, 5, 9], [9, 4, 2]])
    with pytest.raises(fast.InputError, match=r"the best that can be reached is 2\.0"):
        fast.solve_target(f, 1.5)
    with pytest.raises(fast.InputError, match=r"the best that can be reached is 5\.0"):
        fast.solve_target(f, 3, k=1)
    with pytest.raises(fast.InputError, match="give the radius as target"):
        fast.solve_target(f, fraction=0.5)
    with pytest.raises(fast.AssumptionError, match="use solve"):
        fast.solve_target(fast.PDispersion.from_points(POINTS), 0.1)
