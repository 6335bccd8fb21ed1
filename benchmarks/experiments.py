"""The paper's experiments: `python -m benchmarks.experiments FOLDER`.

Each result is kept in FOLDER as it is finished, so the same command resumes a run. The tables and pictures go there
too. The exit status is 1 if a problem fails, or if two methods contradict each other.
"""

import argparse
import functools
import itertools
import math
import statistics
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from asfm import fast, plot
from asfm.batch.checkpoint import Checkpoint, key_of
from asfm.extras import require


class Class(NamedTuple):
    kind: str
    n: int
    k: int

    def __str__(self) -> str:
        return f"{self.kind}-{self.n}-{self.k}"


class Published(NamedTuple):
    """One class in the paper's Tables 2 and 3, by `PAPER_METHODS`; the nodes are of A*-MOD and BC-ICG."""

    seconds: tuple[float, float, float, float]
    solved: tuple[int, int, int, int]
    nodes: tuple[float, float]


PAPER_METHODS = ("astar", "mcg", "icg", "bc-icg")
PAPER = {
    Class("loc", 20, 5): Published((0.97, 1.39, 0.52, 0.70), (5, 5, 5, 5), (5.62e3, 8.6)),
    Class("loc", 30, 5): Published((8.69, 27.98, 11.57, 10.98), (5, 5, 5, 5), (2.74e4, 83)),
    Class("loc", 40, 5): Published((51.00, 2369.62, 973.04, 183.09), (5, 5, 5, 5), (1.03e5, 377)),
    Class("loc", 20, 8): Published((13.22, 30.01, 0.35, 0.32), (5, 5, 5, 5), (4.68e4, 1)),
    Class("loc", 30, 8): Published((409.50, 99.74, 21.77, 17.29), (5, 5, 5, 5), (6.55e5, 47.8)),
    Class("loc", 40, 8): Published((5703.85, 5367.68, 3433.23, 667.62), (4, 3, 3, 5), (3.71e6, 309)),
    Class("cov", 20, 5): Published((0.40, 0.36, 0.25, 0.29), (5, 5, 5, 5), (2.03e3, 1)),
    Class("cov", 40, 5): Published((16.36, 52.49, 9.98, 14.15), (5, 5, 5, 5), (2.63e4, 61.4)),
    Class("cov", 60, 5): Published((163.36, 1739.64, 262.39, 145.73), (5, 5, 5, 5), (1.07e5, 196)),
    Class("cov", 20, 8): Published((8.71, 0.07, 0.10, 0.09), (5, 5, 5, 5), (3.54e4, 1)),
    Class("cov", 40, 8): Published((3468.47, 1441.96, 2.31, 3.18), (4, 4, 5, 5), (2.71e6, 1)),
    Class("cov", 60, 8): Published((7200.00, 108.86, 35.81, 32.49), (0, 5, 5, 5), (3.00e6, 9.8)),
    Class("inf", 20, 5): Published((0.36, 2.46, 0.61, 1.07), (5, 5, 5, 5), (1.16e3, 26.2)),
    Class("inf", 40, 5): Published((8.61, 1992.35, 15.98, 22.14), (5, 4, 5, 5), (9.04e3, 186)),
    Class("inf", 60, 5): Published((61.20, 4467.06, 16.68, 25.17), (5, 2, 5, 5), (3.02e4, 171)),
    Class("inf", 20, 8): Published((3.32, 3.46, 15.98, 1.75), (5, 5, 5, 5), (9.51e3, 17)),
    Class("inf", 40, 8): Published((438.83, 3775.80, 1670.35, 912.62), (5, 3, 4, 5), (3.90e5, 520)),
    Class("inf", 60, 8): Published((4980.66, 7200.00, 7200.00, 7200.00), (4, 0, 0, 0), (2.01e6, 1940)),
}
INSTANCES = 5
PICTURED = Class("loc", 30, 8)
QUICK = (Class("loc", 12, 3), Class("cov", 12, 3), Class("inf", 12, 3))

METHODS = {
    **{name: {"method": name} for name in PAPER_METHODS},
    **{f"{name}-native": {"method": name, "master": "native"} for name in ("mcg", "icg", "bc-icg")},
    "auto": {"method": "auto"},
}
# These run on the pictured class alone, to count its BIPs where CBC does not finish.
PICTURED_ONLY = ("mcg-native", "icg-native")


