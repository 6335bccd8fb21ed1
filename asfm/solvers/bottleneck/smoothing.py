"""A start for p-centre on a large map, where swaps of sites cannot shift a whole pattern of them.

The centres move freely to minimise Σ (weight · distance)^q. That is k-means at q = 2, and nears p-centre as q grows.
"""

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.bottleneck.distances import Distances
from asfm.solvers.bottleneck.problem import Spend, ThresholdProblem

# Each stage's q, its sampled clients for each centre, and its steps. The early ones settle the pattern.
_STAGES = ((4, 100, 280), (8, 100, 140), (16, 200, 70), (32, 300, 70), (64, 500, 70), (128, 700, 40))
_MOMENTUM = 0.93
_CELLS = 7  # of the grid that evens out a sample, along one radius


def in_turns(groups: Ints, order: Ints) -> Ints:
    """The items of `order`, rearranged: first the first of each group, then the second of each, and so on."""
    by_group = np.argsort(groups[order], kind="stable")
    ranks, grouped = np.empty_like(order), groups[order][by_group]
    ranks[by_group] = np.arange(len(order)) - grouped.searchsorted(grouped)
    return order[np.argsort(ranks, kind="stable")]


def evenly(distances: Distances, radius: float, random: "np.random.Generator") -> Ints:
    """The clients that have weight, in an order whose beginning is spread evenly over the map, however they crowd.

    `radius` is a length in their coordinates.
    """
    cells = np.floor(distances.axes * (_CELLS / max(radius, 1e-9 * np.abs(distances.axes).max(), 1e-300)))
    groups = np.array([1, 2**20, 2**40])[: len(cells)] @ cells.astype(np.int64)
    return in_turns(groups, random.permutation(np.flatnonzero(distances.weights)))


def smoothed(problem: ThresholdProblem, members: Ints, order: Ints, spend: Spend) -> Floats:
    """Coordinates for the centres, starting from those of the members. Samples are beginnings of `order`."""
    from scipy.spatial import KDTree  # slow to import

    distances = problem.distances
    centres, k = distances.sources[members], len(members)
    velocity = np.zeros_like(centres)
    for power, each, steps in _STAGES:
        sample = problem.in_spatial_order(order[: each * k])
        points, weights = distances.axes.T[sample], distances.weights[sample]
        for _ in range(steps):
            lengths, owners = KDTree(centres).query(points)
            if not (costs := weights * lengths).any():
                return centres
            pulls = (costs / costs.max()) ** (power - 2) * (weights / weights.max()) ** 2
            moves = [np.bincount(owners, pulls * axis, k) for axis in (points - centres[owners]).T]
            # Newton's step, if the pulls came evenly from all sides.
            velocity = (
                _MOMENTUM * velocity + (moves / (0.5 * power * np.bincount(owners, pulls, k) + 1e-300)).T
            )
            centres = centres + velocity
            spend(200.0 * len(points))
    return centres
