"""GeoPandas layers, and columns named for degrees, wherever points are taken."""

import numpy as np
import pandas as pd
import pytest

from asfm import fast

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# The first two lie 1,113 m apart, and the third 55 km away.
TOWNS = pd.DataFrame({"lon": 10.0, "lat": [60.0, 60.01, 60.5]}, ["Alder", "Beech", "Cedar"])


def layer(epsg=4326):
    geopandas = pytest.importorskip("geopandas")
    points = geopandas.points_from_xy(TOWNS.lon, TOWNS.lat, crs=4326)
    return geopandas.GeoDataFrame({"people": [5, 1, 1]}, index=TOWNS.index, geometry=points).to_crs(epsg)


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
@pytest.mark.parametrize("epsg", [4326, 4230, 3857, 32632])
def test_distances_are_metres_on_the_ground(epsg, metric):
    towns = layer(epsg)
    f = fast.Pairwise.from_points(towns.geometry, metric=metric)
    assert (f.labels, f([0, 1])) == (tuple(TOWNS.index), pytest.approx(1113, rel=0.01))
    f = fast.Coverage.from_points(towns, layer(3857), 2000, towns.people[::-1], metric=metric)
    assert f.gains().tolist() == [6, 6, 1]
    f = fast.PMedian.from_points(towns, TOWNS, metric=metric)
    assert f.assignment([0, 2]).tolist() == [0, 0, 2]


def test_what_is_guessed_of_a_layer_draws_a_warning():
    towns = layer(32632)
    with pytest.warns(UserWarning, match="Polygon, so a point inside"):
        assert fast.Pairwise.from_points(towns.buffer(50))([0, 1]) == pytest.approx(1113, rel=0.01)
    with pytest.warns(UserWarning, match="only one of clients and sites"):
        f = fast.Coverage.from_points(towns, towns.get_coordinates().to_numpy(), 2000)
    assert f.gains().tolist() == [2, 2, 1]
    with pytest.warns(UserWarning, match="no coordinate system"):
        f = fast.Pairwise.from_points(type(towns.geometry)(list(layer().geometry)))
    assert f([0, 2]) == 0.5


def test_a_layer_that_cannot_be_measured_is_refused():
    towns = layer()
    with pytest.raises(fast.InputError, match="Project it first"):
        fast.PMedian.from_points(towns, metric="manhattan")
    towns.loc["Beech", "geometry"] = None
    with pytest.raises(fast.InputError, match="clients has no geometry in row 1"):
        fast.PMedian.from_points(towns)


@pytest.mark.parametrize(
    "make",
    [fast.PMedian.from_points, fast.Pairwise.from_points, lambda t: fast.Coverage.from_points(t, t, 2000)],
)
def test_degrees_in_a_plane_draw_a_warning(make):
    with pytest.warns(UserWarning, match="metric='haversine'"):
        make(TOWNS)
    make(TOWNS.set_axis(["x", "y"], axis=1))
    make(TOWNS * 1e5)


@pytest.mark.parametrize("epsg", [4326, 3857, 32632])
def test_exemplars_of_a_layer(epsg):
    pytest.importorskip("sklearn")
    from asfm.sklearn import ExemplarSelector

    towns = layer(epsg)
    selector = ExemplarSelector(2).fit(towns, sample_weight=towns.people[::-1])
    assert selector.result_.labels == ("Alder", "Cedar")
    assert selector.result_.value == pytest.approx(1113, rel=0.01)
    assert selector.predict(layer(4230)).tolist() == selector.labels_.tolist() == [0, 0, 1]


@pytest.mark.parametrize("places", [layer, lambda: TOWNS])
def test_a_map_puts_each_label_at_its_place(places):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    from asfm import plot

    f = fast.PMedian.from_points(places(), metric="haversine")
    ax = plot.sites(f, fast.solve(f, 1), places().iloc[[1, 2, 0]], ax=figure.subplots(), metric="haversine")
    assert [name.get_text() for name in ax.texts] == ["Beech"]
    assert np.allclose(ax.texts[0].xy, (10, 60.01))
