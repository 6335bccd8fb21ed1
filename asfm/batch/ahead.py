"""Compile the kernels ahead of use, for container images and clusters, by starting a hard problem of each kind."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from asfm.bulk import marginal_gains
from asfm.errors import AssumptionError
from asfm.kernels.compiler.cache import writable_folder
from asfm.kernels.compiler.interpreter import stop_interpreting
from asfm.kernels.tree.search import fold
from asfm.objectives.base import Objective, parts_of
from asfm.objectives.blackbox.oracle import Oracle
from asfm.objectives.coverage.coverage import Coverage
from asfm.objectives.design.entropy import Entropy
from asfm.objectives.design.exact_design import Design
from asfm.objectives.design.logdet import LogDet
from asfm.objectives.design.variance import VarianceReduction
from asfm.objectives.generate import generate
from asfm.objectives.location.facility import FacilityLocation
from asfm.objectives.location.pmedian import PMedian
from asfm.objectives.pairwise.pairwise import Pairwise
from asfm.objectives.regression.regression import Regression
from asfm.objectives.returns.concave import Concave
from asfm.objectives.returns.influence import Influence
from asfm.objectives.sums.modular import Modular
from asfm.solvers.solve import solve
from asfm.solvers.solve_target import solve_target

# Long enough for a run to reach the bounds and heuristics that only hard problems get. Compilation does not count.
_SECONDS = 0.5


def compile_ahead(report: Callable[[str], object] = lambda kind: None) -> Path:
    """Fill the disk cache, and return its folder. `report` is told of each kind of problem as it is begun."""
    folder = writable_folder()
    if folder is None:
        raise OSError(
            "compiled kernels cannot be stored: set NUMBA_CACHE_DIR to a folder that can be written"
        )
    stop_interpreting()
    for kind, f in samples():
        report(kind)
        exercise(f)
    return folder


def samples() -> Iterator[tuple[str, Objective]]:
    """An objective for each type of data that kernels are given. Of the countless sums, only the usual ones."""
    random, n = np.random.default_rng(0), 120
    dense, points, response = random.random((300, n)), random.random((1500, 2)), random.random(300)
    thin, costs = sparse.csc_array(dense * (dense > 0.93)), Modular(-random.random(n))
    covariance = np.exp(-20 * ((points[:n, None] - points[:n]) ** 2).sum(axis=2)) + 0.01 * np.eye(n)
    signed = dense[:n] + dense[:n].T - 1
    yield "facility location", FacilityLocation(dense)
    yield "sparse facility location", FacilityLocation(thin)
    yield "p-median on a map", PMedian.from_points(points)
    yield "p-median with opening costs", PMedian.from_points(points[:200], opening=np.full(200, 0.3))
    yield "coverage", Coverage(thin > 0)
    yield "repeated coverage", Coverage(thin > 0, times=2)
    yield "cascades", Coverage.from_cascades(thin[:n], 0.1, samples=2000)
    yield "influence", Influence(0.2 * dense)
    yield "sparse influence", Influence(0.5 * thin)
    yield "pairwise", Pairwise(np.ones(n), signed)
    yield "sparse pairwise", Pairwise(np.ones(n), signed * (np.abs(signed) > 0.7))
    yield "diverse points", Pairwise.from_points(dense)
    yield "log-determinant", LogDet(covariance)
    yield "log-determinant of features", LogDet.from_features(dense[:, :6])
    yield "log-determinant of low rank", LogDet(dense[:n, :6] @ dense[:n, :6].T)
    yield "exact design", Design(dense[:, :6], "A")
    yield "entropy", Entropy(covariance)
    yield "variance reduction", VarianceReduction(covariance)
    yield "regression", Regression(dense[:50, :40], response[:50])
    yield "regression with a ridge", Regression(dense[:30], response[:30], ridge=0.1)
    yield "regression in blocks", Regression(dense[:50, :40], response[:50], blocks={"pair": [0, 1]})
    yield "concave returns", Concave(thin, shape="sqrt")
    yield "modular", Modular(response - 0.5)
    yield "facility location less costs", FacilityLocation(dense) + costs
    yield "coverage less costs", Coverage(thin > 0) + costs
    for gamma, kind in (1.0, "submodular"), (None, "non-decreasing"):
        yield (
            f"your own {kind} function",
            Oracle(lambda s: dense[:, s].max(1, initial=0).sum(), n, gamma=gamma),
        )
    for kind in "loc", "cov", "inf":
        yield f"the paper's perturbed {kind.upper()}", generate(kind, 60, 8)


def exercise(f: Objective) -> None:
    """Call each kernel that this objective can meet."""
    briefly = partial(solve, f, time_limit=_SECONDS, progress=False)
    marginal_gains(f, [[0], [1, 2]])
    briefly(max(2, parts_of(f).shape.least_size), top=2)
    briefly(12)
    briefly(f.n // 4, groups=[(f.labels[:9], 1, 2)])
    briefly(f.n // 4)
    briefly(f.n // 12)
    for method in "astar", "bc-icg":
        with contextlib.suppress(AssumptionError):  # these need a γ
            briefly(
                max(3, parts_of(f).shape.least_size),
                method=method,
                master="native",
                time_limit=0.2 * _SECONDS,
            )
    kernel = parts_of(f).kernel
    if kernel.in_place:  # which only a search for thousands of elements would reach
        fold(kernel.data, kernel.stack(0), np.zeros(0, np.int64))
    if isinstance(f, Coverage):
        solve_target(f, time_limit=_SECONDS, progress=False)
