"""Which sites lie within a radius of which clients."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.objectives.common import merging
from asfm.objectives.inputs.one_way import Computed

_CLIENTS_PER_SITE = 16  # from here on, neighbouring clients are mostly reached by the same sites
_BLOCK, _BLOCK_PAIRS = 4096, 2**23  # the most clients, and the most pairs, in one table of distances


def pairs_within(clients: Floats, sites: Floats, radius: float) -> Computed:
    """A sparse matrix, clients by sites, with 1 where the Euclidean distance is at most `radius`."""
    from scipy.spatial import KDTree  # slow to import

    pairs = KDTree(clients).sparse_distance_matrix(KDTree(sites), radius, output_type="ndarray")
    return Computed((np.ones(len(pairs)), (pairs["i"], pairs["j"])), shape=(len(clients), len(sites)))


def is_crowded(clients: Floats, sites: Floats) -> bool:
    """Whether `merged_pairs_within` is the better way."""
    return len(clients) >= max(merging.FEWEST_CLIENTS, _CLIENTS_PER_SITE * len(sites))


def merged_pairs_within(
    clients: Floats, sites: Floats, radius: float, times: Ints
) -> tuple[Computed, Ints, NDArray[np.int32]]:
    """Some rows of `pairs_within`, the clients that they belong to, and for each client a row that equals its own.

    It takes a block of neighbouring clients at a time, and keeps one of each group that has the same sites and `times`.
    So it never holds all pairs.
    """
    from scipy.spatial import KDTree  # slow to import
    from scipy.spatial.distance import cdist

    size = min(_BLOCK, 16 + _BLOCK_PAIRS // len(sites))
    order = KDTree(clients, leafsize=size // 2, balanced_tree=False, compact_nodes=False).indices
    rows, blocks, leaders, count = np.empty(len(clients), np.int32), [], [], 0
    for members in np.split(order, range(size, len(order), size)):
        points = clients.take(members, axis=0)
        axes = points.T.copy()
        to_box = sites - np.clip(sites, axes.min(axis=1), axes.max(axis=1))
        near = np.flatnonzero(np.einsum("ij,ij->i", to_box, to_box) <= radius * radius * (1 + 1e-9))
        table = (cdist(sites[near], points, "sqeuclidean") <= radius * radius).T
        first, groups = merging.distinct_rows(table, times[members])
        kept = sparse.csr_array(table[first])
        shape = len(first), len(sites)
        blocks.append(sparse.csr_array((kept.data, near[kept.indices], kept.indptr), shape))
        leaders.append(members[first])
        rows[members], count = count + groups, count + len(first)
    covers, owners = sparse.vstack(blocks, format="csr"), np.concatenate(leaders)
    first, groups = merging.distinct_rows(covers, times[owners])  # across the blocks
    return Computed(covers[first]), owners[first], groups[rows]
