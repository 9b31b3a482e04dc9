"""The power flow equations linearised at the forecast."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.errors import Fault, InputError
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Cones
from dispreg.optim.model.expansion import expansion
from dispreg.optim.model.model import Model
from dispreg.physics.base import Feeder
from dispreg.proofs.relaxations.base import CONES, Context, Relaxation


@dataclass(frozen=True)
class FirstOrder(Relaxation):
    """Each equation to first order at the forecast's power flow. It is exact there, and gains and loses points.

    Ratings stay circles and current limits stay cones, so that both hold in either direction of flow.
    """

    keyword = "first_order"
    needs = frozenset({CONES})

    def apply(self, model: Model, context: Context) -> Model:
        point, surfaces = _forecast(context.feeder), model.surfaces
        # The tangent of l goes below zero where the flow reverses, so bounds that hold only for exact solutions go.
        freed = {name: model.variables[name].freed() for name in context.feeder.equations.squares}
        model = model.without(*(name for name, rows in model.rows.items() if rows.implied))
        model = replace(model, variables={**model.variables, **freed})
        model = replace(model, known=model.bounds)
        for cones in surfaces:
            if any((part.matrix.indices >= len(point)).any() for part in cones.parts):
                problem = f"the equations {cones.name!r} have variables to which a power flow gives no value"
                raise InputError(Fault(problem, "Choose another relaxation.", str(self)))
            relation = expansion(cones, np.pad(point, (0, model.size - len(point)))).equals(0)
            model = model.without(cones.name).with_rows(cones.name, relation, cones.labels, dim=cones.dim)
            model = _with_true_currents(model, cones)
        laws = context.feeder.equations.law_tangents(model, context.feeder, np.pad(point, (0, model.size - len(point))))
        return context.settled(model.with_rows(model.free_name("law_tangents"), laws.equals(0)))


def _forecast(feeder: Feeder) -> Vector:
    flow = feeder.equations.power_flow(feeder)
    if (point := flow.solve(flow.scheduled())) is None:
        problem = "the forecast has no power flow to linearise at"
        raise InputError(Fault(problem, "Check the loads with `dispreg flow`, or choose another relaxation."))
    return point


def _with_true_currents(model: Model, cones: Cones) -> Model:
    """Keeps current limits convex and two-sided: a rated l is its tangent plus a remainder that a cone bounds.

    With the tangent alone, the limit would hold only in the forecast's direction of flow.
    """
    rows = model.rows.get("current")
    if rows is None:
        return model
    weights = (widen(rows.matrix, model.size) @ widen(cones.w.matrix, model.size).T).maximum(0)
    # A sum that merely includes a squared current is not one.
    rated = np.flatnonzero(weights.sum(axis=0) * (np.diff(cones.w.matrix.indptr) == 1))
    if not len(rated):
        return model
    name, labels = model.free_name(f"{cones.name}_remainder"), [cones.labels[entry] for entry in rated]
    x, y, u, w = (part[rated] for part in cones.parts)
    model = model.with_variables(name, labels, lower=0, dim=f"rated_{cones.dim}", scale=cones.balance[rated] ** 2)
    remainder = (model[name] / w.matrix.power(2).sum(axis=1)).combined(weights[:, rated])
    whole = Affine(rows.matrix, np.zeros(len(rows))) + remainder
    model = replace(model, rows={**model.rows, rows.name: replace(rows, matrix=whole.matrix)})
    parts = x, y, u, w + model[name]
    return model.with_cones(f"{name}_cone", *parts, labels, dim=f"rated_{cones.dim}", balance=cones.balance[rated])
