"""Pyomo's persistent interface to HiGHS."""

from __future__ import annotations

import io
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from dispreg.model.affine import Indices
from dispreg.solvers.interface import Solution, Status
from dispreg_common.highs import highs_options, limit_time, run_highs
from dispreg_common.muting import natively_muted
from dispreg_pyomo.expressions import weighted_sum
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

    def set_options(self, linear: bool, presolve: bool) -> None:
        self.linear = linear
        for name, value in highs_options(linear, presolve).items():
            self._solver_model.setOptionValue(name, value)

    def _solve(self) -> Any:
        limit_time(self._solver_model, self.seconds, self.linear)
        run_highs(self._solver_model, self.linear)
        return self._postsolve(io.StringIO())


class HighsSession(PyomoSession):
    def _load(self, presolve: bool) -> None:
        self._build()
        # Costs are parameters, because a new objective would make HiGHS drop its basis.
        self.model.cost = pyo.Param(range(self.problem.size), mutable=True, initialize=0.0, domain=pyo.Reals)
        self._costs = list(self.model.cost.values())
        self.model.objective = pyo.Objective(expr=weighted_sum(self._costs, self._variables))
        self._solver = _QuietHighs()
        self._configure()
        with natively_muted():  # HiGHS prints its banner before Pyomo lets it have options
            self._solver.set_instance(self.model)
        self._solver.set_options(self.problem.linear, presolve)
        self._update_cost(np.flatnonzero(self.problem.cost))

    def _update_cost(self, columns: Indices) -> None:
        for column, cost in zip(columns.tolist(), self.problem.cost[columns].tolist(), strict=True):
            self._costs[column].value = cost
        self._solver.update_parameters()

    def _run(self, seconds: float) -> Solution:
        self._solver.seconds = seconds
        results = self._solver.solve(self.model)
        status, message = _STATUS.get(results.termination_condition, "failed"), results.termination_condition.name
        if status not in ("optimal", "limit"):
            return Solution(status, message=message)
        values = None
        if results.solution_status != SolutionStatus.noSolution:
            values = np.fromiter(results.solution_loader.get_vars(self._variables).values(), float)
        if self.problem.linear and status == "optimal":
            duals = np.fromiter(results.solution_loader.get_duals(self._constraints).values(), float)
            return Solution(status, values, duals, message=message)
        return Solution(status, values, bound=None if self.problem.linear else results.objective_bound, message=message)
