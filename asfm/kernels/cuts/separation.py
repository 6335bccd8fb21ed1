"""Cut separation: find a cut that is low at a fractional solution, in the pool or by sampling a new set.

As in the paper's SUB-ICG, the new set is drawn between the tightest cut's set and the solution. Here it always holds
the node's set, and its size may drift: where γ < 1, the best cuts come from sets much larger than k.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.gain import GainBound, violates_assumptions
from asfm.kernels.compiler.jit import Bools, Floats, Ints, helper, inlined, standalone
from asfm.kernels.cuts.cut_pool import (
    Pool,
    coefficient,
    least,
    load_set,
    new_cut,
    price_set,
    report_violation,
)
from asfm.kernels.family import Family, add_multiple, copy, fill, gain, prefetch
from asfm.kernels.random import new_random, uniform
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import Tree

# A new set lacks up to this share of its parent's elements, and differs from it in size by up to this many.
_FORGETTING, _DRIFT = 0.4, 2
# Its cut is kept if it is violated by at least this share of the best pooled cut's violation.
_WORTHY = 0.7


class Separator(NamedTuple):
    gains: GainBound
    pool: Pool
    support: Ints  # the candidates with a positive fractional value
    fractions: Floats  # in that order
    random: Ints
    inside: Bools
    found: Floats  # the coefficients at the set on trial; negative until computed
    wanted: Ints


def new_separator(gains: GainBound, pool: Pool, seed: int) -> Separator:
    n = len(pool.members)
    support, wanted = np.empty((2, n), np.int64)
    random = new_random(12345 + 48271 * seed)  # small seeds would all start with small numbers
    return Separator(gains, pool, support, np.empty(n), random, np.empty(n, np.bool_), np.empty(n), wanted)


@standalone
def _sample_set(separator: Separator, path: Ints, parent: int, count: int) -> int:
    """Draw a set into the pool's `members`, and return its size."""
    pool, inside, fractions = separator.pool, separator.inside, separator.fractions[:count]
    members, widest, size = pool.members, len(pool.stack) - 1, len(path)
    fill(inside, False)
    copy(path, members)
    for element in path:
        inside[element] = True
    inherited, forgetting = 0, _FORGETTING * uniform(separator.random)
    for element in range(len(inside) if parent >= 0 else 0):
        if pool.holds[element, parent]:
            inherited += 1
            if not inside[element] and size < widest and uniform(separator.random) > forgetting:
                members[size], inside[element] = element, True
                size += 1
    total = 0.0
    for at in range(count):
        total += fractions[at] * (not inside[separator.support[at]])
    goal = inherited + (2 * uniform(separator.random) - 1) * _DRIFT + 0.5 if parent >= 0 else size + total
    while size < min(int(goal), widest) and total > 1e-6:
        mark, choice = total * uniform(separator.random), -1
        for at in range(count):
            if mark >= 0 and not inside[separator.support[at]]:
                mark, choice = mark - fractions[at], at
        if choice < 0:
            break
        members[size], inside[separator.support[choice]] = separator.support[choice], True
        size, total = size + 1, total - fractions[choice]
    return size


@helper
def _compute(separator: Separator, data: Family, tree: Tree, size: int, value: float, elements: Ints) -> None:
    """The coefficients of `elements` at the loaded set, whose score is `value`."""
    pool, method, cursor = separator.pool, separator.gains, tree.cursor[0]
    prefetch(data, pool.stack, size, elements)
    for element in elements:
        found = gain(data, pool.stack, size, element)
        if method.noise < np.inf and violates_assumptions(
            found, separator.found[element], value, method.noise
        ):
            report_violation(pool, tree, size, element)
        separator.found[element] = coefficient(found, method.inverse_gamma)
    cursor["evaluations"] += len(elements)
    cursor["work"] += len(elements) * (cursor["gain_work"] + 2)


@helper
def _try(
    separator: Separator,
    data: Family,
    tree: Tree,
    limits: SideConstraints,
    depth: int,
    size: int,
    count: int,
    bar: float,
) -> int:
    """Add the cut of the set in `members` if it is below `bar` at the solution. Returns its slot, or -1."""
    pool, inside, found, wanted = separator.pool, separator.inside, separator.found, separator.wanted
    value = height = load_set(data, pool, tree, size)
    listed = 0
    for element in separator.support[:count]:
        # The set contains the node's set, so the node's bounds on the gains hold for it.
        wanted[listed], found[element] = element, 0.0 if inside[element] else tree.caps[depth, element]
        listed += not inside[element]
    _compute(separator, data, tree, size, value, wanted[:listed])
    first, most = -1, 0.0
    for at in range(count):
        element = separator.support[at]
        term = separator.fractions[at] * found[element]
        height += term
        if term > most:
            first, most = element, term
    height -= most * (1 - 1 / separator.gains.inverse_gamma)
    if height >= bar:
        return -1
    cut = new_cut(pool, size, value)
    for element in pool.members[:size]:
        found[element] = 0.0
    for element in wanted[:listed]:
        inside[element] = True
    listed = 0
    for element in range(len(inside)):
        if not inside[element]:
            wanted[listed], found[element] = element, np.inf if limits.allowed[element] else 0.0
            listed += limits.allowed[element]
    _compute(separator, data, tree, size, value, wanted[:listed])
    if first >= 0:
        found[first] /= separator.gains.inverse_gamma
    for element in range(len(found)):
        pool.coefficients[element, cut] = found[element]
    pool.values[cut] = height
    return cut


@inlined
def separate(
    separator: Separator,
    data: Family,
    tree: Tree,
    limits: SideConstraints,
    depth: int,
    count: int,
    bar: float,
) -> int:
    """The slot of the lowest cut found, or -1. A cut is useful only if it is below `bar`.

    Sets the pool's `values` to those at the node's set plus the first `count` fractional values.
    """
    pool, path = separator.pool, tree.path[:depth]
    price_set(pool, path)
    values = pool.values[: pool.ledger[0]["count"]]
    for at in range(count):
        add_multiple(values, separator.fractions[at], pool.coefficients[separator.support[at]])
    best = least(values)
    tree.cursor[0]["work"] += (0.15 * (count + depth) + 1) * len(values)
    lowest = values[best] if best >= 0 else np.inf
    if best >= 0:
        pool.uses[best] += 1
        bar = lowest + (1 - _WORTHY) * (bar - lowest) if lowest < bar < np.inf else lowest
    size = _sample_set(separator, path, best, count)
    tree.cursor[0]["work"] += 5 * len(separator.inside) + 20 * size
    cut = _try(separator, data, tree, limits, depth, size, count, bar)
    # The new cut may have taken the slot of the best.
    return cut if cut >= 0 and pool.values[cut] < lowest else best
