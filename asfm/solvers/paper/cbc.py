"""The master that gives the BIP to CBC: one model that grows with the pool, shifted and scaled."""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.cache import off_the_clock
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.solvers.mip.process import SolverError, SolverProcess
from asfm.solvers.paper.pool import NO_ANSWER, NOTHING, Answer, CutPool
from asfm.solvers.run.ranking import MIP_TOLERANCE
from asfm.solvers.run.run import Run

# CBC's tolerances are absolute, so it sees scores in a frame where the size that matters is this large,
_SIZE = 100.0
# and it sees nothing farther from the origin than this.
_REACH = 1e5
_MESSAGE_ENTRIES = 2**18


class Frame(NamedTuple):
    """CBC's z is (score − origin) / unit."""

    origin: float
    unit: float


class CbcMaster:
    def __init__(self, run: Run, pool: CutPool) -> None:
        self._run, self._pool = run, pool
        self._process: SolverProcess | None = None
        self._frame = Frame(0.0, math.inf)
        self._sent = 0  # how many of the pool's cuts the model has
        self.seconds = 0.0  # spent inside CBC

    def solve(self, chosen: Ints, free: Ints) -> Answer:
        try:
            return self._solve(chosen, free)
        except SolverError as error:
            raise RuntimeError(f"CBC failed ({error}); master='native' does without it") from None

    def _solve(self, chosen: Ints, free: Ints) -> Answer:
        run, wanted = self._run, self._wanted_frame()
        resolution = MIP_TOLERANCE * _SIZE * wanted.unit
        floor = run.threshold
        if (
            len(run.ranking.sets) == run.options.top
        ):  # CBC cannot tell a tie from a set that is better by less
            floor = max(floor, run.ranking.sets[-1].score + resolution)
        process = self._updated(wanted, floor)
        origin, unit = self._frame
        lower, upper = np.zeros((2, run.f.n + 1))
        lower[chosen] = upper[chosen] = upper[free] = 1.0
        lower[-1], upper[-1] = np.clip((floor - origin) / unit, -2 * _REACH, 0.9 * _REACH), _REACH
        while True:
            values, z, seconds = process.ask("solve", lower.tolist(), upper.tolist(), check=run.check)
            self.seconds += seconds
            if values is None:
                return NO_ANSWER
            picks = np.append(np.array(values[:-1]) > 0.5, False)
            if run.constraints.allows(solution := np.flatnonzero(picks)):
                break
            # Over the budget by less than CBC's tolerance, as every superset is by at least as much.
            process.tell("add_rows", picks[None] * 1.0, np.array([len(solution) - 1.0]))
        # CBC's z has its tolerances in it, so it is recomputed, unless it may hide a better set.
        exact, claimed = (
            self._pool.values(solution).min(),
            origin + z * unit if z < 0.5 * _REACH else math.inf,
        )
        return Answer(solution, exact if claimed <= exact + resolution else claimed)

    def close(self) -> None:
        if self._process is not None:
            self._process.release()

    def _wanted_frame(self) -> Frame:
        """Around the score to beat, and fine enough for its value and for the spread of the cuts, if that is less."""
        run, cuts = self._run, self._pool.cuts
        origin = run.ranking.sets[-1].score if run.ranking.sets else run.threshold
        value = abs(run.ranking.sets[-1].solution.value) if run.ranking.sets else 0.0
        first = slice(0, min(2, cuts.size))
        spreads = np.maximum(np.abs(origin - cuts.constants[first]), cuts.coefficients[:, first].max(axis=0))
        # A large constant in the data shows in the cut of the empty set alone. A flat cut tells nothing of scale.
        spread = min(spreads[0], max(100 * spreads[-1] or math.inf, 1e-9 * spreads[0]))
        return Frame(origin, (min(value or math.inf, spread) or 1.0) / _SIZE)

    def _updated(self, wanted: Frame, floor: float) -> SolverProcess:
        """The process, with every cut in its model. That starts afresh only if the scores have left its frame."""
        run, limits = self._run, self._run.constraints.limits
        if self._process is None:
            self._process = SolverProcess.acquire("asfm.solvers.paper.cbc_worker")
        process, (origin, unit) = self._process, self._frame
        if not unit / 4 < wanted.unit < 100 * unit or abs(wanted.origin - origin) > 0.1 * _REACH * unit:
            with off_the_clock():  # the first start loads CBC
                process.tell("start", run.f.n, 1 + run.options.seed % 2**30)
                process.ask("is_ready")
            self._frame, self._sent = wanted, 0
            size = np.where(limits.upper > 0, limits.upper, 1.0)
            usage = limits.matrix().toarray().T
            size[(usage <= 1).all(axis=0) & (limits.upper % 1 == 0)] = 1.0
            rows = np.pad((usage * limits.allowed[:, None] / size).T, ((0, 0), (0, 1)))
            needed = limits.lower > 0
            sides = np.append(limits.upper / size, -(limits.lower / size)[needed])
            process.tell("add_rows", np.vstack([rows, -rows[needed]]), sides)
        while self._sent < self._pool.count:
            run.check()
            end = min(self._pool.count, self._sent + 1 + _MESSAGE_ENTRIES // run.f.n)
            process.tell("add_rows", *self._rows(slice(self._sent, end), floor))
            self._sent = end
        return process

    def _rows(self, columns: slice, floor: float) -> tuple[Floats, Floats]:
        """Cuts as rows over (y, z), weakened where need be so that no number exceeds the frame's reach."""
        origin, unit = self._frame
        constants, coefficients = (
            self._pool.cuts.constants[columns],
            self._pool.cuts.coefficients[:, columns].T,
        )
        near = constants >= origin - _REACH * unit
        heights = np.minimum(constants[near] - origin, _REACH * unit) / unit
        slopes = np.minimum(coefficients[near] / unit, (_REACH - heights)[:, None])
        # Of a cut that starts far below, only this is kept: its coefficients must lift it to the floor.
        lacks = max(floor, 0.5 * NOTHING) - constants
        far = ~near & (lacks > 0)
        shares = np.minimum(coefficients[far] / lacks[far, None], 1.0)
        # CBC drops tiny coefficients, which would make a row too strong; so they are counted as chosen.
        rows, sides = np.vstack([slopes, shares]), np.append(heights, np.full(len(shares), 1e-5 - 1))
        tiny = rows * (rows < 1e-8)
        z = np.arange(len(rows)) < len(slopes)
        return np.column_stack([tiny - rows, z]), sides + tiny.sum(axis=1)
