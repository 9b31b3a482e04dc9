"""The inner side on a radial feeder: builds the convex restriction at a few linearisation points, and takes one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import cast

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.base.errors import SolverError
from dispreg.optim.model.convexity import Unprovable, require_convex
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.programme import INSIDE, Infeasible, Programme
from dispreg.physics.exact import changed_equations
from dispreg.proofs.relaxations.base import CONES, DISCS, Context, Relaxation, contradiction
from dispreg.proofs.relaxations.branch_flow.linearisation_point import find_linearisation_points
from dispreg.proofs.relaxations.branch_flow.premise import radial_feeder
from dispreg.proofs.relaxations.branch_flow.restriction import restriction

# How far from the least loss towards the most injection the losses are linearised, in the order tried.
_SHARES = (1.0, 0.5, 0.0)

Builder = Callable[[Vector, Vector], Model | None]  # makes a restriction from the ``rays`` and ``sizes`` it is given


@dataclass(frozen=True)
class Inner(Relaxation):
    """A convex restriction: each deviation that it admits is proven safe. It stands alone, not in a chain."""

    guarantee = "inner"
    keyword = "inner"
    needs = removes = frozenset({CONES, DISCS})

    def apply(self, model: Model, context: Context) -> Model:
        return self._restricted(model, context, boxed=False)

    def apply_to_boxes(self, model: Model, context: Context) -> Model:
        return self._restricted(model, context, boxed=True)

    def _settled(self, model: Model, context: Context) -> Model:
        return context.settled(model)

    def _reduced(self, settled: Model, context: Context) -> Model:
        """The model on which linearisation points are sought. It must keep every solution of ``settled``."""
        return settled

    def _builders(self, exact: Model, settled: Model, context: Context, boxed: bool) -> list[Builder]:
        """The ways to build the restriction, in the order tried. The last always gives a model."""
        return [lambda rays, sizes: restriction(exact, settled.known, rays, sizes, radial_feeder(context), boxed)[0]]

    def _restricted(self, exact: Model, context: Context, boxed: bool) -> Model:
        feeder = radial_feeder(context)
        if changed_equations(exact, feeder) or any(cones.name != "branch_flow" for cones in exact.surfaces):
            raise Unprovable("inner is proven for the built-in power flow equations only, and this study changes them")
        require_convex(exact)
        settled = self._settled(exact, context)
        if is_contradictory(settled):
            return contradiction(exact)
        settle, reduce = partial(self._settled, context=context), partial(self._reduced, context=context)
        try:
            points = find_linearisation_points(settled, context, settle, reduce)
        except Infeasible:
            return contradiction(exact)
        low, high = points.least_loss, points.most_injection
        if boxed:  # the tangent plane must be close at the box's least flow too
            rays = [np.clip(0, np.minimum(low, high), np.maximum(low, high)), low]
        else:
            rays = [low + share * (high - low) for share in _SHARES]
        largest = np.maximum(np.hypot(*low), np.hypot(*high))

        @cache
        def built(builder: Builder, number: int) -> Model | None:
            return builder(rays[number], largest if boxed else np.hypot(*rays[number]))

        # A linearisation far from the forecast can lose it. Take the first that keeps it, or else that keeps any point.
        builders = self._builders(exact, settled, context, boxed)
        for wanted in (None,) if points.forecast is None else (points.forecast, None):
            for builder, number in product(builders, range(len(rays))):
                model = built(builder, number)
                if model is not None and _admits(model, wanted, context):
                    return model
        return cast(Model, built(builders[-1], len(rays) - 1))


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
