"""The p-median problem, as facility location on negated distances."""

import functools
import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from asfm import checks
from asfm.errors import InputError
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.location.neighbours import Fetch
from asfm.kernels.families.location.opening_costs import OpeningCosts
from asfm.kernels.families.location.points import PointLocation
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.common import neighbours
from asfm.objectives.common.clients import require_representable
from asfm.objectives.common.neighbours import METRICS, NearestSites, all_distances, as_space
from asfm.objectives.common.storage import SPARSE_BELOW, are_integral, dense_columns, masked, sparse_columns
from asfm.objectives.inputs import arrays
from asfm.objectives.inputs.arrays import Unlabelled, as_positions, as_weights, own_rows, row_labels
from asfm.objectives.inputs.distances import as_distances
from asfm.objectives.inputs.frames import is_scalar, unwrapped
from asfm.objectives.inputs.geometry import as_points, located
from asfm.objectives.inputs.one_way import warn_if_one_way
from asfm.objectives.inputs.types import Labels, LabelsLike, Matrix, MatrixLike, VectorLike
from asfm.objectives.location.nearest import BestOfChosen
from asfm.objectives.parts import Compact, Heuristics, Kernel, Parts, Scores, Shape

# Points with up to this many pairs become a matrix at once; with up to the second number, during presolve.
FEW_PAIRS, _PRESOLVED_PAIRS = 2**18, 2**23


