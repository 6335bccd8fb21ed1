"""A user's own function: calls, errors, and promises that turn out false."""

import os
import signal

import numba
import numpy as np
import pytest

from asfm import fast
from tests import naive

BENEFIT = np.random.default_rng(0).random((15, 14))
OPTIMUM = pytest.approx(max(map(naive.facility(BENEFIT, np.ones(15)), naive.subsets(14, 4))))


def facility(chosen):
    total = 0.0
    for row in BENEFIT:
        best = 0.0
        for j in chosen:
            best = max(best, row[j])
        total += best
    return total


@pytest.mark.parametrize("gamma", [1.0, 0.5, None])
@pytest.mark.parametrize("batch", [False, True])
def test_no_set_is_evaluated_twice_and_calls_are_counted(gamma, batch):
    seen, calls = [], []

    def one(chosen):
        assert chosen.dtype == np.int64
        assert chosen.tolist() == sorted(set(chosen))
        seen.append(tuple(chosen))
        return facility(chosen)

    def many(sets):
        calls.append(sets)
        return [one(chosen) for chosen in sets]

    result = fast.solve(fast.Oracle(many if batch else one, 14, gamma=gamma, batch=batch), 4)
    assert (result.value, result.status) == (OPTIMUM, "optimal")
    assert (result.gamma, result.gamma_proved) == (gamma, False)
    assert len(set(seen)) == len(seen) == result.stats.evaluations
    assert 2 * len(calls) < len(seen)


def test_a_full_cache_starts_afresh():
    small, large = (fast.solve(fast.Oracle(facility, 14, gamma=1, cache_bytes=b), 4) for b in (500, 10**6))
    assert small.value == large.value == OPTIMUM
    assert small.stats.evaluations > large.stats.evaluations


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
@pytest.mark.parametrize("gamma", [1.0, None])
def test_a_numba_function_is_called_from_compiled_code(gamma, monkeypatch):
    from_python, evaluate = [], fast.Oracle._evaluate
    monkeypatch.setattr(fast.Oracle, "_evaluate", lambda f, sets: from_python.append(1) or evaluate(f, sets))
    result = fast.solve(fast.Oracle(numba.njit(facility), 14, gamma=gamma), 4)
    assert result.value == OPTIMUM
    assert 4 * len(from_python) < result.stats.evaluations


def failing(chosen):
    if len(chosen) == 3:
        raise KeyError("mine")
    return len(chosen) * 1.0


@pytest.mark.parametrize("wrap", [lambda function: function, numba.njit], ids=["python", "numba"])
def test_its_own_exception_reaches_the_caller(wrap):
    with pytest.raises(KeyError, match="mine"):
        fast.solve(fast.Oracle(wrap(failing), 30, gamma=1), 4)


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, "3"])
def test_a_value_that_is_no_number_is_refused(bad):
    with pytest.raises(fast.InputError, match=r"for the set \[1\]"):
        fast.solve(fast.Oracle(lambda s: bad if s.tolist() == [1] else len(s), 3, gamma=1), 2)


def test_a_batch_must_answer_for_every_set():
    with pytest.raises(fast.InputError, match="as many values"):
        fast.solve(fast.Oracle(lambda sets: [0.0], 3, gamma=1, batch=True), 2)


@pytest.mark.parametrize("method", ["auto", "greedy"])
def test_a_false_gamma_is_reported_with_its_sets(method):
    with pytest.raises(
        fast.AssumptionError, match=r"γ = 1 does not hold: 'b' adds 1 to \{\}, but 3 to \{'a'\}"
    ) as error:
        fast.solve(fast.Oracle(lambda s: len(s) ** 2, 4, gamma=1, labels=list("abcd")), 3, method=method)
    assert error.value.sets == ((), (0,), (1,))


@pytest.mark.parametrize("gamma", [1.0, None])
def test_a_decrease_is_reported(gamma):
    with pytest.raises(fast.AssumptionError, match="not non-decreasing"):
        fast.solve(fast.Oracle(lambda s: [0, 5, 6, 2, 1][len(s)], 4, gamma=gamma), 3)


