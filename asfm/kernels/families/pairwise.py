"""Own utilities plus mutual ones. The state is every candidate's gain, then the score.

Bound, for any signs: split each mutual utility among new elements evenly between its two ends. With r places left,
an element then adds at most its gain plus half of its r − 1 best positive utilities with other candidates.
"""

from typing import NamedTuple

from asfm.kernels.columns import Columns, rows_of, values_of
from asfm.kernels.compiler.jit import Bools, Floats, inlined
from asfm.kernels.family import clear, copy, gain, next_state, push, score, state
from asfm.kernels.limits import Limits
from asfm.kernels.search.concave_bound import glance
from asfm.kernels.search.gain_bound import bound_by_keys
from asfm.kernels.search.tree import Tree, candidates_of, examine


class Pairs(NamedTuple):
    mutual: Columns  # sparse, without its diagonal, each column in descending order
    own: Floats


class PairRule(NamedTuple):
    present: Bools  # work space, all False between uses


@clear.register(Pairs)
def _clear(data: Pairs, stack: Floats) -> None:
    copy(data.own, stack[0])
    stack[0, len(data.own)] = 0.0


@push.register(Pairs)
def _push(data: Pairs, stack: Floats, depth: int, element: int) -> None:
    gains = next_state(stack, depth)
    gains[len(data.own)] += gains[element]
    others, utilities = rows_of(data.mutual, element), values_of(data.mutual, element)
    for at in range(len(others)):
        gains[others[at]] += utilities[at]


@score.register(Pairs)
def _score(data: Pairs, stack: Floats, depth: int) -> float:
    return state(stack, depth)[len(data.own)]


@gain.register(Pairs)
def _gain(data: Pairs, stack: Floats, depth: int, element: int) -> float:
    return state(stack, depth)[element]


@inlined
def _synergy(mutual: Columns, present: Bools, element: int, partners: int) -> float:
    others, utilities, total = rows_of(mutual, element), values_of(mutual, element), 0.0
    for at in range(len(others)):
        if partners == 0 or utilities[at] <= 0:
            break
        total += utilities[at] * present[others[at]]
        partners -= present[others[at]]
    return total


@examine.register(PairRule)
@glance.register(PairRule)
def _examine(rule: PairRule, data: Pairs, tree: Tree, limits: Limits, depth: int) -> int:
    walk, node, candidates = tree.walk[0], tree.nodes[depth], candidates_of(tree, depth)
    # Keys stay true as candidates leave; making them afresh pays only where the subtrees are large.
    afresh = node["visits"] == 0 or node["room"] > 3
    if afresh:
        for element in candidates:
            rule.present[element] = True
        for element in candidates:
            synergy = _synergy(data.mutual, rule.present, element, node["room"] - 1)
            tree.keys[depth, element] = tree.stack[depth, element] + 0.5 * synergy
        for element in candidates:
            rule.present[element] = False
        walk["evaluations"] += len(candidates)
        walk["work"] += 4 * len(candidates) * node["room"]
    return bound_by_keys(tree, limits, depth, 1.0, not afresh)
