import multiprocessing
import os
import signal
import sys
import threading
import warnings
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import psutil
import pytest

from asfm import fast
from asfm.batch import jobs
from asfm.checks import usable_cores
from tests.batch.problems import die, facility, one_by_one, script, small, statuses, timeless, wait_for
from tests.hurry import hurried


@pytest.fixture(params=["here", "threads"])
def where(request):
    """The arguments of `solve_many` for each way of running that starts no process."""
    with ThreadPoolExecutor(2) as executor:
        yield {"workers": 1} if request.param == "here" else {"executor": executor}


def test_results_are_those_of_a_loop(where):
    """Order, options and builders all carry over."""
    problems = [*small(60), fast.Problem(facility(1), 3, top=2, exclude=[0], name="named")]
    results = fast.solve_many([*problems, fast.Problem(partial(facility, 0), 1)], **where)
    assert timeless(results) == timeless(one_by_one([*problems, problems[0]]))


def test_a_problem_that_raises_fails_alone(where):
    """Whatever raises, and wherever, the error names the cause and the neighbours are solved."""
    bad = {
        "InputError: k": fast.Problem(facility(0), -1),
        "ZeroDivisionError": fast.Problem(fast.Oracle(lambda positions: 1 / 0, 4, gamma=1.0), 2),
        "FileNotFoundError": fast.Problem(partial(np.load, "absent.npy"), 2),
        "SystemExit": fast.Problem(lambda: sys.exit(3), 2),
        "must return an objective, not int": fast.Problem(lambda: 3, 2),
        "Oracle(fn": fast.Problem(lambda positions: 1.0, 2),
        "must be a Problem": "text",
    }
    first, *results, last = fast.solve_many(iter([*small(1), *bad.values(), *small(1)]), **where)
    assert first.status == last.status == "optimal"
    for cause, result in zip(bad, results, strict=True):
        assert result.status == "failed"
        assert cause in result.error


def test_dead_workers_and_unsendable_problems_spoil_no_other():
    """A death in the middle of a chunk, or twice in a row, fails only its own problem. No process is left."""
    problems, lock = small(150), threading.Lock()
    expected = timeless(one_by_one(problems))
    problems[100] = problems[101] = fast.Problem(die, 2)
    problems[120] = fast.Problem(lambda: lock, 2)
    before = set(multiprocessing.active_children())
    results = fast.solve_many(problems, workers=2)
    for position, cause in (120, "workers=1"), (101, "SIGKILL"), (100, "worker died"):
        assert results[position].status == "failed"
        assert cause in results.pop(position).error
        del expected[position]
    assert timeless(results) == expected
    assert set(multiprocessing.active_children()) <= before


