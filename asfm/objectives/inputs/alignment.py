"""The one rule for matching a vector's entries with a matrix's rows or columns. docs/inputs.md states it for users.

Entries go by label if both sides have labels, and by position if either has none. pandas' default index, 0 to n − 1
with no name, may be either. Where the choice matters and nothing settles it, a warning says which was taken.
"""

import contextlib
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from asfm.errors import InputError
from asfm.kernels.compiler.jit import Ints
from asfm.objectives.inputs.frames import as_column, column_names, is_from, is_pandas, row_index
from asfm.objectives.inputs.warn import warn

if TYPE_CHECKING:
    import pandas as pd


class Axis(NamedTuple):
    """The labels of a vector's entries, or of a matrix's rows or columns."""

    labels: Any = None  # a sequence or a pandas index, or None if there are none
    is_default: bool = False  # pandas' default index, which may only count positions
    is_sorted: bool = False  # named and in order, as `pivot`, `crosstab` and `groupby` leave an index
    is_range: bool = False  # a RangeIndex, which may hold ids or what is left of row numbers

    @classmethod
    def of(cls, labels: "pd.Index") -> "Axis":
        if not is_from(labels, "pandas", "Index"):
            return cls(labels)
        named = any(name is not None for name in labels.names)
        counts = labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))
        is_range = counts or is_from(labels, "pandas", "RangeIndex")
        return cls(labels, counts and not named, named and labels.is_monotonic_increasing, is_range)


def rows_of(matrix: object) -> Axis:
    """The row labels of an `unwrapped` matrix. An `Axis` stands for itself."""
    return matrix if isinstance(matrix, Axis) else Axis.of(row_index(matrix))


def is_keyed(given: object) -> bool:
    """Whether this is a mapping or a Series."""
    return hasattr(given, "keys") and column_names(given) is None


def aligned(given: object, like: object, length: int, name: str, *, lenient: bool = False) -> Any:
    """The entries of a vector, in the order of the `length` rows of the matrix `like`, or of an `Axis`.

    Anything without labels is returned as it is, for the caller to check. See `order_of` for `lenient`.
    """
    if not is_keyed(given := as_column(given)):
        return given
    axis = rows_of(like)
    if not is_pandas(given):
        return by_key(given, range(length) if axis.labels is None else axis.labels, name)
    values = np.asarray(given)
    order = order_of(Axis.of(given.index), axis, name, values, lenient=lenient)
    return values if order is None else values[order]


def with_rows_as_columns(table: "pd.DataFrame", name: str) -> "pd.DataFrame":
    """A square table with its rows in the order of its columns; anything else as it is."""
    if not is_from(table, "pandas", "DataFrame") or table.shape[0] != table.shape[1]:
        return table
    order = order_of(Axis.of(table.index), Axis.of(table.columns), name)
    return table if order is None else table.iloc[order]


def order_if_matching(keys: Axis, axis: Axis, name: str) -> Ints | None:
    """`order_of` for data that go by position, without a warning, unless `keys` has every label of `axis`."""
    if keys.labels is None or axis.labels is None or find(keys.labels, axis.labels).min() < 0:
        return None
    return order_of(keys, axis, name, lenient=True)


def by_key(given: Mapping[Any, Any], labels: Sequence[Hashable], name: str, noun: str = "") -> list[Any]:
    """A mapping's value for each label. Its other keys are ignored."""
    keys, values = zip(*given.items(), strict=True) if len(given) else ((), ())
    order = find(keys, labels)
    if (order < 0).any():
        hint = ". The matrix has no labels, so the keys must be positions" * isinstance(labels, range)
        raise InputError(f"{name} has no entry for {noun}{_label(labels, order.argmin())!r}{hint}")
    if len(set(keys)) < len(keys):
        raise InputError(f"{name} has more than one entry with the same label")
    return [values[at] for at in order.tolist()]


def order_of(
    keys: Axis, axis: Axis, name: str, values: np.ndarray | None = None, *, lenient: bool = False
) -> Ints | None:
    """For each label of `axis`, the position of its entry among `keys`; or None if the entries go by position.

    Args:
        keys: The vector's labels.
        axis: The matrix's labels.
        name: The vector's name, for messages.
        values: Its entries. If they are the same in either order, there is nothing to warn of.
        lenient: For callers whose convention is position: it then holds wherever labels do not settle the order.
    """
    if keys.labels is None or _are_equal(keys.labels, axis.labels):
        return None
    confirm = f"Pass {name}.to_numpy() to confirm that"
    if axis.labels is None:
        if not lenient and is_shuffled(keys) and _matters(values, np.argsort(np.asarray(keys.labels))):
            warn(f"{shuffled(name)}. It goes by position. {confirm}, or {name}.sort_index()")
        return None
    order, same_length = find(keys.labels, axis.labels), len(keys.labels) == len(axis.labels)
    is_complete = (order >= 0).all() and _is_unique(keys.labels)
    if keys.is_default or axis.is_default:
        if not same_length:
            return None
        return _beside_default(keys, axis, order if is_complete else None, name, values, lenient)
    if is_complete:
        return order
    fault = "repeats a label" if order.min() >= 0 else f"lacks {_label(axis.labels, order.argmin())!r}"
    mismatch = f"the index of {name} does not match the matrix: it {fault}"
    if not (same_length and (lenient or keys.is_range or axis.is_range)):
        raise InputError(f"{mismatch}. Pass {name}.to_numpy() to match by position")
    if _matters(values):
        warn(f"{mismatch}. It goes by position. {confirm}")
    return None


