"""Points: tables of features, arrays, TSPLIB, GeoJSON and Parquet; and MDPLIB's distances."""

import io
import json
import sys

import numpy as np
import pandas as pd
import pytest

from asfm import fast
from tests.io.test_input_warnings import npy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FEATURES = "name,a,b,c,w\np,1,0,0,1\nq,3,4,0,1\nr,4,4,1,5\n"
TSP = "NAME : t\nCOMMENT : a: b\nDIMENSION: 3\nEDGE_WEIGHT_TYPE : EUC_2D\n"
TSP += "NODE_COORD_SECTION\n1 0 0\n 2 1.0e0 1\n3 4 5\nEOF\n"
CITY = "NAME : c\nEDGE_WEIGHT_TYPE : COORD\nNODE_COORD_SECTION\t\n40.5 -073.5\n41 -074\nDEMAND_SECTION\n2\n9\nEOF\n"


def feature(x, y, kind="Point", **properties):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": [x, y]}, "properties": properties}


def collection(*features, **more):
    return json.dumps({"type": "FeatureCollection", "features": features, **more})


TOWNS = feature(-1.5, 52, town="Ash", people=7, lat="x"), feature(2, 48, town="Elm", people=9.0, lat="x")


@pytest.mark.parametrize(
    ("content", "options", "labels", "value"),
    [
        (FEATURES, {"format": "points", "ignore": "w"}, ("q",), 20**0.5 + 2**0.5),
        (FEATURES, {"metric": "manhattan", "weight": "w"}, ("r",), 10),
        (FEATURES, {"metric": "sqeuclidean", "features": "a:c"}, ("q",), 22),
        (FEATURES, {"metric": "cosine", "features": ["a", "b"]}, ("r",), 2 - 0.5**0.5 - 1.4 * 0.5**0.5),
        (FEATURES, {"features": "a,b,c", "floor": True}, ("q",), 5),
        (FEATURES, {"features": "a,b,c", "floor": True, "radius": 1, "unserved": 9, "weight": "w"}, ("r",), 10),
        (FEATURES, {"objective": "coverage", "metric": "manhattan", "radius": 6, "ignore": "w"}, ("q",), 3),
        (FEATURES, {"features": "a:c", "sites": "c,id,b,a\n0,s,0,4\n9,t,9,9\n"}, ("s",), 3 + 2 * 17**0.5),
        (",0,1,2\n0,0,0,0\n1,3,4,0\n2,9,12,0\n", {"format": "points"}, ("1",), 15),
        (npy(np.array([[0, -1], [0, 0], [0, 2]], np.float32)), {"format": "points"}, (1,), 3),
        (TSP, {}, (2,), 2**0.5 + 5),
        (TSP, {"floor": True}, (2,), 6),
        (TSP.replace("EUC", "MAN").encode("utf-16"), {}, (2,), 9),
        (TSP.replace("EOF", "DEMAND_SECTION\n3 9\n1 0\n2 1\nDEPOT_SECTION\n1\n-1"), {}, (3,), 5),
    ],
)  # fmt: skip
def test_points_give_their_distances(content, options, labels, value):
    """Each value is worked out on paper."""
    options = {"objective": "pmedian"} | options
    if "sites" in options:
        options["sites"] = io.StringIO(options["sites"])
    f = fast.read(io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content), **options)
    result = fast.solve(f, 1)
    assert (result.labels, result.value) == (labels, pytest.approx(value))


def test_tsplib_in_degrees(parse):
    """A city's file has no ids, and GEO has minutes after the point."""
    data = parse(CITY, "coverage", radius=1)
    assert (data.points.clients.tolist(), data.weights) == ([[40.5, -73.5], [41, -74]], [2, 9])
    points = parse("EDGE_WEIGHT_TYPE: GEO\nNODE_COORD_SECTION\n1 10.30 -20.45\n", "pmedian").points
    assert (points.clients[0].tolist(), points.metric) == (pytest.approx([10.5, -20.75]), "haversine")


@pytest.mark.parametrize("text", [collection(*TOWNS), json.dumps(TOWNS), "\n".join(map(json.dumps, TOWNS))])
def test_geojson_has_longitude_first(parse, text):
    data = parse(text, "pmedian", weight="people")
    assert (data.points.clients.tolist(), data.points.metric) == ([[52, -1.5], [48, 2]], "haversine")
    assert (data.candidates, data.weights) == (["Ash", "Elm"], [7, 9])


