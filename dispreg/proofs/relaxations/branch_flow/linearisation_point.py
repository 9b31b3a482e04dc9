"""Where the convex restriction linearises the losses. Any choice is safe; a good one gives a larger region."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dispreg.base.arrays import Vector
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.programme import ConeAccuracy, Infeasible, Programme
from dispreg.physics.quantities import AXIS, SPREAD
from dispreg.proofs.relaxations.base import Context
from dispreg.proofs.relaxations.branch_flow.premise import radial_feeder
from dispreg.proofs.relaxations.envelope import with_envelopes
from dispreg.proofs.relaxations.inverter_sides import with_inverter_sides

_ACCURACY = ConeAccuracy(relative=1e-2)  # a fixed grid of planes would leave the least loss anywhere between them
_MOST_DIRECTIONS = 8  # solves for the most injection; each favours some of the units, and their mean is taken
_LOSS_PRICE = 2.0  # MW of injection for each MVA of loss; above 1, so that inventing losses does not pay
_FALSE_LOSS = 0.25  # of the deviations; a relaxed solution with more invented loss is solved again with the price

Step = Callable[[Model], Model]


@dataclass(frozen=True, eq=False)
class LinearisationPoints:
    """Each branch's (P, Q)/v, as two rows, at two operating points of the outer relaxation.

    The tangent plane bounds the losses from below, which matters most at ``most_injection``. ``least_loss`` is at the
    ``forecast``. If the forecast is infeasible, that is None, and ``least_loss`` is as near to it as can be.
    """

    most_injection: Vector
    least_loss: Vector
    forecast: Vector | None


def find_linearisation_points(model: Model, context: Context, settled: Step, reduced: Step) -> LinearisationPoints:
    """Raises Infeasible if the study has no feasible point. The solves are on what ``reduced`` makes of the model."""
    feeder = context.feeder
    carried = [(side * feeder.carried_mw - feeder.forecast).clip(feeder.dw_lower, feeder.dw_upper) for side in (-1, 1)]
    # Capacity far beyond what the network carries would only coarsen the relaxation.
    narrow = feeder.carried_mw < feeder.dw_upper - feeder.dw_lower
    if narrow.any():
        confined = model.with_bounds("dw_mw", *np.where(narrow, carried, [[-np.inf], [np.inf]]))
        with suppress(Infeasible):
            return _points(settled(confined), context, reduced)
    return _points(model, context, reduced)


def _points(model: Model, context: Context, reduced: Step) -> LinearisationPoints:
    if SPREAD in model.variables:
        model = model.with_bounds(SPREAD, 0, 0)
    relaxed = with_envelopes(reduced(with_inverter_sides(model)))
    units = relaxed.variables["dw_mw"]
    # Moving away from the forecast costs far more than any loss, so the least loss is sought there if it can be.
    forecast = np.clip(0, units.lower, units.upper)
    relaxed = relaxed.with_variables("#away", units.labels, lower=0, dim=units.dim, scale=units.scale)
    offset, away = relaxed["dw_mw"] - forecast, relaxed["#away"]
    relaxed = relaxed.with_rows("#away_up", away >= offset).with_rows("#away_down", away >= -offset)
    programme = Programme(relaxed, context.engine, context.deadline, _ACCURACY)

    def solution(costs: dict[str, ArrayLike]) -> Vector:
        cost = np.zeros(relaxed.size)
        for name, values in costs.items():
            cost[relaxed.variables[name].columns] = values
        programme.set_cost(relaxed.lifted_cost(cost))
        return relaxed.lifted(programme.minimise().values)

    def rays(point: Vector) -> Vector:
        parts = [part.at(point) for cones in model.surfaces for part in cones.parts[:3]]
        x, y, u = parts or np.empty((3, 0))
        return np.array([x, y]) / u.clip(1e-2)

    loss = abs(radial_feeder(context).z)
    least_loss = solution({"l": loss, "#away": 100.0})
    injection, group = context.feeder.injection, np.arange(len(units)) % _MOST_DIRECTIONS

    def most_injection(price: float) -> Vector:
        favoured = [group == number for number in np.unique(group)]
        extremes = [solution({"dw_mw": -injection * (1 + some), "l": price * loss}) for some in favoured]
        return np.mean(extremes or [least_loss], axis=0)

    if AXIS in model.variables:
        # For axes such as the substation's P and Q, every side matters: mix both ends, and favour the greatest import.
        towards = 1 / relaxed.variables[AXIS].scale
        least = solution({AXIS: towards, "l": _LOSS_PRICE * loss / context.feeder.typical_mva})
        extreme = 0.6 * solution({AXIS: -towards}) + 0.4 * least
    else:
        # The relaxation may sink a large unit's power in losses that do not exist, far from any real power flow.
        extreme = most_injection(0.0)
        real_loss = loss @ (rays(extreme) ** 2).sum(axis=0)
        if loss @ relaxed["l"].at(extreme) - real_loss > _FALSE_LOSS * abs(relaxed["dw_mw"].at(extreme)).sum():
            extreme = most_injection(_LOSS_PRICE)
    at_forecast = (away.at(least_loss) <= 1e-7 * units.scale).all()
    return LinearisationPoints(rays(extreme), rays(least_loss), forecast if at_forecast else None)
