"""Proofs that a model with its deviations fixed has no solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dispreg.optim.model.affine import Affine
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.deadline import Deadline
from dispreg.optim.solvers.interface import Solution
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible, Programme
from dispreg.optim.solvers.registry import Engine
from dispreg.optim.solvers.scaled import ScaledProblem
from dispreg.proofs.formulations.choice import formulation_of
from dispreg.proofs.relaxations.base import Context


def empty_relaxation(model: Model, context: Context) -> Model | None:
    """The convex relaxation within the proven bounds, if a checked certificate shows that it has no solution."""
    formulation = formulation_of(context.feeder)
    relaxed = formulation.convex.apply(_with_proven_bounds(model, formulation.states), context)
    try:
        Programme(relaxed, context.engine, context.deadline, ConeAccuracy(relative=1e-6)).minimise()
    except Infeasible:
        return relaxed
    return None


def tightened(model: Model, context: Context) -> Model:
    """The model after one more round of bound tightening. Its bounds cross if that proves it infeasible."""
    model = context.settled(model)
    if is_contradictory(model):
        return model
    narrower = formulation_of(context.feeder).tightening.apply(model, context)
    return model.knowing(None, *(ends[: model.size] for ends in narrower.known)).noting(*narrower.notes)


def solve_globally(model: Model, states: tuple[str, ...], engine: Engine, deadline: Deadline) -> Solution:
    """Spatial branch and bound on the exact equations, within the proven bounds."""
    problem = ScaledProblem(_with_proven_bounds(model, states, padding=1e-5))
    if problem.contradictory:
        return Solution("infeasible")
    scaled = problem.as_model(problem.rows, integers=True)
    for cones in model.cones.values():
        size = float(abs(problem.in_scaled_columns(cones.x.matrix)).max()) or 1.0
        parts = cones.scaled_parts(float(cones.balance.max()), size)
        x, y, u, w = (Affine(problem.in_scaled_columns(part.matrix), part.constant) for part in parts)
        scaled = scaled.with_cones(f"#{cones.name}", x, y, u, w, kind=cones.kind)
    found = engine.open(scaled).solve(deadline.remaining())
    return found if found.values is None else replace(found, values=found.values[: model.size] * problem.scale)


def _with_proven_bounds(model: Model, states: tuple[str, ...], padding: float = 0.0) -> Model:
    """Imposes the states' proven bounds. Without padding, a global solver may wrongly call a very thin box empty."""
    low, high = model.known[0] - padding * model.scale, model.known[1] + padding * model.scale
    for name in states:
        columns = model.variables[name].columns
        model = model.with_bounds(name, low[columns], np.maximum(low, high)[columns])
    return model
