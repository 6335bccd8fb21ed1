"""Coverage in which a client counts once several chosen candidates cover it. It is not submodular.

The state is how many more each client lacks, then the score.

Bound: a client that lacks r and gets c more counts at most u + (1 − u)·c / r of its weight, for any u in [0, 1],
since c ≥ r where it counts at all. That is a constant plus a worth for each candidate; subgradient steps on u lower
it. A client that lacks more than the node has room or candidates for counts nothing.

Dominance: where only k limits the choice, some best set holds with each free member all that cover its clients and
more. A member with as many such betters as any client needs is then of no use.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns, rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined
from asfm.kernels.family import clear, copy, fill, gain, next_state, positive, push, score, state
from asfm.kernels.side_constraints import Limits
from asfm.kernels.tree.search import (
    AGAIN,
    BRANCH,
    CLOSE,
    Tree,
    candidates_of,
    enter,
    examine,
    foldable,
    members_of,
    move_to_front,
    pack_and_fix,
)

DESCENT = np.dtype([("depth", "i8"), ("steps", "i8"), ("stalls", "i8"), ("best", "f8"), ("rate", "f8")])
_DEFLECTION = 0.8
# The rate halves after so many steps without progress, and the descent ends at this rate: at the root, and below.
_ROOT_STALLS, _ROOT_RATE, _STALLS, _RATE = 20, 0.01, 3, 0.6


class Backup(NamedTuple):
    columns: Columns
    weights: Floats
    times: Ints


@foldable
class BackupRule(NamedTuple):
    descent: Records  # `depth` is that of the node whose descent is under way, or -1
    betters: Columns  # for each element, those that cover all that it does; of equals, the earlier ones
    enough: int  # the most times that any client needs
    present: Bools  # work space
    live: Floats  # the weight of each client that may still come to count
    part: Floats  # 1 / r
    point: Floats
    slope: Floats
    direction: Floats
    mean_share: Floats


def new_backup_rule(data: Backup, betters: Columns) -> BackupRule:
    n, by_client = len(betters.start) - 1, np.zeros((5, len(data.times)))
    live, part, point, slope, direction = by_client
    descent, present = np.zeros(1, DESCENT), np.zeros(n, np.bool_)
    enough = int(data.times.max(initial=1, where=data.weights > 0))
    return BackupRule(descent, betters, enough, present, live, part, point, slope, direction, np.zeros(n))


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


@enter.register(BackupRule)
def _enter(rule: BackupRule, data: Backup, tree: Tree, depth: int) -> None:
    rule.descent[0]["depth"] = -1
    if depth > tree.walk[0]["root"]:
        copy(tree.notes[depth - 1], tree.notes[depth])


@helper
def _drop_dominated(rule: BackupRule, tree: Tree, limits: Limits, depth: int) -> None:
    candidates, count = candidates_of(tree, depth), 0
    fill(rule.present, False)
    for element in members_of(tree, depth):
        rule.present[element] = True
    for element in candidates:
        rule.present[element] = True
    for element in candidates:
        places = rule.enough
        for better in rows_of(rule.betters, element):
            if limits.allowed[better]:
                places = places - 1 if rule.present[better] else 0
                if places <= 0:
                    break
        candidates[count] = element
        count += places > 0
    node = tree.nodes[depth]
    node["last"], node["room"] = node["first"] + count, min(node["room"], count)


@helper
def _begin(rule: BackupRule, data: Backup, tree: Tree, depth: int) -> None:
    lacking, offers, descent = tree.stack[depth], rule.slope, rule.descent[0]
    fill(offers, 0.0)
    for element in candidates_of(tree, depth):
        for client in rows_of(data.columns, element):
            offers[client] += 1.0
    for i in range(len(offers)):
        rule.live[i] = data.weights[i] * (0 < lacking[i] <= min(offers[i], tree.nodes[depth]["room"]))
        rule.part[i], rule.point[i], rule.direction[i] = 1 / max(lacking[i], 1.0), tree.notes[depth, i], 0.0
    descent["depth"], descent["steps"], descent["stalls"] = depth, 0, 0
    descent["best"], descent["rate"] = np.inf, 1.0


@inlined
def _price(rule: BackupRule, data: Backup, tree: Tree, depth: int) -> float:
    """Set the candidates' worths, and return the constant."""
    point, rest, base, entries = rule.point, rule.slope, tree.nodes[depth]["score"], 0
    for i in range(len(point)):
        point[i] = positive(point[i]) if point[i] < 1.0 else 1.0
        base += rule.live[i] * point[i]
        rest[i] = rule.live[i] * (1.0 - point[i]) * rule.part[i]
    for element in candidates_of(tree, depth):
        total, clients = 0.0, rows_of(data.columns, element)
        for client in clients:
            total += rest[client]
        tree.packing.worth[element] = total
        entries += len(clients) + 10
    tree.walk[0]["work"] += 0.6 * entries + 4 * len(point)
    tree.walk[0]["evaluations"] += len(candidates_of(tree, depth))
    return base


