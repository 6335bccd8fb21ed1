"""The Lagrangian bound of the p-median problem, maximised by the volume algorithm of Barahona and Anbil.

For any multiplier u up to its cap, a client pays at least u − Σ (u − cost)⁺ over the open sites. With a multiplier for
each side row too, a set costs at least a constant plus the net (reduced) costs of its sites. The least such sum over
the allowed sizes is a lower bound, whatever the multipliers. Steps follow a running mean of the subgradients, and the
same mean of the chosen sets tends to a solution of the linear relaxation.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import entry_range
from asfm.kernels.compiler.jit import Floats, Records, helper, inlined, kernel
from asfm.kernels.families.location.lists import Lists
from asfm.kernels.family import copy, fill
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints, spend

# The rounding error allowed for in a bound, relative to the size of its terms.
ROUNDING = 5e-14

ASCENT = record(
    bound="f8",  # at the centre, less the allowance for rounding
    error="f8",  # that allowance
    price="f8",  # the multiplier of the cardinality row, at the centre
    steps="i8",
    failures="i8",  # steps since the bound rose or the step factor fell
    patience="i8",  # how many of those lower the step factor
    rate="f8",
    blend="f8",  # the largest share of a new subgradient in the mean
    work="f8",
)


class Volume(NamedTuple):
    """The first five fields have an entry for each client, and then one for each constraint row."""

    centre: Floats  # the best multipliers so far
    scale: Floats  # of the steps
    trial: Floats
    subgradient: Floats
    direction: Floats
    net: Floats
    chosen: Floats
    spare: Floats
    fraction: Floats  # the mean of `chosen`
    penalty: Floats  # how much the centre's bound rises if the site opens, or, negated, if it closes
    ascent: Records


def new_volume(centre: Floats, scale: Floats, n: int, rate: float, patience: int, blend: float) -> Volume:
    ascent = np.array([(-np.inf, 0.0, 0.0, 0, 0, patience, rate, blend, 0.0)], ASCENT)
    trial, subgradient, direction = np.zeros((3, len(centre)))
    net, chosen, spare, fraction, penalty = np.zeros((5, n))
    return Volume(
        centre.copy(), scale, trial, subgradient, direction, net, chosen, spare, fraction, penalty, ascent
    )


@helper
def _nth_least(values: Floats, rank: int) -> float:
    """The value of this rank, from 0. Reorders the values."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return values[rank]


@helper
def _choose(volume: Volume, fewest: int, most: int) -> int:
    """Mark the set of least net cost among those of an allowed size. Returns its size."""
    net, chosen, count = volume.net, volume.chosen, 0
    for site in range(len(net)):
        count += net[site] < 0
    size, edge = min(max(count, fewest), most), 0.0
    if size == 0:
        edge = -np.inf
    elif size != count:
        # The threshold moves little from step to step, so look among the few sites near the last one first.
        guess, below, near = -volume.ascent[0]["price"], 0, 0
        low, high = guess - 0.03 * abs(guess), guess + 0.03 * abs(guess)
        for site in range(len(net)):
            volume.spare[near] = net[site]
            below += net[site] < low
            near += (net[site] >= low) & (net[site] <= high)
        if not below < size <= below + near:
            below, near = 0, len(net)
            copy(net, volume.spare)
        edge = _nth_least(volume.spare[:near], size - below - 1)
    count = 0
    for site in range(len(net)):
        chosen[site] = net[site] < edge
        count += net[site] < edge
    for site in range(len(net)):
        if count < size and net[site] == edge:
            chosen[site], count = 1.0, count + 1
    return size


@inlined
def _net_costs(lists: Lists, limits: SideConstraints, volume: Volume) -> tuple[float, float]:
    """Project the trial multipliers, and set the net costs. Returns the constant, and the magnitude of its terms."""
    m, trial, net, by_client = len(lists.cap), volume.trial, volume.net, lists.by_client
    sites, costs, total, magnitude, visits = by_client.rows, by_client.values, 0.0, 0.0, 0
    fill(net, 0.0)
    for client in range(m):
        at, end = np.uint64(by_client.start[client]), np.uint64(by_client.start[client + 1])
        multiplier = trial[client] = min(
            max(trial[client], costs[at] if at < end else np.inf), lists.cap[client]
        )
        total, magnitude = total + multiplier, magnitude + abs(multiplier)
        while at < end and costs[at] < multiplier:
            net[sites[at]] -= multiplier - costs[at]
            at += np.uint64(1)
        visits += np.int64(at) - by_client.start[client]
    for site in range(len(net)):
        net[site] += lists.opening[site]
    for row in range(1, len(limits.upper)):
        price = trial[m + row] = max(trial[m + row], 0.0 if limits.lower[row] <= 0 else -np.inf)
        term = price * (limits.upper[row] if price > 0 else limits.lower[row])
        total, magnitude = total - term, magnitude + 2 * abs(term)
    for site in range(len(net) if len(limits.upper) > 1 else 0):
        for entry in entry_range(limits.usage, site):
            net[site] += trial[m + limits.usage.rows[entry]] * limits.usage.values[entry]
    volume.ascent[0]["work"] += 0.8 * visits + 12 * len(trial) + 3 * len(limits.usage.rows) + 200
    return total, magnitude


