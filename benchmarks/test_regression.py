"""Best-subset regression against R's leaps and abess, the kernels on their own, and the estimators."""

import itertools
import os
import shutil
import subprocess
import sys
import timeit
from time import perf_counter

import numpy as np
import pytest

from asfm import fast
from asfm.sklearn import BestSubsetSelector
from benchmarks import datasets
from benchmarks.timing import LIMIT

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


def planted(rows, n, signal, correlation=0.0):
    """Ten true columns, whose sum has `signal` times the variance of the noise. Neighbours are correlated."""
    X, errors = noise(rows, n)
    for j in range(1, n):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    true = X[:, :: n // 10].sum(axis=1)
    return X, true + errors * true.std() / np.sqrt(signal)


@pytest.fixture
def warm():
    fast.solve(fast.Regression(*noise(30, 100), ridge=0.1), 5, time_limit=5)


def test_building_wide_data(ratios):
    """With a ridge, for which the inner products are computed too."""
    X, y = noise(1000, 5000)
    peer = min(timeit.repeat(lambda: X.T @ X, number=1, repeat=3))
    ours = min(timeit.repeat(lambda: fast.Regression(X, y, ridge=0.1), number=1, repeat=3))
    ratios.record("regression: building 1000 by 5000, against X'X", ours, peer, 0.5)


@pytest.mark.parametrize(
    ("rows", "n", "ridge", "signal", "correlation"),
    [(1000, 3000, 0.1, 10, 0), (1000, 3000, 0.1, 3, 0.5), (1000, 3000, 0.1, 1, 0), (5000, 1000, 0, 0.2, 0.3)],
    ids=["wide-clear", "wide-correlated", "wide-noisy", "tall"],
)
def test_ten_true_columns(rows, n, ridge, signal, correlation, warm, ratios):
    X, y = planted(rows, n, signal, correlation)
    start = perf_counter()
    result = fast.solve(fast.Regression(X, y, ridge=ridge), 10, time_limit=min(LIMIT, 30))
    name = f"regression: {rows} by {n}, signal {signal}, gap {result.gap:.2%}"
    ratios.record(name, perf_counter() - start, 30, 1)
    assert result.status == "optimal"


@pytest.mark.parametrize("k", range(3, 9))
def test_eyedata_against_abess(k, warm, ratios):
    """abess does far better on scaled data, and along a path of sizes. The best set of a dozen settings counts."""
    abess = pytest.importorskip("abess")
    table = np.genfromtxt(datasets.path("eyedata/eyedata.csv"), delimiter=",", names=True)
    X, y = np.column_stack([table[name] for name in table.dtype.names if name != "y"]), table["y"]
    f, peer = fast.Regression(X, y, ridge=0.1), 0.0
    scaled = (X - X.mean(axis=0)) / X.std(axis=0), (y - y.mean()) / y.std()
    widest = {"ic_type": "loss", "exchange_num": k, "max_iter": 200, "important_search": f.n}
    for alpha, sizes, splicing in itertools.product((0, 0.05, 0.1), ([k], range(k + 1)), (0, 1)):
        model = abess.LinearRegression(support_size=sizes, alpha=[alpha], splicing_type=splicing, **widest)
        peer = max(peer, f(np.flatnonzero(model.fit(*scaled).coef_)))
    result = fast.solve(f, k, time_limit=LIMIT)
    name = f"eyedata, k = {k}: gap {result.gap:.2%}, {result.stats.seconds:.2g} s; 1 − f against abess"
    ratios.record(name, 1 - result.value, 1 - peer, 1, unit=" ")
    assert result.value >= peer


def test_bic_on_diabetes64(benchmark):
    X, y, _ = datasets.diabetes64()
    selector = benchmark.pedantic(BestSubsetSelector("bic").fit, (X, y), rounds=1, warmup_rounds=1)
    assert selector.result_.status == "optimal"


@pytest.mark.parametrize("rows", [130, 300], ids=["span", "perspective"])
def test_blocks(benchmark, rows):
    f = fast.Regression(*noise(rows, 120), blocks={j: range(3 * j, 3 * j + 3) for j in range(40)})
    assert benchmark.pedantic(fast.solve, (f, 5), rounds=2, warmup_rounds=1).status == "optimal"


EXEMPLARS = """
import sys, warnings
import numpy as np
from asfm.sklearn import ExemplarSelector
warnings.simplefilter("ignore")
X = np.random.default_rng(0).normal(size=(50_000, 5))
result = ExemplarSelector(500, time_limit=float(sys.argv[1])).fit(X).result_
# `ru_maxrss` would count the peak of the process that started this one.
print(result.gap, 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads its peak memory from /proc")
def test_many_exemplars(ratios):
    """In a process of its own, for the peak memory. Time limits leave out compilation."""
    command = [sys.executable, "-c", EXEMPLARS, str(LIMIT)]
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    gap, peak = map(
        float, subprocess.run(command, capture_output=True, check=True, env=one_thread).stdout.split()
    )
    name = f"ExemplarSelector(500), 50,000 by 5, {LIMIT:g} s"
    ratios.record(f"{name}: gap", max(100 * gap, 1e-9), 5, 1, unit="%")
    ratios.record(f"{name}: peak", peak / 1e9, 2, 1, unit="GB")
