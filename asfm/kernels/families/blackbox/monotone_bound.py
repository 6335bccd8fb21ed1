"""The bound that needs no γ: a non-decreasing f is at most its value on the node's set with all its candidates."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import is_suspect
from asfm.kernels.compiler.jit import Bools, Floats, inlined
from asfm.kernels.families.blackbox.oracle import Calls, evaluate
from asfm.kernels.family import copy, fill, gain, prefetch
from asfm.kernels.order import sort_by
from asfm.kernels.side_constraints import Limits
from asfm.kernels.tree.search import BRANCH, CLOSE, Tree, candidates_of, closes, enter, examine


class MonotoneRule(NamedTuple):
    noise: float
    hulls: Bools  # for each depth, the last set whose value bounded the node; the last row is work space
    ceilings: Floats  # their scores
    witness: Bools  # after a suspect: a set, then a superset of it that has a lower value


@inlined
def _mark(tree: Tree, depth: int, marks: Bools) -> None:
    fill(marks, False)
    for element in tree.path[:depth]:
        marks[element] = True


@inlined
def _accuse(rule: MonotoneRule, tree: Tree, smaller: Bools, larger: Bools) -> None:
    copy(smaller, rule.witness[0])
    copy(larger, rule.witness[1])
    tree.walk[0]["suspect"] = 0


@enter.register(MonotoneRule)
def _enter(rule: MonotoneRule, data: Calls, tree: Tree, depth: int) -> None:
    here, spare = tree.nodes[depth]["score"], rule.hulls[-1]
    if depth == tree.walk[0]["root"]:
        rule.ceilings[depth] = np.inf
        return
    rule.ceilings[depth] = rule.ceilings[depth - 1]
    if is_suspect(here - tree.nodes[depth - 1]["score"], np.inf, here, rule.noise):
        _mark(tree, depth - 1, spare)
        _mark(tree, depth, rule.hulls[depth])
        _accuse(rule, tree, spare, rule.hulls[depth])
    copy(rule.hulls[depth - 1], rule.hulls[depth])
    if is_suspect(rule.ceilings[depth] - here, np.inf, here, rule.noise):
        _mark(tree, depth, spare)
        _accuse(rule, tree, spare, rule.hulls[depth])


@examine.register(MonotoneRule)
def _examine(rule: MonotoneRule, data: Calls, tree: Tree, limits: Limits, depth: int) -> int:
    walk, node, candidates = tree.walk[0], tree.nodes[depth], candidates_of(tree, depth)
    walk["work"] += walk["gain_work"] + len(rule.witness[0])
    # With one place left, a new bound would cost a call to save the next leaf's; now and then it saves them all.
    if node["room"] > 1 or node["visits"] % 4 == 0:
        copy(tree.path[:depth], data.members)
        copy(candidates, data.members[depth:])
        members, spare = data.members[: depth + len(candidates)], rule.hulls[-1]
        ceiling = evaluate(data, members) - data.ledger[0]["shift"]
        fill(spare, False)
        for element in members:
            spare[element] = True
        if is_suspect(rule.ceilings[depth] - ceiling, np.inf, ceiling, rule.noise):
            _accuse(rule, tree, spare, rule.hulls[depth])
        copy(spare, rule.hulls[depth])
        rule.ceilings[depth] = ceiling
        if is_suspect(ceiling - node["score"], np.inf, ceiling, rule.noise):
            _mark(tree, depth, spare)
            _accuse(rule, tree, spare, rule.hulls[depth])
        if closes(tree, depth, ceiling, 0.0):
            return CLOSE
    if node["visits"] == 0 and node["room"] > 1:
        # The strongest go first, so that the nodes without them, which are the larger, have low bounds.
        prefetch(data, tree.stack, depth, candidates)
        for element in candidates:
            tree.keys[depth, element] = gain(data, tree.stack, depth, element)
        sort_by(tree.keys[depth], candidates)
        walk["work"] += walk["gain_work"] * len(candidates)
    return BRANCH
