"""One thread's compiled search, from Python: load a subproblem, advance it a slice at a time, give parts away."""

import math
from typing import Any, NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.search.dual_bound import MINOR, THOROUGH, Effort
from asfm.kernels.search.gain_bound import GainRule
from asfm.kernels.search.tree import FINISHED, FOUND, advance, new_tree
from asfm.objectives.parts import Parts
from asfm.solvers.heuristics.swaps import Swaps
from asfm.solvers.run.assumptions import check_gain, check_monotone
from asfm.solvers.run.run import Run

# Slices start short, so that the first hints are tried early, and grow to a few milliseconds.
_FIRST_SLICE, _LONGEST_SLICE = 1e5, 4e6
# For `forecast`: how many times the incumbent's gain a useful bound is at most, and the growth of a tree by level.
_LOOSE, _GROWTH = 2.0, 3.0


class Subproblem(NamedTuple):
    """The sets that hold `chosen`, and otherwise only `candidates`. None scores more than `bound`."""

    chosen: Ints
    candidates: Ints
    bound: float
    notes: Floats  # where the rule starts from


class Walker:
    """Searches `f`, which is the run's objective or a presolved form of it, and offers what it finds to the run."""

    def __init__(self, run: Run, f: Parts, gains: GainRule, notes: int, effort: Effort = THOROUGH) -> None:
        constraints = run.constraints
        self._run, self.f, self.gains = run, f, gains
        self._rule: Any = f.bound.rule(gains, constraints.size, effort) if f.bound else gains
        self._tree = new_tree(f.kernel.stack(constraints.size), constraints.limits, run.ranking.cutoff, notes)
        self._walk = self._tree.walk[0]
        self._walk["push_work"], self._walk["gain_work"], self._walk["depth"] = (
            f.kernel.push_work,
            f.kernel.gain_work,
            -1,
        )
        self._slice, self._swaps = _FIRST_SLICE, Swaps(run, f)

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

    @property
    def room(self) -> int:
        """How many elements can join the subproblem's chosen ones, at most."""
        return self._run.constraints.size - int(self._walk["root"])

    @property
    def prefers_gains(self) -> bool:
        """Whether a dual rule has found that the gain bound alone is the cheaper on much of the tree."""
        return bool(self._rule.descent["shallow"][0] > MINOR)

    def forecast(self) -> float:
        """A rough guess at the whole work of a search by the gain bound; infinite if that bound is loose."""
        tree, root = self._tree, self._walk["root"]
        node, keys = tree.nodes[root], tree.keys[root]
        promised = np.sort(keys[keys < math.inf])[-node["room"] :].sum()
        if not promised < _LOOSE * (self._run.threshold - node["score"]):
            return math.inf
        # Each level that is still in its first child multiplies the work so far.
        moved_on = np.append(tree.nodes["first"][root : self._walk["depth"]] > 1, True)
        return self.work * _GROWTH ** min(int(moved_on.argmax()), 100)

    def twin(self) -> "Walker":
        """Another walker for the same search, with nothing loaded."""
        return Walker(self._run, self.f, self.gains, self._tree.notes.shape[1])

    def load(self, subproblem: Subproblem) -> None:
        tree, (chosen, candidates, bound, notes) = self._tree, subproblem
        depth = self._walk["root"] = self._walk["depth"] = len(chosen)
        tree.path[:depth], tree.order[depth, : len(candidates)], tree.notes[depth] = chosen, candidates, notes
        tree.keys[depth] = tree.caps[depth] = math.inf
        tree.fresh[depth] = False
        tree.used[depth] = self._run.constraints.limits.used_by(chosen)
        node = tree.nodes[depth]
        node["first"], node["last"], node["bound"], node["visits"] = 0, len(candidates), bound, -1

    def step(self, work: float | None = None) -> bool:
        """Search for one slice. Returns whether any of the subproblem is left."""
        run, tree, walk = self._run, self._tree, self._walk
        before = self.work
        try:
            outcome = advance(
                self.f.kernel.data, self._rule, tree, run.constraints.limits, work or self._slice
            )
        finally:
            with run.lock:
                run.counts.update(nodes=int(walk["nodes"]), evaluations=int(walk["evaluations"]))
            walk["nodes"] = walk["evaluations"] = 0
        if walk["suspect"] >= 0:
            self._examine_suspect()
        self._swaps.earn(self.work - before)
        if outcome == FOUND:
            found = tree.path[: walk["depth"]]
            run.offer(found)
            self._try(found)
        elif outcome != FINISHED:
            self._slice = min(1.3 * self._slice, _LONGEST_SLICE)
            self._try(tree.hint[: walk["hinted"]])
            walk["hinted"] = 0
        return outcome != FINISHED

    def _examine_suspect(self) -> None:
        if hasattr(self._rule, "witness"):
            check_monotone(self.f, *map(np.flatnonzero, self._rule.witness))
        else:
            order = self._tree.path[: self._walk["suspect_depth"]]
            check_gain(self.f, 1 / self.gains.stretch, order, self._walk["suspect"])

    def _try(self, hint: Ints) -> None:
        root = self._walk["root"]
        self._swaps.spend(hint, self._tree.order[root, : self._tree.nodes[root]["last"]])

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
