"""The public names."""

from asfm.errors import AssumptionError, InputError
from asfm.io.results import load, save
from asfm.result import Progress, Result, Solution, Stats

__all__ = [
    "AssumptionError",
    "InputError",
    "Progress",
    "Result",
    "Solution",
    "Stats",
    "load",
    "save",
]
