import csv
import datetime
import json
import math
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from asfm import fast
from asfm.io.results import from_dict, load_named, to_dict, write
from asfm.result import Point

SAMPLE = Path(__file__).parent / "samples" / "result-v1.json"
LABELS = ("007", ("a", 1))
RESULT = fast.Result(
    selected=(0, 2),
    labels=LABELS,
    value=3.5,
    bound=math.inf,
    gap=math.inf,
    status="time_limit",
    gamma=0.8,
    gamma_proved=False,
    method="search",
    solutions=(fast.Solution((0, 2), LABELS, 3.5),),
    incumbents=(fast.Solution((0,), ("007",), 2.0),),
    history=(Point(0.25, 3.5, math.inf),),
    stats=fast.Stats(0.5, 1, 2, 3, 4),
)


def labelled(*labels):
    return replace(RESULT, selected=tuple(range(len(labels))), labels=labels)


def test_version_one_stays_readable_and_is_what_is_written():
    """A file saved by the first release loads for good."""
    assert fast.load(SAMPLE) == RESULT
    assert to_dict(RESULT) == json.loads(SAMPLE.read_text())


def test_what_a_target_reached_is_version_two(tmp_path):
    """An older asfm would take the cost for a value of f, so only such a result gets the new version."""
    sample = SAMPLE.with_name("result-v2.json")
    result = replace(RESULT, bound=3.0, gap=1 / 7, history=(), reached=0.95)
    assert fast.load(sample) == result
    assert to_dict(result) == json.loads(sample.read_text())
    assert "reached   0.95\ncost      3.5\n" in str(result)
    fast.save([RESULT, result], tmp_path / "both.json")
    assert json.loads((tmp_path / "both.json").read_text())["version"] == 2
    assert fast.load(tmp_path / "both.json") == [RESULT, result]
    fast.save([RESULT, result], tmp_path / "both.csv")
    with (tmp_path / "both.csv").open(encoding="utf-8-sig", newline="") as stream:
        assert [row["reached"] for row in csv.DictReader(stream)] == ["", "0.95"]


def test_a_pickle_from_before_reached_opens():
    old = replace(RESULT)
    del vars(old)["reached"]
    assert pickle.loads(pickle.dumps(old)) == RESULT


def test_a_label_cannot_forge_a_line_of_the_summary():
    result = labelled("a\nvalue     99", "\x1b[2J", "\u202eb", "東京")
    assert str(result).splitlines()[1] == r"selected  a\nvalue     99, \x1b[2J, \u202eb, 東京"


def test_results_load_back_from_strict_json(tmp_path):
    """Infinities, NaN and the labels' types survive, in JSON that any parser takes."""
    odd = labelled("1", 1, 1.0, None, True, ("a", (2, math.inf)), "inf", -math.inf, "é\udcff", 2**70)
    failed = replace(RESULT, value=math.nan, status="failed", gamma=None, error="why")
    path = tmp_path / "results.json"
    for saved in (odd, [odd, failed], []):
        fast.save(saved, path)
        json.loads(path.read_text(), parse_constant=pytest.fail)
        assert repr(fast.load(path)) == repr(saved)
    write([RESULT, odd], path, names=["a", "b"])
    assert load_named(path) == ([RESULT, odd], ["a", "b"])


def test_other_labels_become_plain_values_or_text():
    """NumPy scalars become Python's, and what JSON cannot hold becomes its str."""
    result = labelled(np.int64(3), np.float32(0.5), np.str_("a"), np.True_, datetime.date(2020, 1, 2))
    assert repr(from_dict(to_dict(result)).labels) == "(3, 0.5, 'a', True, '2020-01-02')"


@pytest.mark.parametrize("label", ["=1+1", "+1", "-x", "@SUM(A1)", "\t=1", " =1"])
def test_csv_keeps_formulas_as_text(tmp_path, label):
    """A spreadsheet runs no label, name or error message, while negative numbers stay numbers."""
    path = tmp_path / "results.csv"
    write([replace(labelled(label, "b,c"), value=-2.5, error=label)], path, names=[label])
    with path.open(encoding="utf-8-sig", newline="") as stream:
        (row,) = csv.DictReader(stream)
    assert (row["labels"], row["name"], row["error"]) == (f'\'{label}, "b,c"', f"'{label}", f"'{label}")
    assert row["value"] == "-2.5"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "version 3"),
        ({"version": 2}, "lacks the field 'reached'"),
        ({"format": "other"}, "not a result"),
        ({"format": "asfm-results"}, "list of results"),
        ({"status": "great"}, "unknown status"),
        ({"gamma_proved": "false"}, "gamma_proved"),
        ({"selected": [0]}, "position for each label"),
        ({"stats": {}}, "lacks the field 'seconds'"),
        ({"value": None}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, change, cause):
    """Nothing half-read comes back as a result."""
    path = tmp_path / "result.json"
    path.write_text(json.dumps(to_dict(RESULT) | change))
    with pytest.raises(fast.InputError, match=cause):
        fast.load(path)


def test_only_results_are_saved_and_only_json_loads(tmp_path):
    """Swapped arguments and a CSV given to load get a plain message."""
    with pytest.raises(fast.InputError, match="not str"):
        fast.save("result.json", RESULT)
    fast.save(RESULT, tmp_path / "result.csv")
    with pytest.raises(fast.InputError, match="not JSON"):
        fast.load(tmp_path / "result.csv")
