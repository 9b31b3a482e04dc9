"""Where the inner restriction linearises the losses. Any choice is safe; a good one gives a larger region."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dispreg.model.affine import Vector
from dispreg.model.model import Model
from dispreg.relaxations.base import Context
from dispreg.relaxations.envelope import with_envelopes
from dispreg.relaxations.tangents import with_tangents
from dispreg.solvers.programme import ConeAccuracy, Programme

_COARSE = 0.1


@dataclass(frozen=True, eq=False)
class Nominal:
    """Each branch's (P, Q)/v, as two rows, at two operating points of the relaxation.

    A lower bound on the losses matters where there is too much power, at ``surplus``. ``calm`` has the least loss: at
    ``forecast``, or anywhere if that is None because the forecast is infeasible.
    """

    surplus: Vector
    calm: Vector
    forecast: Vector | None


def find_nominal(model: Model, context: Context) -> Nominal:
    """Raises Infeasible if the study has no feasible point."""
    relaxed = with_tangents(with_envelopes(model), _COARSE)
    units = relaxed.variables["dw_mw"]
    # Moving away from the forecast costs far more than any loss, so the least loss is sought there if it can be.
    forecast = np.clip(0, units.lower, units.upper)
    relaxed = relaxed.with_variables("away", units.labels, lower=0, dim=units.dim, scale=units.scale)
    offset = relaxed["dw_mw"] - forecast
    relaxed = relaxed.with_rows("away_up", relaxed["away"] >= offset).with_rows("away_down", relaxed["away"] >= -offset)
    programme = Programme(relaxed, context.engine, context.deadline, ConeAccuracy(relative=_COARSE))

    def solution(**costs: ArrayLike) -> Vector:
        cost = np.zeros(relaxed.size)
        for name, values in costs.items():
            cost[relaxed.variables[name].columns] = values
        programme.set_cost(cost)
        return programme.minimise().values

    def rays(point: Vector) -> Vector:
        parts = [part.at(point) for cones in model.surfaces for part in cones.parts[:3]]
        x, y, u = parts or np.empty((3, 0))
        return np.array([x, y]) / u.clip(1e-2)

    calm = solution(l=abs(context.feeder.z), away=100.0)
    injection = context.feeder.unit_power.real.sum(axis=0)
    surplus = np.mean([solution(dw_mw=-injection * (1 + favoured)) for favoured in np.eye(len(units))], axis=0)
    at_forecast = (relaxed["away"].at(calm) <= 1e-7 * units.scale).all()
    return Nominal(rays(surplus), rays(calm), forecast if at_forecast else None)
