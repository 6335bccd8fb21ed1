"""Depth-first branch and bound, on a stack of arrays so that it can pause and resume at any node.

The node at depth d stands for every set that holds `path[:d]` and otherwise only its candidates. Branching moves its
first candidate into a child, and the node then stands for the sets without that candidate. A *bounding method*, a named
tuple with a case for `examine`, bounds the node and chooses which candidate goes first.

The stack may have fewer levels than a set has elements. The root's elements are then *folded* into the family's state
at depth 0, and are not in `path`. A method supports that if it reads a node's set only through that state, `used` and
`members_of`. Mark it `@foldable`.
"""

import functools
from typing import NamedTuple, TypeVar

import numpy as np

from asfm.kernels.compiler.jit import (
    Bools,
    Floats,
    Ints,
    Records,
    helper,
    inlined,
    kernel,
    operation,
    standalone,
)
from asfm.kernels.family import Family, clear, copy, fill, push, score
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints, breadth, is_wanted, spend
from asfm.kernels.tree.packing import admit, new_packing, pack
from asfm.kernels.tree.prices import Packing

Kind = TypeVar("Kind", bound=type)
# A named tuple with a registered case for `examine`, or for `cheap_bound` if it goes before another.
BoundingMethod = tuple[object, ...]

# The verdicts of `examine`. FORCE fixes the first candidate at 1: the node closes, and only its child is searched.
# AGAIN asks for another call. PUSHED is BRANCH, from a method that has already pushed the first candidate.
CLOSE, BRANCH, FORCE, AGAIN, PUSHED = range(5)
# Why `advance` returns.
FINISHED, PAUSED, FOUND = range(3)

# The rounding error allowed for in a sum, relative to its largest terms.
ROUNDING = 1e-13

NODE = record(
    score="f8",
    bound="f8",
    first="i8",  # the candidates are order[depth, first:last]
    last="i8",
    remaining="i8",  # the remaining cardinality: how many of them can still join
    visits="i8",  # how often the node has been examined; -1 before it is entered
)
CURSOR = record(
    depth="i8",
    root="i8",
    folded="i8",  # how many elements the state at depth 0 holds
    too_deep="i8",  # the search pauses at this depth, for lack of levels
    nodes="i8",
    evaluations="i8",
    work="f8",  # roughly nanoseconds, but counted, so that a run is repeatable
    pause_at="f8",
    push_work="f8",
    gain_work="f8",
    violator="i8",  # an element whose gain at `violator_depth` violates an assumption, or -1
    violator_depth="i8",
    hinted="i8",  # the size of a promising set that the method has left in `hint`
)


class Tree(NamedTuple):
    """The stack. Matrices have a row for each depth; `keys`, `caps` and `fresh` a column for each element."""

    cursor: Records
    nodes: Records
    cutoff: Floats  # one number, shared among threads: only sets that score more are wanted
    stack: Floats
    members: Ints  # the folded elements, and then `path`, which is a part of this array
    path: Ints
    order: Ints
    keys: Floats  # at least the gain at this node, and exactly that if fresh
    caps: Floats  # at least the gain at this node and at every node below it
    fresh: Bools
    used: Floats
    warm_start: Floats  # the bounding method's own
    hint: Ints
    packing: Packing
    twins: Ints  # empty, or for each element a number that only the elements interchangeable with it share


def new_tree(stack: Floats, limits: SideConstraints, cutoff: Floats, warm_start_size: int) -> Tree:
    levels, n, rows = len(stack), len(limits.allowed), len(limits.upper)
    cursor, members = np.zeros(1, CURSOR), np.zeros(levels + int(limits.upper[0]), np.int64)
    cursor["too_deep"] = levels
    return Tree(
        cursor=cursor,
        nodes=np.zeros(levels, NODE),
        cutoff=cutoff,
        stack=stack,
        members=members,
        path=members,
        order=np.empty((levels, n), np.int64),
        keys=np.empty((levels, n)),
        caps=np.empty((levels, n)),
        fresh=np.empty((levels, n), np.bool_),
        used=np.zeros((levels, rows)),
        warm_start=np.empty((levels, warm_start_size)),
        hint=np.zeros(n + 1, np.int64),
        packing=new_packing(limits),
        twins=np.empty(0, np.int64),
    )


