"""What the local searches for coverage share: the clients and the current solution."""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns, rows_of
from asfm.kernels.compiler.jit import Floats, Ints, Records, inlined, signed
from asfm.kernels.family import copy
from asfm.kernels.random import draw, new_random
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints, spend

TALLY = record(
    size="i8",
    fixed="i8",  # this many of the first members never leave
    given="i8",  # the size of the set in `best` that the next call starts from, or -1 to go on
    best_size="i8",  # -1 unless `best` holds a set that has not been collected
    lost="f8",  # the weight of the uncovered clients
    most_lost="f8",  # a set that loses less is put in `best`
    work="f8",
)


class Clients(NamedTuple):
    """A client's weight counts once `times` members cover it."""

    columns: Columns  # only the patterns are read
    rows: Columns
    weights: Floats
    times: Ints


class CurrentSolution(NamedTuple):
    tally: Records
    order: Ints  # every element, the members first
    place: Ints  # of each element in that order
    used: Floats
    priority: Floats  # the inverse of an element's cost
    best: Ints
    random: Ints

    def start_from(self, members: Ints) -> None:
        self.best[: len(members)], self.tally["given"] = members, len(members)

    def prepare(self, random: "np.random.Generator", most_lost: float) -> None:
        tally = self.tally[0]
        self.random[:], tally["work"] = new_random(int(random.integers(2**31))), 0.0
        tally["most_lost"] = min(tally["most_lost"], most_lost)

    def collect(self) -> Ints | None:
        size, self.tally["best_size"] = int(self.tally["best_size"][0]), -1
        return None if size < 0 else self.best[:size].copy()


def new_current_solution(limits: SideConstraints, members: Ints, fixed: int) -> CurrentSolution:
    n, tally = len(limits.allowed), np.zeros(1, TALLY)
    tally["fixed"], tally["best_size"], tally["most_lost"], priority = fixed, -1, np.inf, np.ones(n)
    if (costs := limits.costs()) is not None:
        priority = costs.max() / np.maximum(costs, 1e-30 * costs.max())
    used, best = np.zeros(len(limits.upper)), np.empty(n, np.int64)
    current = CurrentSolution(tally, np.arange(n), np.arange(n), used, priority, best, new_random(0))
    current.start_from(members)
    return current


@inlined
def any_of(current: CurrentSolution, columns: Columns, j: int) -> int:
    """The row of a random entry of a column, or -1 if it has none."""
    rows = rows_of(columns, j)
    return signed(rows[draw(current.random, len(rows))]) if len(rows) else -1


@inlined
def is_member(current: CurrentSolution, element: int) -> bool:
    return current.place[element] < current.tally[0]["size"]


@inlined
def move_to(current: CurrentSolution, element: int, at: int) -> None:
    order, place, other = current.order, current.place, current.order[at]
    order[place[element]], place[other] = other, place[element]
    order[at], place[element] = element, at


@inlined
def toggle(current: CurrentSolution, limits: SideConstraints, element: int, change: int) -> None:
    """Let an element join, with a change of 1, or leave, with -1. The last to leave stands just behind the members."""
    tally = current.tally[0]
    move_to(current, element, tally["size"] - (change < 0))
    tally["size"] += change
    spend(limits, current.used, element, 1.0 * change)


@inlined
def keep_best(current: CurrentSolution) -> None:
    tally = current.tally[0]
    copy(current.order[: tally["size"]], current.best)
    tally["best_size"] = tally["size"]
    tally["work"] += 0.2 * tally["size"]
