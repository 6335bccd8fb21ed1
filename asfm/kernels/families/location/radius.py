"""The radius model of Elloumi, and of García, Labbé and Marín."""

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Floats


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
