from pathlib import Path

import pytest

from tests.cli.conftest import BENEFIT

matplotlib = pytest.importorskip("matplotlib")


def drawn(asfm, line):
    """The picture's SVG, with its text as text."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert asfm(f"plot {line} -o picture.svg").code == 0
    return Path("picture.svg").read_text()


def test_a_batch_is_grouped_for_each_kind_of_picture(asfm):
    """A profile has a curve for each method asked for, and `sizes` one for each file and method."""
    asfm(f"batch {BENEFIT} -k 1-2 --method auto,search --workers 1 -o runs.json")
    profile = drawn(asfm, "profile runs.json --measure nodes")
    assert all(text in profile for text in (">auto<", ">search<", "nodes as a multiple"))
    assert drawn(asfm, "sizes runs.json").count(">benefit.csv method=") == 2
    assert drawn(asfm, "history runs.json").count(">benefit.csv k=") == 4


def test_a_profile_compares_like_with_like(asfm):
    """Methods that ran on different problems are refused."""
    asfm(f"batch {BENEFIT} -k 1 --method search --workers 1 -o a.json")
    asfm(f"batch {BENEFIT} -k 2 --method astar --workers 1 -o b.json")
    assert "same problems" in asfm("plot profile a.json b.json -o p.png").err


def test_a_map_needs_the_data_that_were_solved(asfm):
    """It names the chosen sites, and refuses another file."""
    chosen = asfm("solve towns.csv --objective pmedian -k 2 -o r.json --json").json["labels"]
    picture = drawn(asfm, "sites r.json --data towns.csv --objective pmedian")
    assert all(f">{label}<" in picture for label in chosen)
    Path("other.csv").write_text("x,y\n0,0\n1,1\n")
    assert "not those of" in asfm("plot sites r.json --data other.csv --objective pmedian -o p.png").err


def test_the_same_names_at_other_places_are_other_data(asfm):
    """Weights that are left out change no place, so they only get a warning."""
    asfm("solve towns.csv --objective pmedian --weight people -k 2 -o r.json")
    Path("moved.csv").write_text(Path("towns.csv").read_text().replace("52.36", "52.37"))
    run = asfm("plot sites r.json --data moved.csv --objective pmedian --weight people -o p.png")
    assert (run.code, "other coordinates" in run.err) == (2, True)
    run = asfm("plot sites r.json --data towns.csv --objective pmedian -o p.png")
    assert (run.code, "warning: the result did not come from these data" in run.err) == (0, True)
