"""The distances from one source to many targets, read from a table or computed from points or fingerprints."""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns, is_dense, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints, bit_count, helper, inlined, kernel
from asfm.kernels.families.bottleneck.bitsets import ZERO, Words
from asfm.kernels.family import fill
from asfm.kernels.metrics import ABSOLUTE, ARC, ROOT, SQUARE

TABLE, JACCARD = -1, -2  # further forms
NO_COLUMNS = Columns(np.zeros(1, np.int64), np.empty(0, np.uint32), np.empty(0))


class Distances(NamedTuple):
    """Sources are the candidates. Targets are the clients, or the candidates again."""

    form: int
    targets: Ints
    weights: Floats  # a factor for each target
    scale: float = 1.0
    table: Columns = NO_COLUMNS  # a column for each source
    places: Ints = np.empty(0, np.int64)  # for a sparse table, each row's place among the targets, or -1
    sources: Floats = np.empty((0, 0))  # a row of coordinates for each
    axes: Floats = np.empty((0, 0))  # a column of coordinates for each target
    bits: Words = np.empty((0, 0), np.uint64)  # a fingerprint for each source

    def to(self, targets: Ints) -> "Distances":
        """The distances to some of the targets. Only for a whole set of them, not for a result of this."""
        places = np.full(len(self.places), -1)
        if len(places):
            places[targets] = np.arange(len(targets))
        axes = self.axes.take(targets, axis=1) if len(self.axes) else self.axes
        return self._replace(targets=targets, weights=self.weights[targets], places=places, axes=axes)

    def row(self, source: int) -> Floats:
        row = np.empty(len(self.targets))
        _one_row(self, source, row)
        return row

    def column(self, target: int) -> Floats:
        """From a whole table, each source's unweighted distance to a target."""
        start, rows, values = self.table
        if is_dense(self.table):
            return values[target :: len(self.targets)]
        column, at = np.full(len(start) - 1, np.inf), np.flatnonzero(rows == target)
        column[start.searchsorted(at, "right") - 1] = values[at]
        return column

    @property
    def is_map(self) -> bool:
        return 0 < len(self.axes) <= 3

    def boxes(self, limit: float) -> Floats:
        """For each 64 targets that are points, a box that holds every point within `limit` of one of them."""
        with np.errstate(over="ignore"):
            spans = np.full(len(self.weights), np.inf)
            np.divide(limit / self.scale, self.weights, out=spans, where=self.weights > 0)
            # A chord is at most twice its arcsine. The last term is for the steps whose squares underflow.
            spans = (np.sqrt(spans) if self.form == SQUARE else spans * (1 + (self.form == ARC))) + 1e-150
        words, points = np.arange(0, len(spans), 64), self.axes
        ends = np.minimum.reduceat(points - spans, words, 1), np.maximum.reduceat(points + spans, words, 1)
        return np.vstack(ends).T.copy()

    @property
    def row_work(self) -> float:
        each = 1 + 0.2 * len(self.axes) + 0.4 * self.bits.shape[1] + 10 * (self.form == ARC)
        return 30 + each * len(self.targets) + len(self.table.rows) / len(self.table.start)


@inlined
def _look_up(distances: Distances, source: int, row: Floats) -> None:
    values, rows = values_of(distances.table, source), rows_of(distances.table, source)
    if is_dense(distances.table):
        for at in range(len(row)):
            row[at] = values[distances.targets[at]]
        return
    fill(row, np.inf)
    for at in range(len(rows)):
        if distances.places[rows[at]] >= 0:
            row[distances.places[rows[at]]] = values[at]


@inlined
def _jaccard(distances: Distances, source: int, row: Floats) -> None:
    ours = distances.bits[source]
    for at in range(len(row)):
        theirs, differing, either = distances.bits[distances.targets[at]], 0, 0
        for word in range(len(ours)):
            differing += bit_count(ours[word] ^ theirs[word])
            either += bit_count(ours[word] | theirs[word])
        row[at] = differing / max(either, 1)


