"""Local search with adaptive penalties, for problems that are close to a set cover.

Where a client has only a few cheap sites, every small change to a good set costs much, and swaps stall. So each client
may instead pay a *penalty*, which acts as a lower cap on its cost. At each local optimum, the penalties of the clients
that pay them rise. Once the penalised cost is no better than the best set's, all penalties fall.
"""

import numpy as np

from asfm.kernels.columns import entry_range
from asfm.kernels.compiler.jit import Floats, Ints, helper, kernel, signed
from asfm.kernels.families.location.iterated_search import Exchange, examine, new_exchange
from asfm.kernels.families.location.lists import Lists
from asfm.kernels.random import uniform
from asfm.kernels.side_constraints import SideConstraints

# A rise is at most this share of the penalty plus the usual one; a fall is by this factor.
_RISE, _FALL = 0.3, 0.9


@helper
def _set_penalty(lists: Lists, search: Exchange, client: int, penalty: float) -> None:
    """Change a client's cap, and find its two best sites again."""
    own, state, nobody = search.clients[client], search.state[0], len(lists.opening)
    search.loss[own["server"]] -= own["second"] - own["best"]
    state["cost"] -= own["best"]
    lists.cap[client] = own["best"] = own["second"] = penalty
    own["server"] = own["backup"] = nobody
    for at in entry_range(lists.by_client, client):
        site, cost = signed(lists.by_client.rows[at]), lists.by_client.values[at]
        state["work"] += 1
        if cost >= own["second"]:
            break
        if search.place[site] >= 0 and own["server"] == nobody:
            own["best"], own["server"] = cost, site
        elif search.place[site] >= 0:
            own["second"], own["backup"] = cost, site
    search.loss[own["server"]] += own["second"] - own["best"]
    state["cost"] += own["best"]
    state["least"] = -np.inf
    state["work"] += 15


@kernel
def adapt(
    lists: Lists,
    limits: SideConstraints,
    search: Exchange,
    span: Floats,
    usual: float,
    best: float,
    work: float,
) -> bool:
    """Search for about `work`. Returns whether the set costs less than `best`, with no client paying a penalty.

    The caps of `lists` are the penalties. The rows of `span` are each client's least cost and its true cap.
    """
    state, nobody = search.state[0], len(lists.opening)
    stop = state["work"] + work
    while state["work"] < stop:
        # `head` goes round the pool, and `queued` counts down the sites to examine since the last move.
        if state["queued"]:
            state["logged"], state["head"] = 0, (state["head"] + 1) % len(search.pool)
            examine(lists, limits, search, search.pool[state["head"]])
            state["queued"] = len(search.pool) if state["logged"] else state["queued"] - 1
            state["work"] += 5
            continue
        is_served, is_cheap = True, state["cost"] < best
        for client in range(len(lists.cap)):
            least, most, penalty = span[0, client], span[1, client], lists.cap[client]
            if not is_cheap:
                _set_penalty(lists, search, client, least + _FALL * (penalty - least))
            elif search.clients[client]["server"] == nobody and penalty < most:
                rise = _RISE * uniform(search.random) * (penalty - least + usual)
                _set_penalty(lists, search, client, min(penalty + rise, most))
                is_served = False
        state["queued"] = len(search.pool)
        state["work"] += 50 + 2 * len(lists.cap)
        if is_cheap and is_served:
            return True
    return False


class PenaltySearch:
    """The search from a feasible set whose first `fixed` members must stay, as a `LocalSearch`."""

    def __init__(self, lists: Lists, limits: SideConstraints, members: Ints, fixed: int, seed: int) -> None:
        (start, _, costs), least = lists.by_client, lists.cap.copy()
        listed = np.diff(start) > 0
        least[listed] = np.minimum(costs[start[:-1][listed]], least[listed])
        cost = float(new_exchange(lists, limits, members, fixed, members[:0], seed).state[0]["cost"])
        self._usual = max(cost - float(least.sum()), 0.0) / max(len(least), 1)
        self._span, self._limits, self._best = np.array([least, lists.cap]), limits, np.inf
        self._lists = lists._replace(cap=np.minimum(least + self._usual, lists.cap))
        self._search = new_exchange(self._lists, limits, members, fixed, np.flatnonzero(limits.allowed), seed)
        self._search.waiting[:] = True  # it uses no queue

    def __call__(
        self, random: "np.random.Generator", work: float, cutoff: float
    ) -> tuple[Ints | None, float]:
        search, state = self._search, self._search.state[0]
        before, self._best = state["work"], min(self._best, -cutoff)
        if not adapt(self._lists, self._limits, search, self._span, self._usual, self._best, work):
            return None, state["work"] - before
        self._best = state["cost"] - 1e-9 * abs(state["cost"])
        return search.members[: state["size"]].copy(), state["work"] - before
