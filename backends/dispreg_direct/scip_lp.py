"""A session on SCIP's own interface to its simplex solver, which keeps its basis and gives true duals."""

from __future__ import annotations

import time

import numpy as np
import pyscipopt
from pyscipopt import SCIP_LPPARAM

from dispreg.optim.solvers.authoring import LP_TOLERANCE, Indices, Solution, Vector
from dispreg_common.problem import RowBatch, row_terms
from dispreg_common.scip import scip_failure
from dispreg_common.session import TrackedSession

_WALL_CLOCK = 2


class ScipLpSession(TrackedSession):
    def _load(self, presolve: bool) -> None:
        problem = self.problem
        self._lp = pyscipopt.LP()
        self._lp.setRealParam(SCIP_LPPARAM.FEASTOL, LP_TOLERANCE)
        self._lp.setRealParam(SCIP_LPPARAM.DUALFEASTOL, LP_TOLERANCE)
        self._lp.setIntParam(SCIP_LPPARAM.PRESOLVING, presolve)
        self._lp.setIntParam(SCIP_LPPARAM.TIMING, _WALL_CLOCK)
        bounds = self._finite(problem.lower), self._finite(problem.upper)
        self._lp.addCols([[]] * problem.size, problem.cost.tolist(), *bounds)
        self._append(problem.rows)

    def _update_cost(self, columns: Indices) -> None:
        for column in columns:
            self._lp.chgObj(column, self.problem.cost[column])

    def _update_bounds(self, columns: Indices) -> None:
        bounds = self._finite(self.problem.lower[columns]), self._finite(self.problem.upper[columns])
        for column, lower, upper in zip(columns, *bounds, strict=True):
            self._lp.chgBound(column, lower, upper)
        self._basis_is_feasible = False

    def _append(self, rows: RowBatch) -> None:
        if entries := [list(zip(*terms, strict=True)) for terms in row_terms(rows.matrix)]:
            self._lp.addRows(entries, self._finite(rows.lower), self._finite(rows.upper))
        self._basis_is_feasible = False

    def _finite(self, bounds: Vector) -> list[float]:
        return np.clip(bounds, -self._lp.infinity(), self._lp.infinity()).tolist()

    def _run(self, seconds: float) -> Solution:
        lp, deadline = self._lp, time.monotonic() + seconds
        lp.setRealParam(SCIP_LPPARAM.LPTILIM, min(seconds, lp.infinity()))
        if failure := scip_failure(lambda: lp.solve(dual=not self._basis_is_feasible)):
            return failure
        self._basis_is_feasible = bool(lp.isOptimal())
        if lp.isOptimal():
            return Solution("optimal", np.array(lp.getPrimal()), np.array(lp.getDual()), message="optimal")
        if lp.getDualRay() is not None:
            return Solution("infeasible", message="infeasible")
        if lp.getPrimalRay() is not None:
            return Solution("unbounded", message="unbounded")
        # PySCIPOpt does not say why the solver stopped.
        if time.monotonic() >= deadline:
            return Solution("limit", message="time limit")
        return Solution("failed", message="SCIP's simplex solver ended with no optimum and no ray")
