"""Results as versioned JSON that loads back, and as CSV for spreadsheets."""

import csv
import json
import math
import numbers
import os
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import asdict, astuple, fields
from pathlib import Path
from typing import IO, Any, get_args

from asfm.errors import InputError
from asfm.io.atomic import PathLike, atomic_write
from asfm.result import Point, Result, Solution, Stats, Status, as_results

# Version 2 added `reached`, which changes what `value` means. A result without it is still written as version 1.
VERSION = 2
_ONE, _MANY = "asfm-result", "asfm-results"
_CSV_FIELDS = ("status", "value", "bound", "gap", "gamma", "gamma_proved", "method")


Names = Sequence[str] | None  # one for each result


def save(results: Result | Iterable[Result], path: PathLike) -> None:
    """Write a result, or several, to `path`: as CSV if its name ends in `.csv`, and otherwise as JSON.

    The JSON is strict and versioned, and `load` reads it back. Labels that are strings, numbers, booleans,
    None or tuples of these keep their type; any other label is saved as its `str`. The CSV has one row a
    result, for spreadsheets, and does not load back. The file is replaced whole or not at all.

    Args:
        results: One result, or several.
        path: The file to write.
    """
    write(results, path)


def load(path: PathLike) -> Result | list[Result]:
    """The result, or the list of results, in a JSON file from `save` or from the command line.

    Args:
        path: The file to read.
    """
    return load_named(path)[0]


def write(
    results: Result | Iterable[Result], path: PathLike, names: Names = None, places: str | None = None
) -> None:
    """Like `save`. Also stores a name for each result, or `places`, the digest of the coordinates solved."""
    several = as_results(results, "saved")
    if Path(path).suffix.lower() == ".csv":
        write_csv(several, path, names)
        return
    with atomic_write(path) as stream:
        stream.write(to_json(results if isinstance(results, Result) else several, names, places) + "\n")


def load_named(path: PathLike) -> tuple[Result | list[Result], list[str] | None]:
    """`load`, and the names saved with a list of results."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON, and only results saved as JSON load back: {error}") from None
    try:
        if not isinstance(document, dict) or document.get("format") != _MANY:
            return from_dict(document), None
        _check_version(document)
        entries = document.get("results")
        if not isinstance(entries, list):
            raise InputError("its list of results is missing")
        results = [from_dict(entry) for entry in entries]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    named = all("name" in entry for entry in entries)
    return results, [str(entry["name"]) for entry in entries] if named else None


def saved_places(path: PathLike) -> object:
    """The digest that `write` kept in a file that `load` can read, or None."""
    return json.loads(Path(path).read_bytes()).get("places")


def to_json(results: Result | Sequence[Result], names: Names = None, places: str | None = None) -> str:
    """One line of strict JSON."""
    origin = {} if places is None else {"places": places}
    if isinstance(results, Result):
        return json.dumps(to_dict(results) | origin, allow_nan=False)
    entries = [to_dict(result) for result in results]
    if names is not None:
        entries = [{"name": str(name), **entry} for name, entry in zip(names, entries, strict=True)]
    version = max((entry["version"] for entry in entries), default=1)
    return json.dumps({"format": _MANY, "version": version, "results": entries, **origin}, allow_nan=False)


def to_dict(result: Result) -> dict[str, Any]:
    """The result's fields as values that strict JSON can hold."""
    return {
        "format": _ONE,
        "version": 1 if result.reached is None else 2,
        **_solution_to_dict(result),
        "bound": _number(result.bound),
        "gap": _number(result.gap),
        "status": result.status,
        "gamma": None if result.gamma is None else _number(result.gamma),
        "gamma_proved": bool(result.gamma_proved),
        "method": result.method,
        "solutions": [_solution_to_dict(one) for one in result.solutions],
        "incumbents": [_solution_to_dict(one) for one in result.incumbents],
        "history": [[_number(x) for x in point] for point in result.history],
        "stats": {name: label_to_json(x) for name, x in asdict(result.stats).items()},
        "error": result.error,
        **({} if result.reached is None else {"reached": _number(result.reached)}),
    }


