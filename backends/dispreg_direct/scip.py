"""A session on a full SCIP model, for integers, cones and equations, and for the user's own parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyscipopt

from dispreg.optim.solvers.authoring import Affine, Indices, Solution, Sparse, Vector
from dispreg_common.interrupts import ctrl_c_interrupts, on_main_thread
from dispreg_common.problem import RowBatch, row_terms
from dispreg_common.scip import (
    own_parameters,
    read_scip,
    run_parameters,
    scip_failure,
    scip_parameters,
    with_bound_row_duals,
)
from dispreg_common.session import TrackedSession


class ScipSession(TrackedSession):
    def _load(self, presolve: bool) -> None:
        problem = self.problem
        self._scip = pyscipopt.Model()
        self._scip.hideOutput()
        self._scip.setParams(scip_parameters(problem, presolve) | own_parameters(self.options))
        # Integers start free: SCIP would make one within [0, 1] binary for good.
        self._variables = [self._scip.addVar(vtype="I" if whole else "C", lb=None) for whole in problem.integer]
        self._update_bounds(np.arange(problem.size))
        self._update_cost(np.arange(problem.size))
        self._rows: list[Any] = []
        self._append(problem.rows)
        for block in problem.cones:
            for x, y, u, w in zip(*map(self._expressions, block.parts), strict=True):
                excess = x * x + y * y - u * w
                self._scip.addCons(excess == 0 if block.kind == "equation" else excess <= 0)

    def _update_cost(self, columns: Indices) -> None:
        self._scip.freeTransform()
        cost = self.problem.cost
        self._scip.setObjective(pyscipopt.quicksum(float(cost[i]) * self._variables[i] for i in np.flatnonzero(cost)))

    def _update_bounds(self, columns: Indices) -> None:
        self._scip.freeTransform()
        for column in columns:
            variable = self._variables[column]
            self._scip.chgVarUb(variable, None)  # the new lower bound may lie above the old upper one
            self._scip.chgVarLb(variable, _side(self.problem.lower[column]))
            self._scip.chgVarUb(variable, _side(self.problem.upper[column]))

    def _append(self, rows: RowBatch) -> None:
        self._scip.freeTransform()
        for body, lower, upper in zip(self._sums(rows.matrix), rows.lower, rows.upper, strict=True):
            self._rows.append(self._scip.addCons(pyscipopt.ExprCons(body, _side(lower), _side(upper))))

    def _sums(self, matrix: Sparse) -> list[Any]:
        return [
            pyscipopt.quicksum(factor * self._variables[column] for column, factor in zip(*terms, strict=True))
            for terms in row_terms(matrix)
        ]

    def _expressions(self, part: Affine) -> list[Any]:
        return [body + constant for body, constant in zip(self._sums(part.matrix), part.constant.tolist(), strict=True)]

    def _run(self, seconds: float) -> Solution:
        self._scip.freeTransform()  # restarts the clock
        # Elsewhere the GIL is released, so that the main thread gets Ctrl-C and this one goes on, as any other would.
        stoppable = not self.problem.linear and on_main_thread() and ctrl_c_interrupts()
        self._scip.setParams(run_parameters(seconds, stoppable))
        optimise = self._scip.optimize if stoppable else self._scip.optimizeNogil
        duals = self._duals if self.problem.linear else None
        return scip_failure(optimise) or read_scip(self._scip, self._variables, duals)

    def _duals(self) -> Vector:
        return with_bound_row_duals(self.problem, np.fromiter(map(self._scip.getDualsolLinear, self._rows), float))


def _side(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