@inlined
def _measure(distances: Distances, source: int, first: int, row: Floats) -> None:
    fill(row, 0.0)
    point, form, scale = distances.sources[source], distances.form, distances.scale
    for axis in range(len(point)):
        places, here = distances.axes[axis, first:], point[axis]
        for at in range(len(row)):
            step = places[at] - here
            row[at] += abs(step) if form == ABSOLUTE else step * step
    if form != ARC:
        for at in range(len(row)):
            row[at] = scale * (math.sqrt(row[at]) if form == ROOT else row[at])
        return
    for at in range(len(row)):
        if row[at] < 3:
            row[at] = scale * math.asin(0.5 * math.sqrt(row[at]))
        else:  # near the antipode the arcsine loses digits, so measure from there
            across = 0.0
            for axis in range(len(point)):
                across += (distances.axes[axis, first + at] + point[axis]) ** 2
            row[at] = scale * math.acos(0.5 * math.sqrt(across))


@helper
def fill_row(distances: Distances, source: int, first: int, row: Floats) -> None:
    """The weighted distances from a source, infinite where a table has none. Only points may have a `first` target."""
    if distances.form == TABLE:
        _look_up(distances, source, row)
    elif distances.form == JACCARD:
        _jaccard(distances, source, row)
    else:
        _measure(distances, source, first, row)
    weights = distances.weights[first:]
    for at in range(len(row)):
        row[at] *= weights[at] if row[at] < np.inf else 1.0


@kernel
def _one_row(distances: Distances, source: int, row: Floats) -> None:
    fill_row(distances, source, 0, row)


@kernel
def nearest_two(distances: Distances, sources: Ints, row: Floats, least: Floats, owners: Ints) -> None:
    """Update each target's two least distances, and their sources. Each of the two has a row of its array."""
    for source in sources:
        fill_row(distances, source, 0, row)
        for at in range(len(row)):
            if row[at] < least[1, at]:
                least[1, at], owners[1, at] = row[at], source
                if row[at] < least[0, at]:
                    least[1, at], owners[1, at] = least[0, at], owners[0, at]
                    least[0, at], owners[0, at] = row[at], source


@kernel
def mark_within(
    distances: Distances,
    sources: Ints,
    limit: float,
    boxes: Floats,
    radii: Floats,
    own: Floats,
    row: Floats,
    sets: Words,
) -> tuple[float, float]:
    """Give each source the set of targets within `limit`. Returns the nearest distances on either side of the limit.

    With `boxes`, each word of targets is skipped by the sources outside its box: the low ends, then the high ends.
    With `radii` for the targets and `own` ones for the sources, a distance is the greatest that the triangle
    inequality allows between two balls. For a squared metric, radii are square roots.
    """
    below, above, axes = 0.0, np.inf, boxes.shape[1] // 2
    for at in range(len(sources)):
        source = sources[at]
        if not axes:
            fill_row(distances, source, 0, row)
        for target in range(len(radii)):
            both = own[at] + radii[target]
            row[target] += both * (both + 2 * math.sqrt(row[target])) if distances.form == SQUARE else both
        for word in range(sets.shape[1]):
            is_far = False
            for axis in range(axes):
                here = distances.sources[source, axis]
                is_far |= (here < boxes[word, axis]) | (here > boxes[word, axes + axis])
            if is_far:
                continue
            bits, block = ZERO, row[64 * word : 64 * word + 64]
            if axes:
                fill_row(distances, source, 64 * word, block)
            for bit in range(len(block)):
                bits |= np.uint64(block[bit] <= limit) << np.uint64(bit)
            sets[at, word] = bits
            for distance in block:
                if (below < distance) & (distance < above):
                    below, above = (distance, above) if distance <= limit else (below, distance)
    return below, above
