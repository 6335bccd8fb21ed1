"""Lagrangian branch and bound. Each node is a reduced problem of its own, and splits into components if it can."""

import contextlib
import heapq
import itertools
import math
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import rows_of
from asfm.kernels.compiler.jit import Floats
from asfm.kernels.families.location.choices import choose_ball
from asfm.kernels.families.location.iterated_search import explore, new_exchange
from asfm.kernels.families.location.neighbours import cost_of
from asfm.kernels.families.location.volume import Volume, ascend
from asfm.solvers.location import components, model, regions
from asfm.solvers.location.goal import Goal
from asfm.solvers.location.problem import LocationProblem, decided, fixed, rounded, served_within
from asfm.solvers.mip.handover import HandoverRule
from asfm.solvers.run import tuning
from asfm.solvers.search.team import Steps

SLICE = 2e7  # the most work between two pauses
_BATCH = 15  # iterations of the bound between two tests of progress
_SHRUNK = 0.6  # a node is bounded again if fixing shrinks it to this share of its size
_MOST_HELD = 5e6  # the total size of the open nodes, beyond which the search goes depth first
_BYTES_HELD = 96  # of the memory limit, for each unit of that size
_ALWAYS_HELD = 2e7  # the size that any memory limit allows
# A node takes about so much work for each unit of its size, plus its overhead in Python.
_NODE_WORK, _NODE_OVERHEAD = 100, 5e5
# The least work of a node that threads share. In smaller ones they would wait for Python's lock.
_LEAST_SHARED = 2e6
_LEAST_TASK, _MOST_TASK = 2e7, 2e8  # the work of a subtree that a worker gets
_JOBS_PER_THREAD = 4  # in one batch of nodes


class MemoryLimited(Exception):
    """The open nodes have outgrown the memory limit."""


def _require_room(size: float, goal: Goal) -> None:
    """Raise `MemoryLimited` if this size does not fit. A heuristic search gets half the memory."""
    if size > max(goal.run.options.memory_limit / _BYTES_HELD, _ALWAYS_HELD) / (1 if goal.resources else 2):
        raise MemoryLimited


def solve(problem: LocationProblem | None, goal: Goal, *, is_root: bool = True) -> Steps:
    """Offer the optimum to the goal, if it is below the cutoff. At a root, HiGHS takes over if branching is slow."""
    _require_room(0 if problem is None else 3 * problem.size, goal)  # itself, its reduced form, and a child
    node = yield from _bounded(problem, goal, is_root)
    if node is None:
        return
    problem, volume, rest = node
    branching = _branched(_open_children(node, -math.inf, goal), goal, is_root)
    with contextlib.closing(branching):
        if is_root:
            if (yield from _until_handover(branching, rest, goal)) or goal.resources is None:
                return
            left = fixed(problem, volume, gap) if (gap := _gap(problem, volume, goal)) > 0 else None
            if left is None or model.settle(left, goal):
                return
        yield from branching


def _until_handover(
    branching: Iterator[float], problem: LocationProblem, goal: Goal
) -> Generator[float, None, bool]:
    """Branch until HiGHS should take over. Returns whether the branching ended first."""
    plan, spent = tuning.HANDOVER, 0.0
    length = max(1.0, len(problem.lists.by_client.rows) / (1 + len(problem.scale)) / plan.long_list)
    rule = HandoverRule(plan.location_work * (problem.size + plan.location_entries) * length**2)
    for work in branching:
        yield work
        if rule.is_due(spent := spent + work, goal.cutoff - goal.bound if goal.resources else math.inf):
            return False
    return True


Child = Callable[[], LocationProblem | None]
Node = tuple[LocationProblem, Volume, LocationProblem]  # a problem, its relaxation, and its form after fixing


class Branch(NamedTuple):
    bound: float
    size: int  # of its parent, which it keeps in memory
    child: Child  # makes its problem


def _gap(problem: LocationProblem, volume: Volume, goal: Goal) -> float:
    return goal.cutoff - problem.constant - float(volume.ascent[0]["bound"])


