"""Make a small search behave like a long one."""

from contextlib import contextmanager

import pytest

from asfm.solvers.bottleneck import center, covers, dispersion, problem, regions
from asfm.solvers.bottleneck import search as threshold_search
from asfm.solvers.external import highs
from asfm.solvers.heuristics import scheduler
from asfm.solvers.heuristics.local_search import TreeHeuristics
from asfm.solvers.run import tuning
from asfm.solvers.search import artificial_cutoff, cuts, rounds, tree_search

_SPEND = TreeHeuristics.spend


def tune(patch, **changes):
    """Change some of the numbers that steer `auto`, in whichever records hold them."""
    for field, value in changes.items():
        (name,) = (
            name for name in ("ROUTES", "ROUNDS", "HANDOVER") if field in getattr(tuning, name)._fields
        )
        patch.setattr(tuning, name, getattr(tuning, name)._replace(**{field: value}))


@contextmanager
def hurried(brisk_work=0):
    """Go a node at a time, through every round at once, and leave the search the work of finding the best set."""
    with pytest.MonkeyPatch.context() as patch:
        tune(patch, alone_work=0, gain_work=0, gain_steps=0, first_gain_work=0, plain_work=0)
        tune(patch, restart_work=0, brisk_work=brisk_work, brisk_steps=0)
        patch.setattr(tree_search, "_FIRST_SLICE", 1.0)
        patch.setattr(tree_search, "_LONGEST_SLICE", 1.0)
        patch.setattr(cuts, "_CUTS_PER_ELEMENT", 0)
        patch.setattr(artificial_cutoff, "_START_WORK", 0)
        patch.setattr(artificial_cutoff, "_FIRST_BUDGET", 2000)
        patch.setattr(tree_search.TreeSearch, "STEP_WORK", 1)
        patch.setattr(rounds, "descend", lambda *_: 0)
        patch.setattr(TreeHeuristics, "spend", lambda *_: None)
        leave_thresholds_to_proofs(patch)
        yield patch


def hand_over_at_once(patch):
    """The tree gives way to HiGHS after its first step. Its heuristics then get a turn at each of HiGHS's polls."""

    def improve(search, work, pool, improve=tree_search.TreeSearch.improve):
        with pytest.MonkeyPatch.context() as inner:
            inner.setattr(TreeHeuristics, "spend", _SPEND)
            improve(search, max(work, 1e6), pool)

    tune(patch, tree_work=0, deep=0, gain_work=0, gain_steps=0, closing=0, most_grace=1)
    patch.setattr(highs, "_WORK_PER_PAUSE", 1)
    patch.setattr(scheduler, "_LARGE_GAP", 0)
    patch.setattr(tree_search.TreeSearch, "improve", improve)


def leave_thresholds_to_proofs(patch):
    """p-centre and p-dispersion get no local search, and treat a few points as if they were many."""
    patch.setattr(covers.Cover, "local_search", lambda *_: None)
    patch.setattr(dispersion.Dispersion, "_move_apart", lambda *_: None)
    patch.setattr(problem.ThresholdProblem, "replace_in_turn", lambda _, members, *__: members)
    patch.setattr(threshold_search, "_HEAD_START", 0)
    patch.setattr(center, "_FEW_CLIENTS", 0)
    patch.setattr(center, "_EASY_COVER", 0)
    patch.setattr(regions, "_FIRST_SIZE", 1)
    patch.setattr(covers, "MANY_SITES", 4)
    patch.setattr(covers, "_BLOCK", 4)
    patch.setattr(problem, "_FEW_TARGETS", 0)
    patch.setattr(dispersion, "_FEW_POINTS", 0)
    patch.setattr(dispersion, "_FIRST_BALLS", 0)


@contextmanager
def short_stack(levels):
    """Shelve a search whenever it goes this far down."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree_search, "_STACK_BYTES", 0)
        patch.setattr(tree_search, "_FEWEST_LEVELS", levels)
        yield