@functools.singledispatch
def folds(method: BoundingMethod) -> bool:
    """Whether a bounding method, or a part of one, supports a folded stack."""
    return False


def foldable(kind: Kind) -> Kind:
    folds.register(kind, lambda method: True)
    return kind


@operation
def examine(method: BoundingMethod, data: Family, tree: Tree, limits: SideConstraints, depth: int) -> int:
    """Lower the node's bound, drop candidates if possible, and return a verdict. At least one more can join."""
    raise NotImplementedError


@operation
def enter(method: BoundingMethod, data: Family, tree: Tree, depth: int) -> None:
    """Optional: called at each new node, including leaves, once its score is known."""


@operation
def node_score(method: BoundingMethod, data: Family, tree: Tree, depth: int) -> float:
    """Optional: a new node's score. A method may instead return any upper bound on it that is at most the cutoff."""
    return score(data, tree.stack, depth)


@inlined
def members_of(tree: Tree, depth: int) -> Ints:
    """The node's set, including the folded elements."""
    return tree.members[: tree.cursor[0]["folded"] + depth]


@inlined
def candidates_of(tree: Tree, depth: int) -> Ints:
    return tree.order[depth, tree.nodes[depth]["first"] : tree.nodes[depth]["last"]]


@inlined
def shortfall(tree: Tree, base: float) -> float:
    """The least that must be added to `base` to pass the cutoff, allowing for rounding."""
    return tree.cutoff[0] - base - ROUNDING * (2 * abs(base) + abs(tree.cutoff[0]))


@inlined
def closes(tree: Tree, depth: int, base: float, extra: float) -> bool:
    """Record `base + extra` as a bound on the node, and return whether the node is now pruned."""
    node = tree.nodes[depth]
    node["bound"] = min(node["bound"], base + extra + ROUNDING * (abs(base) + abs(extra)))
    return node["bound"] <= tree.cutoff[0]


@inlined
def move_to_front(candidates: Ints, at: int) -> None:
    """Make one candidate the next to branch on, and keep the rest in order."""
    element = candidates[at]
    for behind in range(at, 0, -1):
        candidates[behind] = candidates[behind - 1]
    candidates[0] = element


@helper
def branch_on_largest(keys: Floats, candidates: Ints) -> None:
    """Make the first candidate with the largest key the next to branch on."""
    choice, best = 0, -np.inf
    for at in range(len(candidates)):
        if keys[candidates[at]] > best:
            choice, best = at, keys[candidates[at]]
    move_to_front(candidates, choice)


@helper
def fix(reduced: Floats, candidates: Ints, margin: float) -> tuple[int, int]:
    """Reduced-cost fixing: drop each candidate with which the bound would lose its `margin` over the cutoff.

    Keeps the order. Returns how many are left, and the position of one that must be chosen, or -1.
    """
    count, forced = 0, -1
    for element in candidates:
        if reduced[element] > -margin:
            if reduced[element] >= margin:
                forced = count
            candidates[count] = element
            count += 1
    return count, forced


@standalone
def pack_and_fix(tree: Tree, limits: SideConstraints, depth: int, base: float) -> tuple[int, float]:
    """Bound the node by `base` plus the packing bound of `packing.coef`, and fix candidates by reduced cost.

    Returns CLOSE, FORCE or BRANCH, and the packing bound.
    """
    node, candidates = tree.nodes[depth], candidates_of(tree, depth)
    total = pack(limits, tree.used[depth], tree.packing, candidates, min(node["remaining"], len(candidates)))
    tree.cursor[0]["work"] += (6 + 30 * (breadth(limits) - 1)) * len(candidates)
    margin = total - shortfall(tree, base)
    if closes(tree, depth, base, total) or margin <= 0:
        return CLOSE, total
    count, forced = fix(tree.packing.reduced, candidates, margin + ROUNDING * abs(total))
    node["last"] = node["first"] + count
    if forced >= 0:
        move_to_front(candidates, forced)
        return FORCE, total
    return (BRANCH if count else CLOSE), total


@inlined
def _branch(data: Family, tree: Tree, limits: SideConstraints, depth: int, pushed: bool) -> None:
    if not pushed:
        push(data, tree.stack, depth, tree.order[depth, tree.nodes[depth]["first"]])
    _open_child(tree, limits, depth)


