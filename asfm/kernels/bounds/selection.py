"""Bound selection for the cut bound: at which nodes it is used.

A node either uses it, or first tries to finish its subtree without it, for a few times the work that such subtrees take
with it. So a failed try is cheap. Both ways are measured for each remaining cardinality, and the cheaper gets most of
the work.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined
from asfm.kernels.records import record
from asfm.kernels.tree.search import Tree

STATE = record(
    open="i8",  # how many subtrees are being measured
    sparing="i8",  # the depth of the node that is trying without the bound, or -1
    until="f8",  # the work at which it gives up
)
WITHOUT, WITH = 0, 1
DEPTH, REMAINING, WAY = range(3)
# The cheaper way gets this many times the other's work. A try may take this many times what the bound would.
_LEAD, _TRY = 10.0, 3.0
_MEMORY = 300  # subtrees


class BoundSelector(NamedTuple):
    state: Records
    shallow: int  # nodes with at most this remaining cardinality never use the bound
    subtrees: Ints  # those being measured, outermost first
    starts: Floats  # the work at which each began
    spent: Floats  # by remaining cardinality and way
    counts: Floats


def new_bound_selector(size: int, shallow: int) -> BoundSelector:
    state = np.zeros(1, STATE)
    state["sparing"] = -1
    spent, counts = np.zeros((2, size + 1, 2))
    return BoundSelector(state, shallow, np.zeros((size + 1, 3), np.int64), np.zeros(size + 1), spent, counts)


@helper
def leave(selector: BoundSelector, work: float, depth: int) -> None:
    """Record the work of the subtrees below `depth`, which are finished."""
    state, spent, counts = selector.state[0], selector.spent, selector.counts
    if state["sparing"] > depth:
        state["sparing"] = -1
    while state["open"] and selector.subtrees[state["open"] - 1, DEPTH] > depth:
        state["open"] -= 1
        remaining, way = selector.subtrees[state["open"], REMAINING], selector.subtrees[state["open"], WAY]
        spent[remaining, way] += work - selector.starts[state["open"]]
        counts[remaining, way] += 1
        if min(counts[remaining, WITH], counts[remaining, WITHOUT]) * _LEAD > _MEMORY:
            for either in range(2):
                spent[remaining, either] *= 0.5
                counts[remaining, either] *= 0.5


@helper
def leads(selector: BoundSelector, remaining: int) -> bool:
    """Whether using the bound has so far been the cheaper way at this remaining cardinality."""
    spent, counts = selector.spent[remaining], selector.counts[remaining]
    return remaining > selector.shallow and spent[WITH] * counts[WITHOUT] <= spent[WITHOUT] * counts[WITH]


@inlined
def give_up(selector: BoundSelector, tree: Tree, depth: int) -> bool:
    """End a try that has used up its work. Returns whether the search has gone back to the node that tried."""
    state, cursor = selector.state[0], tree.cursor[0]
    if state["sparing"] < 0 or cursor["work"] < state["until"]:
        return False
    back, state["sparing"] = state["sparing"], -1
    # A node that was forced or handed to another thread is closed, and cannot take its child back.
    if back == depth or tree.nodes[back]["bound"] <= tree.cutoff[0]:
        return False
    tree.nodes[back]["first"] -= 1
    cursor["depth"] = back
    return True


@helper
def is_due(selector: BoundSelector, work: float, depth: int, remaining: int) -> bool:
    """Whether to use the bound at this visit of a node."""
    state = selector.state[0]
    if remaining <= selector.shallow or state["sparing"] >= 0:
        return False
    if state["open"] and selector.subtrees[state["open"] - 1, DEPTH] == depth:
        return True
    spent, counts = selector.spent[remaining], selector.counts[remaining]
    way = (
        WITH
        if spent[WITH] <= spent[WITHOUT] * (_LEAD if leads(selector, remaining) else 1 / _LEAD)
        else WITHOUT
    )
    subtree = selector.subtrees[state["open"]]
    subtree[DEPTH], subtree[REMAINING] = depth, remaining
    subtree[WAY], selector.starts[state["open"]] = way, work
    state["open"] += 1
    if way == WITHOUT:
        state["sparing"], state["until"] = depth, work + _TRY * spent[WITH] / counts[WITH]
    return way == WITH
