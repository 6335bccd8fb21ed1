"""Detect a file's layout (matrix, long table, points, ...), and read it into arrays and labels."""

from collections.abc import Callable
from typing import NamedTuple

from scipy import sparse

from asfm.io import limits
from asfm.io.containers import read_head
from asfm.io.containers.arrays import array_format, read_array
from asfm.io.data import Data
from asfm.io.layouts.amounts import read_amounts
from asfm.io.layouts.applicable import (
    EVERYWHERE,
    LOCATION,
    require_fitting,
    require_objective,
    require_used,
    warn_if_given,
)
from asfm.io.layouts.axes import geometry_axes, likely_axes, usual_axes
from asfm.io.layouts.baskets import look_like_baskets, read_baskets
from asfm.io.layouts.edges import read_edges
from asfm.io.layouts.input_warnings import warn_if_points
from asfm.io.layouts.long import read_long
from asfm.io.layouts.matrix import read_matrix
from asfm.io.layouts.mdplib import look_like_mdplib, read_mdplib
from asfm.io.layouts.orlib import look_like_orlib, read_orlib
from asfm.io.layouts.phylip import look_like_phylip, read_phylip
from asfm.io.layouts.places import apply_same_places
from asfm.io.layouts.points import read_points, read_stored_points
from asfm.io.layouts.regression import read_regression
from asfm.io.layouts.setcover import as_set_cover, has_two_counts, read_set_cover
from asfm.io.layouts.tsplib import is_tsplib, read_tsplib
from asfm.io.layouts.vectors import read_values, read_vector
from asfm.io.margins import HEAD
from asfm.io.numerals import is_number
from asfm.io.options import OBJECTIVES, OF_FEATURES, OF_PAIRS, ReadOptions
from asfm.io.rows import Rows
from asfm.io.source import Source
from asfm.io.table import key

_OF_A_TABLE = ("regression", "modular", "design", "cascades")
_OF_A_MATRIX = tuple(name for name in OBJECTIVES if name not in _OF_A_TABLE)


class _Layout(NamedTuple):
    read: Callable[[Rows, ReadOptions], Data]
    options: str
    objectives: tuple[str, ...] = _OF_A_MATRIX


_OF_POINTS = (*LOCATION, *OF_PAIRS, *OF_FEATURES)
# Options that go together.
_ROLES, _OF_VALUES = "client candidate weight", "scale missing same_places"
_COORDINATES = "x y lat lon features metric sites"
_LAYOUTS = {
    "matrix": _Layout(read_matrix, f"{_OF_VALUES} client weight ignore header row_labels transpose"),
    "long": _Layout(
        read_long, f"{_OF_VALUES} {_ROLES} value scenario header repeated_pairs repeated_weights"
    ),
    "points": _Layout(read_points, f"{_ROLES} {_COORDINATES} ignore floor header row_labels", _OF_POINTS),
    "baskets": _Layout(read_baskets, "header row_labels", ("coverage", "concave")),
    "edges": _Layout(read_edges, "source target undirected scale header", ("cascades",)),
    "orlib": _Layout(read_orlib, "repeated_pairs", (*LOCATION, "pdispersion")),
    "mdplib": _Layout(read_mdplib, "scale repeated_pairs", OF_PAIRS),
    "phylip": _Layout(read_phylip, "scale missing", (*LOCATION, *OF_PAIRS)),
    "regression": _Layout(
        read_regression, "target weight categorical blocks ridge ignore header row_labels", ("regression",)
    ),
}


def read_data(source: Source, options: ReadOptions) -> Data:
    """The arrays and labels in a file. An option that would have no effect gives an error or a warning."""
    require_objective(source, options)
    if options.objective == "modular":
        require_used(source, options, "a list of values", "candidate value scale header repeated_weights")
        warn_if_given(source, options, "a list of values", "format")
        data = read_values(source, options)
    elif kind := array_format(source):
        data = _from_array(source, kind, options)
    elif options.format == "tsplib" or (_is_unmarked(options) and is_tsplib(source)):
        require_fitting(source, options, "tsplib", "metric floor", _OF_POINTS)
        warn_if_given(source, options, "a TSPLIB file", "skip", "delimiter")
        data = read_tsplib(source, options)
    elif cover := _set_cover(source, options):
        require_fitting(source, options, "set cover", "", ("coverage",))
        if options.radius is not None:
            raise source.error("a set cover holds no distances for --radius")
        warn_if_given(source, options, "a set cover", "skip", "delimiter")
        data = cover
    else:
        data = _from_rows(read_head(source, options), options)
    for one in data.scenarios or [data]:
        _complete(one, source, options)
    return data


