"""What the estimators pass to `solve`, and how they take its result."""

import warnings
from collections.abc import Mapping
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from asfm import fast


def arguments(options: Mapping[str, object] | None) -> dict[str, Any]:
    if not isinstance(options, Mapping | None):
        raise fast.InputError(f"options must be a dict of arguments for solve, not {options!r}")
    options = {"progress": False, **(options or {})}
    for name in ("k", "time_limit"):
        if name in options:
            raise fast.InputError(f"{name} is a parameter of the estimator itself: take it out of options")
    return options


def reported(result: fast.Result, options: Mapping[str, object]) -> fast.Result:
    if result.status == "interrupted" and options.get("callback") is None:
        raise KeyboardInterrupt  # or else a grid search would carry on with its next fit
    if result.status in ("time_limit", "memory_limit"):
        warnings.warn(
            f"the {result.status.replace('_', ' ')} was reached, so the choice is not proved best: "
            f"its value is {result.value:.6g}, and the bound {result.bound:.6g}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return result
