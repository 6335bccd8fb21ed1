"""File formats that hold a table. The format is detected from the content, never from the name."""

from asfm.io.containers import geojson, gis, parquet, text, workbook
from asfm.io.containers.arrays import array_format
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows
from asfm.io.source import Source

_OPTIONS_USED = {"npz": "sheet", "mtx": "encoding", ".shp": "encoding decimal", ".gpkg": "sheet decimal"}


def inapplicable_options(source: Source) -> tuple[str, ...]:
    """The options about how cells are stored that mean nothing for this file's container."""
    if kind := array_format(source) or gis.suffix_of(source):
        used = _OPTIONS_USED.get(kind, "")
    elif source.content.startswith(b"PK\x03\x04"):
        used = "sheet skip decimal"
    elif parquet.is_parquet(source):
        used = "decimal"
    else:
        used = "encoding decimal" if geojson.is_geojson(source) else "skip delimiter decimal encoding"
    return tuple(name for name in ("skip", "delimiter", "decimal", "encoding", "sheet") if name not in used)


def read_rows(source: Source, options: ReadOptions) -> Rows:
    """Split a file into rows, after the lines that `options` skips."""
    return read_head(source, options).whole()


def read_head(source: Source, options: ReadOptions) -> Rows:
    """Like `read_rows`, but of a long file only the first rows are read; `Rows.rest` gives the others."""
    if source.content.startswith(b"PK\x03\x04"):
        rows = workbook.read(source, options)
    elif parquet.is_parquet(source):
        rows = parquet.read(source, options)
    elif gis.suffix_of(source):
        rows = gis.read(source, options)
    elif geojson.is_geojson(source):
        rows = geojson.read(source, options)
    else:
        rows = text.read(source, options)
    if not rows.cells:
        raise source.error("the file is empty" + (f" after line {options.skip}" if options.skip else ""))
    return rows
