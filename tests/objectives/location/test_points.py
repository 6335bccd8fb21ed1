"""`PMedian.from_points` agrees with the matrix of its distances."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from asfm import fast
from asfm.objectives.common.neighbours import METRICS
from tests.cases import assert_solves, make_case, make_constraints
from tests.families.places import distances, from_points


@pytest.mark.parametrize("build", [from_points, fast.PMedian.from_points])
@pytest.mark.parametrize(("metric", "axes"), [*((metric, 2) for metric in METRICS), ("euclidean", 30)])
def test_costs_and_assignments_are_those_of_the_matrix(build, metric, axes):
    random = np.random.default_rng(0)
    clients, sites = random.normal(size=(90, axes)) * 20, random.normal(size=(70, axes)) * 20
    sites[5] = sites[3]
    table, demand = distances(clients, sites, metric), random.random(90)
    f = pickle.loads(pickle.dumps(build(clients, sites, demand, metric=metric)))
    for chosen in ([3, 5, 9], list(range(60))):
        result = fast.solve(f, len(chosen), include=chosen)
        assert result.value == pytest.approx(demand @ table[:, chosen].min(axis=1), rel=1e-9)
        assert f.assignment(chosen).tolist() == np.array(chosen)[table[:, chosen].argmin(axis=1)].tolist()


@pytest.mark.parametrize("method", ["auto", "search", "mip"])
def test_solving_agrees_with_brute_force(method):
    for seed in range(25):
        case = make_case("places", 8, seed, extreme=False)
        assert_solves(case, method, make_constraints(8, seed), top=1 + seed % 2, tolerance=1e-6)


def test_many_points_hold_no_pairs():
    points = np.random.default_rng(0).random((20_000, 2))
    tracemalloc.start()
    f = fast.PMedian.from_points(points)
    served = f.assignment(range(500))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert served[:500].tolist() == list(range(500))
    assert peak < 5e7


@pytest.mark.parametrize("names", [("lat", "long"), ("Latitude", "LNG"), ("stop_lat", "stopLon"), ("y", "x")])
def test_named_columns_may_have_longitude_first(names):
    places = pd.DataFrame([[54.0, -2.0], [54.5, -2.2], [54.1, 100.0]], columns=names)
    turned = places[list(names[::-1])]
    expected = distances(places.to_numpy(), places.to_numpy(), "haversine").sum(axis=0).min()
    for clients, sites in ((turned, None), (places.to_numpy(), turned)):
        f = fast.PMedian.from_points(clients, sites, metric="haversine")
        assert fast.solve(f, 1).value == pytest.approx(expected)
    assert fast.Coverage.from_points(turned, turned, 60e3, metric="haversine")([0]) == 2


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([[[0, 0], [1, 1]]], {"metric": "cosine"}, "row 0 of clients is all 0"),
        ([[[0, 0]], [[1, 1, 1]]], {}, "2 coordinates each"),
        ([[[0, np.nan]]], {}, "NaN at row 0, column 1"),
        ([[[0], [1e200]]], {}, "too far apart"),
        ([[[0, 0]]], {"metric": "chebyshev"}, "metric"),
    ],
)
def test_bad_points_are_refused(arguments, options, message):
    with pytest.raises(fast.InputError, match=message):
        fast.PMedian.from_points(*arguments, **options)


def test_opening_costs_count_in_the_total_and_need_no_k():
    build = fast.PMedian.from_points
    costs = {"d": 50, "c": 2, "b": 3, "a": 1}
    f = pickle.loads(pickle.dumps(build([[0], [1], [10], [11]], opening=costs, labels=["a", "b", "c", "d"])))
    for method in ("auto", "search", "mip"):
        for k, labels, value in ((None, ("a", "c"), 5), (4, ("a", "c"), 5), (1, ("c",), 22)):
            result = fast.solve(f, k, method=method)
            assert (result.status, result.labels, result.value) == ("optimal", labels, value)
    assert f.gains([0, 2])[3] == pytest.approx(f([0, 2, 3]) - f([0, 2])) == -49


@pytest.mark.parametrize("opening", [-1, [1, 2, 3], [1, np.nan], "1", {0: 1}])
def test_bad_opening_costs_are_refused(opening):
    with pytest.raises(fast.InputError, match="opening"):
        fast.PMedian(np.eye(2), opening=opening)
