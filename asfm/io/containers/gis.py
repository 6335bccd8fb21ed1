"""GeoPackage, shapefile and FlatGeobuf layers, through GDAL in the `geo` extra."""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

from asfm.crs import CoordinateSystem
from asfm.extras import require
from asfm.io import limits
from asfm.io.archives import SHAPEFILE
from asfm.io.messages import listed
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows, cell_text
from asfm.io.source import Source

_SUFFIXES = {SHAPEFILE: ".shp", b"SQLite format 3\0": ".gpkg", b"fgb\x03fgb": ".fgb"}


def suffix_of(source: Source) -> str | None:
    """The usual suffix of the file's format, if it is one of these."""
    return next((suffix for magic, suffix in _SUFFIXES.items() if source.content.startswith(magic)), None)


def read(source: Source, options: ReadOptions) -> Rows:
    """A row for each feature, numbered from 1: its attributes, and then its geometry as WKB."""
    pyogrio = require("pyogrio", "geo")
    source, suffix = replace(source, unit="feature"), suffix_of(source) or ""
    if suffix == ".shp" and ".shx" not in source.sidecars:
        raise source.error("a shapefile needs its .shx, .dbf and .prj files beside it, or in the same zip")
    if suffix == ".gpkg" and not source.content.startswith(b"GP", 68):
        raise source.error("this SQLite database is not a GeoPackage. Export the table as CSV")
    # GDAL gets a copy under a fixed name, since it reads some names as addresses or as options.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for part, content in {**source.sidecars, suffix: source.content}.items():
            Path(folder, f"layer{part}").write_bytes(content)
        path = Path(folder, f"layer{suffix}")
        try:
            layers = dict(pyogrio.list_layers(path).tolist())
            layer = _chosen_layer(source, layers, options.sheet if suffix == ".gpkg" else None)
            info = pyogrio.read_info(path, layer=layer, force_feature_count=True)
            count = info["features"]
            limits.require_cells(source.name, len(source.content), count, count * (len(info["fields"]) + 1))
            encoding = options.encoding if suffix == ".shp" else None
            about, ids, shapes, fields = pyogrio.raw.read(
                path, layer=layer, encoding=encoding, force_2d=True, return_fids=True, datetime_as_string=True
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError) as error:
            raise source.error(f"this {suffix} file is damaged: {str(error).replace(folder, '')}") from None
    columns = list(zip(about["fields"], fields, strict=True))
    if info["fid_column"] not in ("", "fid"):  # The user's own column is the primary key.
        columns.insert(0, (info["fid_column"], ids))
    if shapes is not None:
        columns.append(("geometry", shapes))
    texts = [list(map(cell_text, [name, *values.tolist()])) for name, values in columns]
    cells = list(map(list, zip(*texts, strict=True)))
    rows = Rows(source, cells, list(range(len(cells))), None, named=True)
    if shapes is None:
        return rows
    system = CoordinateSystem.of(about["crs"]) if about["crs"] else None
    return rows._replace(axes={"geometry": "geometry"}, geometry="geometry", system=system)


def _chosen_layer(source: Source, layers: dict[str, str | None], wanted: str | None) -> str:
    """`layers` has the geometry type of each layer, which is None for a plain table."""
    if wanted is not None:
        names = [name for name in layers if name.casefold() == wanted.casefold()]
    else:
        names = [name for name, kind in layers.items() if kind] or list(layers)
    if not names:
        raise source.error(
            f"--sheet {wanted!r} is not among {listed(layers)}" if wanted else "it has no layer"
        )
    if len(names) > 1:
        source.warn(f"read layer {names[0]!r} of {listed(names)}; --sheet picks another")
    return names[0]
