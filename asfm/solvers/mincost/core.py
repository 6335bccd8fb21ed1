"""A set-cover problem, and its presolve."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns
from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.presolve.dominance import undominated_patterns
from asfm.objectives.parts import poll

_NESTING_WORK, _MOST_PASSES = 1e7, 30


class Core(NamedTuple):
    """Add `candidates` to `chosen`, so that each row of `matrix` is covered as many times as it `needs`."""

    chosen: Ints
    candidates: Ints
    matrix: sparse.csr_array
    needs: Ints

    def patterns(self) -> tuple[Columns, Columns]:
        """The sparsity pattern by columns and by rows, with sorted indices."""
        self.matrix.sort_indices()
        columns, rows = (
            Columns(form.indptr.astype(np.int64), form.indices.astype(np.uint32), np.empty(0))
            for form in (self.matrix.tocsc(), self.matrix)
        )
        return columns, rows

    def fixed(self, taken: Bools, free: Bools) -> "Core":
        """With some candidates chosen, and only the `free` ones left."""
        needs = self.needs - (self.matrix @ taken).astype(np.int64)
        rows, columns = np.flatnonzero(needs > 0), np.flatnonzero(free & ~taken)
        matrix = sparse.csr_array(self.matrix[rows][:, columns])
        return Core(
            np.append(self.chosen, self.candidates[taken]), self.candidates[columns], matrix, needs[rows]
        )

    def surplus(self, members: Ints) -> Floats:
        """By how much a set exceeds each row's need."""
        return self.matrix @ np.isin(self.candidates, members) - self.needs

    @property
    def possible(self) -> bool:
        return bool((np.diff(self.matrix.indptr) >= self.needs).all())


def reduced(core: Core, costs: Floats, free_choice: bool) -> Core:
    """Presolve: fix the columns that a row cannot do without, and drop dominated rows.

    `free_choice` says that no side constraint binds, so that dominated columns can be dropped too.
    """
    work = _NESTING_WORK
    for _ in range(_MOST_PASSES):
        if not (len(core.needs) and core.possible):
            break
        poll()
        (columns, rows), before = core.patterns(), core.matrix.nnz
        wanted = undominated_patterns(rows, columns, core.needs.astype(np.float64), False, work)
        free = np.ones(len(core.candidates), np.bool_)
        if free_choice and core.needs.max() == 1:
            free = undominated_patterns(columns, rows, costs[core.candidates], True, work)
            free &= np.diff(columns.start) > 0
        tight = core.matrix @ free == core.needs
        taken = free & (tight @ core.matrix > 0)
        if wanted.all() and free.all() and not taken.any():
            break
        core, work = core._replace(needs=core.needs * wanted).fixed(taken, free), 0.7 * work
        if core.matrix.nnz > 0.97 * before:
            break
    return core
