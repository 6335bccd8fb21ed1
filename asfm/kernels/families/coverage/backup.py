"""Backup coverage: a client counts once several chosen candidates cover it. It is not submodular.

The state is the number of covers that each client lacks, then the score.

Lagrangian bound: a client that lacks r covers and gets c more counts at most u + (1 − u)·c / r of its weight, for any u
in [0, 1], since it counts only if c ≥ r. That is linear in the candidates, and subgradient steps on u lower it. A
client that lacks more covers than the node can still give counts nothing.

Dominance: without side constraints, some optimal set holds, with each free member, every candidate that covers a
superset of its clients. So a candidate is dropped if it has as many such dominators as any client needs covers, or one
that the node has excluded.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.subgradient import subgradient_step
from asfm.kernels.columns import Columns, rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined
from asfm.kernels.family import clear, copy, fill, gain, next_state, positive, push, score, state
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    Tree,
    branch_on_largest,
    candidates_of,
    enter,
    examine,
    foldable,
    members_of,
    pack_and_fix,
)

DESCENT = record(depth="i8", steps="i8", stalls="i8", best="f8", rate="f8")
_DEFLECTION = 0.8
# The step factor halves after this many steps without progress, and the descent ends at this factor: first at the root,
# then below it.
_ROOT_STALLS, _ROOT_RATE, _STALLS, _RATE = 20, 0.01, 3, 0.6


class Backup(NamedTuple):
    columns: Columns
    weights: Floats
    times: Ints


@foldable
class BackupBound(NamedTuple):
    descent: Records  # `depth` is that of the node whose descent is under way, or -1
    betters: Columns  # each element's dominators: those that cover all that it does; of equals, the earlier
    enough: int  # the most times that any client needs
    present: Bools  # work space
    metric: Floats  # the weight of each client that may still come to count
    part: Floats  # 1 / r
    multipliers: Floats
    subgradient: Floats
    direction: Floats
    mean_fraction: Floats


def new_backup_bound(data: Backup, betters: Columns) -> BackupBound:
    n, enough = len(betters.start) - 1, int(data.times.max(initial=1, where=data.weights > 0))
    vectors = *np.zeros((5, len(data.times))), np.zeros(n)
    return BackupBound(np.zeros(1, DESCENT), betters, enough, np.zeros(n, np.bool_), *vectors)


@clear.register(Backup)
def _clear(data: Backup, stack: Floats) -> None:
    copy(data.times, stack[0])
    stack[0, len(data.times)] = 0.0


@push.register(Backup)
def _push(data: Backup, stack: Floats, depth: int, element: int) -> None:
    lacking, total = next_state(stack, depth), 0.0
    for client in rows_of(data.columns, element):
        lacking[client] -= 1.0
        total += data.weights[client] * (lacking[client] == 0)
    lacking[len(data.times)] += total


@score.register(Backup)
def _score(data: Backup, stack: Floats, depth: int) -> float:
    return state(stack, depth)[len(data.times)]


@gain.register(Backup)
def _gain(data: Backup, stack: Floats, depth: int, element: int) -> float:
    lacking, total = state(stack, depth), 0.0
    for client in rows_of(data.columns, element):
        total += data.weights[client] * (lacking[client] == 1)
    return total


@enter.register(BackupBound)
def _enter(method: BackupBound, data: Backup, tree: Tree, depth: int) -> None:
    method.descent[0]["depth"] = -1
    if depth > tree.cursor[0]["root"]:
        copy(tree.warm_start[depth - 1], tree.warm_start[depth])


@helper
def _drop_dominated(method: BackupBound, tree: Tree, limits: SideConstraints, depth: int) -> None:
    candidates, count = candidates_of(tree, depth), 0
    fill(method.present, False)
    for element in members_of(tree, depth):
        method.present[element] = True
    for element in candidates:
        method.present[element] = True
    for element in candidates:
        places = method.enough
        for better in rows_of(method.betters, element):
            if limits.allowed[better]:
                places = places - 1 if method.present[better] else 0
                if places <= 0:
                    break
        candidates[count] = element
        count += places > 0
    node = tree.nodes[depth]
    node["last"], node["remaining"] = node["first"] + count, min(node["remaining"], count)


@helper
def _begin(method: BackupBound, data: Backup, tree: Tree, depth: int) -> None:
    lacking, offers, descent = tree.stack[depth], method.subgradient, method.descent[0]
    fill(offers, 0.0)
    for element in candidates_of(tree, depth):
        for client in rows_of(data.columns, element):
            offers[client] += 1.0
    for i in range(len(offers)):
        method.metric[i] = data.weights[i] * (
            0 < lacking[i] <= min(offers[i], tree.nodes[depth]["remaining"])
        )
        method.part[i], method.direction[i] = 1 / max(lacking[i], 1.0), 0.0
    copy(tree.warm_start[depth], method.multipliers)
    descent["depth"], descent["steps"], descent["stalls"] = depth, 0, 0
    descent["best"], descent["rate"] = np.inf, 1.0


@inlined
def _lagrangian(method: BackupBound, data: Backup, tree: Tree, depth: int) -> float:
    """Set the candidates' coefficients, and return the constant."""
    multipliers, rest, base, entries = method.multipliers, method.subgradient, tree.nodes[depth]["score"], 0
    for i in range(len(multipliers)):
        multipliers[i] = positive(multipliers[i]) if multipliers[i] < 1.0 else 1.0
        base += method.metric[i] * multipliers[i]
        rest[i] = method.metric[i] * (1.0 - multipliers[i]) * method.part[i]
    for element in candidates_of(tree, depth):
        total, clients = 0.0, rows_of(data.columns, element)
        for client in clients:
            total += rest[client]
        tree.packing.coef[element] = total
        entries += len(clients) + 10
    tree.cursor[0]["work"] += 0.6 * entries + 4 * len(multipliers)
    tree.cursor[0]["evaluations"] += len(candidates_of(tree, depth))
    return base


