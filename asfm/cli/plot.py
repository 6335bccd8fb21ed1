"""`asfm plot`."""

import re
import warnings
from argparse import Namespace
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

from asfm import plot
from asfm.cli.output import Exit, require_writable, say
from asfm.cli.problem import file_options, given, input_files, reporting
from asfm.errors import InputError
from asfm.extras import require
from asfm.io.atomic import atomic_write
from asfm.io.reader import read_file
from asfm.io.results import load_named, saved_places
from asfm.plot.maps import fit_figure
from asfm.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = ("png", "svg", "pdf")
Named = list[tuple[str, Result]]


def run(arguments: Namespace) -> Exit:
    require_writable([arguments.output], [*arguments.results, arguments.data, *input_files(arguments)])
    suffix = Path(arguments.output).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"--output must end in .{', .'.join(_FORMATS)}, and is {arguments.output!r}")
    if arguments.kind != "sites" and (arguments.data or file_options(arguments).given()):
        raise InputError("--data and the flags that read it are for `plot sites`")
    if arguments.measure and arguments.kind != "profile":
        say("warning: --measure has no effect except on `plot profile`")
    named = [pair for path in arguments.results for pair in _named(path)]
    # A bare figure needs no display.
    figure = require("matplotlib.figure", "plot").Figure(layout="constrained")
    ax = figure.subplots()
    if arguments.kind == "history":
        distinct = len(dict(named)) == len(named)
        plot.history(dict(named) if distinct else [result for _, result in named], ax)
    elif arguments.kind == "profile":
        plot.profile(_by_method(named), ax, **given(arguments, "measure"))
    elif arguments.kind == "sizes":
        curves = defaultdict(list)
        for name, result in named:
            curves[re.sub(r" k=\d+(?= method=\S+$|$)", "", name)].append(result)
        single = all(len(curve) == 1 for curve in curves.values())
        plot.sizes([result for _, result in named] if single else curves, ax)
    else:
        _sites(arguments, named, ax)
        fit_figure(ax)
    with atomic_write(arguments.output, binary=True) as stream, warnings.catch_warnings():
        # One hint about fonts has been given. matplotlib would add a warning for each letter.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, format=suffix, dpi=200 if arguments.kind == "sites" else 150)
    return Exit.OK


def _named(path: str) -> Named:
    try:
        saved, names = load_named(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    stem = Path(path).stem
    if isinstance(saved, Result):
        return [(stem, saved)]
    return list(zip(names or [f"{stem} k={len(result.selected)}" for result in saved], saved, strict=True))


def _by_method(named: Named) -> dict[str, list[Result]]:
    """Each method's results in one order. A batch's names say which was asked for; `auto` reports another."""
    runs: dict[str, list[tuple[str, Result]]] = defaultdict(list)
    for name, result in named:
        problem, found, method = name.rpartition(" method=")
        runs[method if found else result.method].append((problem, result))
    ordered = {method: sorted(pairs, key=lambda pair: pair[0]) for method, pairs in runs.items()}
    if len({tuple(problem for problem, _ in pairs) for pairs in ordered.values()}) > 1:
        raise InputError("a profile needs each method on the same problems: use `asfm batch --method a,b`")
    return {method: [result for _, result in pairs] for method, pairs in ordered.items()}


def _sites(arguments: Namespace, named: Named, ax: "Axes") -> None:
    if arguments.data is None or len(named) != 1:
        raise InputError("`plot sites` needs one result, and --data with the file and flags that gave it")
    ((_, result),) = named
    with reporting(quiet=False) as log:
        reading = read_file(arguments.data, file_options(arguments), log)
    f, points = reading.f, reading.points
    if points is None or points.sites.shape[1] != 2:
        raise InputError(
            f"{arguments.data} holds no pair of coordinates. Give --x and --y, or --lat and --lon"
        )
    chosen = zip(result.selected, result.labels, strict=True)
    if not all(0 <= j < f.n and f.labels[j] == label for j, label in chosen):
        raise InputError(f"the result's sites are not those of {arguments.data}")
    layer = points.on_map()
    unconverted = points._replace(clients=layer.clients, sites=layer.sites)  # what earlier versions hashed
    if saved_places(arguments.results[0]) not in (None, points.digest(), unconverted.digest()):
        raise InputError(f"the result came from other coordinates than those of {arguments.data}")
    on_globe = points.metric == "haversine"
    shown = points if on_globe else layer
    sites = None if points.sites is points.clients else shown.sites
    plot.sites(f, result, shown.clients, sites, ax, metric="haversine" if on_globe else "euclidean")