def _bounded(
    problem: LocationProblem | None, goal: Goal, is_root: bool
) -> Generator[float, None, Node | None]:
    """Bound, round and fix, for as long as the problem shrinks. Returns the node, or None if it is solved or pruned."""
    may_lift = is_root and goal.resources is not None
    while problem is not None:
        goal.run.counts["nodes"] += 1
        if len(problem.sites) <= components.TINY or problem.limits.upper[0] < 1:
            yield components.settle_tiny(problem, goal)
            return None
        volume = yield from _relaxed(problem, goal, is_root)
        if (gap := _gap(problem, volume, goal)) <= 0 or (rest := fixed(problem, volume, gap)) is None:
            return None
        yield 1.5e5 + 4 * problem.size
        if rest.size <= _SHRUNK * problem.size or len(rest.sites) <= components.TINY:
            problem = rest
        elif may_lift and _is_wide(rest, volume):
            problem, may_lift = (yield from _lifted(problem, volume, rest, goal)), False
        elif (parts := components.split(rest, volume.ascent[0]["price"], goal)) is not None:
            yield from components.combine(rest, parts, goal, partial(solve, is_root=is_root), is_root)
            return None
        else:
            return problem, volume, rest
    return None


def _relaxed(problem: LocationProblem, goal: Goal, is_root: bool) -> Generator[float, None, Volume]:
    """Solve the Lagrangian relaxation, and at some nodes round its solution."""
    volume = problem.volume(0.1, 5, 0.15)
    if is_root and (goal.members is None or goal.leeway):
        yield _polish(problem, np.isin(problem.sites, goal.run.incumbent).astype(float), goal, 0.0)
    yield from _ascent(problem, volume, goal, 0.03 if is_root else 0.1)
    is_due = (
        is_root or goal.run.counts["nodes"] % 8 == 0 or (volume.fraction * (1 - volume.fraction)).max() < 0.15
    )
    if is_due and _gap(problem, volume, goal) > 0:
        yield _polish(problem, volume.fraction, goal, min(0.2 * volume.ascent[0]["work"] * is_root, SLICE))
    if is_root:
        goal.tighten(problem.constant + volume.ascent[0]["bound"])
    return volume


def _is_wide(problem: LocationProblem, volume: Volume) -> bool:
    is_large = (
        len(problem.sites) + len(problem.scale) >= regions.FEWEST_NODES
        and volume.fraction.sum() >= regions.FEWEST_OPEN
    )
    return bool(is_large and len(problem.limits.upper) == 1)


def _lifted(
    problem: LocationProblem, volume: Volume, rest: LocationProblem, goal: Goal
) -> Generator[float, None, LocationProblem | None]:
    """The problem after fixing by regional gaps."""
    found = regions.Regions(rest, volume.ascent[0]["price"])
    if found.bound < goal.cutoff < math.inf:
        yield from found.grow(volume.fraction[problem.sites.searchsorted(rest.sites)], goal, solve)
    return found.narrowed(goal.cutoff)


def _ascent(problem: LocationProblem, volume: Volume, goal: Goal, progress: float) -> Steps:
    """Run the volume algorithm while a batch of iterations closes the share `progress` of the gap."""
    ascent, gap = volume.ascent[0], math.inf
    ascend(problem.lists, problem.limits, volume, math.inf, 0.0, 1)
    steps, stalls = max(1, min(_BATCH, int(SLICE / ascent["work"]))), 0
    while (left := _gap(problem, volume, goal)) > 0 and stalls < 2:
        stalls = stalls + 1 if left >= (1 - progress) * gap else 0
        gap, enough = left, goal.cutoff - problem.constant
        for _ in range(0, _BATCH, steps):
            before = ascent["work"]
            ascend(problem.lists, problem.limits, volume, enough, enough + 0.3 * gap + goal.margin, steps)
            yield ascent["work"] - before + 1e4


def _polish(problem: LocationProblem, fraction: Floats, goal: Goal, work: float) -> float:
    """Round a fractional solution, descend, and go on with iterated local search for `work`. Returns the work done."""
    lists, limits = problem.lists, problem.limits
    if (picks := rounded(problem, fraction, fraction.sum())) is None:
        return 2e4
    search = new_exchange(
        lists, limits, picks, 0, np.argsort(-fraction, kind="stable"), goal.run.options.seed
    )
    explore(lists, limits, search, SLICE, False)
    if work:
        explore(lists, limits, search, work, True)
    state = search.state[0]
    if state["kept"] == math.inf and problem.constant + state["cost"] < goal.cutoff + 1e-9 * abs(
        state["cost"]
    ):
        picks = search.members[: state["size"]]
        if limits.holds_for(picks):
            goal.offer(problem.constant + cost_of(lists, picks), problem.members(picks))
    return state["work"] + 1e5


