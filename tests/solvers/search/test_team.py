"""A team finishes every job or raises, and leaves none running."""

import contextlib
import threading
import time

import numpy as np
import pytest

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.solvers.heuristics.scheduler import Scheduler, Share
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.search.team import Team


@pytest.fixture
def run():
    f = parts_of(fast.Coverage(np.eye(3)))
    return Run(f, constrain(f, 1), Options(time_limit=60), "search")


def tree(team, depth, leaves, path=()):
    yield 1.0
    time.sleep(1e-4)
    if depth:
        yield from team.each([tree(team, depth - 1, leaves, (*path, at)) for at in range(3)])
        assert sum(leaf[: len(path)] == path for leaf in leaves.copy()) == 3**depth
    else:
        leaves.append(path)


@pytest.mark.parametrize("helpers", [0, 1, 3])
def test_nested_jobs_are_each_done_once_before_their_parent_goes_on(run, helpers):
    team, leaves = Team(run, None, [None] * helpers), []
    with team.working():
        list(tree(team, 4, leaves))
    assert len(leaves) == len(set(leaves)) == 81
    assert helpers or leaves == sorted(leaves)


def test_jobs_run_at_the_same_time(run):
    team, meeting = Team(run, None, [None]), threading.Barrier(2)

    def job():
        yield meeting.wait(60) + 1.0

    with team.working():
        assert sum(team.each([job(), job()])) in (1, 2)


def endless(team, running, depth=1):
    running.append(depth)
    try:
        if depth:
            yield from team.each([endless(team, running, 0) for _ in range(2)])
            running.append("went on after abandoned jobs")
        while True:
            time.sleep(1e-3)
            yield 1.0
    finally:
        running.remove(depth)


def test_closing_ends_the_jobs_on_all_threads(run):
    team, running = Team(run, None, [None] * 3), []
    with team.working():
        with contextlib.closing(team.each([endless(team, running) for _ in range(2)])) as steps:
            while len(running) < 6:
                next(steps)
        assert running == []


def test_an_error_in_a_job_ends_the_others(run):
    team, running = Team(run, None, [None] * 2), []

    def failing():
        yield 1 / 0

    with team.working(), pytest.raises(ZeroDivisionError):
        list(team.each([endless(team, running, 0), failing(), endless(team, running, 0)]))
    assert running == []


def test_an_error_in_a_helpers_side_search_reaches_the_first_thread(run):
    team = Team(run, Scheduler(run, None, Share()), [Scheduler(run, lambda *_: 1 / 0, Share())])
    with team.working(), pytest.raises(ZeroDivisionError):
        any(team.keep_up(1) or time.sleep(0.01) for _ in range(6000))
