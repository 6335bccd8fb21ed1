"""The p-dispersion problem, or max-min diversity: keep the closest pair as far apart as can be."""

import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.bottleneck.bitsets import Words, packed
from asfm.kernels.families.bottleneck.distances import JACCARD, TABLE, Distances
from asfm.objectives.base import Objective
from asfm.objectives.bottleneck.shared import NoKernel, between_points, paired
from asfm.objectives.common.neighbours import METRICS, as_space, beyond_all
from asfm.objectives.common.spectra import symmetric
from asfm.objectives.inputs.alignment import with_rows_as_columns
from asfm.objectives.inputs.arrays import as_matrix, as_positions, refuse, require_within, row_labels
from asfm.objectives.inputs.distances import without_rounding
from asfm.objectives.inputs.frames import unwrapped
from asfm.objectives.inputs.geometry import as_coordinates, located
from asfm.objectives.inputs.types import LabelsLike, MatrixLike
from asfm.objectives.parts import Bottleneck, Parts, Scores, Shape

_BLOCK = 2**20  # pairs, or bits, at a time


class PDispersion(Objective):
    """f(S) is the least distance between two members of S. `solve` maximises it over the sets of exactly k.

    Args:
        distance: A finite matrix of entries that are at least 0, symmetric but for rounding. It need not obey the
            triangle inequality. Its diagonal is not used.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    def __init__(self, distance: MatrixLike, *, labels: LabelsLike = None) -> None:
        table = with_rows_as_columns(unwrapped(distance), "distance")
        matrix, self.labels = as_matrix(table, "distance", labels)
        if sparse.issparse(matrix):
            raise InputError("distance must be dense, since every pair needs one")
        matrix = matrix.astype(np.float64, order="C")
        np.fill_diagonal(matrix, 0.0)
        matrix = without_rounding(matrix) if (matrix < 0).any() else matrix
        require_within(matrix, "distance", 0, math.inf, self.labels)
        self._define(data=symmetric(matrix, "distance"), metric=None)

    @classmethod
    def from_points(cls, points: MatrixLike, *, metric: str = "euclidean", labels: LabelsLike = None) -> Self:
        """The p-dispersion problem on points. Distances are computed as they are needed.

        Args:
            points: A row for each candidate: its coordinates, its embedding or its fingerprint.
            metric: As for `Pairwise.from_points`; or "jaccard" for rows of 0 and 1, which may be sparse. That is
                1 less the Tanimoto similarity.
            labels: The candidates' labels; by default a DataFrame's index, or else the positions.
        """
        checks.one_of(metric, "metric", (*METRICS, "jaccard"))
        if metric == "jaccard":
            data: Floats | Words = _fingerprints(points := unwrapped(points))
        else:
            points, _, metric = located(points, None, metric, "points")
            data = as_coordinates(points, "points", metric)
        self = object.__new__(cls)
        self.labels = row_labels(points, labels, len(data))
        self._define(data=data, metric=metric)
        return self

    def closest_pair(self, positions: Iterable[int]) -> tuple[int, int]:
        """The positions of the two members that are nearest to each other."""
        if len(members := as_positions(positions, self.n)) < 2:
            raise InputError(f"a pair needs two members, but the set has {len(members)}")
        step, best = 1 + _BLOCK // len(members), (math.inf, 0, 0)
        for top in range(0, len(members) - 1, step):
            block = self._ranked(members[top : top + step], members[top:])
            np.fill_diagonal(block, math.inf)
            row, column = divmod(int(block.argmin()), block.shape[1])
            best = min(best, (block[row, column], *sorted(members[[top + row, top + column]].tolist())))
        return best[1], best[2]

    def _derive(self, data: np.ndarray, metric: str | None) -> None:
        self.n, self._data, self._metric = len(data), data, metric
        everyone, ones = np.arange(self.n), np.ones(self.n)
        if metric is None:
            table = Columns(np.arange(self.n + 1) * self.n, np.empty(0, np.uint32), data.ravel())
            self._distances, self._diameter = Distances(TABLE, everyone, ones, table=table), float(data.max())
        elif metric == "jaccard":
            self._distances, self._diameter = Distances(JACCARD, everyone, ones, bits=data), 1.0
        else:
            self._distances = between_points(data, data, metric, ones)
            self._diameter = float(beyond_all(as_space(data, data, metric, False)).max()) * (1 + 1e-7)

    def _ranked(self, rows: Ints, columns: Ints) -> Floats:
        """A new matrix that orders these pairs as their distances do. For a table or fingerprints, it holds them."""
        if self._metric is None:
            return self._data[np.ix_(rows, columns)]
        one, other = self._data[rows], self._data[columns]
        if self._metric == "jaccard":
            one, other = (np.unpackbits(x.view(np.uint8), axis=1).astype(np.float32) for x in (one, other))
            both = (one @ other.T).astype(np.float64)
            either = one.sum(axis=1)[:, None] + other.sum(axis=1) - both
            return (either - both) / np.maximum(either, 1)
        from scipy.spatial.distance import cdist  # slow to import

        return cdist(one, other, "cityblock" if self._metric == "manhattan" else "sqeuclidean")

    def _utility(self, members: Ints) -> float:
        if len(members) < 2:
            return math.inf
        one, other = self.closest_pair(members)
        if self._metric is None or self._metric == "jaccard":
            return float(self._ranked(np.array([one]), np.array([other]))[0, 0])
        return float(paired(self._data[one], self._data[other], self._metric))

    def _parts(self) -> Parts:
        shape = Shape(lambda size: 0.0, lambda *_: self._diameter, lambda size: False, exact_size=True)
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(self._utility),
            NoKernel((repr(self),), 0),
            shape,
            structure=Bottleneck(self._distances, has_clients=False),
        )


def _fingerprints(points: MatrixLike) -> Words:
    matrix = as_matrix(points, "points")[0]
    refuse(matrix, "points", lambda x: (x != 0) & (x != 1), "the metric 'jaccard' needs 0 or 1")
    if not sparse.issparse(matrix):
        return packed(matrix != 0)
    rows, step = sparse.csr_array(matrix != 0), 1 + _BLOCK // matrix.shape[1]
    return np.vstack([packed(rows[top : top + step].toarray()) for top in range(0, rows.shape[0], step)])