class PMedian(BestOfChosen):
    """Minimises the total cost Σᵢ demand[i] · minⱼ∈S distance[i, j].

    A result's `value` is that cost. `f(S)` is the saving against choosing nothing, where a client costs `unserved`,
    or else its greatest distance, or, if some candidate cannot serve it, more than all other costs together.

    Args:
        distance: Clients by candidates, at least 0. NaN, inf or an absent sparse entry means that the candidate
            cannot serve the client; a stored 0 is a distance of 0.
        demand: One for each client, at least 0; by default 1.
        unserved: The distance charged to a client that nothing serves more cheaply: a number, or one for each
            client. Without it, or where it is inf, the client must be served.
        opening: What it costs to choose a candidate, added to the total: a number, or one for each, in order or as
            a mapping from labels. `solve` then needs no k, and takes one as an upper limit.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    _serves_at_floor = True

    def __init__(
        self,
        distance: MatrixLike,
        demand: VectorLike | None = None,
        *,
        unserved: VectorLike | None = None,
        opening: VectorLike | None = None,
        labels: LabelsLike = None,
    ) -> None:
        matrix, self.labels = as_distances(distance := unwrapped(distance), "distance", labels)
        self._name_rows(distance)
        warn_if_one_way(distance, matrix, self.labels, "distance", distances=True)
        m, n = matrix.shape
        weights = as_weights(demand, "demand", m, like=distance)
        charge = _charges(unserved, m, distance)
        matrix, nearest, farthest, reachable = _survey(matrix)
        required = charge == math.inf
        if (required & (reachable == 0)).any():
            row = np.argmax(required & (reachable == 0))
            raise InputError(f"no candidate can serve the client in row {row} of distance; give `unserved`")
        worst = np.where(required, farthest, charge)
        nearest = np.minimum(nearest, worst)
        more, most, integral = _opening_costs(opening, self.labels)
        exact = require_representable(weights, worst, "distance") + most < 2**48 and integral

        # Each client's least cost is taken out, so that a large constant costs no precision.
        least_cost, lowest = float((weights * nearest).sum()), -math.inf
        floor = nearest - worst
        at_risk = required & (reachable < n)
        idle = at_risk & (weights == 0)
        if at_risk.any():
            # Leaving out one such client then costs more than any way of serving them all.
            penalty = 2 * (most - float(weights @ floor)) or 1.0
            weights[idle] = 1.0
            floor[at_risk] = -penalty / weights[at_risk]
            lowest = -0.75 * penalty
        if sparse.issparse(matrix):
            matrix.data = np.where(idle[matrix.indices], 0.0, nearest[matrix.indices] - matrix.data)
            columns = sparse_columns(matrix)
            exact = exact and are_integral(columns.values)
        else:
            columns = dense_columns(matrix, nearest)
            values = np.negative(columns.values, out=columns.values).reshape(n, m)
            if reachable.min() < n:
                absent = ~np.isfinite(values)
                values[absent | idle] = 0.0
                exact = exact and are_integral(columns.values)
                np.copyto(values, 2 * floor - 1, where=absent)
            else:
                exact = exact and are_integral(columns.values)
        shift, unit = -float((weights * floor).sum()), float(exact and are_integral(weights, floor[~at_risk]))
        scoring = {"least_cost": least_cost, "least_size": int(required.any()), "lowest": lowest}
        self._hold(columns, weights, floor, shift, unit, **scoring, **more)

    @classmethod
    def from_points(
        cls,
        clients: ArrayLike,
        sites: ArrayLike | None = None,
        demand: VectorLike | None = None,
        *,
        metric: str = "euclidean",
        unserved: VectorLike | None = None,
        floor: bool = False,
        opening: VectorLike | None = None,
        labels: LabelsLike = None,
    ) -> Self:
        """The p-median problem on points. Their distances are not all held, unless they are few.

        Args:
            clients: A row of coordinates for each client, in any dimension; or a GeoDataFrame.
            sites: A row of coordinates for each candidate; by default the clients.
            demand: One for each client, at least 0; by default 1.
            metric: "euclidean", "sqeuclidean", "manhattan", "cosine", or "haversine" for metres between degrees of
                latitude and longitude, in that order unless a DataFrame's columns name the other.
            unserved: The distance charged to a client that nothing serves more cheaply, as for `PMedian`.
            floor: Whether to round each distance down to a whole number.
            opening: What it costs to choose a site, as for `PMedian`.
            labels: The sites' labels; by default a DataFrame's index, or else the positions.
        """
        checks.one_of(metric, "metric", tuple(METRICS))
        clients, sites, metric = located(clients, sites, metric)
        ours, theirs = as_points(clients, sites, metric)
        named, m = row_labels(sites, labels, len(theirs)), len(ours)
        space = as_space(ours, theirs, metric, bool(floor))
        shared = named if sites is clients else Unlabelled()
        weights = as_weights(demand, "demand", m, "client", own_rows(clients, shared, demand))
        charge = _charges(unserved, m, own_rows(clients, shared, unserved))
        worst = np.where(charge == math.inf, neighbours.beyond_all(space), charge)
        if m * len(theirs) <= FEW_PAIRS:
            labels = None if isinstance(named, Unlabelled) else named
            f = cls(all_distances(space), weights, unserved=charge, opening=opening, labels=labels)
            return f._name_rows(clients)
        self = object.__new__(cls)._name_rows(clients)
        self.labels = named
        more, most, exact = _opening_costs(opening, self.labels)
        total = require_representable(weights, worst, "distance") + most
        exact &= total < 2**48 and are_integral(weights, worst)
        keeps_integers = metric in ("manhattan", "sqeuclidean")
        integral = floor or (keeps_integers and are_integral(ours.ravel(), theirs.ravel()))
        self._define_merged(
            points=(ours, theirs, metric, space.integral),
            weights=weights,
            floor=-worst,
            shift=float(weights @ worst),
            unit=float(exact and integral),
            least_cost=0.0,
            least_size=int((charge == math.inf).any()),
            lowest=-math.inf,
            **more,
        )
        return self

    def assignment(self, positions: Iterable[int]) -> Ints:
        """For each client, the position of the nearest chosen candidate, or −1 if none serves it.

        Args:
            positions: The chosen candidates, such as a result's `selected`.
        """
        if self._space is None:
            return super().assignment(positions)
        return self._by_client(self._nearest_sites(as_positions(positions, self.n)))

    def _nearest_sites(self, members: Ints) -> Ints:
        assert self._space is not None
        if not len(members):
            return np.full(len(self._floor), -1)
        servers, distances = NearestSites(self._space, members).servers(first=True)
        return np.where(distances <= -self._floor * (1 + 1e-14), servers, -1)

    def _derive(
        self, *args: Any, points: tuple[Floats, Floats, str, bool] | None = None, **clients: Any
    ) -> None:
        self._space = None if points is None else as_space(*points)
        if self._space is None:
            super()._derive(**clients)
            return
        self._weights, self._floor = clients["weights"], clients["floor"]
        self._shift, self._unit = clients["shift"], clients["unit"]
        self.n = len(self._space.sites)
        self._sweep_work = 6 + 2.0 * len(self._floor) + self._space.clients.size

    def _best(self, members: Ints) -> Floats:
        if self._space is None:
            return super()._best(members)
        if not len(members):
            return self._floor.copy()
        return np.maximum(self._floor, -NearestSites(self._space, members).servers()[1])

    def _on_points(self) -> Parts:
        assert self._space is not None
        data = PointLocation(self._space, self._weights, self._floor)
        m, work = len(self._floor), self._sweep_work
        order = functools.cache(functools.partial(neighbours.spatial_order, self._space.clients))
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(self._score, self._shift, self._unit),
            Kernel(data, m, work, work, in_place=True),
            Shape(lambda size: 1.0, lambda allowed, size: 0.0),
            bound=self._dual_bound(self._best),
            compact=Compact(lambda *sets: self._as_matrix().compact.model(*sets)),
            presolve=self._presolved_matrix if m * self.n <= _PRESOLVED_PAIRS else None,
            unmet=self._unmet(lambda among: self._nearest_sites(among) < 0),
            structure=self._location(self._lists_of_points, m * self.n, order),
        )

    def _lists_of_points(self, among: Ints) -> Fetch:
        assert self._space is not None
        finder = NearestSites(self._space, among)

        def fetch(clients: Ints, count: int) -> tuple[Ints, Floats, Floats]:
            sites, distances, beyond = finder.nearest(clients, count)
            weights = self._weights[clients]
            return sites, distances * weights[:, None], beyond * weights if count < len(among) else beyond

        return fetch

    def _as_matrix(self) -> Any:
        """The parts of this objective, with all distances held."""
        assert self._space is not None
        if len(self._floor) * self.n > 2**27:
            raise InputError("these points have too many pairs for a compact model: use method='auto'")
        columns = dense_columns(-all_distances(self._space))
        return self._holding(columns, self._weights, self._floor, points=None)

    def _presolved_matrix(
        self, limits: SideConstraints, chosen: Ints, candidates: Ints, drop: bool
    ) -> tuple[Parts, Ints]:
        return self._as_matrix().presolve(limits, chosen, candidates, drop)

    def _parts(self) -> Parts:
        parts, own = super()._parts() if self._space is None else self._on_points(), self._definition
        scores = parts.scores._replace(lowest=own["lowest"], cost=own["least_cost"])
        parts = parts._replace(scores=scores, shape=parts.shape._replace(least_size=own["least_size"]))
        return _with_opening_costs(parts, own["opening"]) if "opening" in own else parts

    def _utility(self, members: Ints) -> float:
        return float(self._weights @ (self._best(members) - self._floor) - self._opening[members].sum())


def _opening_costs(opening: VectorLike | None, labels: Labels) -> tuple[dict[str, Floats], float, bool]:
    """The opening costs as entries of the definition, their sum, and whether they are integral."""
    if opening is None:
        return {}, 0.0, True
    each, n = unwrapped(opening), len(labels)
    given = [each] * n if is_scalar(each) else arrays.in_order_of_labels(each, labels, "opening")
    costs = as_weights(given, "opening", len(labels), "candidate")
    total = require_representable(costs, np.ones(len(costs)), "opening")
    return {"opening": costs}, total, are_integral(costs)


def _with_opening_costs(parts: Parts, opening: Floats) -> Parts:
    """The parts with opening costs. Such an f can decrease, but it is still submodular, as the gain bound needs."""
    kernel, bound, served = parts.kernel, parts.bound, parts.scores.of
    assert bound is not None
    return parts._replace(
        scores=parts.scores._replace(of=lambda members: served(members) - float(opening[members].sum())),
        kernel=kernel._replace(data=OpeningCosts(kernel.data, opening), width=kernel.width + 1, bulk=None),
        shape=parts.shape._replace(
            gamma=lambda size: 0.0,
            is_monotone=lambda size: size == 0,
            is_submodular=lambda size: True,
            self_limiting=True,
        ),
        bound=bound._replace(
            method=lambda gains, *more: bound.method(
                gains._replace(inverse_gamma=1.0, noise=math.inf), *more
            ),
            uses_gamma=False,
        ),
        heuristics=Heuristics(),
        needs=None,
    )


def _charges(unserved: VectorLike | None, m: int, like: object) -> Floats:
    return np.full(m, math.inf) if unserved is None else arrays.as_limits(unserved, "unserved", m, like)


def _survey(matrix: Matrix) -> tuple[Matrix, Floats, Floats, Ints]:
    """The matrix, sparse if few entries are finite; and each row's least and greatest of those, and their number."""
    m = matrix.shape[0]
    finite = np.isfinite(matrix.data if sparse.issparse(matrix) else matrix)
    if not sparse.issparse(matrix) and np.count_nonzero(finite) >= SPARSE_BELOW * matrix.size:
        matrix, where = matrix.astype(np.float64, copy=False), True if finite.all() else finite
        nearest = matrix.min(axis=1, where=where, initial=math.inf)
        return matrix, nearest, matrix.max(axis=1, where=where, initial=0), np.count_nonzero(finite, axis=1)
    matrix, nearest, farthest = masked(matrix, finite), np.full(m, math.inf), np.zeros(m)
    np.minimum.at(nearest, matrix.indices, matrix.data)
    np.maximum.at(farthest, matrix.indices, matrix.data)
    return matrix, nearest, farthest, np.bincount(matrix.indices, minlength=m)
