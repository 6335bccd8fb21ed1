"""Symmetric matrices: input checks, and eigenvalue bounds that allow for rounding."""

import math

import numpy as np
from scipy import linalg, sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats
from asfm.kernels.dense import EPSILON
from asfm.objectives.inputs.alignment import with_rows_as_columns
from asfm.objectives.inputs.arrays import as_dense, as_matrix, require_within
from asfm.objectives.inputs.frames import unwrapped
from asfm.objectives.inputs.types import Labels, LabelsLike, Matrix, MatrixLike
from asfm.objectives.parts import poll

# The error that single precision, or a file with six digits, leaves in a number of typical size.
INPUT_ROUNDING = 1e-6
# With more rows, a full eigendecomposition costs far more than one eigenvalue and a factorisation.
_FEW_ROWS = 1000
_PANEL = 256  # columns of a large factorisation between two looks at the clock


def symmetric(matrix: Matrix, name: str) -> Matrix:
    """A checked matrix in double precision. Two triangles that rounding has left unequal are averaged."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}")
    matrix = matrix.astype(np.float64, copy=False)
    if not ((matrix != matrix.T).nnz if sparse.issparse(matrix) else (matrix != matrix.T).any()):
        return matrix
    entries = matrix.data[matrix.data != 0] if sparse.issparse(matrix) else matrix[matrix != 0]
    # A similarity's rounding error is relative to the norms of the vectors, and an inverse's to its largest entry. A
    # huge negative entry only forbids a pair, so it must not raise the tolerance.
    allowance = max(20 * INPUT_ROUNDING * np.median(np.abs(entries)), 1e-15 * entries.max())
    excess = abs(matrix - matrix.T) - INPUT_ROUNDING * (abs(matrix) + abs(matrix.T))
    if excess.max() > allowance:
        i, j = np.unravel_index(excess.argmax(), matrix.shape)
        pair = f"{name}[{i}, {j}] is {matrix[i, j]} and {name}[{j}, {i}] is {matrix[j, i]}"
        raise InputError(f"{name} must be symmetric, but {pair}")
    return 0.5 * matrix + 0.5 * matrix.T


def as_covariance(given: MatrixLike, name: str, labels: LabelsLike) -> tuple[Floats, Labels]:
    """A new dense matrix that is exactly symmetric, and its labels."""
    matrix, named = as_matrix(with_rows_as_columns(unwrapped(given), name), name, labels)
    require_within(matrix, name, -math.inf, math.inf, named)
    matrix = symmetric(as_dense(matrix), name)
    return np.ascontiguousarray(0.5 * matrix + 0.5 * matrix.T), named


def as_noise(noise: float) -> float:
    if not 0 < checks.non_negative(noise, "noise") < math.inf:
        raise InputError(f"noise must be finite and above 0, not {noise!r}")
    return float(noise)


def semidefinite(matrix: Floats, labels: Labels, name: str) -> Floats:
    """The matrix without the negative eigenvalues that rounding explains. Any others are an error."""
    n, variances = len(matrix), matrix.diagonal()
    if variances.min() < -1e-15 * variances.max():
        raise InputError(
            f"{name} must be positive semidefinite, but its diagonal is negative at {labels[variances.argmin()]!r}"
        )
    # Judged as correlations, so that candidates of small variance are held to the same standard.
    spread = np.sqrt(np.where(variances > 0, variances, 1e-9 * np.abs(matrix).max() or 1.0))
    correlation = matrix / spread / spread[:, None]
    if variances.min() >= 0 and is_definite(correlation + 1e-15 * n * np.eye(n)):
        return matrix
    values, vectors = np.linalg.eigh(correlation)
    if not values[0] >= -INPUT_ROUNDING * math.sqrt(n):
        raise InputError(
            f"{name} must be positive semidefinite, but scaled to a unit diagonal it has the eigenvalue {values[0]:.3g}"
        )
    root = spread[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T


def is_definite(matrix: Floats) -> bool:
    """A large matrix is factorised in panels, so that a time limit or Ctrl-C need not wait for all of it."""
    n = len(matrix)
    width, factor = _PANEL if n > _FEW_ROWS else max(n, 1), np.empty((n, n))
    try:
        for start in range(0, n, width):
            end, panel = start + width, matrix[start:, start : start + width]
            if start:
                poll()
                panel = panel - factor[start:, :start] @ factor[start:end, :start].T
            corner = np.linalg.cholesky(panel[:width])
            if end < n:
                below = linalg.solve_triangular(corner, panel[width:].T, lower=True, check_finite=False)
                factor[end:, start:end] = below.T
    except np.linalg.LinAlgError:
        return False
    return True


def top_eigenvalue(matrix: Floats) -> float:
    """An upper bound on the largest eigenvalue, usually a tight one."""
    n, norm = len(matrix), float(np.abs(matrix).sum(axis=1).max())
    error = EPSILON * (8 + 4 * math.sqrt(n)) * norm
    if n <= _FEW_ROWS or not 1e-150 < norm < 1e150:
        return float(np.linalg.eigvalsh(matrix)[-1]) + error
    guess, step = _lanczos(matrix), 1e-5 * norm / n
    # A distance matrix has many eigenvalues just below 0, where the Lanczos method converges slowly.
    guess, shifted = max(0.0, 1.01 * guess) + step, -matrix
    while guess < norm:
        np.fill_diagonal(shifted, guess - matrix.diagonal())
        if is_definite(shifted):
            return guess + error
        guess = max(2 * guess, 1e-3 * norm / n)
    return norm + error


def resolves_bottom(rows: int) -> bool:
    """Whether `top_eigenvalue` can come out below 0, and so bound a definite matrix's eigenvalues from below."""
    return rows <= _FEW_ROWS


def _lanczos(matrix: Floats, steps: int = 60) -> float:
    """An estimate of the top eigenvalue, from below."""
    basis, images = np.zeros((2, steps, len(matrix)))
    vector = np.random.default_rng(0).normal(size=len(matrix))
    for step in range(steps):
        poll()
        for _ in range(2):
            vector = vector - basis.T @ (basis @ vector)
            vector /= np.linalg.norm(vector) or 1.0
        basis[step] = vector
        vector = images[step] = matrix @ vector
    return float(np.linalg.eigvalsh(basis @ images.T)[-1])
