"""Known answers on public data. These skip unless ASFM_DATA names the folder that holds it."""

import numpy as np
import pytest

from asfm import fast
from benchmarks import datasets, instances


def assert_proves(result, expected, tolerance=1e-9):
    assert (result.status, result.value) == ("optimal", pytest.approx(expected, rel=tolerance))


@pytest.mark.parametrize("method", ["auto", "mip"])
def test_san_francisco(method):
    metres, people, stores = datasets.sf_stores()
    median, reach = fast.PMedian(metres, people, labels=stores), fast.Coverage(metres <= 5000, people)
    assert_proves(fast.solve(median, 4, method=method), datasets.SF_STORES_PMEDIAN)
    assert_proves(fast.solve(reach, 4, method=method), datasets.SF_STORES_COVERAGE)


@pytest.mark.parametrize("method", ["auto", "mip"])
def test_net3(method):
    (impact, weights, sensors), undetected = datasets.net3()
    f = fast.PMedian(impact, weights, unserved=undetected, labels=sensors)
    result = fast.solve(f, 5, method=method)
    assert_proves(result, datasets.NET3_IMPACT, 1e-7)
    assert result.labels == datasets.NET3_SENSORS
    groups = [([15, 16, 17], 2, 2), ([16, 17, 18], 0, 1)]
    assert_proves(fast.solve(f, 5, groups=groups, method=method), datasets.NET3_IMPACT_WITH_GROUPS, 1e-7)


@pytest.mark.parametrize(
    ("instance", "arguments"),
    [
        *((instances.pmed, (number,)) for number in range(1, 41)),
        *((instances.sjc, case) for case in datasets.SJC818_OPTIMA),
        *((instances.groceries, (k,)) for k in datasets.GROCERIES_OPTIMA),
        *((instances.movielens, (k,)) for k in datasets.MOVIELENS_OPTIMA),
        (instances.sjc_with_budget, ()),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_known_optimum(instance, arguments):
    problem = instance(*arguments)
    assert_proves(problem.ours(), problem.optimum)


def test_the_best_known_twenty_films_are_optimal():
    q = datasets.movielens().matrix
    result = fast.solve(fast.Influence(q), 20)
    assert_proves(result, datasets.MOVIELENS_BEST[20])
    assert result.value == pytest.approx((1 - np.prod(1 - q[:, result.selected].toarray(), axis=1)).sum())


def test_manhattan_from_its_coordinates():
    degrees, people = datasets.manhattan_points()
    f = fast.Coverage.from_points(degrees, degrees, 400, people, metric="haversine")
    assert f.gains().tolist() == (people @ datasets.manhattan().matrix).tolist()
    result = fast.solve(f, 50, gap=0.02)
    assert result.value <= datasets.MANHATTAN_BEST[50] <= result.bound <= 1.02 * result.value
