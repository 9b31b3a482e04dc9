"""A session whose solver sees only some of a model's columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.model.affine import Indices, Sparse, Vector
from dispreg.solvers.interface import Session, Solution


def narrowed(matrix: Sparse, given: NDArray[np.bool_]) -> Sparse:
    """Rows that use only the ``given`` columns, over those alone."""
    position = np.cumsum(given, dtype=matrix.indices.dtype) - 1
    return sparse.csr_array((matrix.data, position[matrix.indices], matrix.indptr), (matrix.shape[0], position[-1] + 1))


class NarrowSession(Session):
    """Columns that are not ``given`` are in no row and have no cost. They stay at their value in ``resting``."""

    def __init__(self, session: Session, given: NDArray[np.bool_], resting: Vector) -> None:
        self._session, self._given, self._resting = session, given, resting
        self._columns = np.flatnonzero(given)

    def set_cost(self, cost: Vector) -> None:
        self._session.set_cost(cost[self._columns])

    def set_bounds(self, columns: Indices, lower: Vector, upper: Vector) -> None:
        self._session.set_bounds(np.searchsorted(self._columns, columns), lower, upper)

    def add_rows(self, matrix: Sparse, lower: Vector, upper: Vector) -> None:
        self._session.add_rows(narrowed(matrix, self._given), lower, upper)

    def solve(self, time_limit: float | None = None) -> Solution:
        solution = self._session.solve(time_limit)
        if solution.values is None:
            return solution
        values = self._resting.copy()
        values[self._columns] = solution.values
        return replace(solution, values=values)
