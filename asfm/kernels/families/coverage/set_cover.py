"""Lagrangian branch and bound for min c·x with A·x ≥ b and x binary, resumable after any step.

With entries of 1 that is a weighted set cover or multicover. For any multipliers u ≥ 0 on the rows, a cover costs at
least u·b + Σⱼ min(0, cⱼ − Σᵢ uᵢ·aᵢⱼ). Subgradient steps raise that bound, and reduced costs fix columns. A node works
on a copy of its open rows and columns, in which no entry exceeds what its row lacks.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.bounds.subgradient import subgradient_step
from asfm.kernels.columns import Columns, entry_range, rows_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined, kernel
from asfm.kernels.family import copy, fill
from asfm.kernels.side_constraints import SideConstraints, fits, spend

FINISHED, PAUSED, FOUND, BOUNDED = range(4)
FREE, TAKEN, BARRED = range(3)

NODE = np.dtype(
    [
        ("depth", "i8"),  # -1 once the search is finished
        ("fixed", "i8"),  # the length of the trail
        ("columns", "i8"),  # how many are open, or -1 while the copy is out of date
        ("rows", "i8"),
        ("paid", "f8"),
        ("bound", "f8"),
        ("best", "f8"),  # the bound at the best multipliers
        ("rate", "f8"),
        ("steps", "i8"),
        ("stalls", "i8"),
        ("root_rate", "f8"),  # the step factor at which the ascent ends at depth 0; or 0, to end it as below
        ("bound_only", "?"),  # return BOUNDED in place of branching
        ("nodes", "i8"),
        ("work", "f8"),
    ],
    align=True,
)
# An open node: the branch without `column`.
LEVEL = np.dtype([("fixed", "i8"), ("column", "i8"), ("bound", "f8")])

_ROUNDING, _DEFLECTION = 1e-13, 0.7
# The step factor halves after this many steps without progress, and the ascent ends at this factor: first at the root,
# then below it.
_ROOT_STALLS, _ROOT_RATE, _STALLS, _RATE = 20, 0.01, 4, 0.2
# Real entries give covers of thousands of columns and gaps of 0.1%, so the root must come closer to the LP's bound.
_WEIGHTED_ROOT_RATE = 0.001


class Covering(NamedTuple):
    columns: Columns  # entries of at most 1, whose sums are exact; without values if all are 1
    costs: Floats
    needs: Floats
    limits: SideConstraints  # only the upper ones are read, and they play no part in the bound


class CoverTree(NamedTuple):
    node: Records
    levels: Records
    saved: Floats  # the multipliers of the first levels
    status: Ints
    trail: Ints  # the columns that are not free, in order
    best_multipliers: Floats  # the best for this node
    fraction: Floats  # each column's recent mean value in the Lagrangian solutions
    used: Floats
    lacking: Floats
    offers: Floats  # the sum of each row's entries in the free columns
    open_columns: Ints
    open_rows: Ints
    open: Columns  # the copy
    reduced: Floats  # by open column
    multipliers: Floats
    subgradient: Floats  # of the negated bound
    direction: Floats
    metric: Floats  # all 1


def new_cover_tree(problem: Covering) -> CoverTree:
    start, rows, values = problem.columns
    m, n, node = len(problem.needs), len(problem.costs), np.zeros(1, NODE)
    node["columns"], node["nodes"], sizes = -1, 1, np.diff(start)
    node["root_rate"] = _WEIGHTED_ROOT_RATE if len(values) else _ROOT_RATE
    totals = np.bincount(np.arange(n).repeat(sizes), values, n) if len(values) else sizes
    best_multipliers = np.full(m, problem.costs.max())
    np.minimum.at(best_multipliers, rows, problem.costs.repeat(sizes) / totals.repeat(sizes))
    status, trail, open_columns = np.zeros((3, n), np.int64)
    return CoverTree(
        node,
        np.zeros(n + 1, LEVEL),
        np.empty((min(n, 2**22 // m) + 1, m)),
        status,
        trail,
        best_multipliers,
        np.zeros(n),
        np.zeros(len(problem.limits.upper)),
        np.zeros(m),
        np.zeros(m),
        open_columns,
        np.zeros(m, np.int64),
        Columns(
            np.zeros(n + 1, np.int64),
            np.empty(len(rows) + 1, np.uint32),
            np.empty(len(values) and len(values) + 1),
        ),
        np.zeros(n),
        np.zeros(m),
        np.zeros(m),
        np.zeros(m),
        np.ones(m),
    )


@inlined
def _entry(columns: Columns, at: int) -> float:
    return columns.values[at] if len(columns.values) else 1.0


@inlined
def _fix(tree: CoverTree, column: int, status: int) -> None:
    node = tree.node[0]
    tree.status[column], tree.trail[node["fixed"]], node["columns"] = status, column, -1
    node["fixed"] += 1


@inlined
def _add_up(problem: Covering, tree: CoverTree) -> float:
    """Set what the taken columns use and leave lacking. Returns their cost, or infinity if they break a limit."""
    copy(problem.needs, tree.lacking)
    fill(tree.used, 0.0)
    paid = 0.0
    for column in tree.trail[: tree.node[0]["fixed"]]:
        if tree.status[column] == TAKEN:
            paid += problem.costs[column] if fits(problem.limits, tree.used, column) else np.inf
            spend(problem.limits, tree.used, column, 1.0)
            for at in entry_range(problem.columns, column):
                tree.lacking[problem.columns.rows[at]] -= _entry(problem.columns, at)
    return paid


@helper
def _copy_open(problem: Covering, tree: CoverTree, budget: float) -> bool:
    """Fix the columns that some row cannot do without, or else rebuild the copy. False if no cover is left."""
    node, lacking, offers, start = tree.node[0], tree.lacking, tree.offers, tree.open.start
    fill(offers, 0.0)
    paid, count, entries, rows = _add_up(problem, tree), 0, 0, 0
    for column in range(len(problem.costs)):
        affordable = tree.status[column] == FREE and paid + problem.costs[column] <= budget
        if affordable and fits(problem.limits, tree.used, column):
            if len(tree.open.values):
                for entry in entry_range(problem.columns, column):
                    held = problem.columns.rows[entry]
                    amount = min(problem.columns.values[entry], lacking[held])
                    tree.open.rows[entries], tree.open.values[entries] = held, amount
                    entries += amount > 0
                    offers[held] += max(amount, 0.0)
            else:
                for held in rows_of(problem.columns, column):
                    tree.open.rows[entries] = held
                    entries += lacking[held] > 0
                    offers[held] += 1.0
            node["work"] += 10 + 1.5 * len(rows_of(problem.columns, column))
            tree.open_columns[count], start[count + 1] = column, entries
            count += entries > start[count]
    node["work"] += 3 * len(problem.costs) + 5 * len(lacking)
    tight = False
    for row in range(len(lacking)):
        if lacking[row] > offers[row]:
            return False
        tight |= lacking[row] > 0 and offers[row] - lacking[row] < 1
        tree.open_rows[rows] = row
        tree.multipliers[row], tree.direction[row] = tree.best_multipliers[row], 0.0
        rows += lacking[row] > 0
    node["paid"], node["columns"], node["rows"] = paid, count, rows
    node["best"], node["rate"], node["steps"], node["stalls"] = -np.inf, 1.0, 0, 0
    for at in range(count if tight else 0):
        for entry in entry_range(tree.open, at):
            held = tree.open.rows[entry]
            if offers[held] - _entry(tree.open, entry) < lacking[held]:
                _fix(tree, tree.open_columns[at], TAKEN)
                break
    return paid <= budget


@inlined
def _lagrangian(problem: Covering, tree: CoverTree, multipliers: Floats) -> float:
    """The bound at these multipliers, rounded down. Sets the reduced costs and the subgradient."""
    node, subgradient = tree.node[0], tree.subgradient
    earned, saved = node["paid"], 0.0
    for row in tree.open_rows[: node["rows"]]:
        earned += tree.lacking[row] * multipliers[row]
        subgradient[row] = -tree.lacking[row]
    values = tree.open.values
    for at in range(0 if len(values) else node["columns"]):
        rows, covered, cost = rows_of(tree.open, at), 0.0, problem.costs[tree.open_columns[at]]
        for held in rows:
            covered += multipliers[held]
        tree.reduced[at] = cost - covered
        if covered > cost:
            saved += covered - cost + _ROUNDING * covered
            for held in rows:
                subgradient[held] += 1.0
    for at in range(node["columns"] if len(values) else 0):  # the same with real entries
        covered, cost = 0.0, problem.costs[tree.open_columns[at]]
        for entry in entry_range(tree.open, at):
            covered += multipliers[tree.open.rows[entry]] * values[entry]
        tree.reduced[at] = cost - covered
        if covered > cost:
            saved += covered - cost + _ROUNDING * covered
            for entry in entry_range(tree.open, at):
                subgradient[tree.open.rows[entry]] += values[entry]
    node["work"] += 0.7 * tree.open.start[node["columns"]] + 8 * node["columns"] + 6 * node["rows"] + 50
    return earned * (1 - _ROUNDING) - saved


@inlined
def _ascend(problem: Covering, tree: CoverTree, aim: float) -> bool:
    """One subgradient step toward a bound of `aim`. Returns whether to continue."""
    node, multipliers = tree.node[0], tree.multipliers
    rows, root = tree.open_rows[: node["rows"]], node["depth"] == 0 and node["root_rate"] > 0
    bound = _lagrangian(problem, tree, multipliers)
    node["steps"] += 1
    node["stalls"] = 0 if bound - node["best"] > 0.003 * (aim - bound) else node["stalls"] + 1
    if bound > node["best"]:
        node["best"], node["bound"] = bound, max(bound, node["bound"])
        for row in rows:
            tree.best_multipliers[row] = multipliers[row]
    if node["stalls"] >= (_ROOT_STALLS if root else _STALLS):
        node["rate"], node["stalls"] = 0.5 * node["rate"], 0
    weight = max(1 / (node["steps"] + 1), 0.03)
    for at in range(node["columns"]):
        column = tree.open_columns[at]
        tree.fraction[column] += weight * ((tree.reduced[at] < 0) - tree.fraction[column])
    subgradient_step(tree, rows, node["rate"] * (aim - bound), _DEFLECTION, (0.0, np.inf), 0.5)
    return node["rate"] > (node["root_rate"] if root else _RATE) and node["steps"] < (3000 if root else 150)


@helper
def _fix_or_branch(problem: Covering, tree: CoverTree, budget: float) -> None:
    """Fix columns by reduced cost. Unless that changes much, branch on a fractional column."""
    node, count = tree.node[0], tree.node[0]["columns"]
    margin = budget - _lagrangian(problem, tree, tree.best_multipliers) + 2 * _ROUNDING * budget
    before, choice, most, taken = node["fixed"], -1, -1.0, False
    for at in range(count):
        column, reduced = tree.open_columns[at], tree.reduced[at]
        if abs(reduced) > margin:
            _fix(tree, column, BARRED if reduced > 0 else TAKEN)
            taken |= reduced < 0
        else:
            fraction = tree.fraction[column]
            merit = fraction * (1.1 - fraction) * (problem.costs[column] - reduced)
            if merit > most:
                choice, most = column, merit
    if choice >= 0 and not taken and node["fixed"] - before < 0.3 * count:
        level = tree.levels[node["depth"]]
        level["fixed"], level["column"], level["bound"] = node["fixed"], choice, node["bound"]
        copy(tree.best_multipliers, tree.saved[min(node["depth"], len(tree.saved) - 1)])
        _fix(tree, choice, TAKEN)
        node["depth"] += 1
        node["nodes"] += 1


@helper
def _backtrack(tree: CoverTree) -> None:
    node = tree.node[0]
    node["depth"] -= 1
    if node["depth"] >= 0:
        level = tree.levels[node["depth"]]
        for column in tree.trail[level["fixed"] : node["fixed"]]:
            tree.status[column] = FREE
        node["fixed"], node["bound"] = level["fixed"], level["bound"]
        copy(tree.saved[min(node["depth"], len(tree.saved) - 1)], tree.best_multipliers)
        _fix(tree, level["column"], BARRED)
        node["nodes"] += 1


@kernel
def branch_and_bound(problem: Covering, tree: CoverTree, budget: float, aim: float, work: float) -> int:
    """Search for about `work` more. After FOUND the TAKEN columns are a cover within the budget.

    Its supersets are not searched. `aim` is a little above the budget.
    """
    node = tree.node[0]
    work += node["work"]
    while node["depth"] >= 0 and node["work"] < work:
        if node["bound"] > budget:
            _backtrack(tree)
        elif node["columns"] < 0:
            if not _copy_open(problem, tree, budget):
                _backtrack(tree)
            elif node["rows"] == 0:
                node["bound"] = np.inf
                return FOUND
        elif not _ascend(problem, tree, aim) and node["bound"] <= budget:
            if node["bound_only"]:
                return BOUNDED
            _fix_or_branch(problem, tree, budget)
    return FINISHED if node["depth"] < 0 else PAUSED


def bound_of(tree: CoverTree) -> float:
    """A lower bound on the cost of the covers within the budget that have not been found."""
    node = tree.node[0]
    if node["depth"] < 0:
        return np.inf
    return float(tree.levels["bound"][: node["depth"]].min(initial=node["bound"]))


def status_at(tree: CoverTree, depth: int) -> Ints:
    """Each column's status before the branching at this depth. That at depth 0 holds for all that is left."""
    status = tree.status.copy()
    if (node := tree.node[0])["depth"] > depth:
        status[tree.trail[tree.levels[depth]["fixed"] : node["fixed"]]] = FREE
    return status


@kernel
def mark_cheapest(columns: Columns, order: Ints, wanted: Floats, marks: Bools) -> None:
    """Mark each column, in this order, that holds a row of which more is `wanted`. That array is used up."""
    for column in order:
        for row in rows_of(columns, column):
            marks[column] |= wanted[row] > 0
        if marks[column]:
            for at in entry_range(columns, column):
                wanted[columns.rows[at]] -= _entry(columns, at)
