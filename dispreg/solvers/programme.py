"""Repeated minimisation over one convex model, with cones met by tangent planes and every claim checked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dispreg.errors import InputError, SolverError
from dispreg.model.affine import Indices, Vector
from dispreg.model.model import Model
from dispreg.solvers.deadline import Deadline, TimeUp
from dispreg.solvers.duality import proves_infeasible, solve_dual
from dispreg.solvers.interface import Session, Solution
from dispreg.solvers.planes import ConePlanes
from dispreg.solvers.registry import Engine
from dispreg.solvers.scaled import ScaledProblem, ScaledRows, power_of_two

_MOST_ROUNDS = 300
_CERTIFICATE_GAP = 1e-7  # in scaled units; duals that prove less than this are replaced
_BORDERLINE_SLACK = 1e-7
_LAZY_TOLERANCE = 8e-9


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


INSIDE = ConeAccuracy(relative=4e-3, inward=True)  # a finer margin needs many more planes and gains little


class Optimum:
    """A solution, and what its duals prove. Each proof is checked against the rows, so it holds even for bad duals."""

    def __init__(self, programme: Programme, solution: Solution, point: Vector, values: Vector, settled: bool) -> None:
        self._programme, self._rows, self._cost = programme, programme.rows, programme.scaled_cost
        self._unit, self._linear_cost = programme.cost_unit, float(self._cost @ point)
        complete = solution.duals is not None and len(solution.duals) == len(self._rows)
        self._offered = np.asarray(solution.duals) if complete else np.zeros(len(self._rows))
        self.values = values * programme.problem.scale
        self.objective = float(self._cost @ values) * self._unit
        self.settled = settled  # whether the values meet the cones to the accuracy asked for

    def _bound_from(self, duals: Vector) -> float:
        problem = self._programme.problem
        normal, floor = problem.aggregate(self._rows, duals)
        return floor + problem.least(self._cost - normal)

    @cached_property
    def _proof(self) -> tuple[float, Vector]:
        programme = self._programme
        proofs = [(self._bound_from(self._offered), self._offered)]
        if not proofs[0][0] >= self._linear_cost - _CERTIFICATE_GAP:
            duals = solve_dual(programme.problem, self._rows, self._cost, programme.engine, programme.deadline)
            proofs.append((self._bound_from(duals), duals))
        return max(proofs, key=lambda proof: proof[0])

    @property
    def bound(self) -> float:
        """A proven lower bound on the cost. Ask for proofs before the programme's bounds change."""
        return self._proof[0] * self._unit

    def cut(self, columns: Indices, first_rows: int, trusting: bool = False) -> tuple[Vector, float]:
        """``normal @ x[columns] <= offset`` for every solution of the model's first rows, its cones and its bounds.

        ``trusting`` takes the solver's duals as they are. The cut still holds, but may be too weak to be of use.
        """
        problem, origin = self._programme.problem, self._rows.origin
        left_out = (origin >= first_rows) & (origin < len(problem.model.flat_rows[1]))
        normal, floor = problem.aggregate(
            self._rows, np.where(left_out, 0, self._offered if trusting else self._proof[1])
        )
        others = -normal
        others[columns] = 0
        return -normal[columns] / problem.scale[columns] * self._unit, (-floor - problem.least(others)) * self._unit

    def multipliers(self) -> Vector:
        """How fast the cost rises with the active side of each row, and then with the radius of each cone.

        A positive entry belongs to a lower side, and a negative one to an upper side.
        """
        problem, rows, duals = self._programme.problem, self._rows, self._proof[1]
        matrix = problem.model.flat_rows[0]
        count = matrix.shape[0] + sum(map(len, problem.model.cones.values()))
        found = np.bincount(rows.origin, duals * rows.factor, count).astype(float)
        reduced = (self._cost - rows.transposed @ duals) / problem.scale
        source = np.where(reduced > 0, problem.stated.lower_row, problem.stated.upper_row)
        np.add.at(found, source[source >= 0], reduced[source >= 0] / matrix.data[matrix.indptr[source[source >= 0]]])
        return found * self._unit


