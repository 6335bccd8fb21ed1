"""The wait before a first answer, from the wheel and from source, and what shortening it costs later solves.

The wheel is the one that `nox -s dist` has left in dist/. Times are of whole processes, on every core.
"""

import compileall
import contextlib
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from statistics import median

import pytest

from benchmarks import compare, workloads
from benchmarks.first_problems import PROGRAMS, newest_wheel

# The last release that compiled every helper into every kernel.
RELEASE = "69bcfa9"
SOLVES = [name for name in workloads.WORKLOADS if not name.startswith(("mip", "bc-icg cbc"))]


@pytest.fixture(scope="module")
def trees(tmp_path_factory):
    """Gives a folder that holds the package as it is after an installation: with bytecode, and with no cache."""

    def tree(origin):
        folder = tmp_path_factory.getbasetemp() / origin
        if folder.exists():
            return folder
        if origin == "source":
            shutil.copytree(
                compare.ROOT / "asfm", folder / "asfm", ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            with zipfile.ZipFile(newest_wheel() or pytest.skip("run `nox -s dist` first")) as archive:
                archive.extractall(folder)
        compileall.compile_dir(folder, quiet=1)
        return folder

    return tree


def cold(tree, *arguments):
    """The seconds that Python takes with an empty cache, and how many kernels it compiles."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {
            "PYTHONPATH": str(tree),
            "ASFM_COMPILE": "",
            "PYTHONDONTWRITEBYTECODE": "",
        }
        environment |= dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"], cache)
        started = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=tree, env=environment, check=True)
        seconds = time.perf_counter() - started
        return seconds, sum(name.endswith(".nbc") for _, _, names in os.walk(cache) for name in names)


@pytest.mark.parametrize("name", PROGRAMS)
@pytest.mark.parametrize(("origin", "most"), [("wheel", 4), ("source", 20)])
def test_the_first_large_problem(ratios, trees, origin, most, name):
    tree = trees(origin)
    ours, compiled = min(cold(tree, "-c", PROGRAMS[name]) for _ in range(3 if origin == "wheel" else 1))
    assert bool(compiled) == (origin == "source")
    bare = min(cold(tree, "-c", "import numba, scipy.sparse")[0] for _ in range(3))
    ratios.record(f"first run, {origin}, {name}, the bare import", ours, bare, 1 / most)


def test_the_wheel_s_kernels_against_this_processor_s(ratios, trees, monkeypatch):
    with contextlib.ExitStack() as held:
        # The two must not share a cache, or the wheel would load the kernels that the other has compiled.
        timers = []
        for tree in trees("source"), trees("wheel"):
            monkeypatch.setenv("NUMBA_CACHE_DIR", held.enter_context(tempfile.TemporaryDirectory()))
            timers.append(held.enter_context(compare.timer_of(tree)))
        for name in SOLVES:
            ratios.record(
                f"wheel against native, {name}", median(compare.ratios(name, *timers)), 1, 1 / 1.1, "x"
            )


def test_warm_solves_against_the_release(ratios):
    with compare.timer_of(compare.exported(RELEASE)) as old, compare.timer_of(compare.ROOT) as new:
        for name in SOLVES:
            most = 1.3 if name.startswith("sum") else 1.1
            ratios.record(
                f"against the release, {name}", median(compare.ratios(name, old, new)), 1, 1 / most, "x"
            )


def test_asfm_compile_against_the_release(ratios, trees):
    ours, _ = cold(trees("source"), "-m", "asfm", "compile")
    largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    ratios.record("asfm compile, largest process so far, allowance", largest, 2, 1, "GB")
    ratios.record(
        "asfm compile, the release", ours, cold(compare.exported(RELEASE), "-m", "asfm", "compile")[0], 3
    )


def test_the_tests_against_the_release(ratios, tmp_path):
    """Each with its own tests, of which there are now more."""
    archive = subprocess.check_output(["git", "-C", compare.ROOT, "archive", RELEASE])
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive, check=True)
    times = [cold(tree, "-m", "pytest", "-q", "-n", "auto")[0] for tree in (compare.ROOT, tmp_path)]
    ratios.record("the tests with an empty cache, the release", *times, 2)
