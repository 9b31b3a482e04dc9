"""Certificates from an LP of their own: the dual programme for a bound, and Farkas' lemma for infeasibility."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Sparse, Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.registry import Engine
from dispreg.optim.solvers.scaled import ScaledProblem, ScaledRows

_LARGEST_COST = 1e9  # the rows' sides are the dual's costs, and contradictory bounds can make one vast


@dataclass(frozen=True, eq=False)
class DualizedRows:
    """``matrix @ x >= sides``: one row for each finite side and bound, and one with a free multiplier for an equality.

    ``to_rows`` turns multipliers of these into duals of the rows that they came from.
    """

    matrix: Sparse
    sides: Vector
    least_multiplier: Vector
    to_rows: Sparse

    @classmethod
    def of(cls, problem: ScaledProblem, rows: ScaledRows, columns: int | None = None) -> DualizedRows:
        """Over the first ``columns``, or all."""
        lower, upper = problem.lower[:columns], problem.upper[:columns]
        matrix = sparse.vstack([rows.for_solver[:, :columns], sparse.eye_array(len(lower))], format="csr")
        lower, upper = np.r_[rows.lower, lower], np.r_[rows.upper, upper]
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & (lower != upper))
        identity = sparse.eye_array(len(lower), format="csr")
        pick = sparse.vstack([identity[below], -identity[above]], format="csr")
        least = np.r_[np.where(lower[below] == upper[below], -np.inf, 0), np.zeros(len(above))]
        return cls(pick @ matrix, np.r_[lower[below], -upper[above]], least, pick.T.tocsr()[: len(rows)])

    def multipliers(self) -> Model:
        """A model with the variables "multiplier"."""
        return Model().with_variables("multiplier", range(len(self.sides)), self.least_multiplier)


def _optimum(model: Model, cost: Vector, engine: Engine, deadline: Deadline) -> Vector | None:
    session = engine.open(model)
    session.set_cost(cost / max(abs(cost).max(initial=0) / _LARGEST_COST, 1))
    solution = deadline.solve(session)
    return solution.values if solution.status == "optimal" else None


def solve_dual(problem: ScaledProblem, rows: ScaledRows, cost: Vector, engine: Engine, deadline: Deadline) -> Vector:
    """Duals for ``rows``, as the primal solution of the dual programme; zeros if that fails."""
    system = DualizedRows.of(problem, rows)
    model = system.multipliers()
    model = model.with_rows("stationarity", model["multiplier"].combined(system.matrix.T).equals(cost))
    found = _optimum(model, -system.sides, engine, deadline)
    return np.zeros(len(rows)) if found is None else system.to_rows @ found


def proves_infeasible(problem: ScaledProblem, rows: ScaledRows, engine: Engine, deadline: Deadline) -> bool:
    """Whether a Farkas certificate is found and holds: a sum of rows that no point within the bounds can meet."""
    system = DualizedRows.of(problem, rows)
    on_rows = abs(system.to_rows).sum(axis=0) > 0
    lower = np.where(on_rows, np.maximum(system.least_multiplier, -1), system.least_multiplier)
    model = Model().with_variables("multiplier", range(len(lower)), lower, np.where(on_rows, 1, np.inf))
    balance = Affine(sparse.csr_array(system.matrix.T), np.zeros(len(problem.lower)))
    found = _optimum(model.with_rows("stationarity", balance.equals(0)), -system.sides, engine, deadline)
    if found is None:
        return False
    normal, least = problem.aggregate(rows, system.to_rows @ found)
    return least + problem.least(-normal) > 0
