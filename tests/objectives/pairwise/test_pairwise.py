"""`Pairwise` on points and embeddings, and on numbers that floats barely hold."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.objectives.common import spectra
from asfm.solvers.run.constraints import constrain
from benchmarks.timing import peak_bytes
from tests import cases, naive
from tests.hurry import hurried, tune

POINTS = np.random.default_rng(0).random((14, 3))


@given(cases.cases(["diverse"]), st.data())
def test_values_and_gains_match_the_twin(case, data):
    chosen = sorted(data.draw(st.sets(st.integers(0, case.n - 1))))
    expected = naive.gains(case.value, case.n, chosen)
    tolerance = 1e-11 * (np.abs(expected).max() + abs(case.value(chosen)))
    assert case.f(chosen) == pytest.approx(case.value(chosen), abs=tolerance)
    assert case.f.gains(chosen) == pytest.approx(expected, abs=tolerance)


@given(cases.cases(["diverse"], smallest=2), st.integers(1, 4))
def test_gamma_is_a_lower_bound(case, size):
    if gamma := case.f.gamma_bound(size):
        assert fast.submodular_ratio(case.f, min(size, case.n)).gamma >= gamma * (1 - 1e-9)


@given(cases.cases(["quadratic", "diverse"], smallest=5, extreme=False), st.integers(0, 2**32))
def test_the_local_searches_keep_to_the_limits_and_lose_nothing(case, seed):
    limits, f = cases.make_constraints(case.n, seed) | {"at_least": 0}, parts_of(case.f)
    if feasible := naive.feasible_sets(case.n, **limits):
        allowed = constrain(f, **limits)
        fixed = allowed.include.tolist()
        start = np.array(fixed + [j for j in feasible[seed % len(feasible)] if j not in fixed], np.int64)
        swapped = f.heuristics.descent(allowed.limits, start, len(fixed), allowed.candidates, 1e6)[0]
        walked = f.heuristics.lasting(allowed.limits, start, len(fixed))(
            np.random.default_rng(0), 1e4, -np.inf
        )[0]
        assert {tuple(sorted(swapped)), tuple(sorted(walked))} <= set(feasible)
        assert case.value(list(swapped)) >= case.value(list(start)) - 1e-9


def test_the_tabu_search_finds_the_optimum_where_greedy_does_not():
    r = np.triu(np.random.default_rng(0).random((50, 50)), 1)
    f = fast.Pairwise(np.zeros(50), r + r.T)
    best, parts = fast.solve(f, 10).value, parts_of(f)
    search = parts.heuristics.lasting(constrain(parts, 10).limits, np.arange(10), 0)
    assert f(search(np.random.default_rng(0), 1e7, 0)[0]) == best > fast.solve(f, 10, method="greedy").value


def test_points_agree_with_their_matrix_on_threads_and_executors():
    points = np.random.default_rng(1).random((60, 8))
    f, expected = (
        fast.Pairwise.from_points(points),
        fast.solve(fast.Pairwise([0] * 60, cdist(points, points)), 9, top=5),
    )
    with hurried(), ThreadPoolExecutor(2) as executor:
        for options in {"threads": 2}, {"executor": executor}:
            result = fast.solve(pickle.loads(pickle.dumps(f)), 9, top=5, **options)
            assert [one.selected for one in result.solutions] == [one.selected for one in expected.solutions]


def test_many_points_need_no_matrix():
    points = np.random.default_rng(0).normal(size=(8000, 2))
    fast.solve(fast.Pairwise.from_points(POINTS), 5)
    results = []
    assert peak_bytes(lambda: results.append(fast.solve(fast.Pairwise.from_points(points), 20))) < 8000**2
    assert results[0].status == "optimal"


def test_a_table_of_points_gives_labels_and_aligns_the_utilities():
    frame = pd.DataFrame({"x": [0.0, 1, 5]}, index=list("abc"))
    f = fast.Pairwise.from_points(frame, pd.Series({"c": 0, "b": 2, "a": 0}))
    assert (fast.solve(f, 2).labels, repr(f)) == (("b", "c"), "Pairwise(n=3)")


def test_antipodes_are_half_the_way_round():
    f = fast.Pairwise.from_points([[10, 20], [-10, -160]], metric="haversine")
    assert [f([0, 1]), f.gains([0])[1]] == pytest.approx([np.pi * 6378100] * 2, rel=1e-14)


def test_similarities_in_single_precision_work_as_they_come():
    vectors = np.random.default_rng(0).normal(size=(12, 384)).astype(np.float32)
    lengths = np.linalg.norm(vectors, axis=1)
    similarity = (vectors / lengths[:, None]) @ vectors.T / lengths
    assert (similarity != similarity.T).any()
    value = naive.pairwise(similarity[0], -similarity)
    result = fast.solve(fast.Pairwise(similarity[0], -similarity), 4, at_least=4)
    assert list(result.selected) == max(map(list, itertools.combinations(range(12), 4)), key=value)


def test_a_forbidden_pair_hides_no_asymmetry():
    r = np.ones((4, 4))
    r[0, 1], r[1, 0], r[2, 1] = -1e15, -1e15, 2
    with pytest.raises(fast.InputError, match=r"symmetric, but r\[1, 2\] is 1.0"):
        fast.Pairwise(np.ones(4), r)


def test_dense_and_sparse_input_are_one_objective():
    r = np.triu(np.random.default_rng(0).integers(-2, 3, (30, 30)))
    dense, other = (fast.Pairwise(np.ones(30), form(r + r.T)) for form in (np.array, sparse.csr_array))
    assert pickle.dumps(dense) == pickle.dumps(other)


def test_whole_numbers_that_lose_digits_are_refused_only_if_they_may_cancel():
    big = 2**60 + 1
    assert fast.solve(fast.Pairwise([1, 2], [[0, -big], [-big, 0]]), 2).selected == (1,)
    with pytest.raises(fast.InputError, match=f"r holds {big}"):
        fast.Pairwise([-(2**60), 0], np.array([[0, big], [big, 0]]))


@pytest.mark.parametrize("few", [0, 1000])
def test_the_top_eigenvalue_is_bounded_closely(few, monkeypatch):
    monkeypatch.setattr(spectra, "_FEW_ROWS", few)
    noise = np.random.default_rng(0).normal(size=(150, 150))
    for matrix in noise + noise.T, -noise[:, :9] @ noise[:, :9].T, np.ones((150, 150)):
        values = np.linalg.eigvalsh(matrix)
        assert values[-1] <= spectra.top_eigenvalue(matrix) <= 1.02 * values[-1] - 1e-5 * values[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"points": [[0, np.nan]]}, "points has NaN"),
        ({"points": POINTS, "w": [1]}, "w must have one number for each point"),
        ({"points": [[0], [1]], "w": [0, np.inf]}, "w has inf"),
        ({"points": POINTS, "metric": "chebyshev"}, "metric"),
        ({"points": [[0, 0], [1, 1]], "metric": "cosine"}, "row 0 of points is all 0"),
        ({"points": [[-1e200], [1e200]]}, "too large"),
    ],
)
def test_bad_points_are_named(arguments, message):
    with pytest.raises(fast.InputError, match=message):
        fast.Pairwise.from_points(**arguments)


def random_graph(n, degree):
    upper = sparse.triu(sparse.random_array((n, n), density=degree / n, random_state=0), 1) > 0
    return (upper + upper.T) * 1.0


def test_a_sparse_matrix_is_proved_with_as_few_nodes_as_with_1_added_to_every_pair():
    r, k = random_graph(56, 10), 20
    shifted = fast.solve(fast.Pairwise(np.zeros(56), r.toarray() + 1), k)
    with pytest.MonkeyPatch.context() as patch:
        tune(patch, tree_work=100)  # HiGHS is due at once, but its relaxation is the weaker
        result = fast.solve(fast.Pairwise(np.zeros(56), r), k, time_limit=120)
    assert (result.status, result.method) == ("optimal", "search")
    assert result.value == shifted.value - k * (k - 1) / 2
    assert result.stats.nodes < 2 * shifted.stats.nodes + 20_000


def test_a_short_search_on_a_large_sparse_matrix_makes_no_dense_one():
    f = fast.Pairwise(np.random.default_rng(0).random(2000), -random_graph(2000, 30))
    fast.solve(f, 5)
    assert peak_bytes(lambda: (fast.solve(f, 5), f + fast.Modular(np.ones(2000)))) < 2000**2
    assert "_relaxed" not in vars(f)


@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.sampled_from([1, 1, 4]))
def test_repeated_candidates_lose_no_set(seed, has_points, is_sum, top):
    random = np.random.default_rng(seed)
    kinds, table = random.integers(3, size=8), random.normal(size=(3, 3))
    own = random.normal(size=3)[kinds] + (random.random(8) < 0.15)
    r = cdist(table[kinds], table[kinds]) if has_points else (table + table.T)[np.ix_(kinds, kinds)]
    f = fast.Pairwise.from_points(table[kinds], own) if has_points else fast.Pairwise(own, r)
    benefit = is_sum * 3 * random.random((4, 3))[:, kinds]
    f = f + fast.FacilityLocation(benefit) if is_sum else f

    def value(chosen):
        served = benefit[:, chosen].max(axis=1, initial=0).sum()
        return served + own[chosen].sum() + np.triu(r[np.ix_(chosen, chosen)], 1).sum()

    limits = cases.make_constraints(8, seed) if seed % 2 else {"k": 4}
    with hurried():
        cases.assert_solves(cases.Case("twins", 8, seed, f, value, None, terms=10.0), "auto", limits, top)


def test_repeated_points_are_proved_in_few_nodes():
    points = np.random.default_rng(0).random((40, 2)).repeat(5, axis=0)
    for f in fast.Pairwise.from_points(points), fast.Pairwise(np.zeros(200), cdist(points, points)):
        result = fast.solve(f, 15, time_limit=60)
        assert result.status == "optimal"
        assert result.stats.nodes < 5000


def test_a_large_sparse_matrix_gets_the_concave_bound_unless_it_has_clusters():
    towns = sparse.block_diag([np.ones((15, 15))] * 240)
    for r, is_used in (random_graph(3600, 14), True), (towns, False):
        assert (parts_of(fast.Pairwise(np.zeros(3600), r)).bound.setup_work(100) < np.inf) == is_used
