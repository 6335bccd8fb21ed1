"""Heuristics that detect points or ids read as a matrix, and wrong axes. They can be wrong, so they only warn."""

import re
from collections.abc import Sequence

import numpy as np

from asfm.io.data import Floats
from asfm.io.layouts.axes import WORD, axis_of, look_like_degrees
from asfm.io.messages import listed
from asfm.io.numerals import likely_value
from asfm.io.source import Source

_MEASURES = re.compile(
    r"length|width|height|depth|mass|weight|size|area|volume|age|income|salary|price|spend|score|temp(erature)?"
    r"|pressure|humidity|speed|density|count|rate|ratio|amount|elevation|altitude|frequency|bmi|ph|coord(inate)?"
    r"|feat(ure)?|dim|comp(onent)?|emb(edding)?|attr(ibute)?|var|pca?|umap|tsne|kg|g|mg|cm|mm|ml|pct|usd|eur"
)


def warn_if_points(source: Source, values: Floats, names: Sequence[str] | None) -> None:
    """Warn if the rows look like points, and their columns like coordinates or measurements."""
    rows, columns = values.shape
    measures = [name for name in names or () if _is_measure(name)]
    # One such name among many may be a place, and so may X and Y among the other letters.
    if len(measures) > 1 and 3 * len(measures) >= len(names or ()):
        why = f"columns such as {listed(measures, 3)} sound like coordinates or measurements"
    elif columns == 2 and rows >= 8:
        why = "two columns are more often coordinates"
    elif rows >= 3 and columns <= 12 and any(map(_lie_like_coordinates, values.T, values.T[1:])):
        why = "two of them have the values of map coordinates"
    elif rows >= max(8, 4 * columns) and _violate_triangle_inequality(values):
        why = "no places could lie at these distances, so they may be measurements"
    else:
        return
    source.warn(
        f"each column is read as a candidate's distances, but {why}. "
        "If each row is a point, give --format points; --format matrix confirms this reading"
    )


def warn_if_coordinates(source: Source, names: Sequence[str]) -> None:
    """Warn if two of a matrix's columns are named as coordinates."""
    if len(axes := [name for name in names if axis_of(name) and len(name) > 1]) > 1:
        source.warn(
            f"columns {listed(axes, 2)} are read as candidates, but sound like coordinates. "
            "Points are for --objective pmedian, or coverage with --radius; --format matrix confirms this reading"
        )


def warn_of_wrong_axes(source: Source, names: dict[str, str], points: Floats, radius: float | None) -> None:
    """Warn if degrees are taken for a plane, or longitude for latitude. `names` has the header of each axis."""
    told = [axis_of(name) for name in names.values()]
    if "lat" in names:
        if told[0] in ("lon", "x") or told[1] in ("lat", "y"):
            source.warn(
                f"{names['lat']!r} is read as latitude and {names['lon']!r} as longitude, "
                "but their names suggest the reverse. Check --lat and --lon"
            )
    elif {"lat", "lon"} & set(told) or look_like_degrees(points, radius):
        source.warn(
            f"{listed(names.values())} are read as a plane, with distances in their own unit, but may be degrees. "
            "If so, name them with --lat and --lon; --metric euclidean confirms the plane"
        )


def warn_if_swapped(source: Source, clients: Floats, sites: Floats) -> None:
    """Warn if the sites lie far from the clients, and among them once their two coordinates are swapped."""
    middle, other = np.median(clients, axis=0), np.median(sites, axis=0)
    spread = np.ptp(clients, axis=0).max() + np.ptp(sites, axis=0).max()
    if np.abs(middle - other).max() > 2 * spread >= 2 * np.abs(middle - other[::-1]).max():
        source.warn("the sites lie far from the clients, unless their two coordinates are swapped")


def may_be_ids(cells: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether a first row, or column, of numbers is in a pattern or a range that the `others` are not."""
    own = np.array([likely_value(cell) for cell in cells])
    rest = np.array([[likely_value(cell) for cell in line] for line in others]).reshape(len(others), len(own))
    if len(set(own)) < max(len(own), 2) or np.isnan(own).any() or np.isnan(rest).all():
        return False
    steps, other_steps = np.diff(own), np.diff(rest)
    if len(own) == 2:
        if own.tolist() in ([0, 1], [1, 2]) and np.nanmax(rest) > own[1] and (other_steps != 1).any():
            return True
    elif steps[0] > 0 and np.allclose(steps, steps[0]) and not np.allclose(other_steps, other_steps[:, :1]):
        return True
    if (own != own.round()).any():
        return False
    rising = len(own) > 3 and (steps > 0).all() and (other_steps > 0).all(axis=1).mean() < 0.25
    apart = rest.size >= 8 and (own.min() > np.nanmax(rest) or own.max() < np.nanmin(rest))
    return bool(rising or apart or (rest.size >= 8 and np.mean(rest > np.floor(rest)) > 0.5))


def _is_measure(name: str) -> bool:
    if axis_of(name) or re.fullmatch(r"(?i)z|x_?\d+", name):
        return True
    words = WORD.findall(name) if len(name) > 1 else []
    plain = (word.lower() for word in words if not word.isupper())
    return any(map(_MEASURES.fullmatch, plain)) or any(word in ("PC", "UMAP", "BMI") for word in words)


def _lie_like_coordinates(one: Floats, other: Floats) -> bool:
    """Distances to two sites overlap in range. A region's two coordinates, in metres or degrees, rarely do."""
    pair = np.array([one, other])
    if not np.isfinite(pair).all():
        return False
    low, high = pair.min(axis=1), pair.max(axis=1)
    in_metres = low.min() >= 1e4 and low.max() >= 1e5
    in_degrees = high.min() <= 90 and high.max() <= 180 and (pair != pair.round(1)).any(axis=1).all()
    gap = (low.max() - high.min()) / max((high - low).max(), 1e-300)
    # The fewer the rows, the wider the gap, relative to their spread, that true distances leave by chance.
    by_chance = 70 / len(one) ** 2
    return bool((low < high).all() and gap > by_chance and (in_metres or (in_degrees and gap > 1)))


def _violate_triangle_inequality(values: Floats) -> bool:
    """If a client is a and b from two candidates, they are between |a − b| and a + b apart. Test all clients."""
    sample = values[:: max(1, len(values) // 1000), :: max(1, values.shape[1] // 20)]
    sample = sample[np.isfinite(sample).all(axis=1)]
    if len(sample) < 8:
        return False
    one, other = sample[:, :, None], sample[:, None, :]
    # Road distances and travel times violate it slightly, so require a factor of 1.5, on a tenth of the pairs.
    broken = np.abs(one - other).max(axis=0) > 1.5 * (one + other).min(axis=0)
    return bool(broken.mean() >= 0.1)
