"""A map of the chosen sites and their clients."""

import math
import warnings
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from asfm.errors import InputError
from asfm.extras import require
from asfm.kernels.compiler.jit import Floats, Ints
from asfm.objectives.bottleneck.pcenter import PCenter
from asfm.objectives.bottleneck.pdispersion import PDispersion
from asfm.objectives.inputs.alignment import Axis, order_if_matching, rows_of
from asfm.objectives.inputs.arrays import axis_of
from asfm.objectives.inputs.geometry import EARTH_RADIUS, is_longitude_first, located
from asfm.plot.canvas import as_text, axes, legend
from asfm.result import Result
from asfm.text import one_line

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Beyond these, the sites' names and the lines to the clients would hide the map, and a vector file be huge.
_MOST_NAMED_SITES, _MOST_LINKS, _MOST_VECTORS = 30, 2000, 5000


def sites(
    f: Any,
    result: Result,
    clients: ArrayLike,
    candidates: ArrayLike | None = None,
    ax: "Axes | None" = None,
    *,
    metric: Literal["euclidean", "haversine"] = "euclidean",
) -> "Axes":
    """A map of the chosen sites, with each client in the colour of the site that serves it.

    For a `PCenter` it marks the farthest client, and draws the radius around each site if the map shows it truly.
    For a `PDispersion`, whose `clients` are its points, it marks the closest pair.

    Args:
        f: A `FacilityLocation`, `PMedian`, `PCenter`, `Coverage` or `PDispersion`.
        result: A result for `f`.
        clients: Two coordinates for each row of `f`, or a GeoDataFrame. A table with f's labels goes by them.
        candidates: Two coordinates for each column of `f`; by default the clients are the candidates.
        ax: The axes to draw on.
        metric: "haversine" if the coordinates are degrees of latitude and longitude, in that order unless the
            columns name the other.
    """
    if not hasattr(f, "assignment") and not isinstance(f, PDispersion):
        kinds = "FacilityLocation, PMedian, PCenter, Coverage or PDispersion"
        raise InputError(f"a map needs a {kinds}, not {type(f).__name__}")
    if not isinstance(result, Result) or result.error is not None:
        raise InputError("result must be one Result that has an answer")
    if metric not in ("euclidean", "haversine"):
        raise InputError(f"metric must be 'euclidean' or 'haversine', not {metric!r}")
    chosen = np.array(result.selected, dtype=np.int64)
    serving = np.full(f.n, -1) if (is_dispersion := isinstance(f, PDispersion)) else f.assignment(chosen)
    clients, places, measure = located(clients, candidates, metric)
    rows = axis_of(f.labels) if is_dispersion else Axis.of(f._row_labels)
    homes = _points(clients, "clients", len(serving), rows, measure)
    places = _points(places, "candidates", f.n, axis_of(f.labels), measure)
    _warn_of_other_origin(f, result, chosen)
    is_new, ax = ax is None, axes(ax)
    ax.set_aspect("equal", adjustable="datalim")
    if measure == "haversine":
        homes, places = _east_and_north(homes, places)
        # A degree of longitude is shorter than one of latitude by the cosine of the latitude.
        ax.set(xlabel="longitude", ylabel="latitude", aspect=1 / np.cos(np.radians(homes[:, 1].mean())))
    decisive = None
    if is_dispersion:
        decisive = _link(ax, places[list(f.closest_pair(chosen))], f"closest pair: {f(chosen):.6g}")
    elif isinstance(f, PCenter) and serving.min() >= 0:
        client, radius = f.farthest_client(chosen), f(chosen)
        decisive = _link(ax, np.array([homes[client], places[serving[client]]]), f"radius: {radius:.6g}")
        _circles(ax, homes, places, serving, radius, measure == "haversine")
    _draw(ax, homes, places, chosen, None if is_dispersion else serving, candidates is not None, decisive)
    if len(chosen) <= _MOST_NAMED_SITES:
        box = {"facecolor": "white", "alpha": 0.6, "edgecolor": "none", "pad": 0.5}
        names = [
            ax.annotate(one_line(label), place, (5, 5), textcoords="offset points", size=8, bbox=box)
            for label, place in zip(result.labels, places[chosen], strict=True)
        ]
        as_text(names)
    if is_new:
        fit_figure(ax)
    return ax


def fit_figure(ax: Any) -> None:
    """Give a figure that holds only this map the map's shape."""
    width, height = ax.dataLim.size * (1, ax.get_aspect())
    shape = math.sqrt(np.clip(width / height, 0.6, 2.5)) if width and height else 1.0
    ax.figure.set_size_inches(7 * shape + 0.6, 7 / shape + 0.4)


def _link(ax: "Axes", ends: Floats, name: str) -> tuple["Artist", str]:
    return ax.plot(*ends.T, color="black", linewidth=2, zorder=2.5)[0], name


def _circles(ax: "Axes", homes: Floats, places: Floats, serving: Ints, radius: float, on_globe: bool) -> None:
    """Weights, or distances by road, make a radius that is no length on the map. Then there are no circles."""
    units = np.ones_like(places)  # of the radius, in one of each coordinate
    if on_globe:
        units[:, 0] = np.cos(np.radians(places[:, 1]))
        units *= np.radians(EARTH_RADIUS)
    if math.isclose(np.hypot(*((homes - places[serving]) * units[serving]).T).max(), radius, rel_tol=0.03):
        ellipse = require("matplotlib.patches", "plot").Ellipse
        for site in np.unique(serving):
            ax.add_patch(ellipse(places[site], *(2 * radius / units[site]), fill=False, ec="0.5", lw=0.5))


