"""`Coverage` with `times`, as the solvers see it."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from asfm import checks
from asfm.kernels.columns import Columns, entries_of
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.families.coverage.backup import Backup, new_backup_bound
from asfm.kernels.families.coverage.local_search import annealed, lasting_search
from asfm.kernels.families.coverage.solution import Clients
from asfm.objectives.common.covering import Needs
from asfm.objectives.common.storage import no_columns, sparse_columns, to_matrix, transposed
from asfm.objectives.inputs.arrays import as_vector, refuse
from asfm.objectives.inputs.frames import is_scalar, unwrapped
from asfm.objectives.inputs.types import Matrix, VectorLike
from asfm.objectives.parts import Bound, Compact, Heuristics, Kernel, LinearModel, Parts, Scores, Shape

# Dominance is tested only if that takes at most this many products.
_MOST_PRODUCTS = 2e7


def as_times(times: VectorLike, m: int, like: object) -> Ints:
    """One whole number for each client."""
    if is_scalar(times := unwrapped(times)):
        return np.full(m, min(checks.whole(times, "times", 1), 2**31))
    counts = as_vector(times, "times", m, "client", like)
    rule = "give whole numbers from 1"
    refuse(counts, "times", lambda x: ~((x >= 1) & (x < 2**31) & (x == np.rint(x))), rule)
    return counts.astype(np.int64)


class Backups:
    """Backup coverage: each client counts once `times` of the chosen columns cover it."""

    def __init__(self, columns: Columns, weights: Floats, times: Ints) -> None:
        self._columns, self._times, self._m = columns, times, len(times)
        self._weights = weights * (np.bincount(columns.rows, minlength=self._m) >= times)
        self._rows, self._first_gains = transposed(columns, self._weights, pattern=True)

    def parts(self, origin: Any, unit: float) -> Parts:
        m, n, entries = self._m, origin.n, len(self._columns.rows)
        clients = Clients(self._columns, self._rows, self._weights, self._times)
        search, sweep = (clients, float(self._weights.sum()), self._first_gains), 6 + entries / n
        data = Backup(self._columns, self._weights, self._times)
        return Parts(
            origin,
            n,
            origin.labels,
            Scores(self._score, unit=unit),
            Kernel(data, m + 1, sweep, 2 * sweep + 0.1 * m, in_place=True),
            Shape(lambda size: 0.0, self._ceiling),
            bound=Bound(
                lambda gains, size, effort: new_backup_bound(data, self._betters),
                warm_start=lambda _: np.full(m, 0.5),
                breaks_symmetry=lambda limits: len(limits.upper) == 1 and not limits.maximal,
            ),
            compact=Compact(self._model, entries),
            heuristics=Heuristics(partial(annealed, *search), partial(lasting_search, *search)),
            needs=self._needs,
        )

    def lacking(self, members: Ints) -> Ints:
        """How many more covers each client needs; at most 0 if it counts."""
        return self._times - np.bincount(entries_of(self._columns, members)[0], minlength=self._m)

    @cached_property
    def _betters(self) -> Columns:
        n, counts = len(self._first_gains), np.diff(self._rows.start) * (self._weights > 0)
        if counts @ (1.0 * counts) > _MOST_PRODUCTS:
            return no_columns(n)
        covers = self._among(np.arange(n))[np.flatnonzero(self._weights)]
        shared, sizes = (covers.T @ covers).tocoo(), covers.sum(axis=0)
        better, worse = shared.row, shared.col
        wins = (shared.data == sizes[worse]) & ((sizes[better] > sizes[worse]) | (better < worse))
        return sparse_columns(sparse.csc_array((shared.data[wins], (better[wins], worse[wins])), (n, n)))

    def _score(self, members: Ints) -> float:
        return float((self._weights * (self.lacking(members) <= 0)).sum())

    def _ceiling(self, allowed: Ints, size: int) -> float:
        return float((self._weights * ((self.lacking(allowed) <= 0) & (self._times <= size))).sum())

    def _among(self, candidates: Ints) -> Matrix:
        return sparse.csr_array(to_matrix(self._columns, self._m)[:, candidates])

    def _needs(self, candidates: Ints) -> Needs:
        wanted = np.flatnonzero((self._weights > 0) & (self.lacking(candidates) <= 0))
        return self._among(candidates)[wanted], self._times[wanted].astype(np.float64)

    def _model(self, chosen: Ints, candidates: Ints) -> LinearModel:
        """A binary variable for each undecided client, at most its new covers divided by the number that it lacks."""
        lacking, reach = self.lacking(chosen), np.append(chosen, candidates)
        undecided = np.flatnonzero((self._weights > 0) & (lacking > 0) & (self.lacking(reach) <= 0))
        demands = sparse.diags_array(lacking[undecided].astype(np.float64), shape=(len(undecided),) * 2)
        return LinearModel(
            constant=self._score(chosen),
            gains=np.append(np.zeros(len(candidates)), self._weights[undecided]),
            matrix=sparse.hstack([-self._among(candidates)[undecided], demands], format="csr"),
            limits=np.zeros(len(undecided)),
            best=self._score(reach),
            integral=True,
        )
