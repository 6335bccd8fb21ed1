"""Presolve of the BIP at one node. Its optimal sets stay the same, if they are above the cutoff."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.kernels.compiler.jit import Bools, Floats, Ints
from asfm.kernels.paper.master import Cuts
from asfm.kernels.side_constraints import SideConstraints
from asfm.solvers.paper.pool import NOTHING
from asfm.solvers.run.feasibility import relaxed_least_totals


class Bip(NamedTuple):
    """Maximise z <= constants + coefficients @ y, subject to rows @ y <= limits, with a binary for each of `free`."""

    free: Ints
    constants: Floats
    coefficients: Floats
    rows: Floats
    limits: Floats
    ceiling: float  # on z; no coefficient lifts its cut above it


def reduced(cuts: Cuts, limits: SideConstraints, chosen: Ints, free: Ints, cutoff: float) -> Bip | None:
    """The BIP over the sets that hold `chosen`, and otherwise only `free` elements. None if none can be wanted."""
    free, used = limits.fitting(chosen, free), limits.used_by(chosen)
    floor, remaining = max(cutoff, NOTHING), int(limits.upper[0]) - len(chosen)
    constants = cuts.constants[: cuts.size] + cuts.coefficients[chosen, : cuts.size].sum(axis=0)
    coefficients = cuts.coefficients[free, : cuts.size].T
    while True:
        ceiling, hopeful = _screened(constants, coefficients, remaining, floor)
        if ceiling <= floor:
            return None
        if hopeful.all():
            break
        free, coefficients = free[hopeful], coefficients[:, hopeful]

    barring = constants <= NOTHING  # such a cut only asks for an element outside one set
    binding = ~barring & (constants <= ceiling)
    usage = limits.table()[free].T
    # Each row is scaled to a limit of 1, unless it counts elements.
    size = np.where((limits.upper > 0) & ~np.isin(usage, (0, 1)).all(axis=1), limits.upper, 1.0)
    short, counts = limits.lower > used, limits.counting()
    least, lower = usage[short], (limits.lower - used)[short]
    if (weighted := ~counts[short]).any():
        relaxed, lower[weighted] = relaxed_least_totals(sparse.csr_array(least[weighted]), lower[weighted])
        least[weighted] = relaxed.toarray()
    rows = [usage / size[:, None], -least, -1.0 * (coefficients[barring] > 0)]
    sides = [(limits.upper - used) / size, -lower, -np.ones(barring.sum())]
    matrix, limit = np.vstack(rows), np.concatenate(sides)
    empty = ~matrix.any(axis=1)  # CBC drops such a row, even if it cannot hold
    if (limit[empty] < 0).any():
        return None
    slopes = np.minimum(coefficients[binding], (ceiling - constants[binding])[:, None])
    return Bip(free, constants[binding], slopes, matrix[~empty], limit[~empty], ceiling)


def _screened(constants: Floats, coefficients: Floats, remaining: int, floor: float) -> tuple[float, Bools]:
    """A bound on z from each cut's `remaining` largest coefficients; and the elements that keep it above the floor."""
    if not coefficients.size:
        return float(constants.min()), np.ones(0, np.bool_)
    largest = -np.sort(-coefficients, axis=1)[:, :remaining]
    without_last = constants + largest[:, :-1].sum(axis=1)
    with_each = without_last[:, None] + np.minimum(coefficients, largest[:, -1:])
    return float((without_last + largest[:, -1]).min()), (with_each > floor).all(axis=0)
