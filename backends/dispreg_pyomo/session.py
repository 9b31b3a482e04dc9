"""The Pyomo model behind a session."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode

from dispreg.model.affine import Indices, Sparse, Vector
from dispreg.solvers.interface import Solution
from dispreg_common.problem import RowBatch
from dispreg_common.session import TrackedSession
from dispreg_pyomo.expressions import cone_relations, row_relations, side

# Pyomo walks expressions with visitors that the whole process shares, so its sessions take turns.
_TURN = threading.RLock()


@contextmanager
def _uncaptured() -> Iterator[None]:
    """Pyomo would otherwise take what every thread prints for the solver's log."""
    before, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.DISABLE
    try:
        yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = before


class PyomoSession(TrackedSession):
    """Each change is made in the model and then announced to the solver, which is far quicker than its own search."""

    _solver: Any

    def set_cost(self, cost: Vector) -> None:
        with _TURN:
            super().set_cost(cost)

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        with _TURN:
            super().set_bounds(columns, lower, upper)

    def add_rows(self, matrix: Sparse, lower: Vector, upper: Vector) -> None:
        with _TURN:
            super().add_rows(matrix, lower, upper)

    def solve(self, time_limit: float | None = None) -> Solution:
        with _TURN, _uncaptured():
            return super().solve(time_limit)

    def _build(self) -> None:
        problem = self.problem
        self.model = pyo.ConcreteModel()
        self.model.x = pyo.Var(range(problem.size))
        self._variables = list(self.model.x.values())
        for column in np.flatnonzero(problem.integer):
            self._variables[column].domain = pyo.Integers
        self._write_bounds(np.arange(problem.size))
        self.model.rows = pyo.ConstraintList()
        self._constraints: list[Any] = []
        self._write_rows(problem.rows)
        self.model.cones = pyo.ConstraintList()
        for block in problem.cones:
            for relation in cone_relations(self._variables, block):
                self.model.cones.add(relation)

    def _configure(self) -> None:
        config = self._solver.config
        config.load_solutions = config.raise_exception_on_nonoptimal_result = False
        for search in config.auto_updates:
            config.auto_updates[search] = False

    def _write_bounds(self, columns: Indices) -> list[Any]:
        variables = [self._variables[column] for column in columns]
        for variable, column in zip(variables, columns, strict=True):
            variable.bounds = side(self.problem.lower[column]), side(self.problem.upper[column])
        return variables

    def _write_rows(self, rows: RowBatch) -> list[Any]:
        added = [self.model.rows.add(relation) for relation in row_relations(self._variables, *rows)]
        self._constraints += added
        return added

    def _update_bounds(self, columns: Indices) -> None:
        self._solver.update_variables(self._write_bounds(columns))

    def _append(self, rows: RowBatch) -> None:
        self._solver.add_constraints(self._write_rows(rows))
