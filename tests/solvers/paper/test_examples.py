"""The experiments and the auction run as the manual says, and real data gets its published answers."""

import dataclasses
import itertools
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from asfm import fast
from benchmarks import datasets, experiments
from tests import naive

EXAMPLES = Path(__file__).parents[3] / "examples"


def test_the_quick_experiment_writes_its_tables_and_resumes(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    assert experiments.main([str(tmp_path), "--quick", "--methods", "astar", "auto"]) == 0
    assert experiments.main([str(tmp_path), "--quick", "--report"]) == 0
    assert "6 of 20 runs are finished" in capsys.readouterr().out
    assert experiments.main([str(tmp_path), "--quick"]) == 0
    assert "20 of 20 runs are finished.\nAll optima and bounds agree" in capsys.readouterr().out
    kept, tables = (tmp_path / "checkpoint").read_bytes(), (tmp_path / "tables.md").read_text("utf-8")
    assert tables.count("| solved | 3/3 |") == 3
    assert {path.name for path in tmp_path.glob("*.png")} == {
        "bounds.png",
        "bounds-native.png",
        "profile.png",
    }
    assert experiments.main([str(tmp_path), "--quick"]) == 0
    assert (tmp_path / "checkpoint").read_bytes() == kept


def test_a_method_gets_its_own_time_limit_and_stands_beside_the_paper(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    arguments = "--classes cov-20-5 --instances 1 --methods astar auto --time-limit 900 astar=0"
    assert experiments.main([str(tmp_path), *arguments.split()]) == 0
    output = capsys.readouterr().out
    assert "astar 0 s, auto 900 s" in output
    assert re.search(r"\| cov-20-5 \| > \S+ \(0/1\) \| 0.4 \| \S+ \(1/1\) \|", output)


def test_the_experiment_notices_optima_that_differ():
    result = fast.solve(fast.FacilityLocation([[1.0, 2.0]]), 1)
    one, other = (experiments.Trial(experiments.PICTURED, 0, name) for name in ("astar", "auto"))
    assert not experiments.faults({one: result, other: result})
    assert experiments.faults({one: result, other: dataclasses.replace(result, value=1.0, bound=1.0)})


def test_the_auction_prints_the_true_optimum(monkeypatch, capsys):
    path = EXAMPLES / "data" / "baskets.txt"
    monkeypatch.setattr(sys, "argv", ["auction.py", str(path), "--seeds", "20"])
    example = runpy.run_path(str(EXAMPLES / "auction.py"), run_name="__main__")
    output, (items, mutual) = capsys.readouterr().out, example["mutual_utilities"](path)
    assert (mutual.min(), mutual.max()) == pytest.approx((-0.09, 0.01))
    value = naive.pairwise(np.random.default_rng(0).uniform(1, 2, len(items)), mutual)
    for k, printed in zip((2, 3), re.findall(r"the optimum +(.*\))\n", output), strict=True):
        best = max(itertools.combinations(range(len(items)), k), key=value)
        assert printed == f"{', '.join(items[j] for j in best)} ({value(best):.4f})"
    assert len(re.findall(r"for \d+ of 20 seeds", output)) == 2


@pytest.mark.parametrize("master", ["cbc", "native"])
def test_bc_icg_sites_the_stores_of_san_francisco(master):
    metres, people, _ = datasets.sf_stores()
    for f, published in (
        (fast.PMedian(metres, people), datasets.SF_STORES_PMEDIAN),
        (fast.Coverage(metres <= 5000, people), datasets.SF_STORES_COVERAGE),
    ):
        result = fast.solve(f, 4, method="bc-icg", master=master)
        assert (result.status, result.value) == ("optimal", pytest.approx(published, rel=1e-11))