@inlined
def _subgradient(lists: Lists, limits: SideConstraints, volume: Volume) -> tuple[float, float]:
    """Set the subgradient. Returns the net cost of the chosen sites, and the size of its terms."""
    m, trial, subgradient, by_site = len(lists.cap), volume.trial, volume.subgradient, lists.by_site
    total, magnitude, load = 0.0, 0.0, subgradient[m:]
    fill(subgradient[:m], 1.0)
    fill(load, 0.0)
    for site in range(len(volume.net)):
        if volume.chosen[site]:
            total += volume.net[site]
            magnitude += abs(volume.net[site]) + 2 * abs(lists.opening[site])
            spend(limits, load, site, 1.0)
            for at in entry_range(by_site, site):
                subgradient[by_site.rows[at]] -= by_site.values[at] < trial[by_site.rows[at]]
    load[0] = 0.0
    for row in range(1, len(load)):
        is_low = trial[m + row] < 0 or (trial[m + row] == 0 and load[row] < limits.lower[row])
        load[row] -= limits.lower[row] if is_low else limits.upper[row]
    return total, magnitude


@helper
def _recentre(volume: Volume, may_grow: bool, may_shrink: bool) -> None:
    """Make the trial multipliers the centre, and compute each site's penalty for the opposite decision."""
    net, chosen, last_in, first_out = volume.net, volume.chosen, -np.inf, np.inf
    copy(volume.trial, volume.centre)
    for site in range(len(net)):
        inner, outer = (net[site], np.inf) if chosen[site] else (-np.inf, net[site])
        last_in, first_out = inner if inner > last_in else last_in, outer if outer < first_out else first_out
    last_in = max(last_in, 0.0) if may_grow else last_in
    first_out = min(first_out, 0.0) if may_shrink else first_out
    for site in range(len(net)):
        volume.penalty[site] = net[site] - (first_out if chosen[site] else last_in)
    middle = -0.5 * (last_in + first_out)
    volume.ascent[0]["price"] = middle if abs(middle) < np.inf else 0.0


@inlined
def _blend(volume: Volume) -> float:
    """Update the mean subgradient and the mean set. Returns the subgradient's product with the old direction."""
    ascent, subgradient = volume.ascent[0], volume.subgradient
    direction, scale = volume.direction, volume.scale
    old = across = new = 0.0
    for at in range(len(subgradient)):
        old += scale[at] * direction[at] * direction[at]
        across += scale[at] * direction[at] * subgradient[at]
        new += scale[at] * subgradient[at] * subgradient[at]
    apart = old - 2 * across + new
    part = min(max((old - across) / apart if apart > 0 else 1.0, 0.1 * ascent["blend"]), ascent["blend"])
    part = max(part, 1.0 / (1 + ascent["steps"]))
    for at in range(len(subgradient)):
        direction[at] += part * (subgradient[at] - direction[at])
    for site in range(len(volume.fraction)):
        volume.fraction[site] += part * (volume.chosen[site] - volume.fraction[site])
    return across


@inlined
def _step(lists: Lists, limits: SideConstraints, volume: Volume, rise: float) -> None:
    """Set the trial multipliers, by a step that would raise the bound by `rise` if it were linear."""
    m, centre, trial, direction, norm = len(lists.cap), volume.centre, volume.trial, volume.direction, 0.0
    for at in range(m):
        trial[at] = 0.0 if (direction[at] > 0) & (centre[at] >= lists.cap[at]) else direction[at]
    for at in range(m, len(trial)):
        is_idle = (direction[at] < 0) & (centre[at] == 0) & (limits.lower[at - m] <= 0)
        trial[at] = 0.0 if is_idle else direction[at]
    for at in range(len(trial)):
        norm += volume.scale[at] * trial[at] * trial[at]
    length = rise / norm if norm > 0 and rise < 1e290 * norm else 0.0
    for at in range(len(trial)):
        trial[at] = centre[at] + length * volume.scale[at] * trial[at]


@kernel
def ascend(
    lists: Lists, limits: SideConstraints, volume: Volume, enough: float, aim: float, steps: int
) -> None:
    """Take steps toward a bound of `aim`, until it is `enough`. Some size must be allowed."""
    ascent = volume.ascent[0]
    fewest, most = int(max(limits.lower[0], 0)), int(min(limits.upper[0], len(volume.net)))
    for _ in range(steps):
        if ascent["steps"]:
            _step(lists, limits, volume, ascent["rate"] * (aim - ascent["bound"]))
        else:
            copy(volume.centre, volume.trial)
        constant, magnitude = _net_costs(lists, limits, volume)
        size = _choose(volume, fewest, most)
        total, more = _subgradient(lists, limits, volume)
        error = ROUNDING * (magnitude + more)
        agreement = _blend(volume)
        ascent["steps"] += 1
        ascent["failures"] += 1
        if constant + total - error > ascent["bound"]:
            ascent["bound"], ascent["error"], ascent["failures"] = constant + total - error, error, 0
            ascent["rate"] = min(2.0, ascent["rate"] * (1.15 if agreement >= 0 else 1.0))
            _recentre(volume, size < most, size > fewest)
        elif ascent["failures"] >= ascent["patience"]:
            ascent["rate"], ascent["failures"] = 0.66 * ascent["rate"], 0
            ascent["blend"] = max(0.02, 0.9 * ascent["blend"])
        if ascent["bound"] >= enough:
            return
