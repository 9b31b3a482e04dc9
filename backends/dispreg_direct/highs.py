"""A session on highspy."""

from __future__ import annotations

import highspy
import numpy as np

from dispreg.model.affine import Indices, Sparse, Vector
from dispreg.model.model import Model
from dispreg.solvers.interface import LP_TOLERANCE, Session, Solution, Status

_STATUS: dict[object, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: "limit",
}


class HighsSession(Session):
    def __init__(self, model: Model) -> None:
        self._highs = highspy.Highs()
        self._columns = np.arange(model.size, dtype=np.int32)
        options = {"output_flag": False, "threads": 1}
        options |= {"primal_feasibility_tolerance": LP_TOLERANCE, "dual_feasibility_tolerance": LP_TOLERANCE}
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(model.size, *model.bounds)
        self.add_rows(*model.flat_rows)

    def set_cost(self, cost: Vector) -> None:
        self._highs.changeColsCost(len(cost), self._columns, cost)

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def add_rows(self, matrix: Sparse, lower: Vector, upper: Vector) -> None:
        self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def solve(self, time_limit: float | None = None) -> Solution:
        self._highs.run()
        status = _STATUS.get(self._highs.getModelStatus(), "failed")
        if status != "optimal":
            return Solution(status)
        found = self._highs.getSolution()
        return Solution(status, np.array(found.col_value), np.array(found.row_dual))
