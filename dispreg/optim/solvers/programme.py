"""Repeated minimisation over one convex model by an LP solver, with every claim checked.

Cones are met by Kelley's cutting-plane method (1960): solve, add a tangent plane to each broken cone, and solve again.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.base.errors import InputError, SolverError
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.duality import proves_infeasible, solve_dual
from dispreg.optim.solvers.interface import Session, Solution
from dispreg.optim.solvers.narrow import NarrowSession
from dispreg.optim.solvers.optimum import Optimum, Proof
from dispreg.optim.solvers.planes import ConePlanes
from dispreg.optim.solvers.registry import Engine
from dispreg.optim.solvers.scaled import ScaledProblem, ScaledRows, power_of_two

_MOST_ROUNDS = 300  # of cutting planes in one solve; a few dozen reach the solver's own tolerance
_BORDERLINE_SLACK = 1e-7  # of a scaled row; a hundred times the solver's tolerance, so that it sees an interior
_LEAST_SENSITIVITY = 0.01  # as at 0.07 p.u. under the typical flow; at no voltage, no excess would be small enough


class Infeasible(Exception):
    """The model has no solution, by a certificate that was checked."""


class Unbounded(SolverError):
    """The cost has no lower bound over the tangent planes so far."""


@dataclass(frozen=True)
class ConeAccuracy:
    """How far beyond a cone a solution may lie: ``absolute``, plus ``relative`` to that cone's size.

    With ``inward``, the planes are moved in by that much instead, and solutions lie inside the cones.
    """

    absolute: float = 0.0
    relative: float = 0.0
    inward: bool = False


INSIDE = ConeAccuracy(relative=1e-3, inward=True)  # the margin costs about five times that share of a rating


class Programme:
    """One warm solver session on a convex model. The planes that one solve adds stay for the next.

    Integers count as continuous here, which is sound for a lower bound only. `mixed.py` honours them.
    """

    def __init__(self, model: Model, engine: Engine, deadline: Deadline, accuracy: ConeAccuracy) -> None:
        if model.cones_of("equation"):
            raise InputError("the model is not convex. Start the chain with a relaxation such as soc or hull.")
        self.engine, self.deadline = engine, deadline
        self.problem = ScaledProblem(model)
        self.rows = self.problem.rows
        self.scaled_cost, self.cost_unit = np.zeros(model.size), 1.0
        self._solves = 0
        self._planes = ConePlanes(self.problem)
        allowance = accuracy.absolute + accuracy.relative * self._planes.size
        allowance[self._planes.polygons] = 0  # their planes are finitely many, so they can be met exactly
        allowance = np.maximum(allowance, self._planes.resolution)
        self._margin, self._allowed = (allowance, 0 * allowance) if accuracy.inward else (0 * allowance, allowance)
        round_cones = self._planes.count > 0 and not len(self._planes.polygons)
        self._use_native = engine.can.cones and round_cones and not (accuracy.inward or accuracy.relative)
        self._in_solver = np.zeros(model.size, dtype=bool)  # the columns that the solver sees
        used = self.rows.matrix.indices, self.problem.lazy_rows.matrix.indices, self._planes.columns
        self._in_solver[np.concatenate([[0], *used, *(block.columns for block in model.integers)])] = True
        self._last_tight = np.zeros(len(self.rows))
        self._slack = 0.0
        self._confined = False
        self._lazy_waiting = np.ones(len(self.problem.lazy_rows), dtype=bool)
        self._session: Session | None = None
        self._native: Session | None = None

    @property
    def all_rows(self) -> ScaledRows:
        """The model's rows, the lazy ones included, and the cones' planes so far."""
        planes = np.flatnonzero(self.problem.is_plane(self.rows))
        return self.problem.rows + self.problem.lazy_rows + self.rows[planes]

    def fix(self, columns: Indices, values: Vector) -> None:
        """Holds columns at values. They must have been free in the model."""
        self._show_to_solver(columns)
        scaled = values / self.problem.scale[columns]
        self.problem.lower[columns] = self.problem.upper[columns] = scaled
        for session in filter(None, (self._session, self._native)):
            session.set_bounds(columns, scaled, scaled)

    def set_cost(self, cost: Vector) -> None:
        self._show_to_solver(np.flatnonzero(cost))
        scaled = cost * self.problem.scale
        self.cost_unit = float(power_of_two(abs(scaled).max(keepdims=True))[0])
        self.scaled_cost = scaled / self.cost_unit
        if self._confined:
            self._confined, self._session = False, None  # or a cost that is unbounded would seem to have a minimum
        for session in filter(None, (self._session, self._native)):
            session.set_cost(self.scaled_cost)

    def minimise(self, rough_above: float = np.inf) -> Optimum:
        """Raises Infeasible, Unbounded, TimeUp or SolverError.

        A minimum above ``rough_above`` is needed only roughly, so the cones may then be missed by 5% of the cost.
        """
        if self.problem.contradictory:
            raise Infeasible
        self._forget_idle_planes()
        native, before = self._solve_natively(), None
        for _ in range(_MOST_ROUNDS):
            solution, point = self._solve_with_lazy_rows()
            excess, cost = self._planes.excess(point), self.scaled_cost @ point * self.cost_unit
            broken = np.flatnonzero(excess > self._allowed_at(point))
            if not len(broken) or (cost > rough_above and excess.max() < 0.05 * cost):
                self._note_tight_planes(point)
                return self._optimum(solution, point, point, settled=not len(broken))
            if native is not None and self.scaled_cost @ native * self.cost_unit - cost <= self._allowed.max():
                return self._optimum(solution, point, native, settled=True)
            if before is not None and np.array_equal(point, before):
                break
            before = point
            self._add_rows(self._planes.tangents(point, broken, self._margin))
        if not self._confined:
            # The current in a branch of vanishing impedance costs nothing, and can grow until rounding swamps its cone.
            self._confined, self._session = True, None
            return self.minimise(rough_above)
        remedy = "Try a larger tolerance, or give every bus a lower voltage limit, which bounds the currents."
        raise SolverError(f"the tangent planes do not converge on {self.engine}. {remedy}")

    def _allowed_at(self, point: Vector) -> Vector:
        """The excess of each cone at which its flow is as accurate as was asked for, or as the solver can make it."""
        if not self._planes.count:
            return self._allowed
        wanted = self._allowed * self._planes.sensitivity(point).clip(_LEAST_SENSITIVITY)
        return np.maximum(wanted, np.minimum(self._allowed, self._planes.resolution))

    def _optimum(self, solution: Solution, point: Vector, values: Vector, settled: bool) -> Optimum:
        explicit = partial(solve_dual, self.problem, self.rows, self.scaled_cost, self.engine, self.deadline)
        proof = Proof(self.problem, self.rows, self.scaled_cost, point, solution.duals, explicit)
        return Optimum(
            values * self.problem.scale,
            float(self.scaled_cost @ values) * self.cost_unit,
            settled,
            proof,
            self.cost_unit,
        )

    def restart(self, looser: bool = False) -> None:
        """Starts cold. ``looser`` widens the rows slightly, for a model that is on the edge of feasibility."""
        self._session, self._slack = None, max(self._slack, looser * _BORDERLINE_SLACK)

    def _show_to_solver(self, columns: Indices) -> None:
        if not self._in_solver[columns].all():
            self._in_solver[columns], self._session = True, None

    def _open(self, model: Model) -> Session:
        session = self.engine.open(model)
        if model.size < len(self._in_solver):
            session = NarrowSession(session, self._in_solver, np.clip(0, self.problem.lower, self.problem.upper))
        session.set_cost(self.scaled_cost)
        return session

    def _run(self, session: Session) -> Solution:
        self._solves += 1
        return self.deadline.solve(session)

    def _solve_with_lazy_rows(self) -> tuple[Solution, Vector]:
        while True:
            try:
                solution, point = self._solve_linear()
            except Unbounded:
                if not len(wanted := np.flatnonzero(self._lazy_waiting)):
                    raise
            else:
                if not len(wanted := self.problem.broken_lazy_rows(point, self._lazy_waiting)):
                    return solution, point
            self._lazy_waiting[wanted] = False
            self._add_rows(self.problem.lazy_rows[wanted])

    def _solve_linear(self) -> tuple[Solution, Vector]:
        for attempt in range(3):
            if self._session is None:
                self._session = self._open(self._linear_model())
                if self._confined:
                    self._confine(self._session)
            solution = self._run(self._session)
            if solution.status == "optimal" and solution.values is not None and np.isfinite(solution.values).all():
                return solution, solution.values
            if solution.status == "unbounded":
                raise Unbounded(f"{self.engine} finds the model unbounded")
            if self._is_infeasible(solution):
                raise Infeasible
            # First a cold start, then slightly wider rows: a model on the edge of feasibility has no proof either way.
            self.restart(looser=attempt > 0)
        said = f": {solution.message}" if solution.message else ""
        raise SolverError(f"{self.engine} gave no answer that holds (status {solution.status}{said})")

    def _confine(self, session: Session) -> None:
        """Keeps the cones' columns within the range that certificates cover. Only the solver sees these bounds."""
        columns, problem = np.unique(self._planes.columns).astype(np.intp), self.problem
        lower, upper = (ends.clip(problem.lower, problem.upper)[columns] for ends in problem.covered)
        session.set_bounds(columns, lower, upper)

    def _linear_model(self) -> Model:
        return self.problem.as_model(self.problem.widened(self.rows, self._slack), given=self._in_solver)

    def _is_infeasible(self, solution: Solution) -> bool:
        return proves_infeasible(self.problem, self.rows, self.engine, self.deadline)

    def _solve_natively(self) -> Vector | None:
        """The optimum from a solver that has cones. Planes are added there, so that the LP's duals can prove it."""
        if not self._use_native:
            return None
        if self._native is None:
            self._native = self._open(
                self._planes.added_to(self.problem.as_model(self.problem.rows + self.problem.lazy_rows))
            )
        solution = self._run(self._native)
        if solution.status != "optimal" or solution.values is None:
            return None
        excess = self._planes.excess(solution.values)
        if len(touching := np.flatnonzero(excess > -self._allowed)):
            self._add_rows(self._planes.tangents(solution.values, touching, self._margin))
        return solution.values if (excess <= self._allowed_at(solution.values)).all() else None

    def _add_rows(self, rows: ScaledRows) -> None:
        if self._session is not None:
            given = self.problem.widened(rows, self._slack)
            self._session.add_rows(given.for_solver, given.lower, given.upper)
        self.rows += rows
        self._last_tight = np.r_[self._last_tight, np.full(len(rows), self._solves)]

    def _note_tight_planes(self, point: Vector) -> None:
        if self._planes.count:
            self._last_tight[self.rows.upper - self.rows.matrix @ point < 1e-8] = self._solves

    def _forget_idle_planes(self) -> None:
        """Keeps the solves fast: when the planes grow too many, only the most recently used half stays."""
        most, planes = 400 + 4 * self._planes.count, np.flatnonzero(self.problem.is_plane(self.rows))
        if len(planes) > most:
            idle = planes[np.argsort(self._last_tight[planes], kind="stable")[: -(most // 2)]]
            kept = np.setdiff1d(np.arange(len(self.rows)), idle)
            self.rows, self._last_tight, self._session = self.rows[kept], self._last_tight[kept], None
