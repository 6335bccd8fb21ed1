"""The wheel that `nox -s dist` leaves in dist/, in a read-only installation: nothing is left to compile."""

import tarfile

import pytest

from benchmarks.first_problems import PROGRAMS, newest_wheel
from tests.installation.test_installed import CHECKOUT, MAIN_JOB, read_only_installation


@pytest.fixture(scope="module")
def installed():
    wheel = newest_wheel()
    assert wheel, "run `nox -s dist` first"
    with read_only_installation(wheel) as place:
        yield place


def compiled_by(installed, program, **variables):
    """Whatever the program or its workers compile is stored in the temporary folder, which alone can be written."""
    run = installed.run("python", "-c", program, ASFM_COMPILE="always", **variables)
    assert run.stderr == ""
    paths = list(installed.temporary.rglob("*.nbc"))
    for path in paths:
        path.unlink()
    return [path.name for path in paths]


@pytest.mark.parametrize("name", ["main job", *PROGRAMS])
def test_a_problem_of_each_kind_compiles_nothing(installed, name):
    assert compiled_by(installed, PROGRAMS.get(name, MAIN_JOB)) == []


def test_nor_do_threads_and_workers(installed):
    program = """
import loky
from asfm import fast
f = fast.generate("cov", 110, 8, gamma=1) + fast.generate("loc", 110, 8, gamma=1)
results = fast.solve_many([fast.Problem(f, 6)] * 2, workers=2) + [fast.solve(f, 6, threads=2)]
with loky.ProcessPoolExecutor(2) as executor:
    results.append(fast.solve(f, 6, executor=executor))
assert len({(result.status, round(result.value, 6)) for result in results}) == 1, results
"""
    assert compiled_by(installed, program) == []


@pytest.mark.parametrize("setting", [{"NUMBA_CPU_FEATURES": "-avx2"}, {"NUMBA_BOUNDSCHECK": "1"}], ids=str)
def test_where_its_kernels_do_not_fit_others_are_compiled(installed, setting):
    assert compiled_by(installed, MAIN_JOB, **setting)


def test_the_source_distribution_holds_nothing_compiled():
    with tarfile.open(max(CHECKOUT.glob("dist/asfm-*.tar.gz"))) as archive:
        assert {"hatch_build.py", "noxfile.py"} <= {name.split("/")[-1] for name in archive.getnames()}
        assert not [name for name in archive.getnames() if name.endswith((".nbc", ".pyc"))]
