"""Sets of small numbers as rows of 64-bit words."""

import numpy as np
from numpy.typing import NDArray

from asfm.kernels.columns import Columns, Rows
from asfm.kernels.compiler.jit import Bools, Ints, bit_count, helper, inlined, kernel, lowest_bit, signed

Words = NDArray[np.uint64]
ZERO, ONE = np.uint64(0), np.uint64(1)


def empty_sets(count: int, size: int) -> Words:
    return np.zeros((count, (size + 63) // 64), np.uint64)


def packed(masks: Bools) -> Words:
    """The set of each row of a boolean matrix."""
    sets = empty_sets(*masks.shape)
    sets.view(np.uint8)[:, : (masks.shape[1] + 7) // 8] = np.packbits(masks, axis=1, bitorder="little")
    return sets


def members_of(bits: Words) -> Ints:
    return np.flatnonzero(np.unpackbits(bits.view(np.uint8), bitorder="little").view(np.bool_))


def sizes_of(sets: Words) -> Ints:
    sizes = np.empty(len(sets), np.int64)
    _count_bits(sets, sizes)
    return sizes


def as_columns(sets: Words) -> Columns:
    """The pattern that has a column for each set."""
    start = np.concatenate([[0], sizes_of(sets).cumsum()])
    columns = Columns(start, np.empty(start[-1], np.uint32), np.empty(0))
    _list_bits(sets, columns)
    return columns


@inlined
def has(bits: Words, member: int) -> bool:
    return bits[member >> 6] >> np.uint64(member & 63) & ONE != ZERO


@inlined
def flip(bits: Words, member: int) -> None:
    bits[member >> 6] ^= ONE << np.uint64(member & 63)


@inlined
def intersect(bits: Words, other: Words) -> int:
    """Keep in `bits` only what is also in `other`, and return how many that leaves."""
    size = 0
    for at in range(len(bits)):
        bits[at] &= other[at]
        size += bit_count(bits[at])
    return size


@helper
def list_common(one: Words, other: Words, out: Ints | Rows) -> int:
    """Write the members of both sets to `out`, in order, and return their number."""
    count = 0
    for at in range(len(one)):
        word = one[at] & other[at]
        while word:
            out[count] = 64 * at + signed(lowest_bit(word))
            word &= word - ONE
            count += 1
    return count


@kernel
def _count_bits(sets: Words, sizes: Ints) -> None:
    for row in range(len(sets)):
        sizes[row] = 0
        for word in sets[row]:
            sizes[row] += bit_count(word)


@kernel
def _list_bits(sets: Words, columns: Columns) -> None:
    for row in range(len(sets)):
        list_common(sets[row], sets[row], columns.rows[columns.start[row] :])
