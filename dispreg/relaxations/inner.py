"""The inner approximation: the convex restriction, linearised where that serves best."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.errors import InputError, SolverError
from dispreg.model.affine import Vector
from dispreg.model.intervals import is_contradictory
from dispreg.model.model import Model
from dispreg.relaxations.base import CONES, DISCS, Context, Relaxation, contradiction
from dispreg.relaxations.branch_flow.linearisation_point import find_nominal
from dispreg.relaxations.branch_flow.restriction import restriction
from dispreg.solvers.programme import INSIDE, Infeasible, Programme

# How far from the calm point towards the surplus one the losses are linearised, in the order tried.
_SHARES = (1.0, 0.5, 0.0)


@dataclass(frozen=True)
class Inner(Relaxation):
    """The restriction whose projection is a safe region. It stands alone, not in a chain."""

    guarantee = "inner"
    keyword = "inner"
    needs = removes = frozenset({CONES, DISCS})

    def apply(self, model: Model, context: Context) -> Model:
        return restrict(model, context)


def restrict(exact: Model, context: Context, boxed: bool = False) -> Model:
    """With ``boxed``, a solution certifies every deviation within "spread_dw_mw" of "dw_mw" at once."""
    if not context.feeder.study.has_standard_physics or len(exact.surfaces) > 1:
        raise InputError("inner is proven for the built-in power flow equations only, and this study changes them")
    settled = context.settled(exact)
    if is_contradictory(settled):
        return contradiction(exact)
    try:
        nominal = find_nominal(settled, context)
    except Infeasible:
        return contradiction(exact)
    # A linearisation far from the forecast can lose it, or even every point.
    for wanted in (None,) if nominal.forecast is None else (nominal.forecast, None):
        for share in _SHARES:
            rays = nominal.calm + share * (nominal.surplus - nominal.calm)
            model = restriction(exact, settled.known, rays, context.feeder, boxed)
            if _admits(model, wanted, context):
                return model
    return model


def _admits(model: Model, dw: Vector | None, context: Context) -> bool:
    """Whether the model seems to have a solution, at ``dw`` if that is given."""
    model = model if dw is None else model.with_bounds("dw_mw", dw, dw)
    # The narrowest intervals are sought, since a simplex method can stall where nothing has a cost.
    cost = np.zeros(model.size)
    cost[model.variables["spread_l"].columns] = 1
    try:
        programme = Programme(model, context.engine, context.deadline, INSIDE)
        programme.set_cost(cost)
        programme.minimise()
    except (Infeasible, SolverError):
        return False
    return True
