"""One search on an executor."""

import multiprocessing
import os
import random
import signal
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asfm import fast
from asfm.solvers.external.highs import Highs
from asfm.solvers.search import distributed, executors, tree_search
from tests.cases import Case, assert_solves, assert_sound, cases, make_constraints, ranked_values
from tests.hurry import hurried, tune

pytestmark = pytest.mark.filterwarnings("ignore:the executor lost a task")


class Unreliable(Executor):
    """Does each task at once, as if in a new process now and then, and loses some."""

    _max_workers = 2

    def __init__(self, seed, losses=0.2):
        self.chance, self.losses, self.parcels = random.Random(seed), losses, []

    def submit(self, function, parcel, task):
        self.parcels.append(parcel)
        future = Future()
        if self.chance.random() < self.losses:
            executors._unpacked.clear()
            future.set_exception(OSError("lost"))
        else:
            future.set_result(function(parcel, task))
        return future


@contextmanager
def tiny_tasks():
    """Share even the smallest search, a node at a time, and leave it the work of finding the best set."""
    with hurried() as patch:
        patch.setattr(distributed, "_SHORT_SECONDS", 0)
        patch.setattr(distributed, "_LONG_SECONDS", 0)
        yield


SEEDS = st.integers(0, 2**32)


@given(cases(smallest=6), SEEDS, st.sampled_from([1, 1, 3]))
def test_shared_search_agrees_with_brute_force(case, seed, top):
    """For every family, with constraints and `top`, while tasks are lost."""
    with tiny_tasks():
        assert_solves(case, "search", make_constraints(case.n, seed), top, executor=Unreliable(seed))


@given(cases(smallest=7), SEEDS, st.sampled_from([0, 0.05, 0.3]))
def test_the_merged_bound_is_true_wherever_the_run_stops(case, seed, gap):
    """Subproblems that wait, run or were dropped within the gap all count."""
    executor, k = Unreliable(seed), case.n // 2
    if values := ranked_values(case, k=k):
        with tiny_tasks():
            result = fast.solve(
                case.f, k, gap=gap, executor=executor, callback=lambda _: len(executor.parcels) > seed % 12
            )
        if result.incumbents[0].value < np.inf:
            assert_sound(case, result, values[0], k=k)


@contextmanager
def beside_highs():
    """Hand over to HiGHS at once."""
    with tiny_tasks(), pytest.MonkeyPatch.context() as patch:
        tune(patch, tree_work=0, deep=0)
        yield patch


def capped(seed):
    amounts = np.random.default_rng(seed).random((12, 9)) ** 3
    f = fast.Concave(amounts, cap=0.9)
    return Case("capped", 9, seed, f, lambda chosen: np.minimum(amounts[:, chosen].sum(axis=1), 0.9).sum())


@pytest.mark.parametrize("top", [1, 3])
def test_highs_takes_over_while_the_workers_go_on(top):
    methods = set()
    for seed in range(30):
        with beside_highs():
            options = {"executor": Unreliable(seed), "time_limit": 600}
            result = assert_solves(capped(seed), "auto", make_constraints(9, seed), top, 1e-6, **options)
        methods.add(result and result.method)
    assert "mip" in methods


@pytest.mark.parametrize("top", [1, 3])
def test_workers_that_finish_first_end_highs(top):
    calls = []

    def endless(highs, check, found):
        calls.append(highs)
        for _ in range(10_000):
            check()
        pytest.fail("HiGHS was not ended")

    for seed in range(8):
        with beside_highs() as patch:
            patch.setattr(Highs, "solve", endless)
            result = assert_solves(capped(seed), "auto", {"k": 4}, top, executor=Unreliable(seed))
        assert result.method == "search"
    assert calls


def test_a_worker_keeps_its_search_from_task_to_task():
    executor, built, searcher = Unreliable(0, losses=0), [], tree_search.TreeBlueprint.searcher
    with tiny_tasks(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            tree_search.TreeBlueprint, "searcher", lambda *given: built.append(1) or searcher(*given)
        )
        assert_solves(capped(1), "search", {"k": 4}, 3, executor=executor)
    assert len(executor.parcels) > len(built) == 1


def test_the_data_are_sent_once_to_each_worker():
    """The other tasks carry only their subproblems."""
    executor = Unreliable(0, losses=0)
    with tiny_tasks():
        fast.solve(fast.generate("cov", 24, 4, gamma=1.0), 4, top=3, executor=executor)
    assert len(executor.parcels) > 10
    assert sum(parcel.pickled is not None for parcel in executor.parcels) == 2


