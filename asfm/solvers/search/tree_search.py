"""One thread's compiled search, from Python: load a subproblem, advance it a slice at a time, give parts away."""

import math
from typing import Any

import numpy as np

from asfm.kernels.bounds.gain import GainRule
from asfm.kernels.bounds.lagrangian import MINOR, THOROUGH, Effort
from asfm.kernels.compiler.jit import Ints
from asfm.kernels.cuts.cut_pool import Pool
from asfm.kernels.tree.search import FINISHED, FOUND, advance, fold, folds, new_tree
from asfm.objectives.parts import Parts
from asfm.solvers.heuristics.swaps import Swaps
from asfm.solvers.run.assumptions import check_gain, check_monotone
from asfm.solvers.run.run import Run
from asfm.solvers.search import cuts
from asfm.solvers.search.node_store import Shelf, Subproblem

# Slices start short, so that the first hints are tried early, and grow to a few milliseconds.
_FIRST_SLICE, _SLICE_GROWTH, _LONGEST_SLICE = 1e5, 3.0, 4e6
# For `forecast`: how many times the incumbent's gain a useful bound is at most, and the growth of a tree by level.
_LOOSE, _GROWTH = 2.0, 2.0
# A stack that would take more memory than this has fewer levels, where the family and the rule allow it.
_STACK_BYTES, _FEWEST_LEVELS = 2**26, 8


