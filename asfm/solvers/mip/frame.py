"""Clips and scales a model's objective for a MIP solver.

The solver's tolerances are relative to the largest number in its model. So each of its bounds is raised by an error
allowance, the *resolution*, and it gives a proof only if that is small compared with the optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats
from asfm.objectives.parts import LinearModel
from asfm.solvers.run.ranking import MIP_TOLERANCE

# The objective's size is scaled to about this, so that the solver's absolute tolerances are far below ours.
_SCALED_SIZE = 1e4
# That size is the incumbent's value, but at least this share of the largest gain.
_LEAST_SHARE = 1e-3
# The solver may overlook a scaled gain below this.
_UNSEEN = 1e-6


class ScaledObjective(NamedTuple):
    """No set scores more than `origin + (gains @ x) / scale`."""

    gains: Floats
    origin: float
    scale: float
    resolution: float  # in scores

    def bound(self, claimed: float) -> float:
        """A bound on scores, from the solver's on `gains @ x`."""
        return self.origin + claimed / self.scale + self.resolution


def framed(model: LinearModel, cutoff: float, value: float, integral: bool) -> ScaledObjective:
    """The scaled objective for comparing the sets above `cutoff`, where the incumbent's value is about `value`."""
    best, error = model.best, 0.0
    if best is None:
        wins = float(np.maximum(model.gains, 0).sum())
        best, error = model.constant + wins, 1e-14 * (abs(model.constant) + wins)
    # A score is `best` minus a loss for each variable. Clipping a loss only raises scores, so bounds stay valid. A loss
    # of twice the distance to the cutoff still rules out the same sets.
    most = 2 * max(best + error - cutoff, 0.0) + value
    gains = np.clip(model.gains, -most, most)
    size = max(value, _LEAST_SHARE * np.abs(gains).max(initial=0)) or 1.0
    scale = _SCALED_SIZE / size
    if integral and 1e-3 < scale < 1e4:
        scale = 1.0  # the solver then sees that the objective is integral, and rounds its bounds
        gains = np.clip(model.gains, -math.ceil(min(most, 1e300)), math.ceil(min(most, 1e300)))
    wins, losses = float(np.maximum(gains, 0).sum()), np.abs(gains)
    error += 1e-14 * (abs(best) + wins) + float(losses[losses * scale < _UNSEEN].sum())
    return ScaledObjective(gains * scale, best - wins, scale, 0.5 * MIP_TOLERANCE * size + error)