def _draw(
    ax: "Axes",
    homes: Floats,
    places: Floats,
    chosen: Ints,
    serving: Ints | None,
    show_others: bool,
    decisive: tuple["Artist", str] | None,
) -> None:
    """Markers shrink as they grow in number, so that together they cover about the same share of the map."""
    # Grey is left for the clients that nothing serves.
    palette = np.delete(require("matplotlib", "plot").color_sequences["tab10"], 7, axis=0)
    colours = np.zeros((len(places), 3))
    colours[chosen] = palette[_colouring(places[chosen], len(palette))]
    if serving is None:  # there are no clients
        homes, serving, show_others = homes[:0], chosen[:0], True
    served = serving >= 0
    tints = colours[serving[served]]
    if len(homes) <= _MOST_LINKS:
        links = np.stack([homes[served], places[serving[served]]], axis=1)
        lines = require("matplotlib.collections", "plot").LineCollection
        ax.add_collection(lines(links, colors=tints, linewidths=0.5, alpha=0.4, zorder=1))
    entries: list[tuple[Artist, str]] = []

    def mark(name: str, points: np.ndarray, **style: Any) -> None:
        if len(points):
            entries.append((ax.scatter(*points.T, rasterized=len(points) > _MOST_VECTORS, **style), name))

    dot = float(np.clip(1400 / len(homes) ** 0.6 * _spread(homes) ** 0.5, 0.5, 16)) if len(homes) else 0.0
    square = float(np.clip(1500 / max(len(chosen), 1), 2.5, 45))
    mark("client", homes[served], s=dot, color=tints if square > 20 else 0.25 + 0.75 * tints, linewidths=0)
    mark("not served", homes[~served], s=dot, color="0.5", marker="x", lw=min(0.6, dot / 12))
    if show_others:
        size = min(16, square / 2, 3000 / len(places))
        hollow = {"fc": "none", "ec": "0.5", "lw": min(0.6, size / 5), "zorder": 0.5}
        mark("other site", np.delete(places, chosen, axis=0), s=size, marker="s", **hollow)
    # A small square would be all outline, so it is black, on paler clients.
    fill = {"color": colours[chosen], "ec": "black"} if square > 20 else {"color": "black", "lw": 0}
    mark("chosen site", places[chosen], s=square, marker="s", zorder=3, **fill)
    entries += [decisive] if decisive else []
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 4, "borderaxespad": 0}
    box = legend(ax, entries, frameon=False, fontsize="small", handletextpad=0.4 * bool(decisive), **above)
    for handle in box.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set(sizes=[25], linewidth=0.8)


def _spread(points: np.ndarray) -> float:
    """About what share of the map the points fill: 1 if they are even, and less if they crowd."""
    counts = np.histogramdd(points, bins=max(1, int(len(points) ** 0.25)))[0]
    return float(counts.mean() ** 2 / (counts**2).mean())


def _warn_of_other_origin(f: Any, result: Result, chosen: np.ndarray) -> None:
    """Warn unless the result's sites have the same labels and the same value in `f`."""
    scores = f._parts().scores
    here, there = scores.report(scores.of(chosen)), result.value if result.reached is None else result.reached
    if tuple(str(f.labels[j]) for j in chosen) != tuple(map(str, result.labels)):
        why = "its sites have other labels"
    elif not math.isclose(here, there, rel_tol=1e-7):
        why = f"its sites have the value {here:.10g} here, and {there:.10g} in the result"
    else:
        return
    warnings.warn(f"the result did not come from these data, or not with these options: {why}", stacklevel=3)


def _east_and_north(homes: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude first; and beyond 180° where the map lies across that line."""
    both = np.concatenate([homes, places])[:, ::-1]
    if np.ptp(both[:, 0] % 360) < np.ptp(both[:, 0]) - 90:
        both[:, 0] %= 360
    return both[: len(homes)], both[len(homes) :]


def _points(coordinates: Any, name: str, count: int, axis: Axis, metric: str) -> np.ndarray:
    """Checked coordinates in the order of `axis`, with latitude first for "haversine"."""
    try:
        points = np.asarray(coordinates, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if (order := order_if_matching(rows_of(coordinates), axis, name)) is not None:
        points = points[order]
    if points.shape != (count, 2):
        raise InputError(
            f"{name} must be the coordinates of {count} points, shape ({count}, 2), not {points.shape}"
        )
    if not np.isfinite(points).all():
        raise InputError(f"{name} has no finite coordinates in row {np.argwhere(~np.isfinite(points))[0, 0]}")
    return points[:, ::-1] if metric == "haversine" and is_longitude_first(coordinates) else points


def _colouring(places: np.ndarray, colours: int) -> np.ndarray:
    """For each place in turn, the colour whose nearest use is farthest away, so that neighbours differ."""
    nearest_use = np.full((len(places), colours), np.inf)
    picks = np.zeros(len(places), dtype=int)
    for index, place in enumerate(places):
        pick = picks[index] = nearest_use[index].argmax()
        nearest_use[:, pick] = np.minimum(nearest_use[:, pick], np.hypot(*(places - place).T))
    return picks