@inlined
def _subgradient(method: BackupBound, data: Backup, tree: Tree, depth: int) -> None:
    """Set the subgradient at the packing's fractional solution, and add that solution to the running mean."""
    fraction, weight = tree.packing.fraction, max(1.0 / method.descent[0]["steps"], 0.1)
    fill(method.subgradient, 1.0)
    for element in candidates_of(tree, depth):
        method.mean_fraction[element] += weight * (fraction[element] - method.mean_fraction[element])
        if fraction[element] > 0:
            for client in rows_of(data.columns, element):
                method.subgradient[client] -= fraction[element] * method.part[client]


@inlined
def _choose(method: BackupBound, data: Backup, candidates: Ints, merits: Floats) -> None:
    """Branch on a candidate that covers much weight and has a large mean fractional value."""
    for element in candidates:
        covered = 0.0
        for client in rows_of(data.columns, element):
            covered += method.metric[client]
        merits[element] = (method.mean_fraction[element] + 1e-6) * covered
    branch_on_largest(merits, candidates)


@examine.register(BackupBound)
def _examine(method: BackupBound, data: Backup, tree: Tree, limits: SideConstraints, depth: int) -> int:
    """Takes one step at a time, so that the search can pause within a descent."""
    descent, first = method.descent[0], tree.cursor[0]["work"] < 2e7 and depth == tree.cursor[0]["root"]
    if depth != descent["depth"]:
        if len(limits.upper) == 1 and not limits.maximal:
            _drop_dominated(method, tree, limits, depth)
            if tree.nodes[depth]["remaining"] == 0:
                descent["depth"] = -1
                return CLOSE
        _begin(method, data, tree, depth)
    base = _lagrangian(method, data, tree, depth)
    verdict, total = pack_and_fix(tree, limits, depth, base)
    bound, excess = base + total, base + total - tree.cutoff[0]
    descent["steps"] += 1
    descent["stalls"] = 0 if descent["best"] - bound > 0.02 * excess else descent["stalls"] + 1
    if bound < descent["best"]:
        descent["best"] = bound
        # A search may keep no warm starts. Each descent then begins where the last one ended.
        copy(method.multipliers[: tree.warm_start.shape[1]], tree.warm_start[depth])
    if descent["stalls"] >= (_ROOT_STALLS if first else _STALLS):
        descent["rate"], descent["stalls"] = 0.5 * descent["rate"], 0
    if verdict == BRANCH:
        if descent["rate"] > (_ROOT_RATE if first else _RATE) and descent["steps"] < 2000:
            _subgradient(method, data, tree, depth)
            drop = descent["rate"] * (excess + 1e-3 * abs(bound))
            if subgradient_step(method, range(len(data.times)), drop, _DEFLECTION, (0.0, 1.0), 0.0):
                return AGAIN
        _choose(method, data, candidates_of(tree, depth), tree.packing.ratio)
    descent["depth"] = -1
    return verdict
