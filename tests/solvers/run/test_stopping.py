"""However a run ends, its sets are feasible and its bounds are true."""

import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from asfm import fast
from asfm.solvers.run.run import Run, Stop
from asfm.solvers.search import rounds
from tests.cases import SUMS, assert_sound, cases, make_constraints, ranked_values
from tests.hurry import hurried

SEEDS = st.integers(0, 2**32)


def feasible_limits(case, seed):
    limits = make_constraints(case.n, seed) if seed % 2 else {"k": case.n // 2}
    assume(values := ranked_values(case, **limits))
    return limits, values[0]


def assert_sound_if_served(case, result, best, tolerance, limits):
    """A p-median run may be stopped before any set serves every client."""
    if math.isfinite(result.incumbents[0].value):
        assert_sound(case, result, best, tolerance, **limits)
    assert case.sign * (result.bound - best) >= -tolerance * abs(best)


@pytest.mark.parametrize(("method", "threads"), [("search", 1), ("search", 3), ("mip", 1)])
@given(st.data(), SEEDS, st.integers(0, 40), st.sampled_from([Stop("time_limit"), KeyboardInterrupt()]))
def test_a_stop_at_any_look_at_the_clock(method, threads, data, seed, looks, stop):
    case = data.draw(cases(smallest=7) if method == "search" else cases(SUMS, smallest=7))
    limits, best = feasible_limits(case, seed)
    left = iter(range(looks))

    def check(run):
        if next(left, None) is None:
            raise stop

    with hurried(500) as patch:
        patch.setattr(Run, "check", check)
        result = fast.solve(case.f, method=method, threads=threads, **limits)
    assert result.status in ("optimal", "time_limit" if isinstance(stop, Stop) else "interrupted")
    assert_sound_if_served(case, result, best, 1e-6 if method == "mip" else 1e-9, limits)


@pytest.mark.parametrize("method", ["search", "mip"])
@given(st.data(), SEEDS, st.sampled_from([1e-3, 0.05, 0.5]))
def test_a_gap(method, data, seed, gap):
    case = data.draw(cases(smallest=7) if method == "search" else cases(SUMS, smallest=7))
    limits, best = feasible_limits(case, seed)
    with hurried():
        result = fast.solve(case.f, method=method, gap=gap, **limits)
    assert result.status in ("optimal", "within_gap")
    assert result.gap <= gap + 1e-6 * (method == "mip")
    assert_sound(case, result, best, 1e-6 if method == "mip" else 1e-9, **limits)


def test_a_gap_below_one_unit_proves_a_whole_optimum():
    """The cutoff that the search left must be rounded again at the MIP solver's tolerance."""
    f = fast.PMedian(np.random.default_rng(0).integers(1, 30, (25, 25)))
    with hurried() as patch:
        patch.setattr(rounds, "run_while", lambda *_, **__: None)
        result = fast.solve(f, 4, method="mip", gap=1e-3)
    assert (result.status, result.bound) == ("optimal", fast.solve(f, 4).value)


def endless():
    """A problem far beyond proof, and a value that some set reaches."""
    f = fast.Coverage(np.random.default_rng(0).random((400, 600)) < 0.08)
    return f, 18, fast.solve(f, 18, time_limit=0.2).value


@pytest.mark.parametrize("options", [{}, {"threads": 2}, {"method": "mip"}], ids=str)
@pytest.mark.parametrize("how", ["time_limit", "interrupted"])
def test_a_real_time_limit_or_ctrl_c_ends_an_endless_run(options, how):
    f, k, reached = endless()

    def press(progress):
        if not timer.ident:
            timer.start()

    timer = threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT))
    stopping = {"time_limit": 0.7} if how == "time_limit" else {"callback": press}
    result = fast.solve(f, k, **options, **stopping)
    assert (result.status, len(result.selected), result.value) == (how, k, f(result.selected))
    assert result.bound >= max(reached, result.value + 1)


def test_a_process_ends_cleanly_and_silently_after_a_stop_inside_highs():
    code = "from asfm import fast; fast.solve(fast.generate('loc', 150, 8, gamma=1), 8, method='mip', time_limit=1)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=200)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_no_time_at_all_still_gives_a_set():
    result = fast.solve(fast.generate("loc", 50, 8, gamma=1), 8, time_limit=0)
    assert (result.status, len(result.selected)) == ("time_limit", 8)
    assert result.bound > result.value


def test_the_callback_hears_of_progress_and_may_stop_the_run():
    f, heard = fast.generate("loc", 60, 8, gamma=1), []
    result = fast.solve(f, 8, callback=heard.append)
    assert [(news.value, news.bound) for news in heard] == [point[1:] for point in result.history[:-1]]
    assert [news.value for news in heard] == sorted(news.value for news in heard)
    assert [news.bound for news in heard] == sorted((news.bound for news in heard), reverse=True)
    assert fast.solve(f, 8, callback=lambda news: True).status == "interrupted"


def test_an_error_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        fast.solve(fast.generate("loc", 20, 3, gamma=1), 3, callback=lambda news: 1 / 0)


def test_the_bar_shows_only_when_asked_for(capfd):
    f = fast.generate("loc", 60, 8, gamma=1)
    fast.solve(f, 8)
    assert tuple(capfd.readouterr()) == ("", "")
    fast.solve(f, 8, progress=True)
    shown = capfd.readouterr()
    assert shown.out == ""
    assert all(word in shown.err for word in ("value", "bound", "gap"))


def shared_value(method="search"):
    return fast.solve(
        fast.generate("cov", 100 if method == "search" else 40, 7, gamma=1), 7, threads=2, method=method
    ).value


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("method", ["search", "mip"])
def test_threads_are_safe_beside_fork_and_other_callers(method):
    expected = pytest.approx(shared_value(method), rel=1e-6)
    with ThreadPoolExecutor(3) as callers:
        assert all(value == expected for value in callers.map(shared_value, [method] * 3))
    with multiprocessing.get_context("fork").Pool(1) as children:
        assert children.apply_async(shared_value, [method]).get(120) == expected
