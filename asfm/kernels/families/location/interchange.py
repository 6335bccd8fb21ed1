"""Fast interchange for facility location: one pass over a candidate's column evaluates all its swaps."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import is_dense, rows_of, values_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, helper, inlined, kernel
from asfm.kernels.families.location.facility import Facility
from asfm.kernels.family import copy, fill
from asfm.kernels.side_constraints import SideConstraints, fits, may_swap, spend


class Interchange(NamedTuple):
    members: Ints  # one entry longer than a set can be
    inside: Bools
    best: Floats  # each client's best and second-best benefit, and the position in `members` of the best
    second: Floats
    server: Ints
    losses: Floats  # the loss from removing each member; the last entry is for clients at their floor
    trial: Floats
    used: Floats


@helper
def _assign(data: Facility, limits: SideConstraints, swaps: Interchange, size: int) -> None:
    best, second, server = swaps.best, swaps.second, swaps.server
    copy(data.floor, best)
    copy(data.floor, second)
    fill(server, size)
    fill(swaps.used, 0.0)
    for place in range(size):
        element = swaps.members[place]
        values, rows = values_of(data.columns, element), rows_of(data.columns, element)
        for at in range(len(values)):
            i = np.uint64(at) if is_dense(data.columns) else np.uint64(rows[at])
            if values[at] > second[i]:
                if values[at] > best[i]:
                    second[i], best[i], server[i] = best[i], values[at], place
                else:
                    second[i] = values[at]
        spend(limits, swaps.used, element, 1.0)
    fill(swaps.losses, 0.0)
    for client in range(len(best)):
        swaps.losses[server[client]] += data.weights[client] * (best[client] - second[client])


@inlined
def _best_place(
    data: Facility, limits: SideConstraints, swaps: Interchange, fixed: int, size: int, element: int
) -> int:
    """The position of the member that `element` best replaces, `size` to add it, or -1 if nothing improves."""
    best, second, trial = swaps.best, swaps.second, swaps.trial
    values, rows = values_of(data.columns, element), rows_of(data.columns, element)
    copy(swaps.losses[: size + 1], trial)
    gained = 0.0
    for at in range(len(values)):
        i = np.uint64(at) if is_dense(data.columns) else np.uint64(rows[at])
        if values[at] > second[i]:
            kept = min(values[at], best[i])
            gained += data.weights[i] * (values[at] - kept)
            trial[swaps.server[i]] -= data.weights[i] * (kept - second[i])
    if gained > 0 and fits(limits, swaps.used, element):
        return size
    choice, least = -1, gained * (1 - 1e-9)
    for place in range(fixed, size):
        # The margin keeps rounding from making a tie look like an improvement.
        loss = trial[place] + 1e-12 * swaps.losses[place]
        if loss < least and may_swap(limits, swaps.used, swaps.members[place], element):
            choice, least = place, loss
    return choice


@kernel
def interchange(
    data: Facility,
    limits: SideConstraints,
    swaps: Interchange,
    fixed: int,
    size: int,
    candidates: Ints,
    work: float,
) -> tuple[int, float]:
    """Improve the feasible set `members[:size]` to a local optimum of additions and swaps. The first `fixed` stay.

    Stops early once `work` is spent. Returns the new size and the work that is left.
    """
    column = (len(data.columns.values) // len(swaps.inside) + 8) * 0.7
    fill(swaps.inside, False)
    for element in swaps.members[:size]:
        swaps.inside[element] = True
    _assign(data, limits, swaps, size)
    at = unchanged = 0
    while unchanged < len(candidates) and work > 0:
        element = candidates[at]
        at = at + 1 if at + 1 < len(candidates) else 0
        unchanged += 1
        place = -1 if swaps.inside[element] else _best_place(data, limits, swaps, fixed, size, element)
        work -= column + size
        if place >= 0:
            if place == size:
                size += 1
            else:
                swaps.inside[swaps.members[place]] = False
            swaps.members[place], swaps.inside[element] = element, True
            _assign(data, limits, swaps, size)
            unchanged = 0
            work -= column * size + 3 * len(data.weights)
    return size, work


def interchanged(
    data: Facility, limits: SideConstraints, members: Ints, fixed: int, pool: Ints, work: float
) -> tuple[Ints, float]:
    """Improve a feasible set by swaps with the `pool`, keeping its first `fixed`. Returns it and the work left."""
    m, places = len(data.weights), int(limits.upper[0]) + 1
    inside, server = np.empty(len(limits.allowed), np.bool_), np.empty(m, np.int64)
    best, second = np.empty((2, m))
    losses, trial = np.empty((2, places))
    used = np.empty(len(limits.upper))
    swaps = Interchange(np.zeros(places, np.int64), inside, best, second, server, losses, trial, used)
    swaps.members[: len(members)] = members
    size, work = interchange(data, limits, swaps, fixed, len(members), pool, work - 2e4)
    return swaps.members[:size], work
