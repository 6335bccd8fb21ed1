"""Which layout a file has, and its plain data."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from scipy import sparse

from asfm.io.arrays import array_format, read_array
from asfm.io.baskets import look_like_baskets, read_baskets
from asfm.io.data import Data
from asfm.io.long import read_long
from asfm.io.matrix import read_matrix
from asfm.io.options import OBJECTIVES, Options, flag
from asfm.io.orlib import look_like_orlib, read_orlib
from asfm.io.points import read_points, usual_axes
from asfm.io.regression import read_regression
from asfm.io.rows import Rows, read_rows
from asfm.io.source import Source
from asfm.io.table import HEAD, key
from asfm.io.vectors import read_vector

_OF_A_MATRIX = tuple(name for name in OBJECTIVES if name != "regression")


class _Layout(NamedTuple):
    read: Callable[[Rows, Options], Data]
    options: str
    objectives: tuple[str, ...] = _OF_A_MATRIX


_EVERYWHERE = "objective format weights radius unserved noise skip delimiter decimal encoding sheet"
_LOCATION = ("pmedian", "coverage")
_LAYOUTS = {
    "matrix": _Layout(read_matrix, "client weight scale missing ignore header row_labels transpose"),
    "long": _Layout(
        read_long, "client candidate value weight scale missing header repeated_pairs repeated_weights"
    ),
    "points": _Layout(read_points, "client candidate weight x y lat lon sites header", _LOCATION),
    "baskets": _Layout(read_baskets, "header row_labels", ("coverage",)),
    "orlib": _Layout(read_orlib, "repeated_pairs", _LOCATION),
    "regression": _Layout(read_regression, "target categorical ignore header row_labels", ("regression",)),
}
_ARRAY_OPTIONS = "scale missing transpose repeated_pairs"
_OBJECTIVES_OF_OPTION = {
    "radius": _LOCATION,
    "unserved": ("pmedian",),
    "noise": ("logdet",),
    **dict.fromkeys(("weight", "weights"), ("facility", "influence", "pairwise", *_LOCATION)),
}


def read_data(source: Source, options: Options) -> Data:
    """The arrays and labels in a file. An option that would have no effect is refused, not passed over."""
    for name in options.given():
        if options.objective not in _OBJECTIVES_OF_OPTION.get(name, OBJECTIVES):
            fitting = " or ".join(_OBJECTIVES_OF_OPTION[name])
            raise source.error(f"{flag(name)} is for --objective {fitting}, not {options.objective}")
    kind = array_format(source)
    if kind:
        if options.objective == "regression" or options.format not in (None, "matrix"):
            raise source.error(f"a .{kind} file is read as a matrix. Save a table as CSV or .xlsx")
        _require_used(source, options, f"a .{kind} file", _ARRAY_OPTIONS.split())
        data = read_array(source, kind, options)
    else:
        rows = read_rows(source, options)
        name = options.format or _layout_of(rows, options)
        layout = _LAYOUTS[name]
        if options.objective not in layout.objectives:
            raise source.error(f"the layout {name!r} is for --objective {' or '.join(layout.objectives)}")
        if name == "baskets" and options.radius is not None:
            raise source.error("baskets hold no distances for --radius")
        _require_used(source, options, f"the layout {name!r}", layout.options.split())
        data = layout.read(rows, options)
    if options.transpose:
        if data.weights is not None:
            raise source.error(
                "with --transpose the rows are candidates, so give the weights in --weights FILE"
            )
        data.matrix, data.clients, data.candidates = data.matrix.T, data.candidates, data.clients
    if options.weights is not None:
        owners = data.clients or range(data.shape[0])
        weights = Source.open(options.weights, source.report)
        data.weights = read_vector(
            weights, options, owners, column=options.weight, flag="--weight", ids=options.client
        )
    if sparse.issparse(data.matrix):
        data.matrix = sparse.coo_array(data.matrix)
    return data


def _layout_of(rows: Rows, options: Options) -> str:
    given = set(options.given())
    if options.objective == "regression":
        return "regression"
    if given & {"x", "y", "lat", "lon", "sites"}:
        return "points"
    has_distances = options.objective == "pmedian" or options.radius is not None
    if has_distances and "value" not in given and usual_axes(rows):
        return "points"
    if given & {"candidate", "value"} or any(
        {"client", "candidate"} <= set(map(key, row)) for row in rows.cells[:HEAD]
    ):
        return "long"
    if options.objective == "coverage" and not has_distances and look_like_baskets(rows):
        return "baskets"
    if look_like_orlib(rows):
        raise rows.source.error("this may be an OR-Library graph. Give --format orlib, or --format matrix", 1)
    return "matrix"


def _require_used(source: Source, options: Options, what: str, used: Iterable[str]) -> None:
    allowed = {
        *_EVERYWHERE.split(),
        *used,
        *(("weight", "client", "repeated_weights") if options.weights else ()),
    }
    for name in options.given():
        if name not in allowed:
            raise source.error(f"{flag(name)} does not apply to {what}")
