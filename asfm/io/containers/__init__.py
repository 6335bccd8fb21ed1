"""How a file stores its cells. The content decides, never the name."""

from asfm.io.containers import geojson, parquet, text, workbook
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows
from asfm.io.source import Source


def read_rows(source: Source, options: ReadOptions) -> Rows:
    """Split a file into rows, after the lines that `options` skips."""
    return read_head(source, options).whole()


def read_head(source: Source, options: ReadOptions) -> Rows:
    """`read_rows`, which leaves most of a long file for later."""
    if source.content.startswith(b"PK\x03\x04"):
        rows = workbook.read(source, options)
    elif parquet.is_parquet(source):
        rows = parquet.read(source)
    elif geojson.is_geojson(source):
        rows = geojson.read(source, options)
    else:
        rows = text.read(source, options)
    if not rows.cells:
        raise source.error("the file is empty" + (f" after line {options.skip}" if options.skip else ""))
    return rows
