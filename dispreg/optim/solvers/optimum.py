"""A solution of a programme, and what its duals prove.

Any duals give a true bound once their residual is charged to the variables' bounds: Neumaier and Shcherbina (2004).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import lsqr

from dispreg.base.arrays import Indices, Vector
from dispreg.optim.solvers.scaled import ScaledProblem, ScaledRows

_GAP = 1e-7  # in scaled units; if the proven bound is farther below the optimum, better duals are sought


class Proof:
    """The duals of one linear solve, in scaled units: the solver's, or the explicit dual's if those prove more."""

    def __init__(
        self,
        problem: ScaledProblem,
        rows: ScaledRows,
        cost: Vector,
        point: Vector,
        duals: Vector | None,
        explicit_dual: Callable[[], Vector],
    ) -> None:
        self.problem, self.rows, self.cost = problem, rows, cost
        self.offered = duals if duals is not None and len(duals) == len(rows) else np.zeros(len(rows))
        self._claimed, self._explicit_dual = float(cost @ point), explicit_dual

    def _with_bound(self, duals: Vector) -> tuple[float, Vector]:
        normal, least = self.problem.aggregate(self.rows, duals)
        return least + self.problem.least(self.cost - normal), duals

    @cached_property
    def best(self) -> tuple[float, Vector]:
        """The proven bound on the cost, and its duals."""
        best = self._with_bound(self.offered)
        for other in (lambda _: self._explicit_dual(), self._refined):
            if not best[0] >= self._claimed - _GAP:
                best = max(self._with_bound(other(best[1])), best, key=lambda proof: proof[0])
        return best

    def _refined(self, duals: Vector) -> Vector:
        """The duals, corrected by least squares for the tiny coefficients that solvers drop.

        Those leave a residual, which would ruin the bound if its column has no bounds.
        """
        residual = self.cost - self.problem.aggregate(self.rows, duals)[0]
        # An equation's dual may have either sign, so even one that the solver left at zero can take up a residual.
        active = np.flatnonzero(np.isfinite(duals) & ((duals != 0) | (self.rows.lower == self.rows.upper)))
        basic = np.flatnonzero(abs(residual) < _GAP * 10)
        refined = duals.copy()
        if len(active) and len(basic):
            refined[active] += lsqr(self.rows.matrix[active][:, basic].T, residual[basic], atol=1e-10, btol=1e-10)[0]
        return refined


@dataclass(frozen=True, eq=False)
class Optimum:
    """The result of one solve. The values are ``settled`` if they meet the cones to the accuracy asked for.

    `bound` and `cut` are checked against the rows, so they hold even for bad duals. They are computed on demand: ask
    for them before changing a bound of the programme.
    """

    values: Vector
    objective: float
    settled: bool
    _proof: Proof
    _cost_unit: float
    solver_bound: float | None = None  # for a model with integers, where no duals prove one

    @property
    def bound(self) -> float:
        """A proven lower bound on the cost."""
        return self._proof.best[0] * self._cost_unit if self.solver_bound is None else self.solver_bound

    def cut(self, columns: Indices, first_rows: int, trusting: bool = False) -> tuple[Vector, float]:
        """``normal @ x[columns] <= offset`` for every solution of the model's first rows, its cones and its bounds.

        ``trusting`` takes the solver's duals as they are. The cut still holds, but may be too weak to be of use.
        """
        problem, rows = self._proof.problem, self._proof.rows
        duals = self._proof.offered if trusting else self._proof.best[1]
        normal, least = problem.aggregate(rows, np.where((rows.origin < first_rows) | problem.is_plane(rows), duals, 0))
        others = -normal
        others[columns] = 0
        offset = -least - problem.least(others)
        return -normal[columns] / problem.scale[columns] * self._cost_unit, offset * self._cost_unit

    def multipliers(self) -> Vector:
        """How fast the cost rises with the active side of each row, and then with the radius of each cone.

        A positive entry belongs to a lower side, and a negative one to an upper side.
        """
        problem, rows, duals = self._proof.problem, self._proof.rows, self._proof.best[1]
        matrix = problem.model.flat_rows[0]
        count = matrix.shape[0] + sum(map(len, problem.model.cones.values()))
        found = np.bincount(rows.origin, duals * rows.factor, count).astype(float)
        reduced = (self._proof.cost - rows.matrix.T @ duals) / problem.scale
        source = np.where(reduced > 0, problem.stated.lower_row, problem.stated.upper_row)
        np.add.at(found, source[source >= 0], reduced[source >= 0] / matrix.data[matrix.indptr[source[source >= 0]]])
        return found * self._cost_unit
