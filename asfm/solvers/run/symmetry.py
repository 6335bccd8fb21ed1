"""Symmetry breaking. Two candidates are *twins* if exchanging them changes no set's score or feasibility.

Once the tree has searched the sets with one candidate, the sets that hold its twin instead are copies of those. So it
drops the twins (orbital branching). With `top`, the copies of each set that it finds are offered too.
"""

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from asfm.kernels.compiler.jit import Ints
from asfm.objectives.parts import Parts
from asfm.objectives.twins import common_refinement, equal_columns
from asfm.solvers.run.constraints import Constraints


def twins_of(f: Parts, constraints: Constraints) -> Ints:
    """For each element, a number that only its twins share. Empty if there are no twins."""
    nothing, alone, limits = np.empty(0, np.int64), np.arange(f.n), constraints.limits
    if f.twins is None or not len(constraints.candidates) or (f.bound and f.bound.breaks_symmetry(limits)):
        return nothing
    if ((twins := f.twins()) == alone).all():
        return nothing
    if len(constraints.candidates) < f.n:
        free = alone.copy()  # a required or excluded element has no twin
        free[constraints.candidates] = constraints.candidates[0]
        twins = common_refinement(twins, free)
    if not constraints.plain:
        twins = common_refinement(twins, equal_columns(limits.usage, len(limits.upper)))
    return nothing if (twins == alone).all() else twins


def without_surplus(twins: Ints, candidates: Ints, most: int) -> Ints:
    """The candidates, with only the first `most` of each class of twins."""
    if not len(twins):
        return candidates
    order = twins[candidates].argsort(kind="stable")
    classes = twins[candidates[order]]
    return candidates[np.sort(order[np.arange(len(order)) - classes.searchsorted(classes) < most])]


def copies(twins: Ints, members: Ints, most: int) -> Iterator[list[int]]:
    """Up to `most` of the sets that differ from `members` at most by twins."""
    choices = [
        itertools.islice(itertools.combinations(np.flatnonzero(twins == twin).tolist(), count), most)
        for twin, count in Counter(twins[members].tolist()).items()
    ]
    for choice in itertools.islice(itertools.product(*choices), most):
        yield list(itertools.chain(*choice))
