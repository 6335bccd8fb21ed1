"""Candidates that another of the same kind can replace, at a given threshold."""

from asfm.kernels.compiler.jit import Ints, kernel
from asfm.kernels.families.bottleneck.bitsets import ZERO, Words, flip, has, intersect, list_common
from asfm.kernels.family import copy, fill


@kernel
def drop_dominated_sites(
    covers: Words,
    sites: Ints,
    kinds: Ints,
    holders: Words,
    kept: Ints,
    count: int,
    better: Ints,
    listed: Ints,
) -> int:
    """Empty the cover of each site that lies within a kept one's, and name that site in `better`. Keep the others.

    `sites` come by kind, then with the largest covers first. The first `count` of `kept` are from earlier calls, and
    `holders` has for each client the places in `kept` of those that cover it, then a row of work space. Returns the new
    count.
    """
    common = holders[len(holders) - 1]
    first = count  # of this kind
    for site in sites:
        if first == count or kinds[kept[first]] != kinds[site]:
            first = count
            while first and kinds[kept[first - 1]] == kinds[site]:
                first -= 1
        clients, low, high = list_common(covers[site], covers[site], listed), first >> 6, (count >> 6) + 1
        rivals, left = common[low:high], clients
        fill(rivals, ~ZERO)
        for place in range(64 * low, first):
            flip(common, place)
        for at in range(clients):  # from both ends in turn, since clients that are far apart share few sites
            left = intersect(rivals, holders[listed[clients - 1 - at // 2 if at & 1 else at // 2], low:high])
            if not left:
                break
        if left:
            list_common(rivals, rivals, listed)
            better[site] = kept[64 * low + listed[0]]
            fill(covers[site], ZERO)
        elif clients:
            for client in listed[:clients]:
                flip(holders[client], count)
            kept[count] = site
            count += 1
    return count


@kernel
def drop_dominated_vertices(
    graph: Words, alive: Words, vertices: Ints, kinds: Ints, common: Words, listed: Ints
) -> int:
    """Take from `alive` each vertex whose closed neighbourhood holds that of one of `vertices`. Returns the work."""
    rows = 0
    for vertex in vertices:
        if not has(alive, vertex):
            continue
        copy(alive, common)
        left, degree = intersect(common, graph[vertex]), list_common(alive, graph[vertex], listed)
        for at in range(degree):
            if left == 1:
                break
            left = intersect(
                common, graph[listed[at * 7919 % degree if degree % 7919 else at]]
            )  # a prime stride
            rows += 1
        rows += 2 + degree // len(alive)
        for other in listed[: list_common(common, common, listed)]:
            if other != vertex and kinds[other] == kinds[vertex]:
                flip(alive, other)
    return rows * (8 + len(alive) // 2)
