"""One thread's compiled search, from Python: load a subproblem, advance it a slice at a time, give parts away."""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.gain_bound import GainRule
from asfm.kernels.jit import Floats, Ints
from asfm.kernels.tree import FINISHED, FOUND, advance, new_tree
from asfm.objectives.base import Objective
from asfm.solvers.assumptions import check_gain, check_monotone
from asfm.solvers.run import Run

# Slices start short, so that the first hints are tried early, and grow to a few milliseconds.
_FIRST_SLICE, _LONGEST_SLICE = 1e5, 4e6
# The share of the search's work that may go into improving hints, after a first allowance.
_HINT_SHARE, _HINT_ALLOWANCE = 0.1, 3e5


class Subproblem(NamedTuple):
    """The sets that hold `chosen`, and otherwise only `candidates`. None scores more than `bound`."""

    chosen: Ints
    candidates: Ints
    bound: float
    notes: Floats  # where the rule starts from


class Walker:
    """Searches `f`, which is the run's objective or a presolved form of it, and offers what it finds to the run."""

    def __init__(self, run: Run, f: Objective, gains: GainRule, notes: int) -> None:
        constraints = run.constraints
        self._run, self._f, self._gains = run, f, gains
        self._rule = f._rule(gains, constraints.size)
        self._tree = new_tree(f._stack(constraints.size), constraints.limits, run.cutoff, notes)
        self._walk = self._tree.walk[0]
        self._walk["push_work"], self._walk["gain_work"], self._walk["depth"] = f._push_work, f._gain_work, -1
        self._slice, self._credit = _FIRST_SLICE, _HINT_ALLOWANCE
        self._tried: set[bytes] = set()

    @property
    def work(self) -> float:
        """How much it has searched, in rough nanoseconds that are the same in every run."""
        return float(self._walk["work"])

    @property
    def bound(self) -> float:
        """A bound on what is left of the subproblem."""
        return float(
            self._tree.nodes["bound"][self._walk["root"] : self._walk["depth"] + 1].max(initial=-math.inf)
        )

    def load(self, subproblem: Subproblem) -> None:
        tree, (chosen, candidates, bound, notes) = self._tree, subproblem
        depth = self._walk["root"] = self._walk["depth"] = len(chosen)
        tree.path[:depth], tree.order[depth, : len(candidates)], tree.notes[depth] = chosen, candidates, notes
        tree.keys[depth] = tree.caps[depth] = math.inf
        tree.fresh[depth] = False
        tree.used[depth] = self._run.constraints.limits.usage[chosen].sum(axis=0)
        node = tree.nodes[depth]
        node["first"], node["last"], node["bound"], node["visits"] = 0, len(candidates), bound, -1

    def step(self) -> bool:
        """Search for one slice. Returns whether any of the subproblem is left."""
        run, tree, walk = self._run, self._tree, self._walk
        before = self.work
        try:
            outcome = advance(self._f._data, self._rule, tree, run.constraints.limits, self._slice)
        finally:
            with run.lock:
                run.counts.update(nodes=int(walk["nodes"]), evaluations=int(walk["evaluations"]))
            walk["nodes"] = walk["evaluations"] = 0
        if walk["suspect"] >= 0:
            self._examine_suspect()
        self._credit += _HINT_SHARE * (self.work - before)
        if outcome == FOUND:
            found = tree.path[: walk["depth"]]
            run.offer(found)
            self._try_hint(found)
        elif outcome != FINISHED:
            self._slice = min(1.3 * self._slice, _LONGEST_SLICE)
            self._try_hint(tree.hint[: walk["hinted"]])
            walk["hinted"] = 0
        return outcome != FINISHED

    def _examine_suspect(self) -> None:
        if hasattr(self._rule, "witness"):
            check_monotone(self._f, *map(np.flatnonzero, self._rule.witness))
        else:
            order = self._tree.path[: self._walk["suspect_depth"]]
            check_gain(self._f, 1 / self._gains.stretch, order, self._walk["suspect"])

    def _try_hint(self, members: Ints) -> None:
        constraints = self._run.constraints
        if self._credit <= 0 or not len(members) or (key := np.sort(members).tobytes()) in self._tried:
            return
        if len(self._tried) > 1000:
            self._tried.clear()
        self._tried.add(key)
        if constraints.allows(members):
            root = self._walk["root"]
            pool = np.union1d(self._tree.order[root, : self._tree.nodes[root]["last"]], members)
            self._credit -= improve(self._run, self._f, members, pool)

    def _level(self, depth: int) -> Subproblem | None:
        tree, node = self._tree, self._tree.nodes[depth]
        entered = node["visits"] >= 0
        if node["bound"] <= self._run.threshold or (entered and node["first"] == node["last"]):
            return None
        notes = tree.notes[depth if entered or depth == self._walk["root"] else depth - 1]
        candidates = tree.order[depth, node["first"] : node["last"]]
        return Subproblem(tree.path[:depth].copy(), candidates.copy(), float(node["bound"]), notes.copy())

    def remainder(self) -> list[Subproblem]:
        """What is left of the subproblem, largest part first."""
        levels = map(self._level, range(self._walk["root"], self._walk["depth"] + 1))
        return [level for level in levels if level is not None]

    def split(self) -> Subproblem | None:
        """Give away the largest part that is not being worked on, if there is one."""
        for depth in range(self._walk["root"], self._walk["depth"]):
            if (part := self._level(depth)) is not None:
                self._tree.nodes[depth]["bound"] = -math.inf
                return part
        return None


def improve(run: Run, f: Objective, members: Ints, pool: Ints) -> float:
    """Offer a feasible set, which has the required elements first, after a swap search. Returns the work spent."""
    allowed = 1e8
    better, left = f._improved(run.constraints.limits, members, len(run.constraints.include), pool, allowed)
    if run.constraints.allows(better):
        run.offer(better)
    return allowed - left + 5e4
