"""Each kind of question reaches its objective and its solver from the command line. Values are worked out on paper."""

from pathlib import Path

import pytest

from tests.cli.conftest import BENEFIT

FILES = {
    "cover.txt": "3 4\n2 2 2 7\n2 1 4\n2 2 4\n2 3 4\n",
    "sets.csv": "id,A,B,C\np,1,0,1\nq,1,0,0\nr,0,1,1\ns,0,1,0\n",
    "prices.csv": "C,1\nA,5\nB,4\n",
}
SETS = "sets.csv --objective coverage"


@pytest.fixture
def asfm(asfm):
    for name, text in FILES.items():
        Path(name).write_text(text)
    return asfm


@pytest.mark.parametrize(
    ("line", "labels", "cost", "reached"),
    [
        (f"{BENEFIT} --reach 40", ["North", "South"], 2, 42),
        (f"{SETS} --reach 100%", ["A", "B"], 2, 4),
        (f"{SETS} --reach 75% --costs prices.csv", ["B", "C"], 5, 3),
        ("cover.txt", [1, 2, 3], 6, 3),
        ("cover.txt --format orlib --reach 100% -k 2", [4], 7, 3),
    ],
)
def test_the_cheapest_that_reach_a_target(asfm, line, labels, cost, reached):
    found = asfm(f"solve {line} --json").json
    assert (found["labels"], found["value"], found["reached"]) == (labels, cost, reached)
    assert found["status"] == "optimal"


def test_a_set_cover_has_its_costs_for_a_budget_too(asfm):
    assert asfm("solve cover.txt --budget 5 --json").json["value"] == 2


def test_a_share_without_its_sign_is_told(asfm):
    assert "end it with %" in asfm(f"solve {SETS} --reach 0.95").err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{SETS} --reach 5", "4"),
        (f"{SETS} --reach 120%", "0% to 100%"),
        (f"{SETS} --reach all", "neither a value"),
        (f"{SETS} --reach 2 -k 2 --sizes", "no --reach"),
        (f"{SETS} -k 1 --costs prices.csv", "unless there is a --reach"),
    ],
)
def test_a_question_that_cannot_be_asked(asfm, line, cause):
    run = asfm(f"solve {line}")
    assert (run.code, run.out) == (2, "")
    assert cause in run.err.rpartition("error: ")[2]
