"""The sharing of work with heuristics."""

import numpy as np
import pytest

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.solvers.heuristics.scheduler import Scheduler, Share
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run


@pytest.fixture
def run():
    f = parts_of(fast.Modular([1, 2, 3, 4]))
    return Run(f, constrain(f, 2, exclude=[3]), Options(), "search")


def test_a_search_gets_its_share_less_the_overhead(run):
    given = []
    scheduler = Scheduler(run, lambda _, work, __: (given.append(work), work), Share(base=0.5), overhead=25)
    scheduler.earn(1000)
    scheduler.spend(most=100)
    assert given == [100] * 4


def test_the_share_falls_without_new_incumbents_and_recovers_with_one(run):
    scheduler, earned = Scheduler(run, None, Share(fresh=1.0, patience=100)), []
    for members in None, None, None, np.array([0, 1]):
        run.offer_if_feasible(members)
        before = scheduler.credit
        scheduler.earn(100)
        earned.append(scheduler.credit - before)
    assert earned == pytest.approx([50, 100 / 3, 25, 50])


def test_only_feasible_sets_are_offered(run):
    sets = iter([[0, 2], [2, 3], [0, 1, 2]])
    Scheduler(run, lambda *_: (np.array(next(sets)), 1), Share(), credit=3, overhead=0).spend()
    assert run.incumbent.tolist() == [0, 2]
