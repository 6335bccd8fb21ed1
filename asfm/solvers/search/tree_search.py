"""One thread's tree search: load a subproblem, advance the kernel a slice at a time, and give subproblems away."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import MINOR, NO_EFFORT, THOROUGH, Effort
from asfm.kernels.compiler.jit import Ints
from asfm.kernels.cuts.cut_pool import Pool
from asfm.kernels.tree.search import FINISHED, FOUND, advance, fold, folds, new_tree
from asfm.objectives.parts import Parts
from asfm.solvers.heuristics.local_search import TreeHeuristics
from asfm.solvers.run.assumptions import check_gain, check_monotone
from asfm.solvers.run.constraints import Constraints
from asfm.solvers.run.options import Options
from asfm.solvers.run.run import Run
from asfm.solvers.search import cuts
from asfm.solvers.search.node_store import NodeStore, Subproblem

# Slices start short, so that heuristics get the tree's first suggestions early, and grow to a few milliseconds.
_FIRST_SLICE, _SLICE_GROWTH, _LONGEST_SLICE = 1e5, 3.0, 4e6
# For `forecast`: the bound is loose beyond this many times the incumbent's gain; and the tree's growth for each level.
_LOOSE, _GROWTH = 2.0, 2.0
# A stack that would take more memory than this keeps fewer levels, if the family and the bounding method allow it.
_STACK_BYTES, _FEWEST_LEVELS = 2**26, 8


class TreeSearch:
    """Searches `f`, which is the run's objective or a presolved form of it, and offers what it finds to the run."""

    STEP_WORK = 2e4  # of a step's Python, which `work` leaves out

    def __init__(
        self,
        run: Run,
        f: Parts,
        gains: GainBound,
        warm_start_size: int,
        effort: Effort = THOROUGH,
        heuristics: TreeHeuristics | None = None,
    ) -> None:
        constraints = run.constraints
        self._run, self.f, self.gains = run, f, gains
        self.later_effort = NO_EFFORT if effort == NO_EFFORT else THOROUGH  # for clones and workers
        self._method: Any = cuts.method_for(run, f, gains, warm_start_size, effort)
        self.cut_pool: Pool | None = self._method and self._method.pool
        if self._method is None:
            self._method = f.bound.method(gains, constraints.size, effort) if f.bound else gains
        deepest = max(_FEWEST_LEVELS, _STACK_BYTES // (8 * (4 * f.n + f.kernel.width + warm_start_size)))
        self._folds = deepest < constraints.size and f.kernel.in_place and folds(self._method)
        stack = f.kernel.stack(deepest if self._folds else constraints.size)
        self._tree = new_tree(stack, constraints.limits, run.ranking.shared_cutoff, warm_start_size)
        if effort != NO_EFFORT:  # a first round is often over in less time than it takes to find twins
            self._tree = self._tree._replace(twins=run.twins)
        self._store = NodeStore(f.n)
        self._cursor = self._tree.cursor[0]
        self._cursor["push_work"], self._cursor["gain_work"] = f.kernel.push_work, f.kernel.gain_work
        self._cursor["depth"] = -1
        if self._folds:
            self._cursor["too_deep"] = deepest
        self._slice, self._heuristics = _FIRST_SLICE, heuristics or TreeHeuristics(run, f)
        # Of the loaded subproblem: the number of chosen elements, and the candidates.
        self._given, self._pool = 0, constraints.candidates

    @property
    def work(self) -> float:
        """The counted work so far."""
        return float(self._cursor["work"])

    @property
    def bound(self) -> float:
        """A bound on what is left of the subproblem."""
        bounds = self._tree.nodes["bound"][self._cursor["root"] : self._cursor["depth"] + 1]
        return max([self._store.bound, *bounds.tolist()])

    @property
    def remaining(self) -> int:
        """How many elements can join the subproblem's chosen ones, at most."""
        return self._run.constraints.size - self._given

    @property
    def has_branched(self) -> bool:
        """Whether an upper node is still open. Until one is, the search itself lowers the bound."""
        bounds = self._tree.nodes["bound"][self._cursor["root"] : self._cursor["depth"]]
        return max([self._store.bound, *bounds.tolist()]) > self._run.cutoff

    @property
    def prefers_gains(self) -> bool:
        """Whether bound selection has found the gain bound alone to be cheaper on much of the tree."""
        return bool(self._method.descent["shallow"][0] > MINOR)

    def forecast(self) -> float:
        """A rough guess at the whole work of a search by the gain bound; infinite if that bound is loose."""
        tree, root = self._tree, self._cursor["root"]
        node, keys = tree.nodes[root], tree.keys[root]
        promised = np.sort(keys[keys < math.inf])[-node["remaining"] :].sum()
        if not promised < _LOOSE * (self._run.cutoff - node["score"]):
            return math.inf
        # Each level that is still in its first child multiplies the work so far.
        moved_on = np.append(tree.nodes["first"][root : self._cursor["depth"]] > 1, True)
        return self.work * _GROWTH ** min(int(moved_on.argmax()), 100)

    def improve(self, work: float, pool: Ints) -> None:
        """Give the heuristics their share of another method's work. `pool` holds the candidates not yet fixed."""
        self._heuristics.earn(work)
        self._heuristics.spend(pool[:0], pool)

    def clone(self, *, same_thread: bool = False) -> "TreeSearch":
        """Another search with the same settings, and nothing loaded."""
        heuristics = self._heuristics if same_thread else None
        clone = TreeSearch(
            self._run, self.f, self.gains, self._tree.warm_start.shape[1], self.later_effort, heuristics
        )
        if self.cut_pool and clone.cut_pool:
            cuts.share(self.cut_pool, clone.cut_pool)
        return clone

    def aim_at(self, score: float) -> None:
        """Set an artificial cutoff: prune every node whose bound is at most this score."""
        self._tree = self._tree._replace(cutoff=np.array([max(score, self._run.cutoff)]))

    def load(self, subproblem: Subproblem) -> None:
        if self._store:
            self._store = NodeStore(self.f.n)
        self._given, self._pool = len(subproblem.chosen), subproblem.candidates
        self._make_root(subproblem)

    def _make_root(self, subproblem: Subproblem) -> None:
        tree, cursor, (chosen, candidates, bound, warm_start) = self._tree, self._cursor, subproblem
        depth = cursor["root"] = cursor["depth"] = 0 if self._folds else len(chosen)
        if self._folds:
            fold(self.f.kernel.data, tree.stack[:1], chosen)
            cursor["folded"], cursor["work"] = len(chosen), cursor["work"] + len(chosen) * cursor["push_work"]
            self._tree = tree._replace(path=tree.members[len(chosen) :])
        tree.members[: len(chosen)], tree.order[depth, : len(candidates)] = chosen, candidates
        tree.warm_start[depth] = warm_start
        tree.keys[depth] = tree.caps[depth] = math.inf
        tree.fresh[depth] = False
        tree.used[depth] = self._run.constraints.limits.used_by(chosen)
        node = tree.nodes[depth]
        node["first"], node["last"], node["bound"], node["visits"] = 0, len(candidates), bound, -1

    def step(self, work: float | None = None) -> bool:
        """Search for one slice. Returns whether any of the subproblem is left."""
        run, tree, cursor, before = self._run, self._tree, self._cursor, self.work
        try:
            outcome = advance(
                self.f.kernel.data, self._method, tree, run.constraints.limits, work or self._slice
            )
        finally:
            with run.lock:
                run.counts["nodes"] += int(cursor["nodes"])
                run.counts["evaluations"] += int(cursor["evaluations"])
                if self.cut_pool:
                    run.counts["cuts"] += int(self.cut_pool.ledger["made"][0])
                    self.cut_pool.ledger["made"] = 0
            cursor["nodes"] = cursor["evaluations"] = 0
        if cursor["violator"] >= 0:
            self._check_violation()
        self._heuristics.earn(self.work - before)
        if outcome == FOUND:
            found = tree.members[: cursor["folded"] + cursor["depth"]]
            run.offer(found)
            self._try(found)
        elif outcome != FINISHED:
            self._slice = min(_SLICE_GROWTH * self._slice, _LONGEST_SLICE)
            self._try(tree.hint[: cursor["hinted"]])
            cursor["hinted"] = 0
        return self._turn_to_store() if outcome == FINISHED or cursor["depth"] == cursor["too_deep"] else True

    def _turn_to_store(self) -> bool:
        """Move the stack's open nodes to the store, and make the smallest one the root. False if there is none."""
        parts = self._levels()
        for part in parts[:-1]:
            self._store.put(part)
        while not parts and self._store:
            if (part := self._store.take_last()).bound > self._tree.cutoff[0]:
                parts = [part]
        if parts:
            self._make_root(parts[-1])
        else:
            self._cursor["depth"] = self._cursor["root"] - 1
        return bool(parts)

    def _check_violation(self) -> None:
        gamma, violator = 1 / self.gains.inverse_gamma, self._cursor["violator"]
        if self.cut_pool and self.cut_pool.ledger["violating_size"][0] >= 0:
            cuts.check_violation(self.f, gamma, self.cut_pool, violator)
        elif hasattr(self._method, "witness"):
            check_monotone(self.f, *map(np.flatnonzero, self._method.witness))
        else:
            order = self._tree.members[: self._cursor["folded"] + self._cursor["violator_depth"]]
            check_gain(self.f, gamma, order, violator)

    def _try(self, hint: Ints) -> None:
        root = self._cursor["root"]
        in_play = self._pool if self._store else self._tree.order[root, : self._tree.nodes[root]["last"]]
        self._heuristics.spend(hint, in_play)

    def _level(self, depth: int) -> Subproblem | None:
        tree, node = self._tree, self._tree.nodes[depth]
        entered = node["visits"] >= 0
        if node["bound"] <= tree.cutoff[0] or (entered and node["first"] == node["last"]):
            return None
        warm_start = tree.warm_start[depth if entered or depth == self._cursor["root"] else depth - 1]
        candidates = tree.order[depth, node["first"] : node["last"]]
        if len(tree.twins) and depth < self._cursor["depth"]:  # the open child holds their sets' copies
            candidates = candidates[tree.twins[candidates] != tree.twins[tree.path[depth]]]
        chosen = tree.members[: self._cursor["folded"] + depth]
        return Subproblem(chosen.copy(), candidates.copy(), float(node["bound"]), warm_start.copy())

    def _levels(self) -> list[Subproblem]:
        levels = map(self._level, range(self._cursor["root"], self._cursor["depth"] + 1))
        return [level for level in levels if level is not None]

    def remainder(self) -> list[Subproblem]:
        """What is left of the subproblem, largest part first."""
        return self._store.parts(self._run.cutoff) + self._levels()

    def split(self) -> Subproblem | None:
        """Give away the largest part that is not being worked on, if there is one."""
        if (part := self._store.take_first(self._run.cutoff)) is not None:
            return part
        for depth in range(self._cursor["root"], self._cursor["depth"]):
            if (part := self._level(depth)) is not None:
                self._tree.nodes[depth]["bound"] = -math.inf
                return part
        return None


class TreeBlueprint(NamedTuple):
    """What an executor's worker needs to take part in a tree search."""

    source: Parts
    presolved: Parts | None
    constraints: Constraints
    options: Options
    gains: GainBound
    effort: Effort
    gamma: float | None
    gamma_proved: bool

    @staticmethod
    def of(run: Run, search: TreeSearch) -> "TreeBlueprint":
        presolved, assumed = None if search.f is run.f else search.f, run.assumptions
        options = run.options.for_a_part()
        source = run.source.unopened()  # so that tasks on threads do not share a session
        return TreeBlueprint(
            source,
            presolved,
            run.constraints,
            options,
            search.gains,
            search.later_effort,
            assumed.gamma,
            assumed.proved,
        )

    def run(self, time_limit: float) -> Run:
        run = Run(self.source, self.constraints, replace(self.options, time_limit=time_limit), "search")
        run.assumptions.gamma, run.assumptions.proved = self.gamma, self.gamma_proved
        return run

    def searcher(self, run: Run, first: Subproblem) -> TreeSearch:
        return TreeSearch(run, self.presolved or run.f, self.gains, len(first.warm_start), self.effort)
