"""linopy's interface to SCIP, which passes an LP file and starts afresh for every solve."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from dispreg.optim.solvers.authoring import Solution, Vector
from dispreg_common.scip import (
    own_parameters,
    read_scip,
    run_parameters,
    scip_failure,
    scip_parameters,
    with_bound_row_duals,
)
from dispreg_linopy.scip_locale import plain_numeric_locale
from dispreg_linopy.session import LinopySession


class SCIP(linopy.solvers.SCIP):  # linopy knows a solver by the name of its class
    def safe_get_solution(self, status: Any, func: Callable[[], Any]) -> Any:
        """linopy's own raises at a time limit with no point, and asks for the duals of integer problems."""
        return linopy.constants.Solution()


class ScipSession(LinopySession):
    def _load(self, presolve: bool) -> None:
        self._build()
        self._parameters = scip_parameters(self.problem, presolve) | own_parameters(self.options)

    def _run(self, seconds: float) -> Solution:
        if self._rows_are_stale:
            self._write_rows()
        options = self._parameters | run_parameters(seconds, stoppable=not self.problem.linear)
        with tempfile.TemporaryDirectory() as folder, plain_numeric_locale():
            solver = SCIP.from_model(self.model, "lp", options, problem_fn=Path(folder, "problem.lp"), progress=False)
            if failure := scip_failure(solver.solve):
                return failure
        scip = solver.solver_model
        named = {variable.name: variable for variable in scip.getVars()}
        variables = [named[f"x{column}"] for column in range(self.problem.size)]
        return read_scip(scip, variables, (lambda: self._duals(scip)) if self.problem.linear else None)

    def _duals(self, scip: Any) -> Vector:
        named = {constraint.name: constraint for constraint in scip.getConss(False)}
        duals = np.array([scip.getDualsolLinear(named[f"c{label}"]) for label in self._labels])
        return with_bound_row_duals(self.problem, self._row_duals(duals))
