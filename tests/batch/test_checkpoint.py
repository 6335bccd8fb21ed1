import datetime
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

from asfm import fast
from asfm.batch import jobs
from asfm.batch.checkpoint import Checkpoint
from tests.batch.problems import facility, script, small, stall, statuses, wait_for


@pytest.fixture
def path(tmp_path):
    return tmp_path / "batch.checkpoint"


@pytest.fixture
def run(path, monkeypatch):
    """Runs a batch in this process, and returns its results and how many problems were really solved."""

    def run(problems, **options):
        solved = []

        def counted(*arguments, **options):
            solved.append(None)
            return fast.solve(*arguments, **options)

        monkeypatch.setattr(jobs, "solve", counted)
        return fast.solve_many(problems, checkpoint=path, **(options or {"workers": 1})), len(solved)

    return run


def test_linear_constraints_are_part_of_a_problem_s_identity(run):
    f = fast.Modular([4.0, 3, 2])

    def problems():
        rows = [
            ([1, 2, 3], 0, 3),
            ([1, 2, 3], 0, 4),
            ([1, 2, 3], 4, 4),
            (sparse.csr_array([[3, 2, 1]]), 0, 3),
        ]
        return [fast.Problem(f, 2, linear=LinearConstraint(*row)) for row in rows]

    results, solved = run([fast.Problem(f, 2), *problems()])
    assert ([result.value for result in results], solved) == ([7, 7, 7, 6, 5], 5)
    assert run([fast.Problem(f, 2, linear=None), *problems()]) == (results, 0)


def test_a_rerun_repeats_nothing(run):
    """Entries go by content, so order, names and the way of running do not matter."""
    first, solved = run(small(5))
    assert solved == 5
    assert run(small(5)[::-1]) == (first[::-1], 0)
    renamed = fast.Problem(facility(0), np.int64(1), name="other", method="auto", progress=False)
    assert run([renamed]) == (first[:1], 0)
    with ThreadPoolExecutor(2) as executor:
        assert run(small(7), executor=executor)[1] == 2
    assert run(small(7))[1] == 0


def test_a_changed_problem_is_solved_again(run):
    """Any change of data, weights, labels, family, k or option makes a new entry."""
    benefit = np.random.default_rng(0).random((6, 5))
    nudged = benefit.copy()
    nudged[3, 2] = np.nextafter(nudged[3, 2], 1)
    f = fast.FacilityLocation(benefit)
    for problem in [
        fast.Problem(f, 2),
        fast.Problem(f, 3),
        fast.Problem(f, 2, exclude=[1]),
        fast.Problem(f, 2, include=[1]),
        fast.Problem(f, 2, method="greedy"),
        fast.Problem(f, 2, costs=np.ones(5), budget=2),
        fast.Problem(f, 2, costs=np.arange(5.0), budget=2),
        fast.Problem(fast.FacilityLocation(nudged), 2),
        fast.Problem(fast.FacilityLocation(benefit, np.arange(6)), 2),
        fast.Problem(fast.FacilityLocation(pd.DataFrame(benefit, columns=list("abcde"))), 2),
        fast.Problem(fast.Influence(benefit), 2),
        fast.Problem(fast.PMedian(benefit), 2),
        fast.Problem(fast.PMedian(benefit + 1), 2),
        fast.Problem(fast.Oracle(lambda chosen: float(chosen.sum()), 5, gamma=1.0), 2),
        fast.Problem(fast.Oracle(lambda chosen: float(chosen.sum()), 5, gamma=0.5), 2),
        fast.Problem(fast.Oracle(lambda chosen: float(chosen.sum()) * 2, 5, gamma=1.0), 2),
    ]:
        assert [run([problem])[1] for _ in range(2)] == [1, 0], problem


def test_a_builder_is_matched_by_what_it_builds(run, tmp_path):
    """The same call on a file that has changed is a new problem, in this process and on workers."""

    def build(file):
        return fast.FacilityLocation(np.load(file))

    file = tmp_path / "benefit.npy"
    problems = [fast.Problem(partial(build, file), 1)]
    with ThreadPoolExecutor(1) as executor:
        for scale, options in enumerate([{"executor": executor}, {"workers": 1}, {"executor": executor}], 1):
            np.save(file, scale * np.eye(3))
            (result,), solved = run(problems, **options)
            assert (result.value, solved) == (scale, 1)
            assert run(problems, **options) == ([result], 0)


