"""What `PCenter` and `PDispersion` share."""

from typing import NoReturn

import numpy as np

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats
from asfm.kernels.families.bottleneck.distances import Distances
from asfm.kernels.metrics import ABSOLUTE, ARC, ROOT
from asfm.objectives.common.neighbours import METRICS
from asfm.objectives.parts import Kernel


def between_points(targets: Floats, sources: Floats, metric: str, weights: Floats) -> Distances:
    form, scale = METRICS[metric]
    return Distances(form, np.arange(len(targets)), weights, scale, sources=sources, axes=targets.T.copy())


def paired(one: Floats, other: Floats, metric: str) -> Floats:
    """The distances between points, whose coordinates are on the last axis. Compiles nothing."""
    form, scale = METRICS[metric]
    sums = (np.abs(one - other) if form == ABSOLUTE else np.square(one - other)).sum(axis=-1)
    if form == ARC:
        return scale * np.arctan2(np.sqrt(sums), np.linalg.norm(one + other, axis=-1))
    return scale * (np.sqrt(sums) if form == ROOT else sums)


class NoKernel(Kernel):
    """One distance decides f, so nearly all marginal gains are 0, and its solver uses none. `data` has f's repr."""

    def stack(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            f"{self.data[0]} is decided by one distance, and has no marginal gains: call it on sets"
        )
