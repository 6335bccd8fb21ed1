"""Pictures of results. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them.

They need the `plot` extra.
"""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from asfm.errors import InputError
from asfm.extras import require
from asfm.result import Result, Stats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["history", "profile", "sites", "sizes"]

_PROVED = ("optimal", "within_gap")
# Beyond this many, the sites' names would hide the map.
_MOST_NAMED_SITES = 30


def history(results: Result | Iterable[Result] | Mapping[Any, Result], ax: "Axes | None" = None) -> "Axes":
    """The best value (solid) and the bound (dashed) over time.

    `results` is one result, several, which go by their methods, or a dict of them by name.
    """
    if isinstance(results, Mapping):
        names, runs = list(results), _listed(results.values())
    else:
        runs = _listed(results)
        names = [run.method for run in runs]
        if len(set(names)) < len(names):
            names = [f"{position}: {name}" for position, name in enumerate(names)]
    answered = [(name, run) for name, run in zip(names, runs, strict=True) if run.error is None]
    if not answered:
        raise InputError("none of the results has an answer to plot")
    ax = _axes(ax)
    entries = []
    for name, run in answered:
        points = np.array([*run.history, (run.stats.seconds, run.value, run.bound)], dtype=float)
        seconds, value, bound = np.where(np.isfinite(points), points, np.nan).T
        (line,) = ax.step(seconds, value, where="post", marker="o", markersize=4, markevery=[-1])
        ax.step(seconds, bound, where="post", linestyle="--", color=line.get_color())
        entries.append((line, name))
    ax.set(xlabel="seconds", ylabel="value (solid) and bound (dashed)")
    ax.set_xlim(left=0, auto=None)
    _legend(ax, entries)
    return ax


def profile(
    results: Mapping[Any, Iterable[Result]], ax: "Axes | None" = None, *, measure: str = "seconds"
) -> "Axes":
    """Dolan–Moré performance profiles: the share of problems that a method solved within τ times the best.

    `results` maps each method's name to its results, on the same problems in the same order. A problem counts
    as solved if its status is "optimal" or "within_gap". `measure` is a field of `Stats`, such as "nodes".
    """
    measures = [field.name for field in fields(Stats)]
    if measure not in measures:
        raise InputError(f"measure must be one of {', '.join(measures)}, not {measure!r}")
    if not isinstance(results, Mapping) or not results:
        raise InputError("results must be a dict from each method's name to its list of results")
    runs = {name: _listed(several) for name, several in results.items()}
    if len({len(several) for several in runs.values()}) > 1:
        counts = ", ".join(f"{name} has {len(several)}" for name, several in runs.items())
        raise InputError(f"each method needs one result for each problem, but {counts}")
    costs = np.array(
        [
            [getattr(run.stats, measure) if run.status in _PROVED else np.nan for run in several]
            for several in runs.values()
        ]
    )
    # A cost of 0 has no ratio: it counts as one step, or one microsecond.
    costs = np.maximum(costs, 1e-6 if measure == "seconds" else 1)
    ratios = costs / np.fmin.reduce(costs)
    end = 2 * np.nanmax(ratios, initial=1)
    ax = _axes(ax)
    entries = []
    for name, row in zip(runs, ratios, strict=True):
        steps = np.unique([1, *row[~np.isnan(row)], end])
        (line,) = ax.step(steps, (row <= steps[:, None]).mean(axis=1), where="post")
        entries.append((line, name))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(-0.02, 1.02))
    ax.set(
        xlabel=f"τ: {measure} as a multiple of the best method's", ylabel="share of problems solved within τ"
    )
    _legend(ax, entries)
    return ax


def sizes(results: Iterable[Result] | Mapping[Any, Iterable[Result]], ax: "Axes | None" = None) -> "Axes":
    """Value against the number chosen. Where a value is not proved optimal, a bar reaches to its bound.

    `results` holds one result for each k; a dict of such lists draws a curve for each name.
    """
    named = results if isinstance(results, Mapping) else {None: results}
    curves = {
        name: sorted((len(run.selected), run.value, run.bound) for run in _listed(runs) if run.error is None)
        for name, runs in named.items()
    }
    if not any(curves.values()):
        raise InputError("none of the results has an answer to plot")
    ax = _axes(ax)
    entries = []
    for name, points in curves.items():
        k, value, bound = np.reshape(points, (-1, 3)).T
        (line,) = ax.plot(k, value, marker="o")
        open_gap = np.isfinite(value) & np.isfinite(bound) & (bound != value)
        ax.vlines(
            k[open_gap], value[open_gap], bound[open_gap], color=line.get_color(), alpha=0.3, linewidth=5
        )
        entries.append((line, name))
    ax.xaxis.set_major_locator(require("matplotlib.ticker", "plot").MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="k", ylabel="value")
    if isinstance(results, Mapping):
        _legend(ax, entries)
    return ax


