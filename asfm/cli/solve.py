"""`asfm solve`."""

from argparse import Namespace
from typing import Any

import numpy as np

from asfm.cli.output import Exit, require_writable, say
from asfm.cli.problem import cluster, given, input_files, one_problem, reporting, size, solver_options
from asfm.errors import InputError
from asfm.io.features import write_features
from asfm.io.messages import counted
from asfm.io.reader import Reading
from asfm.io.results import to_json, write, write_rows
from asfm.objectives.base import Objective
from asfm.objectives.coverage.coverage import Cascades
from asfm.result import Result
from asfm.solvers.solve import solve, solve_sizes
from asfm.solvers.solve_target import solve_target


def run(arguments: Namespace) -> Exit:
    require_writable([arguments.output, arguments.assignment], [arguments.file, *input_files(arguments)])
    with reporting(arguments.quiet, arguments.progress) as log:
        reading = one_problem(arguments, log)
        if reading.costs is not None and not given(arguments, "k", "budget", "reach"):
            arguments.reach = {"fraction": 1.0}  # A set-cover file asks for the cheapest full cover.
        options = solver_options(arguments, reading, log) | given(arguments, "method", "progress")
    k = arguments.k if arguments.reach else size(arguments.k, reading, arguments)
    if arguments.generate:
        options.pop("gamma", None)  # The generated instance carries its own, proved γ.
    if arguments.sizes and (not k or arguments.reach):
        raise InputError("--sizes needs -k, the greatest size, and takes no --reach")
    has_clients = hasattr(reading.f, "assignment") and not isinstance(reading.f, Cascades)
    if arguments.assignment and (arguments.sizes or not has_clients):
        raise InputError("--assignment is for one facility, pmedian, pcenter or coverage problem")
    if _is_geojson(arguments.output) or _is_geojson(arguments.assignment):
        _require_map(reading, arguments)
    with cluster(arguments.scheduler) as executor:
        answer = _answer(reading.f, k, arguments, options | {"executor": executor})
    results = [answer] if isinstance(answer, Result) else answer
    # Save the answer even if printing fails; print it first in case saving fails.
    try:
        print(to_json(answer) if arguments.json else "\n\n".join(map(str, results)), flush=True)
    finally:
        if _is_geojson(arguments.output):
            write_features(reading, results[0], arguments.output, clients=False)
        elif arguments.output:
            write(answer, arguments.output, places=reading.points.digest() if reading.points else None)
        if _is_geojson(arguments.assignment):
            write_features(reading, results[0], arguments.assignment, clients=True)
        elif arguments.assignment:
            _write_assignment(reading, results[0], arguments.assignment)
    if any(result.status == "interrupted" for result in results):
        return Exit.INTERRUPTED
    if isinstance(reading.f, Cascades) and not arguments.quiet:
        _value_afresh(reading.f, results, arguments.threads or 1)
    return Exit.OK


def _value_afresh(f: Cascades, results: list[Result], threads: int) -> None:
    fresh = f.resample(f.samples, threads=threads)
    say(f"the value and the bound are for a sample of {counted(f.samples, 'cascade')}")
    for members in (result.selected for result in results):
        estimate = f"{fresh(members):.5g} ± {fresh.standard_error(members):.2g}"
        say(f"on as many fresh ones, the set of {len(members)} reaches {estimate} nodes")


def _answer(
    f: Objective, k: int | None, arguments: Namespace, options: dict[str, Any]
) -> Result | list[Result]:
    if arguments.sizes:
        return solve_sizes(f, k or 0, **options)
    if not arguments.reach:
        return solve(f, k, **options)
    result = solve_target(f, k=k, **arguments.reach, **options)
    if 0 < arguments.reach.get("target", 0) < 1 and len(result.selected) <= 1 and f(range(f.n)) > 1:
        say(f"warning: --reach {arguments.reach['target']:g} is a value. For a share, end it with %")
    return result


def _is_geojson(path: str | None) -> bool:
    return path is not None and path.lower().endswith(".geojson")


def _require_map(reading: Reading, arguments: Namespace) -> None:
    points = reading.points
    if points is None or points.sites.shape[1] != 2 or arguments.sizes:
        raise InputError("GeoJSON is written for one problem whose data are points with two coordinates")
    system = points.on_map().system
    if system is None or (system.kind == "unknown" and not system.urn):
        say(
            "warning: GeoJSON should hold degrees, and these points lie in a plane. Tell your GIS their projection"
        )


def _write_assignment(reading: Reading, result: Result, path: str) -> None:
    f = reading.f
    assert hasattr(f, "assignment")
    serving = f.assignment(np.array(result.selected, dtype=np.int64))
    sites = (None if position < 0 else f.labels[position] for position in serving)
    write_rows([("client", "site"), *zip(reading.clients or range(len(serving)), sites, strict=True)], path)
