"""The inner approximation: the convex restriction, linearised where that serves best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import cast

import numpy as np

from dispreg.equations.exact import changed_equations
from dispreg.errors import SolverError
from dispreg.model.affine import Vector
from dispreg.model.intervals import is_contradictory
from dispreg.model.model import Model
from dispreg.relaxations.base import CONES, DISCS, Context, Relaxation, Unprovable, contradiction, require_convex
from dispreg.relaxations.branch_flow.linearisation_point import find_linearisation_points
from dispreg.relaxations.branch_flow.premise import radial_feeder
from dispreg.relaxations.branch_flow.restriction import restriction
from dispreg.solvers.programme import INSIDE, Infeasible, Programme

# How far from the least loss towards the most injection the losses are linearised, in the order tried.
_SHARES = (1.0, 0.5, 0.0)

Builder = Callable[[Vector, Vector], Model | None]  # from the rays and sizes that `restriction` takes


@dataclass(frozen=True)
class Inner(Relaxation):
    """The restriction whose projection is a safe region. It stands alone, not in a chain."""

    guarantee = "inner"
    keyword = "inner"
    needs = removes = frozenset({CONES, DISCS})

    def apply(self, model: Model, context: Context) -> Model:
        return _restrict(model, context, self.form(context), boxed=False)

    def apply_to_boxes(self, model: Model, context: Context) -> Model:
        return _restrict(model, context, self.form(context), boxed=True)

    def form(self, context: Context) -> Whole:
        return Whole(context)


class Whole:
    """The models from which a restriction is chosen, with a cone for every branch."""

    def __init__(self, context: Context) -> None:
        self.context, self.feeder = context, radial_feeder(context)

    def settled(self, model: Model) -> Model:
        return self.context.settled(model)

    def reduced(self, settled: Model) -> Model:
        """A model that holds every solution of this one."""
        return settled

    def builders(self, exact: Model, settled: Model, boxed: bool) -> list[Builder]:
        """In the order tried. The last always gives a model."""
        return [lambda rays, sizes: restriction(exact, settled.known, rays, sizes, self.feeder, boxed)[0]]


def _restrict(exact: Model, context: Context, form: Whole, boxed: bool) -> Model:
    feeder = form.feeder
    if changed_equations(exact, feeder) or any(cones.name != "branch_flow" for cones in exact.surfaces):
        raise Unprovable("inner is proven for the built-in power flow equations only, and this study changes them")
    require_convex(exact)
    settled = form.settled(exact)
    if is_contradictory(settled):
        return contradiction(exact)
    try:
        points = find_linearisation_points(settled, context, form.settled, form.reduced)
    except Infeasible:
        return contradiction(exact)
    # A linearisation far from the forecast can lose it, or even every point.
    between = [points.least_loss + share * (points.most_injection - points.least_loss) for share in _SHARES]
    # In a box, the tangent plane must hold for the least flow too.
    rays = [_nearest_to_zero(points.least_loss, points.most_injection), points.least_loss] if boxed else between
    largest = np.maximum(np.hypot(*points.least_loss), np.hypot(*points.most_injection))

    @cache
    def built(builder: Builder, number: int) -> Model | None:
        return builder(rays[number], largest if boxed else np.hypot(*rays[number]))

    builders = form.builders(exact, settled, boxed)
    for wanted in (None,) if points.forecast is None else (points.forecast, None):
        for builder, number in product(builders, range(len(rays))):
            if (model := built(builder, number)) is not None and _admits(model, wanted, context):
                return model
    return cast(Model, built(builders[-1], len(rays) - 1))


def _nearest_to_zero(one: Vector, other: Vector) -> Vector:
    return np.clip(0, np.minimum(one, other), np.maximum(one, other))


def _admits(model: Model, dw: Vector | None, context: Context) -> bool:
    """Whether the model seems to have a solution, at ``dw`` if that is given."""
    model = model if dw is None else model.with_bounds("dw_mw", dw, dw)
    # The narrowest intervals are sought, since a simplex method can stall where nothing has a cost.
    cost = np.zeros(model.size)
    cost[model.variables["spread_l"].columns] = 1
    try:
        programme = Programme(model, context.engine, context.deadline, INSIDE)
        programme.set_cost(model.lifted_cost(cost))
        programme.minimise()
    except (Infeasible, SolverError):
        return False
    return True
