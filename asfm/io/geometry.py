"""One point for each geometry in well-known text (WKT) or binary (WKB). Polygons need shapely; points do not."""

import math
import re
import struct
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from asfm.errors import ErrorAt, InputError
from asfm.extras import install_hint, optional
from asfm.io.data import Floats
from asfm.io.messages import counted, listed
from asfm.io.source import Source

# WKB in hexadecimal, as PostGIS exports it: the byte order, the type, and at least two coordinates.
WKB = re.compile(
    r"(?i)(?:\\x)?((?:01[0-9A-F]{2}0[037B]00[02468ACE]0|00[02468ACE]0000[037B][0-9A-F]{2})[0-9A-F]{32,})"
)
_WKT = re.compile(
    r"(?is)(?:SRID=(\d{1,9});\s*)?((?:MULTI)?(?:POINT|POLYGON|LINESTRING)\s*Z?M?\s*(?:\([-+.(\s]*\d|EMPTY).*)"
)
_POINT = re.compile(r"(?i)POINT\s*Z?M?\s*\(\s*([^\s,()]+)\s+([^\s,()]+)(?:\s+[^\s,()]+){0,2}\s*\)")
_HAS_SRID = 0x20000000


def is_geometry(cell: str) -> bool:
    return bool(_WKT.fullmatch(cell) or WKB.fullmatch(cell))


def points_of(cells: Sequence[str], source: Source, error_at: ErrorAt) -> tuple[Floats, int | None]:
    """The (x, y) of each geometry, and the EPSG code that they state, if any."""
    points, codes, polygons = np.empty((len(cells), 2)), set(), 0
    for index, cell in enumerate(cells):
        try:
            geometry, point, code = _parsed(cell)
            if point is None:
                point, is_polygon = interior_point(geometry)
                polygons += is_polygon
            if not all(map(math.isfinite, point)):
                raise InputError("the geometry is empty. Give it a point, or remove it")
        except InputError as error:
            raise error_at(index, str(error)) from None
        points[index] = point
        codes.add(code)
        if len(codes) > 1:
            raise error_at(index, "its SRID differs from that of the rows above. Convert them all to one")
    note_polygons(source, polygons)
    return points, codes.pop() or None


def interior_point(geometry: str | bytes | dict[str, object]) -> tuple[tuple[float, float], bool]:
    """A point in a geometry given as WKT, WKB or GeoJSON, and whether that is a polygon."""
    shapely = optional("shapely")
    if shapely is None:
        raise InputError(f"only points are read without shapely. Export the centroids. {install_hint('geo')}")
    try:
        if isinstance(geometry, dict):
            shape = shapely.geometry.shape(geometry)
        else:
            shape = shapely.from_wkt(geometry) if isinstance(geometry, str) else shapely.from_wkb(geometry)
        point = shape.point_on_surface()
    except (shapely.errors.ShapelyError, ValueError, TypeError, LookupError, NotImplementedError) as error:
        raise InputError(f"the geometry is damaged: {error}") from None
    is_polygon = shape.geom_type.endswith("Polygon")
    if not is_polygon and shapely.get_num_coordinates(shape) > 1:
        raise InputError(f"only points and polygons are read, not a {shape.geom_type}. Export the centroids")
    return (math.nan, math.nan) if point.is_empty else (point.x, point.y), is_polygon


def note_polygons(source: Source, count: int) -> None:
    if count:
        source.note(f"{counted(count, 'polygon')}, each read as one point inside it")


def _parsed(cell: str) -> tuple[str | bytes, tuple[float, float] | None, int]:
    """The WKT or WKB, its coordinates if it is a plain point, and its SRID or 0."""
    if found := _WKT.fullmatch(cell):
        code = int(found[1] or 0)
        if point := _POINT.fullmatch(found[2]):
            with suppress(ValueError):
                return found[2], (float(point[1]), float(point[2])), code
        return found[2], None, code
    if found := WKB.fullmatch(cell):
        with suppress(ValueError, struct.error):
            binary = bytes.fromhex(found[1])
            order = "<" if binary[0] else ">"
            kind, code = struct.unpack_from(f"{order}II", binary, 1)
            code, start = (code, 9) if kind & _HAS_SRID else (0, 5)
            x, y = struct.unpack_from(f"{order}dd", binary, start)
            return binary, (x, y) if (kind & 0xFFFF) % 1000 == 1 else None, code
    raise InputError(f"{listed([cell])} is not a point or a polygon in WKT or WKB. Correct or remove the row")
