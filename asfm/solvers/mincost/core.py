"""A covering problem, and its presolve."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.presolve.dominance import undominated_patterns
from asfm.kernels.side_constraints import SideConstraints
from asfm.objectives.parts import poll

_NESTING_WORK, _MOST_PASSES = 1e7, 30


class Core(NamedTuple):
    """Add `candidates` to `chosen`, so that their entries in each row of `matrix` add up to what the row `needs`.

    Entries are at most 1, and add up without rounding as far as twice the need. So every test of a row is exact.
    """

    chosen: Ints
    candidates: Ints
    matrix: sparse.csr_array
    needs: Floats

    @property
    def is_weighted(self) -> bool:
        """Whether this is more than a set cover or multicover."""
        return bool((self.matrix.data != 1).any())

    def forms(self, *, values: bool = False) -> tuple[Columns, Columns]:
        """The matrix by columns and by rows, with sorted indices; without `values`, only its pattern."""
        self.matrix.sort_indices()
        return as_columns(self.matrix.tocsc(), values), as_columns(self.matrix, values)

    def fixed(self, taken: Bools, free: Bools) -> "Core":
        """With some candidates chosen, and only the `free` ones left."""
        needs = self.needs - self.matrix @ taken
        rows, columns = np.flatnonzero(needs > 0), np.flatnonzero(free & ~taken)
        matrix = sparse.csr_array(self.matrix[rows][:, columns])
        if (needs[rows] < 1).any():
            matrix.data = np.minimum(matrix.data, needs[rows].repeat(np.diff(matrix.indptr)))
        return Core(
            np.append(self.chosen, self.candidates[taken]), self.candidates[columns], matrix, needs[rows]
        )

    def members(self, picks: Bools | Ints) -> Ints:
        return np.append(self.chosen, self.candidates[picks])

    def surplus(self, members: Ints) -> Floats:
        """By how much a set exceeds each row's need."""
        return self.matrix @ np.isin(self.candidates, members) - self.needs

    def is_met_by(self, members: Ints) -> bool:
        return bool((self.surplus(members) >= 0).all())

    def needless(self, members: Ints) -> Ints:
        """The members of a cover that could each be left out."""
        return np.setdiff1d(members, self.candidates[self.exceeding(self.surplus(members))])

    def exceeding(self, amounts: Floats) -> Bools:
        """Marks the columns that have an entry above its row's amount."""
        matrix = self.matrix
        is_above = matrix.data > amounts.repeat(np.diff(matrix.indptr))
        return np.bincount(matrix.indices[is_above], minlength=len(self.candidates)) > 0

    def limits(self, whole: SideConstraints, costs: Floats | None = None) -> SideConstraints:
        """The upper limits on the candidates. `costs` become row 1, which has no limit yet."""
        usage, upper = whole.matrix()[:, self.candidates], whole.upper - whole.used_by(self.chosen)
        if costs is not None:
            usage = sparse.vstack([usage[:1], sparse.csc_array(costs[None]), usage[1:]], format="csc")
            upper = np.insert(upper, 1, np.inf)
        rows, n = usage.shape
        apart, allowed = np.zeros(rows, np.bool_), np.ones(n, np.bool_)
        return SideConstraints(as_columns(usage, True), np.zeros(rows), upper, apart, allowed, False)

    @property
    def possible(self) -> bool:
        return bool((self.matrix @ np.ones(len(self.candidates)) >= self.needs).all())


def as_columns(matrix: sparse.csc_array | sparse.csr_array, values: bool) -> Columns:
    data = matrix.data.astype(np.float64, copy=False) if values else np.empty(0)
    return Columns(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), data)


def reduced(core: Core, costs: Floats, free_choice: bool) -> Core:
    """Presolve: fix the columns that a row cannot do without, and drop the dominated rows of a set cover.

    `free_choice` says that any one cheapest cover will do, so that dominated columns can be dropped too.
    """
    work = _NESTING_WORK
    for _ in range(_MOST_PASSES):
        if not (len(core.needs) and core.possible):
            break
        poll()
        before, wanted = core.matrix.nnz, np.ones(len(core.needs), np.bool_)
        free = np.bincount(core.matrix.indices, minlength=len(core.candidates)) > 0
        if not core.is_weighted:
            columns, rows = core.forms()
            wanted = undominated_patterns(rows, columns, core.needs.astype(np.float64), False, work)
            if free_choice and core.needs.max() == 1:
                free &= undominated_patterns(columns, rows, costs[core.candidates], True, work)
        taken = free & core.exceeding(core.matrix @ free - core.needs)
        if wanted.all() and free.all() and not taken.any():
            break
        core, work = core._replace(needs=core.needs * wanted).fixed(taken, free), 0.7 * work
        if core.matrix.nnz > 0.97 * before:
            break
    return core