@standalone
def _open_child(tree: Tree, limits: SideConstraints, depth: int) -> None:
    node, child = tree.nodes[depth], tree.nodes[depth + 1]
    element = tree.path[depth] = tree.order[depth, node["first"]]
    node["first"] += 1
    copy(tree.used[depth], tree.used[depth + 1])
    spend(limits, tree.used[depth + 1], element, 1.0)
    candidates = candidates_of(tree, depth)
    count = len(candidates) if tree.used[depth + 1, 0] < limits.upper[0] else 0
    copy(candidates[:count], tree.order[depth + 1])
    if 8 * count > tree.caps.shape[1]:  # whole rows are copied faster
        copy(tree.caps[depth], tree.caps[depth + 1])
        copy(tree.caps[depth], tree.keys[depth + 1])
        fill(tree.fresh[depth + 1], False)
    else:
        for element in candidates[:count]:
            tree.keys[depth + 1, element] = tree.caps[depth + 1, element] = tree.caps[depth, element]
            tree.fresh[depth + 1, element] = False
    child["first"], child["last"], child["bound"], child["visits"] = 0, count, node["bound"], -1
    tree.cursor[0]["work"] += tree.cursor[0]["push_work"] + 2 * count


@standalone
def _drop_twins(tree: Tree, depth: int) -> None:
    """Break symmetry, once a node's child is finished: a set with a twin of its element has a copy in that child."""
    node, candidates, count = tree.nodes[depth], candidates_of(tree, depth), 0
    for element in candidates:
        candidates[count] = element
        count += tree.twins[element] != tree.twins[tree.path[depth]]
    node["last"] = node["first"] + count


@kernel
def fold(data: Family, row: Floats, members: Ints) -> None:
    """Make a stack of one row the state of a set."""
    clear(data, row)
    for size in range(len(members)):
        push(data, row, size, members[size])


@kernel
def advance(data: Family, method: BoundingMethod, tree: Tree, limits: SideConstraints, work: float) -> int:
    """Search for about `work` more. After FOUND, the node's set is feasible and above the cutoff.

    It also returns as soon as a gain violates an assumption.
    """
    cursor = tree.cursor[0]
    cursor["pause_at"] = cursor["work"] + work
    cursor["violator"] = -1
    while cursor["root"] <= cursor["depth"] < cursor["too_deep"]:
        if cursor["work"] >= cursor["pause_at"] or cursor["violator"] >= 0:
            break
        depth = cursor["depth"]
        node = tree.nodes[depth]
        cursor["work"] += 40
        if node["visits"] < 0:
            if depth == cursor["root"] and not cursor["folded"]:
                clear(data, tree.stack)
                for level in range(depth):
                    push(data, tree.stack, level, tree.path[level])
            node["visits"], node["score"] = 0, node_score(method, data, tree, depth)
            cursor["nodes"] += 1
            enter(method, data, tree, depth)
            if node["score"] > tree.cutoff[0] and is_wanted(
                limits, tree.used[depth], members_of(tree, depth)
            ):
                return FOUND
        verdict = CLOSE
        if node["bound"] > tree.cutoff[0]:
            if len(limits.upper) > 1 or limits.lower[0] > tree.used[depth, 0]:
                count, node["remaining"] = admit(
                    limits, tree.used[depth], tree.packing, candidates_of(tree, depth)
                )
                node["last"] = node["first"] + count
                cursor["work"] += 4 * count * breadth(limits)
            else:
                node["remaining"] = min(
                    int(limits.upper[0] - tree.used[depth, 0]), node["last"] - node["first"]
                )
            if node["remaining"] > 0:
                verdict = examine(method, data, tree, limits, depth)
                node["visits"] += 1
        if verdict == CLOSE:
            cursor["depth"] -= 1
            if len(tree.twins) and depth > cursor["root"]:
                _drop_twins(tree, depth - 1)
        elif verdict != AGAIN:
            _branch(data, tree, limits, depth, verdict == PUSHED)
            cursor["depth"] += 1
            if verdict == FORCE:
                node["bound"] = -np.inf
    return FINISHED if cursor["depth"] < cursor["root"] else PAUSED
