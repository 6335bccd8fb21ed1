"""`solve_target` against enumeration, and its errors."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asfm import fast
from asfm.solvers.mincost import budgets, start
from asfm.solvers.solve_target import solve_target
from tests import naive
from tests.cases import KINDS, cases, make_constraints, with_linear
from tests.hurry import tune

SEEDS = st.integers(0, 2**32)


def make_costs(random, n):
    """None, whole numbers, tenths, any reals, equal ones, or magnitudes far apart."""
    return [
        None,
        random.integers(0, 6, n) * random.choice([1, 7]),
        random.integers(1, 6, n) * 0.1,
        random.random(n),
        np.full(n, 0.37),
        random.random(n) * 10.0 ** random.choice([-9, 0, 12], n),
    ][random.integers(6)]


def make_question(n, seed):
    """Keyword arguments of `solve_target`, all but the target."""
    random = np.random.default_rng(seed)
    limits = make_constraints(n, seed) if random.random() < 0.6 else {}
    limits = {name: limits[name] for name in ("k", "include", "exclude", "groups") if name in limits}
    if random.random() < 0.7:
        limits.pop("k", None)
    if (costs := make_costs(random, n)) is not None:
        limits["costs"] = costs.tolist()
        if random.random() < 0.2:
            limits["budget"] = float(costs[random.random(n) < 0.6].sum())
    return with_linear(limits, n, seed) if random.random() < 0.3 else limits


def assert_cheapest(f, limits, surely, maybe, tolerance=1e-9, **question):
    """Sets that are `surely` enough must be considered, and only those that `maybe` are may be returned."""
    costs, feasible = np.array(limits.get("costs", np.ones(f.n))), naive.feasible_sets(f.n, **limits)
    best = min((costs[list(chosen)].sum() for chosen in feasible if surely(chosen)), default=math.inf)
    try:
        result = solve_target(f, **limits, **question, time_limit=600)
    except fast.InputError as error:
        if best < math.inf or "ended" in str(error):
            raise
        return None
    assert (result.status, result.bound) == ("optimal", result.value)
    for one in (result, *result.incumbents):
        assert one.selected in feasible
        assert maybe(one.selected)
        assert one.value == pytest.approx(costs[list(one.selected)].sum(), rel=1e-12, abs=0)
    assert max(point.bound for point in result.history) <= best * (1 + tolerance)
    if (top := question.get("top", 1)) > 1:
        enough = {chosen for chosen in feasible if surely(chosen)}
        minimal = {
            one for one in enough if not any(one[:at] + one[at + 1 :] in enough for at in range(len(one)))
        }
        if enough == {*filter(maybe, feasible)}:
            assert len({one.selected for one in result.solutions} & minimal) == len(result.solutions)
            ranked = sorted(costs[list(one)].sum() for one in minimal)[:top]
            assert [one.value for one in result.solutions] == pytest.approx(ranked, rel=tolerance, abs=0)
    return result


def leave_targets_to_proofs(patch):
    patch.setattr(start, "greedy_set", lambda run, *_: run.constraints.seed)
    patch.setattr(start, "trimmed", lambda *given: given[-1])


def assert_agrees(case, seed, **options):
    random = np.random.default_rng(seed + 1)
    values = {chosen: case.value(list(chosen)) for chosen in naive.subsets(case.n)}
    finite = sorted({value for value in values.values() if math.isfinite(value)})
    at = random.integers(len(finite))
    target = [finite[at], 0.5 * (finite[at] + finite[at - 1]), finite[-(case.sign > 0)]][random.integers(3)]
    # The twin rounds otherwise, so it cannot say on which side of the target a tie lies.
    leeway = 1e-11 * max(abs(target), abs(finite[-1]) * 1e-2) + 1e-12 * (case.kind == "regression")
    result = assert_cheapest(
        case.f,
        make_question(case.n, seed),
        lambda chosen: case.sign * (values[chosen] - target) >= 0,
        lambda chosen: case.sign * (values[chosen] - target) >= -2 * leeway,
        target=target - case.sign * leeway,
        **options,
    )
    if result is not None:
        assert result.reached == pytest.approx(values[result.selected], rel=1e-9, abs=leeway)


@pytest.mark.parametrize("kind", [*KINDS, "backup"])
@settings(max_examples=max(10, settings().max_examples // 3))
@given(st.data(), SEEDS, st.booleans())
def test_it_agrees_with_enumeration(kind, data, seed, unaided):
    case = data.draw(cases([kind], largest=8))
    with pytest.MonkeyPatch.context() as patch:
        if unaided:  # attempts give up early, and must find every set themselves
            patch.setattr(budgets, "_FIRST_PATIENCE", 0.2)
            leave_targets_to_proofs(patch)
        try:
            assert_agrees(case, seed)
        except fast.AssumptionError:
            if case.monotone:
                raise


@given(cases(["facility", "pmedian", "coverage"], largest=7), SEEDS, st.sampled_from([2, 5]))
def test_top_ranks_the_minimal_sets(case, seed, top):
    assert_agrees(case, seed, top=top)


@given(cases(["facility", "pmedian", "coverage"], largest=8), SEEDS)
def test_so_does_the_compact_model(case, seed):
    assert_agrees(case, seed, method="mip", tolerance=1e-6)


@given(cases((*KINDS[:4], "logdet"), largest=7), SEEDS)
def test_a_set_s_own_value_is_within_its_reach(case, seed):
    chosen = np.flatnonzero(np.random.default_rng(seed).random(case.n) < 0.5).tolist()
    others = sorted({*range(case.n)} - {*chosen})
    if math.isfinite(case.value(chosen)):
        value = fast.solve(case.f, len(chosen), exclude=others).value
        assert solve_target(case.f, value, exclude=others).value <= len(chosen)


def test_a_fraction_is_not_missed_by_rounding():
    for n in range(1, 8):
        assert solve_target(fast.Coverage(np.eye(20), np.full(20, 0.1 * n)), fraction=0.95).value == 19
    assert solve_target(fast.Coverage(np.eye(100)), fraction=0.07).value == 7  # 0.07 * 100 > 7
    assert solve_target(fast.Coverage(np.eye(3), [0.1, 0.7, 0.05]), 0.8).value == 2  # 0.1 + 0.7 < 0.8
    assert solve_target(fast.Coverage(np.eye(3)), fraction=0).selected == ()


def test_a_mip_solver_s_tolerance_hides_no_small_client():
    f = fast.Coverage(np.eye(7)[:, 1:] + np.eye(7)[:, :-1], [1e12, 1, 1, 1, 1, 1, 1.5])
    assert solve_target(f, 1e12 + 5, method="mip").value == 3


def test_a_cost_target_is_not_to_be_exceeded():
    f = fast.PMedian([[0, 4, 9], [4, 0, 5], [9, 5, 0]], labels=list("abc"))
    results = [solve_target(f, cost) for cost in (12, 9, 8.9, 4, 3)]
    assert solve_target(f, math.inf).value == 1  # every client must still be served
    assert [(r.value, r.reached) for r in results] == [(1, 9), (1, 9), (2, 4), (2, 4), (3, 0)]


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"target": 7}, "target of 7: the best that can be reached is 6.0"),
        ({"exclude": ["c"]}, "target of 6: the best that can be reached is 3.0"),
        ({"fraction": 0.9, "k": 2}, "target of 5.4: the best that can be reached is 5.0"),
        ({"costs": [1, 1, 5], "budget": 4}, "the best that can be reached is 3.0"),
        ({"groups": iter([(iter("bc"), 0, 1)])}, "the best that can be reached is 4.0"),
        ({"costs": [1, 1, 5], "budget": 4, "include": "c"}, "budget = 4"),
        ({"target": 1, "fraction": 0.5}, "not both"),
        ({"fraction": 95}, "such as 0.95"),
        ({"target": "95%"}, "target must be a number"),
        ({"target": math.nan}, "target must be a number"),
        ({"costs": [1, -1, 1]}, "costs"),
        ({"budget": 2}, "budget needs costs"),
        ({"at_least": 2}, "at_least"),
        ({"method": "cg"}, "unknown method"),
    ],
)
def test_errors_name_their_cause(question, message):
    with pytest.raises(fast.InputError, match=message):
        solve_target(fast.Coverage(np.eye(3), [1, 2, 3], labels=list("abc")), **question)


def test_an_objective_that_can_decrease_is_refused():
    with pytest.raises(fast.AssumptionError, match="non-decreasing"):
        solve_target(fast.Pairwise([1, 1], [[0, -5], [-5, 0]]), 1)


@pytest.mark.parametrize("fraction", [0.9, 1])
def test_a_stopped_run_has_a_set_that_is_enough_and_a_true_bound(fraction):
    f = fast.Coverage(np.random.default_rng(0).random((60, 50)) < 0.1)
    best, seen = solve_target(f, fraction=fraction), []
    stopped = [
        solve_target(f, fraction=fraction, time_limit=0),
        solve_target(f, fraction=fraction, callback=lambda news: seen.append(news) or True),
    ]
    assert [result.status for result in stopped] == ["time_limit", "interrupted"]
    assert len(seen) == 1
    for result in stopped:
        assert result.bound <= best.value <= result.value == len(result.selected)
        assert result.reached == f(result.selected) >= fraction * f(range(50))


def test_threads_and_a_gap_keep_their_promises(monkeypatch):
    random = np.random.default_rng(1)
    f, costs = fast.FacilityLocation(random.random((40, 30)) ** 4), 1 + random.random(30)
    best = solve_target(f, fraction=0.85, costs=costs)
    tune(monkeypatch, alone_work=0)
    assert solve_target(f, fraction=0.85, costs=costs, threads=2).value == best.value
    rough = solve_target(f, fraction=0.85, costs=costs, gap=0.2)
    assert 0.8 * rough.value <= rough.bound <= best.value <= rough.value


@pytest.mark.parametrize("seed", range(4))
def test_on_a_map_one_site_fewer_falls_short(seed):
    """These are large enough for the method for maps."""
    random = np.random.default_rng(seed)
    points, people = random.random((200, 2)), random.random(200) if seed < 2 else random.integers(1, 9, 200)
    if seed % 2:
        f = fast.PMedian(np.ceil(100 * np.hypot(*(points[:, None] - points).T)), people)
    else:
        f = fast.Coverage.from_points(points, points, 0.11, people)
    fewer, enough = fast.solve(f, 23).value, fast.solve(f, 24).value
    for target in enough, fewer + 1e-6 * (enough - fewer):
        result = solve_target(f, target)
        assert (result.status, result.value) == ("optimal", 24)


@pytest.mark.parametrize("time_limit", [None, 3000])
@pytest.mark.parametrize("hair", [1e-12, 1e-14])
def test_a_target_just_beyond_the_best_of_one_size_takes_one_more(hair, time_limit, set_clock):
    f = fast.PMedian.from_points(np.random.default_rng(0).random((520, 2)))
    best = fast.solve(f, 60).value
    set_clock(itertools.count().__next__)
    result = solve_target(f, best * (1 - hair), time_limit=time_limit)
    assert (result.status, result.value) == ("optimal", 61)


@pytest.mark.parametrize("seed", range(24))
def test_one_model_serves_a_target_under_side_constraints(seed, monkeypatch):
    """The target is some set's value, or a hair above it, and the weights are whole or far apart."""
    random, n, solved = np.random.default_rng(seed), 10, []
    amounts = (random.random((25, n)) < 0.25) * random.random((25, n))
    weights = 10.0 ** random.integers(-4, 4, 25) if seed % 2 else random.integers(1, 9, 25) * 1.0
    f = [
        fast.Coverage(amounts > 0, weights),
        fast.Coverage(amounts > 0, weights, times=2),
        fast.Concave(amounts, weights, cap=0.8),
    ][seed % 3]
    limits = {"costs": random.uniform(1, 3, n).tolist(), "groups": [(range(4), 1, 3), (range(4, n), 2, 5)]}
    target = f([0, 1, 4, 5, 6]) * (1 + 1e-7 * (seed % 4 < 2))
    monkeypatch.setattr(start, "greedy_set", lambda run, *_: run.constraints.seed)
    monkeypatch.setattr(budgets.Budgets, "_from_above", lambda self, _: solved.append(self._solve_model()))
    monkeypatch.setattr(budgets.Budgets, "_from_below", lambda *_: None)
    surely, maybe = (lambda chosen, share=share: f(chosen) >= share * target for share in (1, 1 - 1e-14))
    assert_cheapest(f, limits, surely, maybe, tolerance=1e-6, target=target)
    assert len(solved) == 1
