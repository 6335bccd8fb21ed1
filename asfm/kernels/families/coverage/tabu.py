"""Tabu search for min c·x with A·x ≥ b and real entries, by adding or removing one column at a time.

Each step makes the best flip under the penalty function λ·c·x + Σᵢ wᵢ·max(0, bᵢ − (A·x)ᵢ). The weight of each unmet
row then rises, and λ rises unless the set is both infeasible and cheap enough. So the search oscillates around the
cheapest feasible sets.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.columns import Columns, entry_range
from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined, kernel, signed
from asfm.kernels.family import fill
from asfm.kernels.random import draw, new_random
from asfm.kernels.records import record
from asfm.kernels.side_constraints import SideConstraints, fits, spend

STATE = record(
    step="i8",
    cost="f8",
    price="f8",  # λ
    growth="f8",  # the share by which a step raises λ or a weight
    least_weight="f8",
)
_TENURE = 8  # a flip is not undone for up to this many steps
_RESCALE = 100.0  # when λ or a weight has grown by this factor, all sums are computed afresh


class CoverTabu(NamedTuple):
    columns: Columns
    rows: Columns
    costs: Floats
    state: Records
    sign: Floats  # 1 if a flip adds the column, and -1 if it removes it
    lacking: Floats
    weights: Floats
    changes: Floats  # in the weighted shortfall, by each flip
    tabu_until: Ints
    used: Floats
    best: Bools
    random: Ints


def new_penalty_search(
    forms: tuple[Columns, Columns],
    costs: Floats,
    lacking: Floats,
    used: Floats,
    start: Bools,
    weights: Floats,
    growth: float,
    seed: int,
) -> CoverTabu:
    """The matrix comes by columns and by rows. `lacking` and `used` are those of the set `start`."""
    state, n = np.zeros(1, STATE), len(costs)
    state["cost"], state["price"], state["growth"] = costs @ start, 1.0, growth
    state["least_weight"] = 0.01 * weights.mean()
    changes, tabu_until = np.zeros(n), np.zeros(n, np.int64)
    return CoverTabu(
        *forms,
        costs,
        state,
        1 - 2.0 * start,
        lacking,
        weights,
        changes,
        tabu_until,
        used,
        start.copy(),
        new_random(seed),
    )


@helper
def _add_row(search: CoverTabu, row: int, weight: float) -> int:
    """Add a multiple of the change in a row's shortfall to each flip's. Returns the number of entries read."""
    rows, lacking = search.rows, search.lacking[row]
    if lacking <= -1:  # no entry is above 1
        return 0
    for at in entry_range(rows, row):
        after = lacking - search.sign[rows.rows[at]] * rows.values[at]
        search.changes[rows.rows[at]] += weight * (max(after, 0.0) - max(lacking, 0.0))
    return rows.start[row + 1] - rows.start[row]


@inlined
def _rescale(search: CoverTabu) -> None:
    state, least = search.state[0], search.state[0]["least_weight"]
    fill(search.changes, 0.0)
    for row in range(len(search.weights)):
        search.weights[row] = min(max(search.weights[row] / state["price"], least), 1e9 * least)
        _add_row(search, row, search.weights[row])
    state["price"] = 1.0


@inlined
def _flip(search: CoverTabu, limits: SideConstraints, column: int) -> int:
    columns, sign, change, entries = search.columns, search.sign[column], search.changes[column], 0
    for at in entry_range(columns, column):
        row = signed(columns.rows[at])
        entries += _add_row(search, row, -search.weights[row])
        search.lacking[row] -= sign * columns.values[at]
        entries += _add_row(search, row, search.weights[row])
    search.sign[column], search.changes[column] = -sign, -change
    search.state[0]["cost"] += sign * search.costs[column]
    spend(limits, search.used, column, sign)
    return entries


@kernel
def penalty_search(search: CoverTabu, limits: SideConstraints, budget: float, work: float) -> bool:
    """Search for about `work`. Returns whether `best` has become a cover that costs at most `budget`."""
    state, sign, has_found = search.state[0], search.sign, False
    while work > 0:
        if state["step"] % (1 + int(np.log(_RESCALE) / state["growth"])) == 0:
            _rescale(search)
        state["step"] += 1
        choice, least, price, entries, is_cover = -1, np.inf, state["price"], 0, True
        for column in range(len(sign)):
            change = search.changes[column] + price * sign[column] * search.costs[column]
            if (
                change < least
                and search.tabu_until[column] < state["step"]
                and (sign[column] < 0 or fits(limits, search.used, column))
            ):
                choice, least = column, change
        if choice >= 0:
            entries += _flip(search, limits, choice)
            search.tabu_until[choice] = state["step"] + 1 + draw(search.random, _TENURE)
        for row in range(len(search.lacking)):
            if search.lacking[row] > 0:
                entries += _add_row(search, row, state["growth"] * search.weights[row])
                search.weights[row] *= 1 + state["growth"]
                is_cover = False
        if is_cover and state["cost"] <= budget:
            for column in range(len(sign)):
                search.best[column] = sign[column] < 0
            budget, has_found = state["cost"] * (1 - 1e-12) - 1e-300, True
        if is_cover or state["cost"] > budget:
            state["price"] *= 1 + state["growth"]
        work -= 40 + len(sign) + len(search.lacking) + 1.5 * entries
    return has_found
