import csv
import inspect
import json
import math
import os
from dataclasses import replace
from pathlib import Path

import pytest

from asfm import fast
from asfm.cli import solve as command
from tests.cli.conftest import BENEFIT, STORES


def rows(path):
    return list(csv.reader(Path(path).read_text("utf-8-sig").splitlines()))


def test_the_summary_and_what_was_read(asfm):
    """The answer is on standard output, in plain words, and the counts on standard error."""
    run = asfm(f"solve {BENEFIT} -k 2")
    assert all(words in run.out for words in ("proved optimal", "North, South", "42"))
    assert "6 clients, 4 candidates, labelled 'North', 'East'" in run.err
    assert asfm(f"solve {BENEFIT} -k 2 --quiet").err == ""


def test_each_option_of_solve_has_a_flag(asfm, monkeypatch):
    """Each arrives with its value, labels as the objective's own."""
    seen = {}
    monkeypatch.setattr(command, "solve", lambda f, k, **options: seen.update(options) or fast.solve(f, k))
    asfm(
        f"solve {STORES} -k 2 --method icg --gamma .5 --time-limit 9 --gap .1 --seed 3 --threads 2 --top 4 "
        "--include Hill --exclude Market --exclude Station --costs rents.csv --budget 70 --master native "
        "--samples 5 --no-progress --no-presolve --memory-limit 2K --group 'Hill, Market:1:' --group Hill::1 "
        "--at-least 1 --linear rents.csv:rent:1e1:"
    )
    assert set(inspect.signature(fast.solve).parameters) - set(seen) == {"f", "k", "callback"}
    assert seen.pop("costs").tolist() == [30, 55, 35, 25]
    assert [(one.A.tolist(), *one.lb, *one.ub) for one in seen.pop("linear")] == [
        ([[30, 55, 35, 25]], 10, math.inf)
    ]
    assert seen == {
        "method": "icg", "gamma": 0.5, "time_limit": 9, "gap": 0.1, "seed": 3, "threads": 2, "top": 4,
        "include": ["Hill"], "exclude": ["Market", "Station"], "budget": 70, "master": "native", "samples": 5,
        "progress": False, "presolve": False, "memory_limit": 2048, "executor": None, "at_least": 1,
        "groups": [(["Hill", "Market"], 1, None), (["Hill"], 0, 1)],
    }  # fmt: skip


def test_a_budget_needs_no_k(asfm):
    """For 58, one central store beats the two cheap ones."""
    assert asfm(f"solve {STORES} --costs rents.csv --budget 58 --json").json["labels"] == ["Market"]


def test_linear_limits_are_read_from_files_and_columns(asfm):
    Path("sites.csv").write_text("site,staff,parking\nWest,2,30\nNorth,4,10\nEast,1,40\nSouth,3,5\n")
    limits = "--linear sites.csv:staff::6 --linear sites.csv:parking:45:"
    assert asfm(f"solve {BENEFIT} {limits} --json").json["labels"] == ["East", "South", "West"]
    assert asfm(f"solve {STORES} --linear rents.csv::58 --json").json["labels"] == ["Market"]
    assert "k = 1 and linear[1] (at least 45)" in asfm(f"solve {BENEFIT} -k 1 {limits}").err
    assert "FILE:COLUMN" in asfm(f"solve {BENEFIT} --linear sites.csv::6").err
    assert "AT_LEAST" in asfm(f"solve {BENEFIT} --linear sites.csv:staff:6").err
    assert asfm(f"solve {BENEFIT} {limits} -o sites.csv").code == 2


def test_the_files_that_are_written(asfm):
    """The JSON loads back, and the assignment keeps ids as text, with no site for a client out of reach."""
    Path("d.csv").write_text('id,=1+1,"B, b"\n007,1,9\n008,9,1\n009,9,9\n')
    run = asfm(
        "solve d.csv --objective coverage --radius 2 -k 2 --include 'B, b' -o r.json --assignment a.csv"
    )
    assert (run.code, fast.load("r.json").labels) == (0, ("=1+1", "B, b"))
    assert rows("a.csv") == [["client", "site"], ["007", "'=1+1"], ["008", "B, b"], ["009", ""]]


def test_geojson_goes_out_and_comes_back(asfm):
    """Longitude is first, each client names its site, and the sites alone can be the next run's candidates."""
    towns = "solve towns.csv --objective pmedian --weight people -k 2 --json"
    best = asfm(f"{towns} -o sites.geojson --assignment served.geojson").json
    features = json.loads(Path("served.geojson").read_text())["features"]
    sites, clients = [one["properties"] for one in features[:2]], [one["properties"] for one in features[2:]]
    assert features[2]["geometry"] == {"type": "Point", "coordinates": [-1.2, 52.1]}
    assert clients[0] == {"role": "client", "label": "Ashby", "site": "Ashby", "weight": 5200}
    assert [site["label"] for site in sites] == best["labels"]
    assert sites[0]["weight"] == sum(one["weight"] for one in clients if one["site"] == "Ashby")
    again = asfm(f"{towns} --sites sites.geojson").json
    assert (again["labels"], again["value"]) == (best["labels"], pytest.approx(best["value"]))
    assert "two coordinates" in asfm(f"solve {BENEFIT} -k 2 -o sites.geojson").err


