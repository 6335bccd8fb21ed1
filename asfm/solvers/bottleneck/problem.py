"""What p-centre and p-dispersion have in common: a score that is one distance, and so a yes or no at each level."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.bottleneck.bitsets import Words, empty_sets
from asfm.kernels.families.bottleneck.distances import Distances, mark_within, nearest_two
from asfm.kernels.side_constraints import bar_swaps
from asfm.solvers.run.run import Run

# Is told of work that has been done, and raises if the task must end.
Spend = Callable[[float], None]
SLICE = 3e6  # of work between two such calls
_FEW_TARGETS = 256  # with more, it pays to skip those that are far away


class ThresholdProblem:
    """Looks for sets that score above a level. It offers them to the run, and tightens the run's bound."""

    def __init__(self, run: Run, distances: Distances) -> None:
        self.run, self.distances = run, distances
        # The targets that the relaxations hold. They only grow, and what one task adds serves all.
        self.active = np.zeros(len(distances.targets), np.bool_)

    def greedy(self, spend: Spend) -> None:
        """Offer the set of the farthest-first rule."""
        raise NotImplementedError

    def polish(self, random: "np.random.Generator", spend: Spend) -> None:
        """Offer a better start than that, if there is a way."""

    def local_search(self, level: float, work: float, random: "np.random.Generator", spend: Spend) -> None:
        """Offer a set above the level, unless about this much work finds none."""
        raise NotImplementedError

    def decide(self, level: float, random: "np.random.Generator", spend: Spend) -> None:
        """Offer a set above the level, or prove that there is none."""
        raise NotImplementedError

    def replace_in_turn(self, members: Ints, merits: Callable[[Floats], Floats], spend: Spend) -> Ints:
        """Swap each free member of a feasible set for the candidate of most merit that keeps it feasible.

        `merits` is given each target's least distance from the members before that one.
        """
        constraints, members = self.run.constraints, members.copy()
        limits, everyone = constraints.limits, np.arange(self.run.f.n)
        least = np.full(len(self.active), math.inf)
        for slot in range(len(members)):
            if slot:
                np.minimum(least, self.distances.row(int(members[slot - 1])), out=least)
                spend(2 * self.distances.row_work)
            if slot < len(constraints.include):
                continue
            merit = np.where(limits.allowed, merits(least), -math.inf)
            merit[members[:slot]], later = -math.inf, merit[members[slot:]]
            if not constraints.plain:
                bar_swaps(limits, limits.used_by(members), members[slot : slot + 1], everyone, merit[None])
                merit[members[slot:]] = later
            best = int(merit.argmax())
            members[members == best], members[slot] = members[slot], best
        return members

    def in_spatial_order(self, targets: Ints) -> Ints:
        """Distinct targets, in the order that `within` is fastest for."""
        is_worth_it = self.distances.is_map and len(targets) > _FEW_TARGETS
        return self._order[np.isin(self._order, targets, kind="table")] if is_worth_it else targets

    @functools.cached_property
    def _order(self) -> Ints:
        return spatial_order(self.distances.axes.T)

    @functools.cached_property
    def site_ranks(self) -> Ints:
        """On a map, each candidate's place in spatial order."""
        return np.argsort(spatial_order(self.distances.sources))

    @functools.cached_property
    def kinds(self) -> Ints:
        """A number for each candidate, the same for two only if the constraints cannot tell them apart."""
        constraints, kinds = self.run.constraints, np.zeros(self.run.f.n, np.int64)
        if not constraints.plain:
            (start, rows, amounts), seen = constraints.limits.usage, dict[bytes, int]()
            for at, (low, high) in enumerate(zip(start[:-1].tolist(), start[1:].tolist(), strict=True)):
                kinds[at] = seen.setdefault(rows[low:high].tobytes() + amounts[low:high].tobytes(), len(seen))
        kinds[constraints.include] = -1 - constraints.include
        return kinds


def spatial_order(points: Floats) -> Ints:
    from scipy.spatial import KDTree  # slow to import

    return KDTree(points).indices


def slices(count: int, each: float, spend: Spend) -> Iterator[slice]:
    """The parts of a loop whose items take `each` work."""
    step = 1 + int(SLICE / each)
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))
        spend(each * min(step, count - start))


def nearest(distances: Distances, sources: Ints, spend: Spend) -> tuple[Floats, Ints]:
    """Each target's two least distances, in two rows; and their sources, or -1."""
    m = len(distances.targets)
    least, owners, row = np.full((2, m), math.inf), np.full((2, m), -1), np.empty(m)
    for part in slices(len(sources), 1.5 * distances.row_work, spend):
        nearest_two(distances, sources[part], row, least, owners)
    return least, owners


def within(
    distances: Distances, sources: Ints, limit: float, spend: Spend, radii: Floats | None = None
) -> tuple[Words, float, float]:
    """`mark_within` for all the sources. With `radii`, they are the targets too.

    On a map, it is fastest if the targets are in spatial order, and the distance above the limit may be understated.
    """
    m, each, below, above = len(distances.targets), 1.5 * distances.row_work, 0.0, math.inf
    sets, row, boxes = empty_sets(len(sources), m), np.empty(m), np.empty((0, 0))
    if radii is None and distances.is_map and m > _FEW_TARGETS and len(sources):
        above, boxes = 1.05 * limit, distances.boxes(1.06 * limit)
        lows, highs = np.hsplit(boxes, 2)
        sample = distances.sources[sources[:: 1 + len(sources) // 16], None]
        each *= 0.1 + 1.5 * ((lows <= sample) & (sample <= highs)).all(axis=2).mean()
    radii = np.empty(0) if radii is None else radii
    for part in slices(len(sources), each, spend):
        low, high = mark_within(distances, sources[part], limit, boxes, radii, radii[part], row, sets[part])
        below, above = max(below, low), min(above, high)
    return sets, below, above