def _beside_default(
    keys: Axis, axis: Axis, order: Ints | None, name: str, values: np.ndarray | None, lenient: bool
) -> Ints | None:
    """One side has the default index. `order` is the match by label, if there is one."""
    plain, other = (name, "the matrix") if keys.is_default else ("the matrix", name)
    if order is not None and _matters(values, order):
        alike = _is_text(keys.labels) == _is_text(axis.labels)
        by_index = alike and not lenient and _is_unique(axis.labels)
        warn(
            f"{plain} has the default index and {other} has those numbers in another order, so {name} may go by "
            f"position or by index. It goes by {'index' if by_index else 'position'}. Pass {name}.to_numpy() "
            "for position, or give both the same index"
        )
        return order if by_index else None
    if order is None and (axis if keys.is_default else keys).is_sorted and _matters(values):
        warn(
            f"{other} is sorted by its labels, as pivot and groupby leave it, but {plain} has only row numbers, "
            f"so {name} goes by position. Pass {name}.to_numpy() to confirm that, or give both the same index"
        )
    return None


def find(keys: Sequence[Hashable], labels: Sequence[Hashable]) -> Ints:
    """The position of each label among the keys, or −1. If need be, a number matches its text, as CSV leaves it."""
    index: Any = keys
    if is_from(index, "pandas", "Index") and is_from(labels, "pandas", "Index") and index.is_unique:
        with contextlib.suppress(TypeError, ValueError):  # indexes of kinds that pandas will not compare
            if (order := index.get_indexer(labels)).min(initial=0) >= 0:
                return order
    order = _positions(keys, labels)
    if (order < 0).any() and _is_text(keys) != _is_text(labels):
        numeric = [_as_number(key) for key in keys]
        if len(set(numeric)) == len(set(keys)):
            return _positions(numeric, [_as_number(label) for label in labels])
    return order


def is_shuffled(keys: Axis) -> bool:
    """Whether the labels are the positions, out of order."""
    given, positions = keys.labels, np.arange(len(keys.labels))
    is_flat = is_from(given, "pandas", "Index") or all(isinstance(label, numbers.Real) for label in given)
    if not is_flat or (labels := np.asarray(given)).dtype.kind not in "iuf":
        return False
    return np.array_equal(np.sort(labels), positions) and not np.array_equal(labels, positions)


def shuffled(name: str) -> str:
    """The start of a message about a vector for which `is_shuffled` holds."""
    return f"the index of {name} is out of order and the matrix has none, so {name} may go by position or by index"


def _positions(keys: Sequence[Hashable], labels: Sequence[Hashable]) -> Ints:
    place = {key: at for at, key in enumerate(keys)}
    return np.fromiter((place.get(label, -1) for label in labels), np.int64, len(labels))


def _are_equal(keys: "pd.Index", labels: "pd.Index") -> bool:
    if labels is None or len(keys) != len(labels):
        return False
    if is_from(keys, "pandas", "Index"):
        import pandas as pd

        return bool(keys.equals(labels if isinstance(labels, pd.Index) else pd.Index(list(labels))))
    return list(keys) == list(labels)


def _is_unique(labels: "pd.Index") -> bool:
    return bool(labels.is_unique) if is_from(labels, "pandas", "Index") else len(set(labels)) == len(labels)


def _is_text(labels: Sequence[Hashable]) -> bool:
    return len(labels) > 0 and isinstance(next(iter(labels)), str)


def _as_number(label: Hashable) -> Hashable:
    for kind in (int, float) if isinstance(label, str) and "_" not in label else ():
        with contextlib.suppress(ValueError):
            return kind(str(label))
    return label


def _label(labels: Sequence[Hashable], at: int | np.integer) -> Hashable:
    label = labels[int(at)]
    return label.item() if isinstance(label, np.generic) and isinstance(label, numbers.Number) else label


def _matters(values: np.ndarray | None, order: Ints | None = None) -> bool:
    """Whether this order, or else any, would change the entries."""
    if values is None:
        return order is None or not np.array_equal(order, np.arange(len(order)))
    if values.dtype.hasobject:
        return _matters(None, order)
    return bool((values != (values[:1] if order is None else values[order])).any())