class Trial(NamedTuple):
    group: Class
    seed: int
    method: str


Results = dict[Trial, fast.Result]


@functools.lru_cache(maxsize=1)
def instance(group: Class, seed: int) -> fast.Objective:
    return fast.generate(*group, gamma=0.8, seed=seed)


def problem(trial: Trial, limits: dict[str, float]) -> fast.Problem:
    options = {**METHODS[trial.method], "time_limit": limits[trial.method]}
    return fast.Problem(instance(trial.group, trial.seed), trial.group.k, **options)


def run(trials: list[Trial], limits: dict[str, float], checkpoint: Path, workers: int) -> Results:
    problems = (problem(trial, limits) for trial in trials)
    results = fast.solve_many(problems, workers=workers, checkpoint=checkpoint)
    return {trial: one for trial, one in zip(trials, results, strict=False) if one.status != "interrupted"}


def finished(trials: list[Trial], limits: dict[str, float], checkpoint: Path) -> Results:
    """What the checkpoint holds so far."""
    kept, results = Checkpoint(checkpoint), {}
    for trial in trials:
        one = problem(trial, limits)
        if result := kept.find(key_of(one), one.f.labels):
            results[trial] = result
    return results


def faults(results: Results) -> list[str]:
    """Failures, and values above another method's bound. Optima that differ are such a pair."""
    lines = [f"{trial} failed: {one.error}" for trial, one in results.items() if one.status == "failed"]
    for (group, seed), trials in itertools.groupby(sorted(results), lambda trial: trial[:2]):
        for finder, prover in itertools.permutations(trials, 2):
            value, bound = results[finder].value, results[prover].bound
            if value > bound + 1e-6 * abs(bound):
                lines.append(
                    f"{group}, seed {seed}: {finder.method} found {value}, but {prover.method} proved {bound}"
                )
    return lines


def _select(results: Results, group: Class, method: str) -> list[fast.Result]:
    return [one for trial, one in results.items() if (trial.group, trial.method) == (group, method)]


def _solved(results: Iterable[fast.Result]) -> int:
    return sum(one.status == "optimal" for one in results)


def _cell(mean: float, solved: int, count: int) -> str:
    """As in the paper: the mean, which is too low if a run was cut short, and the number solved."""
    figure = f"{mean:,.0f}" if mean >= 100 else f"{mean:.3g}"
    return figure if solved == count == INSTANCES else f"{'> ' * (solved < count)}{figure} ({solved}/{count})"


def _ours(results: Results, method: str, measure: str) -> Callable[[Class], str]:
    def cell(group: Class) -> str:
        if not (runs := _select(results, group, method)):
            return ""
        # The paper counts the root even where the first k rounds leave no tree.
        figures = [max(getattr(one.stats, measure), measure == "nodes") for one in runs]
        return _cell(statistics.fmean(figures), _solved(runs), len(runs))

    return cell


def _published(method: str, measure: str) -> Callable[[Class], str]:
    def cell(group: Class) -> str:
        if group not in PAPER:
            return ""
        row, at = PAPER[group], PAPER_METHODS.index(method)
        mean = row.seconds[at] if measure == "seconds" else row.nodes[method == "bc-icg"]
        return _cell(mean, row.solved[at], INSTANCES)

    return cell