def test_an_oracles_calls_are_counted_wherever_they_happen():
    """And what it raises in a task reaches the caller."""
    f, threads = fast.generate("loc", 14, 4, gamma=1.0), []

    def counted(chosen):
        threads.append(threading.current_thread())
        return f(chosen)

    def failing(chosen):
        return f(chosen) / (threading.current_thread() is threading.main_thread())

    with tiny_tasks(), ThreadPoolExecutor(2) as executor:
        result = fast.solve(fast.Oracle(counted, f.n, gamma=1.0), 4, executor=executor)
        with pytest.raises(ZeroDivisionError):
            fast.solve(fast.Oracle(failing, f.n, gamma=1.0), 4, executor=executor)
    assert len(set(threads)) > 1
    assert result.stats.evaluations == len(threads)


def test_a_target_for_an_oracle_on_a_pool_of_threads():
    f, calls = fast.generate("loc", 14, 4, gamma=1.0), []

    def slow(chosen):
        calls.append(threading.current_thread())
        time.sleep(1e-5)  # which lets another task in
        return f(chosen)

    target = fast.solve(f, 3).value * (1 + 1e-6)
    with tiny_tasks(), ThreadPoolExecutor(2) as executor:
        result = fast.solve_target(fast.Oracle(slow, f.n, gamma=1.0), target, executor=executor)
    assert (result.status, result.value) == ("optimal", 4)
    assert len(set(calls)) > 1


def test_an_objective_that_cannot_be_sent_is_refused():
    """The message says why."""
    f, lock = fast.generate("loc", 14, 4, gamma=1.0), threading.Lock()
    oracle = fast.Oracle(lambda chosen: f(chosen) + lock.locked(), f.n, gamma=1.0)
    with tiny_tasks(), pytest.raises(fast.InputError, match=r"cannot be sent.*lock"):
        fast.solve(oracle, 4, executor=Unreliable(0))


HARD = fast.generate("cov", 110, 8, gamma=1.0)
SIDES = {
    "top": 3,
    "include": [5],
    "groups": [(range(40), 3, 4)],
    "costs": np.arange(110) % 7 + 1,
    "budget": 30,
}


def values(result):
    return [one.value for one in result.solutions]


def fatal(f, flag):
    """`f` as an oracle that kills the first worker to have evaluated it 200 times."""
    home, calls = os.getpid(), []

    def value(chosen):
        calls.append(os.getpid())
        if os.getpid() != home and calls.count(os.getpid()) == 200 and not flag.exists():
            flag.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return f(chosen)

    return fast.Oracle(value, f.n, gamma=1.0)


@pytest.mark.parametrize("sides", [{}, SIDES], ids=["plain", "constrained"])
def test_on_a_dask_cluster(client, sides, monkeypatch):
    """Worker processes do the search, and prove what one process proves."""
    tune(monkeypatch, alone_work=0, gain_work=0, gain_steps=0)
    before = client.cluster.scheduler.n_tasks
    result = fast.solve(HARD, 8, method="search", executor=client, **sides)
    assert client.cluster.scheduler.n_tasks > before + 1
    assert result.status == "optimal"
    assert values(result) == pytest.approx(values(fast.solve(HARD, 8, **sides)), rel=1e-11)


def test_a_dask_worker_is_killed_in_mid_run(client, tmp_path):
    """Its subproblems are searched again, so the best sets are still right."""
    f, sides = fast.generate("loc", 24, 5, gamma=1.0), {"top": 3, "groups": [(range(12), 1, 2)]}
    result = fast.solve(fatal(f, tmp_path / "killed"), 5, executor=client, **sides)
    assert (tmp_path / "killed").exists()
    assert result.status == "optimal"
    assert values(result) == pytest.approx(values(fast.solve(f, 5, **sides)), rel=1e-11)


def test_a_time_limit_on_a_cluster_gives_a_true_bound(client, set_clock):
    """The subproblems that are still with the workers count toward it."""
    f = fast.generate("loc", 40, 8, gamma=1.0)
    slow = fast.Oracle(lambda chosen: (time.sleep(1e-4), f(chosen))[1], f.n, gamma=1.0)
    best, before = fast.solve(f, 8).value, client.cluster.scheduler.n_tasks
    set_clock(lambda: 1000 * (client.cluster.scheduler.n_tasks > before + 4))
    result = fast.solve(slow, 8, executor=client, time_limit=1000)
    assert result.status == "time_limit"
    assert all(value <= best + 1e-9 and best < bound for _, value, bound in result.history)


def test_a_death_that_breaks_a_process_pool(tmp_path):
    """The search ends in this process, with a warning."""
    f = fast.generate("loc", 24, 5, gamma=1.0)
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor,
        pytest.warns(RuntimeWarning, match="lost a task"),
    ):
        result = fast.solve(fatal(f, tmp_path / "killed"), 5, executor=executor)
    assert (result.status, result.value) == ("optimal", pytest.approx(fast.solve(f, 5).value, rel=1e-11))
