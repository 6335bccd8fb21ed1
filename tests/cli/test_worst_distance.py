"""p-centre and p-dispersion from each layout. The places are at 0, 1, 4 and 10 on a line."""

from pathlib import Path

import numpy as np
import pytest

PAIRS = "p,q,1\np,r,4\np,s,10\nq,r,3\nq,s,9\nr,s,6\n"
FILES = {
    "line.csv": "id,x,y,people\np,0,0,1\nq,1,0,0\nr,4,0,5\ns,10,0,1\n",
    "square.csv": ",p,q,r,s\np,0,1,4,10\nq,1,0,3,9\nr,4,3,0,6\ns,10,9,6,0\n",
    "pairs.csv": "client,candidate,value\n" + PAIRS,
    "gaps.csv": "client,candidate,value\n" + PAIRS.replace("q,s,9\n", ""),
    "graph.txt": "4 3 3\n1 2 1\n2 3 3\n3 4 6\n",
    "line.tsp": "EDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 1 0\n3 4 0\n4 10 0\n",
    "mdp.txt": "4 3\n0 1 1\n0 2 4\n0 3 10\n1 2 3\n1 3 9\n2 3 6\n",
    "tree.phy": "4\np\nq 1\nr 4 3\ns 10 9 6\n",
}


@pytest.fixture
def asfm(asfm):
    for name, text in FILES.items():
        Path(name).write_text(text)
    np.save("bits.npy", np.array([[1, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1]], bool))
    return asfm


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("line.csv --objective pcenter -k 2", 3),
        ("line.csv --objective pcenter -k 2 --weight people", 4),
        ("line.csv --objective pcenter -k 2 --radius 5 --exclude q", 4),
        ("line.csv --objective pcenter --reach 1", 3),
        ("square.csv --objective pcenter -k 1", 6),
        ("pairs.csv --objective pcenter -k 2 --same-places", 3),
        ("graph.txt --format orlib --objective pcenter", 1),
        ("line.tsp --objective pcenter -k 2", 3),
        ("line.csv --format points --objective pdispersion -k 3", 4),
        ("square.csv --objective pdispersion -k 3 --include q", 3),
        ("pairs.csv --objective pdispersion -k 3", 4),
        ("graph.txt --format orlib --objective pdispersion", 4),
        ("line.tsp --objective pdispersion -k 2", 10),
        ("mdp.txt --objective pdispersion", 4),
        ("tree.phy --objective pdispersion -k 3", 4),
        ("bits.npy --objective pdispersion -k 2 --metric jaccard", 0.75),
    ],
)
def test_values(asfm, line, value):
    answer = asfm(f"solve {line} --json").json
    assert (answer["status"], answer["value"]) == ("optimal", value)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gaps.csv --objective pdispersion -k 2", "'q' and 's' have none"),
        ("line.csv --format points --objective pdispersion -k 1", "k must be at least 2"),
        ("line.csv --format points --objective pdispersion -k 2 --assignment out.csv", "--assignment is for"),
        ("line.csv --format points --objective pdispersion -k 2 --weight people", "--weight is for"),
        ("line.csv --objective pcenter -k 2 --metric jaccard", "is for --objective pdispersion"),
        ("line.csv --objective pcenter -k 2 --floor", "--floor is for"),
        ("line.csv --objective pcenter -k 1 --radius 2", "no feasible set of candidates serves every client"),
    ],
)
def test_errors(asfm, line, cause):
    run = asfm(f"solve {line}")
    assert run.code != 0
    assert cause in run.err


def test_assignment_maps_and_batches(asfm):
    assert asfm("solve line.csv --objective pcenter -k 2 --assignment served.csv -o centre.json").code == 0
    assert Path("served.csv").read_text("utf-8-sig").split() == ["client,site", "p,q", "q,q", "r,q", "s,s"]
    assert asfm("solve line.csv --format points --objective pdispersion -k 3 -o apart.json").code == 0
    for result, objective in ("centre", "pcenter"), ("apart", "pdispersion"):
        assert (
            asfm(
                f"plot sites {result}.json --data line.csv --format points --objective {objective} -o map.svg"
            ).code
            == 0
        )
    batch = asfm(
        "batch line.csv --format points --objective pdispersion -k 2-3 --workers 1 --checkpoint done.jsonl"
    )
    assert (batch.code, batch.out.count("optimal")) == (0, 2)
