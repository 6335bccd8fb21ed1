"""GIS layers: their containers, geometries and coordinate systems."""

import io
import json
import shutil
import struct
import sys
from pathlib import Path

import numpy as np
import pytest

from asfm import fast
from asfm.cli import main
from tests.io.test_points import collection, feature

pyproj, pyogrio, shapely = map(pytest.importorskip, ("pyproj", "pyogrio", "shapely"))
arrow, parquet = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet"))

NAMES = ["Alder", "Beech", "Cedar"]
DEGREES = np.array([[10.0, 60.0], [10.0, 60.01], [10.0, 60.5]])
COST = 55_600  # from Beech, the best site: half a degree of latitude, in metres
LAEA = "+proj=laea +lat_0=60 +lon_0=10 +datum=WGS84"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def projected(crs):
    return np.column_stack(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*DEGREES.T))


def geojson(code, **columns):
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    features = (
        feature(*xy, name=NAMES[i], **{name: values[i] for name, values in columns.items()})
        for i, xy in enumerate(projected(code))
    )
    return collection(*features, crs=crs)


def write_layer(path, crs="EPSG:32632", radius=0, **settings):
    shapes = shapely.points(projected(crs))
    shapes = shapely.buffer(shapes, radius) if radius else shapes
    about = {"crs": crs, "geometry_type": shapes[0].geom_type, **settings}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [np.array(NAMES, object)], ["name"], **about)
    return path


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("code", [4326, 4230, 6318, 32632, 3857])
def test_every_system_gives_true_distances(code):
    f = fast.read(io.StringIO(geojson(code)), "pmedian")
    assert fast.solve(f, 1).value == pytest.approx(COST, rel=5e-3)


@pytest.mark.parametrize(("clients", "sites"), [(32632, 32633), (3857, 4326), (4326, 32632), (32632, 3857)])
def test_sites_are_converted_to_the_clients_system(parse, log, clients, sites):
    points = parse(geojson(clients), "pmedian", sites=io.StringIO(geojson(sites))).points
    assert (points.sites, log.warnings) == (pytest.approx(points.clients), [])


def test_named_coordinates_need_not_be_in_the_sites_file(parse):
    sites = io.StringIO(geojson(32632))
    points = parse("n,e\n60,10\n60.5,10\n", "pmedian", lat="n", lon="e", sites=sites).points
    assert points.sites == pytest.approx(DEGREES[:, ::-1])


def test_columns_that_repeat_the_geometry_share_its_system(parse):
    east, north = projected(3857).T
    points = parse(geojson(3857, e=east, n=north), "pmedian", x="e", y="n").points
    assert points.clients == pytest.approx(DEGREES[:, ::-1])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("radius", [0, 50])
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.fgb", "a.geojson", "zip"])
def test_gis_containers(name, radius):
    Path("layer").mkdir()
    path = write_layer("layer/" + name.replace("zip", "a.shp"), radius=radius)
    f = fast.read(shutil.make_archive("a", "zip", ".", "layer") if name == "zip" else path, "pmedian")
    assert (sorted(f.labels), fast.solve(f, 1).value) == (NAMES, pytest.approx(COST, rel=5e-3))


def test_a_geopackage_of_several_layers(parse, log):
    write_layer("a.gpkg", layer="homes")
    content = Path(write_layer("a.gpkg", "EPSG:4326", layer="shops")).read_bytes()
    assert (parse(content, "pmedian", sheet="Shops").points.metric, log.warnings) == ("haversine", [])
    parse(content, "pmedian")
    assert "--sheet picks another" in log.warnings[0]
    with pytest.raises(fast.InputError, match="damaged"):
        parse(content[:300], "pmedian")
    with pytest.raises(fast.InputError, match="beside it"):
        parse(Path(write_layer("a.shp")).read_bytes(), "pmedian")


