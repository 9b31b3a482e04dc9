"""Minimisation over a model with integers. A lower bound then rests on the solver's branch and bound."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.errors import Fault, InputError, SolverError, listed
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.interface import Solution
from dispreg.optim.solvers.optimum import Optimum
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible, Programme
from dispreg.optim.solvers.registry import Engine

Choice = tuple[tuple[str, tuple[int, ...]], ...]  # a value for each integer variable, block by block

RESTS_ON_SOLVER = (
    "The model has integers, so what is called impossible rests on the solver's bound, with no certificate."
)
_SOLVER_ROUNDING = 1e-7  # in scaled units


class MixedProgramme(Programme):
    """A programme whose integers are kept whole. Its optimum has a ``bound``, but no cut and no multipliers."""

    def __init__(self, model: Model, engine: Engine, deadline: Deadline, accuracy: ConeAccuracy) -> None:
        if not engine.can.integers:
            problem = f"{engine} cannot solve for the integers {listed([block.name for block in model.integers])}"
            raise InputError(Fault(problem, "Choose another solver; `dispreg solvers` lists them."))
        super().__init__(model, engine, deadline, accuracy)
        self._use_native = False
        self._infeasible_before = False

    def _linear_model(self) -> Model:
        return self.problem.as_model(self.problem.widened(self.rows, self._slack), integers=True, given=self._in_solver)

    def _is_infeasible(self, solution: Solution) -> bool:
        """With no certificate to check, the solver must say so again after a cold start."""
        again, self._infeasible_before = self._infeasible_before, solution.status == "infeasible"
        return again and self._infeasible_before

    def _optimum(self, solution: Solution, point: Vector, values: Vector, settled: bool) -> Optimum:
        self._infeasible_before = False
        bound = -math.inf if solution.bound is None else min(solution.bound, float(self.scaled_cost @ point))
        found = super()._optimum(solution, point, values, settled)
        return replace(found, solver_bound=(bound - _SOLVER_ROUNDING) * self.cost_unit)


def programme_for(model: Model, engine: Engine, deadline: Deadline, accuracy: ConeAccuracy) -> Programme:
    """A programme that keeps the model's integers whole, if it has any."""
    return (MixedProgramme if model.integers else Programme)(model, engine, deadline, accuracy)


def dive_succeeds(model: Model, engine: Engine, deadline: Deadline, accuracy: ConeAccuracy) -> bool:
    """Whether rounding up one integer after another finds a solution. That refutes a solver's "infeasible"."""
    programme = Programme(model, engine, deadline, accuracy)
    columns = np.concatenate([block.columns for block in model.integers])
    with suppress(Infeasible, SolverError):
        for _ in range(len(columns) + 1):
            values = programme.minimise().values[columns]
            if not (fractional := abs(values - np.rint(values)) > 1e-6).any():
                return True
            chosen = [np.where(fractional, values % 1, 0).argmax()]
            programme.fix(columns[chosen], np.ceil(values[chosen]))
    return False


def choice_at(model: Model, values: Vector) -> Choice:
    return tuple((block.name, tuple(np.rint(values[block.columns]).astype(int).tolist())) for block in model.integers)


def with_choice(model: Model, choice: Choice) -> Model:
    for name, values in choice:
        model = model.with_bounds(name, values, values)
    return model
