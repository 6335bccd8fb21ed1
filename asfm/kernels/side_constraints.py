"""Side constraints: linear rows with lower and upper limits, and feasibility tests on them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from asfm.kernels.columns import Columns, entries_of, entry_range, rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, helper, inlined, kernel

# With more rows than this, coordinate descent on their multipliers stalls far from the optimum.
FEW_ROWS = 6


class SideConstraints(NamedTuple):
    """A set of allowed elements is feasible if its total usage lies within `lower` and `upper` in every row.

    Amounts are positive and limits are finite. Only row 0 is sure to count elements: any number of the others may be
    weighted, with a lower limit as well as an upper one. `counting` tells which are not.
    """

    usage: Columns  # sparse: rows by elements. Row 0 is the cardinality
    lower: Floats
    upper: Floats
    apart: Bools  # marks the rows that count the members of mutually disjoint groups
    allowed: Bools
    maximal: bool  # only sets to which nothing can be added are wanted

    def matrix(self) -> sparse.csc_array:
        start, rows, amounts = self.usage
        return sparse.csc_array((amounts, rows.view(np.int32), start), (len(self.upper), len(self.allowed)))

    def table(self) -> Floats:
        """The usage as a dense matrix of elements by rows."""
        (start, rows, amounts), n = self.usage, len(self.allowed)
        table = np.zeros((n, len(self.upper)))
        table[np.arange(n).repeat(start[1:] - start[:-1]), rows] = amounts
        return table

    def row(self, constraint: int) -> Floats:
        """Each element's usage in one row."""
        (start, rows, amounts), row = self.usage, np.zeros(len(self.allowed))
        at = (rows == constraint).nonzero()[0]
        row[start.searchsorted(at, "right") - 1] = amounts[at]
        return row

    def used_by(self, members: Ints) -> Floats:
        if len(self.upper) == 1:
            return np.array([float(len(members))])
        return np.bincount(*entries_of(self.usage, members)[:2], len(self.upper)).astype(np.float64)

    def holds_for(self, members: Ints) -> bool:
        """Whether a set satisfies every row."""
        used = self.used_by(members)
        return bool(((self.lower <= used) & (used <= self.upper)).all())

    def counting(self) -> Bools:
        """Marks the rows that count the members of a group: every amount is 1, and the limits are whole."""
        (_, rows, amounts), is_whole = self.usage, (self.lower % 1 == 0) & (self.upper % 1 == 0)
        return is_whole & (np.bincount(rows, amounts != 1, len(self.upper)) == 0)

    @property
    def has_weighted_minimum(self) -> bool:
        """Whether some lower limit is on a weighted total, and so is not a number of elements."""
        return bool(self.lower[1:].any() and self.lower[~self.counting()].any())

    def costs(self) -> Floats | None:
        """Each element's shares of all knapsack rows, added up; None if there is no such row."""
        (start, rows, amounts), n = self.usage, len(self.allowed)
        if len(self.upper) == 1 or (amounts == 1).all():
            return None
        totals = np.bincount(rows, amounts, len(self.upper))
        is_knapsack = np.bincount(rows, amounts != 1, len(self.upper)) > 0
        is_knapsack &= (self.lower <= 0) | (self.upper < totals)  # a least total alone is no cost
        if not is_knapsack.any():
            return None
        capacity = np.maximum(np.minimum(self.upper, totals)[rows], amounts)
        shares = is_knapsack[rows] * amounts / capacity
        return np.bincount(np.arange(n).repeat(np.diff(start)), shares, n).astype(np.float64)

    def fitting(self, members: Ints, others: Ints) -> Ints:
        """Those of the others that can each join the members."""
        rows, amounts, elements = entries_of(self.usage, others)
        too_large = np.zeros(len(self.allowed), np.bool_)
        too_large[elements[self.used_by(members)[rows] + amounts > self.upper[rows]]] = True
        return others[~too_large[others]]


@inlined
def breadth(limits: SideConstraints) -> int:
    """The relative work of the rows for each element. A budget, or one of a few groups, counts 1."""
    rows = len(limits.upper)
    return rows if rows <= FEW_ROWS else 1 + 2 * len(limits.usage.rows) // len(limits.allowed)


@inlined
def fits(limits: SideConstraints, used: Floats, element: int) -> bool:
    """Whether `element` can join a set that uses `used` without passing an upper limit."""
    usage = limits.usage
    for at in entry_range(usage, element):
        if used[usage.rows[at]] + usage.values[at] > limits.upper[usage.rows[at]]:
            return False
    return True


@inlined
def spend(limits: SideConstraints, used: Floats, element: int, fraction: float) -> None:
    """Add a fraction of an element's usage to `used`."""
    for at in entry_range(limits.usage, element):
        used[limits.usage.rows[at]] += fraction * limits.usage.values[at]


@helper
def usage_of(limits: SideConstraints, element: int, row: int) -> float:
    for at in entry_range(limits.usage, element):
        if limits.usage.rows[at] == row:
            return limits.usage.values[at]
    return 0.0


@inlined
def may_swap(limits: SideConstraints, used: Floats, leaving: int, joining: int) -> bool:
    """Whether a feasible set that uses `used` stays feasible after a swap."""
    for element in (leaving, joining):
        for row in rows_of(limits.usage, element)[1:]:
            after = used[row] - usage_of(limits, leaving, row) + usage_of(limits, joining, row)
            if not limits.lower[row] <= after <= limits.upper[row]:
                return False
    return True


@kernel
def bar_swaps(limits: SideConstraints, used: Floats, leaving: Ints, joining: Ints, table: Floats) -> None:
    """Set to -inf the entry of each swap that breaks a limit."""
    for row in range(len(leaving)):
        for column in range(len(joining)):
            if not may_swap(limits, used, leaving[row], joining[column]):
                table[row, column] = -np.inf


@helper
def is_wanted(limits: SideConstraints, used: Floats, members: Ints) -> bool:
    """Whether a set within the upper limits meets the lower ones, and is maximal if it has to be."""
    for row in range(len(used)):
        if used[row] < limits.lower[row]:
            return False
    for element in range(len(limits.allowed) if limits.maximal else 0):
        if limits.allowed[element] and fits(limits, used, element):
            outside = True
            for member in members:
                outside &= member != element
            if outside:
                return False
    return True


@helper
def is_within(limits: SideConstraints, used: Floats) -> bool:
    within = True
    for row in range(len(used)):
        within &= limits.lower[row] <= used[row] <= limits.upper[row]
    return within


@helper
def may_leave(limits: SideConstraints, used: Floats, element: int) -> bool:
    """Whether a member can leave a set that uses `used` without breaking a lower limit."""
    usage = limits.usage
    for at in entry_range(usage, element):
        if 0 < limits.lower[usage.rows[at]] > used[usage.rows[at]] - usage.values[at]:
            return False
    return True
