"""Tabu search for own plus mutual utilities: swaps of the weakest few members, and single additions and removals."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Floats, Ints, Records, helper, inlined, kernel
from asfm.kernels.families.pairwise.pairwise import Pairs, mutual_row
from asfm.kernels.families.pairwise.points import PointDiversity
from asfm.kernels.family import add_multiple, copy, fill
from asfm.kernels.order import select
from asfm.kernels.random import draw, new_random
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints, fits, may_leave, may_swap, spend

TRAIL = record(size="i8", best_size="i8", value="f8", best="f8")
# How many of the weakest members are tried in each move.
BREADTH = 5


class Tabu(NamedTuple):
    trail: Records
    members: Ints  # the fixed ones first
    best: Ints
    inside: Floats  # 1 for a member
    free_at: Ints  # the move from which an element may join or leave again
    gains: Floats  # what a member adds to the others, or another element to all
    weakness: Floats  # by position in `members`
    places: Ints
    row: Floats
    used: Floats
    random: Ints


def new_tabu(members: Ints, limits: SideConstraints, seed: int) -> Tabu:
    n, trail = len(limits.allowed), np.zeros(1, TRAIL)
    trail["size"], used = len(members), np.zeros(len(limits.upper))
    current, best, free_at, places = np.zeros((4, n), np.int64)
    inside, gains, weakness, row = np.zeros((4, n))
    current[: len(members)] = members
    return Tabu(trail, current, best, inside, free_at, gains, weakness, places, row, used, new_random(seed))


@helper
def _toggle(data: Pairs | PointDiversity, tabu: Tabu, limits: SideConstraints, element: int) -> None:
    sign = 1.0 - 2.0 * tabu.inside[element]
    tabu.inside[element] += sign
    tabu.trail[0]["value"] += sign * tabu.gains[element]
    mutual_row(data, element, tabu.row)
    add_multiple(tabu.gains, sign, tabu.row)
    spend(limits, tabu.used, element, sign)


@helper
def _make(
    data: Pairs | PointDiversity,
    tabu: Tabu,
    limits: SideConstraints,
    place: int,
    joining: int,
    move: int,
    choices: int,
) -> None:
    """Let the member at `place` leave, and `joining` join. Either may be -1, for none."""
    trail, members = tabu.trail[0], tabu.members
    if place >= 0:
        _toggle(data, tabu, limits, members[place])
        tabu.free_at[members[place]] = move + 2 + draw(tabu.random, 1 + min(20, choices // 3))
        trail["size"] -= 1
        members[place] = members[trail["size"]]
    if joining >= 0:
        _toggle(data, tabu, limits, joining)
        tabu.free_at[joining] = move + 1 + draw(tabu.random, 2 + min(10, trail["size"] // 3))
        members[trail["size"]] = joining
        trail["size"] += 1


@inlined
def _is_free(tabu: Tabu, element: int, move: int) -> bool:
    return not tabu.inside[element] and tabu.free_at[element] <= move


@helper
def _best_move(
    data: Pairs | PointDiversity, tabu: Tabu, limits: SideConstraints, fixed: int, pool: Ints, move: int
) -> tuple[int, int]:
    """The best move that is not tabu, as arguments of `_make`. Only a swap may lower f."""
    gains, row, count, best, chosen, joining = tabu.gains, tabu.row, 0, -np.inf, -1, -1
    for element in pool[: len(pool) if tabu.used[0] < limits.upper[0] else 0]:
        if (
            gains[element] > max(best, 0.0)
            and _is_free(tabu, element, move)
            and fits(limits, tabu.used, element)
        ):
            best, joining = gains[element], element
    for place in range(fixed, tabu.trail[0]["size"]):
        tabu.weakness[place], tabu.places[count] = -gains[tabu.members[place]], place
        count += tabu.free_at[tabu.members[place]] <= move
    select(tabu.weakness, tabu.places[:count], min(count, BREADTH))
    for place in tabu.places[: min(count, BREADTH)]:
        leaving = tabu.members[place]
        if -gains[leaving] > max(best, 0.0) and may_leave(limits, tabu.used, leaving):
            best, chosen, joining = -gains[leaving], place, -1
        mutual_row(data, leaving, row)
        for element in pool:
            j = np.uint64(element)
            change = gains[j] - row[j] - gains[leaving]
            if (
                change > best
                and _is_free(tabu, element, move)
                and may_swap(limits, tabu.used, leaving, element)
            ):
                best, chosen, joining = change, place, element
    return chosen, joining


@kernel
def tabu_search(
    data: Pairs | PointDiversity,
    tabu: Tabu,
    limits: SideConstraints,
    fixed: int,
    pool: Ints,
    kicks: int,
    patience: int,
    most: int,
) -> int:
    """After `kicks` random swaps, make `most` moves, or stop after `patience` without gain. Returns their number."""
    trail, move, last = tabu.trail[0], 0, kicks
    copy(data.own, tabu.gains)
    fill(tabu.inside, 0.0)
    for element in tabu.members[: trail["size"]]:
        _toggle(data, tabu, limits, element)
    trail["best"] = -np.inf
    while True:
        if move >= min(kicks, most) and trail["value"] - 1e-13 * abs(trail["value"]) > trail["best"]:
            trail["best"], trail["best_size"], last = trail["value"], trail["size"], move
            copy(tabu.members[: trail["size"]], tabu.best)
        if move >= min(most, last + patience):
            return move
        if move < kicks and trail["size"] > fixed:
            place = fixed + draw(tabu.random, trail["size"] - fixed)
            joining = pool[draw(tabu.random, len(pool))]
            if tabu.inside[joining] or not may_swap(limits, tabu.used, tabu.members[place], joining):
                place = joining = -1
        else:
            place, joining = _best_move(data, tabu, limits, fixed, pool, move)
        _make(
            data, tabu, limits, place, joining, move, len(pool) - trail["size"] * (len(pool) > trail["size"])
        )
        move += 1