@pytest.mark.parametrize("wrapper", ["```json\n{}\n```\n", "# exported today\n// by a script\n{}"])
def test_geojson_behind_a_comment_or_in_a_code_fence(parse, wrapper):
    assert parse(wrapper.format(collection(*TOWNS)), "pmedian").candidates == ["Ash", "Elm"]


def test_geojson_in_a_projection_is_a_plane(parse):
    pytest.importorskip("pyproj")
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}
    points = parse(collection(feature(400000, 300000), crs=crs), "pmedian").points
    assert (points.clients.tolist(), points.metric, points.layer.system.name) == (
        [[400000, 300000]],
        "euclidean",
        "EPSG:27700",
    )


def test_parquet_has_names_an_index_and_lists(parse):
    """Numbers as names are still names, and a column of embeddings is a table of features."""
    pytest.importorskip("pyarrow")
    data = parse(pd.DataFrame({"1": [1.5, 4], "2": [5, 2]}, index=["p", "q"]).to_parquet())
    assert (data.matrix, data.candidates, data.clients) == ([[1.5, 5], [4, 2]], ["1", "2"], ["p", "q"])
    frame = pd.DataFrame({"id": [7, 9], "vector": [[0.5, 1, 2], [3, 4, 5]]})
    data = parse(frame.to_parquet(), "pmedian", format="points")
    assert (data.points.clients.tolist(), data.candidates) == ([[0.5, 1, 2], [3, 4, 5]], ["7", "9"])
    assert parse(frame.to_parquet(), "pmedian", features="vector").points.clients.shape == (2, 3)
    with pytest.raises(fast.InputError, match="damaged"):
        parse(frame.to_parquet()[:-9])


def test_parquet_names_its_extra(parse, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r"\[parquet\]"):
        parse(b"PAR1\x15\x04")


def test_mdplib(parse):
    """The items keep the order of their numbers, whatever that of the pairs."""
    data = parse("3 2\n1 2 7.5\n0 2 2\n0 1 1\n", "pairwise")
    assert (data.matrix, data.candidates, data.k) == ([[0, 1, 2], [1, 0, 7.5], [2, 7.5, 0]], [0, 1, 2], 2)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (TSP.replace("3 4 5\n", ""), {}, "DIMENSION of 3, and lists 2"),
        (TSP.replace("3 4 5", "3 4"), {}, "line 8: a node's number and 2 values"),
        (TSP.replace("3 4 5", "3 4 x"), {}, "line 8, column 3: 'x' is not a number"),
        (TSP.replace("3 4 5", "2 4 5"), {}, "also on line 7"),
        ("EDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_SECTION\n0 1\n", {}, "'EXPLICIT'"),
        (TSP, {"objective": "facility"}, "is for --objective pmedian"),
        (CITY.replace("9\n", ""), {}, "1 demand for 2 nodes"),
        (CITY.replace("41 ", "141 "), {}, "line 5, column 1: 141 is no latitude"),
        (collection(TOWNS[0], feature([0, 0], [1, 1], "LineString")), {}, "feature 2: only points"),
        (collection({"type": "Feature", "geometry": None}), {}, "feature 1: it has no point"),
        (collection(feature(50, 120)), {}, "feature 1, column 'geometry y': 120 is no latitude"),
        (collection(*TOWNS)[:-5], {}, "damaged"),
        (FEATURES.replace("3,4", "3,"), {"format": "points"}, "line 3, column 'b'"),
        (FEATURES, {"metric": "haversine"}, "not 4 columns"),
        ("A,B\n1,2\n", {"floor": True}, "--floor does not apply"),
        (npy([[1, np.nan]]), {"metric": "cosine"}, "row 0, column 1"),
        (npy([[1, -2.0]]), {}, "--format points"),
        ("4 2\n0 1 1\n0 2 1\n", {"objective": "pairwise"}, "declares 4 items"),
    ],
)
def test_points_that_cannot_be_read_say_why(parse, content, options, cause):
    with pytest.raises(fast.InputError, match=cause):
        parse(content, **{"objective": "pmedian"} | options)
