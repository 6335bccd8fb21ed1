"""Whatever the coordinate system, distances come out as they are on the ground."""

import sys

import numpy as np
import pyproj
import pytest

from asfm.crs import WGS84, CoordinateSystem, for_distances
from asfm.errors import InputError

OSLO, PARIS, ATLANTA = (10.0, 60.0), (2.3, 48.8), (-84.4, 33.75)


def pair(near, code):
    """Two places 1000 m apart, in this system."""
    other = pyproj.Geod(ellps="WGS84").fwd(*near, 40, 1000)[:2]
    convert = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform
    return np.array([convert(*near), convert(*other)])


def distance(measured):
    one, other = measured.clients[0], measured.sites[-1]
    if measured.metric == "euclidean":
        return np.hypot(*(one - other))
    return pyproj.Geod(a=6_371_008.8, f=0).inv(*one[::-1], *other[::-1])[2]


@pytest.fixture
def no_pyproj(monkeypatch):
    return lambda: monkeypatch.setitem(sys.modules, "pyproj", None)


@pytest.mark.parametrize(
    ("code", "near", "metric", "expected"),
    [
        ("EPSG:4326", OSLO, "haversine", 1000),
        ("EPSG:4230", OSLO, "haversine", 1000),
        ("EPSG:4807", PARIS, "haversine", 1000),  # grads, from the meridian of Paris
        ("EPSG:9518", OSLO, "haversine", 1000),  # with a height
        ("EPSG:32632", OSLO, "euclidean", 1000),
        ("EPSG:27572", PARIS, "euclidean", 1000),
        ("EPSG:5070", ATLANTA, "euclidean", 1000),
        ("EPSG:2240", ATLANTA, "euclidean", 3281),  # feet
        ("EPSG:3857", OSLO, "haversine", 1000),
        ("EPSG:3395", ATLANTA, "haversine", 1000),
        ("EPSG:4087", OSLO, "haversine", 1000),  # true from north to south only
        ("ESRI:54009", OSLO, "haversine", 1000),
    ],
)
def test_distances_are_true(code, near, metric, expected):
    crs = pyproj.CRS(code)
    for definition in (
        code,
        "urn:ogc:def:crs:" + code.replace(":", "::"),
        crs,
        crs.to_wkt(),
        crs.to_json_dict(),
    ):
        measured = for_distances(pair(near, code), CoordinateSystem.of(definition))
        assert (measured.metric, measured.warnings) == (metric, [])
        assert distance(measured) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("ours", [4326, 4807, 32631, 3857])
@pytest.mark.parametrize("theirs", [4326, 4230, 2154, 3857])
def test_sites_are_brought_into_the_system_of_the_clients(ours, theirs):
    clients, sites = pair(PARIS, ours)[:1], pair(PARIS, theirs)[1:]
    measured = for_distances(clients, CoordinateSystem.of(ours), sites, CoordinateSystem.of(theirs))
    assert distance(measured) == pytest.approx(1000, rel=0.01)


def test_a_distorted_plane_that_was_asked_for_is_warned_of():
    measured = for_distances(pair(OSLO, 3857), CoordinateSystem.of(3857), planar=True)
    assert distance(measured) == pytest.approx(2000, rel=0.01)
    assert "distorts distances here by up to 100%" in measured.warnings[0]


@pytest.mark.parametrize("definition", ["foo", "EPSG:99999999", {"type": "link"}, "PROJCS["])
def test_an_unknown_system_is_warned_of(definition):
    measured = for_distances(pair(OSLO, 32632), CoordinateSystem.of(definition))
    assert measured.metric == "euclidean"
    assert "is unknown" in measured.warnings[0]


def test_geocentric_coordinates_are_refused():
    with pytest.raises(InputError, match="EPSG:4978 is no map"):
        CoordinateSystem.of(4978)


@pytest.mark.parametrize(("code", "warned"), [(4258, 0), (32632, 0), (3857, 0), (4230, 1), (3035, 1)])
def test_without_pyproj_a_system_is_known_or_warned_of(no_pyproj, code, warned):
    points = pair(OSLO, code)
    no_pyproj()
    measured = for_distances(points, CoordinateSystem.of(code))
    assert distance(measured) == pytest.approx(1000, rel=0.01)
    assert sum("[geo]" in warning for warning in measured.warnings) == warned


def test_without_pyproj_two_systems_are_not_mixed(no_pyproj):
    points = pair(OSLO, 32632)
    no_pyproj()
    with pytest.raises(InputError, match=r"from the coordinate system EPSG:32632 to OGC:CRS84.*\[geo\]"):
        CoordinateSystem.of(32632).transform(points, WGS84)
