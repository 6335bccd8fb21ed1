"""HiGHS gives the same on a thread and in a process, and a process ends when it is told to."""

import itertools
import os
import sys

import numpy as np
import pytest
from scipy import sparse

from asfm import fast
from asfm.solvers.external import highs, process
from asfm.solvers.external.highs import Highs

GAINS, SIZES = np.random.default_rng(0).integers(1, 99, (2, 12)).astype(float)
WORTHS = sorted((GAINS @ x for x in itertools.product([0, 1], repeat=12) if SIZES @ x <= 200), reverse=True)


@pytest.fixture(autouse=True)
def _no_idle_process():
    process._end_idle()


def knapsack():
    model = Highs(GAINS, 12)
    model.add_rows(sparse.csr_array([SIZES]), [0], [200])
    return model


@pytest.mark.parametrize("most", [10**6, 30, 0], ids=["thread", "moving", "process"])
def test_the_best_solutions_in_turn(monkeypatch, most):
    monkeypatch.setattr(highs, "_MOST_ON_A_THREAD", most)
    model = knapsack()
    for worth in WORTHS[:3]:
        heard = []
        chosen = model.solve(lambda: None, heard.append)
        assert GAINS @ chosen == GAINS @ heard[-1] == worth == pytest.approx(model.bound)
        model.add_rows(sparse.csr_array([1 - 2.0 * chosen]), [1 - chosen.sum()], [np.inf])
    model.add_rows(sparse.csr_array([SIZES]), [201], [np.inf])
    assert (model.solve(lambda: None), model.bound) == (None, -np.inf)
    assert isinstance(model._host, process.SolverProcess) == (most < 100)


def test_one_process_serves_model_after_model(monkeypatch):
    monkeypatch.setattr(highs, "_MOST_ON_A_THREAD", 0)
    hosts = set()
    for _ in range(3):
        model = knapsack()
        model.solve(lambda: None)
        hosts.add(model._host)
    assert len(hosts) == 1


def test_ctrl_c_leaves_nothing_running():
    """A thread that is inside an LP would keep the program from ending."""
    rows = sparse.random_array((3000, 3000), density=0.01, rng=0, format="csr")
    model, looks = Highs(np.ones(3000), 3000), itertools.count()
    model.add_rows(rows, np.zeros(3000), np.full(3000, 3.0))

    def check():
        if next(looks) == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model.solve(check)
    assert model._host._process.poll() is not None


def test_a_frozen_program_keeps_to_a_thread(monkeypatch):
    monkeypatch.setattr(highs, "_MOST_ON_A_THREAD", 0)
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert GAINS @ knapsack().solve(lambda: None) == WORTHS[0]
    with pytest.raises(RuntimeError, match="master='native'"):
        fast.solve(fast.generate("loc", 12, 3, gamma=1.0), 3, method="cg")


def test_what_python_prints_as_it_starts_is_no_reply(monkeypatch, tmp_path):
    banner = (
        "import os; print('Welcome'); os.write(1, b'\\x80\\xff\\n no end of line'); print('late', end='')"
    )
    (tmp_path / "sitecustomize.py").write_text(banner)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(os.environ, "PYTHONUNBUFFERED", raising=False)
    monkeypatch.setattr(highs, "_MOST_ON_A_THREAD", 0)
    f = fast.generate("loc", 12, 3, gamma=1.0)
    assert GAINS @ knapsack().solve(lambda: None) == WORTHS[0]
    assert fast.solve(f, 3, method="cg").value == fast.solve(f, 3).value


def test_a_solver_that_cannot_be_imported_says_why():
    host = process.SolverProcess("absent_solver")
    with pytest.raises(process.SolverError, match="No module named 'absent_solver'"):
        host.ask("solve")
    host.end()


@pytest.mark.parametrize("most_on_a_thread", [0, 10**9])
def test_a_solution_from_a_pause_is_used(monkeypatch, most_on_a_thread):
    monkeypatch.setattr(highs, "_MOST_ON_A_THREAD", most_on_a_thread)
    monkeypatch.setattr(highs, "_WORK_PER_PAUSE", 1)
    random = np.random.default_rng(0)
    covers, gains = random.random((200, 60)).argsort(axis=1) < 4, -1 - random.random(60)

    def solved(offers):
        model, found = Highs(gains, 60, mip_heuristic_run_feasibility_jump=False), []
        model.add_rows(sparse.csr_array(1.0 * covers), np.ones(200), np.full(200, np.inf))
        model.suggest(np.ones(60, np.bool_))
        model.take_turns(lambda work: offers.pop() if offers else None)
        return model.solve(lambda: None, found.append), model.bound, len(found)

    best, bound, count = solved([])
    again, same_bound, fewer = solved([best])
    assert (again.tolist(), same_bound) == (best.tolist(), pytest.approx(bound))
    assert fewer < count


@pytest.mark.parametrize("sign", [1, -1])
def test_entries_that_highs_drops_still_help_to_meet_a_row(sign):
    """The first column is dear. All the others together meet the row too, with entries below HiGHS's least."""
    model, row = Highs(np.append(-1.0, np.zeros(5000)), 5001), np.append(1.0, np.full(5000, 9e-10))
    model.add_rows(sparse.csr_array([sign * row]), *np.sort([[sign * 4e-6], [sign * np.inf]], axis=0))
    model.solve(lambda: None)
    assert model.bound == 0
