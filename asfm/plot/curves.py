"""Curves of results: over time, over sizes, and over problems."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from asfm.errors import InputError
from asfm.extras import require
from asfm.plot.canvas import axes, legend
from asfm.result import Result, Stats, as_results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PROVED = ("optimal", "within_gap")


def history(results: Result | Iterable[Result] | Mapping[Any, Result], ax: "Axes | None" = None) -> "Axes":
    """Plot the best value (solid) and the bound (dashed) over time, and return the axes.

    Early values that lie far from the rest are left off the scale.

    Args:
        results: One result; several, which are named by their methods; or a dict of them by name.
        ax: The axes to draw on; by default new ones.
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
    ax = axes(ax)
    entries, levels = [], [np.array(ax.get_ylim())] if ax.has_data() else []
    for name, run in answered:
        points = np.array([*run.history, (run.stats.seconds, run.value, run.bound)], dtype=float)
        seconds, value, bound = np.where(np.isfinite(points), points, np.nan).T
        (line,) = ax.step(seconds, value, where="post", marker="o", markersize=4, markevery=[-1])
        ax.step(seconds, bound, where="post", linestyle="--", color=line.get_color())
        entries.append((line, name))
        levels.append(_telling(seconds, value, bound))
    shown = np.concatenate(levels)
    if len(shown := shown[~np.isnan(shown)]) and (span := np.ptp(shown)):
        ax.set_ylim(shown.min() - 0.08 * span, shown.max() + 0.08 * span)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.set(xlabel="seconds", ylabel="value (solid) and bound (dashed)")
    ax.set_xlim(left=0, auto=None)
    legend(ax, entries)
    return ax


def profile(
    results: Mapping[Any, Iterable[Result]], ax: "Axes | None" = None, *, measure: str = "seconds"
) -> "Axes":
    """Plot Dolan–Moré performance profiles, and return the axes.

    Each curve is the share of problems that a method solved within τ times the cost of the best method. A problem
    counts as solved if its status is "optimal" or "within_gap".

    Args:
        results: Each method's name with its results, on the same problems in the same order.
        ax: The axes to draw on; by default new ones.
        measure: The cost to compare: a field of `Stats`, such as "nodes".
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

    def cost(run: Result) -> float:
        return getattr(run.stats, measure) if run.status in _PROVED else np.nan

    costs = np.array([list(map(cost, several)) for several in runs.values()])
    # A cost of 0 has no ratio: it counts as one step, or one microsecond.
    costs = np.maximum(costs, 1e-6 if measure == "seconds" else 1)
    ratios = costs / np.fmin.reduce(costs)
    end = 2 * np.nanmax(ratios, initial=1)
    ax = axes(ax)
    entries = []
    for name, row in zip(runs, ratios, strict=True):
        steps = np.unique([1, *row[~np.isnan(row)], end])
        (line,) = ax.step(steps, (row <= steps[:, None]).mean(axis=1), where="post")
        entries.append((line, name))
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), xlabel=f"τ: {measure} as a multiple of the best method's")
    ax.set(ylim=(-0.02, 1.02), ylabel="share of problems solved within τ")
    legend(ax, entries)
    return ax


def sizes(results: Iterable[Result] | Mapping[Any, Iterable[Result]], ax: "Axes | None" = None) -> "Axes":
    """Plot the value against the number chosen, and return the axes.

    Where a value is not proved optimal, a bar extends to its bound.

    Args:
        results: One result for each k, as from `solve_sizes`. A dict of such lists draws a curve for each name.
        ax: The axes to draw on; by default new ones.
    """
    named = results if isinstance(results, Mapping) else {None: results}
    curves = {
        name: sorted((len(run.selected), run.value, run.bound) for run in _listed(runs) if run.error is None)
        for name, runs in named.items()
    }
    if not any(curves.values()):
        raise InputError("none of the results has an answer to plot")
    ax = axes(ax)
    entries = []
    for name, points in curves.items():
        k, value, bound = np.reshape(points, (-1, 3)).T
        (line,) = ax.plot(k, value, marker="o")
        gaps = np.isfinite(value) & np.isfinite(bound) & (bound != value)
        ax.vlines(k[gaps], value[gaps], bound[gaps], color=line.get_color(), alpha=0.3, linewidth=5)
        entries.append((line, name))
    ax.xaxis.set_major_locator(require("matplotlib.ticker", "plot").MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="k", ylabel="value")
    if isinstance(results, Mapping):
        legend(ax, entries)
    return ax


def _telling(seconds: np.ndarray, value: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """The values that set a history's scale: all except those of its first moments and a trivial first bound."""
    gap = np.abs(bound - value)
    open_at = np.flatnonzero(gap > 0)
    if not len(open_at):
        return np.concatenate([value, bound])
    start = min(np.searchsorted(seconds, 0.05 * seconds[-1], side="right") - 1, open_at[-1])
    start = max(start, 0)
    tighter = open_at[bound[open_at] != bound[open_at[0]]]
    if len(tighter) and gap[tighter[0] - 1] > 4 * gap[tighter[0]]:
        start = max(start, tighter[0])
    return np.concatenate([value[start:], bound[start:]])


def _listed(results: Result | Iterable[Result]) -> list[Result]:
    if not (several := as_results(results, "plotted")):
        raise InputError("there are no results to plot")
    return several
