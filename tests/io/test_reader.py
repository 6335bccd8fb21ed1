import io
import json
import math
from pathlib import Path

import numpy as np
import pytest

from asfm import fast
from asfm.io import limits
from asfm.io.instance import instance_json

SAMPLE = Path(__file__).parent / "samples" / "instance-v1.json"
PAIRS = "client,candidate,value,w\np,A,0,2\np,B,5,2\nq,B,1,3\nq,A,5.5,3\nr,A,2,1\n"
POINTS = "x,y,w\n0,0,1\n3,4,2\n6,8,4\n"


def read(text, objective=None, **options):
    return fast.read(io.StringIO(text), objective, **options)


@pytest.mark.parametrize(
    ("text", "objective", "options", "k", "labels", "value"),
    [
        (PAIRS, "facility", {"weight": "w"}, 1, ("A",), 18.5),
        (PAIRS, "pmedian", {"weight": "w"}, 1, ("A",), 18.5),
        (PAIRS, "pmedian", {"weight": "w", "unserved": 4}, 1, ("A",), 14),
        (PAIRS, "pmedian", {"radius": 2}, 2, ("A", "B"), 3),
        (PAIRS, "coverage", {"weight": "w", "radius": 5}, 1, ("B",), 5),
        (PAIRS, "coverage", {"weight": "w", "radius": 0}, 1, ("A",), 2),
        (PAIRS, "influence", {"scale": 0.1}, 2, ("A", "B"), 0.5 + (1 - 0.9 * 0.45) + 0.2),
        ("A,B\n0,3\n2,1\n1,9\n", "coverage", {"radius": 1}, 1, ("A",), 2),
        (POINTS, "coverage", {"weight": "w", "radius": 5}, 1, (1,), 7),
        (POINTS, "pmedian", {"weight": "w"}, 1, (2,), 20),
        ("lat,lon\n60,0\n60,180\n90,5\n", "pmedian", {}, 1, (2,), 6_378_100 * math.pi / 3),
        (",a,b,c\na,3,-2,0\nb,-2,3,1\nc,0,1,2\n", "pairwise", {}, 2, ("b", "c"), 6),
        (",a,b,w\na,0,-1,4\nb,-1,0,5\n", "pairwise", {"weight": "w"}, 2, ("a", "b"), 8),
        ("a,b\n2,1\n1,4\n", "logdet", {"noise": 2}, 2, ("a", "b"), math.log(5.75)),
        ("a,b,y\n1,5,3\n2,1,5\n4,2,9\n", "regression", {"target": "y"}, 1, ("a",), 1),
        ("3 2 1\n1 2 5\n2 3 4\n", None, {"format": "orlib"}, 1, (2,), 9),
    ],
)
def test_each_objective_from_a_file(text, objective, options, k, labels, value):
    """The options reach the objective: each value is worked out on paper."""
    result = fast.solve(read(text, objective, **options), k)
    assert (result.labels, result.value) == (labels, pytest.approx(value))


def test_a_loss_is_a_warning_and_nothing_is_printed(capsys):
    """Dropped rows are counted aloud in Python too."""
    with pytest.warns(UserWarning, match="dropped 1 incomplete row of 3"):
        read("a,y\n1,2\n2,\n3,5\n", "regression", target="y")
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "objective", "options", "cause"),
    [
        (PAIRS, None, {}, "--objective"),
        (PAIRS, "pmedian", {"radius": 1}, "no candidate can serve 'r'. Give --unserved"),
        (POINTS, "coverage", {"format": "points"}, "needs --radius"),
        ("1,2,3\n4,5,6\n", "logdet", {}, "square"),
        ("a,b,w\n1,0,4\n0,1,5\n", "pairwise", {"weight": "w"}, "w is given twice"),
        ("1,2\n3,4\n", "pairwise", {}, "symmetric"),
        ("[[1, 2]]", "facility", {}, "no instance"),
        (SAMPLE.read_text(), "facility", {}, "generated coverage instance"),
    ],
)
def test_data_that_do_not_fit_the_objective(text, objective, options, cause):
    """The message has the cause."""
    with pytest.raises(fast.InputError, match=cause):
        read(text, objective, **options)


def test_a_short_file_of_points_cannot_fill_the_memory(monkeypatch):
    """All pairs are refused where they would be held, while the few within a small radius are not."""
    monkeypatch.setattr(limits, "memory", lambda: 10**7)
    text = "x,y\n" + "".join(f"{x},0\n" for x in range(2000))
    assert read(text, "coverage", radius=1)([5]) == 3
    assert read(text, "pmedian").assignment([5, 1000])[[502, 503]].tolist() == [5, 1000]
    for objective in ("coverage", "pmedian"):
        with pytest.raises(fast.InputError, match="too large"):
            read(text, objective, radius=1000)


def test_version_one_of_an_instance_stays_readable():
    """Its rewards count, and its γ is only assumed."""
    result = fast.solve(fast.read(SAMPLE), 2)
    assert (result.selected, result.value, result.gamma_proved) == ((1, 2), 9.03125, False)


@pytest.mark.parametrize("kind", ["loc", "cov", "inf"])
@pytest.mark.parametrize("gamma", [0.8, 1.0])
def test_a_saved_instance_is_the_generated_one(kind, gamma):
    """Every value is the same to the last bit."""
    f, again = fast.generate(kind, 12, 3, gamma=gamma, seed=5), read(instance_json(kind, 12, 3, gamma, 5))
    assert type(again) is type(f)
    for j in range(12):
        np.testing.assert_array_equal(again.gains([j]), f.gains([j]))


@pytest.mark.parametrize(
    "change",
    [
        {"version": 2},
        {"kind": "other"},
        {"rewards": [[[3], 0.1]]},
        {"rewards": [[[0, 0], 0.1]]},
        {"gamma": 0},
    ],
)
def test_an_edited_instance_is_checked(change):
    """No position out of range reaches a kernel."""
    with pytest.raises(fast.InputError, match=r"version 2|damaged"):
        read(json.dumps(json.loads(SAMPLE.read_text()) | change))
