"""Find the columns of coordinates, and warn of swapped axes or of degrees read as a plane."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from asfm.io.data import Floats
from asfm.io.geometry import is_geometry
from asfm.io.margins import HEAD
from asfm.io.options import listed
from asfm.io.rows import Rows
from asfm.io.source import Source
from asfm.io.table import key

PAIRS = (("lat", "lon"), ("x", "y"))
_USUAL = {"lat": ("lat", "latitude"), "lon": ("lon", "lng", "long", "longitude"), "x": ("x",), "y": ("y",)}
_AROUND = (
    r"(?:coord[a-z]*|point|pos|position|utm|centroid|center|centre|loc|location|geom?|geometry|wgs84|k?m|ft)?"
)
_SPELLINGS = {
    "lat": r"(.*)(?:latitude?|lat|breitengrad|широта|纬度|緯度)(.*)",
    "lon": r"(.*)(?:longitude?|long|lon|lng|längengrad|долгота|经度|経度)(.*)",
    "x": rf"(.*)(?:eastings?|rechtswert)(.*)|({_AROUND})x({_AROUND})",
    "y": rf"(.*)(?:northings?|hochwert)(.*)|({_AROUND})y({_AROUND})",
}
_WORD = {"lat": r"lat|latitude?", "lon": r"lon|lng|long|longitude?"}


def usual_axes(rows: Rows, ignore: Iterable[str] = ()) -> dict[str, str]:
    """The columns named as coordinates usually are, by option; empty unless there is a pair of them."""
    left_out = {key(name) for text in ignore for name in text.split(",")}
    for row in [] if rows.axes else rows.cells[:HEAD]:
        found = {
            axis: cell for cell in row for axis, names in _USUAL.items() if key(cell) in set(names) - left_out
        }
        for pair in PAIRS:
            # With a z, they are more likely the names of candidates.
            if set(pair) <= set(found) and (pair[0] == "lat" or "z" not in map(key, row)):
                return {axis: found[axis] for axis in pair}
    return rows.axes or {}


def likely_axes(rows: Rows) -> dict[str, str]:
    """Two columns whose names differ only in the axis, as stop_lat and stop_lon do, or POINT_X and POINT_Y."""
    for row in rows.cells[:HEAD]:
        by_stem: dict[str, dict[str, str]] = defaultdict(dict)
        for cell in row[:200]:
            for axis, stem in _readings(cell).items():
                by_stem[stem][axis] = cell
        for pair in PAIRS:
            found = [
                {axis: named[axis] for axis in pair} for named in by_stem.values() if set(pair) <= set(named)
            ]
            if len(found) > 1:
                names = listed(name for axes in found for name in axes.values())
                raise rows.source.error(
                    f"{names} are all coordinates. Name two with --{pair[0]} and --{pair[1]}"
                )
            if found and key(found[0][pair[0]]).replace("x", "z") not in set(map(key, row)) - {
                key(found[0][pair[0]])
            }:
                return found[0]
    return {}


def geometry_axes(rows: Rows, ignore: Iterable[str] = ()) -> dict[str, str]:
    """The column of WKT or WKB, by its name or else its number, as the role "geometry"; empty if there is none."""
    left_out = {key(name) for text in ignore for name in text.split(",")}
    if rows.geometry is not None:
        return {} if key(rows.geometry) in left_out else {"geometry": rows.geometry}
    names: dict[int, str] = {}
    for row in rows.cells[:HEAD]:
        found = [names.get(j, str(j + 1)) for j, cell in enumerate(row) if is_geometry(cell)]
        if found:
            return next(({"geometry": name} for name in found if key(name) not in left_out), {})
        if sum(map(bool, row)) > len(names):  # The header is the first of the fullest rows above.
            names = {j: cell for j, cell in enumerate(row) if cell}
    return {}


def axis_of(name: str) -> str | None:
    """The axis that a single name denotes. "lat" and "lon" must be whole words, so "Flat" denotes none."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
    for axis in _readings(name):
        if axis not in _WORD or any(re.fullmatch(_WORD[axis], word) for word in words):
            return axis
    return None


def warn_of_wrong_axes(
    source: Source, names: dict[str, str], coordinates: Floats, radius: float | None
) -> None:
    """Warn if degrees are taken for a plane, or longitude for latitude. `names` has the header of each axis."""
    told = [axis_of(name) for name in names.values()]
    if "lat" in names:
        if told[0] in ("lon", "x") or told[1] in ("lat", "y"):
            source.warn(
                f"{names['lat']!r} is read as latitude and {names['lon']!r} as longitude, "
                "but their names suggest the reverse. Check --lat and --lon"
            )
    elif {"lat", "lon"} & set(told) or look_like_degrees(coordinates, radius):
        source.warn(
            f"{listed(names.values())} are read as a plane, with distances in their own unit, but may be degrees. "
            "If so, name them with --lat and --lon; --metric euclidean confirms the plane"
        )


def warn_if_swapped(source: Source, clients: Floats, sites: Floats) -> None:
    """Warn if the sites lie far from the clients, and among them once their two coordinates are swapped."""
    middle, other = np.median(clients, axis=0), np.median(sites, axis=0)
    spread = np.ptp(clients, axis=0).max() + np.ptp(sites, axis=0).max()
    if np.abs(middle - other).max() > 2 * spread >= 2 * np.abs(middle - other[::-1]).max():
        source.warn(
            "the sites lie far from the clients, unless their two coordinates are swapped. Check the columns"
        )


def _readings(name: str) -> dict[str, str]:
    """Each axis that the name may spell, with what is left of the name."""
    plain = re.sub(r"[\W_]+", "", name[:80]).casefold()
    found = {axis: re.fullmatch(pattern, plain) for axis, pattern in _SPELLINGS.items()}
    return {axis: "|".join(filter(None, match.groups())) for axis, match in found.items() if match}


def look_like_degrees(coordinates: Floats, radius: float | None) -> bool:
    """Whether the values fit degrees and not a synthetic plane, which would start near 0 and exceed the radius."""
    low, high = coordinates.min(axis=0), coordinates.max(axis=0)
    narrow, wide = np.sort(np.maximum(-low, high))
    if narrow > 90 or wide > 180 or (coordinates == coordinates.round()).all():
        return False
    extent, offset = float(np.hypot(*(high - low))), float(np.hypot(*np.clip(0, low, high)))
    worldwide = low.min() < -90 and high.max() > 90
    return worldwide or (offset > max(extent / 2, 3)) or (radius is not None and radius > max(extent, 20))
