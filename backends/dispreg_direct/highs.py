"""A session on highspy."""

from __future__ import annotations

import highspy
import numpy as np

from dispreg.optim.solvers.authoring import Indices, Solution, Status
from dispreg_common.highs import FEASIBLE_POINT, highs_options, limit_time, run_highs, set_own_options
from dispreg_common.problem import RowBatch
from dispreg_common.session import TrackedSession

_STATUS: dict[object, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: "limit",
}


class HighsSession(TrackedSession):
    def _load(self, presolve: bool) -> None:
        problem = self.problem
        self._highs = highspy.Highs()
        self._refused = False
        for name, value in highs_options(problem.linear, presolve).items():
            self._check(self._highs.setOptionValue(name, value))
        set_own_options(self._highs, self.options)
        self._check(self._highs.addVars(problem.size, problem.lower, problem.upper))
        if count := len(integers := np.flatnonzero(problem.integer)):
            self._check(self._highs.changeColsIntegrality(count, integers, np.ones(count, dtype=np.uint8)))
        self._update_cost(np.arange(problem.size))
        self._append(problem.rows)

    def _update_cost(self, columns: Indices) -> None:
        self._check(self._highs.changeColsCost(len(columns), columns, self.problem.cost[columns]))

    def _update_bounds(self, columns: Indices) -> None:
        lower, upper = self.problem.lower[columns], self.problem.upper[columns]
        self._check(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def _append(self, rows: RowBatch) -> None:
        matrix, lower, upper = rows
        layout = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        self._check(self._highs.addRows(len(lower), lower, upper, *layout))

    def _check(self, status: object) -> None:
        self._refused |= status == highspy.HighsStatus.kError

    def _run(self, seconds: float) -> Solution:
        if self._refused:
            return Solution("failed", message="HiGHS refused a part of the problem")
        highs, linear = self._highs, self.problem.linear
        limit_time(highs, seconds, linear)
        run_highs(highs, linear)
        outcome = highs.getModelStatus()
        status, message = _STATUS.get(outcome, "failed"), highs.modelStatusToString(outcome)
        if status not in ("optimal", "limit"):
            return Solution(status, message=message)
        found = highs.getSolution()
        values = np.array(found.col_value, dtype=float)
        if linear and status == "optimal":
            return Solution(status, values, np.array(found.row_dual, dtype=float), message=message)
        info = highs.getInfo()
        point = values if info.primal_solution_status == FEASIBLE_POINT else None
        return Solution(status, point, bound=None if linear else info.mip_dual_bound, message=message)
