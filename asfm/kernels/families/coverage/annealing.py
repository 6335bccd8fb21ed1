"""Simulated annealing for coverage.

A step removes one member and tries several others in its place, mostly ones that cover similar clients. Each trial is
one sum over a column. The temperature adapts itself to a target share of worsening steps, and that target falls over a
cycle.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Rows, rows_of
from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined, kernel, signed
from asfm.kernels.families.coverage.solution import (
    Clients,
    CurrentSolution,
    any_of,
    is_member,
    keep_best,
    move_to,
    new_current_solution,
    toggle,
)
from asfm.kernels.order import select
from asfm.kernels.random import draw
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints, fits, usage_of

CYCLE = record(
    steps="i8",  # that are left
    quench="i8",  # in this many last steps the temperature falls to almost 0
    share="f8",
    cooling="f8",  # of the share, at each step
    temperature="f8",
    hottest="f8",
    response="f8",  # of the temperature, to one step
    focus="i8",  # if above 0, only about this many members around one client may move
    rebuilds="i8",  # how many of 16 steps may change several members
)
_NEAR, _TRIALS, _SAMPLED_CLIENTS = 32, 12, 48


class Annealing(NamedTuple):
    current: CurrentSolution
    cycle: Records
    spare: Ints  # how many members cover each client beyond its need
    offered: Floats  # a client's weight while it lacks exactly one cover
    ranked: Ints  # the allowed elements, those that cover the most for their cost first
    near: Rows  # `_NEAR` similar elements for each, once they are `known`
    known: Ints
    overlap: Floats  # work space, all 0
    touched: Ints
    changed: Ints


def new_annealing(
    clients: Clients, limits: SideConstraints, members: Ints, fixed: int, gains: Floats
) -> Annealing:
    current, n = new_current_solution(limits, members, fixed), len(gains)
    allowed = np.flatnonzero(limits.allowed)
    current.tally["lost"], cycle = clients.weights.sum(), np.zeros(1, CYCLE)
    cycle["temperature"] = cycle["hottest"] = gains[allowed].max()
    cycle["temperature"] *= 0.01
    cycle["rebuilds"] = 4 if len(limits.upper) > 1 or clients.times.max() > 1 else 0
    return Annealing(
        current,
        cycle,
        -clients.times,
        clients.weights * (clients.times == 1),
        allowed[np.argsort(-(gains / gains.max() * current.priority)[allowed], kind="stable")],
        np.empty(n * _NEAR, np.uint32),
        np.full(n, -1),
        np.zeros(n),
        np.empty(n + 1, np.int64),
        np.empty(8, np.int64),
    )


@helper
def _move(clients: Clients, limits: SideConstraints, state: Annealing, element: int, change: int) -> float:
    """Let an element join, with a change of 1, or leave, with -1. Returns the weight that this wins or loses."""
    total, rows = 0.0, rows_of(clients.columns, element)
    for client in rows:
        spare, before = state.spare[client] + change, state.offered[client]
        after = clients.weights[client] * (spare == -1)
        state.spare[client], state.offered[client] = spare, after
        total += before if change > 0 else after
    toggle(state.current, limits, element, change)
    state.current.tally[0]["lost"] -= change * total
    state.current.tally[0]["work"] += 40 + 2.5 * len(rows)
    return total


@inlined
def _gain(clients: Clients, state: Annealing, element: int) -> float:
    rows, offered, at = rows_of(clients.columns, element), state.offered, 0
    first = second = 0.0
    while at + 4 <= len(rows):  # by hand, since the compiler's gather instructions are slower
        four = rows[np.uint64(at) :]
        first += offered[four[0]] + offered[four[1]]
        second += offered[four[2]] + offered[four[3]]
        at += 4
    for client in rows[at:]:
        first += offered[client]
    state.current.tally[0]["work"] += 10 + 0.6 * len(rows)
    return first + second


@helper
def _find_near(clients: Clients, limits: SideConstraints, state: Annealing, element: int) -> None:
    """List the elements that share the most with this one, by Dice's measure on a sample of its clients."""
    overlap, touched, count, rows = state.overlap, state.touched, 0, rows_of(clients.columns, element)
    for at in range(0, len(rows), 1 + len(rows) // _SAMPLED_CLIENTS):
        for other in rows_of(clients.rows, rows[at]):
            touched[count] = other
            count += (overlap[other] == 0) & limits.allowed[other] & (other != element)
            overlap[other] += 1.0 * limits.allowed[other]
        state.current.tally[0]["work"] += 3 * len(rows_of(clients.rows, rows[at]))
    for other in touched[:count]:
        overlap[other] /= len(rows) + len(rows_of(clients.columns, other))
    state.known[element] = min(count, _NEAR)
    select(overlap, touched[:count], state.known[element])
    for at in range(state.known[element]):
        state.near[element * _NEAR + at] = touched[at]
    for other in touched[:count]:
        overlap[other] = 0.0
    overlap[element] = 0.0
    state.current.tally[0]["work"] += 15 * count


@inlined
def _propose(clients: Clients, limits: SideConstraints, state: Annealing, element: int) -> int:
    """An element that can join in place of this one, or -1."""
    current, kind, other = state.current, draw(state.current.random, 16), -1
    current.tally[0]["work"] += 35
    if kind < 12:
        if state.known[element] < 0:
            _find_near(clients, limits, state, element)
        if state.known[element]:
            other = signed(state.near[element * _NEAR + draw(current.random, state.known[element])])
    elif kind < 15:
        client = any_of(current, clients.columns, element)
        for _ in range(4 if kind > 13 else 0):  # or an uncovered client anywhere
            client = draw(current.random, len(state.spare))
            if state.spare[client] < 0:
                break
        other = any_of(current, clients.rows, client) if client >= 0 else -1
    else:
        other = state.ranked[int((len(state.ranked) + 1.0) ** (draw(current.random, 2**30) / 2**30)) - 1]
    if (
        other < 0
        or is_member(current, other)
        or not (limits.allowed[other] and fits(limits, current.used, other))
    ):
        return -1
    return other


@inlined
def _accepts(state: Annealing, change: float) -> bool:
    temperature = state.cycle[0]["temperature"]
    if change >= 0 or change <= -12 * temperature:
        return change >= 0
    return draw(state.current.random, 2**30) < 2**30 * math.exp(change / temperature)


@inlined
def _keeps_lower(limits: SideConstraints, used: Floats, left: int, joining: int) -> bool:
    """Whether the lower limits on the rows of `left` hold, after `joining` has joined unless it is -1."""
    for row in rows_of(limits.usage, left):
        lacking = limits.lower[row] - used[row] if limits.lower[row] > 0 else 0.0
        if lacking > 0 and (joining < 0 or usage_of(limits, joining, row) < lacking):
            return False
    return True


@inlined
def _any_member(current: CurrentSolution) -> int:
    tally = current.tally[0]
    return current.order[tally["fixed"] + draw(current.random, tally["size"] - tally["fixed"])]


@inlined
def _replace(clients: Clients, limits: SideConstraints, state: Annealing) -> None:
    left = choice = _any_member(state.current)
    value = _move(clients, limits, state, left, -1)
    for _ in range(_TRIALS):
        other = _propose(clients, limits, state, choice)
        if other >= 0 and _keeps_lower(limits, state.current.used, left, other):
            gain = _gain(clients, state, other)
            if _accepts(state, gain - value):
                choice, value = other, gain
    _move(clients, limits, state, choice, 1)


@helper
def _rebuild(clients: Clients, limits: SideConstraints, state: Annealing) -> None:
    """Remove up to two members and add up to four, as unequal costs, groups and multiple cover require."""
    current, tally, changed = state.current, state.current.tally[0], state.changed
    count = out = min(1 + draw(current.random, 2), tally["size"] - tally["fixed"])
    change, around = 0.0, state.ranked[draw(current.random, len(state.ranked))]
    for at in range(out):
        changed[at] = _any_member(current)
        change -= _move(clients, limits, state, changed[at], -1)
    while count < out + 4 and tally["size"] < limits.upper[0]:
        choice, most, thrifty = -1, -1.0, draw(current.random, 2)
        around = changed[draw(current.random, count)] if count else around
        for _ in range(_TRIALS):
            other = _propose(clients, limits, state, around)
            if other >= 0:
                merit = _gain(clients, state, other) * (current.priority[other] if thrifty else 1.0)
                if merit > most:
                    choice, most = other, merit
        if choice < 0:
            break
        changed[count] = choice
        change += _move(clients, limits, state, choice, 1)
        count += 1
    keeps = _accepts(state, change)
    for at in range(out):
        keeps &= _keeps_lower(limits, current.used, changed[at], -1)
    for at in range(count - 1 if not keeps else -1, -1, -1):
        _move(clients, limits, state, changed[at], 1 if at < out else -1)


@helper
def _restart(clients: Clients, limits: SideConstraints, state: Annealing) -> None:
    """Load the given set. With a focus, fix all members except those that short random walks from one client meet."""
    current, tally, wanted = state.current, state.current.tally[0], state.cycle[0]["focus"]
    while tally["size"]:
        _move(clients, limits, state, current.order[tally["size"] - 1], -1)
    for element in current.best[: tally["given"]]:
        _move(clients, limits, state, element, 1)
    tally["given"], edge, centre = -1, tally["size"], -1
    for _ in range(len(state.spare) if wanted else 0):  # prefer an uncovered client
        centre = draw(current.random, len(state.spare))
        if clients.weights[centre] > 0 and (state.spare[centre] < 0 or draw(current.random, 16) == 0):
            break
    client = centre
    for hop in range(100 * wanted):
        for other in rows_of(clients.rows, client):
            if tally["fixed"] <= current.place[other] < edge and tally["size"] - edge < wanted:
                edge -= 1
                move_to(current, other, edge)
        via = any_of(current, clients.rows, client)
        if via < 0 or tally["size"] - edge == wanted:
            break
        client = centre if draw(current.random, 3 + hop // 8) == 0 else any_of(current, clients.columns, via)
    for _ in range(min(2, edge - tally["fixed"]) if wanted else 0):  # so that members can come from elsewhere
        edge -= 1
        move_to(
            current, current.order[tally["fixed"] + draw(current.random, edge + 1 - tally["fixed"])], edge
        )
    tally["fixed"] = edge if wanted else tally["fixed"]


@kernel
def anneal(clients: Clients, limits: SideConstraints, state: Annealing, work: float) -> None:
    """Take steps until the work counter reaches `work`, or the cycle ends."""
    current, tally, cycle = state.current, state.current.tally[0], state.cycle[0]
    if tally["given"] >= 0:
        _restart(clients, limits, state)
    while tally["work"] < work and cycle["steps"] > 0:
        before = tally["lost"]
        short = tally["size"] < limits.upper[0] and len(limits.upper) == 1
        if short or tally["size"] == tally["fixed"] or draw(current.random, 16) < cycle["rebuilds"]:
            _rebuild(clients, limits, state)
        else:
            _replace(clients, limits, state)
        worse = tally["lost"] > before + 1e-6 * cycle["temperature"]
        heated = cycle["temperature"] * (1 + cycle["response"] * (cycle["share"] - worse))
        heated *= 1 - 3 / (cycle["quench"] + 4) * (cycle["steps"] < cycle["quench"])
        cycle["temperature"] = min(heated, cycle["hottest"])
        cycle["share"] *= cycle["cooling"]
        cycle["steps"] -= 1
        tally["work"] += 20
        if tally["lost"] < tally["most_lost"]:
            keep_best(current)
            tally["most_lost"] = tally["lost"] - 1e-12 * abs(tally["lost"])
