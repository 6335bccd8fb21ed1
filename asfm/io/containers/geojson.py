"""GeoJSON points, as a table of their coordinates and properties."""

import json
import re
from dataclasses import replace
from typing import Any

from asfm.io import limits
from asfm.io.options import ReadOptions, listed
from asfm.io.rows import Rows, cell_text
from asfm.io.source import Source

# WGS 84, and the datums that lie within metres of it.
_DEGREES = re.compile(r"CRS:?8[34]|\b(4326|4269|4258|4283|4979|4674|4490|4612|4617|4167|6668|7844)\b")


def is_geojson(source: Source) -> bool:
    content = source.content
    if b"\0" in content[:200]:
        content = content.replace(b"\0", b"")
    begins = re.match(rb'[\xef\xbb\xbf\xfe\xff\s\x1e]*(\[\s*)?\{\s*"', content)
    return bool(begins and re.search(rb'"type"\s*:\s*"Feature(Collection)?"', content))


def read(source: Source, options: ReadOptions) -> Rows:
    """A row for each feature, numbered from 1. GeoJSON puts longitude first, unless it names a projection."""
    features, crs = _features(source, source.text(options.encoding))
    source = replace(source, unit="feature")
    flat = crs is not None and not _DEGREES.search(json.dumps(crs))
    axes = {"x": "geometry x", "y": "geometry y"} if flat else {"lat": "geometry y", "lon": "geometry x"}
    records = [_record(source, feature, number) for number, feature in enumerate(features, 1)]
    names = list(dict.fromkeys(name for record in records for name in record))
    limits.require_cells(source.name, 0, len(records), len(records) * len(names))
    cells = [[cell_text(record.get(name)) for name in names] for record in records]
    cells = [list(map(cell_text, names)), *cells] if cells else []
    return Rows(
        source, cells, list(range(len(cells))), None, named=True, axes=axes, crs=crs if flat else None
    )


def _features(source: Source, text: str) -> tuple[list[Any], Any]:
    """From a collection, a list, or one feature a line."""
    documents, place, decoder = [], 0, json.JSONDecoder()
    try:
        while found := re.compile(r"[^\s\x1e]").search(text, place):
            document, place = decoder.raw_decode(text, found.start())
            documents += document if isinstance(document, list) else [document]
    except (ValueError, RecursionError) as error:
        raise source.error(f"this GeoJSON is damaged: {error}") from None
    if len(documents) == 1 and isinstance(documents[0], dict) and "features" in documents[0]:
        if not isinstance(documents[0]["features"], list):
            raise source.error("this GeoJSON is damaged: its features are not a list")
        return documents[0]["features"], documents[0].get("crs")
    return documents, None


def _record(source: Source, feature: Any, number: int) -> dict[str, Any]:
    match feature:
        case {"geometry": {"type": "Point", "coordinates": [x, y, *_]}}:
            pass
        case {"geometry": {"type": "MultiPoint", "coordinates": [[x, y, *_]]}}:
            pass
        case {"geometry": {"type": str(kind)}} if kind != "Point":
            raise source.error(
                f"only points are read, and this is a {listed([kind])}. Export the centroids", number
            )
        case _:
            raise source.error("it has no point with two coordinates. Give it one, or remove it", number)
    record = dict(feature["properties"]) if isinstance(feature.get("properties"), dict) else {}
    if feature.get("id") is not None:
        record.setdefault("id", feature["id"])
    return {**record, "geometry x": x, "geometry y": y}
