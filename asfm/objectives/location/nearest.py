"""Objectives in which each client counts only its best chosen candidate."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns, entries_of, is_dense
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.location.facility import Facility, dense_gains
from asfm.kernels.families.location.interchange import interchanged
from asfm.kernels.families.location.neighbours import Fetch, Neighbours
from asfm.kernels.families.location.radius import radius_model
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives import parts
from asfm.objectives.common.clients import ClientSum
from asfm.objectives.common.covering import best_offers
from asfm.objectives.common.neighbours import smallest
from asfm.objectives.common.presolve import merge_clients, undominated
from asfm.objectives.common.storage import masked, to_matrix, transposed
from asfm.objectives.inputs.arrays import as_positions
from asfm.objectives.parts import Compact, Heuristics, Kernel, LinearModel, Location, Parts, Scores, Shape
from asfm.objectives.twins import common_refinement, first_equal


class BestOfChosen(ClientSum):
    """The score is Σᵢ weightᵢ · max(floorᵢ, the chosen entries of row i)."""

    _serves_at_floor = False

    @property
    def _opening(self) -> Floats:
        """Each candidate's opening cost."""
        opening = self._definition.get("opening")
        return np.zeros(self.n) if opening is None else opening

    def _parts(self) -> Parts:
        data = Facility(self._columns, self._weights, self._floor)
        m = len(self._weights)
        dense = is_dense(self._columns)
        work, bulk = self._sweep_work, partial(_dense_gains, data) if dense else None
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(self._score, self._shift, self._unit),
            Kernel(data, m, work, work + 0.15 * m, in_place=True, bulk=bulk),
            Shape(lambda size: 1.0, self._ceiling),
            bound=self._dual_bound(self._best),
            compact=Compact(self._model, math.inf if dense else len(self._columns.values)),
            presolve=self._presolved,
            twins=lambda: common_refinement(self._twins(), first_equal(self._opening)),
            needs=partial(best_offers, self._columns, self._weights, self._floor),
            unmet=self._unmet(self._unserved),
            heuristics=Heuristics(partial(interchanged, data)),
            structure=self._location(self._lists, len(self._columns.values)),
        )

    def _location(
        self, source: Callable[[Ints], Columns | Fetch], pairs: int, order: Callable[[], Ints] | None = None
    ) -> Location:
        """The clients' sorted lists, which are made when they are first needed."""
        made: dict[int, Neighbours] = {}  # `functools.cache` would add 3% to a small solve

        def neighbours(limit: int) -> Neighbours:
            if limit not in made:
                cap, integral = -self._weights * self._floor, bool(self._unit)
                made[limit] = Neighbours(
                    source, cap, self._opening, pairs, integral, limit, parts.poll, order
                )
            return made[limit]

        return Location(pairs, neighbours)

    def _lists(self, among: Ints) -> Columns | Fetch:
        weights, n = self._weights, len(among)
        if not is_dense(self._columns) and len(self._columns.rows) < len(weights) * self.n:
            lists = transposed(self._columns, weights)[0]
            lists.values[:] *= -weights.repeat(np.diff(lists.start))
            return lists
        columns = self._columns.values.reshape(self.n, -1)  # as is a sparse matrix that stores every entry
        matrix = (columns if n == self.n else columns[among]).T

        def fetch(clients: Ints, count: int) -> tuple[Ints, Floats, Floats]:
            sites, costs = smallest(np.negative(matrix[clients], order="C"), min(count + 1, n))
            costs *= weights[clients, None]
            beyond = costs[:, -1] if count < n else np.full(len(clients), np.inf)
            return sites[:, :count], costs[:, :count], beyond

        return fetch

    def assignment(self, positions: Iterable[int]) -> Ints:
        """For each client, the position of the chosen candidate that serves it best, or −1 if none serves it.

        Args:
            positions: The chosen candidates, such as a result's `selected`.
        """
        members = as_positions(positions, self.n)
        best, server = np.full(len(self._floor), -np.inf), np.full(len(self._floor), -1)
        for element in members:
            span = slice(*self._given.start[element : element + 2])
            rows = np.arange(len(best)) if is_dense(self._given) else self._given.rows[span]
            better = self._given.values[span] > best[rows]
            best[rows[better]], server[rows[better]] = self._given.values[span][better], element
        is_served = best >= self._floor if self._serves_at_floor else best > self._floor
        return self._by_client(np.where(is_served, server, -1))

    def _best(self, members: Ints) -> Floats:
        """Each client's score."""
        return self._raised(self._columns, self._floor.copy(), members)

    def _unserved(self, members: Ints) -> Bools:
        best = self._raised(self._given, np.full(len(self._floor), -np.inf), members)
        return best < self._floor if self._serves_at_floor else best <= self._floor

    def _raised(self, given: Columns, best: Floats, members: Ints) -> Floats:
        """`best`, raised in place to each client's entries for these members."""
        if not is_dense(given):
            np.maximum.at(best, *entries_of(given, members)[:2])
            return best
        columns = given.values.reshape(self.n, -1)
        for start in range(0, len(members), 64):
            np.maximum(best, columns[members[start : start + 64]].max(axis=0), out=best)
        return best

    def _score(self, members: Ints) -> float:
        return float((self._weights * self._best(members)).sum())

    def _ceiling(self, allowed: Ints, size: int) -> float:
        if len(allowed) < self.n or is_dense(self._columns):
            return self._score(allowed)
        best = self._floor.copy()
        np.maximum.at(best, self._columns.rows.view(np.int32), self._columns.values)
        return float((self._weights * best).sum())

    def _presolved(
        self, limits: SideConstraints, chosen: Ints, candidates: Ints, drop: bool
    ) -> tuple[Parts, Ints]:
        live = np.zeros(self.n, np.bool_)
        live[candidates] = True
        columns, weights, floor = merge_clients(self._columns, self._weights, self._best(chosen), live)
        if drop and "opening" not in self._definition:
            live = undominated(columns, floor, limits, live)
            if np.count_nonzero(live) < 0.9 * len(candidates):  # fewer candidates make more clients equal
                columns, weights, floor = merge_clients(columns, weights, floor, live)
        return self._holding(columns, weights, floor), np.flatnonzero(live)

    def _model(self, chosen: Ints, candidates: Ints) -> LinearModel:
        floor = self._best(chosen)
        matrix = to_matrix(self._columns, len(floor))[:, candidates]
        useful = matrix.data > floor[matrix.indices] if sparse.issparse(matrix) else matrix > floor[:, None]
        entries = masked(matrix, useful).tocoo()
        order = np.lexsort((-entries.data, entries.row))
        start = np.append(0, np.bincount(entries.row, minlength=len(floor)).cumsum())
        lists = Columns(start, entries.col[order], -(self._weights[entries.row] * entries.data)[order])
        cap, opening = -self._weights * floor, self._opening[candidates]
        constant, gains, rows, limits, best = radius_model(lists, cap, opening)
        spent = float(self._opening[chosen].sum())
        return LinearModel(constant - spent, gains, rows, limits, best - spent)


def _dense_gains(data: Facility, sets: Bools) -> tuple[Floats, Floats]:
    scores, gains, m = np.empty(len(sets)), np.empty(sets.shape), len(data.weights)
    together = 4 * min(5, 1 + 2**13 // m)  # few enough states to stay in cache
    dense_gains(data, sets, np.empty(sets.shape[1], np.int64), np.empty((together, m)), scores, gains)
    return scores, gains
