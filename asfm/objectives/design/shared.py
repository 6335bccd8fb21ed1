"""What the objectives on covariances share: their bounds, and Fedorov's exchange heuristic."""

import functools
from collections.abc import Callable

import numpy as np

from asfm.kernels.bounds.concave import first_warm_start, new_concave_bound
from asfm.kernels.bounds.lagrangian import Effort
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.design.linx_bound import new_linx
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import BoundingMethod
from asfm.objectives.common.swaps import best_swaps
from asfm.objectives.parts import Heuristics

# For each member and each other element, the factor by which swapping them multiplies the determinant.
Ratios = Callable[[Ints, Ints], Floats]


def linx_bound(cheap: BoundingMethod, effort: Effort, n: int, most: int, inner: int) -> BoundingMethod:
    """The linx bound at nodes with at most `most` candidates; see `new_linx`."""
    return new_concave_bound(
        cheap, new_linx(min(n, most), inner), effort, n, most_candidates=most, most_steps=8
    )


def linx_warm_start(n: int, incumbent: Ints) -> Floats:
    return first_warm_start(n, incumbent, np.zeros(2 * n))


def linx_work(n: int, most: int) -> float:
    """See `Bound.sweep_work`."""
    return 0.06 * min(n, most) ** 3 / n + 20.0


def distinct_rows(matrix: Floats) -> tuple[Ints, Ints]:
    """The first of each group of equal rows, and each row's group."""
    groups: dict[bytes, int] = {}
    kinds = np.array([groups.setdefault(row.tobytes(), len(groups)) for row in matrix + 0.0], np.int64)
    return np.unique(kinds, return_index=True)[1], kinds


@np.errstate(all="ignore")
def _exchanged(
    ratios: Ratios, depth: int, limits: SideConstraints, members: Ints, fixed: int, pool: Ints, work: float
) -> tuple[Ints, float]:
    def improvements(members: Ints, others: Ints) -> Floats:
        try:
            return ratios(members, others)[fixed:] - (1 + 1e-11)
        except np.linalg.LinAlgError:
            return np.zeros((len(members) - fixed, len(others)))

    size = len(members)
    step = 5e4 + (size + len(pool)) * (size + depth) * (5 + 0.1 * (size + depth))
    return best_swaps(improvements, step, limits, members, fixed, pool, work)


def exchange(ratios: Ratios, depth: int = 0) -> Heuristics:
    """Descent by Fedorov's best exchange. `depth` is the length of a row of features."""
    return Heuristics(functools.partial(_exchanged, ratios, depth))


def kernel_ratios(inner: Floats, across: Floats, variances: Floats) -> Floats:
    """`Ratios` from K among the members, between them and the others, and on the others' diagonal."""
    inverse = np.linalg.inv(inner + np.eye(len(inner)))
    weights = inverse @ across
    return inverse.diagonal()[:, None] * (1 + variances - (weights * across).sum(axis=0)) + weights**2


def matrix_ratios(matrix: Floats, members: Ints, others: Ints) -> Floats:
    rows = matrix[members]
    return kernel_ratios(rows.take(members, 1), rows.take(others, 1), matrix.diagonal()[others])
