"""A start for p-centre on a large map, where swaps of sites cannot shift a whole pattern of them.

The centres move freely to minimise Σ (weight · distance)^q. That is k-means at q = 2, and nears p-centre as q grows.
"""

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.bottleneck.distances import Distances
from asfm.solvers.bottleneck.problem import Spend

_STAGES = (
    (4, 100),
    (8, 100),
    (16, 200),
    (32, 500),
    (64, 1000),
    (128, 1000),
)  # q, and sampled clients for each centre
_STEPS, _MOMENTUM = 70, 0.85


def smoothed(distances: Distances, members: Ints, random: "np.random.Generator", spend: Spend) -> Floats:
    """Coordinates for the centres, starting from those of the members."""
    from scipy.spatial import KDTree  # slow to import

    centres, k = distances.sources[members], len(members)
    order, velocity = random.permutation(np.flatnonzero(distances.weights)), np.zeros_like(centres)
    for power, each in _STAGES:
        sample = np.sort(order[: each * k])
        points, weights = distances.axes.T[sample], distances.weights[sample]
        for _ in range(_STEPS):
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
