"""Find the columns of coordinates."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from asfm.io.data import Floats
from asfm.io.geometry import is_geometry
from asfm.io.margins import HEAD
from asfm.io.messages import listed
from asfm.io.rows import Rows
from asfm.io.table import key
from asfm.objectives.inputs.geometry import AXIS_NAMES

PAIRS = (("lat", "lon"), ("x", "y"))
_AROUND = (
    r"(?:coord[a-z]*|point|pos|position|utm|centroid|center|centre|loc|location|geom?|geometry|wgs84|k?m|ft)?"
)
_SPELLINGS = {
    "lat": r"(.*)(?:latitude?|lat|breitengrad|широта|纬度|緯度)(.*)",
    "lon": r"(.*)(?:longitude?|long|lon|lng|längengrad|долгота|经度|経度)(.*)",
    "x": rf"(.*)(?:eastings?|rechtswert)(.*)|({_AROUND})x({_AROUND})",
    "y": rf"(.*)(?:northings?|hochwert)(.*)|({_AROUND})y({_AROUND})",
}
WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")  # of a name in snake case or camel case
_AS_WORD = {"lat": r"lat|latitude?", "lon": r"lon|lng|long|longitude?"}


def usual_axes(rows: Rows, ignore: Iterable[str] = ()) -> dict[str, str]:
    """The columns named as coordinates usually are, by option; empty unless there is a pair of them."""
    left_out = {key(name) for text in ignore for name in text.split(",")}
    for row in [] if rows.axes else rows.cells[:HEAD]:
        found = {AXIS_NAMES.get(name): cell for cell in row if (name := key(cell)) not in left_out}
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
            found = [{axis: one[axis] for axis in pair} for one in by_stem.values() if set(pair) <= set(one)]
            if len(found) > 1:
                names = listed(name for axes in found for name in axes.values())
                advice = f"Name two with --{pair[0]} and --{pair[1]}"
                raise rows.source.error(f"{names} are all coordinates. {advice}")
            first = key(found[0][pair[0]]) if found else ""
            if found and first.replace("x", "z") not in set(map(key, row)) - {first}:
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
    words = [word.lower() for word in WORD.findall(name)]
    for axis in _readings(name):
        if axis not in _AS_WORD or any(re.fullmatch(_AS_WORD[axis], word) for word in words):
            return axis
    return None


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
