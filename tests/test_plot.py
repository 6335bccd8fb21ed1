import io
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from asfm import fast, plot
from asfm.batch.problem import unanswered
from asfm.result import Point

FAILED = unanswered("no file")
CLIENTS = np.array([[0.0, 0], [1, 0], [10, 0], [11, 1], [50, 50]])
PLACES = np.array([[0.5, 0], [10.5, 0], [30, 30]])


@pytest.fixture
def ax():
    return Figure().subplots()


def result(k=1, value=5.0, bound=5.0, seconds=1.0, status="optimal", **others):
    chosen, stats = tuple(range(k)), fast.Stats(seconds=seconds)
    return fast.Result(chosen, chosen, value, bound, 0, status, 1.0, True, "search", stats=stats, **others)


def covering(labels=None):
    f = fast.Coverage(np.linalg.norm(CLIENTS[:, None] - PLACES, axis=2) < 2, labels=labels)
    return f, fast.solve(f, 2)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_history_draws_value_and_bound_to_the_end_of_the_run(ax):
    """An infinite bound leaves a blank, and a failed run is left out."""
    run = result(seconds=3, history=(Point(0, 2, np.inf), Point(1, 4, 9)))
    assert plot.history([run, FAILED], ax) is ax
    value, bound = ax.lines
    np.testing.assert_equal(value.get_xydata(), [[0, 2], [1, 4], [3, 5]])
    np.testing.assert_equal(bound.get_ydata(), [np.nan, 9, 5])
    assert legend(ax) == ["search"]


def test_profile_is_the_share_within_each_ratio(ax):
    """An unproved run neither counts as solved nor sets the best time."""
    late = result(seconds=0.001, status="time_limit")
    runs = {
        "a": [result(seconds=1), result(seconds=6), late, FAILED],
        "b": [result(seconds=4), result(seconds=2), result(seconds=9), late],
    }
    first, second = plot.profile(runs, ax).lines
    np.testing.assert_equal(first.get_xydata(), [[1, 0.25], [3, 0.5], [8, 0.5]])
    np.testing.assert_equal(second.get_xydata(), [[1, 0.5], [4, 0.75], [8, 0.75]])


def test_profile_takes_zero_costs_and_no_solved_problem(ax):
    """Neither has a ratio, and both have a picture."""
    tied, none = plot.profile({"a": [result()], "b": [FAILED]}, ax, measure="nodes").lines
    assert (list(tied.get_ydata()), list(none.get_ydata())) == ([1, 1], [0, 0])
    assert not plot.profile({"c": [FAILED]}, ax).lines[-1].get_ydata().any()


def test_sizes_sorts_by_k_and_shows_open_gaps(ax):
    """Only an unproved value gets a bar."""
    plot.sizes([result(3, 7, 9), FAILED, result(1, 4, 4)], ax)
    np.testing.assert_equal(ax.lines[0].get_xydata(), [[1, 4], [3, 7]])
    np.testing.assert_equal(ax.collections[0].get_segments(), [[[3, 7], [3, 9]]])


def test_sites_joins_each_client_to_its_site(ax):
    """A client that nothing covers has no line, and a mark of its own."""
    plot.sites(*covering(), CLIENTS, PLACES, ax)
    links, _, unserved, others, chosen = ax.collections
    np.testing.assert_equal(links.get_segments(), np.stack([CLIENTS[:4], PLACES[[0, 0, 1, 1]]], axis=1))
    assert (unserved.get_offsets().tolist(), others.get_offsets().tolist()) == ([[50, 50]], [[30, 30]])
    assert len(np.unique(chosen.get_facecolors(), axis=0)) == 2


def test_sites_puts_north_up(ax):
    """Latitude comes first in the data, and goes on the vertical axis."""
    plot.sites(*covering(), CLIENTS + np.array([47.6, 0]), PLACES, ax, metric="haversine")
    assert ax.collections[-1].get_offsets().tolist() == [[0, 0.5], [0, 10.5]]
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(62)))


def test_a_map_of_no_sites_can_be_drawn(ax):
    """k = 0 is a result like any other."""
    f, _ = covering()
    plot.sites(f, fast.solve(f, 0), CLIENTS, PLACES, ax).figure.draw_without_rendering()
    assert legend(ax) == ["not served", "other site"]


def test_names_stay_text(ax):
    """matplotlib would hide the one and fail to parse the other, on a second call too."""
    names = ["_first", r"$\nonsense{$"]
    plot.history(dict.fromkeys(names, result()), ax)
    plot.sizes({name: [result()] for name in names}, ax)
    plot.profile({name: [result()] for name in names}, ax)
    assert legend(ax) == names * 3
    plot.sites(*covering([*names, "c"]), CLIENTS, PLACES, ax).figure.draw_without_rendering()
    assert [text.get_text() for text in ax.texts] == names


def test_control_characters_do_not_reach_an_svg(ax):
    """XML forbids most of them, and a line break would part a label."""
    names, picture = ["a\x1b[2J\n", "b\0"], io.BytesIO()
    plot.history(dict.fromkeys(names, result()), ax)
    plot.sites(*covering([*names, "c"]), CLIENTS, PLACES, ax)
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture, format="svg")
    texts = list(ElementTree.fromstring(picture.getvalue()).itertext())
    assert texts.count(r"a\x1b[2J\n") == texts.count(r"b\x00") == 2


