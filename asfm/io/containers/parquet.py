"""Parquet and GeoParquet, through the `parquet` extra. A column is unpacked only when it is needed."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asfm.crs import CoordinateSystem
from asfm.extras import require
from asfm.io import limits, rows
from asfm.io.messages import listed
from asfm.io.options import ReadOptions
from asfm.io.rows import BulkColumns, Coded, Rows, cell_text
from asfm.io.source import Source
from asfm.io.table import key

if TYPE_CHECKING:
    from pyarrow import Array, ChunkedArray, DataType
    from pyarrow.parquet import ColumnChunkMetaData

# What stands in the cells of a column that is not unpacked.
_UNUSED, _NESTED = "(not read)", "(nested, or lists of unequal length)"
_ADVICE = "Keep only the rows and columns that matter, or give the others to --ignore"


def is_parquet(source: Source) -> bool:
    return bool(re.match(rb"PAR1[\x00-\x1f]", source.content))


def read(source: Source, options: ReadOptions) -> Rows:
    """The names, then the rows, numbered from 1. A column of lists, such as embeddings, becomes several."""
    source = replace(source, unit="row")
    with _reporting_damage(source):
        table = _Table(source, options)
    return table.rows() if table.count <= rows.MANY_ROWS else table.rows(rows.HEAD_ROWS)._replace(rest=table)


def _reporting_damage(source: Source) -> AbstractContextManager[None]:
    errors = OSError, ValueError, OverflowError, LookupError, TypeError
    return source.reporting_damage("Parquet file", (require("pyarrow", "parquet").ArrowException, *errors))


class _Field(NamedTuple):
    """One of the file's top-level columns."""

    names: list[str]  # of the table's columns that it becomes
    leaves: Sequence[int] = ()  # the physical columns that store it
    is_list: bool = False
    placeholder: str | None = None  # for every cell, if it is not unpacked
    ids: range | None = None  # pandas' RangeIndex, which is stored in the metadata alone


class _Table:
    def __init__(self, source: Source, options: ReadOptions) -> None:
        arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
        self.source = source
        self._unpacked: dict[tuple[int, str], int] = {}  # bytes, by physical column and form
        self._total = 0
        file = parquet.ParquetFile(arrow.BufferReader(source.content))
        metadata, schema = file.metadata, file.schema_arrow
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        self.count: int = sum(group.num_rows for group in groups)
        self._chunks = [[group.column(j) for group in groups] for j in range(metadata.num_columns)]
        # Text stays dictionary-encoded, so a long text that is repeated is held once.
        texts = [j for j, chunks in enumerate(self._chunks) if not any(map(_is_delta_encoded, chunks))]
        self._file = parquet.ParquetFile(arrow.BufferReader(source.content), read_dictionary=texts)
        geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
        self._geometry = dict(geo).get("primary_column")
        about = dict(geo["columns"][self._geometry]) if self._geometry else {"crs": None}
        crs = about.get("crs", "OGC:CRS84")  # Absent means degrees, and null means unknown.
        self._system = None if crs is None else CoordinateSystem.of(crs)
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        fields, start, names = [], 0, schema.names
        may_be_used = _column_filter(names, options)
        for field in schema:
            end = start + _leaf_count(field.type)
            fields.append(self._field(field.name, range(start, end), may_be_used))
            start = end
        # pandas stores its index last, and a table has its labels first.
        self._fields = [fields[j] for j in sorted(range(len(fields)), key=lambda j: names[j] not in index)]
        self._index = 0 if len(index) == 1 and index[0] in names else None
        match index:
            case [{"kind": "range", "name": name, "start": start, "stop": stop, "step": step}]:
                ids = range(start, stop, step)
                is_new = name is None or cell_text(name) not in names
                if len(ids) == self.count and is_new and (name is not None or ids != range(self.count)):
                    # It goes last, so that the stored columns keep their numbers.
                    self._index = sum(len(field.names) for field in fields)
                    self._fields.append(_Field([cell_text(name)], ids=ids))

    def _field(self, stored_name: str, leaves: range, may_be_used: Callable[[str], bool]) -> _Field:
        name = "" if stored_name.startswith("__index_level_") else cell_text(stored_name)
        schema = self._file.schema
        depth = schema.column(leaves[0]).max_repetition_level
        is_point = stored_name == self._geometry and not depth
        if not may_be_used(name):
            return _Field([name], leaves, placeholder=_UNUSED)
        if is_point or (len(leaves) == 1 and not depth):
            return _Field([name], leaves)
        width, extra = divmod(sum(chunk.num_values for chunk in self._chunks[leaves[0]]), max(self.count, 1))
        if len(leaves) > 1 or depth > 1 or extra or not width:
            return _Field([name], leaves, placeholder=_NESTED)
        limits.require_side(self.source.name, width, f"a list of {width:,} values in column {listed([name])}")
        limits.require_cells(self.source.name, 0, 0, width * min(self.count, rows.HEAD_ROWS))
        return _Field([f"{name}_{j}" for j in range(width)], leaves, is_list=True)

    def rows(self, count: int | None = None) -> Rows:
        names = [name for field in self._fields for name in field.names]
        count = self.count if count is None else count
        limits.require_cells(self.source.name, 0, count, count * len(names))
        with _reporting_damage(self.source):
            texts = [column for field in self._fields for column in self._cells(field, count)]
            cells = [names, *map(list, zip(*texts, strict=True))] if names else []
        found = Rows(self.source, cells, list(range(len(cells))), None, named=True)
        return found._replace(geometry=self._geometry, system=self._system, label_column=self._index)

    def columns(self, line: int, width: int, ids: list[int], numeric: list[int]) -> BulkColumns | None:
        import pyarrow as arrow

        fields = [field for field in self._fields for _ in field.names]
        if any(fields[j].is_list or fields[j].placeholder for j in (*ids, *numeric)):
            return None
        with _reporting_damage(self.source):
            data = {j: self._read(fields[j], self.count) for j in {*ids, *numeric}}
            is_number = arrow.types.is_floating, arrow.types.is_integer
            plain = [j for j in numeric if any(test(data[j].type) for test in is_number)]
            coded = {j: _coded(data[j]) for j in data if j not in plain}
            values = {j: data[j].to_numpy().astype(float) for j in plain}

        def row(i: int) -> list[str]:
            return [cell_text(data[j][i].as_py()) if j in data else _UNUSED for j in range(width)]

        return BulkColumns(coded, values, self.count, row)

    def _cells(self, field: _Field, count: int) -> list[list[str]]:
        width = len(field.names)
        if field.placeholder or not count:
            return [[field.placeholder or ""] * count] * width
        chunks = self._read(field, count).chunks
        if field.is_list:
            chunks = [getattr(chunk, "storage", chunk) for chunk in chunks]
            if any(set(chunk.value_lengths().to_pylist()) - {width} for chunk in chunks):
                return [[_NESTED] * count] * width
            chunks = [chunk.flatten() for chunk in chunks]
        texts = [text for chunk in chunks for text in _texts(chunk)]
        # Repeats share a string here, but not in later steps.
        self._reserve(field, sum(map(len, texts)), "text")
        return [texts[j::width] for j in range(width)]

    def _read(self, field: _Field, count: int) -> "ChunkedArray":
        """The first `count` rows of a field. Raises if the columns read so far would not fit in memory."""
        import pyarrow as arrow

        if field.ids is not None:
            return arrow.chunked_array([np.arange(count) * field.ids.step + field.ids.start])
        needed, step = 0, count
        for j in field.leaves:
            value_bytes = limits.ENTRY_BYTES + 4 * max(self._file.schema.column(j).length, 0)
            for chunk in self._chunks[j]:
                needed += value_bytes * chunk.num_values + chunk.total_uncompressed_size
                if _is_delta_encoded(chunk):  # Each value may repeat a prefix as long as the whole chunk.
                    step = min(step, limits.memory() // 8 // max(chunk.total_uncompressed_size, 1) + 1)
        self._reserve(field, needed)
        parts, done = [], 0
        groups = range(self._file.num_row_groups)
        for batch in self._file.reader.iter_batches(step, groups, list(field.leaves), use_threads=False):
            parts.append(batch.column(0)[: count - done])
            done += len(parts[-1])
            if step < count:
                self._reserve(field, needed := needed + 4 * parts[-1].nbytes)
            if done == count:
                return arrow.chunked_array(parts)
        raise ValueError("a column has too few rows")

    def _reserve(self, field: _Field, size: int, form: str = "arrow") -> None:
        entry = min(field.leaves, default=-1), form
        self._total += size - self._unpacked.get(entry, 0)
        self._unpacked[entry] = size
        limits.require_memory(self._total, f"{self.source.name}, unpacked,", _ADVICE)


def _leaf_count(kind: "DataType") -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_leaf_count(kind.field(j).type) for j in range(kind.num_fields)) or 1