def _branched(
    nodes: list[Branch], goal: Goal, is_root: bool, most: float = math.inf, *, is_all: bool = True
) -> Generator[float, None, list[Branch]]:
    """Search `most` nodes: best bound first while memory allows, and then depth first. Returns those left open.

    Below a root, threads share the nodes. With `is_all`, the nodes hold every set that the goal still wants.
    """
    waiting: list[tuple[float, int, Branch]] = []
    urgent: list[Branch] = []
    order, held = itertools.count(0, -1), 0
    while True:
        for node in nodes:
            urgent.append(node) if held > _MOST_HELD else heapq.heappush(
                waiting, (node.bound, next(order), node)
            )
            held += node.size
        if most <= 0 or not (count := len(urgent) + len(waiting)):
            return [*urgent, *(node for _, _, node in waiting)]
        _require_room(held, goal)
        if is_all:
            goal.tighten(min(node.bound for node in [*urgent, *(node for _, _, node in waiting[:1])]))
        width, depth = _batch_shape(goal, count, held / count) if is_root else (1, 1)
        taken = [urgent.pop() if urgent else heapq.heappop(waiting)[2] for _ in range(width)]
        held, most, nodes = held - sum(node.size for node in taken), most - width, []
        yield from goal.each([_expanded(node, goal, depth, nodes) for node in taken])


def _batch_shape(goal: Goal, count: int, size: float) -> tuple[int, int]:
    """How many of `count` open nodes to search at once, and how many nodes to search from each."""
    if goal.resources is None or goal.resources.team.size == 1:
        return 1, 1
    width, work = min(count, _JOBS_PER_THREAD * goal.resources.team.size), _NODE_WORK * size + _NODE_OVERHEAD
    if goal.resources.workers is None:
        return width if work >= _LEAST_SHARED else 1, 1
    depth = max(1, min(int(_MOST_TASK / work), count // width))
    return (width, depth) if depth * work >= _LEAST_TASK else (1, 1)


def _expanded(node: Branch, goal: Goal, most: int, left: list[Branch]) -> Steps:
    """Search an open node and its subtree, `most` nodes in all. Adds those that remain open to `left`."""
    if node.bound < goal.cutoff and (problem := node.child()) is not None:
        left += yield from goal.pursue(partial(_subtree, bound=node.bound, most=most), problem)


def _subtree(
    problem: LocationProblem, goal: Goal, bound: float, most: int
) -> Generator[float, None, list[Branch]]:
    node = yield from _bounded(problem, goal, False)
    nodes = [] if node is None else _open_children(node, bound, goal)
    return (yield from _branched(nodes, goal, False, most - 1, is_all=False)) if most > 1 else nodes


def _open_children(node: Node, bound: float, goal: Goal) -> list[Branch]:
    problem, volume, rest = node
    if (gap := _gap(problem, volume, goal)) <= 0:
        return []
    bound = max(bound, problem.constant + volume.ascent[0]["bound"])
    return [Branch(bound, rest.size + 500, child) for child in _children(*node, gap)]


def _children(
    problem: LocationProblem, volume: Volume, rest: LocationProblem, gap: float
) -> tuple[Child, Child]:
    """Branch on a client's nearest sites: all are closed, or one of them serves it.

    Branching on a single site is weak, because a neighbour replaces it at almost no cost.
    """
    fraction, lists = volume.fraction[problem.sites.searchsorted(rest.sites)], rest.lists
    client, count = choose_ball(lists, fraction)
    listed = rows_of(lists.by_client, client) if count else lists.by_client.rows[:0]
    marks, none = np.zeros((2, len(rest.sites)), np.bool_)
    # Each child must differ from its parent by more than a little, or the tree might never end.
    if count > 1 and (count < len(listed) or lists.cap[client] < rest.multipliers[client] + gap):
        marks[listed[:count]] = True
        return partial(decided, rest, none, marks), partial(served_within, rest, client, count, gap)
    marks[listed[0] if count == 1 else _branching_site(rest, fraction)] = True
    return partial(decided, rest, none, marks), partial(decided, rest, marks, none)


def _branching_site(rest: LocationProblem, fraction: Floats) -> int:
    """A fractional site that saves its clients much."""
    by_site, multipliers = rest.lists.by_site, rest.multipliers
    saving = np.append(0.0, np.maximum(multipliers[by_site.rows] - by_site.values, 0.0).cumsum())
    saving = np.diff(saving[by_site.start])
    return int(np.argmax((fraction * (1 - fraction) + 1e-9) * (saving + 1e-3 * saving.mean() + 1e-300)))
