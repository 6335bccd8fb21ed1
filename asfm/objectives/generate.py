"""The paper's random instances."""

import numpy as np

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats
from asfm.objectives.base import Objective
from asfm.objectives.blackbox.perturbed import Perturbed
from asfm.objectives.coverage.coverage import Coverage
from asfm.objectives.inputs.types import Matrix
from asfm.objectives.location.facility import FacilityLocation
from asfm.objectives.returns.influence import Influence

_FAMILIES = {"loc": FacilityLocation, "cov": Coverage, "inf": Influence}
_MOST_CANDIDATES = 20_000


def draw(kind: str, n: int, seed: int) -> tuple[Floats, Floats | None]:
    """The matrix, with n + 1 rows, and the weights of an unperturbed instance."""
    checks.one_of(kind, "kind", tuple(_FAMILIES))
    if checks.whole(n, "n", 1) > _MOST_CANDIDATES:
        raise InputError(f"n must be at most {_MOST_CANDIDATES}, since the matrix is dense, but n is {n}")
    random = np.random.default_rng(checks.whole(seed, "seed"))
    uniform = random.random((n + 1, n))
    if kind == "loc":
        return uniform, None
    if kind == "cov":
        return (uniform < 0.15).astype(np.float64), random.random(n + 1)
    return (uniform < 0.1) * random.random(n), None


def build(kind: str, matrix: Matrix, weights: Floats | None) -> Objective:
    return _FAMILIES[checks.one_of(kind, "kind", tuple(_FAMILIES))](matrix, weights)


def generate(kind: str, n: int, k: int, *, gamma: float = 0.8, seed: int = 0) -> Objective:
    """One of the paper's random instances, with n candidates and n + 1 clients.

    Args:
        kind: "loc" (facility location), "cov" (weighted coverage) or "inf" (bipartite influence).
        n: The number of candidates.
        k: The greatest size of the 1000k sets that are drawn for a reward.
        gamma: The ratio that the rewards keep. With 1 there are none, and the base objective is returned.
        seed: Fixes the instance.
    """
    base = build(kind, *draw(kind, n, seed))
    checks.size(k, n)
    return base if checks.ratio(gamma) == 1 else Perturbed(base, k, gamma=gamma, seed=seed)
