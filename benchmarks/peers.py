"""The other solvers that asfm is measured against, each on one thread and at its best settings.

Rows are clients and columns are candidates, dense or sparse. A peer's `seconds` leave out reading files,
building a MIP model and compiling. A peer that is absent skips the calling benchmark, with the reason.
"""

import json
import os
import subprocess
import tempfile
import warnings
from pathlib import Path
from time import perf_counter
from typing import Literal, NamedTuple

import highspy
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

Matrix = np.ndarray | sparse.sparray | sparse.spmatrix


class Answer(NamedTuple):
    """What a peer reached. If it ran out of time, `proved` is False and `seconds` is the limit."""

    value: float
    seconds: float
    proved: bool


def submodst(
    family: Literal["facility", "coverage", "influence"],
    matrix: Matrix,
    k: int,
    weights: np.ndarray | None = None,
    *,
    time_limit: float = 60,
) -> Answer:
    """SubModST (Woydt, Komusiewicz and Sommer, ESA 2024), from the binary that ASFM_SUBMODST names."""
    binary = os.environ.get("ASFM_SUBMODST")
    if not binary:
        pytest.skip("ASFM_SUBMODST does not name a SubModST binary")
    matrix = matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
    if family == "influence":
        if weights is not None and np.any(weights != 1):
            raise ValueError("SubModST's influence has no weights")
        function, rows = "BipartiteInfluence", matrix
    else:
        # It turns weighted coverage into this same matrix, whose rows, unlike influence's, are candidates.
        matrix = matrix if weights is None else matrix * weights[:, None]
        function, rows = "FacilityLocation", matrix.T
        if family == "coverage":
            # Told that it is coverage, it also stops as soon as every client is covered.
            function, rows = "WeightedCoverage", np.vstack([matrix.max(axis=1), matrix.T > 0])
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "instance.txt"), Path(folder, "answer.json")
        np.savetxt(source, rows, fmt="%.17g", delimiter=" ")  # It misreads commas in silence.
        # LE-Score is the mode that its authors recommend; the default does not prune.
        flags = {"-i": source, "-o": target, "-f": function, "-k": k, "-t": time_limit, "-n": "LE-Score"}
        subprocess.run([binary, *(str(word) for flag in flags.items() for word in flag)], check=True)
        # Its statistics, which come last, may hold bare words that are not JSON.
        report = json.loads(target.read_text().split('"statistics"')[0].rstrip(",\n") + "}")
    chosen = matrix[:, report["best-s"]]
    value = (1 - (1 - chosen).prod(axis=1) if family == "influence" else chosen.max(axis=1)).sum()
    proved = not report["time-limit-exceeded"]
    return Answer(float(value), report["total-time"] if proved else time_limit, proved)


def highs_pmedian(
    distance: np.ndarray,
    k: int,
    demand: np.ndarray | None = None,
    *,
    linear: LinearConstraint | None = None,
    time_limit: float = 60,
) -> Answer:
    """HiGHS on ReVelle and Swain's model: min Σ dᵢⱼxᵢⱼ where Σⱼ xᵢⱼ = 1, xᵢⱼ ≤ yⱼ and Σ yⱼ = k.

    Under `linear`, a set may be smaller than k.
    """
    m, n = distance.shape
    cost = distance if demand is None else distance * demand[:, None]
    rows = sparse.block_array(
        [
            [np.ones((1, n)), None],
            [None, sparse.kron(sparse.eye_array(m), np.ones((1, n)), format="csr")],
            [-sparse.kron(np.ones((m, 1)), sparse.eye_array(n), format="csr"), sparse.eye_array(m * n)],
        ]
    )
    lower = np.r_[k if linear is None else 0, np.ones(m), np.full(m * n, -np.inf)]
    upper = np.r_[k, np.ones(m), np.zeros(m * n)]
    return _highs(highspy.ObjSense.kMinimize, n, cost.ravel(), rows, lower, upper, time_limit, linear)


def highs_coverage(
    covers: Matrix,
    k: int | None,
    weights: np.ndarray | None = None,
    *,
    costs: np.ndarray | None = None,
    budget: float | None = None,
    linear: LinearConstraint | None = None,
    time_limit: float = 60,
) -> Answer:
    """HiGHS on Church and ReVelle's model: max Σ wᵢxᵢ where xᵢ ≤ Σⱼ aᵢⱼyⱼ, Σ yⱼ ≤ k and Σ cⱼyⱼ ≤ budget."""
    m, n = covers.shape
    limits = [(row, most) for row, most in ((np.ones(n), k), (costs, budget)) if most is not None]
    rows = sparse.block_array(
        [
            [np.array([row for row, _ in limits]), None],
            [-sparse.csr_array(covers, dtype=float), sparse.eye_array(m)],
        ]
    )
    upper = np.r_[[most for _, most in limits], np.zeros(m)]
    weights = np.ones(m) if weights is None else weights
    return _highs(
        highspy.ObjSense.kMaximize, n, weights, rows, np.full_like(upper, -np.inf), upper, time_limit, linear
    )


def highs_worst_coverage(
    covers: Matrix, weights: Matrix, offsets: np.ndarray, k: int, *, time_limit: float = 60
) -> Answer:
    """HiGHS on max t, where t ≤ offsetₛ + Σᵢ wₛᵢxᵢ for each scenario s, and x and y are as in `highs_coverage`."""
    (m, n), weights, offsets = covers.shape, sparse.csr_array(weights), np.asarray(offsets)
    low, span = (
        offsets.min(),
        (offsets + weights.sum(axis=1)).min() - offsets.min(),
    )  # t = low + span · a variable
    rows = sparse.block_array(
        [
            [np.ones((1, n)), None, None],
            [-sparse.csr_array(covers, dtype=float), sparse.eye_array(m), None],
            [None, -weights, np.full((len(offsets), 1), span)],
        ]
    )
    upper = np.r_[k, np.zeros(m), offsets - low]
    lower = np.full_like(upper, -np.inf)
    answer = _highs(highspy.ObjSense.kMaximize, n, np.array([span]), rows, lower, upper, time_limit)
    return answer._replace(value=answer.value + low)


