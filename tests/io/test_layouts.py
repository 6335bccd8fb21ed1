"""Baskets, points, regression tables, OR-Library graphs, files of weights, and the choice among layouts."""

import io

import numpy as np
import pytest

from asfm.errors import InputError

BASKETS = "milk,green tea \nmilk\n\njam,milk,jam\n"
HOUSES = (
    '"",area,side,price\nh1,50,north,100\nh2,NA,south,150\nh3,70,None,160\nh4,80,south,\nh5,90,south,200\n'
)


@pytest.mark.parametrize(
    "text", [BASKETS, BASKETS.replace(",", ";"), "milk,green tea,\nmilk,,\njam,milk,jam\n"]
)
def test_baskets(parse, text):
    """An item's name may hold a space, and counts once in a basket."""
    data = parse(text, "coverage")
    assert (data.matrix, data.candidates) == ([[1, 1, 0], [1, 0, 0], [1, 0, 1]], ["milk", "green tea", "jam"])


def test_numbered_baskets_are_split_at_spaces(parse):
    """As in the FIMI data sets."""
    assert parse("1 02\n3\n", "coverage", format="baskets").candidates == ["1", "02", "3"]


@pytest.mark.parametrize(
    ("text", "cause", "flags"),
    [
        ("Sales in May\n\na,b\nb\nb,a\n", "--skip 2", {"skip": 2}),
        ("# Sales\na,b\nb\nb,a\n", "--skip 1", {"skip": 1}),
        ("Item 1,Item 2,Item 3\na,b\nb\n", "--header", {"header": True}),
        ("T1,a,b\nT2,b\nT3,a\nT4,b\n", "--row-labels", {"row_labels": True}),
    ],
)
def test_what_may_be_no_item_is_asked_about(parse, text, cause, flags):
    """A title, a header or a receipt's number would otherwise become a candidate."""
    with pytest.raises(InputError, match=cause):
        parse(text, "coverage", format="baskets")
    assert parse(text, "coverage", format="baskets", **flags).candidates == ["a", "b"]


def test_coordinates_by_their_usual_names(parse):
    """Longitude may come first, and the ids are found."""
    data = parse("Longitude,Latitude,town,people\n-1.5,52,Ash,7\n2,48,Elm,9\n", "pmedian", weight="people")
    assert (data.points.clients.tolist(), data.points.metric) == ([[52, -1.5], [48, 2]], "haversine")
    assert (data.candidates, data.clients, data.weights) == (["Ash", "Elm"], ["Ash", "Elm"], [7, 9])


def test_sites_come_from_a_second_file(parse):
    """They have their own ids, and must be on the same axes."""
    data = parse("x,y\n0,0\n3,4\n", "pmedian", sites=io.StringIO("y,id,x\n1,07,2\n"))
    assert (data.points.sites.tolist(), data.candidates, data.clients) == ([[2, 1]], ["07"], None)
    with pytest.raises(InputError, match="same axes"):
        parse("x,y\n0,0\n", "pmedian", sites=io.StringIO("lat,lon\n1,2\n"))


def test_a_regression_table(parse, log):
    """Row names go, text becomes dummies, and incomplete rows are dropped and counted."""
    data = parse(HOUSES, "regression", target="PRICE")
    assert data.candidates == ["area", "side=north", "side=south"]
    assert (data.matrix, data.response.tolist()) == ([[50, 1, 0], [70, 0, 0], [90, 0, 1]], [100, 160, 200])
    assert "dropped 2 incomplete rows of 5, the first on line 3" in log.warnings[0]


def test_an_ignored_column_costs_no_rows(parse):
    """Its gaps do not count."""
    assert len(parse(HOUSES, "regression", target="price", ignore=["area"]).matrix) == 4


def test_a_timestamp_keeps_its_last_digits(parse):
    text = "t,y\n" + "".join(f"{2**60 + i},{i}\n" for i in range(3))
    assert parse(text, "regression", target="y").matrix == [[0], [1], [2]]


def test_numbers_as_categories_and_ids(parse, log):
    """Codes become dummies on request, and an id is no predictor."""
    data = parse("id,zone,y\n1,01,5\n2,02,6\n3,01,8\n", "regression", target="y", categorical="zone")
    assert (data.candidates, data.matrix) == (["zone=02"], [[0], [1], [0]])
    assert "'id' is taken for the rows' labels" in log.warnings[0]


def test_an_orlib_graph(parse):
    """Distances are shortest paths, the last of a repeated edge counts, and an edge may cost 0."""
    data = parse(" 4 4 2 \r\n 1 2 1 \r\n 2 3 4 \r\n 2 1 3 \r\n 3 4 0 \r\n", "pmedian", format="orlib")
    assert data.matrix == [[0, 3, 7, 7], [3, 0, 4, 4], [7, 4, 0, 0], [7, 4, 0, 0]]
    assert (data.k, data.candidates) == (2, [1, 2, 3, 4])