def test_a_polygon_is_read_as_a_point_inside_it(parse, log):
    """The centroid of this U lies outside it."""
    shape = "POLYGON ((0 0, 9 0, 9 9, 8 9, 8 1, 1 1, 1 9, 0 9, 0 0))"
    point = parse(f'name,wkt\nU,"{shape}"\n', "pmedian", metric="euclidean").points.clients[0]
    assert shapely.from_wkt(shape).contains(shapely.Point(point))
    assert "1 polygon" in log.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "name,geometry\nA,POINT (500000 200000)\nB,point z (500300 200400 7)\n",
        "A,POINT(500000 200000)\nB,MULTIPOINT ((500300 200400))\n",
        "WKT\nPOINT (500000 200000)\nPOINT (5.003e5 200400)\n",
        "name;geom\nA;SRID=27700;POINT(500000 200000)\nB;SRID=27700;POINT(500300 200400)\n".replace(
            ";", "\t"
        ).replace("0\tP", "0;P"),
        "geom\n"
        + "".join(
            struct.pack("<BIIdd", 1, 0x20000001, 27700, *xy).hex() + "\n"
            for xy in [(5e5, 2e5), (500300, 200400)]
        ),
    ],
)
def test_a_column_of_geometries(parse, log, text):
    assert (parse(text, "pmedian").points.clients.tolist(), log.warnings) == (
        [[5e5, 2e5], [500300, 200400]],
        [],
    )


def test_geometries_with_no_system_may_be_degrees(parse, log):
    points = parse("id,at\nA,POINT (10 60.5)\nB,POINT (10.1 60)\n", "pmedian").points
    assert (points.clients[0].tolist(), points.metric) == ([60.5, 10], "haversine")
    assert "read as degrees" in log.warnings[0]


@pytest.mark.parametrize("cell", ["POINT EMPTY", "", '"LINESTRING (0 0, 1 1)"', "POINT (1 x)"])
def test_a_row_with_no_point_is_named(parse, cell):
    with pytest.raises(fast.InputError, match="line 3, column 'at'"):
        parse(f"id,at\nA,POINT (1 2)\nB,{cell}\n", "pmedian")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("code", "encoding"), [(None, "WKB"), (3857, "WKB"), (32632, "point")])
def test_geoparquet(code, encoding):
    xy = projected(code or 4326)
    shapes = shapely.to_wkb(shapely.points(xy)) if encoding == "WKB" else [{"x": x, "y": y} for x, y in xy]
    column = {"encoding": encoding} | ({"crs": pyproj.CRS(code).to_json_dict()} if code else {})
    about = {"geo": json.dumps({"primary_column": "shape", "columns": {"shape": column}})}
    table = arrow.table({"jobs": [5, 9, 7], "shape": shapes, "bbox": [{"xmin": x, "ymin": y} for x, y in xy]})
    parquet.write_table(table.replace_schema_metadata(about), "a.parquet")
    f = fast.read("a.parquet", "pmedian")
    assert (tuple(f.labels), fast.solve(f, 1).value) == ((0, 1, 2), pytest.approx(COST, rel=5e-3))


def test_without_the_extra(parse, log, monkeypatch):
    degrees, grid, same_grid, other_grid = map(geojson, (6318, 25832, 32632, 32633))
    package = Path(write_layer("a.gpkg")).read_bytes()
    for module in ("pyproj", "pyogrio", "shapely"):
        monkeypatch.setitem(sys.modules, module, None)
    assert parse(degrees, "pmedian").points.metric == "haversine"
    assert "EPSG:6318 is unknown" in log.warnings.pop()
    assert parse(grid, "pmedian", sites=io.StringIO(same_grid)).shape == (3, 3)
    assert "taken to be in the clients' system" in log.warnings.pop()
    assert parse("id,at\nA,POINT (1 2)\n", "pmedian").points.clients.tolist() == [[1, 2]]
    with pytest.raises(fast.InputError, match="cannot convert"):
        parse(grid, "pmedian", sites=io.StringIO(other_grid))
    with pytest.raises(ImportError, match=r"\[geo\]"):
        parse(package, "pmedian")


@pytest.mark.parametrize(
    ("layer", "flags", "written"),
    [
        (32632, "", 32632),
        (3857, "", 3857),
        (4230, "", 4230),
        (32632, "--metric haversine", 32632),
        (32632, "--lat lat --lon lon", None),
        (4326, "--metric manhattan", None),
        (LAEA, "", None),
    ],
)
def test_written_coordinates_are_in_the_system_that_is_named(layer, flags, written):
    if layer == LAEA:
        Path(write_layer("a.gpkg", LAEA)).rename("a")
    else:
        Path("a").write_text(geojson(layer, lon=DEGREES[:, 0], lat=DEGREES[:, 1]))
    assert main(f"solve a --objective pmedian -k 3 --method greedy -o b.geojson {flags}".split()) == 0
    document = json.loads(Path("b.geojson").read_text())
    name = document["crs"]["properties"]["name"] if "crs" in document else None
    assert name == (written and f"urn:ogc:def:crs:EPSG::{written}")
    assert document["features"][0]["geometry"]["coordinates"] == pytest.approx(projected(written or 4326)[0])
