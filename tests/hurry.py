"""Make a small search behave like a long one."""

from contextlib import contextmanager

import pytest

from asfm.solvers.heuristics import swaps
from asfm.solvers.search import artificial_cutoff, rounds, tree_search


@contextmanager
def hurried(brisk_work=0):
    """Go a node at a time, through every round at once, and leave the search the work of finding the best set."""
    with pytest.MonkeyPatch.context() as patch:
        for name in (
            "_ALONE_WORK",
            "_GAIN_WORK",
            "_GAIN_STEPS",
            "_BRISK_STEPS",
            "_FIRST_GAIN_WORK",
            "_PLAIN_WORK",
        ):
            patch.setattr(rounds, name, 0)
        patch.setattr(rounds, "_BRISK_WORK", brisk_work)
        patch.setattr(tree_search, "_FIRST_SLICE", 1.0)
        patch.setattr(tree_search, "_LONGEST_SLICE", 1.0)
        patch.setattr(artificial_cutoff, "_START_WORK", 0)
        patch.setattr(artificial_cutoff, "_FIRST_BUDGET", 2000)
        patch.setattr(tree_search.TreeSearch, "STEP_WORK", 1)
        patch.setattr(rounds, "improve", lambda *_: 0)
        patch.setattr(swaps.SwapHeuristics, "spend", lambda *_: None)
        yield patch


@contextmanager
def short_stack(levels):
    """Shelve a search whenever it goes this far down."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tree_search, "_STACK_BYTES", 0)
        patch.setattr(tree_search, "_FEWEST_LEVELS", levels)
        yield