class Programme:
    """One warm solver session on a convex model. The planes that one solve adds stay for the next."""

    def __init__(self, model: Model, engine: Engine, deadline: Deadline, accuracy: ConeAccuracy) -> None:
        if model.cones_of("equation"):
            raise InputError("the model is not convex. Start the chain with a relaxation such as soc or hull.")
        self.engine, self.deadline = engine, deadline
        self.problem = ScaledProblem(model)
        self.rows = self.problem.rows
        self.scaled_cost, self.cost_unit = np.zeros(model.size), 1.0
        self.solves = 0
        self._planes = ConePlanes(self.problem)
        allowance = accuracy.absolute + accuracy.relative * self._planes.size
        allowance = np.maximum(allowance, self._planes.resolution)
        self._margin, self._allowed = (allowance, 0 * allowance) if accuracy.inward else (0 * allowance, allowance)
        self._use_native = engine.can.cones and self._planes.count > 0 and not (accuracy.inward or accuracy.relative)
        self._last_tight = np.zeros(0)
        self._slack = 0.0
        self._has_all_lazy_rows = not len(self.problem.lazy_rows)
        self._session: Session | None = None
        self._native: Session | None = None

    @property
    def all_rows(self) -> ScaledRows:
        """The model's rows, the lazy ones included, and the cones' planes so far."""
        planes = np.flatnonzero(self.rows.origin >= len(self.problem.model.flat_rows[1]))
        return self.problem.rows + self.problem.lazy_rows + self.rows[planes]

    def fix(self, columns: Indices, values: Vector) -> None:
        """Holds columns at values. They must have been free in the model."""
        scaled = values / self.problem.scale[columns]
        self.problem.lower[columns] = self.problem.upper[columns] = scaled
        for session in filter(None, (self._session, self._native)):
            session.set_bounds(columns, scaled, scaled)

    def set_cost(self, cost: Vector) -> None:
        scaled = cost * self.problem.scale
        self.cost_unit = float(power_of_two(abs(scaled).max(keepdims=True))[0])
        self.scaled_cost = scaled / self.cost_unit
        for session in filter(None, (self._session, self._native)):
            session.set_cost(self.scaled_cost)

    def minimise(self, rough_above: float = np.inf) -> Optimum:
        """Raises Infeasible, Unbounded, TimeUp or SolverError.

        Once the cost is above ``rough_above``, the cones need to hold only to a small share of it.
        """
        if self.problem.contradictory:
            raise Infeasible
        self._forget_idle_planes()
        native = self._solve_natively()
        for _ in range(_MOST_ROUNDS):
            solution, point = self._solve_linear()
            if len(lazy := self.problem.broken_lazy_rows(point, _LAZY_TOLERANCE + self._slack)):
                self._add(self.problem.lazy_rows[lazy])
                continue
            if not self._planes.count:
                return Optimum(self, solution, point, point, True)
            excess, cost = self._planes.excess(point), self.scaled_cost @ point
            broken = np.flatnonzero(excess > self._allowed)
            if not len(broken) or (cost * self.cost_unit > rough_above and excess.max() < 0.05 * cost * self.cost_unit):
                self._note_tight_planes(point)
                return Optimum(self, solution, point, point, not len(broken))
            if native is not None and (self.scaled_cost @ native - cost) * self.cost_unit <= self._allowed.max():
                return Optimum(self, solution, point, native, True)
            self._add(self._planes.tangents(point, broken, self._margin))
        raise SolverError(f"the tangent planes do not converge on {self.engine}. Try a larger tolerance.")

    def loosen(self) -> None:
        """Starts cold, with slightly wider rows. A model with no interior has enormous duals, which prove nothing."""
        self._session, self._slack = None, _BORDERLINE_SLACK

    def _open(self, model: Model) -> Session:
        session = self.engine.open(model)
        session.set_cost(self.scaled_cost)
        return session

    def _run(self, session: Session) -> Solution:
        self.solves += 1
        solution = session.solve(self.deadline.remaining())
        if solution.status == "limit" and self.deadline.remaining() is not None:
            raise TimeUp
        return solution

    def _solve_linear(self) -> tuple[Solution, Vector]:
        for attempt in range(3):
            if self._session is None:
                self._session = self._open(self.problem.as_model(self.problem.widened(self.rows, self._slack)))
            solution = self._run(self._session)
            if solution.status == "optimal" and solution.values is not None and np.isfinite(solution.values).all():
                return solution, solution.values
            if solution.status == "unbounded" and not self._has_all_lazy_rows:
                self._has_all_lazy_rows = True
                self._add(self.problem.lazy_rows)
                return self._solve_linear()
            if solution.status == "unbounded":
                raise Unbounded(f"{self.engine} finds the model unbounded")
            if proves_infeasible(self.problem, self.rows, self.engine, self.deadline):
                raise Infeasible
            # First a cold start, then slightly wider rows: a model on the edge of feasibility has no proof either way.
            self._session, self._slack = None, max(self._slack, attempt * _BORDERLINE_SLACK)
        said = f": {solution.message}" if solution.message else ""
        raise SolverError(f"{self.engine} gave no answer that holds (status {solution.status}{said})")

    def _solve_natively(self) -> Vector | None:
        """The optimum over the solver's own cones. Its tangent planes then let the linear solve prove it."""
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
            self._add(self._planes.tangents(solution.values, touching, self._margin))
        return solution.values if (excess <= self._allowed).all() else None

    def _add(self, planes: ScaledRows) -> None:
        if self._session is not None:
            given = self.problem.widened(planes, self._slack)
            self._session.add_rows(given.for_solver, given.lower, given.upper)
        self.rows += planes
        self._last_tight = np.r_[self._last_tight, np.full(len(planes), self.solves)]

    def _note_tight_planes(self, point: Vector) -> None:
        slack = (self.rows.upper - self.rows.matrix @ point)[len(self.problem.rows) :]
        self._last_tight[slack < 1e-8] = self.solves

    def _forget_idle_planes(self) -> None:
        """Keeps the solves fast: when the planes grow too many, only the most recently used third stays."""
        most, first = 500 + 15 * self._planes.count + len(self.problem.lazy_rows), len(self.problem.rows)
        if len(self._last_tight) > most:
            kept = np.sort(np.argsort(self._last_tight, kind="stable")[-(most // 3) :])
            self.rows, self._last_tight = self.rows[np.r_[np.arange(first), first + kept]], self._last_tight[kept]
            self._session, self._has_all_lazy_rows = None, not len(self.problem.lazy_rows)
