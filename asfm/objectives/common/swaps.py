"""Best-improvement swap descent in NumPy, from a table of all swaps."""

from collections.abc import Callable

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints
from asfm.kernels.side_constraints import SideConstraints, bar_swaps
from asfm.objectives.parts import Kernel


def best_swaps(
    improvements: Callable[[Ints, Ints], Floats],
    step_work: float,
    limits: SideConstraints,
    members: Ints,
    fixed: int,
    pool: Ints,
    work: float,
) -> tuple[Ints, float]:
    """A `Descent`. `improvements(members, others)` has a row for each member that may leave, and a column for each
    other element. An entry is positive if that swap helps by more than rounding error.
    """
    members, outside = members.copy(), np.zeros(len(limits.allowed), np.bool_)
    outside[pool] = True
    outside[members] = False
    can_swap = len(members) > fixed and outside.any()
    for _ in range(4 * len(members) if can_swap else 0):  # rounding could make it cycle
        if work < step_work:
            break
        work, others = work - step_work, outside.nonzero()[0]
        table = np.ascontiguousarray(improvements(members, others))
        if len(limits.upper) > 1:
            bar_swaps(limits, limits.used_by(members), members[fixed:], others, table)
        place, joining = divmod(int(table.argmax()), len(others))
        if not table[place, joining] > 0:
            break
        outside[members[fixed + place]], outside[others[joining]] = True, False
        members[fixed + place] = others[joining]
    return members, work


def swapped(
    kernel: Kernel, limits: SideConstraints, members: Ints, fixed: int, pool: Ints, work: float
) -> tuple[Ints, float]:
    """A `Descent` for a family whose `bulk` gains cost less than its pushes. It takes them without each member."""
    n, size, places = len(limits.allowed), len(members), np.arange(fixed, len(members))

    def improvements(members: Ints, others: Ints) -> Floats:
        sets = np.zeros((len(places), n), np.bool_)
        sets[:, members] = True
        sets[places - fixed, members[places]] = False
        scores, gains = kernel.gains(sets)
        present = scores[0] + gains[0, members[fixed]]
        return scores[:, None] + gains[:, others] - (present + 1e-11 * abs(present))

    step = 5e4 + len(places) * (size * kernel.push_work + n * (kernel.gain_work + len(limits.upper)))
    return best_swaps(improvements, step, limits, members, fixed, pool, work)
