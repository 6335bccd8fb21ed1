"""Threads and workers share the proof of a map, and one thread takes turns with HiGHS."""

import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import loky
import numpy as np
import pytest

from asfm import fast
from asfm.solvers.external import highs
from asfm.solvers.location import workers
from tests.hurry import tune
from tests.large import paths
from tests.solvers.location.test_poor_incumbents import towns
from tests.solvers.location.test_solver import on_lists


@pytest.fixture
def sent(monkeypatch):
    """Share even the smallest jobs. Lists what became of each task."""
    replies, received = [], workers.Workers._received
    monkeypatch.setattr(
        workers.Workers, "_received", lambda *both: replies.append(got := received(*both)) or got
    )
    paths.share_everything(monkeypatch)
    paths.weaken_heuristics(monkeypatch)
    return replies


def assert_solves_towns(**options):
    f, k, best = towns(3, 60, 9, 24)
    result = fast.solve(f, k, **options)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-9))


def assert_solves_by_branching(top=1, **options):
    f = fast.PMedian(np.random.default_rng(0).random((50, 45)))
    expected = [one.value for one in fast.solve(f, 5, top=top, method="search").solutions]
    with on_lists(blind=True, tiny=7), pytest.MonkeyPatch.context() as patch:
        tune(patch, location_work=1e9)
        result = fast.solve(f, 5, top=top, **options)
    assert (result.status, [one.value for one in result.solutions]) == ("optimal", pytest.approx(expected))


def test_processes_solve_components_and_open_nodes(sent):
    with loky.ProcessPoolExecutor(1) as executor:
        assert_solves_towns(executor=executor)
        components = len(sent)
        assert_solves_by_branching(3, executor=executor)
    assert 0 < components < len(sent)
    assert all(reply.outcome for reply in sent)


def test_dask_workers_do_too(sent):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 2, "processes": False, "dashboard_address": None}
    with distributed.Client(**settings) as client:
        assert_solves_towns(executor=client)
    assert sent


class Losing(Executor):
    _max_workers = 2

    def submit(self, *_):
        lost = Future()
        lost.set_exception(OSError("the worker has died"))
        return lost


@pytest.mark.parametrize("assert_solves", [assert_solves_towns, assert_solves_by_branching])
def test_lost_tasks_are_done_here(sent, assert_solves):
    with pytest.warns(RuntimeWarning, match="the executor lost a task") as caught:
        assert_solves(executor=Losing())
    assert len(caught) == 1


def test_a_task_that_runs_out_of_time_is_done_here(sent, monkeypatch):
    carry_out = workers._carry_out

    def hurried(task):
        task.options.time_limit = 0
        return carry_out(task)

    monkeypatch.setattr(workers, "_carry_out", hurried)
    with ThreadPoolExecutor(2) as executor:
        assert_solves_towns(executor=executor)
    assert sent
    assert not any(reply.outcome for reply in sent)


class Starting(Executor):
    _max_workers = 2

    def submit(self, *_):
        return Future()


def test_nobody_waits_for_workers_that_are_still_starting(sent, monkeypatch):
    monkeypatch.setattr(workers, "_WARM_UPS", 1)
    assert_solves_towns(executor=Starting(), time_limit=600)


@pytest.mark.parametrize("top", [1, 4])
def test_threads_share_open_nodes(sent, top):
    assert_solves_by_branching(top, threads=3)


@pytest.mark.parametrize("most_on_a_thread", [0, 10**9])
def test_one_thread_takes_turns_with_highs_whatever_the_clock(monkeypatch, most_on_a_thread):
    random = np.random.default_rng(1)
    f = fast.PMedian(random.integers(1, 100, (40, 40)), opening=100)
    monkeypatch.setattr(highs, "_MOST_ON_A_THREAD", most_on_a_thread)
    monkeypatch.setattr(highs, "_WORK_PER_PAUSE", 1e6)
    tune(monkeypatch, location_work=0)

    def turns(delay):
        works, take_turns = [], highs.Highs.take_turns

        def noting(model, other):
            take_turns(model, lambda work: works.append(model.bound) or time.sleep(delay) or other(work))

        with on_lists(tiny=7), monkeypatch.context() as patch:
            patch.setattr(highs.Highs, "take_turns", noting)
            result = fast.solve(f)
        assert (result.status, result.method) == ("optimal", "mip")
        return works, result.incumbents, result.stats.nodes

    quick = turns(0.0)
    assert len(quick[0]) > 2
    assert turns(0.03) == quick
