"""The radius model of Elloumi, and of García, Labbé and Marín."""

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Bools, Floats, Ints

_LARGEST_SHARED = 32  # clients seldom agree on a longer run of nearest sites


def radius_model(
    by_client: Columns, cap: Floats, opening: Floats
) -> tuple[float, Floats, sparse.csr_array, Floats, float]:
    """The fields of a `LinearModel` of the negated cost, for sorted lists whose costs are below the caps.

    After the sites comes a variable for each client and each of its distinct costs: whether it pays at most that cost.
    It can be 1 only if the variable for the next lower cost is, or a site with exactly this cost is open.
    """
    start, sites, costs = by_client
    clients = np.arange(len(cap)).repeat(np.diff(start))
    opens = np.ones(len(sites), np.bool_)
    opens[1:] = (np.diff(clients) != 0) | (np.diff(costs) != 0)
    client, cost, count = clients[opens], costs[opens], np.count_nonzero(opens)
    follows = np.flatnonzero(np.diff(client) == 0) + 1
    above, least = cap[client], cap.copy()
    above[follows - 1] = cost[follows]
    np.minimum.at(least, client, cost)
    offers = sparse.coo_array((np.ones(len(sites)), (opens.cumsum() - 1, sites)), (count, len(opening)))
    chain = sparse.coo_array((np.ones(len(follows)), (follows, follows - 1)), (count, count))
    matrix = sparse.hstack([-offers, sparse.eye_array(count) - chain], format="csr")
    best = -float(least.sum() + np.minimum(opening, 0).sum())
    return -float(cap.sum()), np.concatenate([-opening, above - cost]), matrix, np.zeros(count), best


def centred_model(
    by_client: Columns, cap: Floats, opening: Floats, centre: Floats
) -> tuple[float, Floats, sparse.csr_array, Floats, float]:
    """The radius model, rewritten around a multiplier u for each client. It has the same linear relaxation.

    Let Y(r) count a client's open sites that cost at most r. Then it pays u − Σ (u − cost)⁺ over the open sites, plus
    the integral of the surplus (Y − 1)⁺ below u, plus that of the shortfall (1 − Y)⁺ from u to its cap. There is a
    variable for each step of those integrals, chained outward from u. With good multipliers nearly all of them are 0,
    so the dual simplex method starts close to the optimum. Steps that count the same sites share one variable, as in
    Church's COBRA, which on a map removes about a third of them.
    """
    (start, sites, costs), m, n = by_client, len(cap), len(opening)
    centre, clients = np.minimum(centre, cap), np.arange(m).repeat(np.diff(start))
    # The steps begin at each distinct cost, and at u, which goes before any equal cost.
    client, cost = np.append(np.arange(m), clients), np.append(centre, costs)
    order = np.lexsort((cost, client))
    opens = np.ones(len(order), np.bool_)
    opens[1:] = (np.diff(client[order]) != 0) | (np.diff(cost[order]) != 0)
    step = np.empty(len(order), np.int64)
    step[order] = opens.cumsum() - 1
    middle, step, client, cost = step[:m], step[m:], client[order[opens]], cost[order[opens]]
    count, is_below = len(cost), cost < centre[client]
    follows = np.append(False, np.diff(client) == 0)
    end = np.where(np.append(follows[1:], False), np.roll(cost, -1), cap[client])
    size = np.bincount(step, minlength=count).cumsum() - start[client]
    most = np.where(is_below, size - 1.0, 1.0)  # a surplus is scaled to lie between 0 and 1
    first = _first_alike(sites.astype(np.int64), start[client], size, is_below)
    is_inner = costs < centre[clients]
    is_top = is_below & ~np.roll(is_below, -1)
    in_middle = step <= middle[clients]
    down, up = np.flatnonzero(is_below & ~is_top), np.flatnonzero(cost > centre[client])
    chained = (step > middle[clients]) | (is_inner & follows[step])
    blocks = (
        (np.arange(count), n + first, -most),
        (middle[clients[is_inner]] - 1, sites[is_inner], 1.0),  # the surplus just below u is at least Y − 1
        (middle[clients[in_middle]], sites[in_middle], -1.0),  # the shortfall at u is at least 1 − Y
        ((step - is_inner)[chained], sites[chained], -1.0),
        (down, n + first[down + 1], most[down + 1]),
        (up, n + first[up - 1], 1.0),
    )
    filled = (np.broadcast_arrays(*block) for block in blocks)
    rows, columns, values = map(np.concatenate, zip(*filled, strict=True))
    limits = is_top - 1.0 * (cost == centre[client])
    net = opening - np.bincount(sites, np.maximum(centre[clients] - costs, 0.0), n)
    losses = np.bincount(first, most * (end - cost), count).astype(np.float64)
    kept = np.flatnonzero(losses > 0)
    matrix = sparse.csr_array((values, (rows, columns)), (count, n + count))[kept]
    constant = -float(centre.sum())
    return (
        constant,
        -np.append(net, losses[kept]),
        matrix[:, np.append(np.arange(n), n + kept)],
        limits[kept],
        constant - float(np.minimum(net, 0).sum()),
    )


def _first_alike(sites: Ints, start: Ints, size: Ints, is_below: Bools) -> Ints:
    """For each step, the first one on the same side of u that counts the same `size` sites from its `start`."""
    first = np.arange(len(size))
    for length in range(1, min(size.max(initial=0), _LARGEST_SHARED) + 1):
        steps = np.flatnonzero(size == length)
        counted = np.sort(sites[start[steps, None] + np.arange(length)])
        keys = np.column_stack([counted, is_below[steps]]).astype(np.uint32).view(f"V{4 * length + 4}")
        _, index, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        first[steps] = steps[index[inverse]]
    return first
