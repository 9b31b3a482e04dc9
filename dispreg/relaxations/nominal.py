"""Where the inner restriction linearises the losses."""

from __future__ import annotations

import numpy as np

from dispreg.model.affine import Vector
from dispreg.model.model import Model
from dispreg.relaxations.base import Context
from dispreg.relaxations.envelope import with_envelopes
from dispreg.relaxations.tangents import with_tangents
from dispreg.solvers.programme import ConeAccuracy, Infeasible, Programme

_COARSE = 0.1


def nominal_rays(model: Model, context: Context) -> tuple[Vector, Vector] | None:
    """Each branch's (P, Q)/v, averaged over points of greatest injection; None if the study has no feasible point.

    A lower bound on the losses matters where there is too much power, so that is where it should be accurate.
    """
    relaxed = with_tangents(with_envelopes(model), _COARSE)
    programme = Programme(relaxed, context.engine, context.deadline, ConeAccuracy(relative=_COARSE))
    injection = context.feeder.unit_power.real.sum(axis=0)
    points = []
    try:
        for favoured in np.eye(len(injection)):
            cost = np.zeros(relaxed.size)
            cost[relaxed.variables["dw_mw"].columns] = -injection * (1 + favoured)
            programme.set_cost(cost)
            points.append(programme.minimise().values)
    except Infeasible:
        return None
    if not model.surfaces:
        return np.empty(0), np.empty(0)
    x, y, u, _ = (part.at(np.mean(points, axis=0)) for part in model.surfaces[0].parts)
    return x / u.clip(1e-2), y / u.clip(1e-2)
