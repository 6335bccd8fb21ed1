"""Named sets of items, as a matrix of items by sets."""

import numbers
import sys
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
from scipy import sparse

from asfm.errors import InputError
from asfm.objectives.inputs.frames import column_names, unwrapped
from asfm.objectives.inputs.warn import warn


def as_incidence(sets: Iterable[object]) -> tuple[sparse.csc_array, list[Hashable], list[Hashable]]:
    """A 0/1 matrix, its rows' items in the order in which they first appear, and its columns' labels.

    `sets` is a mapping from labels to sets, a list of sets, or a table with a set in each column.
    """
    is_table = column_names(sets := unwrapped(sets)) is not None
    if not is_table and not isinstance(sets, Iterable):
        raise InputError(f"sets must be a mapping from names to sets, or a list of sets, not {sets!r}")
    labels: list[Hashable] = []
    row_of: dict[Hashable, int] = {}
    rows: list[int] = []
    start, has_flags = [0], False
    for label, items in sets.items() if hasattr(sets, "items") else enumerate(sets):
        try:
            if isinstance(items := unwrapped(items), str | bytes):
                raise TypeError("a string is one item")
            # A set has no order of its own, and the same input must give the same rows in every process.
            ordered = sorted(items, key=repr) if isinstance(items, set | frozenset) else items
            rows.extend([row_of.setdefault(item, len(row_of)) for item in ordered])
        except TypeError as error:
            raise InputError(f"sets[{label!r}] must be a collection of hashable items: {error}") from None
        if isinstance(items, Mapping):
            has_flags |= any(isinstance(one, numbers.Real | np.bool_) and not one for one in items.values())
        labels.append(label)
        start.append(len(rows))
    is_item = np.array([not _is_gap(item, is_table) for item in row_of], np.bool_)
    if not is_item.any():
        raise InputError("sets must hold at least one item")
    counts = sparse.csc_array((np.ones(len(rows)), rows, start), shape=(len(row_of), len(labels)))
    counts.sum_duplicates()
    found = [item for item, kept in zip(row_of, is_item, strict=True) if kept]
    if not is_item.all():
        gap, counts = list(row_of)[is_item.argmin()], counts[is_item]
        warn(f"sets holds missing values, such as {str(gap)!r}, which are left out. Drop them to confirm")
    repeats = counts.data.max() > 1
    if has_flags or (repeats and len(found) <= 2 and np.ptp(start[1:] - np.array(start[:-1])) == 0):
        warn(
            "sets seems to hold a flag for each item, but from_sets takes lists of the items themselves. "
            "Pass a table of flags, with a column for each set, to Coverage(table)"
        )
    elif is_table and len(labels) == 2 and repeats:
        warn(
            f"each of the columns {labels} is read as one set. If each row pairs a set with an item, "
            "pass a mapping from each set to its items, such as table.groupby(set)[item].agg(list)"
        )
    counts.data[:] = 1
    return counts, found, labels


def _is_gap(item: object, is_table: bool) -> bool:
    """Whether this is what pads a short column: None, NaN, NaT, pandas' NA, or an empty cell of a table."""
    if isinstance(item, str | int):
        return is_table and item == ""
    return item is None or item is getattr(sys.modules.get("pandas"), "NA", None) or bool(item != item)
