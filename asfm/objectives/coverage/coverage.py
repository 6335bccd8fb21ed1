"""Weighted coverage."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.coverage.cascades import InArcs
from asfm.kernels.families.coverage.coverage import CoverageData
from asfm.kernels.families.coverage.local_search import early_search, lasting_search
from asfm.kernels.families.coverage.solution import Clients
from asfm.objectives.common.clients import require_representable
from asfm.objectives.common.merging import Merged, group_weights
from asfm.objectives.common.storage import are_integral, binary_columns, to_matrix, transposed, without_zeros
from asfm.objectives.coverage import sampling
from asfm.objectives.coverage.backup import Backups, as_times
from asfm.objectives.coverage.radius import is_crowded, merged_pairs_within, pairs_within
from asfm.objectives.inputs.alignment import by_key, is_keyed
from asfm.objectives.inputs.arrays import as_matrix, as_positions, as_weights, refuse
from asfm.objectives.inputs.frames import as_column, is_scalar, row_index, unwrapped
from asfm.objectives.inputs.geometry import EARTH_RADIUS, as_chord, as_points, located
from asfm.objectives.inputs.networks import as_network
from asfm.objectives.inputs.one_way import Computed, warn_if_one_way
from asfm.objectives.inputs.sets import as_incidence
from asfm.objectives.inputs.types import Labels, LabelsLike, MatrixLike, VectorLike
from asfm.objectives.inputs.warn import warn
from asfm.objectives.location.facility import FacilityLocation
from asfm.objectives.parts import Kernel, Parts


class Coverage(FacilityLocation):
    """f(S) = Σᵢ weights[i] · maxⱼ∈S covers[i, j]: the weight of the clients that some chosen candidate covers.

    Args:
        covers: Clients by candidates; 1 or True where the candidate covers the client. Other values that are at
            least 0 are degrees of cover, of which the best counts. One above 1 draws a warning.
        weights: One for each client, at least 0; by default 1.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
        times: How many chosen candidates must cover a client before it counts: a number, or one for each client.
            Above 1, `covers` must hold only 0 and 1, and f is not submodular.
    """

    _INCIDENTAL = ("unit", "binary")

    def __init__(
        self,
        covers: MatrixLike,
        weights: VectorLike | None = None,
        *,
        labels: LabelsLike = None,
        times: VectorLike = 1,
    ) -> None:
        matrix, self.labels = as_matrix(covers := unwrapped(covers), "covers", labels)
        self._name_rows(covers)
        warn_if_one_way(covers, matrix, self.labels, "covers")
        weights = as_weights(weights, "weights", matrix.shape[0], like=covers)
        counts = as_times(times, len(weights), covers)
        more: dict[str, Any] = {"times": counts} if counts.max() > 1 else {}
        entries = matrix.data if sparse.issparse(matrix) else matrix
        if entries.dtype == bool or ((entries == 0) | (entries == 1)).all():
            total = require_representable(weights, np.ones(len(weights)), "weights")
            columns, unit = binary_columns(matrix), total < 2**50 and are_integral(weights)
            self._hold(columns, weights, np.zeros(len(weights)), unit=float(unit), binary=True, **more)
            return
        if more:
            rule = "with times it must be 0 or 1"
            refuse(matrix, "covers", lambda x: (x != 0) & (x != 1), rule, self.labels)
        warning = _input_warning(entries, matrix.shape)
        self._build(without_zeros(matrix), weights, "covers", binary=False)
        if warning:
            warn(warning)

    @classmethod
    def from_sets(
        cls,
        sets: Mapping[Any, Iterable[Hashable]] | Iterable[Iterable[Hashable]],
        weights: Mapping[Any, float] | None = None,
        *,
        times: int | Mapping[Any, int] = 1,
    ) -> Self:
        """Coverage of items by sets. The clients are the items, in the order in which they first appear.

        Args:
            sets: Each candidate's label with the items that it covers; or just a list of sets of items.
                Missing values, such as NaN and None, are left out with a warning.
            weights: Each item's weight; by default 1.
            times: How many chosen sets must hold an item before it counts: a number, or each item's.
        """
        covers, items, labels = as_incidence(sets)
        if weights is not None and not is_keyed(weights := as_column(weights)):
            raise InputError("weights must be a mapping from each item to its weight")
        if not is_scalar(times := as_column(times)) and not is_keyed(times):
            raise InputError("times must be a whole number, or a mapping from each item to one")
        item_weights = None if weights is None else _by_item(weights, "weights", items)
        each = _by_item(times, "times", items) if is_keyed(times) else times
        f = cls(Computed(covers), item_weights, labels=labels, times=each)
        f._row_labels = items
        return f

    @classmethod
    def from_points(
        cls,
        clients: ArrayLike,
        sites: ArrayLike,
        radius: float,
        weights: VectorLike | None = None,
        *,
        metric: str = "euclidean",
        labels: LabelsLike = None,
        earth_radius: float = EARTH_RADIUS,
        times: VectorLike = 1,
    ) -> Self:
        """Coverage of each client by the sites at most `radius` from it.

        Args:
            clients: A row of coordinates for each client, or a GeoDataFrame.
            sites: A row of coordinates for each candidate.
            radius: How far a site reaches.
            weights: One for each client, at least 0; by default 1.
            metric: "euclidean", or "haversine" for degrees of latitude and longitude and a radius in metres.
            labels: The sites' labels; by default a DataFrame's index, or else the positions.
            earth_radius: In metres, for "haversine".
            times: How many chosen sites must reach a client before it counts: a number, or one for each client.
        """
        checks.one_of(metric, "metric", ("euclidean", "haversine"))
        clients, sites, metric = located(clients, sites, metric)
        chord = as_chord(radius, metric, earth_radius)
        ours, theirs = as_points(clients, sites, metric)
        labels = row_index(sites) if labels is None else labels
        weights = as_weights(weights, "weights", len(ours), "client", clients)
        times = as_times(times, len(ours), clients)
        if not is_crowded(ours, theirs):
            covers = pairs_within(ours, theirs, chord)
            return cls(covers, weights, labels=labels, times=times)._name_rows(clients)
        require_representable(weights, np.ones(len(weights)), "weights")
        covers, leaders, rows = merged_pairs_within(ours, theirs, chord, times)
        f = cls(covers, group_weights(rows, weights), labels=labels, times=times[leaders])
        return f._standing_for(Merged(rows, weights))._name_rows(clients)

    @staticmethod
    def from_cascades(
        graph: Any,
        probability: float | str | None = None,
        *,
        model: str = "independent",
        samples: int | None = None,
        seed: int = 0,
        threads: int = 1,
        labels: LabelsLike = None,
    ) -> "Cascades":
        """The expected number of nodes that a cascade from the chosen nodes reaches, themselves included.

        The expectation is taken over a random sample, and **a proof holds for that sample**. The best set's value on it
        is a little too high: `resample` gives fresh cascades to value the set on, and `standard_error` the error.

        Args:
            graph: A square sparse matrix whose entry (u, v) is the probability that u activates v; a table of directed
                edges, with the columns source, target and perhaps probability; or a networkx graph, whose edges may
                have a "probability" or "weight". Each copy of a repeated edge in a table is another chance.
            probability: Replaces the graph's own: a number for every edge, or "degree" for 1 / the target's in-degree.
            model: "independent": each active node has one try along each edge. "threshold": a node turns active once
                the probabilities on the edges from active nodes add up to its threshold, which is uniform on [0, 1].
            samples: How many cascades to draw. By default, enough for a standard error of 1% of the best single node's
                value, which is less for a larger set; but no more than can be solved in about 2 GB.
            seed: Fixes the sample, whatever the number of threads.
            threads: How many share the drawing; -1 for every core.
            labels: For a matrix, the nodes' labels. Otherwise all the nodes, in the order wanted; by default a graph's
                own order, or a table's nodes sorted.
        """
        checks.one_of(model, "model", ("independent", "threshold"))
        network = as_network(graph, probability, labels)
        return Cascades._drawn(sampling.in_arcs(network, model), network.labels, samples, seed, threads)

    def assignment(self, positions: Iterable[int]) -> Ints:
        """For each client, the position of the chosen candidate that covers it best, or −1 if it is not covered.

        Args:
            positions: The chosen candidates, such as a result's `selected`.
        """
        members = as_positions(positions, self.n)
        servers = super().assignment(members)
        if self._backups is None:
            return servers
        return np.where(self._by_client(self._backups.lacking(members) > 0), -1, servers)

    def _derive(self, *args: Any, binary: bool = False, times: Ints | None = None, **clients: Any) -> None:
        super()._derive(**clients)
        self._cover = None
        self._backups = None if times is None else Backups(self._columns, self._weights, times)
        if binary and times is None:
            uncovered = self._weights * (1 - self._floor)
            rows, gains = transposed(self._columns, uncovered, pattern=True)
            empty = np.concatenate([uncovered, gains, [self._weights @ self._floor]])
            self._cover = CoverageData(self._columns, rows, empty)

    def _parts(self) -> Parts:
        if (backups := self._backups) is not None:
            lack = "cannot be covered often enough"
            unmet = self._unmet(lambda among: backups.lacking(among) > 0, lack=lack)
            return backups.parts(self, self._unit)._replace(unmet=unmet, twins=self._twins)
        if (data := self._cover) is None:
            return super()._parts()
        m, width = len(self._weights), len(data.empty)
        push_work = 0.1 * width + self._sweep_work * (1 + 0.25 * len(data.columns.rows) / m)
        parts = super()._parts()
        return parts._replace(
            kernel=Kernel(data, width, 3.0, push_work, in_place=True, bulk=self._reach_gains),
            bound=self._dual_bound(lambda incumbent: np.full(m, 0.5)),
            heuristics=parts.heuristics._replace(
                lasting=lambda *start: lasting_search(*self._clients(data), data.empty[m:-1], *start),
                early=lambda limits, members, fixed: early_search(
                    *self._clients(data), limits, members, fixed, self._score(members)
                ),
            ),
        )

    def _clients(self, data: CoverageData) -> tuple[Clients, float]:
        """The local searches' data, and the score of covering every client that can be covered."""
        m, reached = len(self._weights), data.clients.start[1:] > data.clients.start[:-1]
        clients = Clients(data.columns, data.clients, data.empty[:m] * reached, np.ones(m, np.int64))
        return clients, float(self._weights @ np.where(reached, 1.0, self._floor))


