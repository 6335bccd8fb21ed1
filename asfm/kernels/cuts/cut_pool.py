"""A pool of the paper's cuts: f(T) ≤ f(S ∪ T) ≤ f(S) + Σ f(j | S) / γ over j in T, for any sets S and T.

Any one j may omit the factor 1 / γ. The cut needs γ and monotonicity on S ∪ T, but S need not be feasible.
"""

from typing import NamedTuple

import numpy as np

from asfm.kernels.compiler.jit import Bools, Floats, Ints, Records, helper, inlined, standalone
from asfm.kernels.family import Family, add_multiple, clear, copy, positive, push, score
from asfm.kernels.records import record
from asfm.kernels.tree.search import ROUNDING, Tree

LEDGER = record(
    count="i8",
    hand="i8",  # the clock hand of the search for a slot to reuse
    made="i8",  # how many cuts were made since Python last reset this
    violating_size="i8",  # the size of `violating_set` if the violator was found there; else -1
)


class Pool(NamedTuple):
    """f(T) ≤ constants[c] + Σ coefficients[j, c] over the j in T. A column for each cut, so that loops vectorise."""

    ledger: Records
    constants: Floats
    coefficients: Floats
    holds: Bools  # by element and cut: whether the cut's S has it
    uses: Floats  # how often each cut was useful, decaying over time
    values: Floats  # work space, for each cut
    members: Ints  # the set whose gains are being computed, in the order pushed
    stack: Floats  # the family's, for that set
    violating_set: Ints


def new_pool(n: int, slots: int, stack: Floats) -> Pool:
    ledger = np.zeros(1, LEDGER)
    ledger["violating_size"] = -1
    constants, uses, values = np.zeros((3, slots))
    coefficients, holds = np.empty((n, slots)), np.empty((n, slots), np.bool_)
    members, violating_set = np.empty((2, n), np.int64)
    return Pool(ledger, constants, coefficients, holds, uses, values, members, stack, violating_set)


@helper
def load_set(data: Family, pool: Pool, tree: Tree, size: int) -> float:
    """Push the first `size` of `members`, and return their score."""
    clear(data, pool.stack)
    for level in range(size):
        push(data, pool.stack, level, pool.members[level])
    tree.cursor[0]["work"] += size * tree.cursor[0]["push_work"] + tree.cursor[0]["gain_work"]
    return score(data, pool.stack, size)


@inlined
def lifted(value: float) -> float:
    """A score or a gain, rounded up by its possible rounding error."""
    return value + ROUNDING * abs(value)


@inlined
def coefficient(found: float, inverse_gamma: float) -> float:
    return lifted(positive(found) * inverse_gamma)


@inlined
def report_violation(pool: Pool, tree: Tree, size: int, element: int) -> None:
    """Report a gain at the loaded set that contradicts an assumption."""
    copy(pool.members[:size], pool.violating_set)
    tree.cursor[0]["violator"], pool.ledger[0]["violating_size"] = element, size


@standalone
def new_cut(pool: Pool, size: int, value: float) -> int:
    """Allocate a slot for the cut at the loaded set, evicting a little-used cut if need be. Sets no coefficients."""
    ledger = pool.ledger[0]
    cut = ledger["count"]
    if cut < len(pool.constants):
        ledger["count"] += 1
    else:
        while True:
            cut = ledger["hand"] = (ledger["hand"] + 1) % len(pool.constants)
            if pool.uses[cut] < 1:
                break
            pool.uses[cut] *= 0.25
    pool.constants[cut], pool.uses[cut] = lifted(value), 1.0
    for element in range(len(pool.holds)):
        pool.holds[element, cut] = False
    for element in pool.members[:size]:
        pool.holds[element, cut] = True
    ledger["made"] += 1
    return cut


@helper
def price_set(pool: Pool, members: Ints) -> None:
    """Set `values` to each cut's bound on a set."""
    values = pool.values[: pool.ledger[0]["count"]]
    copy(pool.constants[: len(values)], values)
    for element in members:
        add_multiple(values, 1.0, pool.coefficients[element])


@helper
def least(values: Floats) -> int:
    """The position of the least value, or -1 if there is none."""
    choice, lowest = -1, np.inf
    for at in range(len(values)):
        if values[at] < lowest:
            choice, lowest = at, values[at]
    return choice
