from pathlib import Path

import pytest

from asfm import fast
from tests.cli.conftest import BENEFIT


@pytest.mark.parametrize("workers", [1, 2])
def test_files_times_sizes_times_methods(asfm, workers):
    """The order is the one given, and a bad file fails only its own problems."""
    Path("m1.csv").write_text("A,B\n1,oops\n")
    Path("m2.csv").write_text("A,B\n1,2\n4,0\n")
    run = asfm(
        f"batch 'm?.csv' --objective facility -k 1,2 --method search,greedy --workers {workers} -o r.json"
    )
    results = fast.load("r.json")
    assert run.code == 4
    assert all("line 2" in result.error for result in results[:4])
    assert [(one.method, one.value) for one in results[4:]] == [
        ("search", 5), ("greedy", 5), ("search", 6), ("greedy", 6),
    ]  # fmt: skip
    assert "m2.csv k=2 method=greedy" in run.out


def test_a_manifest_overrides_the_flags_row_by_row(asfm):
    """Its paths start at its own folder, and an empty cell leaves the command's flag."""
    Path("sub").mkdir()
    Path("sub/w.txt").write_text("10\n1\n")
    Path("sub/m.csv").write_text("1,2\n4,0\n")
    Path("sub/jobs.csv").write_text(
        "Name;File;k;Weights;transpose;exclude\nplain;m.csv;;;;\nall;m.csv;2;w.txt;;\nturned;m.csv;;;yes;1\n"
    )
    run = asfm("batch --manifest sub/jobs.csv --objective facility -k 1 --workers 1 --json")
    assert [(one["name"].split()[0], one["value"]) for one in run.json["results"]] == [
        ("plain", 5), ("all", 24), ("turned", 3),
    ]  # fmt: skip


def test_a_manifest_from_a_spreadsheet(asfm):
    """Its numbers follow its own decimal mark, and its keywords may be capitalised."""
    Path("jobs.csv").write_text("file;objective;radius;gap\ntowns.csv;Coverage;15.000;0,0\n")
    run = asfm("batch --manifest jobs.csv --weight people -k 2 --workers 1 --json")
    assert run.json["results"][0]["value"] == 21100


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,raduis\na.csv,1\n", "line 1: column 'raduis' is no flag (did you mean 'radius'?)"),
        ("file,k\na.csv,1\nb.csv,many\n", "line 3: argument -k"),
        ("file;radius\na.csv;15.000\n", "line 2, column 'radius': '15.000' may have a thousands separator"),
        ("path,k\na.csv,1\n", "'file' names no column"),
    ],
)
def test_a_bad_manifest_is_refused_before_any_work(asfm, text, cause):
    """The message has the line."""
    Path("jobs.csv").write_text(text)
    run = asfm("batch --manifest jobs.csv")
    assert (run.code, cause in run.err) == (2, True)


def test_a_checkpoint_follows_the_data(asfm):
    """A rerun returns what was kept, to the microsecond, until the file changes."""
    line = f"batch {BENEFIT} -k 2 --workers 1 --checkpoint kept --json"
    first = asfm(line).json
    assert asfm(line).json == first
    Path("benefit.csv").write_text("A,B\n1,2\n")
    assert asfm(line).json["results"][0]["value"] == 2


def test_on_a_dask_cluster(asfm):
    """Both commands take a scheduler's address."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        flags = f"{BENEFIT} -k 2 --json --scheduler {cluster.scheduler_address}"
        assert asfm(f"batch {flags}").json["results"][0]["value"] == 42
        assert cluster.scheduler.n_tasks > 0
        assert asfm(f"solve {flags}").json["value"] == 42
