"""The options of `read`, which are also the command's flags. `--help` loads this, so it imports no NumPy."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from asfm.errors import InputError
from asfm.io.messages import nearest

OBJECTIVES = (
    "facility", "pmedian", "pcenter", "coverage", "influence", "concave", "modular",
    "pairwise", "pdispersion", "logdet", "entropy", "variance", "regression", "design", "cascades",
)  # fmt: skip
OF_PAIRS = ("pairwise", "pdispersion")  # which take a square of distances, or points
SQUARE = (*OF_PAIRS, "logdet", "entropy", "variance")
OF_FEATURES = ("logdet", "design")  # whose points are rows of a model, and have no distances
# Flags of the solver that also say how cascades are drawn.
SAMPLING = ("samples", "seed", "threads")
# The options that give an AMOUNT for each client, and for each candidate.
OF_CLIENTS, OF_CANDIDATES = ("times", "cap"), ("opening", "bonus")
SHAPES = ("linear", "sqrt", "log1p", "share")
FORMATS = ("matrix", "long", "points", "baskets", "edges", "orlib", "tsplib", "mdplib", "phylip")
METRICS = ("euclidean", "sqeuclidean", "manhattan", "cosine", "haversine", "jaccard")
MODELS = ("independent", "threshold")
MERGES = ("min", "max", "sum", "mean", "first", "last")


def _option(kind: type, metavar: str | None, help: str, choices: tuple[str, ...] | None = None) -> Any:
    about = {"kind": kind, "metavar": metavar, "help": help, "choices": choices}
    return field(default=() if kind is list else None, metadata=about)


@dataclass(frozen=True)
class ReadOptions:
    """How to read one file."""

    objective: str | None = _option(str, None, "what the numbers mean", OBJECTIVES)
    format: str | None = _option(str, None, "the file's layout (default: detected)", FORMATS)
    client: str | None = _option(str, "COLUMN", "the clients' ids")
    candidate: str | None = _option(str, "COLUMN", "the candidates' ids")
    value: str | None = _option(str, "COLUMN", "each pair's number in a long table; for modular, each item's")
    scenario: str | None = _option(str, "COLUMN", "a long table's scenario; the worst one counts")
    weight: str | None = _option(str, "COLUMN", "each row's weight or demand; for pairwise, each item's w")
    weights: str | None = _option(str, "FILE", "take the weights from this file")
    radius: float | None = _option(float, "R", "a candidate serves only the clients within this distance")
    unserved: float | None = _option(float, "D", "pmedian: the distance charged where nothing is nearer")
    scale: float | None = _option(float, "FACTOR", "multiply every value by this")
    noise: float | None = _option(float, "VARIANCE", "logdet, variance: the noise (default 1)")
    opening: str | float | None = _option(str, "AMOUNT", "pmedian: each site's opening cost; -k is optional")
    times: str | float | None = _option(str, "AMOUNT", "coverage: how many of the chosen must cover a client")
    shape: str | None = _option(str, None, "concave: the return on each row's sum (default linear)", SHAPES)
    cap: str | float | None = _option(str, "AMOUNT", "concave: the most of each row's sum that counts")
    bonus: str | float | None = _option(str, "AMOUNT", "what each chosen candidate adds; it may be negative")
    x: str | None = _option(str, "COLUMN", "the first coordinate in the plane")
    y: str | None = _option(str, "COLUMN", "the second coordinate in the plane")
    lat: str | None = _option(str, "COLUMN", "latitude in degrees; distances are then in metres")
    lon: str | None = _option(str, "COLUMN", "longitude in degrees")
    features: tuple[str, ...] = _option(list, "COLUMNS", "a point's features (default: all numeric columns)")
    metric: str | None = _option(str, None, "the distance between points", METRICS)
    floor: bool | None = _option(bool, None, "round each distance between points down")
    sites: str | None = _option(str, "FILE", "the candidates' coordinates (default: every client's)")
    target: str | None = _option(str, "COLUMN", "regression: the response; cascades: where each edge ends")
    categorical: tuple[str, ...] = _option(list, "COLUMNS", "regression: make dummies of these too")
    blocks: bool | None = _option(bool, None, "regression: a text column's dummies enter together, as one")
    ridge: float | None = _option(float, "PENALTY", "regression: L2 penalty on standardised coefficients")
    criterion: str | None = _option(str, None, "design: what to optimise (default D)", ("D", "A", "I"))
    source: str | None = _option(str, "COLUMN", "cascades: where each edge starts")
    probability: str | None = _option(
        str, "P", "cascades: a number for every edge, degree for 1 / in-degree, or a column's name"
    )
    undirected: bool | None = _option(bool, None, "cascades: whether each edge works both ways")
    model: str | None = _option(str, None, "cascades: the diffusion model (default independent)", MODELS)
    samples: int | None = _option(int, "N", "cascades: how many to draw")
    seed: int | None = _option(int, "N", "cascades: fixes the sample")
    threads: int | None = _option(int, "N", "cascades: how many threads draw the sample")
    ignore: tuple[str, ...] = _option(list, "COLUMNS", "leave these columns out")
    header: bool | None = _option(bool, None, "whether the first row holds names")
    row_labels: bool | None = _option(bool, None, "whether the first column holds names")
    transpose: bool | None = _option(bool, None, "whether a matrix has its candidates in rows")
    same_places: bool | None = _option(
        bool, None, "whether clients and candidates are the same places, so that each pair holds both ways"
    )
    missing: float | None = _option(float, "NUMBER", "what an empty or NA value stands for")
    repeated_pairs: str | None = _option(str, None, "merge the values of a repeated pair", MERGES)
    repeated_weights: str | None = _option(str, None, "merge a client's different weights", MERGES)
    skip: int | None = _option(int, "N", "the number of lines above the table")
    delimiter: str | None = _option(str, "CHAR", "what separates fields: a character, tab or space")
    decimal: str | None = _option(str, "MARK", "point or comma; the other then separates thousands")
    encoding: str | None = _option(str, "NAME", "the text encoding, such as cp1251")
    sheet: str | None = _option(str, "NAME", "which workbook sheet, GeoPackage layer or .npz array to read")

    @classmethod
    def checked(cls, given: Mapping[str, object]) -> "ReadOptions":
        """Options from a user's keywords."""
        known = {one.name: one.metadata for one in fields(cls)}
        for name in given:
            if name not in known:
                raise InputError(f"there is no option {name!r}{nearest(name, known)}")
        values = {name: _converted(name, x, known[name]) for name, x in given.items() if x is not None}
        options = cls(**values)
        if options.decimal not in (None, "point", "comma", ".", ","):
            raise InputError(f"--decimal must be point or comma, not {options.decimal!r}")
        if options.radius is not None and options.radius < 0:
            raise InputError(f"--radius must not be negative, and is {options.radius}")
        return options

    @property
    def has_distances(self) -> bool:
        return self.objective in ("pmedian", "pcenter") or self.radius is not None

    @property
    def common_probability(self) -> float | str | None:
        """The `probability` of `Coverage.from_cascades`; None if the file has each edge's own."""
        try:
            return self.probability if self.probability in (None, "degree") else float(str(self.probability))
        except ValueError:
            return None

    def other_files(self) -> list[str]:
        """The files that the options name, beside the main one."""
        amounts = [x for name in (*OF_CLIENTS, *OF_CANDIDATES) if isinstance(x := getattr(self, name), str)]
        files = [path for text in amounts for path in (text, text.rpartition(":")[0]) if os.path.isfile(path)]
        return [path for path in (self.weights, self.sites, *files) if path is not None]

    def given(self) -> list[str]:
        """The names of the options that are set."""
        return [one.name for one in fields(self) if getattr(self, one.name) not in (None, ())]


def flag(name: str) -> str:
    """The command's spelling of an option."""
    return "--" + name.replace("_", "-")


def _converted(name: str, value: Any, about: Mapping[str, Any]) -> Any:
    kind, choices = about["kind"], about["choices"]
    if choices and value not in choices:
        raise InputError(f"{flag(name)} must be one of {', '.join(choices)}, not {value!r}")
    if kind is list:
        is_several = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(map(str, value if is_several else [value]))
    if kind is bool and value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}")
    if kind is int and not (isinstance(value, numbers.Integral) and int(value) >= -(name == "threads")):
        raise InputError(f"{flag(name)} must be a whole number, 0 or more, not {value!r}")
    if kind is float and not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise InputError(f"{flag(name)} must be a finite number, not {value!r}")
    return value if about["metavar"] in ("FILE", "AMOUNT") else kind(value)
