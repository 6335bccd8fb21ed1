"""Each kind of question reaches its objective and its solver from the command line. Values are worked out on paper."""

import math
from pathlib import Path

import numpy as np
import pytest

from tests.cli.conftest import BENEFIT

FILES = {
    "cover.txt": "3 4\n2 2 2 7\n2 1 4\n2 2 4\n2 3 4\n",
    "sets.csv": "id,A,B,C\np,1,0,1\nq,1,0,0\nr,0,1,1\ns,0,1,0\n",
    "line.csv": "id,x,y,gain,rent\np,0,0,0,1\nq,1,0,5,1\nr,2,0,0,9\ns,9,0,-1,3\n",
    "plane.csv": "x,y\n0,0\n3,4\n6,8\n",
    "vectors.csv": "id,a,b,relevance\np,1,0,1\nq,9,0,0.9\nr,0,2,0.5\n",
    "cov.csv": ",a,b,c\na,4,2,0\nb,2,3,0\nc,0,0,2.5\n",
    "needs.csv": "species,A,B,C,need\nowl,9,4,0,4\nelk,0,1,2,9\n",
    "signed.csv": "item,worth\nA,-1.5\nB,2\nC,0.5\n",
    "fit.csv": "x,side,y\n1,n,0\n2,n,0\n1,s,1\n2,s,1\n1,w,5\n2,w,5\n",
    "prices.csv": "C,1\nA,5\nB,4\n",
}
SETS = "sets.csv --objective coverage"


@pytest.fixture
def asfm(asfm):
    for name, text in FILES.items():
        Path(name).write_text(text)
    np.save("vectors.npy", np.array([[1, 0], [9, 0], [-3, 4]], np.float32))
    np.save("relevance.npy", np.array([1, 0.5, 0], np.float32))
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


@pytest.mark.parametrize(
    ("line", "labels", "value"),
    [
        ("plane.csv --objective pairwise -k 2", [0, 2], 10),
        ("line.csv --objective pairwise --x x --y y --weight gain -k 2", ["q", "s"], 12),
        ("vectors.csv --objective pairwise --metric cosine --weight relevance -k 2", ["p", "r"], 2.5),
        ("vectors.npy --objective pairwise --metric cosine --weights relevance.npy -k 2", [0, 2], 2.6),
        ("vectors.csv --objective logdet --features a,b --noise 2 -k 2", ["q", "r"], math.log(41.5 * 3)),
        ("cov.csv --objective entropy -k 2", ["a", "c"], math.log(10)),
        ("cov.csv --objective variance --noise 1 -k 1", ["a"], 4),
        ("fit.csv --objective regression --target y --blocks -k 1", ["side"], 1),
        ("fit.csv --objective regression --target y --ridge 1 -k 1", ["side=w"], 27 / 28 / 2),
        ("line.csv --objective pmedian --opening 2", ["q", "s"], 6),
        ("line.csv --objective pmedian --opening rent -k 1", ["q"], 11),
        ("line.csv --objective pmedian --sites line.csv --opening line.csv:rent -k 1", ["q"], 11),
        ("needs.csv --objective concave --cap need -k 1", ["B"], 5),
        ("needs.csv --objective concave --shape sqrt --ignore need -k 2", ["A", "B"], 13**0.5 + 1),
        (f"{SETS} --times 2 -k 2 --exclude A", ["B", "C"], 1),
        (f"{SETS} --bonus signed.csv -k 2", ["B", "C"], 5.5),
        ("line.csv --objective coverage --radius 1 --bonus gain -k 1", ["q"], 8),
        ("signed.csv --objective modular -k 3", ["B", "C"], 2.5),
        ("signed.csv --objective modular -k 3 --at-least 3", ["A", "B", "C"], 1),
    ],
)
def test_each_objective_and_its_flags(asfm, line, labels, value):
    found = asfm(f"solve {line} --json -q")
    assert (found.code, found.err) == (0, "")
    assert (found.json["labels"], found.json["value"]) == (labels, pytest.approx(value))


def test_an_amount_in_a_manifest_is_found_beside_it(asfm):
    Path("jobs").mkdir()
    Path("jobs/extra.csv").write_text("A,0\nB,0\nC,7\n")
    Path("jobs/all.csv").write_text("file,objective,k,bonus\n../sets.csv,coverage,1,extra.csv\n")
    assert asfm("batch --manifest jobs/all.csv --workers 1 --json").json["results"][0]["value"] == 9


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
        (f"{SETS} -k 1 --times 1.5", "whole number"),
        (f"{SETS} -k 1 --bonus absent", "no number, no file, and no column"),
        (f"{SETS} -k 1 --bonus signed.csv -o signed.csv", "will not write"),
        (f"{SETS} -k 1 --opening 3", "is for --objective pmedian"),
        ("line.csv --objective pmedian --opening gain", "line 5, column 'gain': -1 is negative"),
        ("vectors.npy --objective logdet -k 1", "--format points"),
        (f"{SETS} -k 1 --costs prices.csv", "unless there is a --reach"),
    ],
)
def test_a_question_that_cannot_be_asked(asfm, line, cause):
    run = asfm(f"solve {line}")
    assert (run.code, run.out) == (2, "")
    assert cause in run.err.rpartition("error: ")[2]
