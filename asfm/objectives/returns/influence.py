"""Bipartite influence."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from asfm.kernels.columns import entries_of, is_dense
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.families.returns.influence import InfluenceData, dense_states
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.common import storage
from asfm.objectives.common.clients import ClientSum, require_representable
from asfm.objectives.common.covering import every_chance
from asfm.objectives.common.presolve import merge_clients
from asfm.objectives.common.storage import dense_columns, sparse_columns, to_matrix, without_zeros
from asfm.objectives.common.swaps import swapped
from asfm.objectives.coverage.coverage import Coverage, plain_coverage
from asfm.objectives.inputs.arrays import as_matrix, as_weights, require_within
from asfm.objectives.inputs.frames import unwrapped
from asfm.objectives.inputs.types import LabelsLike, MatrixLike, VectorLike
from asfm.objectives.parts import Compact, Heuristics, Kernel, LinearModel, Parts, Scores, Shape


class Influence(ClientSum):
    """f(S) = Σᵢ weights[i] · (1 − Πⱼ∈S (1 − q[i, j])): the expected weight of the targets that are reached.

    Args:
        q: Targets by candidates; the chance, in [0, 1], that the candidate reaches the target.
        weights: One for each target, at least 0; by default 1.
        labels: The candidates' labels; by default a DataFrame's columns, or else the positions.
    """

    def __init__(
        self, q: MatrixLike, weights: VectorLike | None = None, *, labels: LabelsLike = None
    ) -> None:
        matrix, self.labels = as_matrix(q := unwrapped(q), "q", labels)
        self._name_rows(q)
        require_within(matrix, "q", 0, 1, self.labels)
        weights = as_weights(weights, "weights", matrix.shape[0], like=q)
        require_representable(weights, np.ones(len(weights)), "weights")
        matrix = without_zeros(matrix)
        columns = sparse_columns(matrix) if sparse.issparse(matrix) else dense_columns(matrix)
        self._hold(columns, weights, np.zeros(len(weights)))

    def _derive(self, *args: Any, **clients: Any) -> None:
        super()._derive(**clients)
        columns, weights, sweep, m = self._columns, self._weights, self._sweep_work, len(self._weights)
        if is_dense(columns):
            self._data = InfluenceData(columns, storage.no_columns(m), np.append(weights, 0.0))
            self._work, self._member_work = (0.7 * sweep, 2 * sweep), 0.0
        else:
            targets, gains = storage.transposed(columns, weights)
            self._data = InfluenceData(columns, targets, np.concatenate([weights, gains, [0]]))
            self._work = 3.0, 0.1 * (m + self.n) + sweep * (1 + len(columns.rows) / m)
            # Good candidates have long columns, and their entries lie in long rows more often than in short ones.
            lengths = np.diff(targets.start) * 1.0
            self._member_work = float(
                np.diff(columns.start).max() * (lengths @ lengths) / (1 + 3 * lengths.sum())
            )
        # A step of the tangent bound also takes an exponential for each target.
        self._sweep_work = 1.5 * sweep + 10 * m / self.n

    @cached_property
    def _coverage(self) -> Coverage | None:
        """The same function, if every chance is 0 or 1."""
        is_certain = storage.are_integral(self._columns.values)
        return plain_coverage(self._columns, self._weights, self.labels) if is_certain else None

    def _parts(self) -> Parts:
        unmet = self._unmet(lambda among: self._exposure(among) == 0)
        if self._coverage is not None:
            return self._coverage._parts()._replace(origin=self, unmet=unmet)
        bulk = self._dense_gains if is_dense(self._columns) else self._reach_gains
        kernel = Kernel(
            self._data,
            len(self._data.empty),
            *self._work,
            in_place=True,
            bulk=bulk,
            member_work=self._member_work,
        )
        return Parts(
            self,
            self.n,
            self.labels,
            Scores(self._score),
            kernel,
            Shape(lambda size: 1.0, lambda allowed, size: self._score(allowed)),
            bound=self._dual_bound(lambda best: np.minimum(0.5 * self._exposure(best), 2.0), self._logs),
            compact=Compact(self._model),
            presolve=self._presolved,
            heuristics=Heuristics(None if is_dense(self._columns) else partial(swapped, kernel)),
            twins=self._twins,
            needs=partial(every_chance, self._columns, self._weights),
            unmet=unmet,
        )

    def _exposure(self, members: Ints) -> Floats:
        """For each target, −log of the chance that it is missed."""
        if is_dense(self._columns):
            columns, exposure = self._columns.values.reshape(self.n, -1), np.zeros(len(self._weights))
            for start in range(0, len(members), 64):
                exposure += _exposures(columns[members[start : start + 64]]).sum(axis=0)
            return exposure
        exposure = np.zeros(len(self._weights))
        # A few columns at a time, to bound the memory.
        step = 1 + 2**16 * self.n // (1 + len(self._columns.rows))
        for start in range(0, len(members), step):
            rows, chances, _ = entries_of(self._columns, members[start : start + step])
            np.add.at(exposure, rows, _exposures(chances))
        return exposure

    def _score(self, members: Ints) -> float:
        return float((self._weights * -np.expm1(-self._exposure(members))).sum()) + 0.0

    def _dense_gains(self, sets: Bools) -> tuple[Floats, Floats]:
        scores, gains, m = np.empty(len(sets)), np.empty(sets.shape), len(self._weights)
        block = max(16, 2**22 // m)  # sets at a time, to bound the table
        for start in range(0, len(sets), block):
            part = slice(start, start + block)
            states = np.empty((len(sets[part]), m + 1))
            dense_states(self._data, sets[part], states)
            np.matmul(states[:, :m], to_matrix(self._columns, m), out=gains[part])
            scores[part] = states[:, m]
        gains[sets] = 0.0
        return scores, gains

    def _logs(self) -> Floats:
        logs = _exposures(self._columns.values)
        return np.minimum(logs, 1e3, out=logs)  # finite for q = 1, and far above any multiplier

    def _presolved(
        self, limits: SideConstraints, chosen: Ints, candidates: Ints, drop: bool
    ) -> tuple[Parts, Ints]:
        # No candidate is dropped: here a weaker one still adds to a stronger one.
        live = np.zeros(self.n, np.bool_)
        live[candidates] = live[chosen] = True
        columns, weights, floor = merge_clients(self._columns, self._weights, self._floor, live)
        parts = self._parts() if columns is self._columns else self._holding(columns, weights, floor)
        return parts, candidates

    def _model(self, chosen: Ints, candidates: Ints) -> LinearModel:
        """A target meets its candidates in turn. For each, one variable is the chance of being missed so far if it
        is chosen, else 0; another is the chance of having been reached before it, as a share of the most possible.
        """
        missed = self._weights * np.exp(-self._exposure(chosen))
        entries = sparse.csr_array(to_matrix(self._columns, len(missed))[:, candidates]).tocoo()
        count, ones = entries.nnz, np.ones(entries.nnz)
        most = np.minimum(np.bincount(entries.row, entries.data, len(missed)), 1.0)[entries.row]
        follows = np.flatnonzero(np.diff(entries.row) == 0) + 1
        choice = sparse.coo_array((ones, (np.arange(count), entries.col)), (count, len(candidates)))
        before = sparse.coo_array((ones[follows], (follows, follows - 1)), (count, count))
        same = sparse.eye_array(count)
        blocks = [
            [-choice, same, None],
            [None, same, sparse.diags_array(most)],
            [None, before @ sparse.diags_array(entries.data / most), before - same],
        ]
        return LinearModel(
            constant=self._score(chosen),
            gains=np.concatenate([np.zeros(len(candidates)), missed[entries.row] * entries.data, 0 * ones]),
            matrix=sparse.block_array(blocks, format="csr"),
            limits=np.concatenate([0 * ones, ones, 0 * ones]),
        )


def _exposures(chances: Floats) -> Floats:
    exposures = np.negative(chances)
    with np.errstate(divide="ignore"):
        np.log1p(exposures, out=exposures)
    return np.negative(exposures, out=exposures)
