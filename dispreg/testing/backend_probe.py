"""A session whose every answer is checked against a dense copy of its problem."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dispreg.base.arrays import Vector
from dispreg.optim.model.affine import vector
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.interface import Solution, Status
from dispreg.optim.solvers.registry import Engine

_LINEAR_TOLERANCE = 1e-7
_INTEGER_TOLERANCE = 1e-8
_SEARCH_TOLERANCE = 1e-5  # on the objective and the cones, where a solver may leave a gap


def require(holds: object, problem: str) -> None:
    if not holds:
        raise AssertionError(problem)


class Probe:
    def __init__(self, engine: Engine, model: Model) -> None:
        self._can, self._model = engine.can, model
        self._session = engine.open(model)
        matrix, self._row_lower, self._row_upper = model.flat_rows
        self._matrix = matrix.toarray()
        self._lower, self._upper = (ends.copy() for ends in model.bounds)
        self._cost = np.zeros(model.size)
        self._integers = [column for block in model.variables.values() if block.integer for column in block.columns]
        self._linear = not self._integers and not model.cones

    def set_cost(self, cost: ArrayLike) -> None:
        self._cost = vector(cost, self._model.size)
        self._session.set_cost(self._cost.copy())

    def set_bounds(self, columns: list[int], lower: ArrayLike, upper: ArrayLike) -> None:
        self._lower[columns], self._upper[columns] = lower, upper
        self._session.set_bounds(np.array(columns, dtype=np.intp), self._lower[columns], self._upper[columns])

    def add_rows(self, rows: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        matrix = np.array(rows, dtype=float)
        low, high = vector(lower, len(matrix)), vector(upper, len(matrix))
        self._matrix = np.vstack([self._matrix, matrix])
        self._row_lower, self._row_upper = np.r_[self._row_lower, low], np.r_[self._row_upper, high]
        self._session.add_rows(sparse.csr_array(matrix), low, high)

    def expect(self, status: Status, time_limit: float | None = None) -> Solution:
        found = self._session.solve(time_limit)
        require(found.status == status, f"expected the status {status!r}, got {found.status!r} ({found.message})")
        if found.values is not None:
            require(status != "infeasible", "it returned values for an infeasible problem")
            self._check_point(found.values)
        return found

    def expect_optimum(self, objective: float | None = None, time_limit: float | None = None) -> Vector:
        """The optimal point, once it has passed every check that the capabilities allow."""
        found = self.expect("optimal", time_limit)
        if found.values is None:
            raise AssertionError("it returned an optimum with no values")
        reached = float(self._cost @ found.values)
        tolerance = (_LINEAR_TOLERANCE if self._linear else _SEARCH_TOLERANCE) * max(1, abs(reached))
        if objective is not None:
            require(abs(reached - objective) <= tolerance, f"expected the objective {objective:.9g}, got {reached:.9g}")
        if not self._linear:
            proven = found.bound is not None and abs(found.bound - reached) <= tolerance
            require(proven, f"the bound {found.bound} does not meet the objective {reached:.9g}")
        elif self._can.duals:
            self._check_duals(found.values, found.duals)
        return found.values

    def _check_point(self, values: Vector) -> None:
        require(np.shape(values) == (self._model.size,), f"expected {self._model.size} values, got {np.shape(values)}")
        activity = self._matrix @ values
        for what, excess in (
            ("a bound", np.maximum(self._lower - values, values - self._upper)),
            ("a row", np.maximum(self._row_lower - activity, activity - self._row_upper)),
        ):
            require(excess.max(initial=0) <= _LINEAR_TOLERANCE, f"its point breaks {what} by {excess.max(initial=0):g}")
        whole = values[self._integers]
        require((abs(whole - whole.round()) <= _INTEGER_TOLERANCE).all(), f"its integers are not whole: {whole}")
        for block in self._model.cones.values():
            x, y, u, w = (part.at(values) for part in block.parts)
            excess = x * x + y * y - u * w
            worst = np.max([abs(excess) if block.kind == "equation" else excess, -u, -w])
            require(worst <= _SEARCH_TOLERANCE, f"its point breaks the {block.kind} {block.name!r} by {worst:g}")

    def _check_duals(self, values: Vector, duals: Vector | None) -> None:
        if duals is None or np.shape(duals) != self._row_lower.shape:
            raise AssertionError(f"expected {len(self._row_lower)} duals, one for each row, got {duals}")
        # A positive multiplier belongs to a lower side that is met, and a negative one to an upper side.
        multipliers = np.r_[duals, self._cost - self._matrix.T @ duals]
        levels = np.r_[self._matrix @ values, values]
        sides = np.where(multipliers > 0, np.r_[self._row_lower, self._lower], np.r_[self._row_upper, self._upper])
        worst = np.minimum(abs(multipliers), abs(levels - sides)).max(initial=0)
        require(worst <= _LINEAR_TOLERANCE, f"its duals break the optimality conditions by {worst:g}")
