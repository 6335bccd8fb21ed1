"""The bound of backup coverage. Its answers are checked in tests/objectives/coverage."""

import itertools

import numpy as np

from asfm import fast
from asfm.objectives.base import parts_of
from asfm.solvers.run.constraints import constrain
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.search import rounds, tree_search
from tests.hurry import hurried, tune


def test_a_search_without_warm_starts_writes_none():
    f = fast.Coverage(np.random.default_rng(0).random((40, 12)) < 0.3, times=2)
    run, beyond = Run(parts_of(f), constrain(parts_of(f), 4), Options(), "search"), np.full(1000, 7.0)
    new_tree = tree_search.new_tree

    def watched(*arguments):
        tree = new_tree(*arguments)
        return tree._replace(warm_start=np.ndarray(tree.warm_start.shape, buffer=beyond))

    with hurried() as patch, run.opened():
        tune(patch, restart_work=np.inf)
        patch.setattr(tree_search, "new_tree", watched)
        rounds.quick_search(run)
    assert (beyond == 7).all()
    assert run.settled
    assert f(run.incumbent) == max(map(f, itertools.combinations(range(12), 4)))