def sites(
    f: Any,
    result: Result,
    clients: ArrayLike,
    candidates: ArrayLike | None = None,
    ax: "Axes | None" = None,
    *,
    metric: Literal["euclidean", "haversine"] = "euclidean",
) -> "Axes":
    """A map of the chosen sites, each joined to the clients that it serves.

    Args:
        f: A `FacilityLocation`, `PMedian` or `Coverage`.
        result: A result for `f`.
        clients: Two coordinates for each row of `f`.
        candidates: Two coordinates for each column of `f`; by default the clients are the candidates.
        ax: The axes to draw on.
        metric: "haversine" if the coordinates are degrees of latitude and longitude, in that order.
    """
    if not hasattr(f, "assignment"):
        raise InputError(f"a map needs a FacilityLocation, PMedian or Coverage, not {type(f).__name__}")
    if not isinstance(result, Result) or result.error is not None:
        raise InputError("result must be one Result that has an answer")
    if metric not in ("euclidean", "haversine"):
        raise InputError(f"metric must be 'euclidean' or 'haversine', not {metric!r}")
    chosen = np.array(result.selected, dtype=np.int64)
    serving = f.assignment(chosen)
    homes = _points(clients, "clients", len(serving))
    places = _points(clients if candidates is None else candidates, "candidates", f.n)
    ax = _axes(ax)
    ax.set_aspect("equal", adjustable="datalim")
    if metric == "haversine":
        homes, places = homes[:, ::-1], places[:, ::-1]
        # A degree of longitude is shorter than one of latitude by the cosine of the latitude.
        ax.set(xlabel="longitude", ylabel="latitude", aspect=1 / np.cos(np.radians(homes[:, 1].mean())))

    # Grey is left for the clients that nothing serves.
    palette = np.delete(require("matplotlib", "plot").color_sequences["tab10"], 7, axis=0)
    colours = np.zeros((f.n, 3))
    colours[chosen] = palette[_colouring(places[chosen], len(palette))]
    served = serving >= 0
    tints = colours[serving[served]]
    links = np.stack([homes[served], places[serving[served]]], axis=1)
    lines = require("matplotlib.collections", "plot").LineCollection
    ax.add_collection(lines(links, colors=tints, linewidths=0.5, alpha=0.4, zorder=1))
    entries = []

    def mark(name: str, points: np.ndarray, **style: Any) -> None:
        if len(points):
            entries.append((ax.scatter(points[:, 0], points[:, 1], **style), name))

    dot = float(np.clip(4000 / len(homes), 2, 16))
    mark("client", homes[served], s=dot, color=tints, linewidths=0)
    mark("not served", homes[~served], s=dot, color="0.5", marker="x", lw=0.6)
    if candidates is not None:
        mark("other site", np.delete(places, chosen, axis=0), s=16, marker="s", fc="none", ec="0.5", lw=0.6)
    mark("chosen site", places[chosen], s=45, marker="s", color=colours[chosen], ec="black", zorder=3)
    if len(chosen) <= _MOST_NAMED_SITES:
        box = {"facecolor": "white", "alpha": 0.7, "edgecolor": "none", "pad": 1}
        for label, place in zip(result.labels, places[chosen], strict=True):
            _as_text(ax.annotate(str(label), place, (6, 6), textcoords="offset points", size=8, bbox=box))
    _legend(ax, entries)
    return ax


def _axes(ax: "Axes | None") -> "Axes":
    return require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax


def _listed(results: Any) -> list[Result]:
    several = list(results) if isinstance(results, Iterable) else [results]
    for result in several:
        if not isinstance(result, Result):
            raise InputError(f"only results can be plotted, not {type(result).__name__}")
    if not several:
        raise InputError("there are no results to plot")
    return several


def _points(coordinates: ArrayLike, name: str, count: int) -> np.ndarray:
    try:
        points = np.asarray(coordinates, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None
    if points.shape != (count, 2):
        raise InputError(
            f"{name} must be the coordinates of {count} points, shape ({count}, 2), not {points.shape}"
        )
    if not np.isfinite(points).all():
        raise InputError(f"{name} has no finite coordinates in row {np.argwhere(~np.isfinite(points))[0, 0]}")
    return points


def _colouring(places: np.ndarray, colours: int) -> np.ndarray:
    """For each place in turn, the colour whose nearest use is farthest away, so that neighbours differ."""
    nearest_use = np.full((len(places), colours), np.inf)
    picks = np.zeros(len(places), dtype=int)
    for index, place in enumerate(places):
        pick = picks[index] = nearest_use[index].argmax()
        nearest_use[:, pick] = np.minimum(nearest_use[:, pick], np.hypot(*(places - place).T))
    return picks


def _legend(ax: "Axes", entries: list[tuple[Any, Any]]) -> None:
    """Add the entries to the legend, after those that the axes already have."""
    for artist, name in entries:
        # matplotlib leaves out a name that starts with an underscore, unless something invisible comes first.
        artist.set_label(f"\N{ZERO WIDTH SPACE}{name}" if str(name).startswith("_") else str(name))
    for text in ax.legend().get_texts():
        text.set_text(text.get_text().removeprefix("\N{ZERO WIDTH SPACE}"))
        _as_text(text)


def _as_text(text: Any) -> None:
    """Keep dollar signs from starting a formula."""
    text.set(parse_math=False, usetex=False)