def highs_spacing(gains: np.ndarray, pairs: np.ndarray, k: int, *, time_limit: float = 60) -> Answer:
    """HiGHS on max Σ wⱼyⱼ where yᵢ + yⱼ ≤ 1 for each pair, and Σ yⱼ ≤ k."""
    n, count = len(gains), len(pairs)
    conflicts = sparse.csr_array((np.ones(2 * count), pairs.ravel(), 2 * np.arange(count + 1)), (count, n))
    rows, upper = sparse.vstack([conflicts, np.ones((1, n))]), np.append(np.ones(count), k)
    return _highs(highspy.ObjSense.kMaximize, n, gains, rows, np.full_like(upper, -np.inf), upper, time_limit)


def _highs(
    sense: highspy.ObjSense,
    n: int,
    cost: np.ndarray,
    rows: sparse.sparray,
    lower: np.ndarray,
    upper: np.ndarray,
    time_limit: float,
    linear: LinearConstraint | None = None,
    gap: float = 0.0,
    offset: float = 0.0,
) -> Answer:
    """Solve for n binaries that meet `linear`, and then variables in [0, 1]. `cost` is that of the last variables."""
    rows = sparse.csr_array(rows)
    width = rows.shape[1]
    # The threads are global to the process, and HiGHS refuses a second number of them.
    highspy.Highs.resetGlobalScheduler(True)
    highs = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": gap, "time_limit": float(time_limit)}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.addVars(width, np.zeros(width), np.ones(width))
    highs.changeColsCost(len(cost), np.arange(width - len(cost), width), cost)
    highs.changeColsIntegrality(n, np.arange(n), np.ones(n, dtype=np.uint8))
    highs.addRows(len(lower), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
    if linear is not None:
        sides = sparse.csr_array(linear.A)
        highs.addRows(
            len(linear.lb), linear.lb, linear.ub, sides.nnz, sides.indptr, sides.indices, sides.data
        )
    highs.changeObjectiveOffset(offset)
    highs.changeObjectiveSense(sense)
    start = perf_counter()
    highs.run()
    seconds = perf_counter() - start
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kTimeLimit:
        return Answer(highs.getObjectiveValue(), time_limit, False)
    if status != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {status}")
    return Answer(highs.getObjectiveValue(), seconds, True)


def apricot_greedy(benefit: Matrix, k: int) -> Answer:
    """apricot's lazy greedy for facility location. `benefit` must be square."""
    ranking, seconds = _apricot("FacilityLocationSelection", benefit, k, metric="precomputed")
    return Answer(_benefit_of(benefit, ranking), seconds, False)


def apricot_square_roots(amounts: Matrix, k: int) -> Answer:
    """apricot's lazy greedy for feature-based selection."""
    ranking, seconds = _apricot("FeatureBasedSelection", amounts, k, concave_func="sqrt")
    return Answer(float(np.sqrt(amounts[:, ranking].sum(axis=1)).sum()), seconds, False)


def _apricot(kind: str, matrix: Matrix, k: int, **options: str) -> tuple[list[int], float]:
    apricot = pytest.importorskip("apricot", reason="apricot-select is not installed")

    class Selection(getattr(apricot, kind)):
        def _initialize(self, similarities: Matrix) -> None:
            # It compiles its kernels here, again in every fit.
            start = perf_counter()
            super()._initialize(similarities)
            self.compiling = perf_counter() - start

    # Its rows are the candidates.
    rows = sparse.csr_matrix(matrix.T) if sparse.issparse(matrix) else np.ascontiguousarray(matrix.T)
    if sparse.issparse(rows):
        rows.indices, rows.indptr = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    # The first fit compiles its priority queue.
    Selection(2, optimizer="lazy", **options).fit(rows[:4, :4])
    selection = Selection(k, optimizer="lazy", **options)
    start = perf_counter()
    selection.fit(rows)
    return selection.ranking, perf_counter() - start - selection.compiling


def submodlib_greedy(benefit: Matrix, k: int) -> Answer:
    """submodlib's lazy greedy for facility location, in single precision. `benefit` must be square."""
    submodlib = pytest.importorskip("submodlib", reason="submodlib-py is not installed")
    if sparse.issparse(benefit):
        rows = sparse.csr_matrix(benefit)
        if (rows != rows.T).nnz:
            raise ValueError("submodlib would make this sparse matrix symmetric, and solve another problem")
        options = {"mode": "sparse", "sijs": rows, "num_neighbors": int(np.diff(rows.indptr).max())}
    else:
        # It reads the memory row by row, whatever the array's order.
        options = {"mode": "dense", "sijs": np.ascontiguousarray(benefit, np.float32), "separate_rep": False}
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        start = perf_counter()
        function = submodlib.FacilityLocationFunction(benefit.shape[1], **options)
        picks = function.maximize(k, optimizer="LazyGreedy", show_progress=False)
        seconds = perf_counter() - start
    return Answer(_benefit_of(benefit, [position for position, _ in picks]), seconds, False)


def _benefit_of(benefit: Matrix, selected: list[int]) -> float:
    columns = sparse.csc_array(benefit) if sparse.issparse(benefit) else benefit
    return float(columns[:, selected].max(axis=1).sum())
