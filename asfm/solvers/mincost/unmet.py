"""Warns that some clients cannot be reached, so that the target does not count them."""

import warnings

import numpy as np

from asfm.kernels.compiler.jit import Bools, Ints
from asfm.objectives.parts import Parts, Unmet

_MOST_NAMED = 10


def warn_of_unmet(f: Parts, allowed: Ints) -> None:
    """Name the clients that no candidate reaches, and those that no allowed one does."""
    for unmet in f.unmet:
        never = unmet.rows(np.arange(f.n))
        _warn(unmet, never, "even with all candidates, so the target leaves them out")
        if len(allowed) < f.n:
            _warn(unmet, unmet.rows(allowed) & ~never, "without candidates that are excluded or ruled out")


def _warn(unmet: Unmet, marked: Bools, cause: str) -> None:
    if len(rows := np.flatnonzero(marked)):
        names = ", ".join(f"{unmet.label(row)!r:.60}" for row in rows[:_MOST_NAMED].tolist())
        more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
        count = f"{len(rows):,} of {len(marked):,} {unmet.noun}s"
        warnings.warn(f"{count} {unmet.lack} {cause}: {names}{more}", stacklevel=4)
