"""The linopy model behind a session. Its blocks are few and flat, since each one adds to the cost of every solve."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy.constraints import CSRConstraint
from linopy.csr import Grid

from dispreg.optim.solvers.authoring import Indices, Vector
from dispreg_common.problem import RowBatch
from dispreg_common.session import TrackedSession
from dispreg_linopy.by_name import add_cost


class LinopySession(TrackedSession):
    """A variable's linopy label is its column. Costs and bounds change in place, where linopy looks for changes."""

    def _build(self) -> None:
        problem = self.problem
        self.model = linopy.Model()
        self._bounds = []
        for run in problem.runs_of_columns():
            coords = [pd.RangeIndex(run.start, run.stop, name="column")]
            lower, upper = (xr.DataArray(ends[run].copy(), coords) for ends in (problem.lower, problem.upper))
            integer = bool(problem.integer[run.start])
            block = self.model.add_variables(lower, upper, name=f"from_{run.start}", integer=integer)
            self._bounds.append((run, block.lower.values, block.upper.values))
        add_cost(self.model, problem.cost)
        self._cost = self.model.objective.coeffs.values
        self._rows_are_stale = True

    def _update_cost(self, columns: Indices) -> None:
        self._cost[columns] = self.problem.cost[columns]

    def _update_bounds(self, columns: Indices) -> None:
        for block, lower, upper in self._bounds:
            lower[:], upper[:] = self.problem.lower[block], self.problem.upper[block]

    def _append(self, rows: RowBatch) -> None:
        self._rows_are_stale = True

    def _write_rows(self) -> None:
        """Replace the block of rows. linopy has no ranged rows, so each takes two constraints, side by side."""
        self._row_of, (matrix, lower, upper) = self.problem.rows.one_sided()
        self._rows_are_stale = False
        self._labels = np.empty(0, dtype=np.intp)
        if "rows" in self.model.constraints:
            self.model.remove_constraints("rows")
        if count := len(self._row_of):
            signs = np.where(lower == upper, "=", np.where(np.isfinite(lower), ">=", "<="))
            sides = np.where(np.isfinite(lower), lower, upper)
            grid = Grid.from_coords([pd.RangeIndex(count, name="row")])
            block = CSRConstraint(matrix, np.arange(count), sides, signs, grid, self.model)
            self._labels = np.arange(*self.model.add_constraints(block, name="rows", freeze=True).range)

    def _row_duals(self, constraint_duals: Vector) -> Vector:
        return np.bincount(self._row_of, constraint_duals).astype(float)
