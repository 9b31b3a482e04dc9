"""Pyomo's persistent interface to HiGHS."""

from __future__ import annotations

import io
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from dispreg.optim.solvers.authoring import Indices, Solution, SolverOptions, Status
from dispreg_common.highs import highs_options, limit_time, run_highs, set_own_options
from dispreg_common.muting import natively_muted
from dispreg_pyomo.expressions import weighted_sum
from dispreg_pyomo.flat import FlatModel
from dispreg_pyomo.session import PyomoSession

_STATUS: dict[object, Status] = {
    TerminationCondition.convergenceCriteriaSatisfied: "optimal",
    TerminationCondition.provenInfeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
    TerminationCondition.infeasibleOrUnbounded: "unbounded",
    TerminationCondition.maxTimeLimit: "limit",
}


class _QuietHighs(Highs):
    """Pyomo captures the whole process's output during a solve, which is slow and hides a progress display."""

    linear = True
    seconds = math.inf

    def set_options(self, linear: bool, presolve: bool, own: SolverOptions) -> None:
        self.linear = linear
        for name, value in highs_options(linear, presolve).items():
            self._solver_model.setOptionValue(name, value)
        set_own_options(self._solver_model, own)

    def _solve(self) -> Any:
        limit_time(self._solver_model, self.seconds, self.linear)
        run_highs(self._solver_model, self.linear)
        return self._postsolve(io.StringIO())


class HighsSession(PyomoSession):
    def _load(self, presolve: bool) -> None:
        self._flat = FlatModel(self.problem)
        native = self._flat.native
        # Costs are parameters, because a new objective would make HiGHS drop its basis.
        native.cost = pyo.Param(range(self.problem.size), mutable=True, initialize=0.0, domain=pyo.Reals)
        self._costs = list(native.cost.values())
        native.objective = pyo.Objective(expr=weighted_sum(self._costs, self._flat.variables))
        self._solver = _QuietHighs()
        self._configure()
        with natively_muted():  # HiGHS prints its banner before Pyomo lets it have options
            self._solver.set_instance(native)
        self._solver.set_options(self.problem.linear, presolve, self.options)
        self._update_cost(np.flatnonzero(self.problem.cost))

    def _update_cost(self, columns: Indices) -> None:
        for column, cost in zip(columns.tolist(), self.problem.cost[columns].tolist(), strict=True):
            self._costs[column].value = cost
        self._solver.update_parameters()

    def _run(self, seconds: float) -> Solution:
        self._solver.seconds = seconds
        results = self._solver.solve(self._flat.native)
        status, message = _STATUS.get(results.termination_condition, "failed"), results.termination_condition.name
        if status not in ("optimal", "limit"):
            return Solution(status, message=message)
        values = None
        if results.solution_status != SolutionStatus.noSolution:
            values = np.fromiter(results.solution_loader.get_vars(self._flat.variables).values(), float)
        if self.problem.linear and status == "optimal":
            duals = np.fromiter(results.solution_loader.get_duals(self._flat.constraints).values(), float)
            return Solution(status, values, duals, message=message)
        return Solution(status, values, bound=None if self.problem.linear else results.objective_bound, message=message)
