"""Compile every kernel ahead of its use, for images and clusters, by solving a small problem of each kind."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from asfm.bulk import marginal_gains
from asfm.errors import AssumptionError
from asfm.kernels.compiler.cache import writable_folder
from asfm.kernels.compiler.interpreter import stop_interpreting
from asfm.objectives.base import Objective
from asfm.objectives.coverage import Coverage
from asfm.objectives.facility import FacilityLocation
from asfm.objectives.generate import generate
from asfm.objectives.influence import Influence
from asfm.objectives.logdet import LogDet
from asfm.objectives.oracle import Oracle
from asfm.objectives.pairwise import Pairwise
from asfm.objectives.regression import Regression
from asfm.solvers.solve import solve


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
    """An objective for each type of data that kernels are given."""
    random = np.random.default_rng(0)
    dense = random.random((30, 16))
    thin = sparse.csc_array(dense * (dense > 0.9))
    yield "facility location and p-median", FacilityLocation(dense)
    yield "sparse facility location", FacilityLocation(thin)
    yield "coverage", Coverage(dense > 0.8)
    yield "influence", Influence(dense)
    yield "sparse influence", Influence(thin)
    yield "pairwise", Pairwise(np.ones(16), dense.T @ dense)
    yield "log-determinant", LogDet(dense.T @ dense)
    yield "regression", Regression(dense, random.random(30))
    for gamma, kind in (1.0, "submodular"), (None, "non-decreasing"):
        yield (
            f"your own {kind} function",
            Oracle(lambda chosen: dense[0, chosen].sum() ** 0.5, 16, gamma=gamma),
        )
    for kind in "loc", "cov", "inf":
        yield f"the paper's perturbed {kind.upper()}", generate(kind, 12, 3)


def exercise(f: Objective) -> None:
    """Call each kernel that this objective can meet."""
    marginal_gains(f, [[0], [1, 2]])
    solve(f, 3, progress=False)
    solve(f, 3, top=2, progress=False)
    for method in "astar", "bc-icg":
        with contextlib.suppress(AssumptionError):  # these need a γ
            solve(f, 2, method=method, master="native", progress=False)
