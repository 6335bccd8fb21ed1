"""A*-MOD: best-first search with the bound f(S) + (the sum of the k − |S| largest gains) / γ.

A node is an ascending list of *places*, which are positions in `candidates`. Its children add a later place.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asfm.kernels.bounds.gain import GainBound, violates_assumptions
from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, kernel
from asfm.kernels.family import Family, clear, copy, gain, positive, prefetch, push, score
from asfm.kernels.order import select, sift, sort_by
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints, fits, is_wanted, spend
from asfm.kernels.tree.search import FINISHED, FOUND, PAUSED, ROUNDING

FULL = FOUND + 1  # the open list is full

EXPANSION = record(
    open="i8",  # the length of the heap
    slots="i8",  # how many have ever been used; the free ones are heap[open:slots]
    depth="i8",  # the size of the node being expanded
    bound="f8",  # its bound; -inf between nodes
    child="i8",  # the place of its next child
    found="i8",  # the size of the set in `path`, after FOUND
    nodes="i8",
    evaluations="i8",
    violator="i8",  # an element whose gain at `violator_depth` violates an assumption, or -1
    violator_depth="i8",
)


class OpenList(NamedTuple):
    """The paper's L."""

    heap: Ints  # of slots
    bounds: Floats  # by slot
    places: NDArray[np.int32]  # by slot, padded with -1


class BestFirstSearch(NamedTuple):
    expansion: Records
    cutoff: Floats
    stack: Floats
    required: int  # `path` starts with that many elements, which every set holds
    candidates: Ints
    path: Ints
    places: Ints  # of the node being expanded
    used: Floats  # by depth
    gains: Floats  # by element: in row 0 at the node, in row 1 at its child
    leaders: Ints


@helper
def _add(data: Family, search: BestFirstSearch, limits: SideConstraints, depth: int, element: int) -> None:
    push(data, search.stack, depth, element)
    search.path[depth] = element
    copy(search.used[depth], search.used[depth + 1])
    spend(limits, search.used[depth + 1], element, 1.0)


@helper
def _lead(
    data: Family, method: GainBound, search: BestFirstSearch, limits: SideConstraints, depth: int, first: int
) -> int:
    """Put in `leaders` the candidates from place `first` on with the largest gains, as many as can join."""
    expansion, count = search.expansion[0], 0
    remaining, is_child = int(limits.upper[0]) - depth, depth > expansion["depth"]
    for element in search.candidates[first : len(search.candidates) if remaining else 0]:
        if fits(limits, search.used[depth], element):
            search.leaders[count] = element
            count += 1
    gains, base = search.gains[int(is_child)], score(data, search.stack, depth)
    prefetch(data, search.stack, depth, search.leaders[:count])
    for element in search.leaders[:count]:
        gains[element] = gain(data, search.stack, depth, element)
        cap = positive(search.gains[0, element]) * method.inverse_gamma if is_child else np.inf
        if violates_assumptions(gains[element], cap, base, method.noise):
            expansion["violator"], expansion["violator_depth"] = element, depth
    expansion["evaluations"] += count + 1
    select(gains, search.leaders[:count], min(remaining, count))
    return min(remaining, count)


@helper
def _extract(data: Family, search: BestFirstSearch, nodes: OpenList, limits: SideConstraints) -> None:
    """Step 3: make the open node with the largest bound the one being expanded."""
    expansion, slot = search.expansion[0], nodes.heap[0]
    last = expansion["open"] = expansion["open"] - 1
    nodes.heap[0], nodes.heap[last] = nodes.heap[last], slot
    sift(nodes.bounds, nodes.heap[: max(1, last)], 0, 1.0)
    copy(nodes.places[slot], search.places)
    depth, expansion["child"] = search.required, 0
    for place in search.places:
        if place >= 0:
            search.path[depth] = search.candidates[place]
            depth, expansion["child"] = depth + 1, place + 1
    clear(data, search.stack)
    for level in range(depth):
        _add(data, search, limits, level, search.path[level])
    expansion["depth"], expansion["bound"] = depth, nodes.bounds[slot]
    expansion["nodes"] += 1


@helper
def _complete(data: Family, method: GainBound, search: BestFirstSearch, limits: SideConstraints) -> int:
    """Step 4: extend `path` by the leaders, and return its size."""
    expansion = search.expansion[0]
    depth = expansion["depth"]
    leaders = search.leaders[: _lead(data, method, search, limits, depth, expansion["child"])]
    sort_by(search.gains[0], leaders)
    # A gain of 0 stays 0. If a leader has one, the leaders hold all that counts, and no child does better.
    if len(limits.upper) == 1 and not limits.maximal and len(leaders) and search.gains[0, leaders[-1]] <= 0:
        expansion["child"] = len(search.candidates)
    for element in leaders:
        if fits(limits, search.used[depth], element):
            _add(data, search, limits, depth, element)
            depth += 1
    return depth


@helper
def _insert(search: BestFirstSearch, nodes: OpenList, place: int, bound: float) -> None:
    expansion = search.expansion[0]
    at = expansion["open"]
    slot = nodes.heap[at] if at < expansion["slots"] else at
    expansion["open"], expansion["slots"] = at + 1, max(expansion["slots"], at + 1)
    copy(search.places, nodes.places[slot])
    nodes.places[slot, expansion["depth"] - search.required], nodes.bounds[slot] = place, bound
    while at and nodes.bounds[nodes.heap[(at - 1) // 2]] < bound:
        nodes.heap[at] = nodes.heap[(at - 1) // 2]
        at = (at - 1) // 2
    nodes.heap[at] = slot


@helper
def _visit_child(
    data: Family, method: GainBound, search: BestFirstSearch, nodes: OpenList, limits: SideConstraints
) -> int:
    """Step 5, for the next child. Returns its size, or -1 if it breaks a limit."""
    expansion = search.expansion[0]
    depth, place = expansion["depth"], expansion["child"]
    expansion["child"] += 1
    if not fits(limits, search.used[depth], search.candidates[place]):
        return -1
    _add(data, search, limits, depth, search.candidates[place])
    count, total = _lead(data, method, search, limits, depth + 1, place + 1), 0.0
    for element in search.leaders[:count]:
        total += positive(search.gains[1, element]) * method.inverse_gamma
    base = score(data, search.stack, depth + 1)
    bound = base + total + ROUNDING * (abs(base) + total)
    if count and bound > search.cutoff[0]:
        _insert(search, nodes, place, bound)
    return depth + 1


@kernel
def expand(
    data: Family,
    method: GainBound,
    search: BestFirstSearch,
    nodes: OpenList,
    limits: SideConstraints,
    evaluations: float,
) -> int:
    """Search for about that many evaluations, or until an assumption is violated or a set passes the cutoff."""
    expansion = search.expansion[0]
    expansion["violator"] = -1
    while expansion["evaluations"] < evaluations and expansion["violator"] < 0:
        if expansion["child"] < len(search.candidates) and expansion["bound"] > search.cutoff[0]:
            if expansion["open"] == len(nodes.heap):
                return FULL
            size = _visit_child(data, method, search, nodes, limits)
        else:
            expansion["bound"] = -np.inf
            if expansion["open"] == 0 or nodes.bounds[nodes.heap[0]] <= search.cutoff[0]:
                return FINISHED
            _extract(data, search, nodes, limits)
            size = _complete(data, method, search, limits)
        if (
            size >= 0
            and score(data, search.stack, size) > search.cutoff[0]
            and is_wanted(limits, search.used[size], search.path[:size])
        ):
            expansion["found"] = size
            return FOUND
    return PAUSED
