"""Ordinary files that could be misread: each is read rightly, or a warning names the flag that decides."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from asfm import fast
from asfm.io import limits

RNG = np.random.default_rng(0)
PLACES = [("Ash", 1000, 5000), ("Birch", 1030, 5040), ("Cedar", 9000, 5000), ("Elm", 9060, 5080)]
DEGREES = [("a", -73.98, 40.75), ("b", -73.981, 40.751), ("c", -73.2, 41.3), ("d", -72.5, 41.9)]
MEASURED = np.round(RNG.random((40, 3)) * 5, 1)
BENEFITS = [[50, 7, 9, 12], [8, 61, 4, 30], [11, 5, 70, 6], [40, 33, 2, 18], [9, 9, 14, 55]]
TRIPS = [("A", "B", 1), ("B", "A", 1), ("A", "C", 9), ("C", "A", 9), ("B", "C", 9), ("C", "B", 9)]
LONG = ["client", "candidate", "value"]
PMEDIAN, COVERAGE = {"objective": "pmedian"}, {"objective": "coverage"}


def csv(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    "names", [("easting", "northing"), ("POINT_X", "POINT_Y"), ("x (m)", "y (m)"), ("xcoord", "ycoord")]
)
def test_coordinates_under_other_names(parse, log, names):
    assert parse(csv(["town", *names], *PLACES), "pmedian").points.clients[1].tolist() == [1030, 5040]
    assert log.warnings == []


@pytest.mark.parametrize(
    "names", [("stop_lon", "stop_lat"), ("INTPTLONG", "INTPTLAT"), ("Longitude (°)", "Latitude (°)")]
)
def test_longitude_may_come_first_under_any_name(parse, log, names):
    points = parse(csv(["town", *names], *DEGREES), "pmedian").points
    assert (points.clients[0].tolist(), points.metric, log.warnings) == ([40.75, -73.98], "haversine", [])


def test_two_pairs_of_coordinates_are_asked_about(parse):
    with pytest.raises(fast.InputError, match="Name two with --lat and --lon"):
        parse("from_lat,from_lon,to_lat,to_lon\n1,2,3,4\n", "pmedian")


@pytest.mark.parametrize(
    ("content", "options", "warning", "settled"),
    [
        (csv(["length_cm", "width_cm", "mass_g"], *MEASURED[:4]), PMEDIAN, "--format points", {"format": "points"}),
        (csv(["id", "x", "y", "z"], ["a", 1, 2, 3]), PMEDIAN, "--format points", {"format": "points"}),
        (csv(["malic", "ash", "hue"], *MEASURED), PMEDIAN, "no places could", {"format": "matrix"}),
        (csv(*MEASURED[:, :2] + 50), PMEDIAN, "two columns", {"format": "matrix"}),
        (npy(MEASURED), PMEDIAN, "--format points", {"format": "points"}),
        (csv(["id", "easting", "northing"], *PLACES), {}, "sound like coordinates", {"format": "matrix"}),
        *(
            (csv(header, *BENEFITS), {}, "--header", {"header": True})
            for header in ([0, 1, 2, 3], [101, 102, 103, 104], [10, 20, 30, 40], [3, 17, 22, 41], [95, 81, 88, 99])
        ),
        ("0,1\n5,3\n2,9\n", {}, "--header", {"header": False}),
        (csv(*([j, *row] for j, row in enumerate(BENEFITS[:4], 1))), {}, "--row-labels", {"row_labels": True}),
        (csv([0, 1, 2], *MEASURED), {"objective": "regression", "target": 3}, "--header", {"header": True}),
        (csv(["name", "X", "Y"], *DEGREES), COVERAGE | {"radius": 500}, "degrees", {"lat": "Y", "lon": "X"}),
        (csv(["name", "X", "Y"], *DEGREES), PMEDIAN, "degrees", {"metric": "euclidean"}),
        ("lon,lat\n0,0\n1,1\n", PMEDIAN | {"x": "lon", "y": "lat"}, "degrees", {"metric": "euclidean"}),
        (csv(["id", "lng", "lat"], *DEGREES), PMEDIAN | {"lat": 2, "lon": 3}, "reverse", {"lat": 3, "lon": 2}),
        (csv(["id", "X", "Y"], *DEGREES), PMEDIAN | {"lat": "X", "lon": "Y"}, "reverse", {"lat": 3, "lon": 2}),
        ("x,y,age\n1,2,3\n", PMEDIAN | {"format": "points"}, "--features", {"features": "x:age"}),
        ("a,b,class\n1,2,0\n3,4,0\n", PMEDIAN | {"format": "points"}, "'class'", {"ignore": "class"}),
        ("who,mint,lime\nann,yes,no\nbob,yes\ncy,no,no\n", COVERAGE, "unlike line 3", {"format": "baskets"}),
        ("first,second,third\ntea\njam,tea\ntea\njam,egg\n", COVERAGE, "a header", {"format": "baskets"}),
        ("tea,,jam\ntea\njam,tea,egg\n", COVERAGE, "baskets", {"format": "baskets"}),
        (csv(LONG, *TRIPS), PMEDIAN, "taken to be 0", {"same_places": False}),
        (csv(LONG, *TRIPS[::2]), PMEDIAN, "one way only", {"same_places": True}),
        ("0,1.5,9\n0,0,9\n0,0,0\n", PMEDIAN, "one way only", {"same_places": True}),
        ("-,1.5,9\n1.5,-,9\n9,9,-\n", PMEDIAN | {"header": False}, "--same-places", {"missing": 0}),
    ],
)  # fmt: skip
def test_a_warning_is_given_until_a_flag_settles_it(parse, log, content, options, warning, settled):
    """Such a file may be what it is read as, so it is not refused."""
    parse(content, **options)
    assert warning in " ".join(log.warnings)
    log.warnings.clear()
    parse(content, **options | settled)
    assert [message for message in log.warnings if "missing values" not in message] == []


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (csv(["North", "East", "South"], *cdist(RNG.random((90, 2)), RNG.random((3, 2)))), PMEDIAN),
        (csv(["id", "Store X", "Store Y", "Flat Rock"], ["a", 1, 2, 3]), PMEDIAN),
        (csv(["id", "north_km", "south_km"], ["a", 1, 2]), PMEDIAN),
        (csv(*BENEFITS), {}),
        (csv(*abs(np.arange(4) - np.arange(4)[:, None])), PMEDIAN),
        (csv(["x", "y"], *RNG.random((30, 2)) * 100), COVERAGE | {"radius": 20}),
        ("milk,tea\nmilk\njam,milk,tea\ntea,jam,egg,milk\n", COVERAGE),
        (csv(LONG, (1, 2, 5), (2, 3, 5), (3, 1, 4), (4, 1, 5), (5, 1, 2)), PMEDIAN),
        (csv([*LONG, "site_lat", "site_lon"], ("p", "A", 1, 50, 3)), PMEDIAN),
    ],
)
def test_plain_files_give_no_warning(parse, log, content, options):
    parse(content, **options)
    assert log.warnings == []


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("text", "options", "value"),
    [
        (csv(LONG, *TRIPS), {}, 1),
        (csv(LONG, *TRIPS), {"same_places": False}, 11),
        (csv(LONG, *TRIPS[::2]), {"same_places": True}, 1),
        (",A,B,C\nA,-,1,9\nB,1,-,9\nC,9,9,-\n", {}, 1),
        ("0,1.5,9\n0,0,9\n0,0,0\n", {"same_places": True}, 1.5),
        (csv(LONG, *TRIPS), {"objective": "coverage", "radius": 2}, 3),
    ],
)
def test_a_place_is_at_no_distance_from_itself(text, options, value):
    assert fast.solve(fast.read(io.StringIO(text), **PMEDIAN | options), 2).value == value


def test_sites_whose_coordinates_are_swapped(parse, log):
    parse("52.1,-1.2\n52.3,-0.8\n", "pmedian", lat=1, lon=2, sites=io.StringIO("-1.1,52.2\n"))
    assert "swapped" in log.warnings[0]


def test_a_radius_in_kilometres():
    with pytest.warns(UserWarning, match="in metres"):
        fast.read(io.StringIO(csv(["id", "lon", "lat"], *DEGREES)), "coverage", radius=5)


def test_a_saved_sparse_matrix_gains_no_distance_of_zero(parse):
    stream = io.BytesIO()
    sparse.save_npz(stream, sparse.bsr_array(np.diag([1.0, 2]), blocksize=(2, 2)))
    with pytest.raises(fast.InputError, match="padding"):
        parse(stream.getvalue(), "pmedian")


@pytest.mark.parametrize(
    ("stored", "recalculate", "warned"),
    [(0, True, True), (0, False, True), (7, True, True), (42, False, False)],
)
def test_formulas_that_may_not_have_been_computed(parse, log, stored, recalculate, warned):
    """XlsxWriter stores 0 for each, and asks whoever opens the workbook to calculate it."""
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.calculation.fullCalcOnLoad = recalculate
    for row in [["client", "North", "South"], ["a", 1.5, "=40+2"]]:
        book.active.append(row)
    book.save(plain)
    value = b"<v>%d</v>" % stored
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<v></v>", value).replace(b"<v />", value))
    assert parse(changed.getvalue()).matrix == [[1.5, stored]]
    assert ("cell C2" in " ".join(log.warnings)) == warned


def test_formulas_in_text_are_not_taken_for_labels_in_silence(parse, log):
    parse("North,South\n1.5,=40+2\n2.5,=7*2\n")
    assert "'=40+2'" in log.warnings[0]


@pytest.mark.parametrize(
    "text",
    ["1.5," * 8000 + "1\n", "a\n" + "1  " * 8001, "a\n" + "1\n" * 8001],
    ids=["commas", "spaces", "rows"],
)
def test_too_many_columns_or_rows_are_refused_before_any_is_parsed(parse, monkeypatch, text):
    monkeypatch.setattr(limits, "MAX_SIDE", 8000)
    monkeypatch.setattr("asfm.io.table.Table.cut", lambda *_: pytest.fail("the table was cut"))
    with pytest.raises(fast.InputError, match="the limit is 8,000 rows or columns"):
        parse(text)


def test_labels_do_not_count_toward_the_limit(parse, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SIDE", 8000)
    assert np.shape(parse("p," + "1.5," * 7999 + "1\nq," + "1," * 7999 + "1", header=False).matrix) == (
        2,
        8000,
    )
    assert np.shape(parse("a\n" + "1\n" * 8000).matrix) == (8000, 1)


@pytest.mark.parametrize(
    "places",
    [
        [(740837, 3737474), (749031, 3743234), (816390, 3638614)],
        [(52.52, 13.41), (52.39, 13.06), (51.34, 12.37)],
    ],
)
def test_coordinates_under_unknown_names_are_told_by_their_values(parse, log, places):
    parse(
        csv(
            ["Ort", "Hoch", "Quer"],
            *([name, *xy] for name, xy in zip(["Au", "Berg", "Tal"], places, strict=True)),
        ),
        "pmedian",
    )
    assert "values of map coordinates" in log.warnings[0]


@pytest.mark.parametrize(
    ("header", "warns"), [('"",id,pop', False), ("Unnamed: 0,id,pop", False), (",place,pop", True)]
)
def test_row_numbers_are_not_the_ids_of_weights(parse, log, header, warns):
    weights = io.StringIO(f"{header}\n1,3,1\n2,2,1\n3,1,100\n")
    data = parse("id,A\n1,5\n2,5\n3,5\n", weights=weights, weight="pop")
    assert (data.weights, bool(log.warnings)) == ([100, 1, 1], warns)


@pytest.mark.parametrize(("same_places", "count"), [(None, 1), (True, 0), (False, 0)])
def test_a_triangle_of_distances_warns_once_unless_the_flag_is_given(recwarn, same_places, count):
    fast.read(
        io.StringIO(csv(*np.tril(np.arange(0.5, 25).reshape(5, 5), -1))), "pmedian", same_places=same_places
    )
    assert sum("one way only" in str(one.message) for one in recwarn) == count


def test_similarities_listed_one_way(parse, log):
    text = csv(LONG, ["ash", "bay", 9], ["ash", "elm", 8], ["bay", "elm", 2])
    assert parse(text, same_places=True).matrix == [[9, 9, 8], [9, 9, 2], [8, 2, 9]]
    assert (parse(text, same_places=False).matrix, log.warnings) == ([[9, 8], [0, 2]], [])
    parse(text)
    assert "one way only" in log.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "\t3\nash\nbay\t1\nelm\t2\t3\n",
        "   3\nash   0\nbay   1 0\nelm   2 3\n 0\n",
        "3\nash 1 2\nbay 3\nelm\n",
        "3\nash 0 1 2\nbay 1 0 3\nelm 2 3 0\n",
    ],
)
def test_phylip(parse, log, text):
    data = parse(text, "pmedian")
    assert (data.matrix, data.candidates, log.warnings) == (
        [[0, 1, 2], [1, 0, 3], [2, 3, 0]],
        ["ash", "bay", "elm"],
        [],
    )
    with pytest.raises(fast.InputError, match="this row has"):
        parse(text.replace("bay", "bay\t7"), "pmedian")


@pytest.mark.parametrize("scale", [50, 3e5])
@pytest.mark.parametrize("clients", [3, 5, 20])
def test_true_distances_are_rarely_taken_for_coordinates(parse, log, clients, scale):
    rng = np.random.default_rng(0)
    for _ in range(100):
        parse(npy(scale * cdist(rng.random((clients, 2)), rng.random((4, 2)))), "pmedian")
    assert len(log.warnings) <= (clients == 3)
