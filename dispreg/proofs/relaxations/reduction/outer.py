"""Bound tightening on a reduced model. It is the first step of "tight" when only the region is wanted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.optim.model.elimination import NotEliminable
from dispreg.optim.model.intervals import outer_range
from dispreg.optim.model.model import Model
from dispreg.optim.solvers.programme import Infeasible
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.proofs.relaxations.base import Context, Relaxation, announce_final_box, contradiction
from dispreg.proofs.relaxations.branch_flow.premise import radial_feeder
from dispreg.proofs.relaxations.inverter_sides import with_inverter_sides
from dispreg.proofs.relaxations.reduction.reduced_model import Reduction, may_reduce
from dispreg.proofs.relaxations.reduction.selection import COARSE, FINE
from dispreg.proofs.relaxations.reduction.sweeps import settled_along_paths
from dispreg.proofs.relaxations.tightening import (
    BoundTightening,
    consistent,
    with_box,
    with_columns_tightened,
    with_rays_tightened,
    worth_tightening,
)


@dataclass(frozen=True)
class ReducedTightening(Relaxation):
    """`BoundTightening` on a coarse reduction. The result is reduced again, finely, within the box that was found."""

    guarantee = "outer"

    def apply(self, model: Model, context: Context) -> Model:
        feeder = radial_feeder(context)
        if not may_reduce(model, feeder):
            return BoundTightening().apply(model, context)
        model = with_inverter_sides(settled_along_paths(model.convexified(), context))
        try:
            model = _tightened(consistent(model), feeder, context)
            announce_final_box(consistent(model), context)
            reduced, impedance = _finely_reduced(model, feeder)
            for cones in reduced.surfaces:
                reduced = with_rays_tightened(reduced, cones, impedance, context)
        except Infeasible:
            return contradiction(model)
        return with_box(reduced)


def _tightened(model: Model, feeder: RadialFeeder, context: Context) -> Model:
    """The full model, with the bounds that linear programmes on a coarse reduction prove."""
    try:
        reduction = Reduction.of(model, feeder, model.known, COARSE)
        (reduced, elimination), columns = reduction.relaxed(model), _leading_columns(model, reduction)
    except NotEliminable:
        reduced, elimination, columns = model, None, worth_tightening(model, feeder)
    for _ in range(BoundTightening().rounds):
        reduced = consistent(with_columns_tightened(reduced, columns, context))
    if elimination is None:
        return reduced
    low, high = outer_range(elimination.lift, *reduced.known)
    model = model.knowing(None, *reduced.known).knowing(None, low - elimination.error, high + elimination.error)
    return settled_along_paths(consistent(model), context)


def _leading_columns(model: Model, reduction: Reduction) -> Indices:
    """The deviations, and the flows and voltages of the branches that keep their cone. The rest follows from these."""
    dw, p, q, v = (model.variables[name].columns for name in ("dw_mw", "P", "Q", "v"))
    return np.unique(np.r_[dw, p[reduction.kept], q[reduction.kept], v[reduction.feeder.up[reduction.kept]]])


def _finely_reduced(model: Model, feeder: RadialFeeder) -> tuple[Model, Vector]:
    """The reduced model, and for each cone that it keeps, the sum of |z| of the branches whose l follows it."""
    try:
        reduction = Reduction.of(model, feeder, model.known, FINE)
        return reduction.relaxed(model)[0], reduction.impedance
    except NotEliminable:
        return model, np.abs(feeder.z)