def test_a_gamma_above_the_proved_one_is_marked_as_assumed():
    f = fast.generate("loc", 10, 3)
    assert (fast.solve(f, 3).gamma, fast.solve(f, 3).gamma_proved) == (0.8, True)
    assert fast.solve(f, 3, gamma=0.5).gamma_proved
    assert not fast.solve(f, 1, gamma=0.81).gamma_proved


def test_a_slow_function_is_stopped_between_calls(set_clock):
    calls = []
    set_clock(lambda: len(calls))
    result = fast.solve(fast.Oracle(lambda s: calls.append(s) or facility(s), 14, gamma=1), 4, time_limit=5)
    assert (result.status, len(result.selected)) == ("time_limit", 4)
    assert result.stats.evaluations < 10
    assert result.bound >= OPTIMUM.expected


def test_ctrl_c_inside_the_function_keeps_the_best_set():
    calls = iter(range(80))

    def pressing(chosen):
        if next(calls, None) == 79:
            os.kill(os.getpid(), signal.SIGINT)
        return facility(chosen)

    result = fast.solve(fast.Oracle(pressing, 14, gamma=1), 4)
    assert result.status == "interrupted"
    assert facility(result.selected) == result.value <= OPTIMUM.expected <= result.bound


def in_a_python_block(chosen):
    with numba.objmode(value="float64"):
        value = facility(chosen)
    return value


@pytest.mark.filterwarnings("ignore::numba.NumbaWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda: numba.jit(forceobj=True)(lambda chosen: facility(chosen)),
        lambda: numba.njit(in_a_python_block),
        lambda: numba.njit("float64(int64[:])")(facility),
    ],
    ids=["object mode", "a block in object mode", "a signature"],
)
def test_every_kind_of_numba_function_is_solved(make):
    assert fast.solve(fast.Oracle(make(), 14, gamma=1), 4).value == OPTIMUM


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")
def test_a_numba_function_that_is_compiled_again_is_called_in_its_new_form():
    weights = np.arange(30.0)
    function = numba.njit(lambda chosen: weights[chosen].sum())
    assert fast.solve(fast.Oracle(function, 30, gamma=1), 2).selected == (28, 29)
    weights[:] = weights[::-1]
    function.recompile()
    assert fast.solve(fast.Oracle(function, 30, gamma=1), 2).selected == (0, 1)


@pytest.mark.parametrize("order", [1, -1])
def test_in_a_sum_of_oracles_the_error_is_that_of_the_one_that_failed(order):
    def fails(chosen):
        return len(chosen) / (len(chosen) != 2)

    with pytest.raises(ZeroDivisionError):
        fast.solve(sum([fast.Oracle(fails, 6, gamma=1), fast.Oracle(len, 6, gamma=1)][::order]), 3)


@pytest.mark.parametrize("most", [150, 200, 250, 300])
def test_a_target_s_time_limit_may_pass_between_two_calls(most, set_clock):
    f, calls = fast.generate("loc", 30, 4, gamma=1.0), []
    oracle = fast.Oracle(lambda chosen: calls.append(1) or f(chosen), f.n, gamma=1.0)
    set_clock(lambda: len(calls))
    result = fast.solve_target(oracle, fraction=0.98, time_limit=most)
    assert result.status == "time_limit"
    assert result.reached >= 0.98 * f(range(f.n))


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
@pytest.mark.parametrize("in_a_sum", [False, True])
@pytest.mark.parametrize("call", [30, 60])
def test_ctrl_c_inside_the_function_ends_a_target_s_search_with_a_result(call, in_a_sum):
    f, calls = fast.generate("cov", 14, 4, gamma=1.0), []

    def interrupted(chosen):
        calls.append(1)
        if len(calls) == call:
            raise KeyboardInterrupt
        return f(chosen)

    oracle = fast.Oracle(interrupted, f.n, gamma=1.0)
    result = fast.solve_target(f + oracle if in_a_sum else oracle, fraction=0.99)
    assert result.status == "interrupted"
    assert f(result.selected) >= 0.99 * f(range(f.n))
    assert result.bound <= fast.solve_target(f, fraction=0.99).value
