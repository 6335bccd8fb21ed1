"""A min-conflicts search for k points that are all more than a given distance apart.

Each step moves one member that is too close to another, to the point where its weighted overlap with the rest is least.
Members get random weights, so that they push each other aside, and a point that was left stays tabu for a while.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, helper, kernel
from asfm.kernels.families.bottleneck.distances import Distances, fill_row
from asfm.kernels.side_constraints import SideConstraints, may_swap, spend

# Penalties are whole numbers, so that they add up exactly. These are for a full overlap, and a member's own point.
_DEPTH, _OWN = 2.0**20, 2.0**45
_TENURE, _KICK = 10, 0.02  # the most steps that a point is tabu; the share of moves that must go far


class Placement(NamedTuple):
    members: Ints  # the fixed ones first
    weights: Floats  # of each member; 0 until it is counted in the penalties
    penalties: Floats  # of each point
    free_at: Ints  # the step from which each point may be chosen
    used: Floats
    row: Floats
    distance: float
    contact: float  # what the slightest overlap costs, as a share of a full one


@helper
def _count(distances: Distances, state: Placement, slot: int, weight: float) -> None:
    member, row, limit = state.members[slot], state.row, state.distance
    fill_row(distances, member, 0, row)
    least, slope = 1 + _DEPTH * state.contact, _DEPTH / max(limit, 1e-300)
    row[member] = np.inf
    for point in range(len(row)):
        overlap = np.floor(least + slope * (limit - row[point])) if row[point] <= limit else 0.0
        state.penalties[point] += weight * overlap
    state.penalties[member] += _OWN if weight > 0 else -_OWN
    state.weights[slot] += weight


@kernel
def min_conflicts(
    distances: Distances, limits: SideConstraints, state: Placement, fixed: int, first: int, draws: Floats
) -> bool:
    """Take a step for each row of four random numbers, counting from `first`. True once no free member has a conflict.

    The first k steps count the members in.
    """
    members, penalties, k = state.members, state.penalties, len(state.members)
    for step in range(first, first + len(draws)):
        draw, slot, conflicts = draws[step - first], 0, 0
        if step < k:
            _count(distances, state, step, 1.0)
            continue
        for other in range(fixed, k):
            conflicts += penalties[members[other]] > _OWN
        if not conflicts:
            return True
        skipped = int(draw[0] * conflicts)
        for other in range(fixed, k):
            if penalties[members[other]] > _OWN:
                slot, skipped = other if skipped == 0 else slot, skipped - 1
        leaving = members[slot]
        _count(distances, state, slot, -state.weights[slot])
        state.free_at[leaving] = step + 1 + int(_TENURE * draw[1])
        beyond = 0.5 * state.distance if draw[1] < _KICK else -1.0  # a kick leaves the neighbourhood
        joining, least, start = leaving, _OWN, int(draw[2] * len(penalties))
        for at in range(len(penalties)):
            point = at + start - len(penalties) * (at + start >= len(penalties))
            is_better = (
                penalties[point] < least and state.free_at[point] <= step and state.row[point] > beyond
            )
            if is_better and limits.allowed[point] and may_swap(limits, state.used, leaving, point):
                joining, least = point, penalties[point]
        spend(limits, state.used, leaving, -1.0)
        spend(limits, state.used, joining, 1.0)
        members[slot] = joining
        _count(distances, state, slot, 1.0 + int(4 * draw[3]))
    return False
