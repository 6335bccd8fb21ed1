"""Branch and cut for an independent set of a given size, within side constraints.

A node drops dominated vertices, then tightens the clique relaxation and fixes vertices by their prices. It branches on
two sets of vertices that are adjacent throughout: each child loses one of them. Points that lie close together thus go
together, where a branch on one vertex would only put its neighbour in its place.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.bottleneck import cliques
from asfm.kernels.families.bottleneck.bitsets import Words, as_columns, empty_sets, members_of, packed
from asfm.kernels.families.bottleneck.dominance import drop_dominated_vertices
from asfm.solvers.bottleneck.problem import Spend
from asfm.solvers.run.run import Run

_STEP, _SWEEPS = 2.0, 20  # of the augmented Lagrangian, in a round
# A node goes on while this many more rounds like its last would close it.
_HORIZON, _ROOT_ROUNDS = 3, 8
_SUPPORT = 15  # vertices for each that is needed, among which violated cliques are sought
_MOST_SAVED = 2**27  # bytes of warm starts on the stack


class _Relaxation(NamedTuple):
    cliques: Words
    multipliers: Floats  # those of the side rows first
    x: Floats
    prices: Floats


class _Node(NamedTuple):
    alive: Words
    taken: Ints
    start: _Relaxation


def undominated(graph: Words, alive: Words, kinds: Ints, spend: Spend) -> Words:
    """The vertices that are left when no other of the same kind can replace one."""
    alive, common, listed = alive.copy(), alive.copy(), np.empty(len(graph), np.int64)
    before = math.inf
    while len(vertices := members_of(alive)) < 0.99 * before:
        before, step = len(vertices), 1 + 2**17 // len(alive)
        for at in range(0, len(vertices), step):
            spend(drop_dominated_vertices(graph, alive, vertices[at : at + step], kinds, common, listed))
    return alive


class IndependentSetSearch:
    """Each vertex of the graph stands for a candidate of the run, whose constraints apply."""

    def __init__(
        self,
        run: Run,
        graph: Words,
        candidates: Ints,
        kinds: Ints,
        random: "np.random.Generator",
        spend: Spend,
    ) -> None:
        self._run, self._graph, self._candidates, self._kinds = run, graph, candidates, kinds
        self._random, self._spend, n = random, spend, len(graph)
        self._scratch = cliques.Scratch(empty_sets(1, n)[0], np.empty(n, np.int64), np.empty(n))
        self._codes = random.integers(2**63, size=graph.shape[1], dtype=np.uint64) | np.uint64(1)
        # The side rows, as `rows @ x <= self._limits`.
        limits = run.constraints.limits
        rows, self._limits = sparse.csr_array((0, n)), np.empty(0)
        if not run.constraints.plain:
            usage, lower = sparse.csr_array(limits.matrix()[:, candidates])[1:], limits.lower[1:] > 0
            rows = sparse.vstack([usage, -usage[lower]], format="csr")
            largest = abs(rows).max(axis=1).toarray().ravel()
            scale = 1 / np.where(largest > 0, largest, 1.0)
            rows.data *= scale.repeat(np.diff(rows.indptr))
            self._limits = np.append(limits.upper[1:], -limits.lower[1:][lower]) * scale
        self._rows = rows
        self._sides = Columns(rows.indptr.astype(np.int64), rows.indices.astype(np.uint32), rows.data)

    def solve(self) -> Ints | None:
        """The candidates of a feasible independent set, or None if there is none."""
        n, constraints = len(self._graph), self._run.constraints
        start = _Relaxation(empty_sets(0, n), np.zeros(len(self._limits)), np.zeros(n), np.zeros(n))
        root = _Node(self._set(np.arange(n)), np.empty(0, np.int64), start)
        for vertex in np.flatnonzero(np.isin(self._candidates, constraints.include)).tolist():
            if vertex not in members_of(root.alive):
                return None
            root = self._take(root, vertex)
        stack, rounds = [root], _ROOT_ROUNDS
        while stack:
            self._run.counts["nodes"] += 1
            node = stack.pop()
            solved, rounds = self._tighten(node, rounds), 2
            if solved is None:
                continue
            if (found := self._round(solved)) is not None:
                return found
            if len(solved.taken) < constraints.size:
                size = solved.start.cliques.nbytes + 16 * n
                children = self._children(solved)
                is_full = len(stack) * size > _MOST_SAVED
                stack += [one._replace(start=node.start) for one in children] if is_full else children
        return None

    def _set(self, vertices: Ints) -> Words:
        mask = np.zeros((1, len(self._graph)), np.bool_)
        mask[0, vertices] = True
        return packed(mask)[0]

    def _take(self, node: _Node, vertex: int) -> _Node:
        alive, taken = node.alive & ~self._graph[vertex], np.append(node.taken, vertex)
        if not self._run.constraints.plain:
            others = members_of(alive)
            fitting = self._run.constraints.limits.fitting(self._candidates[taken], self._candidates[others])
            alive = self._set(others[np.isin(self._candidates[others], fitting)])
        return _Node(alive, taken, node.start)

    def _tighten(self, node: _Node, rounds: int) -> _Node | None:
        """The node with fewer vertices and a better relaxation, or None if it holds no set."""
        alive, taken, relaxation = node
        need, margin, reduced = self._run.constraints.size - len(taken), math.inf, math.inf
        spare = self._limits - self._rows[:, taken].sum(axis=1) if len(self._limits) else self._limits
        vertices = members_of(alive)
        while need:
            if len(vertices) < 0.9 * reduced:
                if self._run.options.presolve:
                    alive = undominated(self._graph, alive, self._kinds, self._spend)
                reduced = len(vertices := members_of(alive))
            if len(vertices) < need:
                return None
            relaxation = self._improve(relaxation, alive, vertices, need, spare)
            u, prices = relaxation.multipliers, relaxation.prices[vertices]
            lowest = np.partition(prices, need - 1)[:need]
            total = u[len(spare) :].sum() + u[: len(spare)] @ spare
            rounding = 1e-9 * (need * u.sum() + u[: len(spare)] @ np.abs(self._limits))
            before, margin, rounds = margin, total - lowest.sum() + rounding, rounds - 1
            if margin < 0:
                return None
            alive = self._set(vertices := vertices[~(prices > lowest[-1] + margin)])
            if rounds <= 0 and _HORIZON * (before - margin) < margin and len(vertices) >= 0.9 * reduced:
                break
        return _Node(alive, taken, relaxation)

    def _improve(
        self, start: _Relaxation, alive: Words, vertices: Ints, need: int, spare: Floats
    ) -> _Relaxation:
        """One round: add violated cliques, then take steps. Cliques whose multiplier ends at 0 are dropped."""
        graph, n, sides, old = self._graph, len(self._graph), len(spare), len(start.cliques)
        x, prices = np.zeros(n), np.full(n, math.inf)
        x[vertices], prices[vertices] = start.x[vertices], 0.0
        noisy = x * self._random.uniform(0.5, 1.5, n)
        seeds = np.flatnonzero(x)
        seeds = seeds[np.argsort(-x[seeds])[: _SUPPORT * need]]
        pool = np.empty((old + len(seeds) + len(vertices), graph.shape[1]), np.uint64)
        pool[:old] = start.cliques
        count = old + cliques.separate(graph, self._set(seeds), seeds, x, pool[old:], self._scratch)
        pool = pool[
            : cliques.complete(graph, alive, alive.copy(), noisy - start.prices, pool, count, self._scratch)
        ]
        # Equal cliques are merged. A false match of codes would only weaken the bound.
        _, first, groups = np.unique(
            (pool ^ (pool >> np.uint64(29))) @ self._codes, return_index=True, return_inverse=True
        )
        pool, inherited = pool[first], np.bincount(groups[:old], start.multipliers[sides:], len(first))
        u = np.concatenate([start.multipliers[:sides], inherited], dtype=np.float64)
        columns = as_columns(pool)
        cliques.multiplier_steps(columns, self._sides, spare, u, x, np.empty(n), prices, _STEP, _SWEEPS)
        self._spend(1e5 + len(columns.rows) * (10 + _SWEEPS + graph.shape[1] / 2))
        kept = u[sides:] > 0
        return _Relaxation(pool[kept], np.append(u[:sides], u[sides:][kept]), x, prices)

    def _round(self, node: _Node) -> Ints | None:
        """The set that taking vertices in order of x gives, if it is feasible."""
        constraints = self._run.constraints
        vertices, picked = members_of(node.alive), np.zeros_like(node.alive)
        order = vertices[np.argsort(-node.start.x[vertices], kind="stable")]
        cliques.pick_greedily(self._graph, order, picked, node.alive.copy())
        picks = members_of(picked)
        found = self._candidates[
            np.append(node.taken, picks[np.argsort(-node.start.x[picks])])[: constraints.size]
        ]
        return found if constraints.allows(found) else None

    def _children(self, node: _Node) -> list[_Node]:
        """The more promising one last."""
        vertices, (group, rivals) = members_of(node.alive), empty_sets(2, len(self._graph))
        x = np.minimum(node.start.x, 1.0)
        weights = x + 0.5 * self._run.constraints.size / len(vertices)  # so that a large set counts too
        vertex = int(vertices[np.argmax((x * (1.2 - x))[vertices])])
        cliques.split(self._graph, node.alive, vertex, weights, group, rivals, self._scratch)
        without = node._replace(alive=node.alive & ~group)
        if len(members_of(group)) == 1:
            taking = self._take(node, vertex)
            return [without, taking] if rivals.any() or not self._run.constraints.plain else [taking]
        return [without, node._replace(alive=node.alive & ~rivals)]
