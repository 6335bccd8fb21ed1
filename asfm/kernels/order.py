"""Sorting and selection of elements by a key, in place."""

from asfm.kernels.compiler.jit import Floats, Ints, helper, inlined


@helper
def sort_by(keys: Floats, elements: Ints) -> None:
    """Put `elements` in descending order of key. Shell sort: the lists are short, or nearly in order."""
    gap = 1
    while 9 * gap < len(elements):
        gap = 3 * gap + 1
    while gap:
        for start in range(gap, len(elements)):
            element, at = elements[start], start
            while at >= gap and keys[elements[at - gap]] < keys[element]:
                elements[at] = elements[at - gap]
                at -= gap
            elements[at] = element
        gap //= 3


@helper
def rank_by(keys: Floats, elements: Ints, spare_keys: Floats, spare: Ints) -> None:
    """`sort_by` for lists in no order. A short one is ranked by counting, which has no branch to mispredict."""
    count = len(elements)
    if count > 400:
        sort_by(keys, elements)
        return
    for at in range(count):
        spare[at], spare_keys[at] = elements[at], keys[elements[at]]
        elements[at] = -1
    for at in range(count):
        key, place = spare_keys[at], 0
        for other in range(count):
            place += spare_keys[other] > key
        while elements[place] >= 0:  # a tie
            place += 1
        elements[place] = spare[at]


@inlined
def sift(keys: Floats, heap: Ints, at: int, sign: float) -> None:
    """Restore, below `at`, a heap that has the largest sign · key on top."""
    element = heap[at]
    key = sign * keys[element]
    child = 2 * at + 1
    while child < len(heap):
        if child + 1 < len(heap):
            child += sign * keys[heap[child + 1]] > sign * keys[heap[child]]
        if sign * keys[heap[child]] <= key:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = element


@helper
def heapify(keys: Floats, heap: Ints, sign: float) -> None:
    for at in range(len(heap) // 2 - 1, -1, -1):
        sift(keys, heap, at, sign)


@helper
def pop_largest(keys: Floats, heap: Ints) -> int:
    """The top of a heap of sign 1. What is left is the heap `heap[:-1]`."""
    top = heap[0]
    heap[0] = heap[-1]
    sift(keys, heap[: max(1, len(heap) - 1)], 0, 1.0)
    return top


@helper
def select(keys: Floats, elements: Ints, count: int) -> None:
    """Move the `count` elements with the largest keys to the front, the least of them first."""
    front = elements[:count]
    heapify(keys, front, -1.0)
    for at in range(count, len(elements) if count else 0):
        if keys[elements[at]] > keys[front[0]]:
            front[0], elements[at] = elements[at], front[0]
            sift(keys, front, 0, -1.0)
