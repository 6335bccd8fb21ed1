"""From flags to an objective, and to the arguments of `solve`."""

import os
import sys
from argparse import Namespace
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any
from unicodedata import normalize

from asfm.cli.output import say
from asfm.errors import InputError
from asfm.extras import require
from asfm.io import limits
from asfm.io.layouts.vectors import read_vector
from asfm.io.messages import counted, listed, nearest
from asfm.io.options import SAMPLING, ReadOptions, flag
from asfm.io.reader import Reading, read_file, read_scenarios
from asfm.io.source import ReadLog, Source
from asfm.objectives.base import Objective
from asfm.objectives.generate import generate

if TYPE_CHECKING:
    from distributed import Client

_PASSED_ON = (
    "time_limit", "gap", "top", "gamma", "seed", "threads", "master", "samples",
    "presolve", "memory_limit", "budget", "at_least",
)  # fmt: skip


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of the named flags that were given, so that the library's defaults hold for the others."""
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def file_options(arguments: Namespace) -> ReadOptions:
    names = [option.name for option in fields(ReadOptions) if option.name not in SAMPLING]
    if arguments.objective == "cascades" and hasattr(arguments, "threads"):  # `asfm ratio` has other samples
        names += SAMPLING
    return ReadOptions.checked(given(arguments, *names))


def input_files(arguments: Namespace) -> list[str | None]:
    """The files that the flags name beside the main one."""
    linear = [_file_and_column(text)[0] for text, _, _ in getattr(arguments, "linear", None) or ()]
    scenarios = getattr(arguments, "worst_of", None) or ()
    return [*file_options(arguments).other_files(), getattr(arguments, "costs", None), *linear, *scenarios]


def _file_and_column(text: str) -> tuple[str, str | None]:
    path, _, column = text.rpartition(":")
    return (path, column) if path and not os.path.isfile(text) else (text, None)


@contextmanager
def reporting(quiet: bool, progress: bool | None = None) -> Iterator[ReadLog]:
    """Say on standard error what was read, even if the reading then fails."""
    log = ReadLog(progress=progress)
    try:
        yield log
    finally:
        for line in [*([] if quiet else log.notes), *(f"warning: {one}" for one in log.warnings)]:
            say(line)


def require_generable(n: int) -> None:
    if n > 0:
        limits.require_shape(f"-n {n}", n + 1, n, advice="Give a smaller -n")


def one_problem(arguments: Namespace, log: ReadLog) -> Reading:
    """The objective in FILE or in the files of --worst-of, or the one that --generate asks for."""
    options, with_costs = file_options(arguments), bool(getattr(arguments, "costs", None))
    if arguments.worst_of:
        if given(arguments, "file", "generate", "n"):
            raise InputError("--worst-of takes the place of FILE and --generate: list all scenarios after it")
        return read_scenarios(arguments.worst_of, options, log, with_costs=with_costs)
    if (arguments.file is None) == (arguments.generate is None):
        raise InputError("give either a FILE (- for standard input) or --generate loc|cov|inf")
    if arguments.file is not None:
        if arguments.n is not None:
            raise InputError("-n is for --generate; -k says how many to choose")
        if arguments.file == "-" and sys.stdin.isatty():
            say("reading standard input until Ctrl-D")
        return read_file(arguments.file, options, log, with_costs=with_costs)
    for name in options.given():
        raise InputError(f"{flag(name)} is for a file, not for --generate")
    if arguments.n is None or arguments.k is None:
        raise InputError("--generate needs -n and -k")
    require_generable(arguments.n)
    f = generate(arguments.generate, arguments.n, arguments.k, **given(arguments, "gamma", "seed"))
    log.notes.append(f"generated a {arguments.generate} instance with {counted(f.n, 'candidate')}")
    return Reading(f)


def size(k: int | None, reading: Reading, arguments: Namespace) -> int | None:
    """The k asked for; or else the file's own, unless a budget or the sites' opening costs take its place."""
    if k is not None or arguments.budget is not None or arguments.opening is not None:
        return k
    if reading.k is None and not arguments.linear:
        raise InputError("say how many to choose with -k, or give --costs and --budget, or --reach")
    return reading.k


def solver_options(arguments: Namespace, reading: Reading, log: ReadLog) -> dict[str, Any]:
    """The keyword arguments of `solve` from the flags, except `method`."""
    f, options = reading.f, given(arguments, *_PASSED_ON)
    if arguments.objective == "cascades":
        options.pop("samples", None)
    for name, lists in given(arguments, "include", "exclude").items():
        options[name] = _labels(f, lists, flag(name))
    if arguments.group:
        options["groups"] = [(_labels(f, [text], "--group"), *counts) for text, *counts in arguments.group]
    how = ReadOptions.checked(given(arguments, "decimal", "encoding"))
    for text, lower, upper in arguments.linear or ():
        from scipy.optimize import LinearConstraint  # slow to import, and seldom needed

        path, column = _file_and_column(text)
        amounts = read_vector(
            Source.open(path, log), how, f.labels, column, "--linear FILE:COLUMN", arguments.candidate
        )
        options.setdefault("linear", []).append(LinearConstraint(amounts, lower, upper))
    needs_costs = arguments.budget is not None
    uses_costs = needs_costs or getattr(arguments, "reach", None) is not None
    if arguments.costs is None:
        if arguments.cost_column or (needs_costs and reading.costs is None):
            raise InputError("--costs FILE and --budget go together")
        if uses_costs and reading.costs is not None:
            options["costs"] = reading.costs
    elif not uses_costs:
        raise InputError("--costs FILE and --budget go together, unless there is a --reach")
    else:
        file = Source.open(arguments.costs, log)
        options["costs"] = read_vector(
            file, how, f.labels, arguments.cost_column, "--cost-column", arguments.candidate
        )
    return options


@contextmanager
def cluster(address: str | None) -> Iterator["Client | None"]:
    """A client of the Dask scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        client = require("distributed", "dask").Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address} cannot be reached: {error}") from None
    with client:
        yield client


def _labels(f: Objective, lists: Iterable[str], name: str) -> list[Hashable]:
    """Labels from comma-separated lists. A list that equals one label is not split, so a label may hold a comma."""
    known = {str(label): label for label in f.labels}
    labels = []
    for text in (normalize("NFC", text) for text in lists):
        for part in [text] if text in known else map(str.strip, text.split(",")):
            if part not in known:
                hint = nearest(part, known)
                raise InputError(f"{name}: {part!r} is no candidate{hint}. They are {listed(f.labels)}")
            labels.append(known[part])
    return labels
