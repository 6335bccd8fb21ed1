"""A Parquet file, through the `parquet` extra."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asfm.errors import InputError
from asfm.extras import require
from asfm.io import limits, rows
from asfm.io.options import listed
from asfm.io.rows import BulkColumns, Coded, Rows, cell_text
from asfm.io.source import Source


def is_parquet(source: Source) -> bool:
    return bool(re.match(rb"PAR1[\x00-\x1f]", source.content))


def read(source: Source) -> Rows:
    """The names, then the rows, numbered from 1. A column of lists, such as embeddings, becomes several."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    source = replace(source, unit="row")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(source.content))
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        values = sum(group.column(j).num_values for group in groups for j in range(group.num_columns))
        needed = limits.ENTRY_BYTES * values + sum(group.total_byte_size for group in groups)
        limits.require_memory(
            needed, f"{source.name}, unpacked,", "Keep only the rows and columns that matter"
        )
        table = _Table(source, *_flattened(source, file.read(use_threads=False)))
        if table.count <= rows.MANY_ROWS:
            return table.rows()
        head = replace(table, data=[column[: rows.HEAD_ROWS] for column in table.data])
        return head.rows()._replace(rest=table)
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise source.error(f"this Parquet file is damaged: {error}") from None


@dataclass(frozen=True)
class _Table:
    source: Source
    names: list[str]
    data: list[Any]

    @property
    def count(self) -> int:
        return len(self.data[0]) if self.data else 0

    def rows(self) -> Rows:
        limits.require_cells(self.source.name, 0, self.count, self.count * len(self.data))
        texts = [list(map(cell_text, column.to_pylist())) for column in self.data]
        cells = [self.names, *map(list, zip(*texts, strict=True))] if self.data else []
        return Rows(self.source, cells, list(range(len(cells))), None, named=True)

    def columns(
        self, line: int, width: int, ids: Sequence[int], numeric: Sequence[int]
    ) -> BulkColumns | None:
        import pyarrow as arrow

        kinds = {j: self.data[j].type for j in numeric}
        plain = [
            j for j, kind in kinds.items() if arrow.types.is_floating(kind) or arrow.types.is_integer(kind)
        ]
        coded = {}
        for j in {*ids, *numeric} - {*plain}:
            try:
                found = self.data[j].dictionary_encode(null_encoding="encode")
            except arrow.ArrowException:
                return None
            cells = list(map(cell_text, found.dictionary.to_pylist()))
            coded[j] = Coded(cells, found.indices.to_numpy().astype(np.intp))
        values = {j: self.data[j].to_numpy(zero_copy_only=False).astype(float) for j in plain}
        return BulkColumns(
            coded, values, self.count, lambda i: [cell_text(one[i].as_py()) for one in self.data]
        )


def _flattened(source: Source, table: Any) -> tuple[list[str], list[Any]]:
    import pyarrow as arrow

    about = table.schema.pandas_metadata or {}
    index = [name for name in about.get("index_columns", ()) if isinstance(name, str)]
    names, data = [], []
    # pandas stores its index last, and a table has its labels first.
    for name, chunks in sorted(
        zip(table.column_names, table.columns, strict=True), key=lambda one: one[0] not in index
    ):
        column = chunks.combine_chunks()
        column = column.dictionary_decode() if arrow.types.is_dictionary(column.type) else column
        if hasattr(column, "value_lengths") and hasattr(column, "flatten") and len(column):
            width, *others = column.value_lengths().unique().to_pylist()
            if others or not width:
                raise source.error(
                    f"the lists in column {listed([name])} must all have one length, of 1 or more"
                )
            entries = column.flatten()
            names += [f"{cell_text(name)}_{j}" for j in range(width)]
            data += [entries.take(np.arange(j, len(entries), width)) for j in range(width)]
        else:
            names.append("" if name.startswith("__index_level_") else cell_text(name))
            data.append(column)
    return names, data
