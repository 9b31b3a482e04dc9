"""Pyomo's persistent interface to SCIP, which keeps the model but starts each solve afresh."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.scip.scip_persistent import ScipPersistent

from dispreg.optim.solvers.authoring import Indices, Solution, Vector
from dispreg_common.problem import Problem
from dispreg_common.scip import (
    own_parameters,
    read_scip,
    run_parameters,
    scip_failure,
    scip_parameters,
    with_bound_row_duals,
)
from dispreg_pyomo.expressions import weighted_sum
from dispreg_pyomo.flat import FlatModel
from dispreg_pyomo.session import PyomoSession


class _ScipWithDuals(ScipPersistent):
    """Pyomo's results have no duals for SCIP, so the answer is read from the model that it has solved."""

    def set_parameters(self, parameters: dict[str, Any]) -> None:
        self._check_reopt()  # restarts the clock
        self._solver_model.setParams(parameters)

    def read(self, problem: Problem, variables: list[Any], constraints: list[Any]) -> Solution:
        def read_duals() -> Vector:
            rows = (self._pyomo_con_to_solver_con_map[constraint] for constraint in constraints)
            return with_bound_row_duals(problem, np.fromiter(map(self._solver_model.getDualsolLinear, rows), float))

        columns = [self._pyomo_var_to_solver_var_map[variable] for variable in variables]
        return read_scip(self._solver_model, columns, read_duals if problem.linear else None)


class ScipSession(PyomoSession):
    def _load(self, presolve: bool) -> None:
        self._flat = FlatModel(self.problem)
        native = self._flat.native
        # Pyomo passes on only the variables that a constraint or the objective mentions.
        unused = np.setdiff1d(np.arange(self.problem.size), self.problem.rows.matrix.indices)
        if len(unused):
            body = weighted_sum([0.0] * len(unused), [self._flat.variables[column] for column in unused])
            native.mention = pyo.Constraint(expr=(None, body, 1.0))
        native.objective = pyo.Objective(expr=self._flat.cost())
        self._solver = _ScipWithDuals()
        self._configure()
        self._solver.config.auto_updates.update_objectives = True
        self._solver.set_instance(native)
        self._solver.set_parameters(scip_parameters(self.problem, presolve) | own_parameters(self.options))

    def _update_cost(self, columns: Indices) -> None:
        self._flat.native.objective.expr = self._flat.cost()

    def _run(self, seconds: float) -> Solution:
        self._solver.set_parameters(run_parameters(seconds, stoppable=not self.problem.linear))
        failure = scip_failure(lambda: self._solver.solve(self._flat.native))
        return failure or self._solver.read(self.problem, self._flat.variables, self._flat.constraints)
