"""A session whose solver sees only some of a model's columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Indices, Sparse, Vector
from dispreg.optim.model.csr import assembled
from dispreg.optim.solvers.interface import Session, Solution


def narrowed(matrix: Sparse, columns: Indices) -> Sparse:
    """Rows that use only these sorted columns, over those alone."""
    return assembled(matrix.data, columns.searchsorted(matrix.indices), matrix.indptr, len(columns))


class NarrowSession(Session):
    """Columns that are not ``given`` are in no row and have no cost. They stay at their value in ``resting``."""

    def __init__(self, session: Session, given: NDArray[np.bool_], resting: Vector) -> None:
        self._session, self._resting = session, resting
        self._columns = np.flatnonzero(given)

    def set_cost(self, cost: Vector) -> None:
        self._session.set_cost(cost[self._columns])

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._session.set_bounds(np.searchsorted(self._columns, columns), lower, upper)

    def add_rows(self, matrix: Sparse, lower: Vector, upper: Vector) -> None:
        self._session.add_rows(narrowed(matrix, self._columns), lower, upper)

    def solve(self, time_limit: float | None = None) -> Solution:
        solution = self._session.solve(time_limit)
        if solution.values is None:
            return solution
        values = self._resting.copy()
        values[self._columns] = solution.values
        return replace(solution, values=values)
