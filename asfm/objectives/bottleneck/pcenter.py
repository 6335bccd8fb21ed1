"""The p-centre problem: bring the farthest client as near as can be."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.columns import Columns, is_dense, rows_of, values_of
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.bottleneck.distances import TABLE, Distances
from asfm.objectives.base import Objective
from asfm.objectives.bottleneck.shared import NoKernel, between_points, paired
from asfm.objectives.common.clients import require_representable
from asfm.objectives.common.neighbours import METRICS, NearestSites, as_space, beyond_all
from asfm.objectives.common.storage import dense_columns, masked, sparse_columns
from asfm.objectives.inputs.arrays import Unlabelled, as_positions, as_weights, own_rows, row_labels
from asfm.objectives.inputs.distances import as_distances
from asfm.objectives.inputs.frames import unwrapped
from asfm.objectives.inputs.geometry import as_points, located
from asfm.objectives.inputs.one_way import warn_if_one_way
from asfm.objectives.inputs.types import LabelsLike, MatrixLike, VectorLike
from asfm.objectives.parts import Bottleneck, Parts, Scores, Shape

_NONE_FEASIBLE = "no feasible set of candidates serves every client: allow more, or give more distances"


class PCenter(Objective):
    """Minimises the radius maxᵢ weights[i] · minⱼ∈S distance[i, j].

    `f(S)` and a result's `value` are that radius. It is infinite if S leaves a client unserved, even one of weight 0.

    Args:
        distance: Clients by candidates, at least 0. NaN, inf or an absent sparse entry means that the candidate
            cannot serve the client; a stored 0 is a distance of 0.
        weights: One for each client, at least 0; by default 1.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    def __init__(
        self, distance: MatrixLike, weights: VectorLike | None = None, *, labels: LabelsLike = None
    ) -> None:
        matrix, self.labels = as_distances(distance := unwrapped(distance), "distance", labels)
        self._name_rows(distance)
        warn_if_one_way(distance, matrix, self.labels, "distance", distances=True)
        m = matrix.shape[0]
        weights = as_weights(weights, "weights", m, like=distance)
        if sparse.issparse(matrix):
            table, farthest = sparse_columns(masked(matrix, np.isfinite(matrix.data))), np.full(m, -1.0)
            np.maximum.at(farthest, table.rows, table.values)
        else:
            table = dense_columns(matrix)
            values = table.values.reshape(-1, m)
            values[np.isnan(values)] = math.inf
            farthest = values.max(axis=0, where=values < math.inf, initial=-1.0)
        if farthest.min() < 0:
            row = int(farthest.argmin())
            name = "" if self._row_labels is None else f" {self._row_label(row)!r}"
            raise InputError(f"no candidate can serve the client{name} in row {row} of distance")
        require_representable(weights, farthest, "distance")
        self._define(weights=weights, **table._asdict())

    @classmethod
    def from_points(
        cls,
        clients: ArrayLike,
        sites: ArrayLike | None = None,
        weights: VectorLike | None = None,
        *,
        metric: str = "euclidean",
        labels: LabelsLike = None,
    ) -> Self:
        """The p-centre problem on points. Distances are computed as they are needed.

        Args:
            clients: A row of coordinates for each client, in any dimension.
            sites: A row of coordinates for each candidate; by default the clients.
            weights: One for each client, at least 0; by default 1.
            metric: As for `PMedian.from_points`.
            labels: The sites' labels; by default a DataFrame's index, or else the positions.
        """
        checks.one_of(metric, "metric", tuple(METRICS))
        clients, sites, metric = located(clients, sites, metric)
        ours, theirs = as_points(clients, sites, metric)
        self = object.__new__(cls)._name_rows(clients)
        self.labels = row_labels(sites, labels, len(theirs))
        like = own_rows(clients, self.labels if sites is clients else Unlabelled(), weights)
        weights = as_weights(weights, "weights", len(ours), "client", like)
        require_representable(weights, beyond_all(as_space(ours, theirs, metric, False)), "distance")
        self._define(weights=weights, points=(ours, theirs, metric))
        return self

    def assignment(self, positions: Iterable[int]) -> Ints:
        """For each client, the position of the nearest chosen candidate, or −1 if none serves it."""
        return self._nearest(as_positions(positions, self.n), first=True)[0]

    def farthest_client(self, positions: Iterable[int]) -> int:
        """The row of the client that decides the radius of a set."""
        return int(self._radii(as_positions(positions, self.n)).argmax())

    def _derive(
        self, weights: Floats, points: tuple[Floats, Floats, str] | None = None, **table: Any
    ) -> None:
        self._points, everyone = points, np.arange(len(weights))
        if points is not None:
            self.n, self._distances = len(points[1]), between_points(*points, weights)
            return
        columns = Columns(**table)
        places = everyone[:0] if is_dense(columns) else everyone
        self.n = len(columns.start) - 1
        self._distances = Distances(TABLE, everyone, weights, table=columns, places=places)

    def _nearest(self, members: Ints, first: bool = False) -> tuple[Ints, Floats]:
        """Each client's nearest member, if asked the `first` of equals, and its distance."""
        everyone, table = self._distances.targets, self._distances.table
        if self._points is not None and len(members):
            clients, sites, metric = self._points
            servers = NearestSites(as_space(clients, sites, metric, False), members).servers(first=first)[0]
            return servers, paired(clients, sites[servers], metric)
        if len(members) and is_dense(table) and len(members) * len(everyone) <= 2**22:
            block = table.values.reshape(self.n, -1)[members]
            least = block.min(axis=0)
            return np.where(least < math.inf, members[block.argmin(axis=0)], -1), least
        servers, least = np.full(len(everyone), -1), np.full(len(everyone), math.inf)
        for site in members.tolist():
            rows, values = everyone if is_dense(table) else rows_of(table, site), values_of(table, site)
            nearer = values < least[rows]
            servers[rows[nearer]], least[rows[nearer]] = site, values[nearer]
        return servers, least

    def _radii(self, members: Ints) -> Floats:
        servers, least = self._nearest(members)
        return np.where(servers >= 0, self._distances.weights, 1.0) * least

    def _utility(self, members: Ints) -> float:
        return float(self._radii(members).max())

    def _parts(self) -> Parts:
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(lambda members: -self._utility(members), cost=0.0),
            NoKernel((repr(self),), 0),
            Shape(lambda size: 0.0, lambda allowed, size: 0.0, least_size=1, none_feasible=_NONE_FEASIBLE),
            structure=Bottleneck(self._distances, has_clients=True),
        )