def _table(results: Results, groups: Sequence[Class], methods: Iterable[str], measure: str) -> str:
    columns, totals = {}, []
    for method in methods:
        if runs := [one for trial, one in results.items() if trial.method == method]:
            columns[method] = _ours(results, method, measure)
            totals.append(f"{_solved(runs)}/{len(runs)}")
            if method in PAPER_METHODS and measure != "bips":
                columns[f"*paper's {method}*"] = _published(method, measure)
                solved = [
                    PAPER[group].solved[PAPER_METHODS.index(method)] for group in groups if group in PAPER
                ]
                totals.append(f"{sum(solved)}/{INSTANCES * len(solved)}")
    rows = [
        ["class", *columns],
        ["---", *["---:"] * len(columns)],
        *([str(group), *(cell(group) for cell in columns.values())] for group in groups),
        ["solved", *totals],
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def tables(results: Results, groups: Sequence[Class], limits: dict[str, float]) -> str:
    """Markdown, with the paper's figures beside ours."""
    used = ", ".join(f"{name} {limit:g} s" for name, limit in limits.items())
    parts = [
        f"Means over the instances of each class. Time limits: {used}; the paper's was 7200 s. "
        f"A cell that is not over {INSTANCES} solved instances says (solved/run).",
        "### Seconds",
        _table(results, groups, [name for name in METHODS if name not in PICTURED_ONLY], "seconds"),
        "### Nodes",
        _table(results, groups, ["astar", "bc-icg", "bc-icg-native"], "nodes"),
        "### BIPs",
        _table(results, groups, ["mcg", "icg", *PICTURED_ONLY], "bips"),
    ]
    return "\n\n".join(parts) + "\n"


def draw(results: Results, pictured: Class, folder: Path) -> None:
    """The paper's two figures, as far as there are results for them."""
    figures = require("matplotlib.figure", "plot")
    for suffix in ("", "-native"):
        trials = [Trial(pictured, 0, name + suffix) for name in ("mcg", "icg")]
        if runs := {f"{t.method}, {results[t].stats.bips} BIPs": results[t] for t in trials if t in results}:
            figure = figures.Figure(layout="constrained")
            plot.history(runs, figure.subplots()).set_title(str(pictured))
            figure.savefig(folder / f"bounds{suffix}.png")
    methods = [
        name for name in METHODS if name not in PICTURED_ONLY and any(t.method == name for t in results)
    ]
    cases = sorted({t[:2] for t in results if all(Trial(*t[:2], name) in results for name in methods)})
    if methods and cases:
        figure = figures.Figure(layout="constrained")
        runs_by_method = {name: [results[Trial(*case, name)] for case in cases] for name in methods}
        plot.profile(runs_by_method, figure.subplots()).set_title(f"{len(cases)} instances")
        figure.savefig(folder / "profile.png")


def _limit(text: str) -> tuple[str, float]:
    name, _, seconds = text.rpartition("=")
    if (name and name not in METHODS) or not float(seconds) >= 0:
        raise ValueError(text)
    return name, float(seconds)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add, names = parser.add_argument, [str(group) for group in PAPER]
    add("folder", type=Path, help="for the checkpoint, the tables and the pictures")
    add(
        "--time-limit",
        type=_limit,
        nargs="+",
        default=[],
        metavar="[METHOD=]SECONDS",
        help="for all methods, or for one (default: 20, and 120 with the native master)",
    )
    add("--methods", nargs="+", choices=METHODS, default=list(METHODS), metavar="METHOD", help="%(choices)s")
    add("--classes", nargs="+", choices=names, default=names, metavar="CLASS", help="%(choices)s")
    add("--instances", type=int, default=INSTANCES, help="of each class (default: %(default)s)")
    add("--workers", type=int, default=1, help="processes (default: 1, for undisturbed times)")
    add("--quick", action="store_true", help="one tiny instance of each kind, to try the machinery")
    add("--report", action="store_true", help="solve nothing: show what the checkpoint holds so far")
    return parser.parse_args(arguments)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    groups = list(QUICK) if options.quick else [group for group in PAPER if str(group) in options.classes]
    pictured, seeds = (QUICK[0], range(1)) if options.quick else (PICTURED, range(options.instances))
    given = dict(options.time_limit)
    limits = {
        name: given.get(name, given.get("", 120.0 if name.endswith("native") else 20.0))
        for name in options.methods
    }
    trials = [
        Trial(group, seed, name)
        for group in sorted(groups, key=lambda group: math.comb(group.n, group.k))
        for seed in seeds
        for name in limits
        if name not in PICTURED_ONLY or group == pictured
    ]
    options.folder.mkdir(parents=True, exist_ok=True)
    checkpoint = options.folder / "checkpoint"
    if options.report:
        results = finished(trials, limits, checkpoint)
    else:
        results = run(trials, limits, checkpoint, options.workers)
    problems = faults(results)
    results = {trial: one for trial, one in results.items() if one.status != "failed"}
    text = tables(results, groups, limits)
    (options.folder / "tables.md").write_text(text, encoding="utf-8")
    draw(results, pictured, options.folder)
    print(text, f"{len(results)} of {len(trials)} runs are finished.", sep="\n")
    print("\n".join(problems) or "All optima and bounds agree.")
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