def _is_delta_encoded(chunk: "ColumnChunkMetaData") -> bool:
    return any(name.endswith("BYTE_ARRAY") for name in chunk.encodings)


def _column_filter(names: Sequence[str], options: ReadOptions) -> Callable[[str], bool]:
    """A test that is false for the columns that the options ignore, and for those with no role in a long table."""
    named = options.client, options.candidate, options.value, options.weight, options.scenario
    roles = [one for one in named if one]
    keys = set(map(key, names))
    # Even beside the names of a long table, any of these options or columns may mean a table of points.
    of_points = options.x or options.lat or options.features or options.metric or options.sites
    implied = {"client", "candidate", "value"} <= keys and not (of_points or keys & {"x", "lat", "latitude"})
    is_long = (implied or options.value) and options.format in (None, "long")
    if is_long and options.objective not in ("modular", "regression") and not any(map(str.isdecimal, roles)):
        wanted = [*map(key, roles), "client", "candidate", "value"]
        return lambda name: any(re.fullmatch(rf"{re.escape(key(name))}\d*", one) for one in wanted)
    ignored = {key(part) for text in options.ignore for part in (text, *text.split(","))}
    ignored -= {key(one) for one in (*roles, *options.features, options.target, options.x, options.y) if one}
    return lambda name: key(name) not in ignored


def _texts(array: "Array") -> list[str]:
    """The cells. Those that repeat an entry of a dictionary share one string."""
    if hasattr(array, "dictionary"):
        used = array.indices.unique().drop_null()
        texts = dict(zip(used.to_pylist(), _texts(array.dictionary.take(used)), strict=True))
        return [texts.get(index, "") for index in array.indices.to_pylist()]
    values = array.to_pylist()
    if getattr(array.type, "storage_type", array.type).num_fields:  # GeoParquet's native points
        return [f"POINT ({one['x']} {one['y']})" if one else "" for one in values]
    return list(map(cell_text, values))


def _coded(column: "ChunkedArray") -> Coded:
    known: dict[str, int] = {}
    codes = []
    for chunk in column.chunks:
        values = chunk.indices if hasattr(chunk, "dictionary") else getattr(chunk, "storage", chunk)
        indices = values.dictionary_encode("encode").indices.to_numpy()
        # Codes are given in order of appearance, so each first appears where their running maximum rises.
        first = np.flatnonzero(np.diff(np.maximum.accumulate(indices), prepend=-1))
        cells = _texts(chunk.take(first))
        codes.append(np.array([known.setdefault(cell, len(known)) for cell in cells], np.intp)[indices])
    return Coded(list(known), np.concatenate(codes))
