"""Dominance: find the candidates that another can always replace, where each client counts only its best benefit."""

import numpy as np

from asfm.kernels.columns import Columns, is_dense, rows_of, values_of
from asfm.kernels.compiler.jit import Bools, Floats, Ints, helper, inlined, kernel, signed
from asfm.kernels.side_constraints import SideConstraints, usage_of

# Reading this many entries in order costs as much as comparing another pair.
_RUN = 16


@inlined
def _may_replace(limits: SideConstraints, weak: int, strong: int) -> bool:
    """Whether a feasible set stays so when `weak` leaves it and `strong` joins it or is in it already."""
    for element in (weak, strong):
        for row in rows_of(limits.usage, element)[1:]:
            usage = usage_of(limits, weak, row)
            if usage_of(limits, strong, row) > usage or (usage > 0 and limits.lower[row] > 0):
                return False
    return True


@helper
def _first_loss(columns: Columns, floor: Floats, weak: int, strong: int) -> tuple[bool, int]:
    """Whether `strong` serves some client worse than `weak`, and how many of its entries were passed to tell."""
    ours, theirs = values_of(columns, weak), values_of(columns, strong)
    if is_dense(columns):
        for i in range(len(ours)):
            if ours[i] > max(theirs[i], floor[i]):
                return True, i
        return False, len(ours)
    our_rows, their_rows, other = rows_of(columns, weak), rows_of(columns, strong), 0
    for at in range(len(ours)):
        while other < len(theirs) and their_rows[other] < our_rows[at]:
            other += 1
        if other == len(theirs) or their_rows[other] != our_rows[at] or theirs[other] < ours[at]:
            return True, other
    return False, other


@inlined
def _loses_at(columns: Columns, floor: Floats, weak: int, strong: int, row: int) -> bool:
    """Whether `strong` serves this client worse than `weak`, in a dense matrix."""
    return values_of(columns, weak)[row] > max(values_of(columns, strong)[row], floor[row])


@kernel
def drop_dominated(
    columns: Columns,
    clients: Columns,
    floor: Floats,
    limits: SideConstraints,
    bits: Ints,
    alive: Bools,
    work: int,
    drop_weak: bool,
) -> None:
    """Clear `alive` for each candidate that another live one replaces, until about `work` pairs are compared.

    Without `drop_weak` the other of the two goes, as a set cover's row does if it contains another.

    A sparse matrix comes with its transpose, and with `bits`, zeros that become each column's rows as a bit set,
    folded to the width given: most pairs fail on their first word. In a dense matrix, most fail at the client that
    gains most from the weaker, or at the one where the last pair failed. So the order of the rows hardly matters.
    """
    n, words = bits.shape
    for element in range(n):
        for row in rows_of(columns, element):
            bits[element, (row // 63) % words] |= 1 << np.int64(row % 63)
    for weak in range(n):
        if not alive[weak] or work < 0:
            continue
        # Any column that dominates a sparse one also serves its rarest client.
        rivals, count = clients.rows[:0], -1
        for row in rows_of(columns, weak):
            if count < 0 or len(rows_of(clients, row)) < count:
                rivals = rows_of(clients, row)
                count = len(rivals)
        first_word, keenest, last = 0, 0, 0
        if is_dense(columns):
            ours = values_of(columns, weak)
            for i in range(len(ours)):
                if ours[i] - floor[i] > ours[keenest] - floor[keenest]:
                    keenest = i
        else:
            while first_word < words - 1 and bits[weak, first_word] == 0:
                first_word += 1
        for at in range(n if count < 0 else count):
            strong = at if count < 0 else signed(rivals[at])
            possible, word = alive[strong] and strong != weak, first_word
            while possible and word < words:
                possible = bits[weak, word] & ~bits[strong, word] == 0
                word += 1
            work -= 1 + (word - first_word) // _RUN
            if possible and is_dense(columns):
                possible = not (
                    _loses_at(columns, floor, weak, strong, keenest)
                    or _loses_at(columns, floor, weak, strong, last)
                )
            if possible and _may_replace(limits, weak, strong):
                loses, last = _first_loss(columns, floor, weak, strong)
                work -= last // _RUN
                if not loses:
                    alive[weak if drop_weak else strong] = False
                    if drop_weak:
                        break


def undominated_patterns(
    columns: Columns, rows: Columns, keys: Floats, drop_inner: bool, work: float
) -> Bools:
    """The columns that stay if, where one lies within another and has no smaller key, the inner or the outer goes.

    Entries must be sorted, and `rows` be the transpose. It may miss pairs once about `work` are compared.
    """
    n, alive = len(keys), np.ones(len(keys), np.bool_)
    # The keys are a budget row, which a replacement must not use more of.
    amounts = np.column_stack([np.ones(n), keys]).ravel()
    usage = Columns(2 * np.arange(n + 1), np.tile(np.arange(2, dtype=np.uint32), n), amounts)
    limits = SideConstraints(usage, np.zeros(2), np.full(2, np.inf), np.zeros(2, np.bool_), alive, False)
    columns, bits = columns._replace(values=np.ones(len(columns.rows))), np.zeros((n, 1), np.int64)
    drop_dominated(columns, rows, np.empty(0), limits, bits, alive, int(work), drop_inner)
    return alive
