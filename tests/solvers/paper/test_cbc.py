"""CBC stays silent, can be stopped, and leaves no process behind."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from asfm import fast
from asfm.solvers.external.process import SolverProcess
from tests import naive

SMALL = fast.generate("loc", 12, 3, gamma=1.0)


@pytest.fixture
def busy(monkeypatch):
    """The processes that have been given a BIP."""
    processes, ask = [], SolverProcess.ask

    def watched(process, name, *arguments, **options):
        if name == "solve":
            processes.append(process._process)
        return ask(process, name, *arguments, **options)

    monkeypatch.setattr(SolverProcess, "ask", watched)
    return processes


def solve_hard(**options):
    """Its third BIP alone takes CBC minutes."""
    return fast.solve(fast.generate("loc", 150, 12, gamma=1.0), 12, method="icg", gamma=0.5, **options)


def once_stuck(busy, set_clock, action):
    """Act when the run looks at its clock while it waits for the third BIP. The action gives the time."""
    set_clock(lambda: action() or 0 if len(busy) == 3 else 0)


def test_a_time_limit_ends_cbc(busy, set_clock):
    once_stuck(busy, set_clock, lambda: 2)
    assert solve_hard(time_limit=1).status == "time_limit"
    assert busy[-1].poll() is not None
    assert fast.solve(SMALL, 3, method="cg").status == "optimal"


def test_ctrl_c_ends_cbc(busy, set_clock):
    def press():
        if busy[-1].poll() is None:
            raise KeyboardInterrupt

    once_stuck(busy, set_clock, press)
    result = solve_hard()
    assert result.status == "interrupted"
    assert result.value < result.bound < np.inf
    assert busy[-1].poll() is not None


def test_the_death_of_cbc_is_an_error_and_not_a_proof(busy, set_clock):
    once_stuck(busy, set_clock, lambda: busy[-1].kill())
    with pytest.raises(RuntimeError, match="CBC failed"):
        solve_hard()


def test_one_process_serves_run_after_run(busy):
    for _ in range(2):
        fast.solve(SMALL, 3, method="cg")
    assert len({process.pid for process in busy}) == 1


def test_threads_do_not_share_a_model():
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda k: fast.solve(SMALL, k, method="icg"), [3, 4]))
    assert [one.selected for one in results] == [fast.solve(SMALL, k).selected for k in (3, 4)]


SCRIPT = """
import os, sys
from asfm import fast
f = fast.generate("loc", 12, 3, gamma=1.0)
first = fast.solve(f, 3, method="bc-icg", callback=lambda _: os.write(1, b"mine\\n") < 0)
assert first.stats.bips and "mip" not in sys.modules
if hasattr(os, "fork"):
    if not (child := os.fork()):
        sys.exit(fast.solve(f, 3, method="cg").value != first.value)
    assert os.waitpid(child, 0)[1] == 0
assert fast.solve(f, 3, method="cg").value == first.value
"""


def test_a_program_prints_only_its_own_output_and_may_fork():
    environment = {**os.environ, "PYTHONPATH": str(Path(fast.__file__).parents[1])}
    command = [sys.executable, "-W", "error::ResourceWarning", "-c", SCRIPT]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert (done.returncode, set(done.stdout.splitlines()), done.stderr) == (0, {"mine"}, "")


@pytest.mark.parametrize("far", [1e6, 1e12, np.inf])
@pytest.mark.parametrize("top", [1, 4])
def test_distances_of_very_different_sizes_do_not_mislead_cbc(far, top):
    random = np.random.default_rng(3)
    distance = np.where(random.random((14, 10)) < 0.55, random.random((14, 10)), far)
    cost = naive.pmedian_cost(distance, np.ones(14), np.full(14, np.inf))
    expected = sorted(map(cost, naive.feasible_sets(10, 3, maximal=True)))[:top]
    result = fast.solve(fast.PMedian(distance), 3, method="bc-icg", top=top)
    assert [one.value for one in result.solutions] == pytest.approx(expected, rel=1e-6)


def test_a_set_just_over_the_budget_is_not_taken():
    f = fast.FacilityLocation(np.diag([2.0, 2.0, 3.0]))
    assert fast.solve(f, method="cg", costs=[0.5, 0.5 + 1e-10, 0.9], budget=1).selected == (2,)
