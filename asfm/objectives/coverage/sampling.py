"""Influence in a network, as the coverage of a sample of reverse-reachable sets.

A set of nodes reaches a random root exactly if it meets that root's reverse-reachable set. So its expected reach is n
times the share of such sets that it covers.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.kernels.columns import Columns, Rows
from asfm.kernels.compiler.interpreter import stop_interpreting
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.coverage.cascades import InArcs, reverse_reachable
from asfm.objectives.common.storage import sparse_columns
from asfm.objectives.inputs.networks import Network

# The default sample gives the best single node's value this relative standard error. Larger values have less.
RELATIVE_ERROR = 0.01
# If memory cuts it short at an error above this, there is a warning.
POOR_ERROR = 0.05
# The sample stops at this many entries, with some more counted for each set, so that a solve takes less than 2 GB.
MOST_ENTRIES, _ENTRIES_PER_SET = 15_000_000, 2
# Sets are drawn in rounds, so that their sizes are known before many are made. A round is split into batches, each
# with a random stream of its own. So the sample does not depend on the number of threads.
_FIRST_ROUND, _GROWTH, _BATCHES, _LEAST_BATCH_ENTRIES = 16, 3, 64, 20_000
# A small network gets at least this many sets, since a few cannot tell how large the error is.
_FEWEST = 1000
# A call of the kernel uses at most this many random numbers, unless one set needs more. So Ctrl-C is heard.
_MOST_DRAWS = 2**18
# An arc of this length is live for certain: no exponential number in floating point is as large.
_CERTAIN = 50.0


class Sample(NamedTuple):
    sizes: Ints  # of each set
    members: Rows  # the sets, end to end


def in_arcs(network: Network, model: str) -> InArcs:
    """The kernel's form of a network. The order in which the arcs were given does not matter."""
    labels, sources, targets, chances = network
    order = np.lexsort((chances, targets * len(labels) + sources))
    if model == "threshold":
        lengths, totals = chances, np.bincount(targets, chances, len(labels))
        if totals.max() > 1 + 1e-5:
            raise InputError(
                "in the threshold model, the probabilities of the edges into a node must add up to at most 1, but "
                f"those into {labels[totals.argmax()]!r} add up to {totals.max():.6g}: use probability='degree'"
            )
    else:
        with np.errstate(divide="ignore"):
            lengths = np.minimum(-np.log1p(-chances), _CERTAIN)
    start = np.append(0, np.bincount(targets, minlength=len(labels)).cumsum())
    positions = np.append(0.0, lengths[order].cumsum())
    return InArcs(start, sources[order].astype(np.uint32), positions, model == "threshold")


def relative_error(hits: float, samples: int) -> float:
    """The standard error of the share of the sets that are hit, over that share."""
    return math.sqrt(max(1 - hits / samples, 0.0) / hits)


def draw(arcs: InArcs, samples: int | None, seed: int, threads: int) -> Sample:
    """That many sets; or else as many as `RELATIVE_ERROR` needs and `MOST_ENTRIES` allows."""
    n = len(arcs.start) - 1
    # The nodes take turns as roots, which gives less variance than drawing them.
    batch = functools.partial(_batch, arcs, np.random.default_rng(seed).permutation(n), seed)
    batches: list[Sample] = []
    hits, count, entries, wanted = np.zeros(n, np.int64), 0, 0, samples or _FEWEST
    if threads > 1:
        stop_interpreting()
    pool = ThreadPoolExecutor(threads)
    try:
        while count < wanted:
            more = min(wanted - count, max(_GROWTH * count, _FIRST_ROUND))
            parts = min(1 + more * entries // max(count, 1) // _LEAST_BATCH_ENTRIES, more, _BATCHES)
            edges = [count + more * part // parts for part in range(parts + 1)]
            for drawn in (pool.map if threads > 1 else map)(batch, edges[:-1], edges[1:]):
                batches.append(drawn)
                hits += np.bincount(drawn.members, minlength=n)
                entries += len(drawn.members)
            count += more
            if samples is None:
                excess = (relative_error(hits.max(), count) / RELATIVE_ERROR) ** 2
                needed = max(_FEWEST, count if excess <= 1 else math.ceil(1.02 * excess * count))
                whole_turns = -(-needed // n) * n if needed > n else needed
                wanted = min(whole_turns, MOST_ENTRIES * count // (entries + _ENTRIES_PER_SET * count))
    finally:
        pool.shutdown(cancel_futures=True)
    return _joined(batches)


def _batch(arcs: InArcs, turns: Ints, seed: int, first: int, end: int) -> Sample:
    """The sets with these numbers."""
    random, roots = np.random.default_rng([seed, 1, first]), turns[np.arange(first, end) % len(turns)]
    distribution = random.random if arcs.one_try else random.standard_exponential
    seen, distances, count = np.zeros(len(turns), np.bool_), np.empty(0), min(4 * len(roots), _MOST_DRAWS)
    pieces = []
    while len(roots):
        # An unfinished set starts again from the same numbers. New ones would favour small sets.
        distances = np.append(distances, distribution(max(count, len(distances))))
        members, sizes = np.empty(len(roots) + len(distances), np.uint32), np.empty(len(roots), np.int64)
        done, used = reverse_reachable(arcs, roots, distances, seen, members, sizes)
        pieces.append(Sample(sizes[:done].copy(), members[: sizes[:done].sum()].copy()))
        roots, distances, count = roots[done:], distances[used:], min(2 * count, _MOST_DRAWS)
    return _joined(pieces)


def _joined(samples: list[Sample]) -> Sample:
    return Sample(*map(np.concatenate, zip(*samples, strict=True)))


def as_clients(sample: Sample, n: int) -> tuple[Columns, Floats]:
    """A row for each set, and how many sets each row stands for: those that hold only their root are merged."""
    sizes, members = sample
    alone = sizes == 1
    is_lone_root = alone.repeat(sizes)
    roots, counts = np.unique(members[is_lone_root], return_counts=True)
    nodes = np.concatenate([members[~is_lone_root], roots]).view(np.int32)
    start = np.concatenate([[0], sizes[~alone], np.ones(len(roots), np.int64)]).cumsum()
    start = start.astype(np.int32 if start[-1] < 2**31 else np.int64)
    covers = sparse.csr_array((np.ones(len(nodes), np.bool_), nodes, start), (len(start) - 1, n)).tocsc()
    columns = sparse_columns(covers)._replace(values=np.ones(len(nodes)))
    return columns, np.append(np.ones(len(sizes) - counts.sum()), counts)
