"""At which nodes a dear bound is used.

A node either uses it, or first tries to finish its subtree without it, for about as long as such subtrees take with
it. So no try costs much. Both ways are measured, for each number of free places, and the cheaper gets most of the work.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined
from asfm.kernels.tree.search import Tree

STATE = np.dtype(
    [
        ("open", "i8"),  # how many subtrees are being measured
        ("sparing", "i8"),  # the depth of the node that is trying to do without, or -1
        ("until", "f8"),  # the work at which it gives up
    ]
)
WITHOUT, WITH = 0, 1
DEPTH, ROOM, WAY = range(3)
# The cheaper way gets this many times the other's work. A try may take this many times what the bound would.
_LEAD, _TRY = 10.0, 3.0
_MEMORY = 300  # subtrees


class Rationing(NamedTuple):
    state: Records
    shallow: int  # nodes with at most this much room always do without
    subtrees: Ints  # those being measured, outermost first
    starts: Floats  # the work at which each began
    spent: Floats  # by room and way
    counts: Floats


def new_rationing(size: int, shallow: int) -> Rationing:
    state = np.zeros(1, STATE)
    state["sparing"] = -1
    spent, counts = np.zeros((2, size + 1, 2))
    return Rationing(state, shallow, np.zeros((size + 1, 3), np.int64), np.zeros(size + 1), spent, counts)


@helper
def leave(rationing: Rationing, work: float, depth: int) -> None:
    """The subtrees below `depth` are done."""
    state, spent, counts = rationing.state[0], rationing.spent, rationing.counts
    if state["sparing"] > depth:
        state["sparing"] = -1
    while state["open"] and rationing.subtrees[state["open"] - 1, DEPTH] > depth:
        state["open"] -= 1
        room, way = rationing.subtrees[state["open"], ROOM], rationing.subtrees[state["open"], WAY]
        spent[room, way] += work - rationing.starts[state["open"]]
        counts[room, way] += 1
        if min(counts[room, WITH], counts[room, WITHOUT]) * _LEAD > _MEMORY:
            for either in range(2):
                spent[room, either] *= 0.5
                counts[room, either] *= 0.5


@helper
def leads(rationing: Rationing, room: int) -> bool:
    """Whether the bound has been the cheaper way with this much room, as far as is known."""
    spent, counts = rationing.spent[room], rationing.counts[room]
    return room > rationing.shallow and spent[WITH] * counts[WITHOUT] <= spent[WITHOUT] * counts[WITH]


@inlined
def give_up(rationing: Rationing, tree: Tree, depth: int) -> bool:
    """End a try that has had its work. Returns whether the search has gone back from `depth` to the node that tried."""
    state, walk = rationing.state[0], tree.walk[0]
    if state["sparing"] < 0 or walk["work"] < state["until"]:
        return False
    back, state["sparing"] = state["sparing"], -1
    # A node that has been forced or given away stands for nothing now, and cannot take its child back.
    if back == depth or tree.nodes[back]["bound"] <= tree.threshold[0]:
        return False
    tree.nodes[back]["first"] -= 1
    walk["depth"] = back
    return True


@helper
def is_due(rationing: Rationing, work: float, depth: int, room: int) -> bool:
    """Whether to use the bound at this visit of a node."""
    state = rationing.state[0]
    if room <= rationing.shallow or state["sparing"] >= 0:
        return False
    if state["open"] and rationing.subtrees[state["open"] - 1, DEPTH] == depth:
        return True
    spent, counts = rationing.spent[room], rationing.counts[room]
    way = (
        WITH if spent[WITH] <= spent[WITHOUT] * (_LEAD if leads(rationing, room) else 1 / _LEAD) else WITHOUT
    )
    subtree = rationing.subtrees[state["open"]]
    subtree[DEPTH], subtree[ROOM], subtree[WAY], rationing.starts[state["open"]] = depth, room, way, work
    state["open"] += 1
    if way == WITHOUT:
        state["sparing"], state["until"] = depth, work + _TRY * spent[WITH] / counts[WITH]
    return way == WITH
