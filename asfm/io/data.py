"""The arrays and labels that every layout produces, and the checks that layouts share."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asfm.crs import WGS84, CoordinateSystem
from asfm.errors import ErrorAt
from asfm.io.messages import counted
from asfm.io.options import MERGES, SQUARE, ReadOptions
from asfm.io.source import Source
from asfm.objectives.inputs.distances import without_rounding

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


class Layer(NamedTuple):
    """Clients and sites as a map has them: (x, y), or longitude first, in one coordinate system if it is known."""

    clients: Floats
    sites: Floats
    system: CoordinateSystem | None


class Points(NamedTuple):
    """Coordinates or features, one point a row. For "haversine" they are latitude and longitude."""

    clients: Floats
    sites: Floats
    metric: str
    layer: Layer | None = None  # the same points before they were converted for measuring

    def on_map(self) -> Layer:
        if self.metric == "haversine" and self.layer is None:
            return Layer(self.clients[:, ::-1], self.sites[:, ::-1], WGS84)
        return self.layer or Layer(self.clients, self.sites, None)

    def digest(self) -> str:
        """A short hash of the coordinates."""
        both = np.concatenate([self.clients, self.sites]).astype("<f8") + 0.0
        return hashlib.sha256(b"%d %s" % (len(self.clients), both.tobytes())).hexdigest()[:16]


@dataclass
class Data:
    """Plain arrays and labels. `matrix` is dense or sparse, clients by candidates, and None for `points`."""

    layout: str
    matrix: Any
    candidates: Sequence[Hashable] | None = None
    clients: Sequence[Hashable] | None = None
    weights: Floats | None = None
    response: Floats | None = None
    points: Points | None = None
    k: int | None = None
    costs: Floats | None = None
    amounts: dict[str, Floats | float] = field(default_factory=dict)  # by option
    blocks: dict[str, list[int]] | None = None
    features: Sequence[str] | None = None  # the names of the points' columns
    is_one_way: bool = False  # the user has been warned that each pair is listed in one direction only
    scenarios: list["Data"] = field(default_factory=list)  # the rows again, split by scenario

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.points.clients), len(self.points.sites)) if self.points else self.matrix.shape


def numbered(ids: Sequence[str], known: dict[str, int]) -> Indices:
    """Each id's position in `known`, to which new ids are added in the order in which they appear."""
    for one in dict.fromkeys(ids):
        known.setdefault(one, len(known))
    return np.fromiter(map(known.__getitem__, ids), np.intp, len(ids))


def merged(keys: Indices, values: Floats, how: str) -> tuple[Indices, Floats]:
    """For each distinct key in rising order, its first index and the merge of its values."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    values, ends = values[order], np.append(starts, len(keys))[1:]
    if how in ("first", "last") or not len(keys):
        return order[starts], values[starts if how == "first" else ends - 1]
    result = {"min": np.fmin, "max": np.fmax}.get(how, np.add).reduceat(values, starts)
    return order[starts], result / (ends - starts) if how == "mean" else result


def has_repeats(keys: Indices) -> bool:
    """Whether any key occurs twice. Much faster than `first_repeat`."""
    if not len(keys) or (end := keys.max() + 1) > 16 * len(keys):
        return not np.diff(np.sort(keys)).all()
    seen = np.zeros(end, bool)
    seen[keys] = True
    return bool(np.count_nonzero(seen) < len(keys))


def first_repeat(keys: Indices, values: Floats | None = None) -> tuple[int, int] | None:
    """The first index whose key came before (with another value, given `values`), and the earlier index."""
    if not has_repeats(keys):
        return None
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    earlier = first[inverse]
    repeats = earlier != np.arange(len(keys))
    if values is not None:
        repeats &= values != values[earlier]
    return next(((int(index), int(earlier[index])) for index in np.flatnonzero(repeats)), None)


def how_to_merge(flag: str) -> str:
    return f"Say which counts with {flag} {'|'.join(MERGES)}"


def checked_values(values: Floats, source: Source, options: ReadOptions, error_at: ErrorAt) -> Floats:
    """Scale the values and fill or refuse the missing ones. `error_at` makes the error for a flat index.

    The objectives check their ranges too, but only here is the line known.
    """
    objective, distances = options.objective, options.has_distances
    missing = np.isnan(values)
    if missing.any():
        if options.missing is None and not distances:
            raise error_at(int(missing.argmax()), "the value is missing. Fill it in, or give --missing 0")
        meaning = "cannot serve" if options.missing is None else f"{options.missing:g}"
        source.warn(f"{counted(int(missing.sum()), 'missing value')} read as: {meaning}")
        if options.missing is not None:
            values = np.where(missing, options.missing, values)
    if options.scale is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            values = values * options.scale
    if distances and (values < 0).any():
        values = without_rounding(values)
    checks = []
    if objective not in SQUARE:
        advice = ". If each row is a point, give --format points" if distances else ""
        checks.append((values < 0, f"is negative{advice}"))
    if not distances:
        checks.append((~np.isfinite(values), "is not finite"))
        if objective == "influence" or (objective == "cascades" and options.probability is None):
            checks.append((values > 1, "is above 1, so it is not a probability. Rescale it with --scale"))
        if objective == "coverage":
            advice = "For distances give --radius; for benefits, --objective facility"
            checks.append((values > 1, f"is above 1. {advice}"))
    for wrong, why in checks:
        if wrong.any():
            index = int(wrong.argmax())
            raise error_at(index, f"{values.flat[index]:g} {why}")
    return values
