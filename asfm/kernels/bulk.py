"""Scores and gains of many sets at once, for any family. A batch is a boolean matrix with one set in each row."""

from asfm.kernels.compiler.jit import Bools, Floats, Ints, kernel
from asfm.kernels.family import Family, clear, gain, prefetch, push, score


@kernel
def mark_members(members: Ints, sizes: Ints, sets: Bools) -> int:
    """Fill `sets` from its rows' members, laid end to end. Returns a row with a position out of range, or -1."""
    start = 0
    for row in range(len(sizes)):
        for element in members[start : start + sizes[row]]:
            if not 0 <= element < sets.shape[1]:
                return row
            sets[row, element] = True
        start += sizes[row]
    return -1


@kernel
def all_gains(data: Family, stack: Floats, sets: Bools, outside: Ints, scores: Floats, gains: Floats) -> None:
    """The score of each set, and the gain of each element; those of a set's own members are left as they are."""
    for row in range(len(sets)):
        clear(data, stack)
        depth = count = 0
        for element in range(sets.shape[1]):
            if sets[row, element]:
                push(data, stack, depth, element)
                depth += 1
            else:
                outside[count] = element
                count += 1
        scores[row] = score(data, stack, depth)
        prefetch(data, stack, depth, outside[:count])
        for element in outside[:count]:
            gains[row, element] = gain(data, stack, depth, element)
