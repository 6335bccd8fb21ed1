"""Other libraries' tables and columns. `unwrapped` turns each into a pandas object, a `Frame` or an array."""

import importlib.util
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np
from scipy import sparse

if TYPE_CHECKING:
    import narwhals as nw
    import pandas as pd
    import pyarrow as pa

_PLAIN = (np.ndarray, list, tuple, dict, set, frozenset, range, str, int, float, type(None))


class Frame:
    """A table with named columns and no index, such as polars' or Arrow's."""

    def __init__(self, table: "nw.DataFrame[Any]") -> None:
        self._table, self.columns = table, table.columns

    def __getitem__(self, key: str | list[str]) -> Any:
        """A column as an array, or several as a `Frame`."""
        return Frame(self._table.select(key)) if isinstance(key, list) else _column(self._table[key])

    def items(self) -> Iterable[tuple[str, list[object]]]:
        return ((name, self._table[name].to_list()) for name in self.columns)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        columns = [self[name] for name in self.columns]
        return np.stack(columns, dtype=dtype).T if columns else np.empty((0, 0))


def is_from(given: object, module: str, *classes: str) -> bool:
    """`isinstance` that imports nothing: a module that is not loaded has no instances."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(given, tuple(getattr(loaded, name) for name in classes))


def is_pandas(given: object) -> TypeGuard["pd.Series | pd.DataFrame"]:
    return is_from(given, "pandas", "Series", "DataFrame")


def unwrapped(given: object) -> Any:
    """The same data and labels in a form that the other modules read. A lazy table is computed."""
    if isinstance(given, (*_PLAIN, Frame)) or sparse.issparse(given) or is_pandas(given):
        return given
    if is_from(given, "xarray", "DataArray", "Dataset"):
        return _from_xarray(given)
    if is_from(given, "pandas", "Index") or isinstance(given, Mapping):
        return given
    if is_from(given, "pyarrow", "Array", "RecordBatch", "Table"):
        given = _from_arrow(given)
    import narwhals as nw

    if is_pandas(given := nw.to_native(given, pass_through=True)):
        return given
    wrapped = nw.from_native(given, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        return unwrapped(wrapped.collect())
    if not isinstance(wrapped, nw.DataFrame | nw.Series):
        return given
    if nw.maybe_get_index(wrapped) is not None:
        return wrapped.to_pandas()
    return Frame(wrapped) if isinstance(wrapped, nw.DataFrame) else _column(wrapped)


def _column(series: "nw.Series[Any]") -> np.ndarray:
    """Anything but numbers stays a Python object, so that a date is not taken for a count of days."""
    import narwhals as nw

    if series.dtype.is_numeric() or series.dtype == nw.Boolean or isinstance(series.dtype, nw.Array):
        return series.to_numpy()
    return np.fromiter(series.to_list(), object, len(series))


def _from_arrow(given: "pa.Array | pa.RecordBatch | pa.Table") -> "pa.ChunkedArray | pa.Table | pd.DataFrame":
    """narwhals reads only Arrow's chunked forms. A table that pandas wrote keeps its index among the columns."""
    import pyarrow as pa

    if isinstance(given, pa.Array):
        return pa.chunked_array([given])
    if given.schema.pandas_metadata and importlib.util.find_spec("pandas"):
        return given.to_pandas()
    return given if isinstance(given, pa.Table) else pa.Table.from_batches([given])


def _from_xarray(given: Any) -> Any:
    """narwhals does not read xarray, which rests on pandas. A dimension without coordinates has no labels."""
    if len(given.dims) > 2 or (is_from(given, "xarray", "DataArray") and not given.indexes):
        return np.asarray(given) if is_from(given, "xarray", "DataArray") else given
    table = given.reset_coords(drop=True).to_pandas()
    axes = zip(given.dims, table.axes, ("index", "columns"), strict=False)
    # xarray calls a dimension that had no name dim_0 or dim_1.
    unnamed = [axis for dim, _, axis in axes if dim not in given.indexes or dim in ("dim_0", "dim_1")]
    return table.rename_axis(**dict.fromkeys(unnamed))


def column_names(given: object) -> "pd.Index | None":
    """The column names of an `unwrapped` table, or None if it is no table."""
    return None if is_from(given, "pandas", "Series") else getattr(given, "columns", None)


def row_index(given: object) -> "pd.Index | None":
    """The index of an `unwrapped` table or column, or None if it has none."""
    return given.index if is_pandas(given) else None


def as_column(given: object) -> Any:
    """Like `unwrapped`, but a table with one column becomes that column."""
    given = unwrapped(given)
    if (names := column_names(given)) is not None and len(names) == 1:
        return given.iloc[:, 0] if is_pandas(given) else np.asarray(given)[:, 0]
    if isinstance(given, np.ndarray) and given.shape[1:] == (1,):
        return (np.asarray(given) if isinstance(given, np.matrix) else given)[:, 0]
    return given


def is_scalar(given: object) -> bool:
    """Whether an argument that is `unwrapped` is one value, where one for each row may also be given."""
    if isinstance(given, str) or getattr(given, "ndim", 1) == 0:
        return True
    return not isinstance(given, Iterable) and not hasattr(given, "__array__")