class Cascades(Coverage):
    """What `Coverage.from_cascades` makes: the expected number of nodes reached, over a sample of cascades.

    Attributes:
        samples: The number of cascades in the sample.
        seed: The seed with which they were drawn.
    """

    samples: int
    seed: int

    @classmethod
    def _drawn(cls, arcs: InArcs, labels: Labels, samples: int | None, seed: int, threads: int) -> Self:
        f, n = object.__new__(cls), len(labels)
        f.labels, f.seed = labels, checks.whole(seed, "seed")
        wanted = None if samples is None else checks.whole(samples, "samples", 1)
        sample = sampling.draw(arcs, wanted, f.seed, checks.threads(threads))
        f.samples, (columns, counts) = len(sample.sizes), sampling.as_clients(sample, n)
        weights, floor = counts * (n / f.samples), np.zeros(len(counts))
        f._hold(columns, weights, floor, binary=True, arcs=arcs._asdict())
        error = sampling.relative_error(f.gains().max() / n * f.samples, f.samples)
        if samples is None and error > sampling.POOR_ERROR:
            warn(
                f"only {f.samples} cascades fit the default limit of memory, so the reach of the best single node "
                f"has a standard error of {error:.0%}: give samples= to draw more"
            )
        return f

    def resample(self, samples: int | None = None, *, seed: int | None = None, threads: int = 1) -> Self:
        """The same network with fresh cascades. Use it to value a set that was chosen on this sample.

        Args:
            samples: How many to draw; by default as for `Coverage.from_cascades`.
            seed: By default, one more than this sample's.
            threads: How many share the drawing; -1 for every core.
        """
        arcs = InArcs(**self._definition["arcs"])
        return self._drawn(arcs, self.labels, samples, self.seed + 1 if seed is None else seed, threads)

    def standard_error(self, positions: Iterable[int]) -> float:
        """The standard error of a set's value, in nodes. It holds for a set that was not chosen on this sample."""
        value = self(positions)
        return math.sqrt(value * max(self.n - value, 0.0) / self.samples)

    def __repr__(self) -> str:
        return f"Coverage(n={self.n}, samples={self.samples})"

    def _identity(self) -> tuple[object, ...]:
        given = self._as_given()
        return type(self).__name__, self.labels, given["start"], given["rows"], given["weights"]

    def _with_weights(self, weights: Floats, unit: float) -> Coverage:
        plain = object.__new__(Coverage)
        plain.labels = self.labels
        plain._hold(self._columns, weights, self._floor, unit=unit, binary=True)
        return plain

    def _holding(self, *clients: Any, **more: Any) -> Parts:
        """Other clients are no longer a sample."""
        return self._with_weights(self._weights, 0.0)._holding(*clients, **more)

    @functools.cached_property
    def _counted(self) -> Coverage:
        """The number of sets covered. Its values are whole, so a bound needs only to come within 1 of the best."""
        return self._with_weights(np.rint(self._weights * (self.samples / self.n)), 1.0)

    def _utility(self, members: Ints) -> float:
        return self.n / self.samples * self._counted._utility(members)

    def _parts(self) -> Parts:
        return super()._parts()._replace(multiple=(self.n / self.samples, self._counted))


