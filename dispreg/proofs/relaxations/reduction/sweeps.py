"""Interval arithmetic as a backward/forward sweep. The general propagation moves a bound only one branch a pass."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.intervals import outer_range, settle
from dispreg.optim.model.model import Model
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.proofs.relaxations.base import Context
from dispreg.proofs.relaxations.branch_flow.premise import radial_feeder
from dispreg.proofs.relaxations.reduction.linearisations import continuations, drawn_between, parents

_ROUNDING = 1e-13  # relative; each bound is rounded outwards by this


def settled_along_paths(model: Model, context: Context) -> Model:
    """As `Context.settled`, for a model that holds the built-in equations."""
    return settle(model, lambda: context.deadline.passed, _Paths(model, radial_feeder(context)))


class _Paths:
    """The equations ``x[later] = factor x[earlier] + rest`` for flows and voltages, from the substations outwards."""

    def __init__(self, model: Model, feeder: RadialFeeder) -> None:
        p, q, v = (model.variables[name].columns for name in ("P", "Q", "v"))
        # A path that follows the larger subtree at each fork is left only a few times on the way to any bus.
        next_ = continuations(feeder, feeder.below(np.ones(len(v))))
        before, fixed = parents(feeder)[next_], np.setdiff1d(np.arange(len(p)), feeder.tap_link)
        z, l = feeder.z, model["l"]
        lost = l[np.r_[before, before]] * np.r_[z.real[before], z.imag[before]]
        rise = l * abs(z) ** 2 - model["P"] * (2 * z.real) - model["Q"] * (2 * z.imag)
        self._rest = Affine.join([-(lost + drawn_between(model, feeder, next_)), rise[fixed]])
        earlier = np.r_[p[before], q[before], v[feeder.up[fixed]]]
        later = np.r_[p[next_], q[next_], v[feeder.down[fixed]]]
        self._links = earlier.tolist(), later.tolist(), np.r_[np.ones(2 * len(next_)), feeder.tap[fixed] ** -2].tolist()

    def __call__(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        least, most = outer_range(self._rest, lower, upper)
        return -self._carried(-lower, -least, -most), self._carried(upper, most, least)

    def _carried(self, upper: Vector, most: Vector, least: Vector) -> Vector:
        """Upper bounds, carried towards the substations and then away from them."""
        bounds = upper.tolist()
        for earlier, later, factor, rest in zip(*map(reversed, (*self._links, least.tolist())), strict=True):
            bounds[earlier] = min(bounds[earlier], (bounds[later] - rest + _ROUNDING * abs(bounds[later])) / factor)
        for earlier, later, factor, rest in zip(*self._links, most.tolist(), strict=True):
            bounds[later] = min(bounds[later], factor * bounds[earlier] + rest + _ROUNDING * abs(bounds[earlier]))
        return np.array(bounds)
