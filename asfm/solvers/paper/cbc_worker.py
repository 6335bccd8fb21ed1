"""CBC, through python-mip, in a worker process."""

import math
import time
from collections.abc import Callable

import mip
import numpy as np
from mip import cbc

# By measurement on the paper's classes, whose LPs are dense and weak: plain branching beats all that CBC adds to it.
_SETTINGS = {
    "heur": "off",
    "VndVariableNeighborhoodSearch": "off",  # "heur" leaves these two on
    "feasibilityJump": "off",
    "nodeBoundProp": "off",
    "preRootLPStrenghtening": "off",  # as CBC spells it
    "depthMiniBab": "-999",  # off
    "scaling": "off",  # the model comes scaled
    # With its own values of these two, CBC misses sets that are better by 1e-6 of the largest coefficient.
    "dualTolerance": "1e-10",
    "increment": "1e-6",
}


class CbcModel:
    def __init__(self, _tell: Callable[[object], None], seed: int) -> None:
        self._seed = seed

    def is_ready(self) -> bool:
        return _new_model(self._seed) is not None

    def solve(
        self, heights: np.ndarray, slopes: np.ndarray, rows: np.ndarray, limits: np.ndarray
    ) -> tuple[np.ndarray | None, float, float]:
        """Maximise z > 0 over binaries y, subject to z <= heights + slopes @ y and rows @ y <= limits.

        Returns where y is 1, z, and the seconds taken. Without a solution z is −inf, or NaN if CBC could not tell.
        """
        started, model = time.perf_counter(), _new_model(self._seed)
        binaries = [model.add_var(var_type=mip.BINARY) for _ in range(slopes.shape[1])]
        model.add_var(lb=0.0, obj=1.0)
        model.cutoff = 0.0  # CBC ends an LP early and fixes variables by this, but not by z's own bound
        _add_rows(model, rows, limits)
        _add_rows(model, np.column_stack([-slopes, np.ones(len(slopes))]), heights)
        status, statuses = model.optimize(), mip.OptimizationStatus
        if status == statuses.OPTIMAL:
            picks, z = np.flatnonzero([y.x > 0.5 for y in binaries]), model.objective_value
        else:
            picks = None
            z = -math.inf if status in (statuses.INFEASIBLE, statuses.INT_INFEASIBLE) else math.nan
        return picks, z, time.perf_counter() - started


def _new_model(seed: int) -> mip.Model:
    model = mip.Model(sense=mip.MAXIMIZE, solver_name=mip.CBC)
    model.verbose, model.threads, model.seed = 0, 1, seed
    model.max_mip_gap = model.max_mip_gap_abs = 0.0
    model.integer_tol = 1e-9
    model.cuts = model.preprocess = model.clique = 0
    for name, value in _SETTINGS.items():
        cbc.cbc_set_parameter(model.solver, name, value)
    for number in (cbc.INT_PARAM_STRONG_BRANCHING, cbc.INT_PARAM_NUMBER_BEFORE):
        cbc.cbclib.Cbc_setIntParam(model.solver._model, number, 0)
    return model


def _add_rows(model: mip.Model, rows: np.ndarray, limits: np.ndarray) -> None:
    """Require `rows @ variables <= limits`. python-mip's expressions would take longer than many a solve."""
    for row, limit in zip(rows, limits.tolist(), strict=True):
        places = np.flatnonzero(row).astype(np.int32)
        entries = cbc.ffi.from_buffer("int[]", places), cbc.ffi.from_buffer("double[]", row[places])
        cbc.cbclib.Cbc_addRow(model.solver._model, b"", len(places), *entries, b"L", limit)
