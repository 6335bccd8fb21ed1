"""Iterated local search on neighbour lists: perturb the set locally, repair it by swaps, and undo that if worse.

One pass over a site's clients evaluates all its swaps (fast interchange: Whitaker; Resende and Werneck). Only sites
near a change are examined again, so the cost of a step does not grow with the instance.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import entry_range, rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined, kernel, signed
from asfm.kernels.families.location.lists import Lists
from asfm.kernels.random import draw, new_random
from asfm.kernels.records import record
from asfm.kernels.side_constraints import (
    SideConstraints,
    fits,
    is_within,
    may_leave,
    may_swap,
    spend,
    usage_of,
)

CLIENT = record(best="f8", second="f8", server="i8", backup="i8")
STATE = record(
    cost="f8",
    kept="f8",  # the cost before the kick, or inf if there has been none
    least="f8",  # no member's loss is smaller
    size="i8",
    fixed="i8",  # this many of the first members must stay
    head="i8",
    queued="i8",
    logged="i8",
    barred="i8",  # the site that the kick closed
    work="f8",
)
_LOG = 256


class Exchange(NamedTuple):
    """Arrays by site have one more entry, for the clients that pay their cap."""

    state: Records
    clients: Records
    members: Ints
    place: Ints  # in `members`, or -1
    loss: Floats  # how much more the set would cost without this member
    relief: Floats  # how much of that loss the site on trial would recover
    touched: Ints
    pool: Ints  # the sites that may join
    queue: Ints
    waiting: Bools  # in the queue, or never to enter it
    log: Ints  # the sites that have changed since the kick
    used: Floats
    random: Ints


def new_exchange(
    lists: Lists, limits: SideConstraints, members: Ints, fixed: int, pool: Ints, seed: int
) -> Exchange:
    """The search from a feasible set, with the pool queued in its order."""
    n, state, clients = len(lists.opening), np.zeros(1, STATE), np.empty(len(lists.cap), CLIENT)
    state[0] = lists.cap.sum(), np.inf, -np.inf, 0, fixed, 0, len(pool), 0, -1, 0
    clients["best"] = clients["second"] = lists.cap
    clients["server"] = clients["backup"] = n
    (order, touched, queue), (loss, relief) = np.zeros((3, n + 2), np.int64), np.zeros((2, n + 1))
    order[: len(members)], queue[: len(pool)], loss[:n] = members, pool, -lists.opening
    place, waiting, log = np.full(n + 1, -1), np.ones(n + 1, np.bool_), np.zeros(_LOG, np.int64)
    used, random = np.zeros(len(limits.upper)), new_random(seed)
    search = Exchange(
        state, clients, order, place, loss, relief, touched, pool, queue, waiting, log, used, random
    )
    _load(lists, limits, search, len(members))
    return search


@kernel
def _load(lists: Lists, limits: SideConstraints, search: Exchange, size: int) -> None:
    for at in range(size):
        _flip(lists, limits, search, search.members[at], False)
    # Summed again, since the caps that the running sums began with may dwarf the final costs.
    cost = 0.0
    for site in search.members[:size]:
        search.loss[site], cost = -lists.opening[site], cost + lists.opening[site]
    for client in range(len(search.clients)):
        own = search.clients[client]
        search.loss[own["server"]] += own["second"] - own["best"]
        cost += own["best"]
    search.state[0]["cost"] = cost


@inlined
def _enqueue(search: Exchange, site: int) -> None:
    if not search.waiting[site]:
        state = search.state[0]
        search.queue[(state["head"] + state["queued"]) % len(search.queue)], search.waiting[site] = site, True
        state["queued"] += 1


@inlined
def _find_backup(lists: Lists, search: Exchange, client: int) -> None:
    own, by_client, steps = search.clients[client], lists.by_client, 0
    own["second"], own["backup"] = lists.cap[client], len(lists.opening)
    for at in entry_range(by_client, client):
        site, steps = signed(by_client.rows[at]), steps + 1
        if search.place[by_client.rows[at]] >= 0 and site != own["server"]:
            if by_client.values[at] < own["second"]:
                own["second"], own["backup"] = by_client.values[at], site
            break
    search.state[0]["work"] += 15 + 0.6 * steps


@helper
def _flip(lists: Lists, limits: SideConstraints, search: Exchange, site: int, noted: bool) -> None:
    """Open a site that is closed, or close one that is open. If `noted`, log that and queue the sites near it."""
    state, by_site, by_client, opens = search.state[0], lists.by_site, lists.by_client, search.place[site] < 0
    if opens:
        search.members[state["size"]], search.place[site] = site, state["size"]
    else:
        last = search.members[search.place[site]] = search.members[state["size"] - 1]
        search.place[last], search.place[site] = search.place[site], -1
    sign = 1 if opens else -1
    state["size"] += sign
    state["cost"] += sign * lists.opening[site]
    state["work"] += 60 + 2 * len(rows_of(by_site, site))
    spend(limits, search.used, site, 1.0 * sign)
    search.loss[site] = -lists.opening[site]
    for at in entry_range(by_site, site):
        client, cost = signed(by_site.rows[at]), by_site.values[at]
        own = search.clients[client]
        if cost < own["second"] if opens else own["server"] == site or own["backup"] == site:
            before, server = own["best"], own["server"]
            search.loss[server] -= own["second"] - before
            if opens and cost < before:
                own["second"], own["backup"], own["best"], own["server"] = before, server, cost, site
            elif opens:
                own["second"], own["backup"] = cost, site
            else:
                if server == site:
                    own["best"], own["server"] = own["second"], own["backup"]
                _find_backup(lists, search, client)
            search.loss[own["server"]] += own["second"] - own["best"]
            state["cost"] += own["best"] - before
            if opens and server < len(lists.opening):
                state["least"] = min(state["least"], search.loss[server])
            if noted:
                _enqueue(search, server)
            if noted and own["server"] != server:
                for near in entry_range(by_client, client):
                    if by_client.values[near] >= max(before, own["best"]):
                        break
                    _enqueue(search, signed(by_client.rows[near]))
                    state["work"] += 1
    if opens:
        state["least"] = min(state["least"], search.loss[site])
    if noted:
        search.log[min(state["logged"], _LOG - 1)] = site
        state["logged"] += 1


@inlined
def _trial(lists: Lists, search: Exchange, site: int) -> tuple[float, int]:
    """The clients' gain from opening a site, and how many members' losses it lowers. Lists those in `touched`."""
    by_site, gain, count = lists.by_site, 0.0, 0
    for at in entry_range(by_site, site):
        own, cost = search.clients[by_site.rows[at]], by_site.values[at]
        if cost < own["second"]:
            server, kept = np.uint64(own["server"]), max(cost, own["best"])
            gain += kept - cost
            search.touched[count] = server
            count += (search.relief[server] == 0) & (own["second"] > kept)
            search.relief[server] += own["second"] - kept
    search.state[0]["work"] += 40 + 2.5 * len(rows_of(by_site, site))
    return gain, count


@inlined
def _may_swap(limits: SideConstraints, search: Exchange, member: int, joining: int) -> bool:
    if search.place[member] < search.state[0]["fixed"]:
        return False
    return len(search.used) == 1 or may_swap(limits, search.used, member, joining)


@inlined
def _best_move(
    lists: Lists, limits: SideConstraints, search: Exchange, site: int, most: float
) -> tuple[float, int]:
    """The best way to open a closed site, if it adds less than `most` to the cost: what it adds, and who leaves.

    The site itself stands for nobody, and -1 means that there is no such move.
    """
    state = search.state[0]
    gain, count = _trial(lists, search, site)
    # The margin keeps rounding from making a tie look like an improvement.
    gain = gain * (1 - 1e-9) - lists.opening[site] - 1e-13 * abs(state["cost"])
    least, leaving = gain + most, -1
    if least > 0 and fits(limits, search.used, site):
        least, leaving = 0.0, site
    for member in search.touched[:count]:
        loss = search.loss[member] - search.relief[member] * (1 - 1e-12)
        search.relief[member] = 0.0
        if loss < least and _may_swap(limits, search, member, site):
            least, leaving = loss, member
    if state["least"] < least:
        state["least"] = np.inf
        state["work"] += state["size"] * min(len(search.used), 4)
        for member in search.members[state["fixed"] : state["size"]]:
            state["least"] = min(state["least"], search.loss[member])
            if search.loss[member] < least and _may_swap(limits, search, member, site):
                least, leaving = search.loss[member], member
    return least - gain, leaving


@inlined
def examine(lists: Lists, limits: SideConstraints, search: Exchange, site: int) -> None:
    """If it lowers the cost: open a closed site, alone or in the best swap, or close an open one."""
    state, leaving = search.state[0], -1
    if search.place[site] < 0 and site != state["barred"]:
        leaving = _best_move(lists, limits, search, site, 0.0)[1]
    elif search.loss[site] < 0 < lists.opening[site] and search.place[site] >= state["fixed"]:
        leaving = site if may_leave(limits, search.used, site) else -1
    if leaving >= 0:
        _flip(lists, limits, search, site, True)
        if leaving != site:
            _flip(lists, limits, search, leaving, True)


@kernel
def best_moves(lists: Lists, limits: SideConstraints, search: Exchange, costs: Floats, leaving: Ints) -> None:
    """For each site of the pool: about the cost after the best move that opens or closes it, and who else leaves.

    The site itself stands for nobody. Where there is no feasible move, the cost stays as it is given.
    """
    for site in search.pool:
        change, leaving[site] = search.loss[site], site
        if search.place[site] < 0:
            change, leaving[site] = _best_move(lists, limits, search, site, np.inf)
        elif not may_leave(limits, search.used, site):
            leaving[site] = -1
        if leaving[site] >= 0:
            costs[site] = search.state[0]["cost"] + change


@helper
def _member_to_drop(limits: SideConstraints, search: Exchange, site: int, row: int) -> int:
    """Of a few members that use the row, other than `site`, the one with the least loss per usage; or -1."""
    state, choice, least = search.state[0], -1, np.inf
    free, wanted = state["size"] - state["fixed"], 1 << draw(search.random, 7)
    first = draw(search.random, free)
    for at in range(free):
        member = search.members[state["fixed"] + (first + at) % free]
        usage = usage_of(limits, member, row)
        state["work"] += 8
        if usage > 0 and member != site:
            if search.loss[member] < least * usage:
                choice, least = member, search.loss[member] / usage
            wanted -= 1
            if wanted == 0:
                break
    return choice


@helper
def _kick(lists: Lists, limits: SideConstraints, search: Exchange) -> None:
    """Perturb: open a random site and some near it, closing nearby members or those that the constraints require."""
    state, site = search.state[0], search.pool[draw(search.random, len(search.pool))]
    for _ in range(1 + draw(search.random, 3)):
        clients = rows_of(lists.by_site, site)
        client = signed(clients[draw(search.random, len(clients))]) if len(clients) else -1
        if search.place[site] < 0 and not search.waiting[site]:
            leaving = (
                search.clients[client]["server"]
                if client >= 0 and draw(search.random, 3)
                else len(lists.opening)
            )
            _flip(lists, limits, search, site, True)
            if search.place[leaving] >= state["fixed"]:
                _flip(lists, limits, search, leaving, True)
                state["barred"] = leaving
            for row in rows_of(limits.usage, site)[::-1]:
                while search.used[row] > limits.upper[row] and state["logged"] < _LOG // 2:
                    leaving = state["barred"] = _member_to_drop(limits, search, site, signed(row))
                    if leaving < 0:
                        return
                    _flip(lists, limits, search, leaving, True)
        if client >= 0:
            near = rows_of(lists.by_client, client)
            site = signed(near[draw(search.random, len(near))])


@kernel
def explore(lists: Lists, limits: SideConstraints, search: Exchange, work: float, kicks: bool) -> bool:
    """Search for about `work`. Returns whether the set is a local optimum, and so the best so far.

    Without `kicks` it returns at the first local optimum.
    """
    state = search.state[0]
    stop, pause = state["work"] + work, state["work"] + 2 * work
    while state["work"] < (stop if state["kept"] == np.inf else pause):
        if state["queued"]:
            site = search.queue[state["head"]]
            state["head"], state["queued"] = (state["head"] + 1) % len(search.queue), state["queued"] - 1
            search.waiting[site] = False
            if state["kept"] < np.inf and (state["logged"] > _LOG - 3 or state["barred"] == -2):
                continue
            examine(lists, limits, search, site)
            continue
        if state["cost"] > state["kept"] + 1e-14 * abs(state["kept"]) or state["barred"] == -2:
            for at in range(state["logged"] - 1, -1, -1):
                _flip(lists, limits, search, search.log[at], False)
        state["kept"], state["logged"], state["barred"] = np.inf, 0, -1
        if not (kicks and len(search.pool)) or state["work"] >= stop:
            return True
        state["kept"] = state["cost"]
        state["work"] += 50 + len(search.used)
        _kick(lists, limits, search)
        if not is_within(limits, search.used):
            state["barred"] = -2
    return False