def test_workers_share_the_cores(monkeypatch):
    """Workers are other processes, whose numerical libraries get only their share of the cores."""
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)

    def report():
        raise RuntimeError(f"{os.getpid()} {os.environ['OPENBLAS_NUM_THREADS']}")

    results = fast.solve_many([fast.Problem(report, 1)] * 2, workers=2)
    processes, threads = zip(*(result.error.split()[1:] for result in results), strict=True)
    assert len({*processes, str(os.getpid())}) == 3
    assert set(threads) == {str(max(1, usable_cores() // 2))}


def test_a_large_problem_is_not_taken_for_a_leak():
    """loky would restart its worker, with a warning. Before 3.7 it does not read the setting."""

    def report():
        raise RuntimeError(sys.modules["loky.process_executor"]._MAX_MEMORY_LEAK_SIZE)

    (result,) = fast.solve_many([fast.Problem(report, 1)], workers=2)
    assert float(result.error.split()[1]) > 1e15


@pytest.mark.parametrize(("asked", "given"), [(-1, 2), (8, 2), (1, 1)])
def test_a_problems_threads_are_capped_at_its_workers_share(monkeypatch, asked, given):
    """`threads=-1` in every worker would oversubscribe the machine."""
    seen = []
    monkeypatch.setattr(jobs, "solve", lambda f, k, **options: seen.append(options["threads"]))
    problem = jobs.cloudpickle.dumps(fast.Problem(facility(0), 2, threads=asked))
    jobs.work([jobs.Job(0, problem)], jobs.Orders(keyed=False, threads=2))
    assert seen == [given]


def test_a_generator_is_read_only_as_needed(where):
    """Neither the objectives nor their pickles pile up ahead of the workers."""
    alive, started, ahead = weakref.WeakSet(), [], []

    def problems():
        for seed in range(600):
            ahead.append(max(len(alive), seed - len(started)))
            problem = fast.Problem(facility(seed), 1)
            alive.add(problem)
            yield problem

    def counted(*arguments, **options):
        started.append(None)
        return fast.solve(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jobs, "solve", counted)
        assert statuses(fast.solve_many(problems(), **where)) == ["optimal"] * 600
    assert max(ahead) <= 5 * 32


def test_a_generator_that_raises_loses_nothing(where):
    """The results so far come back, with the error as the last and as a warning."""

    def problems():
        yield from small(3)
        raise OSError("the database is gone")

    with pytest.warns(RuntimeWarning, match="ends at problem 3"):
        results = fast.solve_many(problems(), **where)
    assert statuses(results) == ["optimal"] * 3 + ["failed"]
    assert "the database is gone" in results[3].error


def test_a_callback_that_stops_one_problem_does_not_stop_the_batch(where):
    """It gives the same status as Ctrl-C, and must not be taken for it."""
    results = fast.solve_many([fast.Problem(facility(0, 30), 5, callback=lambda _: True), *small(1)], **where)
    assert statuses(results) == ["interrupted", "optimal"]


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_keeps_what_was_finished(tmp_path, workers):
    """A script with no main guard stops without a traceback, and the rest is marked."""
    source = (
        "problems = [*small(2), stall('a'), stall('b'), *small(2)]\n"
        f"print(*statuses(fast.solve_many(problems, workers={workers})))"
    )
    with script(tmp_path, source) as process:
        wait_for(lambda: all((tmp_path / flag).exists() for flag in "ab"[:workers]))
        os.killpg(process.pid, signal.SIGINT)
        printed, complaints = process.communicate(timeout=60)
        assert not psutil.pid_exists(int((tmp_path / "a").read_text()))
    assert printed.split() == ["optimal"] * 2 + ["interrupted"] * 4
    assert not complaints


def test_ctrl_c_inside_a_generator_shows_in_the_results(where):
    """A list that merely ended early would pass for a whole one."""

    def problems():
        yield from small(2)
        raise KeyboardInterrupt

    results = fast.solve_many(problems(), **where)
    assert len(results) == 3
    assert results[-1].status == "interrupted"


def test_a_broken_executor_hands_over_to_this_machine():
    """One death breaks a ProcessPoolExecutor for good, yet only the guilty problem fails."""
    problems = [*small(2), fast.Problem(die, 1), *small(3)]
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor,
        pytest.warns(RuntimeWarning, match="executor broke"),
    ):
        results = fast.solve_many(problems, executor=executor)
    assert statuses(results) == ["optimal"] * 2 + ["failed"] + ["optimal"] * 3


def test_on_a_dask_cluster_whose_worker_is_killed(client, tmp_path):
    """The lost problems are solved again, and this process keeps the checkpoint."""

    def die_once():
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            die()
        return facility(0)

    problems = [*small(10), fast.Problem(die_once, 1), *small(20)]
    results = fast.solve_many(problems, executor=client, checkpoint=tmp_path / "kept")
    assert (tmp_path / "killed").exists()
    assert timeless(results) == timeless(one_by_one([*small(10), *small(1), *small(20)]))
    assert fast.solve_many(small(20)[10:], workers=1, checkpoint=tmp_path / "kept") == results[21:]


SCHEDULER = """
import asyncio, distributed
async def main():
    async with distributed.Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0") as one:
        print(one.address, flush=True)
        await one.finished()
asyncio.run(main())
"""


@pytest.mark.parametrize("batch", [True, False], ids=["solve_many", "solve"])
def test_a_dask_scheduler_that_dies_hands_over_to_this_machine(tmp_path, batch):
    """It has no workers, so its tasks are waiting when it is killed."""
    distributed = pytest.importorskip("distributed")
    f = fast.Oracle(facility(0, 14), 14, gamma=1.0)
    with script(tmp_path, SCHEDULER) as scheduler:
        client = distributed.Client(scheduler.stdout.readline().strip(), set_as_default=False)

        def kill():
            wait_for(lambda: len(client.futures) > 1)
            scheduler.kill()

        threading.Thread(target=kill, daemon=True).start()
        with closing(client), hurried(), pytest.warns(RuntimeWarning, match="executor (broke|lost)"):
            results = (
                fast.solve_many(small(5), executor=client) if batch else [fast.solve(f, 4, executor=client)]
            )
    expected = one_by_one(small(5) if batch else [fast.Problem(f, 4)])
    assert [(one.status, one.value) for one in results] == [("optimal", one.value) for one in expected]


def batch_in_a_worker(broken):
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    with warnings.catch_warnings(action="ignore"):
        return statuses(fast.solve_many(small(3), workers=2, executor=executor if broken else None))


def test_inside_a_daemonic_worker():
    """It may start no processes, not even when its executor breaks."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(batch_in_a_worker, [False, True]) == [["optimal"] * 3] * 2


def test_the_bar_counts_problems_and_failures(capsys):
    """It shows when asked for, and not by default where nobody watches."""
    problems = [*small(2), fast.Problem(facility(0), -1)]
    fast.solve_many(problems, workers=1)
    assert capsys.readouterr() == ("", "")
    fast.solve_many(problems, workers=1, progress=True)
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "failed=1" in shown


def test_an_empty_batch_has_no_results():
    """Nothing to do is not an error."""
    assert fast.solve_many([]) == fast.solve_many(iter(())) == []


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fast.solve_many([], workers=0), "workers"),
        (lambda: fast.solve_many([], workers=1.5), "workers"),
        (lambda: fast.solve_many([], executor="dask"), "executor must be"),
        (lambda: fast.solve_many([], executor=ThreadPoolExecutor), "executor must be"),
        (lambda: fast.solve_many(small(1)[0]), "list or generator"),
        (lambda: fast.solve_many([*small(1), (facility(0), 2)]), r"problems\[1\] must be a Problem"),
        (lambda: fast.Problem(np.ones((2, 2)), 1), "f must be an objective"),
        (lambda: fast.Problem(facility(0), 1, timelimit=3), "no option 'timelimit'.*time_limit"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(call, cause):
    """The message names the argument."""
    with pytest.raises(fast.InputError, match=cause):
        call()