def plain_coverage(columns: Columns, weights: Floats, labels: Labels) -> Coverage:
    """Coverage by the entries that are not 0, for an objective of another family that amounts to it."""
    f, matrix = object.__new__(Coverage), to_matrix(columns, len(weights))
    f.labels, unit = labels, weights.sum() < 2**50 and are_integral(weights)
    columns = binary_columns(matrix.sign() if sparse.issparse(matrix) else matrix)
    f._hold(columns, weights, np.zeros(len(weights)), unit=float(unit), binary=True)
    return f


def _by_item(given: Any, name: str, items: list[Hashable]) -> list[float]:
    pairs = zip(items, by_key(given, items, name, "the item "), strict=True)
    return [checks.non_negative(value, f"{name}[{item!r}]") for item, value in pairs]


def _input_warning(entries: np.ndarray, shape: tuple[int, int]) -> str:
    """A warning if the entries look like codes, ratings, counts or distances, which exceed 1; or else ""."""
    if not (most := entries.max(initial=0)) > 1:
        return ""
    if entries.size == shape[0] * shape[1] and entries.min() > 0:
        finding = f"covers has no 0 and goes up to {most:g}, so every candidate covers every client"
    else:
        finding = f"covers goes up to {most:g}, and a client counts its weight times its largest chosen entry"
    return (
        f"{finding}. For codes such as 1 for yes and 2 for no, pass covers == 1; for ratings, counts or distances, "
        "a comparison such as covers >= 4. If the entries are benefits, use FacilityLocation"
    )
