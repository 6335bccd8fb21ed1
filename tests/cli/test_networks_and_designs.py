"""Cascades, designs, market share and weighted regression, from files."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from asfm import fast

EDGES = [(10, 2, 0.5), (2, 3, 0.25), (10, 2, 0.5), (7, 3, 0.75), (3, 10, 0.125)]
BODY = "".join(f"{u},{v},{p}\n" for u, v, p in EDGES)
SNAP = "# Directed graph: mail.txt\n# Nodes: 4 Edges: 5\n# FromNodeId\tToNodeId\n"
CASCADES = "solve in.txt --objective cascades -k 2 --samples 500 --seed 3 --json"


@pytest.mark.parametrize(
    ("text", "flags", "arguments"),
    [
        (BODY, "", {}),
        ("who,whom,chance\n" + BODY, "--threads 2", {}),
        ("p,day,To,From\n" + "".join(f"{p},9,{v},{u}\n" for u, v, p in EDGES), "", {}),
        (
            "b,a,x,y\n" + "".join(f"{v},{u},9,{p}\n" for u, v, p in EDGES),
            "--source a --target b --probability y",
            {},
        ),
        (
            ",a,b,c\n" + "".join(f"{i},{u},{v},{8 * p}\n" for i, (u, v, p) in enumerate(EDGES)),
            "--scale 0.125",
            {},
        ),
        (BODY, "--probability 1", {"probability": 1}),
        (SNAP + "".join(f"{u}\t{v}\n" for u, v, _ in EDGES), "--probability 0.3", {"probability": 0.3}),
        (BODY, "--probability degree --model threshold", {"probability": "degree", "model": "threshold"}),
        (BODY, "--undirected", {"graph": EDGES + [(v, u, p) for u, v, p in EDGES]}),
    ],
)
def test_an_edge_list_gives_the_sample_that_python_draws(asfm, text, flags, arguments):
    Path("in.txt").write_text(text)
    f = fast.Coverage.from_cascades(**{"graph": EDGES} | arguments, samples=500, seed=3)
    run, expected = asfm(f"{CASCADES} {flags}"), fast.solve(f, 2)
    assert (run.json["labels"], run.json["value"]) == ([*map(str, expected.labels)], expected.value)
    assert f"reaches {f.resample(500)(expected.selected):.5g} ±" in run.err


def test_a_long_edge_list_and_a_stored_matrix_are_read_whole(tmp_path):
    edges = np.unique(np.random.default_rng(0).integers(3000, size=(150_000, 2)), axis=0)
    np.savetxt(tmp_path / "long.txt", edges, "%d")
    sparse.save_npz(tmp_path / "stored.npz", sparse.coo_array((np.full(len(edges), 7), edges.T)))
    expected = fast.Coverage.from_cascades(edges, 0.01, samples=3000).gains()
    for name in "long.txt", "stored.npz":
        assert np.array_equal(
            fast.read(tmp_path / name, "cascades", probability=0.01, samples=3000).gains(), expected
        )


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("1,2\n2,3\n", "", "needs each edge's probability"),
        ("1,2,0.5\n2,3,1082040961\n", "", "line 2, column 3: 1.08204e+09 is no probability"),
        ("ann,bo\nbo,cy\n", "--probability 0.5", "Give --header or --no-header"),
        (BODY, "--probability 1.5", "from 0 to 1"),
        (BODY, "--assignment who.csv", "--assignment is for"),
        (BODY, "--criterion A", "--criterion is for --objective design"),
    ],
)
def test_a_bad_edge_list_is_named(asfm, text, flags, message):
    Path("in.txt").write_text(text)
    run = asfm(f"{CASCADES} {flags}")
    assert (run.code, message in run.err) == (2, True), run.err


@pytest.mark.parametrize(
    ("text", "flags", "labels", "value"),
    [
        ("run,one,x\nlow,1,0\nmid,1,1\ntop,1,4\n", "design -k 2", ["low", "top"], math.log(16)),
        ("run,one,x\nlow,1,0\nmid,1,1\ntop,1,4\n", "design --criterion A -k 2", ["low", "top"], 1.125),
        ("x,y,z\n2,0,0\n0,2,0\n1,0,0\n0,0,2\n", "design --criterion I -k 3", [0, 1, 3], 3.25 / 4),
        ("id,A,B,C\np,1,2,0\nq,0,0.25,1\n", "concave --shape share -k 2", ["B", "C"], 2 / 3 + 5 / 9),
        ("a,b,n,y\n1,1,2,1\n2,3,1,2\n3,2,3,3\n0,9,0,9\n", "regression --target y --weight n -k 1", ["a"], 1),
    ],
)
def test_values_worked_out_on_paper(asfm, text, flags, labels, value):
    Path("in.csv").write_text(text)
    answer = asfm(f"solve in.csv --objective {flags} --json").json
    assert (answer["labels"], answer["value"]) == (labels, pytest.approx(value))


def test_a_design_s_collinear_columns_are_named(asfm):
    Path("in.csv").write_text("one,heat,oil,water\n1,5,0.25,0.75\n1,3,0.5,0.5\n1,9,1,0\n1,2,0,1\n")
    assert "'one', 'oil' and 'water'" in asfm("solve in.csv --objective design -k 4").err
