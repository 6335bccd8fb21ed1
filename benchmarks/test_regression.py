"""Best-subset regression against the exhaustive search of R's leaps, and the kernels on their own."""

import shutil
import subprocess
from time import perf_counter

import numpy as np
import pytest

from asfm import fast
from benchmarks import datasets

LEAPS = """
arguments <- commandArgs(TRUE)
table <- as.matrix(read.table(arguments[1]))
k <- as.integer(arguments[2])
loadNamespace("leaps") -> ignored
start <- Sys.time()
fit <- leaps::regsubsets(table[, -1], table[, 1], nvmax = k, method = "exhaustive", really.big = TRUE)
seconds <- as.numeric(Sys.time() - start, units = "secs")
cat(sprintf("%.17g", c(seconds, summary(fit)$rsq)))
"""


def leaps(X, y, k, folder):
    """Its seconds, without starting R or reading the data, and the best R² of each size up to k."""
    if not shutil.which("Rscript"):
        pytest.skip("Rscript is not installed")
    if subprocess.run(["Rscript", "-e", "library(leaps)"], capture_output=True, check=False).returncode:
        pytest.skip("R's leaps is not installed (Debian: r-cran-leaps)")
    np.savetxt(folder / "table.txt", np.c_[y, X], fmt="%.17g")
    (folder / "leaps.R").write_text(LEAPS)
    command = ["Rscript", folder / "leaps.R", folder / "table.txt", str(k)]
    seconds, *values = map(float, subprocess.run(command, capture_output=True, check=True).stdout.split())
    return seconds, values


def noise(rows, n):
    """With no signal, the bound prunes least."""
    random = np.random.default_rng(0)
    return random.normal(size=(rows, n)), random.normal(size=rows)


@pytest.mark.parametrize(
    ("name", "load", "k", "target"),
    [
        ("diabetes64", datasets.diabetes64, 8, 5),
        ("Hitters", datasets.hitters, 8, None),
        ("noise, 200 by 40", lambda: noise(200, 40), 12, None),
    ],
    ids=["diabetes64", "hitters", "noise"],
)
def test_against_leaps(name, load, k, target, ratios, tmp_path):
    """leaps finds every size up to k in one search, so we are timed on all of them, from the raw data."""
    X, y = load()[:2]
    peer, values = leaps(X, y, k, tmp_path)
    fast.solve(fast.Regression(X, y), 3)
    start = perf_counter()
    results = fast.solve_sizes(fast.Regression(X, y), k)
    ours = perf_counter() - start
    assert {result.status for result in results} == {"optimal"}
    assert [result.value for result in results] == pytest.approx(values, abs=1e-9)
    ratios.record(f"regression: {name}, k = 1 to {k}, against leaps", ours, peer, target)


@pytest.mark.parametrize(
    ("rows", "n", "k"), [(200, 40, 12), (50, 200, 4), (100, 2000, 2)], ids=["ordering", "triples", "pairs"]
)
def test_search(benchmark, rows, n, k):
    f = fast.Regression(*noise(rows, n))
    assert benchmark.pedantic(fast.solve, (f, k), rounds=3, warmup_rounds=1).status == "optimal"


def test_gains(benchmark):
    f, sets = fast.Regression(*noise(500, 100)), np.arange(100).reshape(10, 10)
    values, _ = benchmark.pedantic(fast.marginal_gains, (f, sets), rounds=50, warmup_rounds=1)
    assert values == pytest.approx([f(chosen) for chosen in sets])