def test_labels_keep_their_type(run):
    """JSON alone would bring dates back as text."""
    days = [datetime.date(2020, 1, day) for day in (1, 2, 3)]
    problems = [fast.Problem(fast.FacilityLocation(pd.DataFrame(np.diag([1, 2, 3]), columns=days)), 1, top=2)]
    first, _ = run(problems)
    assert first[0].labels == (days[2],)
    assert run(problems) == (first, 0)


def test_failed_and_interrupted_problems_are_tried_again(run):
    """Neither is finished."""
    problems = [fast.Problem(facility(0), -1), fast.Problem(facility(0, 30), 5, callback=lambda _: True)]
    assert [run(problems)[1] for _ in range(2)] == [2, 2]


def test_an_oracle_whose_state_is_hidden_is_solved_and_not_kept(run):
    """A stale answer would be worse than a second solve."""
    lock = threading.Lock()
    problems = [fast.Problem(fast.Oracle(lambda chosen: float(len(chosen) + lock.locked()), 3, gamma=1.0), 1)]
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="left out of the checkpoint"):
            results, solved = run(problems)
        assert (statuses(results), solved) == (["optimal"], 1)


def test_a_write_cut_short_anywhere_loses_only_its_own_entry(run, path):
    """Whole entries before the cut are found, and so are those appended after it."""
    run(small(2))
    whole = path.read_bytes()
    ends = whole.rindex(b"\n"), len(whole)
    for cut in {*range(0, 24), *range(24, len(whole), 37), ends[0], ends[0] + 1, ends[1] - 1}:
        path.write_bytes(whole[:cut])
        assert run(small(2))[1] == sum(end > cut for end in ends)
        assert run(small(2))[1] == 0


def test_a_damaged_entry_is_not_believed(run, path):
    """A changed digit leaves valid JSON, and only the checksum shows it."""
    run(small(2))
    path.write_bytes(path.read_bytes().replace(b'"value": ', b'"value": 1', 1))
    assert run(small(2))[1] == 1


def test_kill_9_loses_nothing_and_leaves_no_worker(run, path, tmp_path, monkeypatch):
    """What shared a chunk with a slow problem is kept too, and is matched by another process."""
    source = f"fast.solve_many([*small(90), stall('a'), stall('b')], workers=2, checkpoint={str(path)!r})"
    with script(tmp_path, source) as process:
        wait_for(lambda: (tmp_path / "a").exists() and len(Checkpoint(path).entries) == 90)
        worker = psutil.Process(int((tmp_path / "a").read_text()))
        process.kill()
        wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, 30)
    monkeypatch.chdir(tmp_path)
    Path("a.over").touch()
    results, solved = run([*small(90), stall("a")])
    assert (statuses(results), solved) == (["optimal"] * 91, 1)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_full_disk_stops_the_batch_and_loses_nothing(run, path, tmp_path, workers):
    """The results so far come back, and a rerun solves exactly those that the file does not hold."""
    source = (
        "import resource\n"
        "fast.solve_many(small(3), workers=1)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))\n"
        f"print(*statuses(fast.solve_many(small(20), workers={workers}, checkpoint={str(path)!r})))"
    )
    with script(tmp_path, source) as process:
        printed, complaints = process.communicate(timeout=120)
    finished = printed.split().count("optimal")
    assert 1 < finished < 20
    assert printed.split().count("failed") == 20 - finished
    assert "checkpoint cannot be written" in complaints
    # Each worker may have finished one that the file could not take.
    assert 20 - finished < run(small(20))[1] <= 20 - finished + workers


@pytest.mark.parametrize(
    ("content", "cause"), [(b"a,b\n", "not a checkpoint"), (b"asfm-checkpoint 2\n", "newer")]
)
def test_another_file_is_refused_and_left_alone(run, path, content, cause):
    """A slip of the hand must not append to a user's data."""
    path.write_bytes(content)
    with pytest.raises(fast.InputError, match=cause):
        run(small(1))
    assert path.read_bytes() == content


def test_a_place_that_cannot_be_written_is_refused_at_once(tmp_path):
    """It is not found out after the first hour."""
    for place in tmp_path, tmp_path / "absent" / "file", os.devnull, 3:
        with pytest.raises(fast.InputError, match="checkpoint"):
            fast.solve_many(small(1), checkpoint=place)


def test_a_file_of_version_1_is_read(path):
    """The stored format is a promise."""
    shutil.copy(Path(__file__).parent / "samples" / "checkpoint-v1.txt", path)
    checkpoint = Checkpoint(path)
    (key,) = checkpoint.entries
    result = checkpoint.find(key, "abc")
    assert (result.status, result.labels, result.value) == ("optimal", ("b", "c"), 5)
