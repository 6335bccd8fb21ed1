"""A positive multiple of an objective has the same best sets: solve that, and scale what is reported."""

import dataclasses
from typing import TypeVar

from asfm.result import Point, Progress, Result, Solution

Report = TypeVar("Report", Result, Solution, Progress)


def scaled(report: Report, factor: float) -> Report:
    names = [name for name in ("value", "bound") if hasattr(report, name)]
    changes = {name: factor * getattr(report, name) for name in names}
    if isinstance(report, Result):
        changes["solutions"] = tuple(scaled(one, factor) for one in report.solutions)
        changes["incumbents"] = tuple(scaled(one, factor) for one in report.incumbents)
        changes["history"] = tuple(Point(at, factor * x, factor * bound) for at, x, bound in report.history)
    return dataclasses.replace(report, **changes)
