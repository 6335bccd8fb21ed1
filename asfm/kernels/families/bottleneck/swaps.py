"""A tabu search with client weights, for k sites that cover every client.

Each step takes an uncovered client, and makes the best swap that covers it. If that is no gain, the weight of every
uncovered client rises. Both halves of a swap are judged together, so a site can move a little way, which adding the
best site and then dropping the worst seldom does. After Zhang et al., "Vertex weighting-based tabu search for p-center
problem", IJCAI 2020.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns, rows_of
from asfm.kernels.compiler.jit import Ints, helper, kernel, signed
from asfm.kernels.random import draw, new_random

_BARRED = 2**60  # a loss that rules a swap out


class Swaps(NamedTuple):
    members: Ints  # the fixed ones first
    weights: Ints  # of the clients
    counts: Ints  # how many members cover each client
    sums: Ints  # the sum of their slots, which identifies a single one
    owners: Ints  # that slot; k if no member covers the client, and k + 1 if several do
    missed: Ints  # the uncovered clients
    listed: Ints  # their positions in that list
    losses: Ints  # the weight of each slot's own clients
    shared: Ints  # the part of it that one site covers too; 0 between uses
    free_at: Ints  # the step from which each site may join or leave
    tally: Ints  # the number of uncovered clients, and of steps
    random: Ints


def new_swaps(members: Ints, weights: Ints, n: int, seed: int) -> Swaps:
    m, k = len(weights), len(members)
    counts, sums, owners, missed, listed = np.zeros((5, m), np.int64)
    owners[:], missed[:], listed[:] = k, np.arange(m), np.arange(m)
    (losses, shared), rest = np.zeros((2, k + 2), np.int64), (np.zeros(n, np.int64), np.array([m, 0]))
    return Swaps(
        members, weights, counts, sums, owners, missed, listed, losses, shared, *rest, new_random(seed)
    )


@helper
def _move(columns: Columns, state: Swaps, slot: int, change: int) -> None:
    """Let the member in a slot join, with a change of 1, or leave, with -1."""
    k, missed, listed, tally = len(state.members), state.missed, state.listed, state.tally
    for client in rows_of(columns, state.members[slot]):
        state.counts[client] += change
        state.sums[client] += change * slot
        count, before = state.counts[client], state.owners[client]
        state.owners[client] = after = state.sums[client] if count == 1 else k + (count > 0)
        state.losses[before] -= state.weights[client]
        state.losses[after] += state.weights[client]
        if before == k:
            tally[0] -= 1
            last = missed[tally[0]]
            missed[listed[client]], listed[last] = last, listed[client]
        elif after == k:
            missed[tally[0]], listed[client] = client, tally[0]
            tally[0] += 1


@kernel
def swap_search(columns: Columns, rows: Columns, state: Swaps, fixed: int, work: float) -> float:
    """Search until every client is covered, or about this much work is done. Returns the work."""
    members, owners, losses, shared = state.members, state.owners, state.losses, state.shared
    k, tally, free_at, done = len(members), state.tally, state.free_at, 0.0
    for slot in range(0 if tally[1] else k):
        _move(columns, state, slot, 1)
    while tally[0] and done < work:
        tally[1] += 1
        step, cheapest, least = tally[1], 0, _BARRED
        for slot in range(fixed, k):
            if losses[slot] < least and free_at[members[slot]] <= step:
                cheapest, least = slot, losses[slot]
        best, ties, joining, leaving = -_BARRED, 0, -1, 0
        for site in rows_of(rows, state.missed[draw(state.random, tally[0])]):
            clients = rows_of(columns, site)
            for client in clients:
                shared[owners[client]] += state.weights[client]
            gain, loss, choice = shared[k], least, cheapest
            shared[k] = shared[k + 1] = 0
            for at in range(min(k, len(clients))):  # the shorter way to all the slots that share a client
                slot = at if k <= len(clients) else owners[clients[at]]
                own, shared[slot] = losses[slot] - shared[slot], 0
                if own < loss and fixed <= slot < k and free_at[members[slot]] <= step:
                    loss, choice = own, slot
            done += 15 + 1.4 * len(clients) + min(k, len(clients))
            if gain - loss >= best and loss < _BARRED and free_at[site] <= step:
                ties, best = 1 + ties * (gain - loss == best), gain - loss
                if draw(state.random, ties) == 0:
                    joining, leaving = signed(site), choice
        if joining >= 0:
            _move(columns, state, leaving, -1)
            free_at[members[leaving]] = step + 2 + draw(state.random, 2)
            members[leaving], free_at[joining] = joining, step + 1 + draw(state.random, 2)
            _move(columns, state, leaving, 1)
            done += 6 * len(rows_of(columns, joining))
        for client in state.missed[: tally[0] * (best <= 0)]:
            state.weights[client] += 1
        done += 30 + k + tally[0]
    return done
