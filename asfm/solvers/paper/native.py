"""The compiled master, from Python: set up one BIP's search, and advance it a slice at a time."""

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.paper.master import CURSOR, MasterSearch, descend, new_block, whole_blocks
from asfm.solvers.paper.pool import NO_ANSWER, NOTHING, Answer, CutPool
from asfm.solvers.run.run import Run

_SLICE_WORK = 1e7
_MOST_SLOTS, _TABLE_BYTES = 512, 2**26


class NativeMaster:
    """Each BIP starts with the working cuts that closed most nodes in the last."""

    def __init__(self, run: Run, pool: CutPool) -> None:
        self._run, self._pool = run, pool
        self._working, self._hits = np.zeros(1, np.int64), np.ones(1)
        self._tables = np.empty(0)

    def solve(self, chosen: Ints, free: Ints) -> Answer:
        descent = self._new_descent(chosen, self._ordered(free))
        cursor = descent.cursor[0]
        while cursor["depth"] >= 0:
            self._run.check()
            descend(self._pool.cuts, descent, self._run.constraints.limits, _SLICE_WORK)
        hits = descent.hits[: cursor["working"]]
        kept = np.argsort(-hits, kind="stable")[: max(1, np.count_nonzero(hits >= 1))]
        self._working, self._hits = descent.cuts[kept], hits[kept] + 1
        if cursor["best_size"] < 0:
            return NO_ANSWER
        return Answer(np.append(chosen, descent.order[descent.best[: cursor["best_size"]]]), cursor["best"])

    def close(self) -> None:
        self._tables = np.empty(0)

    def _ordered(self, free: Ints) -> Ints:
        """Large coefficients first: once they are passed, the cuts bound what is left tightly."""
        coefficients = self._pool.cuts.coefficients[np.ix_(free, self._working)]
        priority = np.where(coefficients < np.inf, coefficients, 0.0) @ self._hits
        return free[np.argsort(-priority, kind="stable")]

    def _new_descent(self, chosen: Ints, order: Ints) -> MasterSearch:
        run, limits, places = self._run, self._run.constraints.limits, len(order)
        levels = min(run.constraints.size - len(chosen), places) + 1
        fitting = _TABLE_BYTES // (8 * (levels + 1) * (places + 2))
        slots = max(1, min(self._pool.count, _MOST_SLOTS, fitting))
        cursor = np.zeros(1, CURSOR)
        cuts = np.zeros(slots, np.int64)
        working = self._working[: (slots + 1) // 2]
        cuts[: len(working)] = working
        cursor["working"], cursor["best"], cursor["best_size"] = len(working), max(run.cutoff, NOTHING), -1
        used = np.zeros((levels, len(limits.upper)))
        used[0], backward = limits.used_by(chosen), limits.table()[order[::-1]]
        table = self._table(levels + places + levels * (places + 1), whole_blocks(slots))
        return MasterSearch(
            cursor=cursor,
            fixed=chosen,
            order=order,
            path=np.zeros(levels, np.int64),
            best=np.zeros(levels, np.int64),
            used=used,
            cheapest=np.minimum.accumulate(backward)[::-1].copy(),
            largest=np.maximum.accumulate(backward)[::-1].copy(),
            supply=backward.cumsum(axis=0)[::-1].copy(),
            cuts=cuts,
            hits=np.zeros(slots),
            sums=table[:levels],
            weights=table[levels : levels + places],
            tails=table[levels + places :].reshape(levels, places + 1, -1),
            killers=np.zeros((levels, places + 1), np.int64),
            block=new_block(),
        )

    def _table(self, rows: int, width: int) -> Floats:
        """Work space, kept between BIPs: fresh pages would cost more than a small BIP does."""
        width += 8  # rows a power of two apart would fall on the same lines of the cache
        if len(self._tables) < rows * width:
            self._tables = np.zeros(2 * rows * width)
        return self._tables[: rows * width].reshape(rows, width)
