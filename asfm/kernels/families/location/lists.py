"""Neighbour lists: each client's sites in order of cost, and the reductions that make the problem smaller.

A set's cost is its negated score: the opening costs of its sites, plus for each client the least of its cap and the
costs of the open sites on its list.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns, entry_range, rows_of, transpose, values_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined, kernel, signed
from asfm.kernels.family import fill
from asfm.kernels.side_constraints import SideConstraints, is_within, spend

# In `Fixing.place`, marks for sites that are fixed.
CLOSED, OPEN = -1, -2


class Lists(NamedTuple):
    by_client: Columns  # sites and their costs, the cheapest first
    by_site: Columns
    cap: Floats
    opening: Floats


def new_lists(by_client: Columns, cap: Floats, opening: Floats) -> Lists:
    n, count = len(opening), len(by_client.rows)
    by_site = Columns(np.zeros(n + 1, np.int64), np.empty(count, np.uint32), np.empty(count))
    transpose(by_client, by_site, opening, np.empty(len(cap)))
    return Lists(by_client, by_site, cap, opening)


@kernel
def sort_lists(lists: Columns) -> None:
    """Put each list in ascending order of cost. Shell sort: most are in order already."""
    for client in range(len(lists.start) - 1):
        sites, costs, gap, misplaced = rows_of(lists, client), values_of(lists, client), 1, 0
        for at in range(1, len(costs)):
            misplaced += costs[at] < costs[at - 1]
        while 3 * gap < misplaced or (misplaced > 0 and 81 * gap < len(costs)):
            gap = 3 * gap + 1
        while gap and misplaced:
            for start in range(gap, len(costs)):
                site, cost, at = sites[start], costs[start], start
                while at >= gap and costs[at - gap] > cost:
                    sites[at], costs[at] = sites[at - gap], costs[at - gap]
                    at -= gap
                sites[at], costs[at] = site, cost
            gap //= 3


@kernel
def two_least(lists: Lists, is_open: Bools, best: Floats, second: Floats) -> None:
    """Each client's cost at its best open site, and at its second best."""
    for client in range(len(best)):
        best[client] = second[client] = lists.cap[client]
    for site in range(len(is_open)):
        if is_open[site]:
            for at in entry_range(lists.by_site, site):
                client, cost = lists.by_site.rows[at], lists.by_site.values[at]
                second[client] = min(second[client], max(best[client], cost))
                best[client] = min(best[client], cost)


class Fixing(NamedTuple):
    """Reduced-cost fixing: a pair is dropped if its site's penalty plus its cost above its multiplier reaches `gap`."""

    clients: Ints
    place: Ints  # of each site in the smaller problem, or CLOSED or OPEN
    multipliers: Floats
    penalty: Floats
    gap: float
    reach: float  # in no set below the cutoff does a client pay this much more than its multiplier
    integral: bool  # caps must stay integral


@kernel
def restrict(lists: Lists, fixing: Fixing, out: Columns, cap: Floats, kept: Ints) -> tuple[int, float]:
    """Write the lists of the clients that still have a choice. Returns their number, and what the others pay."""
    count, end, settled, source = 0, 0, 0.0, lists.by_client
    out.start[0] = 0
    for client in fixing.clients:
        multiplier = fixing.multipliers[client]
        most = multiplier + fixing.reach + 1e-15 * abs(multiplier)
        most = min(lists.cap[client], np.ceil(most) if fixing.integral else most)
        for at in entry_range(source, client):
            site, cost = source.rows[at], source.values[at]
            if cost >= most:
                break
            if fixing.place[site] == OPEN:
                most = cost
            elif fixing.place[site] >= 0 and max(cost - multiplier, 0.0) + fixing.penalty[site] < fixing.gap:
                out.rows[end], out.values[end] = fixing.place[site], cost
                end += 1
        while end > out.start[count] and out.values[end - 1] >= most:
            end -= 1
        if end > out.start[count]:
            cap[count], kept[count], out.start[count + 1] = most, client, end
            count += 1
        else:
            settled += most
    return count, settled


@inlined
def _root(parent: Ints, site: int) -> int:
    while parent[site] != site:
        parent[site] = parent[parent[site]]
        site = parent[site]
    return site


@kernel
def label_components(lists: Lists, limits: SideConstraints, first_user: Ints, label: Ints) -> int:
    """Label the connected components of sites that share a client or a side row. Returns their number."""
    for site in range(len(label)):
        label[site] = site
    for client in range(len(lists.cap)):
        sites = rows_of(lists.by_client, client)
        for site in sites[1:]:
            _join(label, signed(sites[0]), signed(site))
    fill(first_user, -1)
    for site in range(len(label)):
        for row in rows_of(limits.usage, site)[1:]:
            if first_user[row] < 0:
                first_user[row] = site
            _join(label, first_user[row], site)
    count = 0
    for site in range(len(label)):
        label[site] = _root(label, site)
        count += label[site] == site
    return count


@inlined
def _join(parent: Ints, one: int, other: int) -> None:
    one, other = _root(parent, one), _root(parent, other)
    parent[max(one, other)] = min(one, other)


@kernel
def try_all(
    lists: Lists, limits: SideConstraints, used: Floats, costs: Floats, sets: Ints, every: Floats
) -> None:
    """For each size, the least cost of a feasible set, and that set as bits. `every` gets each set's cost."""
    fill(costs, np.inf)
    fill(every, np.inf)
    for bits in range(1 << len(lists.opening)):
        total, size = 0.0, 0
        fill(used, 0.0)
        for site in range(len(lists.opening)):
            if bits >> site & 1:
                total, size = total + lists.opening[site], size + 1
                spend(limits, used, site, 1.0)
        if is_within(limits, used):
            for client in range(len(lists.cap)):
                cost = lists.cap[client]
                for at in entry_range(lists.by_client, client):
                    if bits >> signed(lists.by_client.rows[at]) & 1:
                        cost = min(cost, lists.by_client.values[at])
                        break
                total += cost
            every[bits] = total
            if total < costs[size]:
                costs[size], sets[size] = total, bits
