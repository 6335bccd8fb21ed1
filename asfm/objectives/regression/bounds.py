"""The choice of regression kernels.

The Gram matrix and the perspective bound are used where they are accurate and strong, and QR with the span bound
elsewhere.
"""

import math

import numpy as np
from scipy import linalg

from asfm.kernels.bounds.concave import first_warm_start, new_concave_bound
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import Effort
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.regression import blocks, gram
from asfm.kernels.families.regression.leaf_enumeration import new_leaf_enumeration
from asfm.kernels.families.regression.perspective import new_perspective
from asfm.kernels.families.regression.regression import COLLINEAR, RegressionData
from asfm.kernels.families.regression.span_bound import new_span_bound
from asfm.kernels.tree.search import BoundingMethod
from asfm.objectives.parts import Bound, Kernel

# The Gram matrix is accurate enough if no eigenvalue is below the first number, or the second where QR is no option.
_SOUND, _BEARABLE = 1e-4, 1e-9
# The span bound weakens fast as columns are added. The perspective bound was measured to overtake it where the median
# of the extractable diagonal, times the squared number of columns, reaches this.
_STRONG = 500.0
# The most columns for QR, which needs a row for each column's ridge; and the most whose Gram matrix is kept.
_MOST_PADDED, _MOST_KEPT = 1000, 6000
# A block's columns are replaced by an orthonormal basis if no singular value lies between these.
_NOISE, _CLEAR = 1e-13, 1e-2


def in_blocks(
    design: RegressionData, members: tuple[tuple[int, ...], ...], ridge: float
) -> tuple[RegressionData, Ints]:
    """The design with each block's columns side by side, and where those of each begin."""
    parts = [design.columns[list(block)] for block in members]
    if not ridge:  # only the span counts, and a factor's full set of dummies would look collinear
        parts = [_basis(part) for part in parts]
    columns = np.concatenate(parts)
    varying = columns[columns.any(axis=1)]
    least = linalg.svdvals(varying)[-1] if 0 < len(varying) <= columns.shape[1] else 0.0
    start = np.cumsum([0, *map(len, parts)])
    return design._replace(columns=columns, least_singular=max(float(least), COLLINEAR)), start


def _basis(columns: Floats) -> Floats:
    if len(columns) == 1 or not columns.any():
        return columns[:1]
    _, singular, directions = np.linalg.svd(columns, full_matrices=False)
    is_clear = singular[0] > _CLEAR and ((singular < _NOISE) | (singular > _CLEAR)).all()
    return directions[singular > _CLEAR] if is_clear else columns


def search_of(design: RegressionData, start: Ints, ridge: float) -> tuple[Kernel, Bound]:
    n, widest = len(design.columns), int(np.diff(start).max())
    independent = design.least_singular**2 >= _SOUND
    unpadded = ridge >= _BEARABLE and n > _MOST_PADDED
    if unpadded or ((independent or ridge >= _SOUND) and (ridge + independent) * n * n >= _STRONG):
        data = _inner_products(design, start, widest, ridge, independent)
        if unpadded or np.median(data.spare) * n * n >= _STRONG:
            return _by_perspective(data)
    design = _padded(design, ridge) if ridge else design
    rank = len(design.response)
    if widest == 1:
        kernel = Kernel(design, 3 * rank + 1, 30.0 + 2.0 * rank, 50.0 + 3.0 * rank, small=5)
        return kernel, Bound(lambda gains, size, effort: new_span_bound(design, size))
    grouped, mean = blocks.Blocks(design, start, widest), n / (len(start) - 1)
    work = mean**2 * (30.0 + 2.0 * rank)
    kernel = Kernel(grouped, blocks.state_width(grouped), work, work, small=5)
    return kernel, Bound(lambda gains, size, effort: blocks.new_block_span_bound(grouped, size))


def _padded(design: RegressionData, ridge: float) -> RegressionData:
    """A design without a ridge that has the same fits: each column gets the ridge's root in a row of its own."""
    n = len(design.columns)
    rows = [np.column_stack([design.columns.T, design.response]), math.sqrt(ridge) * np.eye(n, n + 1)]
    # With the heavier rows first, the lighter keep their digits.
    triangle = linalg.qr(np.concatenate(rows[:: -1 if ridge > 1 else 1]), mode="r")[0][:n]
    columns, response = triangle[:, :-1].T / math.sqrt(1 + ridge), triangle[:, -1].copy()
    is_full = design.least_singular > COLLINEAR and design.columns.any(axis=1).all()
    spare = ridge + is_full * design.least_singular**2
    least = max(math.sqrt(spare / (1 + ridge)), COLLINEAR)
    return RegressionData(np.ascontiguousarray(columns), response, float(response @ response), least)


def _inner_products(
    design: RegressionData, start: Ints, widest: int, ridge: float, independent: bool
) -> gram.Gram:
    columns, (n, rank) = design.columns, design.columns.shape
    squares = np.einsum("ij,ij->i", columns, columns)
    matrix = columns @ columns.T if n <= _MOST_KEPT or independent else np.empty((0, 0))
    if independent:  # a constant column may be treated as orthogonal to all others
        squares[squares == 0] = 1.0
        np.fill_diagonal(matrix, squares)
    spare = ridge + (_borrowed(matrix) if independent else np.zeros(n))
    squares += ridge
    np.fill_diagonal(matrix, squares[: len(matrix)])
    error = 2.2e-16 * (4 + math.sqrt(rank))
    return gram.Gram(columns, matrix, squares, columns @ design.response, spare, start, widest, error)


def _borrowed(matrix: Floats) -> Floats:
    """A diagonal that can be extracted from a positive definite matrix: a share of each column's residual variance."""
    own = 1 / np.diag(linalg.inv(matrix))
    scaled = matrix / np.sqrt(np.outer(own, own))
    # The margin is far above the eigenvalue's rounding error.
    return 0.999 * linalg.eigvalsh(scaled, subset_by_index=(0, 0))[0] * own


def _by_perspective(data: gram.Gram) -> tuple[Kernel, Bound]:
    n, count = len(data.start) - 1, len(data.squares)
    mean, entry = count / n, 0.3 if len(data.matrix) else 0.2 * data.columns.shape[1]

    def method(gains: GainBound, size: int, effort: Effort) -> BoundingMethod:
        return new_concave_bound(new_leaf_enumeration(data, size), new_perspective(data, size), effort, n)

    gain_work = 2.0 if data.widest == 1 else mean**2 * (20.0 + entry)
    kernel = Kernel(data, gram.state_width(data), gain_work, 50.0 + mean * count * (1.0 + entry), small=10)
    return kernel, Bound(method, warm_start=lambda incumbent: first_warm_start(n, incumbent))
