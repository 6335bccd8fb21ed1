"""The one rule for matching a vector with a matrix, wherever a vector is taken. No other warning may be given."""

import io

import numpy as np
import pandas as pd
import pytest

from asfm import fast

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NUMBERS = np.array([[0.9, 0.1, 0.4], [0.2, 0.8, 0.3], [0.5, 0.6, 0.7]])
VECTOR = np.array([1.0, 2.0, 3.0])
SHUFFLE = [2, 0, 1]


def square(table):
    return pd.DataFrame(NUMBERS + NUMBERS.T, table.index, table.index)


def values(f):
    return [f(members) for members in ([0], [1], [2], [0, 1], [1, 2], [0, 1, 2])]


# Each takes a table, and a vector with an entry for each of its rows, and gives numbers that depend on their match.
USES = {
    "benefit": lambda t, v: values(fast.FacilityLocation(t, v)),
    "demand": lambda t, v: values(fast.PMedian(t, v)),
    "unserved": lambda t, v: values(fast.PMedian(3 * t, unserved=v)),
    "opening": lambda t, v: values(fast.PMedian(t.T, opening=v)),
    "coverage": lambda t, v: values(fast.Coverage(t > 0.45, v)),
    "times": lambda t, v: values(fast.Coverage(t > 0.25, times=v)),
    "influence": lambda t, v: values(fast.Influence(t, v)),
    "concave": lambda t, v: values(fast.Concave(t, v)),
    "cap": lambda t, v: values(fast.Concave(3 * t, cap=v)),
    "response": lambda t, v: values(fast.Regression(t, v)),
    "pairwise": lambda t, v: values(fast.Pairwise(v, square(t))),
    "bonus": lambda t, v: values(fast.FacilityLocation(t.T) + fast.Modular(v)),
    "pmedian points": lambda t, v: values(fast.PMedian.from_points(t, demand=v)),
    "coverage points": lambda t, v: values(fast.Coverage.from_points(t, t, 0.1, v)),
    "pairwise points": lambda t, v: values(fast.Pairwise.from_points(t, v)),
    "costs": lambda t, v: fast.solve(fast.FacilityLocation(t.T), costs=v, budget=1).selected,
}
FORMS = {
    "series": lambda s: s,
    "mapping": lambda s: s.to_dict(),
    "one column": lambda s: s.to_frame("v"),
    "xarray": lambda s: pytest.importorskip("xarray").DataArray(s),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("use", USES)
def test_labels_on_both_sides_are_matched(use, form):
    table = pd.DataFrame(NUMBERS, list("pqr"), list("abc"))
    vector = pd.Series(VECTOR, table.index).iloc[SHUFFLE]
    right = USES[use](table, VECTOR)
    assert USES[use](table, FORMS[form](vector)) == right != USES[use](table, VECTOR[SHUFFLE])


@pytest.mark.parametrize("use", USES)
def test_a_range_of_ids_from_one_is_labels(use):
    table = pd.DataFrame(NUMBERS, [3, 1, 2], list("abc"))
    assert USES[use](table, pd.Series(VECTOR, pd.RangeIndex(1, 4))) == USES[use](table, VECTOR[SHUFFLE])


@pytest.mark.parametrize("use", USES)
def test_a_default_index_goes_by_position(use):
    table = pd.DataFrame(NUMBERS, list("rpq"), list("abc"))
    assert USES[use](table, pd.Series(VECTOR)) == USES[use](table, VECTOR)


@pytest.mark.parametrize("use", USES)
def test_other_labels_are_refused(use):
    with pytest.raises(fast.InputError, match="lacks 'r'"):
        USES[use](pd.DataFrame(NUMBERS, list("pqr"), list("abc")), pd.Series(VECTOR, list("pqz")))


def test_numbers_match_the_text_that_a_csv_header_makes_of_them():
    benefit = pd.read_csv(io.StringIO("client,3,1,2\nann,9,2,3\n"), index_col=0)
    rent = pd.Series([1, 1, 100], pd.RangeIndex(1, 4))
    assert fast.solve(fast.FacilityLocation(benefit), costs=rent, budget=1).value == 3
    table = pd.read_csv(io.StringIO("id,11,25,31\n25,2,0,4\n11,0,2,7\n31,7,4,0\n"), index_col=0)
    assert fast.Pairwise(np.zeros(3), table)([0, 2]) == 7


def test_row_numbers_beside_a_pivot_draw_a_warning():
    trips = pd.DataFrame({"town": ["Yew", "Yew", "Ash", "Ash"], "site": list("NSNS"), "km": [1, 9, 9, 1]})
    km = trips.pivot(index="town", columns="site", values="km")
    with pytest.warns(UserWarning, match="sorted by its labels") as caught:
        fast.PMedian(km, pd.Series([100, 1]))
    assert caught[0].filename == __file__
    assert fast.solve(fast.PMedian(km, {"Yew": 100, "Ash": 1, "Elm": 5}), 1).labels == ("N",)


def test_a_shuffled_response_beside_a_reset_index_draws_a_warning():
    with pytest.warns(UserWarning, match="It goes by index"):
        f = fast.Regression(pd.DataFrame(NUMBERS), pd.Series(VECTOR, SHUFFLE))
    assert values(f) == values(fast.Regression(NUMBERS, [2, 3, 1]))


def in_library(name, table):
    """A DataFrame in another library, and a function that makes that library's columns."""
    library = pytest.importorskip(name)
    if name == "xarray":
        return library.DataArray(table), library.DataArray
    columns = {key: column.tolist() for key, column in table.items()}
    return (
        (library.DataFrame(columns), library.Series)
        if name == "polars"
        else (library.table(columns), library.array)
    )


@pytest.mark.parametrize("library", ["polars", "pyarrow", "xarray"])
@pytest.mark.parametrize(
    "make",
    [
        fast.FacilityLocation,
        fast.PMedian,
        fast.Coverage,
        fast.Influence,
        fast.Concave,
        fast.Regression,
        fast.Pairwise.from_points,
        lambda t, v: fast.Pairwise(v, t),
        lambda t, v: fast.PMedian.from_points(t, demand=v),
        lambda t, v: fast.Coverage.from_points(t, t, 0.1, v),
        lambda t, v: fast.LogDet(t) + fast.Modular(v),
        lambda t, v: fast.LogDet.from_features(t),
        lambda t, v: fast.Entropy(t),
        lambda t, v: fast.VarianceReduction(t),
    ],
)
def test_other_libraries_give_what_pandas_gives(make, library):
    table = pd.DataFrame(NUMBERS @ NUMBERS.T / 2, columns=list("abc"))
    other, column = in_library(library, table)
    f, right = make(other, column(VECTOR)), make(table, VECTOR)
    assert (f.labels, values(f)) == (right.labels, pytest.approx(values(right)))


@pytest.mark.parametrize("library", ["polars", "pyarrow", "xarray"])
def test_other_libraries_in_constraints_and_coordinates(library):
    table = pd.DataFrame(NUMBERS, columns=list("abc"))
    other, column = in_library(library, table)
    limits = {"include": column(["a"]), "groups": [(column(["a", "b"]), 0, 1)], "costs": column(VECTOR)}
    assert fast.solve(fast.FacilityLocation(other), budget=4, **limits).labels == ("a", "c")
    turned = in_library(library, table[list("cab")])[0]
    assert values(fast.PMedian.from_points(other, turned)) == values(fast.PMedian.from_points(NUMBERS))