def test_every_size(asfm):
    """One row for each k."""
    asfm(f"solve {BENEFIT} -k 3 --sizes -o r.csv")
    assert [float(row[3]) for row in rows("r.csv")[1:]] == [26, 42, 46]


def test_a_label_cannot_steer_the_terminal(asfm):
    """Escape codes are shown, not sent."""
    Path("d.csv").write_text("\x1b[2JA,B\n2,1\n")
    assert r"\x1b[2JA" in asfm("solve d.csv --objective facility -k 1").out


def test_a_full_disk_does_not_cost_the_answer(asfm, monkeypatch):
    """It is printed all the same."""

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    run = asfm(f"solve {BENEFIT} -k 2 -o r.json")
    assert (run.code, "North, South" in run.out, "No space" in run.err) == (1, True, True)


def test_an_interrupted_run_is_saved(asfm, monkeypatch):
    """Ctrl-C gives the best answer so far, and code 130."""
    monkeypatch.setattr(command, "solve", lambda f, k, **_: replace(fast.solve(f, k), status="interrupted"))
    assert (asfm(f"solve {BENEFIT} -k 2 -o r.json").code, fast.load("r.json").value) == (130, 42)


def test_a_generated_file_gives_the_answer_of_generate(asfm):
    """With its own k, and with γ assumed where it was proved."""
    asfm("generate cov -n 14 -k 3 --seed 2 --gamma 0.7 -o cov.json")
    saved = asfm("solve cov.json --json").json
    fresh = asfm("solve --generate cov -n 14 -k 3 --seed 2 --gamma 0.7 --json").json
    assert (
        saved["value"]
        == fresh["value"]
        == fast.solve(fast.generate("cov", 14, 3, gamma=0.7, seed=2), 3).value
    )
    assert (fresh["gamma"], fresh["gamma_proved"], saved["gamma_proved"]) == (0.7, True, False)
    assert asfm("generate cov -n 14 -k 3 --seed 2 --gamma 0.7").out == Path("cov.json").read_text()


SF = "sf_stores/distances.csv --client DestinationName --candidate name --value distance --weight demand -k 4"


@pytest.mark.skipif("ASFM_DATA" not in os.environ, reason="ASFM_DATA is not set")
@pytest.mark.parametrize(
    ("line", "value"),
    [
        (f"{SF} --objective pmedian", 2848268129.7145),
        (f"{SF} --objective coverage --radius 5000", 875247),
        ("pmed/pmed1.txt --format orlib", 5819),
        ("pmed/pmed11.txt --format orlib", 7696),
        ("groceries/groceries.csv --objective coverage -k 5", 6060),
        ("groceries/groceries.csv --objective coverage -k 10", 7441),
        ("hitters/Hitters.csv --objective regression --target Salary -k 6", 0.508714557),
        ("diabetes64/diabetes64.csv --objective regression --target y -k 5", 0.508632490),
        (
            "movielens/ratings.csv --objective influence --client userId --candidate movieId --value rating "
            "--scale 0.1 -k 5",
            397.245755625,
        ),
        (
            "sjc/SJC818.dat --objective coverage --skip 1 --x 1 --y 2 --weights sjc/demand-SJC818.dat "
            "--radius 800 -k 6",
            25908,
        ),
        # Sensor -1 stands for no detection, so it is always there; the published mean is over 236 scenarios.
        (
            "net3/Net3_ec.impact --objective pmedian --skip 2 --client 1 --candidate 2 --value 4 "
            "--include=-1 -k 6",
            pytest.approx(236 * 8655.806, abs=236 * 5e-4),
        ),
        (
            "net3/Net3_ec.impact --objective pmedian --skip 2 --client 1 --candidate 2 --value 4 "
            "--include=-1 -k 6 --group 15,16,17:2:2 --group 16,17,18::1",
            pytest.approx(236 * 9400.531, abs=236 * 5e-4),
        ),
    ],
)
def test_public_files_solve_as_they_are(asfm, monkeypatch, line, value):
    """Each gives its known optimum."""
    monkeypatch.chdir(os.environ["ASFM_DATA"])
    result = asfm(f"solve {line} --json").json
    assert result["status"] == "optimal"
    assert result["value"] == (pytest.approx(value, rel=2e-9) if isinstance(value, int | float) else value)
