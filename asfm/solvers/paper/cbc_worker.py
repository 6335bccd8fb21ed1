"""One python-mip model, in a worker process. It maximises z, subject to rows over z and binaries y."""

import time
from collections.abc import Callable
from typing import Any

import mip
from mip import cbc

# By measurement on the paper's classes, whose LPs are dense and weak: plain branching beats all that CBC adds to it.
_SETTINGS = {
    "heur": "off",
    "VndVariableNeighborhoodSearch": "off",  # "heur" leaves these two on
    "feasibilityJump": "off",
    "nodeBoundProp": "off",
    "preRootLPStrenghtening": "off",  # as CBC spells it
    "depthMiniBab": "-999",  # off
}


class Model:
    def __init__(self, _tell: Callable[[Any], None], count: int, seed: int) -> None:
        model = self._model = mip.Model(sense=mip.MAXIMIZE, solver_name=mip.CBC)
        model.verbose, model.threads, model.seed = 0, 1, seed
        model.max_mip_gap = model.max_mip_gap_abs = 0.0
        model.integer_tol = 1e-9
        model.cuts = model.preprocess = model.clique = 0
        for name, value in _SETTINGS.items():
            cbc.cbc_set_parameter(model.solver, name, value)
        for number in (cbc.INT_PARAM_STRONG_BRANCHING, cbc.INT_PARAM_NUMBER_BEFORE):
            cbc.cbclib.Cbc_setIntParam(model.solver._model, number, 0)
        self._variables = [
            *(model.add_var(var_type=mip.BINARY) for _ in range(count)),
            model.add_var(obj=1.0),
        ]

    def is_ready(self) -> bool:
        return True

    def add_rows(self, rows: Any, limits: Any) -> None:
        """Require `rows @ (y, z) <= limits`."""
        for row, limit in zip(rows.tolist(), limits.tolist(), strict=True):
            terms = {variable: entry for variable, entry in zip(self._variables, row, strict=True) if entry}
            self._model.add_constr(mip.LinExpr(const=-limit, sense="<", expr=terms))

    def solve(self, lower: list[float], upper: list[float]) -> tuple[list[float] | None, float, float]:
        """An optimum within these bounds on (y, z), or None; CBC's bound; and the seconds that it took."""
        for variable, low, high in zip(self._variables, lower, upper, strict=True):
            variable.lb, variable.ub = low, high
        # CBC starts from its last solution unasked, and where that has z < 0 it can call it optimal when it is not.
        cbc.cbclib.Cbc_setMIPStartI(self._model.solver._model, 0, [], [])
        started, statuses = time.perf_counter(), mip.OptimizationStatus
        status = self._model.optimize()
        seconds = time.perf_counter() - started
        if status in (statuses.INFEASIBLE, statuses.INT_INFEASIBLE):
            return None, 0.0, seconds
        if status != statuses.OPTIMAL:
            raise RuntimeError(f"its status is {status.name}")
        return [variable.x for variable in self._variables], self._model.objective_value, seconds
