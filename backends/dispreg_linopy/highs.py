"""linopy's persistent interface to HiGHS."""

from __future__ import annotations

import highspy
import linopy

from dispreg.optim.solvers.authoring import Solution
from dispreg_common.highs import FEASIBLE_POINT, highs_options, limit_time, set_own_options
from dispreg_common.muting import muted, natively_muted
from dispreg_linopy.by_name import STATUS
from dispreg_linopy.session import LinopySession


class HighsSession(LinopySession):
    def _load(self, presolve: bool) -> None:
        self._build()
        self._write_rows()
        options = highs_options(self.problem.linear, presolve)
        with natively_muted():  # HiGHS prints its banner before linopy passes on the options
            self._solver = linopy.solvers.Highs.from_model(self.model, "direct", options, track_updates=True)
        set_own_options(self._solver.solver_model, self.options)

    def _pass_new_rows(self) -> None:
        """linopy starts a new HiGHS when the rows change, so the basis is carried over by hand."""
        basis, before = self._solver.solver_model.getBasis(), len(self._labels)
        self._write_rows()
        with natively_muted():
            self._solver.update(self.model)
        set_own_options(self._solver.solver_model, self.options)
        if basis.valid and self.problem.linear:
            basis.row_status += [highspy.HighsBasisStatus.kBasic] * (len(self._labels) - before)
            self._solver.solver_model.setBasis(basis)

    def _run(self, seconds: float) -> Solution:
        if self._rows_are_stale:
            self._pass_new_rows()
        highs, linear = self._solver.solver_model, self.problem.linear
        limit_time(highs, seconds, linear)
        with muted("linopy"):
            result = self._solver.solve(self.model, disallow_rebuild=True)
        status, message = STATUS.get(result.status.termination_condition.value, "failed"), result.status.legacy_status
        if status not in ("optimal", "limit"):
            return Solution(status, message=message)
        if linear and status == "optimal":
            duals = self._row_duals(result.solution.dual[self._labels])
            return Solution(status, result.solution.primal, duals, message=message)
        point = result.solution.primal if highs.getInfo().primal_solution_status == FEASIBLE_POINT else None
        return Solution(status, point, bound=None if linear else result.report.dual_bound, message=message)
