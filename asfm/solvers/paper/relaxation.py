"""The reduced problem BIP(Q⁺), and the ways in which the cut methods add to it."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from asfm.kernels.compiler.jit import Bools, Ints
from asfm.kernels.paper.sub_icg import draw_sets, new_sampler
from asfm.solvers.heuristics import greedy
from asfm.solvers.paper.audit import Audit
from asfm.solvers.paper.cbc import CbcMaster, RefutedError
from asfm.solvers.paper.native import NativeMaster
from asfm.solvers.paper.pool import Answer, CutPool
from asfm.solvers.run.run import Run

_SLICE_WORK = 2e7


@contextlib.contextmanager
def relaxed(run: Run) -> Iterator["Relaxation"]:
    """Step 1 of every cut method: the greedy set is the incumbent, and the cuts of its prefixes are the pool."""
    # The cut at S bounds f(T) through f(S ∪ T), which can be twice as large as a feasible set.
    gamma = run.assumptions.need_gamma(2 * run.constraints.size)
    order = greedy.start(run, gamma)
    relaxation = Relaxation(run, gamma)
    with contextlib.closing(relaxation.master):
        relaxation.add_prefixes(order)
        yield relaxation
        if isinstance(relaxation.master, CbcMaster):
            relaxation.master.confirm()


def safeguarded(method: Callable[[Run], None]) -> Callable[[Run], None]:
    """A cut method that starts again with the native master, keeping its sets, if a bound of CBC's proves false."""

    @functools.wraps(method)
    def solve(run: Run) -> None:
        bound = run.open_bound
        try:
            method(run)
        except RefutedError:
            run.open_bound, run.options = bound, dataclasses.replace(run.options, master="native")
            method(run)

    return solve


class Relaxation:
    """Every set that enters the pool is offered to the run, if it is feasible and good enough."""

    def __init__(self, run: Run, gamma: float) -> None:
        f, constraints, options = run.f, run.constraints, run.options
        self._run, self._gamma = run, gamma
        self.pool = CutPool(f.n, options.memory_limit)
        self.master = (CbcMaster if options.master == "cbc" else NativeMaster)(run, self.pool)
        self._audit = None if run.assumptions.proved else Audit(f, gamma)
        self._occurrences = np.zeros(f.n)  # of each element in Q; in proportion to the paper's rates
        samples = 10 * constraints.size if options.samples is None else options.samples
        self._sampler = new_sampler(constraints.limits, constraints.include, samples, options.seed)

    def solve(self, chosen: Ints | None = None, free: Ints | None = None) -> Answer:
        """The BIP over the sets that hold `chosen`, and otherwise only `free` elements; by default over all."""
        constraints = self._run.constraints
        self._run.check()
        chosen = constraints.include if chosen is None else chosen
        answer = self.master.solve(chosen, constraints.candidates if free is None else free)
        self._run.counts["bips"] += 1
        return answer

    def add_prefixes(self, order: Ints) -> None:
        joins_at = np.full(self._run.f.n, len(order))
        joins_at[order] = np.arange(len(order))
        self._add(joins_at < np.arange(len(self._run.constraints.include), len(order) + 1)[:, None])
        self._occurrences[order] += 1

    def add_solution(self, solution: Ints) -> Bools:
        """Offer a BIP's solution, and add it to Q and Q⁺ as the run has filled it up."""
        run, marks = self._run, np.zeros((1, self._run.f.n), np.bool_)
        members = run.offer(solution)
        marks[0, members] = True
        self._occurrences[members] += 1
        # Its own cut keeps a set from coming back, unless it is among the `top` best, or came back already.
        if not self._add(marks) or (run.options.top > 1 and self.pool.values(members).min() > run.cutoff):
            self.pool.bar(marks[0])
        return marks[0]

    def add_solution_and_samples(self, solution: Ints) -> None:
        """`add_solution`, and then add SUB-ICG's sets to Q⁺."""
        tight = self.pool.tight_sets(solution)
        marks = self.add_solution(solution)
        if not self._run.settled:
            count = draw_sets(self._sampler, self._run.constraints.limits, tight, marks, self._occurrences)
            self._add(self._sampler.sets[:count])

    def _add(self, sets: Bools) -> int:
        """Add the cuts of distinct sets, and return how many were new."""
        run, f = self._run, self._run.f
        sets = self.pool.lacking(sets)
        step = min(1 + int(_SLICE_WORK / (f.n * f.kernel.gain_work)), 500)
        for start in range(0, len(sets), step):
            if start:
                run.check()
            part = sets[start : start + step]
            scores, gains = f.kernel.gains(part)
            run.counts["evaluations"] += len(part) + part.size - int(np.count_nonzero(part))
            if self._audit is not None:
                self._audit.examine(part, scores, gains)
            self.pool.add(part, scores, gains, self._gamma)
            run.counts["cuts"] = self.pool.distinct
            for row in np.argsort(-scores):
                if scores[row] <= run.cutoff:
                    break
                if run.constraints.allows(members := np.flatnonzero(part[row])):
                    run.offer(members)
        return len(sets)
