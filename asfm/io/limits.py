"""Refuse what cannot fit in memory, before any of it is allocated."""

from contextlib import suppress
from functools import cache
from pathlib import Path

from asfm.errors import InputError
from asfm.io.messages import counted

MAX_SIDE = 10_000_000
# Every row and column costs memory, so a sparse matrix may declare only so many beyond those that it can fill.
MAX_EMPTY = 1_000_000
# Bytes for each entry of a matrix: the number read, the objective's copy and its working arrays.
ENTRY_BYTES = 32
# Bytes for each byte of a file, at the least: its text and the columns of a clean table; or its XML, parsed.
TEXT_BYTES, XML_BYTES = 8, 16
# Bytes for each row and each cell of a table that is read cell by cell, as Python's lists and strings.
ROW_BYTES, CELL_BYTES = 250, 80


@cache
def memory() -> int:
    """The bytes of memory that the machine, or the container, has."""
    import psutil  # Here, so that `--help` does not wait for it.

    total: int = psutil.virtual_memory().total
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


def require_file(name: str, size: int, start: bytes) -> None:
    """Raise unless a file of `size` bytes, which begins with `start`, can be read."""
    binary = start.startswith((b"\x93NUMPY", b"PK\x03\x04"))
    needed = size * (ENTRY_BYTES // 8 if binary else TEXT_BYTES)
    advice = "Keep only the pairs that matter, or save the matrix as a sparse .npz"
    require_memory(needed, f"{name}, at {size:,} bytes or more,", advice)


def require_cells(name: str, characters: int, rows: int, cells: int) -> None:
    """Raise unless a table can be read cell by cell."""
    needed = 3 * characters + ROW_BYTES * rows + CELL_BYTES * cells
    advice = "Save it as .npy, or as a long table with no empty lines and nothing below it"
    require_memory(needed, f"{name}, with about {cells:,} cells,", advice)


def require_side(name: str, count: int, what: str) -> None:
    """Raise if `what` has too many rows or columns."""
    if count > MAX_SIDE:
        raise InputError(
            f"{name}: {what} is too large: the limit is {MAX_SIDE:,} rows or columns. "
            "Check the file's size and its line ends, or give only the pairs that matter as a long table"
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
    matrix = f"a {'dense' if entries is None else 'sparse'} matrix of {rows:,} by {columns:,}"
    what = f"{name}: {matrix}"
    if min(rows, columns) < 1:
        raise InputError(f"{what} holds nothing")
    require_side(name, max(rows, columns), matrix)
    advice = advice or "Give only the pairs that matter, as a long table, or use fewer clients or candidates"
    require_memory(ENTRY_BYTES * (rows * columns if entries is None else 2 * entries), what, advice)