def _complete(data: Data, source: Source, options: ReadOptions) -> None:
    """Apply the options that all layouts share."""
    if options.transpose:
        if data.weights is not None:
            raise source.error("with --transpose the rows are candidates, so give weights in --weights FILE")
        data.matrix, data.clients, data.candidates = data.matrix.T, data.candidates, data.clients
    if sparse.issparse(data.matrix):
        data.matrix = sparse.coo_array(data.matrix)
    if (options.has_distances or options.objective == "facility") and not data.points:
        apply_same_places(data, source, options)
    elif options.same_places is not None:
        raise source.error("--same-places is for distances, and coverage takes those with --radius")
    if options.weights is not None:
        owners = data.clients or range(data.shape[0])
        weights = Source.open(options.weights, source.log)
        data.weights = read_vector(weights, options, owners, options.weight, "--weight", options.client)
    read_amounts(data, source, options)


def implied_objective(source: Source, options: ReadOptions) -> str | None:
    """The objective that a benchmark format implies, or None."""
    if options.format == "orlib":
        return "coverage" if has_two_counts(source) else "pmedian"
    return "pairwise" if options.format == "mdplib" else "coverage" if _set_cover(source, options) else None


def _is_unmarked(options: ReadOptions) -> bool:
    """Whether the options leave it open that the file is in a benchmark's format."""
    return options.format is None and options.skip is None


def _set_cover(source: Source, options: ReadOptions) -> Data | None:
    if options.format == "orlib" and has_two_counts(source):
        return read_set_cover(source, options)
    unmarked = _is_unmarked(options) and options.objective in (None, "coverage")
    return as_set_cover(source, options) if unmarked and options.radius is None else None


def _from_array(source: Source, kind: str, options: ReadOptions) -> Data:
    if options.objective == "regression" or options.format not in (None, "matrix", "points"):
        raise source.error(f"a .{kind} file is read as a matrix or as points. Save a table as CSV or .xlsx")
    implies_points = options.metric or options.sites or options.objective == "design"
    if options.format == "points" or (options.format is None and implies_points):
        require_fitting(source, options, "points", "metric floor sites candidate", _OF_POINTS)
        return read_stored_points(source, kind, options)
    if options.probability is not None and options.common_probability is None:
        raise source.error(f"a .{kind} file has no columns to name: give --probability a number, or degree")
    require_used(source, options, f"a .{kind} file", f"{_OF_VALUES} transpose repeated_pairs")
    data = read_array(source, kind, options)
    if options.has_distances and not (options.format or options.transpose or sparse.issparse(data.matrix)):
        warn_if_points(source, data.matrix, list(map(str, data.candidates or ())))
    return data


def _from_rows(rows: Rows, options: ReadOptions) -> Data:
    """Choose the layout from the first rows. Only long tables are read in bulk; the others, cell by cell."""
    source = rows.source
    name = options.format or _layout_by_head(rows, options)
    if rows.rest and name not in ("long", "edges", "mdplib"):
        count = rows.rest.count
        above = sum(not any(map(is_number, row)) for row in rows.cells[:HEAD]) or bool(options.header)
        limits.require_side(source.name, count - above, f"a table of {count:,} rows")
        rows = rows.whole()
    if name is None and options.objective in _LAYOUTS["phylip"].objectives and look_like_phylip(rows):
        name = "phylip"
    if name is None and look_like_orlib(rows):
        raise source.error("this may be an OR-Library graph. Give --format orlib, or --format matrix", 1)
    layout = _LAYOUTS[name or "matrix"]
    require_fitting(source, options, name or "matrix", layout.options, layout.objectives)
    if name == "baskets" and options.radius is not None:
        raise source.error("baskets hold no distances for --radius")
    return layout.read(rows, options)


def _layout_by_head(rows: Rows, options: ReadOptions) -> str | None:
    given = set(options.given())
    only = {"regression": "regression", "design": "points", "cascades": "edges"}
    if options.objective in only:
        return only[options.objective]
    if "scenario" in given:
        return "long"
    if (rows.axes and "value" not in given) or given.intersection(_COORDINATES.split()):
        return "points"
    # A square matrix may have items named x and y, so pairwise needs more rows than columns.
    is_tall = len(rows.cells) > 1 + len(rows.cells[-1])
    of_places = options.has_distances or (options.objective in OF_PAIRS and is_tall)
    pairs = any({"client", "candidate"} <= set(map(key, row)) for row in rows.cells[:HEAD])
    is_long = "value" in given or (pairs and not options.has_distances)
    if of_places and not is_long and usual_axes(rows, options.ignore):
        return "points"
    if "value" in given or pairs:
        return "long"
    suits_points = of_places and given <= {*EVERYWHERE.split(), *_LAYOUTS["points"].options.split()}
    if suits_points and ((not options.ignore and likely_axes(rows)) or geometry_axes(rows, options.ignore)):
        return "points"
    if "candidate" in given:
        return "long"
    if options.objective == "coverage" and not options.has_distances and look_like_baskets(rows):
        return "baskets"
    return "mdplib" if options.objective in OF_PAIRS and look_like_mdplib(rows) else None