@pytest.mark.parametrize("options", [{}, {"format": "orlib"}])
@pytest.mark.parametrize("text", [" 2 3 \n 5 6\n7 2 1\n3 1\n2\n", "2 3\n5 1 1\n6 1 2\n7 1 1\n"])
def test_an_orlib_set_cover(parse, text, options):
    """By rows or by columns, wherever the lines break."""
    data = parse(text, "coverage", **options)
    assert (data.matrix, data.costs.tolist(), data.candidates) == (
        [[1, 0, 1], [0, 1, 0]],
        [5, 6, 7],
        [1, 2, 3],
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2 3\n5 6 7\n2 1 3\n1", "ends within row 2 of 2"),
        ("2 3\n5 6 7\n2 1 4\n1 2", "row 1 lists 4"),
        ("2 3\n5 6 7\n2 1 3\n1 2 8 9 9", "3 numbers follow"),
        ("2 3\n5 6 -7\n", "line 2: .*'-7'"),
        ("2 9000000\n5 6\n", "too few numbers"),
    ],
)
def test_a_damaged_set_cover(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, "coverage", format="orlib")


def test_ignored_columns_are_no_coordinates(parse):
    assert parse("id,x,y,A\np,1,2,3\n", "pmedian", ignore="x,y").matrix == [[3]]


@pytest.mark.parametrize(
    "weights",
    ["5\n7\n", "demand\n5\n7\n", "q,7\np,5\n", "n,who,note\n7,q,a\n5,p,b\n", "who;demand\nq;7,0\np;5\nr;1\n"],
)
def test_weights_from_a_second_file(parse, weights):
    """They go by id where there are ids, and otherwise in order."""
    assert parse(",A\np,1\nq,2\n", weights=io.StringIO(weights)).weights == [5, 7]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("lat,lon\n120,30\n", {"objective": "pmedian"}, "line 2, column 'lat': 120 is no latitude"),
        ("x,y\n1,\n", {"objective": "pmedian"}, "line 2, column 'y'"),
        ("a,b\n1,2\n", {"objective": "pmedian", "x": "a"}, "--x and --y"),
        ("x,y\n1,2\n", {"x": "x", "y": "y"}, "is for --objective pmedian or pcenter or coverage"),
        ("a,y\n1,2\nl2,3\n", {"objective": "regression", "target": "y"}, "line 3, column 'a'.*--categorical"),
        ("a,y\n5%,2\n5%,3\n", {"objective": "regression", "target": "y"}, "'5%' is not a number"),
        ("a,b,y\n1,,2\n,1,3\n", {"objective": "regression", "target": "y"}, "no row is complete"),
        ("a,y\n1,2\n", {"objective": "regression"}, "--target"),
        ("3 2 1\n1 2 5\n2 3 5\n", {"objective": "pmedian"}, "--format orlib"),
        ("3 3 1\n1 2 5\n2 3 5\n", {"objective": "pmedian", "format": "orlib"}, "declares 3 edges, and 2"),
        ("3 2 1\n1 2 5\n2 4 5\n", {"objective": "pmedian", "format": "orlib"}, "line 3: nodes are numbered"),
        ("2 1 1\n1 2 -5\n", {"objective": "pmedian", "format": "orlib"}, "line 2: .*0 or more"),
        ("9000000 1 1\n1 2 5\n", {"objective": "pmedian", "format": "orlib"}, "too large"),
        ("3000 1 1\n1 2 5\n", {"objective": "pmedian", "format": "orlib"}, "cannot connect"),
        (",A\np,1\nq,2\n", {"weights": io.StringIO("p,5\n")}, "lacks 1 id: 'q'"),
        (",A\np,1\nq,2\n", {"weights": io.StringIO("5\n")}, "1 number, and 2 are needed"),
        ("A,w\n1,2\n3,-4\n", {"weight": "w"}, "line 3, column 'w': -4 is negative"),
        ("1,2\n", {"radius": 3}, "--radius is for --objective pmedian or pcenter or coverage"),
        ("1,2\n", {"target": "y"}, "--target does not apply"),
        ("1,2\n", {"wieght": "y"}, "did you mean 'weight'"),
        ("1,2\n", {"objective": "median"}, "must be one of"),
        ("1,2\n", {"scale": np.nan}, "finite number"),
        ("1,2\n", {"encoding": "klingon"}, "not a known text encoding"),
        ("1,2\n", {"delimiter": "ab"}, "one character"),
    ],
)
def test_what_cannot_be_read_says_why(parse, text, options, cause):
    """No bad cell is passed over, and no option is silently without effect."""
    with pytest.raises(InputError, match=cause):
        parse(text, **options)
