"""Weighted coverage."""

import math
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.families.coverage import Cover
from asfm.kernels.heuristics.penalties import wanderer
from asfm.objectives.clients import require_representable
from asfm.objectives.facility import FacilityLocation
from asfm.objectives.geometry import EARTH_RADIUS, pairs_within
from asfm.objectives.inputs import as_matrix, as_weights
from asfm.objectives.parts import Kernel, Parts
from asfm.objectives.storage import are_whole, sparse_columns, transposed, without_zeros


class Coverage(FacilityLocation):
    """f(S) = Σᵢ weights[i] · maxⱼ∈S covers[i, j]: the weight of the clients that some chosen candidate covers.

    Args:
        covers: Clients by candidates; 1 or True where the candidate covers the client. Other values that are at
            least 0 are degrees of cover, of which the best counts.
        weights: One for each client, at least 0; by default 1.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    _INCIDENTAL = ("unit", "binary")

    def __init__(self, covers: Any, weights: Any = None, *, labels: Iterable[Hashable] | None = None) -> None:
        matrix, self.labels = as_matrix(covers, "covers", labels)
        weights = as_weights(weights, "weights", matrix.shape[0], like=covers)
        entries = matrix.data if sparse.issparse(matrix) else matrix
        if entries.dtype == bool or ((entries == 0) | (entries == 1)).all():
            total = require_representable(weights, np.ones(len(weights)), "weights")
            columns, unit = (
                sparse_columns(without_zeros(matrix, math.inf)),
                total < 2**50 and are_whole(weights),
            )
            self._hold(columns, weights, np.zeros(len(weights)), unit=float(unit), binary=True)
        else:
            self._build(without_zeros(matrix), weights, "covers", binary=False)

    @classmethod
    def from_sets(
        cls,
        sets: Mapping[Any, Iterable[Hashable]] | Iterable[Iterable[Hashable]],
        weights: Mapping[Any, float] | None = None,
    ) -> Self:
        """Coverage of items by sets. The clients are the items, in the order in which they first appear.

        Args:
            sets: Each candidate's label with the items that it covers; or just a list of sets of items.
            weights: Each item's weight; by default 1.
        """
        named: Any = sets
        if not isinstance(named, Iterable):
            raise InputError(f"sets must be a mapping from names to sets, or a list of sets, not {sets!r}")
        labels: list[Hashable] = []
        row_of: dict[Hashable, int] = {}
        rows: list[int] = []
        start = [0]
        for label, items in named.items() if hasattr(named, "items") else enumerate(named):
            try:
                if isinstance(items, str | bytes):
                    raise TypeError("a string is one item")
                # A set has no order of its own, and the same input must give the same rows in every process.
                ordered = sorted(items, key=repr) if isinstance(items, set | frozenset) else items
                rows.extend({row_of.setdefault(item, len(row_of)): None for item in ordered})
            except TypeError as error:
                raise InputError(f"sets[{label!r}] must be a collection of hashable items: {error}") from None
            labels.append(label)
            start.append(len(rows))
        if not row_of:
            raise InputError("sets must hold at least one item")
        covers = sparse.csc_array((np.ones(len(rows)), rows, start), shape=(len(row_of), len(labels)))
        if weights is None:
            return cls(covers, labels=labels)
        if not hasattr(weights, "keys"):
            raise InputError("weights must be a mapping from each item to its weight")
        if missing := [item for item in row_of if item not in weights]:
            raise InputError(f"weights has no entry for the item {missing[0]!r}")
        return cls(
            covers, [checks.non_negative(weights[i], f"weights[{i!r}]") for i in row_of], labels=labels
        )

    @classmethod
    def from_points(
        cls,
        clients: Any,
        sites: Any,
        radius: float,
        weights: Any = None,
        *,
        metric: str = "euclidean",
        labels: Iterable[Hashable] | None = None,
        earth_radius: float = EARTH_RADIUS,
    ) -> Self:
        """Coverage of each client by the sites at most `radius` from it.

        Args:
            clients: A row of coordinates for each client.
            sites: A row of coordinates for each candidate.
            radius: How far a site reaches.
            weights: One for each client, at least 0; by default 1.
            metric: "euclidean", or "haversine" for degrees of latitude and longitude and a radius in metres.
            labels: The sites' labels; by default a DataFrame's index, or else the positions.
            earth_radius: In metres, for "haversine".
        """
        covers = pairs_within(clients, sites, radius, metric, earth_radius)
        if labels is None and hasattr(sites, "columns"):
            labels = getattr(sites, "index", None)
        return cls(covers, as_weights(weights, "weights", covers.shape[0], "client", clients), labels=labels)

    def _derive(self, *args: Any, binary: bool = False, **clients: Any) -> None:
        super()._derive(**clients)
        self._cover = None
        if binary:
            uncovered = self._weights * (1 - self._floor)
            rows, gains = transposed(self._columns, uncovered, pattern=True)
            self._cover = Cover(
                self._columns, rows, np.concatenate([uncovered, gains, [self._weights @ self._floor]])
            )

    def _parts(self) -> Parts:
        if (data := self._cover) is None:
            return super()._parts()
        m, width = len(self._weights), len(data.empty)
        push_work = 0.1 * width + self._sweep_work * (1 + 0.25 * len(data.columns.rows) / m)
        return (
            super()
            ._parts()
            ._replace(
                kernel=Kernel(data, width, 3.0, push_work, in_place=True, bulk=self._reach_gains),
                bound=self._dual_bound(lambda incumbent: np.full(m, 0.5)),
                wander=partial(wanderer, data, self._weights),
            )
        )
