"""Repair of a set that breaks side constraints, as greedy and rounded sets do under a least total or an equality.

Each move adds, drops or swaps one element, and is the one that loses least value for each unit of violation removed. If
no move removes any, the weights of the violated rows double (the breakout method).
"""

import numpy as np

from asfm.kernels.columns import entry_range
from asfm.kernels.compiler.jit import Bools, Floats, Ints, inlined, kernel
from asfm.kernels.side_constraints import SideConstraints, is_within, spend

_MOST_BREAKOUTS = 20
_MOST_PAIRS = 200_000  # that one move examines
_MOST_WORK = 1e8


def repaired(limits: SideConstraints, members: Ints, fixed: Ints, values: Floats) -> Ints | None:
    """A feasible set near `members` that keeps the `fixed` ones, if one is found. `values` rank all elements."""
    inside, movable = np.zeros(len(values), np.bool_), limits.allowed.copy()
    inside[members], movable[fixed] = True, False
    ranked = np.flatnonzero(movable)[np.argsort(-values[movable], kind="stable")]
    weakest = ranked[inside[ranked]][-int(_MOST_PAIRS**0.5) // 2 :]
    pool = np.append(weakest, ranked[~inside[ranked]][: _MOST_PAIRS // (1 + len(weakest))])
    (_, rows, amounts), count = limits.usage, len(limits.upper)
    weights = np.bincount(rows, None, count) / np.maximum(np.bincount(rows, amounts, count), 1e-200)
    scaled = values / (np.abs(values[pool]).max(initial=0) or 1.0)
    repair_moves(limits, limits.used_by(members), weights, scaled, np.append(pool, -1), inside, _MOST_WORK)
    return found if limits.holds_for(found := np.flatnonzero(inside)) else None


@inlined
def _violation(limits: SideConstraints, row: int, total: float) -> float:
    return max(limits.lower[row] - total, total - limits.upper[row], 0.0)


@inlined
def _relief(limits: SideConstraints, used: Floats, weights: Floats, element: int, sign: float) -> float:
    """By how much the weighted violation falls if the element joins, or with a sign of -1 leaves."""
    total = 0.0
    for at in entry_range(limits.usage, element):
        row, change = limits.usage.rows[at], sign * limits.usage.values[at]
        total += weights[row] * (
            _violation(limits, row, used[row]) - _violation(limits, row, used[row] + change)
        )
    return total


@inlined
def _best_move(
    limits: SideConstraints, used: Floats, weights: Floats, values: Floats, pool: Ints, inside: Bools
) -> tuple[int, int]:
    """The elements that leave and join. Either may be -1, for none, which is also the last of the pool."""
    least, choice = np.inf, (-1, -1)
    for leaving in pool:
        first, lost = 0.0, 0.0
        if leaving >= 0:
            if not inside[leaving]:
                continue
            first, lost = _relief(limits, used, weights, leaving, -1.0), values[leaving]
            spend(limits, used, leaving, -1.0)
        for joining in pool:
            relief, loss = first, lost
            if joining >= 0:
                if inside[joining] or used[0] >= limits.upper[0]:
                    continue
                relief, loss = first + _relief(limits, used, weights, joining, 1.0), lost - values[joining]
            if relief > 1e-9 and max(loss, 0.0) + 1e-6 < least * relief:
                least, choice = (max(loss, 0.0) + 1e-6) / relief, (leaving, joining)
        if leaving >= 0:
            spend(limits, used, leaving, 1.0)
    return choice


@kernel
def repair_moves(
    limits: SideConstraints,
    used: Floats,
    weights: Floats,
    values: Floats,
    pool: Ints,
    inside: Bools,
    work: float,
) -> None:
    breakouts, entries = 0, len(limits.usage.rows) / len(inside)
    while work > 0 and breakouts < _MOST_BREAKOUTS and not is_within(limits, used):
        work -= entries * min(len(pool) * (1 + used[0]), _MOST_PAIRS) + len(used)
        leaving, joining = _best_move(limits, used, weights, values, pool, inside)
        for element in (leaving, joining):
            if element >= 0:
                spend(limits, used, element, -1.0 if inside[element] else 1.0)
                inside[element] = not inside[element]
        if leaving == joining:
            breakouts += 1
            for row in range(len(used)):
                weights[row] *= 2.0 if _violation(limits, row, used[row]) > 0 else 1.0
