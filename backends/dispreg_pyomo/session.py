"""The Pyomo model behind a session."""

from __future__ import annotations

from typing import Any

from dispreg.optim.solvers.authoring import Indices, Solution, Sparse, Vector
from dispreg_common.problem import RowBatch
from dispreg_common.session import TrackedSession
from dispreg_pyomo.flat import FlatModel
from dispreg_pyomo.turns import TURN, turn_to_solve


class PyomoSession(TrackedSession):
    """Tells the solver of each change to the model, which is far quicker than letting Pyomo search for changes."""

    _solver: Any
    _flat: FlatModel

    def set_cost(self, cost: Vector) -> None:
        with TURN:
            super().set_cost(cost)

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        with TURN:
            super().set_bounds(columns, lower, upper)

    def add_rows(self, matrix: Sparse, lower: Vector, upper: Vector) -> None:
        with TURN:
            super().add_rows(matrix, lower, upper)

    def solve(self, time_limit: float | None = None) -> Solution:
        with turn_to_solve():
            return super().solve(time_limit)

    def _configure(self) -> None:
        config = self._solver.config
        config.load_solutions = config.raise_exception_on_nonoptimal_result = False
        for search in config.auto_updates:
            config.auto_updates[search] = False

    def _update_bounds(self, columns: Indices) -> None:
        self._solver.update_variables(self._flat.write_bounds(columns))

    def _append(self, rows: RowBatch) -> None:
        self._solver.add_constraints(self._flat.write_rows(rows))
