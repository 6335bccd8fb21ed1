"""Iterated local search on lists: kick the set at one place, mend it there by swaps, and undo all if it is worse.

One site's clients give all the swaps that bring it in (Whitaker; Resende and Werneck), and only the sites near a change
are looked at again. So a step costs the same on a map of any size.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined, kernel
from asfm.kernels.families.location.lists import Lists, is_within, span
from asfm.kernels.side_constraints import Limits, fits, may_swap, spend, usage_of

CLIENT = np.dtype([("best", "f8"), ("second", "f8"), ("server", "i8"), ("backup", "i8")])
STATE = np.dtype(
    [
        ("cost", "f8"),
        ("kept", "f8"),  # the cost before the kick, or inf if there has been none
        ("least", "f8"),  # no member's loss is smaller
        ("size", "i8"),
        ("fixed", "i8"),  # so many members, the first, must stay
        ("head", "i8"),
        ("queued", "i8"),
        ("logged", "i8"),
        ("barred", "i8"),  # the site that the kick closed
        ("random", "i8"),
        ("work", "f8"),
    ]
)
_LOG = 256


class Exchange(NamedTuple):
    """Arrays by site have one more entry, for the clients that pay their cap."""

    state: Records
    clients: Records
    members: Ints
    place: Ints  # in `members`, or -1
    loss: Floats  # how much more the set would cost without this member
    relief: Floats  # how much of that the site on trial would make good
    touched: Ints
    pool: Ints  # the sites that may join
    queue: Ints
    waiting: Bools  # in the queue, or never to enter it
    log: Ints  # the sites that have changed since the kick
    used: Floats


def new_exchange(lists: Lists, limits: Limits, members: Ints, fixed: int, pool: Ints, seed: int) -> Exchange:
    """The search from a feasible set, with the pool queued in its order."""
    n, state, clients = len(lists.opening), np.zeros(1, STATE), np.empty(len(lists.cap), CLIENT)
    state[0] = lists.cap.sum(), np.inf, -np.inf, 0, fixed, 0, len(pool), 0, -1, 1 + seed % (2**31 - 2), 0
    clients["best"] = clients["second"] = lists.cap
    clients["server"] = clients["backup"] = n
    (order, touched, queue), (loss, relief) = np.zeros((3, n + 2), np.int64), np.zeros((2, n + 1))
    order[: len(members)], queue[: len(pool)], loss[:n] = members, pool, -lists.opening
    place, waiting, log = np.full(n + 1, -1), np.ones(n + 1, np.bool_), np.zeros(_LOG, np.int64)
    used = np.zeros(len(limits.upper))
    walk = Exchange(state, clients, order, place, loss, relief, touched, pool, queue, waiting, log, used)
    _load(lists, limits, walk, len(members))
    return walk


@kernel
def _load(lists: Lists, limits: Limits, walk: Exchange, size: int) -> None:
    for at in range(size):
        _flip(lists, limits, walk, walk.members[at], False)
    # Afresh, since the caps that the sums began with may be far larger than what is left of them.
    cost = 0.0
    for site in walk.members[:size]:
        walk.loss[site], cost = -lists.opening[site], cost + lists.opening[site]
    for client in range(len(walk.clients)):
        own = walk.clients[client]
        walk.loss[own["server"]] += own["second"] - own["best"]
        cost += own["best"]
    walk.state[0]["cost"] = cost


@inlined
def _draw(walk: Exchange, count: int) -> int:
    state = walk.state[0]
    state["random"] = state["random"] * 48271 % 2147483647
    return (state["random"] * count) >> 31


@inlined
def _enqueue(walk: Exchange, site: int) -> None:
    if not walk.waiting[site]:
        state = walk.state[0]
        walk.queue[(state["head"] + state["queued"]) % len(walk.queue)], walk.waiting[site] = site, True
        state["queued"] += 1


@inlined
def _find_backup(lists: Lists, walk: Exchange, client: int) -> None:
    own, by_client, steps = walk.clients[client], lists.by_client, 0
    own["second"], own["backup"] = lists.cap[client], len(lists.opening)
    for at in span(by_client, client):
        site, steps = int(np.int64(by_client.rows[at])), steps + 1
        if walk.place[by_client.rows[at]] >= 0 and site != own["server"]:
            if by_client.values[at] < own["second"]:
                own["second"], own["backup"] = by_client.values[at], site
            break
    walk.state[0]["work"] += 15 + 0.6 * steps


@helper
def _flip(lists: Lists, limits: Limits, walk: Exchange, site: int, noted: bool) -> None:
    """Open a site that is closed, or close one that is open. If `noted`, log that and queue the sites near it."""
    state, by_site, by_client, opens = walk.state[0], lists.by_site, lists.by_client, walk.place[site] < 0
    if opens:
        walk.members[state["size"]], walk.place[site] = site, state["size"]
    else:
        last = walk.members[walk.place[site]] = walk.members[state["size"] - 1]
        walk.place[last], walk.place[site] = walk.place[site], -1
    sign = 1 if opens else -1
    state["size"] += sign
    state["cost"] += sign * lists.opening[site]
    state["work"] += 60 + 2 * len(rows_of(by_site, site))
    spend(limits, walk.used, site, 1.0 * sign)
    walk.loss[site] = -lists.opening[site]
    for at in span(by_site, site):
        client, cost = int(np.int64(by_site.rows[at])), by_site.values[at]
        own = walk.clients[client]
        if cost < own["second"] if opens else own["server"] == site or own["backup"] == site:
            before, server = own["best"], own["server"]
            walk.loss[server] -= own["second"] - before
            if opens and cost < before:
                own["second"], own["backup"], own["best"], own["server"] = before, server, cost, site
            elif opens:
                own["second"], own["backup"] = cost, site
            else:
                if server == site:
                    own["best"], own["server"] = own["second"], own["backup"]
                _find_backup(lists, walk, client)
            walk.loss[own["server"]] += own["second"] - own["best"]
            state["cost"] += own["best"] - before
            if opens and server < len(lists.opening):
                state["least"] = min(state["least"], walk.loss[server])
            if noted:
                _enqueue(walk, server)
            if noted and own["server"] != server:
                for near in span(by_client, client):
                    if by_client.values[near] >= max(before, own["best"]):
                        break
                    _enqueue(walk, int(np.int64(by_client.rows[near])))
                    state["work"] += 1
    if opens:
        state["least"] = min(state["least"], walk.loss[site])
    if noted:
        walk.log[min(state["logged"], _LOG - 1)] = site
        state["logged"] += 1


@inlined
def _trial(lists: Lists, walk: Exchange, site: int) -> tuple[float, int]:
    """What the clients gain from a closed site, and how many members it relieves; those are listed in `touched`."""
    by_site, gain, count = lists.by_site, 0.0, 0
    for at in span(by_site, site):
        own, cost = walk.clients[by_site.rows[at]], by_site.values[at]
        if cost < own["second"]:
            server, kept = np.uint64(own["server"]), max(cost, own["best"])
            gain += kept - cost
            walk.touched[count] = server
            count += (walk.relief[server] == 0) & (own["second"] > kept)
            walk.relief[server] += own["second"] - kept
    walk.state[0]["work"] += 40 + 2.5 * len(rows_of(by_site, site))
    return gain, count


@inlined
def _may_leave(limits: Limits, walk: Exchange, member: int, joining: int) -> bool:
    if walk.place[member] < walk.state[0]["fixed"]:
        return False
    return len(walk.used) == 1 or may_swap(limits, walk.used, member, joining)


@inlined
def _consider(lists: Lists, limits: Limits, walk: Exchange, site: int) -> None:
    """Open a closed site, alone or in the best swap, if that lowers the cost."""
    state = walk.state[0]
    gain, count = _trial(lists, walk, site)
    # The margin keeps rounding from passing a tie off as progress.
    least, leaving = gain * (1 - 1e-9) - lists.opening[site] - 1e-13 * abs(state["cost"]), -1
    if least > 0 and fits(limits, walk.used, site):
        least, leaving = 0.0, site
    for member in walk.touched[:count]:
        loss = walk.loss[member] - walk.relief[member] * (1 - 1e-12)
        walk.relief[member] = 0.0
        if loss < least and _may_leave(limits, walk, member, site):
            least, leaving = loss, member
    if state["least"] < least:
        state["least"] = np.inf
        state["work"] += state["size"] * min(len(walk.used), 4)
        for member in walk.members[state["fixed"] : state["size"]]:
            state["least"] = min(state["least"], walk.loss[member])
            if walk.loss[member] < least and _may_leave(limits, walk, member, site):
                least, leaving = walk.loss[member], member
    if leaving >= 0:
        _flip(lists, limits, walk, site, True)
        if leaving != site:
            _flip(lists, limits, walk, leaving, True)


@inlined
def _is_spare(limits: Limits, walk: Exchange, member: int) -> bool:
    spare = walk.place[member] >= walk.state[0]["fixed"]
    for at in span(limits.usage, member):
        rule = limits.usage.rows[at]
        spare &= walk.used[rule] - limits.usage.values[at] >= limits.lower[rule]
    return spare


@helper
def _victim(limits: Limits, walk: Exchange, site: int, rule: int) -> int:
    """Among a few members that use the rule, other than `site`, the one that loses least for its usage; or -1."""
    state, choice, least = walk.state[0], -1, np.inf
    free, wanted = state["size"] - state["fixed"], 1 << _draw(walk, 7)
    first = _draw(walk, free)
    for at in range(free):
        member = walk.members[state["fixed"] + (first + at) % free]
        usage = usage_of(limits, member, rule)
        state["work"] += 8
        if usage > 0 and member != site:
            if walk.loss[member] < least * usage:
                choice, least = member, walk.loss[member] / usage
            wanted -= 1
            if wanted == 0:
                break
    return choice


@helper
def _kick(lists: Lists, limits: Limits, walk: Exchange) -> None:
    """Force in a random site and some near it, each in place of a member nearby or of those in its way."""
    state, site = walk.state[0], walk.pool[_draw(walk, len(walk.pool))]
    for _ in range(1 + _draw(walk, 3)):
        clients = rows_of(lists.by_site, site)
        client = int(np.int64(clients[_draw(walk, len(clients))])) if len(clients) else -1
        if walk.place[site] < 0 and not walk.waiting[site]:
            leaving = walk.clients[client]["server"] if client >= 0 and _draw(walk, 3) else len(lists.opening)
            _flip(lists, limits, walk, site, True)
            if walk.place[leaving] >= state["fixed"]:
                _flip(lists, limits, walk, leaving, True)
                state["barred"] = leaving
            for rule in rows_of(limits.usage, site)[::-1]:
                while walk.used[rule] > limits.upper[rule] and state["logged"] < _LOG // 2:
                    leaving = state["barred"] = _victim(limits, walk, site, int(np.int64(rule)))
                    if leaving < 0:
                        return
                    _flip(lists, limits, walk, leaving, True)
        if client >= 0:
            near = rows_of(lists.by_client, client)
            site = int(np.int64(near[_draw(walk, len(near))]))


@kernel
def explore(lists: Lists, limits: Limits, walk: Exchange, work: float, kicks: bool) -> bool:
    """Go on for about `work`. Returns whether the set is at rest, and so the best so far; without `kicks`, at once."""
    state = walk.state[0]
    stop, pause = state["work"] + work, state["work"] + 2 * work
    while state["work"] < (stop if state["kept"] == np.inf else pause):
        if state["queued"]:
            site = walk.queue[state["head"]]
            state["head"], state["queued"] = (state["head"] + 1) % len(walk.queue), state["queued"] - 1
            walk.waiting[site] = False
            if state["kept"] < np.inf and (state["logged"] > _LOG - 3 or state["barred"] == -2):
                continue
            if walk.place[site] < 0 and site != state["barred"]:
                _consider(lists, limits, walk, site)
            elif walk.loss[site] < 0 < lists.opening[site] and _is_spare(limits, walk, site):
                _flip(lists, limits, walk, site, True)
            continue
        if state["cost"] > state["kept"] + 1e-14 * abs(state["kept"]) or state["barred"] == -2:
            for at in range(state["logged"] - 1, -1, -1):
                _flip(lists, limits, walk, walk.log[at], False)
        state["kept"], state["logged"], state["barred"] = np.inf, 0, -1
        if not (kicks and len(walk.pool)) or state["work"] >= stop:
            return True
        state["kept"] = state["cost"]
        state["work"] += 50 + len(walk.used)
        _kick(lists, limits, walk)
        if not is_within(limits, walk.used):
            state["barred"] = -2
    return False
