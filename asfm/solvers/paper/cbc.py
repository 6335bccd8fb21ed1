"""The master that gives each BIP to CBC, as far as CBC can be trusted with it.

CBC errs by a share of the largest number in its model. So that model is made as small as it can be, in size and in its
numbers. Where the error is still not small against the answer, or CBC's reply does not check, the native master
solves the BIP instead.
"""

import math
from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.cache import off_the_clock
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.solvers.external.process import SolverError, SolverProcess
from asfm.solvers.paper.native import NativeMaster
from asfm.solvers.paper.pool import NO_ANSWER, NOTHING, Answer, CutPool
from asfm.solvers.paper.reduction import Bip, reduced
from asfm.solvers.run.ranking import MIP_TOLERANCE
from asfm.solvers.run.run import Run

# CBC's tolerances are absolute. Its error is below `_ERROR` if no number in its model exceeds `_LARGEST`.
_ERROR, _LARGEST = 2e-5, 2e4
# With a coefficient below this share of the largest number, it was measured to err by up to that share.
_MIXED, _MIXED_ERROR = 1e-4, 1e-7


class RefutedError(Exception):
    """A set has turned up above a bound that CBC gave, so none of its bounds can be relied on."""


class _Claim(NamedTuple):
    """CBC's claim that the BIP's value is at most `bound` on all sets between two, which are given as bit masks."""

    least: int
    most: int
    bound: float


class CbcMaster:
    def __init__(self, run: Run, pool: CutPool) -> None:
        self._run, self._pool = run, pool
        self._process: SolverProcess | None = None
        self._native = NativeMaster(run, pool)
        self._claims: list[_Claim] = []
        self.seconds = 0.0  # spent inside CBC

    def solve(self, chosen: Ints, free: Ints) -> Answer:
        self.confirm()
        bip = reduced(self._pool.cuts, self._run.constraints.limits, chosen, free, self._run.cutoff)
        if bip is None:
            return NO_ANSWER
        if not len(bip.free):
            return Answer(chosen, bip.ceiling) if self._run.constraints.allows(chosen) else NO_ANSWER
        answer = self._by_cbc(bip, chosen) or self._native.solve(chosen, bip.free)
        if answer.solution is not None:
            self._hold_claims_to(answer.solution)
        return answer

    def confirm(self) -> None:
        """Raise `RefutedError` if the best set lies above one of CBC's bounds."""
        if self._run.ranking.sets:
            self._hold_claims_to(self._run.incumbent)

    def close(self) -> None:
        self._native.close()
        if self._process is not None:
            self._process.release()

    def _by_cbc(self, bip: Bip, chosen: Ints) -> Answer | None:
        """None if CBC cannot be trusted with this BIP."""
        run, best = self._run, self._run.ranking.sets
        lowest, value = float(bip.constants.min()), abs(best[-1].solution.value) if best else 0.0
        spread = (bip.ceiling - lowest) or value or 1.0
        # A large constant in the data shows in the lowest cut alone, and is no part of what tells sets apart.
        value = min(value, 100 * (bip.ceiling - np.sort(bip.constants)[:2][-1]) or math.inf)
        unit = max(MIP_TOLERANCE * min(value, spread) / _ERROR, spread / _LARGEST)
        mixed = ((bip.coefficients > 0) & (bip.coefficients < _MIXED * spread)).any()
        error = max(_ERROR * unit, mixed * _MIXED_ERROR * spread)
        floor = max(run.cutoff - error, lowest - 0.01 * spread)
        if len(best) == run.options.top:
            if error > 1.01 * MIP_TOLERANCE * value:
                return None
            # CBC cannot tell a tie from a set that is better by less than its error.
            floor = max(floor, best[-1].score + error)
        picks, z = self._ask(bip, floor, unit)
        if picks is None:
            return self._claimed(bip, chosen, floor + error, NO_ANSWER) if z == -math.inf else None
        solution = np.append(chosen, bip.free[picks])
        exact = float(self._pool.values(solution).min())
        if exact <= max(run.cutoff, 0.5 * NOTHING) or abs(z - exact) > error:
            return None
        if not run.constraints.allows(solution):
            return None
        # Another set may be better by the error. That counts if the answer could be far smaller than today's
        # incumbent, or if the bound will be rounded down to a whole number.
        counts = error > 2 * MIP_TOLERANCE * abs(run.f.scores.report(exact)) or 2 * error < run.f.scores.unit
        bound = max(exact, min(exact + counts * error, bip.ceiling))
        return self._claimed(bip, chosen, exact + error, Answer(solution, bound))

    def _ask(self, bip: Bip, floor: float, unit: float) -> tuple[Ints | None, float]:
        """The places in `free` of a best set above the floor, and its least cut, as CBC has them."""
        if floor >= bip.ceiling:
            return None, -math.inf
        slopes = bip.coefficients / unit
        # CBC drops tiny coefficients, which would make a row too strong; so they are counted as chosen.
        tiny = slopes * (slopes < 1e-8)
        heights: Floats = (bip.constants - floor) / unit + tiny.sum(axis=1)
        try:
            if self._process is None:
                self._process = SolverProcess.acquire("asfm.solvers.paper.cbc_worker:CbcModel")
                with off_the_clock():  # the first start loads CBC
                    self._process.tell("start", 1 + self._run.options.seed % 2**30)
                    self._process.ask("is_ready")
            model = heights, slopes - tiny, bip.rows, bip.limits
            picks, z, seconds = self._process.ask("solve", *model, check=self._run.check)
        except SolverError as error:
            raise RuntimeError(f"CBC failed ({error}); master='native' does without it") from None
        self.seconds += seconds
        return picks, floor + z * unit

    def _claimed(self, bip: Bip, chosen: Ints, bound: float, answer: Answer) -> Answer:
        self._claims.append(_Claim(_bits(chosen), _bits(chosen) | _bits(bip.free), bound))
        return answer

    def _hold_claims_to(self, members: Ints) -> None:
        """Cuts are only ever added, so a set's least cut was no lower when a claim was made."""
        z, bits = self._pool.values(members).min(), _bits(members)
        for least, most, bound in self._claims:
            if z > bound and least & bits == least and bits | most == most:
                raise RefutedError


def _bits(members: Ints) -> int:
    return sum(1 << member for member in members.tolist())
