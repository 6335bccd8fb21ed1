"""GeoJSON features, as a table of their coordinates and properties."""

import json
import re
from dataclasses import replace

from asfm.crs import WGS84, CoordinateSystem
from asfm.errors import InputError
from asfm.io import limits
from asfm.io.geometry import interior_point, note_polygons
from asfm.io.options import ReadOptions
from asfm.io.rows import Rows, cell_text
from asfm.io.source import Source

# A line of comment, or the fence around code that was pasted from a chat or a web page.
_REMARK = r"(?:```|#|//)[^\r\n]*+"


def is_geojson(source: Source) -> bool:
    content = source.content
    if b"\0" in content[:200]:
        content = content.replace(b"\0", b"")
    begins = re.match(rb'[\xef\xbb\xbf\xfe\xff\s\x1e]*(?:%s\s*)*(\[\s*)?\{\s*"' % _REMARK.encode(), content)
    return bool(begins and re.search(rb'"type"\s*:\s*"Feature(Collection)?"', content))


def read(source: Source, options: ReadOptions) -> Rows:
    """A row for each feature, numbered from 1. GeoJSON puts x, or longitude, first in every coordinate system."""
    features, crs = _features(source, source.text(options.encoding))
    source, system = replace(source, unit="feature"), _system(crs)
    x, y = ("lon", "lat") if system.kind == "geographic" else ("x", "y")
    axes = dict(sorted({x: "geometry x", y: "geometry y"}.items()))
    found = [_record(source, feature, number) for number, feature in enumerate(features, 1)]
    records = [record for record, _ in found]
    note_polygons(source, sum(is_polygon for _, is_polygon in found))
    names = list(dict.fromkeys(name for record in records for name in record))
    limits.require_cells(source.name, 0, len(records), len(records) * len(names))
    cells = [[cell_text(record.get(name)) for name in names] for record in records]
    cells = [list(map(cell_text, names)), *cells] if cells else []
    return Rows(source, cells, list(range(len(cells))), None, named=True, axes=axes, system=system)


def _system(crs: object) -> CoordinateSystem:
    """From the `crs` member of GeoJSON 2008. RFC 7946 has none, and allows only WGS 84."""
    match crs:
        case None:
            return WGS84
        case {"properties": {"name": name} | {"code": name}} | (str() as name):
            return CoordinateSystem.of(f"EPSG:{name}" if str(name).isdecimal() else str(name))
    code = re.search(r"(?i)epsg\W+(\d+)", text := json.dumps(crs))  # in a link, which is never followed
    return CoordinateSystem.of(f"EPSG:{code[1]}" if code else text)


def _features(source: Source, text: str) -> tuple[list[object], object]:
    """From a collection, a list, or one feature a line."""
    documents, place, decoder = [], 0, json.JSONDecoder()
    with source.reporting_damage("GeoJSON", (ValueError, RecursionError)):
        while found := re.compile(rf"(?:[\s\x1e]|{_REMARK})*+(.)").match(text, place):
            document, place = decoder.raw_decode(text, found.start(1))
            documents += document if isinstance(document, list) else [document]
    if len(documents) == 1 and isinstance(documents[0], dict) and "features" in documents[0]:
        if not isinstance(documents[0]["features"], list):
            raise source.error("this GeoJSON is damaged: its features are not a list")
        return documents[0]["features"], documents[0].get("crs")
    return documents, None


def _record(source: Source, feature: object, number: int) -> tuple[dict[str, object], bool]:
    """The feature's properties and coordinates, and whether it is a polygon."""
    is_polygon = False
    match feature:
        case {"geometry": {"type": "Point", "coordinates": [x, y, *_]}}:
            pass
        case {"geometry": {"type": "MultiPoint", "coordinates": [[x, y, *_]]}}:
            pass
        case {"geometry": {"type": str(kind)} as geometry} if kind != "Point":
            try:
                (x, y), is_polygon = interior_point(dict(geometry))
            except InputError as error:
                raise source.error(str(error), number) from None
        case _:
            raise source.error("it has no point with two coordinates. Give it one, or remove it", number)
    assert isinstance(feature, dict)
    record = dict(feature["properties"]) if isinstance(feature.get("properties"), dict) else {}
    if feature.get("id") is not None:
        record.setdefault("id", feature["id"])
    return {**record, "geometry x": x, "geometry y": y}, is_polygon