def test_a_font_is_found_for_other_letters_or_else_asked_for(ax, monkeypatch):
    """Of the fonts that come with matplotlib, STIX has a script g, and none has Japanese."""
    own = [font for font in fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(fontManager, "ttflist", own)
    plot.history({"ℊ": result()}, ax)
    assert "STIX" in ax.get_legend().get_texts()[0].get_fontfamily()[-1]
    with pytest.warns(UserWarning, match="京東.*Noto Sans CJK"):
        plot.history({"東京": result()}, ax)


@pytest.mark.parametrize("first", [0.01, 6])
def test_a_trivial_first_bound_is_off_the_scale(ax, first):
    """Whether it fell at once or held for most of the run."""
    history = Point(0, 100, 1e6), Point(first, 100, 104), Point(8, 101, 103)
    low, high = plot.history(result(1, 102, 102, 10, history=history), ax).get_ylim()
    assert 99 < low < 100 < 104 < high < 105


def test_a_large_map_hides_nothing(ax):
    """The legend is outside, the sites' markers cover little of the map, and each client has its site's colour."""
    points = np.random.default_rng(0).random((3000, 2))
    f, chosen = fast.PMedian(np.linalg.norm(points[:, None] - points[:600], axis=2)), tuple(range(600))
    best = replace(
        result(600), value=np.linalg.norm(points[:, None] - points[:600], axis=2).min(axis=1).sum()
    )
    plot.sites(f, best, points, points[:600], ax).figure.draw_without_rendering()
    clients, sites = ax.collections
    box = ax.get_window_extent()
    assert ax.get_legend().get_window_extent().y0 >= box.y1 - 1
    assert 600 * sites.get_sizes()[0] * (ax.figure.dpi / 72) ** 2 < 0.03 * box.width * box.height
    colours = clients.get_facecolors()
    np.testing.assert_array_equal(colours, colours[f.assignment(chosen)])


def test_a_map_across_the_date_line_stays_in_one_piece(ax):
    east = np.array([[0, 179.0], [0, -179]])
    f = fast.PMedian([[0, 1], [1, 0]])
    plot.sites(f, fast.solve(f, 2), east, ax=ax, metric="haversine")
    assert ax.collections[-1].get_offsets().tolist() == [[179, 0], [181, 0]]


def test_a_result_from_other_data_is_not_drawn_in_silence(ax):
    f, best = covering()
    with pytest.warns(UserWarning, match="the value 4 here, and 5 in the result"):
        plot.sites(f, replace(best, value=5), CLIENTS, PLACES, ax)
    with pytest.warns(UserWarning, match="other labels"):
        plot.sites(f, covering(list("abc"))[1], CLIENTS, PLACES, ax)


def test_new_axes_are_made_when_none_are_given():
    """They are pyplot's, so that `pyplot.show()` and notebooks show them."""
    ax = plot.history(result())
    assert ax is pyplot.gca()
    pyplot.close(ax.figure)


def test_without_matplotlib_the_message_names_the_extra(monkeypatch):
    """The command in it installs what is missing."""
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        plot.history(result())


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: plot.history([]), "no results"),
        (lambda: plot.history([3]), "not int"),
        (lambda: plot.history(FAILED), "has an answer"),
        (lambda: plot.sizes([FAILED]), "has an answer"),
        (lambda: plot.profile([result()]), "dict"),
        (lambda: plot.profile({"a": [result()], "b": [result()] * 2}), "a has 1, b has 2"),
        (lambda: plot.profile({"a": [result()]}, measure="time"), "seconds, nodes"),
        (lambda: plot.sites(fast.Influence([[0.5]]), result(), [[0, 0]]), "not Influence"),
        (lambda: plot.sites(covering()[0], FAILED, CLIENTS, PLACES), "has an answer"),
        (lambda: plot.sites(*covering(), CLIENTS), "candidates.*3 points"),
        (lambda: plot.sites(*covering(), CLIENTS * np.nan, PLACES), "clients.*row 0"),
        (lambda: plot.sites(*covering(), "abc", PLACES), "must hold numbers"),
        (lambda: plot.sites(*covering(), CLIENTS, PLACES, metric="flat"), "metric"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_is_made(call, cause):
    """The message names the cause, and no empty window is left."""
    figures = pyplot.get_fignums()
    with pytest.raises(fast.InputError, match=cause):
        call()
    assert pyplot.get_fignums() == figures


def test_a_result_in_a_notebook_is_a_table_of_text():
    """No label becomes markup, in the best set or in the others."""
    labels = ["<script>x</script>", "a & <b>"]
    html = fast.solve(fast.FacilityLocation([[2, 1]], labels=labels), 1, top=2)._repr_html_()
    table = ElementTree.fromstring(html)
    assert {element.tag for element in table.iter()} == {"table", "tr", "th", "td"}
    cells = {row[0].text: row[1].text for row in table}
    assert (cells["selected"], cells["rank 2"]) == (labels[0], f"1: {labels[1]}")


@pytest.mark.parametrize(
    ("metric", "weights", "circles"),
    [("euclidean", None, 3), ("haversine", None, 3), ("euclidean", [2] * 5, 0)],
)
def test_a_map_shows_the_farthest_client_and_a_radius_that_is_a_length(ax, metric, weights, circles):
    f = fast.PCenter.from_points(CLIENTS, None, weights, metric=metric)
    answer = fast.solve(f, 3)
    plot.sites(f, answer, CLIENTS, ax=ax, metric=metric)
    assert f"radius: {answer.value:.6g}" in legend(ax)
    assert np.sort(ax.lines[0].get_xydata(), axis=None).tolist() == [0, 1, 10, 11]
    assert [patch.height for patch in ax.patches] == pytest.approx([2 * 2**0.5] * circles, rel=0.02)


def test_a_map_shows_the_closest_pair(ax):
    f = fast.PDispersion.from_points(CLIENTS)
    plot.sites(f, fast.solve(f, 3), CLIENTS, ax=ax)
    assert set(legend(ax)) == {"other site", "chosen site", "closest pair: 11.0454"}
    assert ax.lines[0].get_xydata().tolist() == [[0, 0], [11, 1]]
