"""Threads, start-up, memory, scaling with the non-zeros, and a user's own function."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from benchmarks import datasets
from benchmarks.timing import fastest, peak_bytes


@pytest.mark.parametrize(("kind", "n", "k"), [("loc", 220, 9), ("cov", 220, 9)])
def test_two_threads(ratios, kind, n, k):
    f = fast.generate(kind, n, k, gamma=1)
    fast.solve(f, k, time_limit=0.5)
    (one, alone), (two, shared) = (fastest(lambda t=t: fast.solve(f, k, threads=t)) for t in (1, 2))
    assert shared.value == pytest.approx(alone.value, rel=1e-9)
    ratios.record(f"2 threads against 1, {kind.upper()} n = {n}, k = {k}", two, one, 1.7)


def test_a_new_process(ratios):
    def process(code):
        subprocess.run([sys.executable, "-c", code], check=True)
        return fastest(lambda: subprocess.run([sys.executable, "-c", code], check=True), budget=5)[0]

    ours = process("from asfm import fast; fast.solve(fast.generate('loc', 40, 8, gamma=1), 8)")
    ratios.record(
        "a new process, import numba and scipy.sparse", ours, process("import numba, scipy.sparse"), 1 / 3
    )


FIRST_PROBLEMS = {
    "6 x 4": "f = fast.FacilityLocation(np.random.default_rng(0).random((6, 4))); k = 2",
    "sf_stores": "f = fast.PMedian(*datasets.sf_stores()[:2]); k = 4",
    "coverage": "f = fast.generate('cov', 20, 4, gamma=1); k = 4",
    "regression": "X = np.random.default_rng(0).random((50, 13)); f = fast.Regression(X[:, 1:], X[:, 0]); k = 4",
    "oracle": "f = fast.Oracle(lambda chosen: (chosen + 1).sum() ** 0.5, 15, gamma=1); k = 4",
}


@pytest.mark.parametrize("name", FIRST_PROBLEMS)
def test_the_first_answer(ratios, name, tmp_path):
    """With an empty cache. Python's own bytecode is there, as it is after an installation."""
    environment = os.environ | {"ASFM_COMPILE": "", "PYTHONDONTWRITEBYTECODE": ""}
    environment |= dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], str(tmp_path))
    imports = "import numpy as np; from asfm import fast"
    if name == "sf_stores":
        datasets.sf_stores()  # skips without the data
        imports += "; from benchmarks import datasets"
    ours = f"{imports}; {FIRST_PROBLEMS[name]}; assert fast.solve(f, k).status == 'optimal'"

    def seconds(code):
        return fastest(
            lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True), most=1
        )[0]

    times = np.min([[seconds(ours), seconds("import numba, scipy.sparse")] for _ in range(5)], axis=0)
    assert not list(tmp_path.rglob("*.nbc"))
    ratios.record(f"first answer, {name}, import numba and scipy.sparse", *times, 1 / 3)


def size_of(matrix):
    return matrix.data.nbytes + matrix.indices.nbytes if sparse.issparse(matrix) else matrix.nbytes


def drawn(family, m, n, density):
    random = np.random.default_rng(0)
    if density == 1:
        return 0.05 * random.random((m, n))
    matrix = sparse.random_array((m, n), density=density, rng=random, format="csc")
    matrix.data = np.ones(matrix.nnz) if family is fast.Coverage else matrix.data
    return matrix


@pytest.mark.parametrize(
    ("family", "density"),
    [(fast.FacilityLocation, 1), (fast.PMedian, 1), (fast.Influence, 1)]
    + [(family, 0.1) for family in (fast.FacilityLocation, fast.Coverage, fast.Influence)],
)
def test_memory_of_the_search(ratios, family, density):
    """What the search takes beyond the objective, against 3 times the input and 8 numbers for each k(n + m)."""
    n, k = 2500, 15
    matrix = drawn(family, n, n, density)
    f = family(matrix)
    fast.solve(f, k, time_limit=0.2)
    peak = peak_bytes(lambda: fast.solve(f, k, method="search", time_limit=8))
    allowed = 3 * size_of(matrix) + 64 * k * 2 * n
    ratios.record(
        f"memory, {family.__name__}, density {density}, allowance", peak / 1e6, allowed / 1e6, 1, "MB"
    )


@pytest.mark.parametrize("family", [fast.FacilityLocation, fast.Coverage, fast.Influence])
def test_ten_times_the_non_zeros(ratios, family):
    """1 and 10 million entries, 50 a column. The peer is ten times the smaller cost."""
    costs = []
    for n in 20_000, 200_000:
        matrix = drawn(family, n, n, 50 / n)
        f, sets = family(matrix), np.arange(64).reshape(8, 8)
        calls = {
            "building": lambda matrix=matrix: family(matrix),
            "gains": lambda f=f, sets=sets: fast.marginal_gains(f, sets),
            "greedy": lambda f=f: fast.solve(f, 100, method="greedy"),
        }
        costs.append(
            {name: (call(), fastest(call)[0], peak_bytes(call) / 1e6)[1:] for name, call in calls.items()}
        )
    for name, (seconds, megabytes) in costs[1].items():
        ratios.record(f"scaling, {family.__name__}, {name}", seconds, 10 * costs[0][name][0])
        ratios.record(f"scaling, {family.__name__}, {name}", megabytes, 10 * costs[0][name][1], unit="MB")


def facility(benefit):
    def function(chosen):
        total = 0.0
        for client in range(len(benefit)):
            best = 0.0
            for j in chosen:
                best = max(best, benefit[client, j])
            total += best
        return total

    return function


def test_a_numba_oracle(ratios):
    """Python gets the faster of the same loops and their NumPy form."""
    benefit = np.random.default_rng(0).random((30, 40))
    forms = [
        numba.njit(facility(benefit)),
        facility(benefit),
        lambda s: benefit[:, s].max(axis=1, initial=0).sum(),
    ]
    runs = []
    for function in forms:
        f = fast.Oracle(function, 40, gamma=1)
        fast.solve(f, 2)
        runs.append(fastest(lambda f=f: fast.solve(f, 7)))
    assert [result.value for _, result in runs] == pytest.approx([runs[0][1].value] * 3)
    ratios.record("a Numba oracle, the same function in Python", runs[0][0], runs[1][0], 20)
    ratios.record("a Numba oracle, that function in NumPy", runs[0][0], runs[2][0])
