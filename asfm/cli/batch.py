"""`asfm batch`."""

import argparse
import glob
import math
import os
from argparse import Namespace
from collections.abc import Iterator
from copy import copy
from dataclasses import fields
from functools import partial
from typing import NamedTuple, NoReturn

from asfm.batch import Problem, results_table, solve_many
from asfm.cli.output import Exit, require_writable, say
from asfm.cli.parser import add_problem_flags
from asfm.cli.problem import cluster, file_options, given, input_files, reporting, size, solver_options
from asfm.errors import InputError
from asfm.io.containers import read_rows
from asfm.io.messages import counted, nearest
from asfm.io.options import OF_CANDIDATES, OF_CLIENTS, ReadOptions
from asfm.io.reader import read_file
from asfm.io.results import to_json, write
from asfm.io.source import Source
from asfm.io.table import Table, key

_ABOUT = {one.name.replace("_", "-"): one.metadata for one in fields(ReadOptions)}
_SWITCHES = ("presolve", *(name for name, about in _ABOUT.items() if about["kind"] is bool))
_KEYWORDS = ("method", "master", "decimal", *(name for name, about in _ABOUT.items() if about["choices"]))
_AMOUNTS = ["budget", "time-limit", "gap", "gamma"]
_AMOUNTS += [name for name, about in _ABOUT.items() if about["kind"] is float]
_ANSWERS = dict.fromkeys(("true", "yes", "1"), "--") | dict.fromkeys(("false", "no", "0"), "--no-")


class _Entry(NamedTuple):
    """One file, with its flags."""

    name: str
    path: str
    flags: Namespace

    def runs(self) -> list[tuple[str, int | None, str]]:
        """The name, k and method of each of its problems."""
        return [
            (f"{self.name}{'' if k is None else f' k={k}'} method={method}", k, method)
            for k in self.flags.k or [None]
            for method in self.flags.method or ["auto"]
        ]


class _Problems:
    """A batch that knows its length, for the progress bar, but reads each file only when its turn comes."""

    def __init__(self, entries: list[_Entry], quiet: bool) -> None:
        self.entries, self.quiet = entries, quiet
        self.names = [name for entry in entries for name, _, _ in entry.runs()]

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Problem]:
        for entry in self.entries:
            flags = entry.flags
            try:
                with reporting(self.quiet, progress=False) as log:
                    reading = read_file(entry.path, file_options(flags), log, with_costs=bool(flags.costs))
                    options = solver_options(flags, reading, log)
                problems = [
                    Problem(reading.f, size(k, reading, flags), name=name, method=method, **options)
                    for name, k, method in entry.runs()
                ]
            except Exception as error:  # A bad file fails only its own problems.
                problems = [Problem(partial(_raise, error), name=name) for name, _, _ in entry.runs()]
            yield from problems


def run(arguments: Namespace) -> Exit:
    file_options(arguments)
    if str(arguments.output).lower().endswith(".geojson"):
        raise InputError("GeoJSON is written for one problem, by `asfm solve`")
    entries = [_Entry(path, path, arguments) for pattern in arguments.files for path in _matches(pattern)]
    if arguments.manifest is not None:
        entries += _manifest(arguments)
    if not entries:
        raise InputError("give some files, or --manifest")
    inputs = [path for entry in entries for path in (entry.path, *input_files(entry.flags))]
    require_writable([arguments.output, arguments.checkpoint], [arguments.manifest, *inputs])
    problems = _Problems(entries, arguments.quiet)
    with cluster(arguments.scheduler) as executor:
        options = given(arguments, "workers", "checkpoint", "progress")
        results = solve_many(problems, executor=executor, **options)
    names = problems.names[: len(results)]
    try:
        print(to_json(results, names) if arguments.json else results_table(results, names), flush=True)
    finally:
        if arguments.output:
            write(results, arguments.output, names)
    statuses = [result.status for result in results]
    if "interrupted" in statuses or len(results) < len(problems):
        return Exit.INTERRUPTED
    if "failed" in statuses:
        say(f"asfm: {statuses.count('failed')} of {counted(len(results), 'problem')} failed")
        return Exit.SOME_FAILED
    return Exit.OK


def _raise(error: Exception) -> NoReturn:
    raise error


def _matches(pattern: str, folder: str = "") -> list[str]:
    """The files that a pattern matches. A plain name stands for itself, and fails alone if it is absent."""
    path = os.path.join(folder, pattern)
    if os.path.exists(path) or glob.escape(pattern) == pattern:
        return [path]
    matches = glob.glob(os.path.join(glob.escape(folder), pattern), recursive=True)
    if not (found := sorted(filter(os.path.isfile, matches))):
        raise InputError(f"no file matches {path!r}")
    return found


def _manifest(arguments: Namespace) -> list[_Entry]:
    """Each row's cells are flags, which override the command's. Paths start at the manifest's folder."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    add_problem_flags(parser)
    known = {key(name): name.replace("_", "-") for name in ["file", "name", *vars(parser.parse_args([]))]}
    with reporting(arguments.quiet) as log:
        source = Source.open(arguments.manifest, log)
        table = Table.named(read_rows(source, ReadOptions()), ReadOptions(), ["file"])
    table.ids(table.find("file", "the column"))
    for name in table.header or ():
        if key(name) not in known:
            raise table.header_error(f"column {name!r} is no flag{nearest(name, known.values())}")
    columns = [known[key(name)] for name in table.header or ()]
    _normalise_numbers(table, [j for j, name in enumerate(columns) if name in _AMOUNTS])
    folder = os.path.dirname(arguments.manifest)
    entries = []
    for line, row in zip(table.lines, table.rows, strict=True):
        cells = dict(zip(columns, row, strict=True))
        filled = [(name, cell) for name, cell in zip(columns, row, strict=True) if cell]
        words = [_as_flag(name, cell, folder) for name, cell in filled if name not in ("file", "name")]
        flags = copy(arguments)
        try:
            own = parser.parse_args(words)
            vars(flags).update(given(own, *vars(own)))
            file_options(flags)
            paths = _matches(cells["file"], folder)
        except (argparse.ArgumentError, InputError) as error:
            raise source.error(str(error), line) from None
        title = cells.get("name", "")
        for path in paths:
            name = title if title and len(paths) == 1 else f"{title} {path}".lstrip()
            entries.append(_Entry(name, path, flags))
    return entries


def _normalise_numbers(table: Table, columns: list[int]) -> None:
    """A spreadsheet may have written 15.000 or 0,5, which a flag would misread or refuse."""
    for row, values in zip(table.rows, table.numbers(columns).tolist(), strict=True):
        for column, value in zip(columns, values, strict=True):
            row[column] = "" if math.isnan(value) else repr(value)


def _as_flag(name: str, cell: str, folder: str) -> str:
    if name in _SWITCHES and cell.lower() in _ANSWERS:
        return _ANSWERS[cell.lower()] + name
    if name in _KEYWORDS:
        cell = cell.lower()
    is_file = any(os.path.isfile(os.path.join(folder, path)) for path in (cell, cell.rpartition(":")[0]))
    if name in ("weights", "sites", "costs", "linear") or (name in (*OF_CLIENTS, *OF_CANDIDATES) and is_file):
        cell = os.path.join(folder, cell)
    return f"-k={cell}" if name == "k" else f"--{name}={cell}"
