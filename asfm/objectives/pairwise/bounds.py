"""What both forms of `Pairwise` share: the concave bound, the local search, and distances."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from asfm.kernels.bounds.concave import first_warm_start, new_concave_bound
from asfm.kernels.bounds.gain import GainBound
from asfm.kernels.bounds.lagrangian import NO_EFFORT, Effort
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.dense import EPSILON
from asfm.kernels.families.pairwise.pairwise import Pairs
from asfm.kernels.families.pairwise.points import PointDiversity
from asfm.kernels.families.pairwise.quadratic_bound import Curvature, new_quadratic, quadratic_warm_start
from asfm.kernels.families.pairwise.tabu import BREADTH, new_tabu, tabu_search
from asfm.kernels.metrics import ABSOLUTE, ARC, ROOT, SQUARE
from asfm.kernels.side_constraints import SideConstraints
from asfm.kernels.tree.search import BoundingMethod, examine
from asfm.objectives.common.spectra import top_eigenvalue
from asfm.objectives.parts import Bound, Heuristics, Kernel, LocalSearch

_BLOCK = 2**19  # distances at a time
# Moves without improvement that end a short tabu search, and one round of the long one.
_QUICK, _LASTING = 12, 1500


def curvature(matrix: Floats) -> Curvature:
    n, largest, means = len(matrix), float(max(matrix.max(), -matrix.min())), matrix.mean(axis=0)
    # Where the utilities are mostly positive, the direction of all ones has by far the highest eigenvalue.
    lopsided = means.sum() > 2 * math.sqrt(n) * largest * (matrix[:: 1 + n // 100] / largest).std()
    overall = math.inf if lopsided else top_eigenvalue(matrix)
    # Any vector in place of the means would leave the form on vectors that sum to 0 as it is.
    offsets = means - 0.5 * means.mean() + 0.5 * largest / n
    centred = top_eigenvalue(matrix - offsets - offsets[:, None]) + 4 * EPSILON * n * largest
    return Curvature(min(centred, overall), overall, largest, 0.0)


def concave(
    n: int,
    cheap: Callable[[], BoundingMethod],
    relaxed: Callable[[], tuple[PointDiversity, Curvature]],
    is_monotone: Callable[[int], bool],
) -> Bound:
    def method(_: GainBound, size: int, effort: Effort) -> BoundingMethod:
        if effort == NO_EFFORT and type(cheap()) in examine.registry:  # which is far quicker to compile
            return cheap()
        first, relaxation = cheap(), new_quadratic(*relaxed(), is_monotone(size))
        return new_concave_bound(first, relaxation, effort, n, most_steps=10, slack=0.7)

    def warm_start(incumbent: Ints) -> Floats:
        return first_warm_start(n, incumbent, quadratic_warm_start(n, relaxed()[1]))

    return Bound(method, warm_start=warm_start, sweep_work=20.0)


def _tabu_searched(
    kernel: Kernel, limits: SideConstraints, members: Ints, fixed: int, pool: Ints, work: float, *plan: int
) -> tuple[Ints, float, float]:
    """The best set of a tabu search by the `plan` of seed, kicks and patience; its score; and the work spent."""
    (seed, kicks, patience), start = plan, 2e4 + len(members) * kernel.push_work
    step = 150 + (BREADTH + 2) * (0.6 * kernel.push_work + len(pool))
    tabu = new_tabu(members, limits, seed)
    assert isinstance(kernel.data, Pairs | PointDiversity)
    moves = tabu_search(kernel.data, tabu, limits, fixed, pool, kicks, patience, max(1, int(work / step)))
    return tabu.best[: tabu.trail["best_size"][0]], float(tabu.trail["best"][0]), start + moves * step


def heuristics(kernel: Kernel) -> Heuristics:
    return Heuristics(functools.partial(_descent, kernel), functools.partial(_lasting, kernel))


def _descent(
    kernel: Kernel, limits: SideConstraints, members: Ints, fixed: int, pool: Ints, work: float
) -> tuple[Ints, float]:
    """A short tabu search."""
    if not len(pool):
        return members, work
    better, _, spent = _tabu_searched(kernel, limits, members, fixed, pool, work, 0, 0, _QUICK)
    return better, work - spent


def _lasting(kernel: Kernel, limits: SideConstraints, members: Ints, fixed: int) -> LocalSearch:
    """Repeated tabu searches from perturbed copies of the best set so far."""
    pool, elite, record = np.flatnonzero(limits.allowed), members, -math.inf

    def resume(random: np.random.Generator, work: float, cutoff: float) -> tuple[Ints | None, float]:
        nonlocal elite, record
        seed, kicks = int(random.integers(2**30)), int(random.integers(2, 4 + min(len(elite), 100)))
        work = max(work, 1e7)  # a shorter search would not recover from its perturbation
        found, score, spent = _tabu_searched(kernel, limits, elite, fixed, pool, work, seed, kicks, _LASTING)
        if score >= record:
            elite, record = found, score
        return found if score > cutoff else None, spent

    return resume


def _distances(diversity: PointDiversity, ones: Floats, others: Floats) -> Floats:
    from scipy.spatial.distance import cdist  # slow to import

    names = {ABSOLUTE: "cityblock", ROOT: "euclidean", SQUARE: "sqeuclidean", ARC: "euclidean"}
    table = cdist(ones, others, names[diversity.form])
    return diversity.scale * (np.arctan2(table, cdist(ones, -others)) if diversity.form == ARC else table)


def all_distances(diversity: PointDiversity, points: Floats) -> Floats:
    matrix = np.empty((len(points), len(points)))
    for top in range(0, len(points), 64):
        matrix[top : top + 64, top:] = _distances(diversity, points[top : top + 64], points[top:])
        matrix[top:, top : top + 64] = matrix[top : top + 64, top:].T
    return matrix


def distance_sums(diversity: PointDiversity, points: Floats, members: Ints) -> Iterator[float]:
    """Numbers that add up to the distances of all pairs of members."""
    chosen, step = points[members], max(1, min(256, _BLOCK // max(1, len(members))))
    for top in range(0, len(members), step):
        if len(diversity.matrix):
            table = diversity.matrix[np.ix_(members[top : top + step], members[top:])]
        else:
            table = _distances(diversity, chosen[top : top + step], chosen[top:])
        own = np.triu(table[:, :step], 1).ravel()
        # A few distances are added exactly, since they may cancel against the own utilities.
        yield from own.tolist() if len(members) <= step else [own.sum(), table[:, step:].sum()]


def farthest(diversity: PointDiversity, points: Floats) -> Floats:
    """An upper bound on each point's greatest distance. Without a matrix, it goes through the centre."""
    if len(diversity.matrix):
        return diversity.matrix.max(axis=1)
    centre = points[:1] if diversity.form == ARC else 0.5 * (points.min(axis=0) + points.max(axis=0))[None]
    power = 2 if diversity.form == SQUARE else 1
    radii = _distances(diversity, points, centre)[:, 0] ** (1 / power)
    return (radii + radii.max()) ** power * (1 + 1e-13) + 1e-14 * diversity.scale * (diversity.form == ARC)
