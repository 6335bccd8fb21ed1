"""asfm as a user gets it: installed without extras in a new environment, and run far from the checkout.

These tests need a package index, so they are left out of the default run: use `nox -s wheel`.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
# Greedy takes the first column and ends at 10; the optimum is the other two.
MAIN_JOB = """
from asfm import fast
f = fast.FacilityLocation([[2, 3, 0], [2, 3, 0], [2, 0, 3], [2, 0, 3]])
result = fast.solve(f, 2)
assert (result.status, result.selected, result.value) == ("optimal", (1, 2), 12), result
"""
COUNT_COMPILATIONS = f"""
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    exec({MAIN_JOB!r})
compiled = {{one.data["dispatcher"].py_func for _, one in recorder.buffer}}
print(*(function.__name__ for function in compiled if function.__module__.startswith("asfm.")))
"""


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


class Installation:
    """A virtual environment, with a home folder and a temporary folder of its own."""

    def __init__(self, root):
        self.root, self.home, self.temporary = root, root / "home", root / "tmp"
        self.venv = root / "venv"
        self.home.mkdir()
        self.temporary.mkdir()
        call(sys.executable, "-m", "venv", self.venv)

    def pip(self, *arguments):
        call(self.venv / "bin" / "python", "-m", "pip", *arguments, cwd=self.root)

    def run(self, program, *arguments, **variables):
        """Run one of the environment's programs with no more rights than the files' modes give."""
        powerless = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
        variables |= {
            "HOME": str(self.home),
            "TMPDIR": str(self.temporary),
            "PATH": os.defpath,
            "LANG": "C.UTF-8",
        }
        return call(*powerless, self.venv / "bin" / program, *arguments, cwd=self.temporary, env=variables)


@contextlib.contextmanager
def read_only_installation(origin):
    """A wheel or the checkout, installed; then the installation and the home folder are made read-only."""
    if os.geteuid() == 0 and not shutil.which("setpriv"):
        pytest.skip("root can write anywhere, and there is no setpriv to take that right away")
    with tempfile.TemporaryDirectory() as folder:
        place = Installation(Path(folder))
        place.pip("install", origin)
        call("chmod", "-R", "a-w", place.venv, place.home)
        yield place
        call("chmod", "-R", "u+w", folder)


@pytest.fixture(scope="module")
def installed():
    with read_only_installation(CHECKOUT) as place:
        yield place


def test_two_first_runs_at_once_in_a_read_only_installation(installed):
    """Both get the answer, no kernel is compiled by both, and a third run compiles nothing."""
    probe = (
        "import os, asfm; print(os.access(asfm.__path__[0], os.W_OK), os.access(os.environ['HOME'], os.W_OK))"
    )
    assert installed.run("python", "-c", probe).stdout.split() == ["False", "False"]
    always = {"ASFM_COMPILE": "always"}
    with ThreadPoolExecutor(2) as both:
        runs = list(both.map(lambda _: installed.run("python", "-c", COUNT_COMPILATIONS, **always), range(2)))
    first, second = (set(run.stdout.split()) for run in runs)
    assert first | second
    assert not first & second
    assert [run.stderr for run in runs] == ["", ""]
    assert installed.run("python", "-c", COUNT_COMPILATIONS, **always).stdout.split() == []


def test_the_command_solves_a_file(installed):
    """The entry point and the readers' dependencies are installed."""
    (installed.temporary / "benefit.csv").write_text("a,b,c\n2,3,0\n2,3,0\n2,0,3\n2,0,3\n")
    printed = installed.run(
        "asfm", "solve", "benefit.csv", "--objective", "facility", "-k", "2", "--json"
    ).stdout
    assert json.loads(printed)["labels"] == ["b", "c"]


def test_a_batch_runs_on_workers(installed):
    """Its dependencies are installed, and its processes start without a place to write."""
    job = MAIN_JOB + "print(*(one.value for one in fast.solve_many([fast.Problem(f, 2)] * 2, workers=2)))"
    assert installed.run("python", "-c", job).stdout.split() == ["12.0", "12.0"]


@pytest.mark.parametrize(
    ("extra", "use"), [("plot", "asfm.plot.history(result)"), ("sklearn", "asfm.sklearn")]
)
def test_a_missing_extra_names_its_command(installed, extra, use):
    """The plain installation has neither package."""
    job = MAIN_JOB + f"import asfm\ntry:\n    {use}\nexcept ImportError as error:\n    print(error)"
    assert f'pip install ".[{extra}]"' in installed.run("python", "-c", job).stdout


def test_the_command_names_a_missing_extra(installed):
    """Dask is looked for before any address is."""
    words = "solve --generate loc -n 4 -k 1 --gamma 1 --scheduler 127.0.0.1:0"
    run = installed.run("python", "-c", f"from asfm.cli import main; print(main({words.split()}))")
    assert (run.stdout.strip(), 'pip install ".[dask]"' in run.stderr) == ("2", True)


def test_a_cut_method_runs_on_cbc(installed):
    """CBC loads from a read-only installation, and writes nothing there."""
    job = MAIN_JOB + "print(fast.solve(f, 2, method='bc-icg').value)"
    assert installed.run("python", "-c", job).stdout.split() == ["12.0"]


def test_a_git_url_installs_what_is_committed(installed):
    """A file that git ignores would be in the checkout and not here."""
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is not a git checkout")
    target = installed.root / "from-git"
    installed.pip("install", "--no-deps", "--target", target, f"git+{CHECKOUT.as_uri()}")
    job = MAIN_JOB + "print(fast.__file__)"
    assert Path(installed.run("python", "-c", job, PYTHONPATH=str(target)).stdout.strip()).is_relative_to(
        target
    )
