"""Input that probably means something else draws a warning, and its clean neighbour draws none."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from asfm import fast

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PLACES = np.array([0.0, 1, 2, 10, 11, 12])
DISTANCES = np.abs(PLACES[:, None] - PLACES)


@pytest.mark.parametrize("half", [np.tril, np.triu])
@pytest.mark.parametrize(
    ("family", "whole"),
    [
        (fast.PMedian, DISTANCES),
        (fast.FacilityLocation, 1 / (1 + DISTANCES)),
        (fast.Coverage, (DISTANCES > 0) & (DISTANCES < 5)),
    ],
)
def test_a_triangle(family, whole, half):
    family(whole)
    with pytest.warns(UserWarning, match="one way only"):
        family(half(whole))


def test_a_triangle_with_gaps():
    rows, columns = np.tril_indices(6)
    for half in (
        np.where(np.tri(6), DISTANCES, np.nan),
        sparse.coo_array((DISTANCES[rows, columns], (rows, columns))),
    ):
        with pytest.warns(UserWarning, match="one way only"):
            fast.PMedian(half)


def test_edges_listed_once_in_either_direction():
    scores = np.random.default_rng(0).random((30, 30))
    fast.FacilityLocation(sparse.csr_array(scores * (scores > 0.5) * (1 - np.eye(30))))
    with pytest.warns(UserWarning, match="one way only"):
        fast.FacilityLocation(sparse.csr_array(scores * (scores > scores.T)))


@pytest.mark.parametrize("name", [str, ord])
def test_a_pivot_of_pairs_listed_once(name):
    pairs = pd.DataFrame({"one": list("aaaabbbccd"), "other": list("bcdecdedee"), "score": range(1, 11)})
    pairs[["one", "other"]] = pairs[["one", "other"]].map(name)
    both = pd.concat([pairs, pairs.rename(columns={"one": "other", "other": "one"})])
    fast.FacilityLocation(both.pivot(index="one", columns="other", values="score").fillna(0))
    with pytest.warns(UserWarning, match="one way only"):
        fast.FacilityLocation(pairs.pivot(index="one", columns="other", values="score").fillna(0))


def test_patterns_of_cover_that_happen_to_be_triangles():
    line = np.arange(9.0)[:, None]
    assert fast.Coverage.from_points(line, line + 1.5, 0.6)([0]) == 2
    assert fast.Coverage(np.tri(9))([0]) == 9
    assert fast.FacilityLocation(pd.DataFrame(np.eye(4), list("abcd"), list("abcd")))([0]) == 1


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, pd.NaT, ""])
def test_padding_is_no_item(gap):
    table = pd.DataFrame({"full": [1, 2, 3, 4], "part": [1, 2, gap, gap], "odd": [5, gap, gap, gap]})
    with pytest.warns(UserWarning, match="missing values"):
        f = fast.Coverage.from_sets(table, dict.fromkeys(range(1, 6), 2))
    assert f.gains().tolist() == [8, 4, 2]


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t,
        lambda t: t > 0,
        lambda t: t.map(["no", "yes"].__getitem__),
        pd.DataFrame.to_dict,
        np.transpose,
    ],
)
def test_flags_are_no_items(form):
    likes = pd.DataFrame({"mint": [1, 1, 1, 1], "lime": [1, 0, 0, 0], "plum": [0, 0, 1, 0]})
    with pytest.warns(UserWarning, match="a flag for each item"):
        fast.Coverage.from_sets(form(likes))


def test_a_long_table_is_not_two_sets():
    with pytest.warns(UserWarning, match="pairs a set with an item"):
        fast.Coverage.from_sets(pd.DataFrame({"test": list("aab"), "line": [1, 2, 3]}))


def test_sets_of_the_items_zero_and_one():
    assert fast.Coverage.from_sets([[0, 1], [1, 0], [1, 1, 1]]).gains().tolist() == [2, 2, 1]


def test_sets_in_polars_and_arrow():
    sets = [["x", "y"], ["y"]]
    for given in pytest.importorskip("polars").Series(sets), pytest.importorskip("pyarrow").array(sets):
        assert fast.Coverage.from_sets(given, {"x": 1, "y": 2}).gains().tolist() == [3, 2]


def quadratic(first, second):
    return [[1, a, b, a * b, a * a, b * b] for a in first for b in second]


@pytest.mark.parametrize("levels", [(0.001, 0.002, 0.003), (7.001, 7.002, 7.003)])
def test_a_prior_that_outweighs_a_factor(levels):
    with pytest.warns(UserWarning, match="the prior outweighs feature 5"):
        fast.LogDet.from_features(quadratic((20, 50, 80), levels), noise=1e-6)


@pytest.mark.parametrize("noise", [1e-6, 1, 10])
def test_designs_on_even_scales(noise):
    random = np.random.default_rng(0)
    rare = np.column_stack([np.ones(5000), np.arange(5000) == 77, np.arange(5000) != 77, np.zeros(5000)])
    alike = random.normal(size=(40, 1)) + 0.01 * random.normal(size=(40, 8))
    for rows in quadratic((-1, 0, 1), (-1, 0, 1)), alike, random.random((5, 30)), rare:
        assert fast.LogDet.from_features(rows, noise).n == len(rows)
