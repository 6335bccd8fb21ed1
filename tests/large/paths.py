"""All that the large differential test knows of the solver's insides: its paths, and how to reach or stop them."""

import itertools
import math
import threading
import time
from contextlib import contextmanager

import pytest

from asfm.kernels.families.location.neighbours import Neighbours
from asfm.solvers.bottleneck import covers, dispersion, independent_set
from asfm.solvers.bottleneck import regions as cover_regions
from asfm.solvers.external import highs
from asfm.solvers.heuristics import annealing
from asfm.solvers.location import components, goal, heuristics, model, regions, search, solver, workers
from asfm.solvers.mincost import components as cover_components
from asfm.solvers.mincost import cover_heuristics, cover_search, set_cover
from asfm.solvers.mincost import model as target_model
from asfm.solvers.mip import compact
from asfm.solvers.run import run as run_module
from asfm.solvers.run.run import Run, Stop
from asfm.solvers.search import artificial_cutoff, distributed, node_store, rounds, team, threads, tree_search
from tests.hurry import hand_over_at_once, leave_thresholds_to_proofs, tune

# A path is reached when this function is called.
PATHS = {
    "lists": (solver.LocationSolver, "_load"),
    "longer lists": (Neighbours, "lengthen"),
    "branching on lists": (search, "_children"),
    "components": (components.Component, "refine"),
    "several sets of a component": (components.Component, "list_sets"),
    "shared jobs": (team, "_Batch"),
    "jobs on workers": (workers, "_carry_out"),
    "regions": (regions.Regions, "_solve_each"),
    "hand-over from lists": (model, "framed"),
    "compact model": (compact, "framed"),
    "HiGHS": (highs.Highs, "solve"),
    "heuristics beside HiGHS": (tree_search.TreeSearch, "improve"),
    "tree beside HiGHS": (distributed, "in_background"),
    "one model for a target": (target_model, "solve"),
    "artificial cutoff": (artificial_cutoff.CutoffSearch, "_end"),
    "annealing": (annealing.HeatBathSearch, "_heat"),
    "copies of a set": (run_module, "copies"),
    "node store": (node_store.NodeStore, "put"),
    "threads": (threads, "share"),
    "executor": (distributed, "share"),
    "set-cover search": (set_cover.SetCoverSolver, "_search"),
    "fractional covers": (covers.Cover, "relax"),
    "regions of a cover": (cover_regions, "refutes"),
    "independent sets": (independent_set.IndependentSetSearch, "solve"),
    "balls": (dispersion.Dispersion, "_refine"),
    "components of a cover": (cover_components.CoverComponents, "steps"),
    "shared cover nodes": (cover_search.CoverSearch, "load"),
    "small cores": (cover_heuristics, "_price"),
    "tabu search": (cover_heuristics, "penalty_search"),
}


def noted(patch):
    """A set, to which each path is added when it is reached."""
    reached = set()

    def noting(name, function):
        return lambda *arguments, **named: reached.add(name) or function(*arguments, **named)

    for name, (owner, attribute) in PATHS.items():
        patch.setattr(owner, attribute, noting(name, getattr(owner, attribute)))
    return reached


@contextmanager
def watched(checks, seconds):
    """Yields a patcher and the set of paths that are reached.

    The run is stopped after so many looks at the clock, or so much CPU time, or so long a wait for HiGHS. So a busy
    machine can stop it earlier only once it has reached HiGHS.
    """
    count, check, caller = itertools.count(1), Run.check, threading.current_thread()
    end, solve = time.process_time() + seconds, highs.Highs.solve

    def counted(run):
        if threading.current_thread() is caller and (next(count) >= checks or time.process_time() > end):
            raise Stop("time_limit")
        check(run)

    def timed(model, check, found=None):
        deadline = time.monotonic() + seconds

        def checked():
            if time.monotonic() > deadline:
                raise Stop("time_limit")
            check()

        return solve(model, checked, found)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Run, "check", counted)
        patch.setattr(highs.Highs, "solve", timed)
        yield patch, noted(patch)


def scale_down(patch, random):
    """Let a problem of a hundred sites take the paths of one that has thousands."""
    tune(patch, few_pairs=0, many_sites=0, deep=5, alone_work=1e5, gain_work=1e5)
    patch.setattr(highs, "_MOST_ON_A_THREAD", 10**9)  # a new process would take longer than the case
    patch.setattr(artificial_cutoff, "_START_WORK", 0)
    patch.setattr(tree_search, "_STACK_BYTES", 0)
    patch.setattr(tree_search, "_FEWEST_LEVELS", 4)
    share_everything(patch)
    patch.setattr(cover_search, "_LONGEST_SLICE", 2e5)
    patch.setattr(cover_heuristics, "_WIDE", 0)
    if random.random() < 0.5:
        patch.setattr(regions, "FEWEST_NODES", 100)
        patch.setattr(regions, "FEWEST_OPEN", 10)
    if random.random() < 0.15:
        tune(patch, location_work=0, cover_work=0, cover_start=1e6)


def leave_to_highs(patch):
    """Even a location problem starts on the tree, and soon goes to HiGHS as a compact model."""
    hand_over_at_once(patch)
    tune(patch, few_pairs=math.inf, brisk_work=0, brisk_steps=0)


def share_everything(patch):
    """Let threads and workers take even the smallest jobs of the location solver."""
    patch.setattr(goal, "LEAST_SENT", 0)
    patch.setattr(workers, "_WARM_UPS", 0)
    patch.setattr(search, "_LEAST_SHARED", 0)
    patch.setattr(search, "_LEAST_TASK", 0)


def weaken_heuristics(patch):
    """Leave the proof a poor set to start from. A bound that is too strong does no harm once the best set is known."""
    patch.setattr(heuristics.LocationHeuristic, "round", lambda *_: None)
    patch.setattr(heuristics.LocationHeuristic, "__call__", lambda *_: (None, 1e9))
    patch.setattr(solver.LocationSolver, "_search_core", lambda _: None)
    offer = heuristics.RunnersUp.offer
    patch.setattr(heuristics.RunnersUp, "offer", lambda self: self._tried or offer(self))
    patch.setattr(cover_heuristics.RowWeightingCover, "search", lambda *_: None)
    patch.setattr(cover_heuristics, "_TABU_STEPS", 0.1)
    patch.setattr(rounds, "descend", lambda *_: None)
    leave_thresholds_to_proofs(patch)
