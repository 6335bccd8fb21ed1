"""The worst of several scenarios, from several files or from a column."""

from pathlib import Path

import pandas as pd
import pytest

# Alone, the day prefers North and the night South. The two list the sites in different orders.
DAY = "client,candidate,value,people\na,North,1,2\na,Middle,2,2\na,South,5,2\nb,North,0,1\n"
NIGHT = "client,candidate,value,people\na,South,1,1\na,North,9,1\na,Middle,6,1\n"
FLAGS = "--objective pmedian --weight people --unserved 10 -k 1 --json"


@pytest.fixture
def files(asfm):
    Path("day.csv").write_text(DAY + "b,Middle,1,1\n")
    Path("night.csv").write_text(NIGHT)
    both = pd.concat([pd.read_csv(f"{time}.csv").assign(time=time) for time in ("day", "night")])
    both.sort_values("candidate").to_csv("both.csv", index=False)
    both.to_parquet("both.parquet", index=False)


@pytest.mark.parametrize(
    "source", ["--worst-of day.csv night.csv", "both.csv --scenario time", "both.parquet --scenario time"]
)
def test_the_worst_scenario_counts(asfm, files, source):
    answer = asfm(f"solve {source} {FLAGS}").json
    assert (answer["labels"], answer["value"], answer["status"]) == (["Middle"], 6, "optimal")


def test_weights_from_a_file_hold_in_every_scenario(asfm, files):
    Path("people.csv").write_text("client,people\na,1\nb,7\n")
    assert asfm(f"solve both.csv --scenario time --weights people.csv {FLAGS}").json["value"] == 9


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"--worst-of day.csv other.csv {FLAGS}", "only one of day.csv and other.csv has 'South', 'West'"),
        (f"day.csv --worst-of night.csv {FLAGS}", "takes the place of FILE"),
        (f"--worst-of day.csv night.csv {FLAGS} -o night.csv", "night.csv"),
        (f"both.csv --scenario hour {FLAGS}", "hour"),
        ("both.csv --scenario time --objective pairwise -k 1", "--scenario is for --objective facility"),
    ],
)
def test_errors_name_the_cause(asfm, files, line, message):
    Path("other.csv").write_text(NIGHT.replace("South", "West"))
    run = asfm(f"solve {line}")
    assert (run.code, Path("night.csv").read_text()) == (2, NIGHT)
    assert message in run.err
