"""The best set of any size, where a larger set must score more to be as good, as under an information criterion."""

import dataclasses
from collections.abc import Callable
from typing import Any

from asfm.errors import InputError, is_infeasible
from asfm.objectives.base import Objective, parts_of
from asfm.objectives.parts import Parts
from asfm.result import Result
from asfm.solvers.run.clock import Clock
from asfm.solvers.run.options import reusable
from asfm.solvers.solve import solve

# Greedy sets are tried until this many sizes in a row have brought none better.
_PATIENCE = 5
# A search looks this far below what it needs, so that rounding hides no equal.
_SLACK = 1e-10


class _Above(Objective):
    """An objective in which only the sets above a value are feasible, so that a search prunes all others at once."""

    def __init__(self, f: Objective, value: float) -> None:
        self.n, self.labels = f.n, f.labels
        self._define(f=f, value=value)

    def _derive(self, f: Objective, value: float) -> None:
        self._f, self._value = f, value

    def _parts(self) -> Parts:
        parts = parts_of(self._f)
        scores = parts.scores._replace(lowest=self._value - parts.scores.shift)
        return parts._replace(origin=self, scores=scores)


def solve_any_size(
    f: Objective, rival: Callable[[Result, int], float], ceiling: float, time_limit: float, **options: Any
) -> Result:
    """The best result among all sizes, the smallest of equals. It is "optimal" only if every size is settled.

    Args:
        f: A non-decreasing objective.
        rival: The value at which a set of the given size is as good as a result. It rises with the size.
        ceiling: No set has a greater value.
        time_limit: Seconds for all sizes together.
        options: As for `solve`.
    """
    clock, options = Clock(), reusable(options)

    def attempt(objective: Objective, size: int, **changes: Any) -> Result | None:
        seconds = max(time_limit - clock.seconds, 0.0)
        try:
            return solve(objective, size, time_limit=seconds, **options | changes)
        except InputError as error:
            if is_infeasible(error) and (best is not None or size < f.n):
                return None
            raise

    def beats(result: Result, other: Result) -> bool:
        needed = rival(other, len(result.selected))
        return result.value > needed or (result.value == needed and result.selected <= other.selected)

    best: Result | None = None
    for size in range(f.n + 1):
        found = attempt(f, size, method="greedy", top=1, executor=None, callback=None, progress=False)
        if found is not None and (best is None or beats(found, best)):
            best = found
        if found is not None and found.status == "interrupted":
            return dataclasses.replace(best or found, status="interrupted")
        if best is not None and (size >= len(best.selected) + _PATIENCE or clock.seconds >= time_limit):
            break
    assert best is not None

    status, start = "optimal", len(best.selected)
    for size in sorted(range(f.n + 1), key=lambda size: abs(size - start)):
        needed = rival(best, size) - _SLACK
        if needed > ceiling or (found := attempt(_Above(f, needed), size, top=1)) is None:
            continue
        is_proof = size == len(best.selected) and found.status == "optimal"
        best = found if is_proof or beats(found, best) else best
        status = status if found.status == "optimal" else found.status
        if status in ("time_limit", "memory_limit", "interrupted"):
            return dataclasses.replace(best, status=found.status)
    if options.get("top", 1) != 1:
        best = attempt(f, len(best.selected)) or best
    return best if status == "optimal" else dataclasses.replace(best, status=status)  # type: ignore[arg-type]
