"""Objectives in which each client counts only its best chosen candidate."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from asfm.kernels.columns import entries_of, is_dense
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.facility import Facility, dense_gains
from asfm.kernels.heuristics.interchange import interchanged
from asfm.kernels.limits import Limits
from asfm.objectives.clients import ClientSum
from asfm.objectives.inputs import as_positions
from asfm.objectives.parts import Compact, Kernel, LinearModel, Parts, Scores, Shape
from asfm.objectives.presolve import merge_clients, undominated
from asfm.objectives.storage import masked, to_matrix


class BestOfChosen(ClientSum):
    """The score is Σᵢ weightᵢ · max(floorᵢ, the chosen entries of row i)."""

    _serves_at_floor = False

    def _parts(self) -> Parts:
        data, m, dense = (
            Facility(self._columns, self._weights, self._floor),
            len(self._weights),
            is_dense(self._columns),
        )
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
            swaps=partial(interchanged, data),
        )

    def assignment(self, positions: Iterable[int]) -> Ints:
        """For each client, the position of the chosen candidate that serves it best, or −1 if none serves it."""
        members = as_positions(positions, self.n)
        best, server = np.full(len(self._floor), -np.inf), np.full(len(self._floor), -1)
        for element in members:
            span = slice(*self._columns.start[element : element + 2])
            rows = np.arange(len(best)) if is_dense(self._columns) else self._columns.rows[span]
            better = self._columns.values[span] > best[rows]
            best[rows[better]], server[rows[better]] = self._columns.values[span][better], element
        return np.where(best >= self._floor if self._serves_at_floor else best > self._floor, server, -1)

    def _best(self, members: Ints) -> Floats:
        """Each client's score."""
        best = self._floor.copy()
        if not is_dense(self._columns):
            np.maximum.at(best, *entries_of(self._columns, members)[:2])
            return best
        columns = self._columns.values.reshape(self.n, -1)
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

    def _presolved(self, limits: Limits, chosen: Ints, candidates: Ints, drop: bool) -> tuple[Parts, Ints]:
        live = np.zeros(self.n, np.bool_)
        live[candidates] = True
        columns, weights, floor = merge_clients(self._columns, self._weights, self._best(chosen), live)
        if drop:
            live = undominated(columns, floor, limits, live)
            if np.count_nonzero(live) < 0.9 * len(candidates):  # fewer candidates make more clients equal
                columns, weights, floor = merge_clients(columns, weights, floor, live)
        return self._holding(columns, weights, floor), np.flatnonzero(live)

    def _model(self, chosen: Ints, candidates: Ints) -> LinearModel:
        """One variable for each client and each distinct benefit of its: whether it gets at least that.

        It does only if it gets the next better one, or a candidate with exactly this benefit is chosen.
        """
        floor = self._best(chosen)
        matrix: Any = to_matrix(self._columns, len(floor))[:, candidates]
        useful = matrix.data > floor[matrix.indices] if sparse.issparse(matrix) else matrix > floor[:, None]
        entries = masked(matrix, useful).tocoo()
        order = np.lexsort((-entries.data, entries.row))
        rows, columns, values = entries.row[order], entries.col[order], entries.data[order]
        opens = np.ones(len(rows), np.bool_)
        opens[1:] = (np.diff(rows) != 0) | (np.diff(values) != 0)
        client, benefit, count = rows[opens], values[opens], np.count_nonzero(opens)
        follows = np.flatnonzero(np.diff(client) == 0) + 1
        below = floor[client]
        below[follows - 1] = benefit[follows]
        offers = sparse.coo_array(
            (np.ones(len(rows)), (np.cumsum(opens) - 1, columns)), (count, len(candidates))
        )
        chain = sparse.coo_array((np.ones(len(follows)), (follows, follows - 1)), (count, count))
        return LinearModel(
            constant=float(self._weights @ floor),
            gains=np.concatenate([np.zeros(len(candidates)), self._weights[client] * (benefit - below)]),
            matrix=sparse.hstack([-offers, sparse.eye_array(count) - chain], format="csr"),
            limits=np.zeros(count),
        )


def _dense_gains(data: Facility, sets: Bools) -> tuple[Floats, Floats]:
    scores, gains, m = np.empty(len(sets)), np.empty(sets.shape), len(data.weights)
    together = 4 * min(5, 1 + 2**13 // m)  # few enough states to stay in cache
    dense_gains(data, sets, np.empty(sets.shape[1], np.int64), np.empty((together, m)), scores, gains)
    return scores, gains
