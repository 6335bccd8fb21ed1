"""The monotonicity bound, which needs no γ: f(S ∪ T) ≤ f(S ∪ C) for any T within the candidates C."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import violates_assumptions
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined
from asfm.kernels.families.blackbox.oracle import Calls, evaluate
from asfm.kernels.family import copy, fill, gain, prefetch
from asfm.kernels.order import sort_by
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import BRANCH, CLOSE, Tree, candidates_of, closes, enter, examine


class MonotoneBound(NamedTuple):
    noise: float
    hulls: Bools  # for each depth, the last set whose value bounded the node; the last row is work space
    ceilings: Floats  # their scores
    witness: Bools  # after a violation: a set, and a superset with a lower value


@inlined
def _mark(members: Ints, marks: Bools) -> None:
    fill(marks, False)
    for element in members:
        marks[element] = True


@inlined
def _report_violation(method: MonotoneBound, tree: Tree, smaller: Bools, larger: Bools) -> None:
    copy(smaller, method.witness[0])
    copy(larger, method.witness[1])
    tree.cursor[0]["violator"] = 0


@enter.register(MonotoneBound)
def _enter(method: MonotoneBound, data: Calls, tree: Tree, depth: int) -> None:
    here, spare = tree.nodes[depth]["score"], method.hulls[-1]
    if depth == tree.cursor[0]["root"]:
        method.ceilings[depth] = np.inf
        return
    method.ceilings[depth] = method.ceilings[depth - 1]
    if violates_assumptions(here - tree.nodes[depth - 1]["score"], np.inf, here, method.noise):
        _mark(tree.path[: depth - 1], spare)
        _mark(tree.path[:depth], method.hulls[depth])
        _report_violation(method, tree, spare, method.hulls[depth])
    copy(method.hulls[depth - 1], method.hulls[depth])
    if violates_assumptions(method.ceilings[depth] - here, np.inf, here, method.noise):
        _mark(tree.path[:depth], spare)
        _report_violation(method, tree, spare, method.hulls[depth])


@examine.register(MonotoneBound)
def _examine(method: MonotoneBound, data: Calls, tree: Tree, limits: SideConstraints, depth: int) -> int:
    cursor, node, candidates = tree.cursor[0], tree.nodes[depth], candidates_of(tree, depth)
    cursor["work"] += cursor["gain_work"] + len(method.witness[0])
    # With one element left to choose, a new bound costs a call and usually saves just one, so it is taken rarely.
    if node["remaining"] > 1 or node["visits"] % 4 == 0:
        copy(tree.path[:depth], data.members)
        copy(candidates, data.members[depth:])
        members, spare = data.members[: depth + len(candidates)], method.hulls[-1]
        ceiling = evaluate(data, members) - data.ledger[0]["shift"]
        _mark(members, spare)
        if violates_assumptions(method.ceilings[depth] - ceiling, np.inf, ceiling, method.noise):
            _report_violation(method, tree, spare, method.hulls[depth])
        copy(spare, method.hulls[depth])
        method.ceilings[depth] = ceiling
        if violates_assumptions(ceiling - node["score"], np.inf, ceiling, method.noise):
            _mark(tree.path[:depth], spare)
            _report_violation(method, tree, spare, method.hulls[depth])
        if closes(tree, depth, ceiling, 0.0):
            return CLOSE
    if node["visits"] == 0 and node["remaining"] > 1:
        # Branch on large gains first, so that the larger subtrees, which lack them, have low bounds.
        prefetch(data, tree.stack, depth, candidates)
        for element in candidates:
            tree.keys[depth, element] = gain(data, tree.stack, depth, element)
        sort_by(tree.keys[depth], candidates)
        cursor["work"] += cursor["gain_work"] * len(candidates)
    return BRANCH