@inlined
def _step(rule: BackupRule, data: Backup, tree: Tree, depth: int, excess: float) -> bool:
    """One deflected Polyak step, aimed at a bound that is `excess` lower. False if there is no way down."""
    point, slope, direction, share, norm = rule.point, rule.slope, rule.direction, tree.packing.share, 0.0
    weight = max(1.0 / rule.descent[0]["steps"], 0.1)
    fill(slope, 1.0)
    for element in candidates_of(tree, depth):
        rule.mean_share[element] += weight * (share[element] - rule.mean_share[element])
        if share[element] > 0:
            for client in rows_of(data.columns, element):
                slope[client] -= share[element] * rule.part[client]
    for i in range(len(point)):
        along = slope[i] + _DEFLECTION * direction[i]
        direction[i] = 0.0 if ((point[i] <= 0.0) if along > 0 else (point[i] >= 1.0)) else along
        norm += rule.live[i] * direction[i] * direction[i]
    length = rule.descent[0]["rate"] * excess / norm if norm > 0 else 0.0
    if not 0 < length < 1e300:
        return False
    for i in range(len(point)):
        point[i] -= length * direction[i]
    return True


@inlined
def _choose(rule: BackupRule, data: Backup, candidates: Ints) -> int:
    """The position of the candidate to branch on: one that covers much, and that the descent often chose."""
    choice, best = 0, -np.inf
    for at in range(len(candidates)):
        share, reach = rule.mean_share[candidates[at]], 0.0
        for client in rows_of(data.columns, candidates[at]):
            reach += rule.live[client]
        merit = (share + 1e-6) * reach
        if merit > best:
            choice, best = at, merit
    return choice


@examine.register(BackupRule)
def _examine(rule: BackupRule, data: Backup, tree: Tree, limits: Limits, depth: int) -> int:
    """Takes one step at a time, so that the search can pause within a descent."""
    descent, first = rule.descent[0], tree.walk[0]["work"] < 2e7 and depth == tree.walk[0]["root"]
    if depth != descent["depth"]:
        if len(limits.upper) == 1 and not limits.maximal:
            _drop_dominated(rule, tree, limits, depth)
            if tree.nodes[depth]["room"] == 0:
                descent["depth"] = -1
                return CLOSE
        _begin(rule, data, tree, depth)
    base = _price(rule, data, tree, depth)
    verdict, total = pack_and_fix(tree, limits, depth, base)
    bound, excess = base + total, base + total - tree.threshold[0]
    descent["steps"] += 1
    descent["stalls"] = 0 if descent["best"] - bound > 0.02 * excess else descent["stalls"] + 1
    if bound < descent["best"]:
        descent["best"] = bound
        copy(rule.point, tree.notes[depth])
    if descent["stalls"] >= (_ROOT_STALLS if first else _STALLS):
        descent["rate"], descent["stalls"] = 0.5 * descent["rate"], 0
    if verdict == BRANCH:
        goes_on = descent["rate"] > (_ROOT_RATE if first else _RATE) and descent["steps"] < 2000
        if goes_on and _step(rule, data, tree, depth, excess + 1e-3 * abs(bound)):
            return AGAIN
        move_to_front(candidates_of(tree, depth), _choose(rule, data, candidates_of(tree, depth)))
    descent["depth"] = -1
    return verdict
