"""Refuse what cannot fit in memory, before any of it is allocated."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from asfm.errors import InputError
from asfm.io.options import counted

MAX_SIDE = 10_000_000
# Every row and column costs memory, so a sparse matrix may declare only so many beyond those that it can fill.
MAX_EMPTY = 1_000_000
# Bytes for each entry of a matrix: the number read, the objective's copy and its working arrays.
ENTRY_BYTES = 32
# Bytes for each byte of a file: text becomes one Python string for each cell.
TEXT_BYTES = 16


@cache
def memory() -> int:
    """The bytes of memory that the machine, or the container, has."""
    total = 16 << 30
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            total = min(total, int(Path(limit).read_text()))
    return total


def require_memory(needed: int, what: str, advice: str) -> None:
    """Raise unless `needed` bytes can fit."""
    if needed > memory():
        raise InputError(
            f"{what} is too large: it needs about {needed // 10**6:,} MB of memory, "
            f"and the limit here is {memory() // 10**6:,} MB. {advice}"
        )


def require_filled(name: str, rows: int, columns: int, entries: int) -> None:
    """Raise if a sparse matrix declares far more rows or columns than its entries can use."""
    if max(rows, columns) > entries + MAX_EMPTY:
        raise InputError(
            f"{name}: the declared size of {rows:,} by {columns:,} is too large for {counted(entries, 'value')}. "
            "Check it, or renumber the rows and columns without gaps"
        )


def require_shape(name: str, rows: int, columns: int, entries: int | None = None, advice: str = "") -> None:
    """Raise unless a matrix can be held: a dense one, or a sparse one of so many `entries`."""
    what = f"{name}: a {'dense' if entries is None else 'sparse'} matrix of {rows:,} by {columns:,}"
    if min(rows, columns) < 1:
        raise InputError(f"{what} holds nothing")
    if max(rows, columns) > MAX_SIDE:
        raise InputError(
            f"{what} is too large: the limit is {MAX_SIDE:,} rows or columns. "
            "Check the size that the file declares, or give only the pairs that matter as a long table"
        )
    require_memory(
        ENTRY_BYTES * (rows * columns if entries is None else 2 * entries),
        what,
        advice or "Give only the pairs that matter, as a long table, or use fewer clients or candidates",
    )
