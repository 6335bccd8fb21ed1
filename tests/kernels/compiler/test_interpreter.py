"""Kernels run as plain Python until compiling pays, and give the same answers either way."""

import ast
import os
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from asfm import fast
from asfm.kernels.compiler import cache, interpreter
from asfm.kernels.compiler.jit import helper, kernel

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.fixture(autouse=True)
def _first_run(monkeypatch):
    monkeypatch.delenv("ASFM_COMPILE")
    monkeypatch.setattr(interpreter, "_steps_left", 20_000)
    monkeypatch.setattr(interpreter, "_put_off", {})


@pytest.fixture
def new_kernel(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "_folders", lambda: iter([tmp_path]))
    return kernel


class Tally(NamedTuple):
    counts: np.ndarray


def count_up(tally, times):
    for _ in range(times):
        tally.counts[0] += 1
    return tally.counts[0], tally.counts[0] > 0


def test_a_short_call_compiles_nothing_and_returns_plain_numbers(new_kernel):
    count = new_kernel(count_up)
    assert repr(count(Tally(np.zeros(1, np.int64)), 10)) == "(10, True)"
    assert not count.signatures


def test_a_long_call_is_undone_and_made_compiled(new_kernel):
    count, tally = new_kernel(count_up), Tally(np.array([5]))
    assert count(tally, 10**6) == (10**6 + 5, True)
    assert count.signatures


def test_many_short_calls_are_compiled_with_those_that_led_up_to_them(new_kernel):
    first, count, tally = new_kernel(lambda x: x + 1), new_kernel(count_up), Tally(np.array([0]))
    first(1)
    for _ in range(100):
        count(tally, 1)
    assert (tally.counts[0], len(first.signatures), len(count.signatures)) == (100, 1, 1)


def test_a_kernel_on_disk_is_loaded(new_kernel, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("ASFM_COMPILE", "always")
        new_kernel(count_up)(Tally(np.array([0])), 1)
    count = new_kernel(count_up)
    count(Tally(np.array([0])), 1)
    assert count.signatures


@helper
def narrow(values, x):
    return values[0] - 1


@helper
def divide(values, x):
    return 1.0 / x


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("formula", "expected"), [(narrow, -1), (divide, np.inf)])
def test_arithmetic_is_that_of_compiled_code(new_kernel, formula, expected):
    def marked(values, x):
        values[1] += 1
        return formula(values, x)

    values = np.zeros(2, np.uint32)
    assert (new_kernel(marked)(values, 0.0), values[1]) == (expected, 1)


@pytest.mark.filterwarnings("error")
def test_infinities_pass_without_a_warning(new_kernel):
    ratio = new_kernel(lambda values: values[0] / values[1])
    assert (ratio(np.array([1.0, 0.0])), ratio.signatures) == (np.inf, [])


def test_ctrl_c_leaves_no_call_half_made(new_kernel):
    def interrupted(values):
        values[0] = 1
        raise KeyboardInterrupt

    values, tracer = np.zeros(1), sys.gettrace()
    with pytest.raises(KeyboardInterrupt):
        new_kernel(interrupted)(values)
    assert (values[0], sys.gettrace()) == (0, tracer)


def test_only_the_users_code_is_on_the_clock_and_has_the_users_settings(new_kernel, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(cache, "time", type("Clock", (), {"perf_counter": lambda: now[0]}))

    def users():
        now[0] += 100
        return np.geterr()

    def calling():
        now[0] += 1
        return interpreter.outside(users)

    before = cache.compile_seconds()
    assert new_kernel(calling)() == np.geterr()
    assert cache.compile_seconds() - before == pytest.approx(1)


def tied_problems(seed):
    """Small problems in which sets tie but for rounding, which compiled sums do in an order of their own."""
    random = np.random.default_rng(seed)
    m, n = random.integers(5, 40), random.integers(6, 12)
    line = np.arange(n)
    yield fast.FacilityLocation(random.integers(0, 4, (m, n)) / 10)
    yield fast.Influence((random.random((m, n)) < 0.3) * 0.1)
    yield fast.Coverage(random.random((m, n)) < 0.3, random.integers(1, 4, m) / 10)
    yield fast.LogDet(np.exp(-((line[:, None] - line) ** 2) / 9))


def answers():
    found = []
    for f in (f for seed in range(40) for f in tied_problems(seed)):
        for method in "auto", "greedy":
            interpreter._steps_left = interpreter.ALLOWANCE
            result = fast.solve(f, 4, method=method)
            found.append((result.selected, result.value, result.status))
    return found


def with_an_empty_cache(expression, folder):
    """The value of an expression in a new process, and the kernels that it compiled."""
    program = f"""
import pathlib
from asfm.kernels.compiler import cache
cache._folders = lambda: iter([pathlib.Path({str(folder)!r})])
from {__name__} import *
print({expression})
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.stderr == ""
    return ast.literal_eval(done.stdout), [path.name for path in folder.glob("*.nbc")]


def test_the_answer_does_not_depend_on_compilation(tmp_path, monkeypatch):
    interpreted, compiled = with_an_empty_cache("answers()", tmp_path)
    monkeypatch.setenv("ASFM_COMPILE", "always")
    assert (interpreted, compiled) == (answers(), [])


def sets_given_to_an_oracle(steps):
    interpreter._steps_left = steps
    benefit, given = np.random.default_rng(0).random((9, 12)), []

    def function(chosen):
        given.append(chosen.tolist())
        return benefit[:, chosen].max(axis=1, initial=0).sum() + 0 * np.isinf(np.float64(1e308) * 10)

    with np.errstate(over="ignore"):
        result = fast.solve(fast.Oracle(function, 12, gamma=1), 4)
    return result.selected, result.stats.evaluations, given


def test_an_oracle_is_asked_the_same_questions(tmp_path, monkeypatch):
    interpreted, compiled = with_an_empty_cache("sets_given_to_an_oracle(10**7)", tmp_path)
    monkeypatch.setenv("ASFM_COMPILE", "always")
    assert (interpreted, compiled) == (sets_given_to_an_oracle(0), [])
