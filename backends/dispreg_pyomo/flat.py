"""A session's problem as a Pyomo model with one block of variables and one of rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from dispreg.optim.solvers.authoring import Indices
from dispreg_common.problem import Problem, RowBatch
from dispreg_pyomo.expressions import cone_relations, row_relations, side, weighted_sum


class FlatModel:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.native = pyo.ConcreteModel()
        self.native.x = pyo.Var(range(problem.size))
        self.variables = list(self.native.x.values())
        for column in np.flatnonzero(problem.integer):
            self.variables[column].domain = pyo.Integers
        self.write_bounds(np.arange(problem.size))
        self.native.rows = pyo.ConstraintList()
        self.constraints: list[Any] = []
        self.write_rows(problem.rows)
        self.native.cones = pyo.ConstraintList()
        for block in problem.cones:
            for relation in cone_relations(self.variables, block):
                self.native.cones.add(relation)

    def write_bounds(self, columns: Indices) -> list[Any]:
        variables = [self.variables[column] for column in columns]
        for variable, column in zip(variables, columns, strict=True):
            variable.bounds = side(self._problem.lower[column]), side(self._problem.upper[column])
        return variables

    def write_rows(self, rows: RowBatch) -> list[Any]:
        added = [self.native.rows.add(relation) for relation in row_relations(self.variables, *rows)]
        self.constraints += added
        return added

    def cost(self) -> Any:
        columns = np.flatnonzero(self._problem.cost)
        return weighted_sum(self._problem.cost[columns].tolist(), [self.variables[column] for column in columns])