class Walker:
    """Searches `f`, which is the run's objective or a presolved form of it, and offers what it finds to the run."""

    STEP_WORK = 2e4  # of a step's Python, which `work` leaves out

    def __init__(
        self,
        run: Run,
        f: Parts,
        gains: GainRule,
        notes: int,
        effort: Effort = THOROUGH,
        swaps: Swaps | None = None,
    ) -> None:
        constraints = run.constraints
        self._run, self.f, self.gains = run, f, gains
        self._rule: Any = cuts.rule_for(run, f, gains, notes, effort)
        self.cut_pool: Pool | None = self._rule and self._rule.pool
        if self._rule is None:
            self._rule = f.bound.rule(gains, constraints.size, effort) if f.bound else gains
        deepest = max(_FEWEST_LEVELS, _STACK_BYTES // (8 * (4 * f.n + f.kernel.width + notes)))
        self._folds = deepest < constraints.size and f.kernel.in_place and folds(self._rule)
        stack = f.kernel.stack(deepest if self._folds else constraints.size)
        self._tree, self._shelf = new_tree(stack, constraints.limits, run.ranking.cutoff, notes), Shelf(f.n)
        self._walk = self._tree.walk[0]
        self._walk["push_work"], self._walk["gain_work"] = f.kernel.push_work, f.kernel.gain_work
        self._walk["depth"] = -1
        if self._folds:
            self._walk["too_deep"] = deepest
        self._slice, self._swaps = _FIRST_SLICE, swaps or Swaps(run, f)
        # As loaded: how many are chosen, and the candidates.
        self._given, self._pool = 0, constraints.candidates

    @property
    def work(self) -> float:
        """How much it has searched, in rough nanoseconds that are the same in every run."""
        return float(self._walk["work"])

    @property
    def bound(self) -> float:
        """A bound on what is left of the subproblem."""
        bounds = self._tree.nodes["bound"][self._walk["root"] : self._walk["depth"] + 1]
        return max([self._shelf.bound, *bounds.tolist()])

    @property
    def room(self) -> int:
        """How many elements can join the subproblem's chosen ones, at most."""
        return self._run.constraints.size - self._given

    @property
    def has_branched(self) -> bool:
        """Whether the subproblem is in several parts. Until then, the search itself is lowering its bound."""
        bounds = self._tree.nodes["bound"][self._walk["root"] : self._walk["depth"]]
        return max([self._shelf.bound, *bounds.tolist()]) > self._run.threshold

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

    def twin(self, *, same_thread: bool = False) -> "Walker":
        """Another walker for the same search, with nothing loaded."""
        swaps = self._swaps if same_thread else None
        twin = Walker(self._run, self.f, self.gains, self._tree.notes.shape[1], swaps=swaps)
        if self.cut_pool and twin.cut_pool:
            cuts.share(self.cut_pool, twin.cut_pool)
        return twin

    def aim_at(self, score: float) -> None:
        """Drop whatever cannot pass this score, even if it passes the run's threshold."""
        self._tree = self._tree._replace(threshold=np.array([max(score, self._run.threshold)]))

    def load(self, subproblem: Subproblem) -> None:
        if self._shelf:
            self._shelf = Shelf(self.f.n)
        self._given, self._pool = len(subproblem.chosen), subproblem.candidates
        self._make_root(subproblem)

    def _make_root(self, subproblem: Subproblem) -> None:
        tree, walk, (chosen, candidates, bound, notes) = self._tree, self._walk, subproblem
        depth = walk["root"] = walk["depth"] = 0 if self._folds else len(chosen)
        if self._folds:
            fold(self.f.kernel.data, tree.stack[:1], chosen)
            walk["folded"], walk["work"] = len(chosen), walk["work"] + len(chosen) * walk["push_work"]
            self._tree = tree._replace(path=tree.members[len(chosen) :])
        tree.members[: len(chosen)], tree.order[depth, : len(candidates)] = chosen, candidates
        tree.notes[depth] = notes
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
                if self.cut_pool:
                    run.counts["cuts"] += int(self.cut_pool.ledger["made"][0])
                    self.cut_pool.ledger["made"] = 0
            walk["nodes"] = walk["evaluations"] = 0
        if walk["suspect"] >= 0:
            self._examine_suspect()
        self._swaps.earn(self.work - before)
        if outcome == FOUND:
            found = tree.members[: walk["folded"] + walk["depth"]]
            run.offer(found)
            self._try(found)
        elif outcome != FINISHED:
            self._slice = min(_SLICE_GROWTH * self._slice, _LONGEST_SLICE)
            self._try(tree.hint[: walk["hinted"]])
            walk["hinted"] = 0
        return self._turn_to_shelf() if outcome == FINISHED or walk["depth"] == walk["too_deep"] else True

    def _turn_to_shelf(self) -> bool:
        """Shelve what the stack holds, and make the smallest open part the root. Returns whether there is one."""
        parts = self._levels()
        for part in parts[:-1]:
            self._shelf.put(part)
        while not parts and self._shelf:
            if (part := self._shelf.take_last()).bound > self._tree.threshold[0]:
                parts = [part]
        if parts:
            self._make_root(parts[-1])
        else:
            self._walk["depth"] = self._walk["root"] - 1
        return bool(parts)

    def _examine_suspect(self) -> None:
        if self.cut_pool and self.cut_pool.ledger["accused"][0] >= 0:
            cuts.examine_suspect(self.f, 1 / self.gains.stretch, self.cut_pool, self._walk["suspect"])
        elif hasattr(self._rule, "witness"):
            check_monotone(self.f, *map(np.flatnonzero, self._rule.witness))
        else:
            order = self._tree.members[: self._walk["folded"] + self._walk["suspect_depth"]]
            check_gain(self.f, 1 / self.gains.stretch, order, self._walk["suspect"])

    def _try(self, hint: Ints) -> None:
        root = self._walk["root"]
        in_play = self._pool if self._shelf else self._tree.order[root, : self._tree.nodes[root]["last"]]
        self._swaps.spend(hint, in_play)

    def _level(self, depth: int) -> Subproblem | None:
        tree, node = self._tree, self._tree.nodes[depth]
        entered = node["visits"] >= 0
        if node["bound"] <= tree.threshold[0] or (entered and node["first"] == node["last"]):
            return None
        notes = tree.notes[depth if entered or depth == self._walk["root"] else depth - 1]
        candidates = tree.order[depth, node["first"] : node["last"]]
        chosen = tree.members[: self._walk["folded"] + depth]
        return Subproblem(chosen.copy(), candidates.copy(), float(node["bound"]), notes.copy())

    def _levels(self) -> list[Subproblem]:
        levels = map(self._level, range(self._walk["root"], self._walk["depth"] + 1))
        return [level for level in levels if level is not None]

    def remainder(self) -> list[Subproblem]:
        """What is left of the subproblem, largest part first."""
        return self._shelf.parts(self._run.threshold) + self._levels()

    def split(self) -> Subproblem | None:
        """Give away the largest part that is not being worked on, if there is one."""
        if (part := self._shelf.take_first(self._run.threshold)) is not None:
            return part
        for depth in range(self._walk["root"], self._walk["depth"]):
            if (part := self._level(depth)) is not None:
                self._tree.nodes[depth]["bound"] = -math.inf
                return part
        return None