def from_dict(document: object) -> Result:
    """The inverse of `to_dict`."""
    if not isinstance(document, dict) or document.get("format") != _ONE:
        raise InputError("this is not a result saved by asfm")
    _check_version(document)
    try:
        if document["status"] not in get_args(Status):
            raise ValueError(f"unknown status {document['status']!r}")
        if not isinstance(document["gamma_proved"], bool):
            raise ValueError("gamma_proved is neither true nor false")
        stats = document["stats"]
        return Result(
            **vars(_solution_from_dict(document)),
            bound=float(document["bound"]),
            gap=float(document["gap"]),
            status=document["status"],
            gamma=None if document["gamma"] is None else float(document["gamma"]),
            gamma_proved=document["gamma_proved"],
            method=str(document["method"]),
            solutions=tuple(map(_solution_from_dict, document["solutions"])),
            incumbents=tuple(map(_solution_from_dict, document["incumbents"])),
            history=tuple(Point(*map(float, point)) for point in document["history"]),
            stats=Stats(**{name: type(zero)(stats[name]) for name, zero in asdict(Stats()).items()}),
            error=document["error"],
            reached=None if document["version"] == 1 else float(document["reached"]),
        )
    except KeyError as error:
        raise InputError(f"the saved result lacks the field {error}") from None
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"the saved result is damaged: {error}") from None


def write_csv(results: Sequence[Result], target: PathLike | IO[str], names: Names = None) -> None:
    """Write one row a result, to a path or an open text stream."""
    last = ["error", *(["reached"] if any(result.reached is not None for result in results) else [])]
    header = ["labels", "selected", *_CSV_FIELDS, *(one.name for one in fields(Stats)), *last]
    rows = []
    for result in results:
        chosen = ", ".join(map(_quoted, result.labels)), " ".join(map(str, result.selected))
        figures, closing = ([getattr(result, name) for name in group] for group in (_CSV_FIELDS, last))
        rows.append([*chosen, *figures, *astuple(result.stats), *closing])
    if names is not None:
        header = ["name", *header]
        rows = [[name, *row] for name, row in zip(names, rows, strict=True)]
    write_rows([header, *rows], target)


def write_rows(rows: Iterable[Iterable[object]], target: PathLike | IO[str]) -> None:
    """Write CSV in which no text can run as a spreadsheet formula."""
    if not isinstance(target, str | os.PathLike):
        csv.writer(target).writerows(map(_cell, row) for row in rows)
        return
    # Without the byte-order mark, Excel reads UTF-8 as a legacy code page.
    with atomic_write(target, encoding="utf-8-sig") as stream:
        write_rows(rows, stream)


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, numbers.Real) and value != -math.inf:
        return str(value)
    text = str(value)
    is_formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text


def _quoted(label: Hashable) -> str:
    text = str(label)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def _check_version(document: dict[str, object]) -> None:
    if (found := document.get("version")) not in range(1, VERSION + 1):
        raise InputError(f"it has format version {found!r}; this asfm reads up to {VERSION}: upgrade asfm")


def _number(value: float) -> float | str:
    # Strict JSON has no infinity and no NaN; `float` reads their names back.
    return float(value) if math.isfinite(value) else str(float(value))


def _solution_to_dict(one: Solution | Result) -> dict[str, object]:
    selected, labels = list(map(int, one.selected)), list(map(label_to_json, one.labels))
    return {"selected": selected, "labels": labels, "value": _number(one.value)}


def _solution_from_dict(entry: dict[str, Any]) -> Solution:
    selected, labels = tuple(entry["selected"]), tuple(map(_label_from_json, entry["labels"]))
    if len(selected) != len(labels) or any(type(position) is not int for position in selected):
        raise ValueError("selected must hold one whole position for each label")
    return Solution(selected, labels, float(entry["value"]))


def label_to_json(label: Any) -> object:
    """A label as a value that strict JSON can hold."""
    # NumPy counts a time span as an integer, and its boolean as no number at all.
    kind = getattr(getattr(label, "dtype", None), "kind", None)
    if label is None:
        return None
    if isinstance(label, bool) or kind == "b":
        return bool(label)
    if isinstance(label, numbers.Integral) and kind != "m":
        return int(label)
    if isinstance(label, float) or kind == "f":
        return float(label) if math.isfinite(label) else {"float": _number(label)}
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    return str(label)


def _label_from_json(value: object) -> Hashable:
    if isinstance(value, list):
        return tuple(map(_label_from_json, value))
    return float(value["float"]) if isinstance(value, dict) else value
