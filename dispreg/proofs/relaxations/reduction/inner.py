"""The convex restriction with most branches linearised and eliminated, within a trust region."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dispreg.base.arrays import Box, Vector
from dispreg.optim.model.affine import Affine, widen
from dispreg.optim.model.blocks import Cones
from dispreg.optim.model.elimination import Definitions, Elimination, NotEliminable
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.base import Context
from dispreg.proofs.relaxations.branch_flow.premise import radial_feeder
from dispreg.proofs.relaxations.branch_flow.restriction import restriction
from dispreg.proofs.relaxations.branch_flow.spreads import PAD, spread_of
from dispreg.proofs.relaxations.inner import Builder, Inner
from dispreg.proofs.relaxations.reduction.reduced_model import (
    LINEARISED,
    Reduction,
    may_reduce,
    some_cones,
    within_reach,
)
from dispreg.proofs.relaxations.reduction.selection import COARSE, INSIDE
from dispreg.proofs.relaxations.reduction.sweeps import settled_along_paths
from dispreg.proofs.relaxations.reduction.trust_region import trust_region

_SPREADS, _TRUSTED = f"{LINEARISED} spread", "#trust region"


@dataclass(frozen=True)
class ReducedInner(Inner):
    """`Inner` on the reduced model. If that loses the forecast, or every point, the full restriction is tried."""

    def _settled(self, model: Model, context: Context) -> Model:
        is_reducible = may_reduce(model, radial_feeder(context))
        return settled_along_paths(model, context) if is_reducible else context.settled(model)

    def _reduced(self, settled: Model, context: Context) -> Model:
        feeder = radial_feeder(context)
        with suppress(NotEliminable):
            if may_reduce(settled, feeder):
                return Reduction.of(settled, feeder, settled.known, COARSE).relaxed(settled)[0]
        return settled

    def _builders(self, exact: Model, settled: Model, context: Context, boxed: bool) -> list[Builder]:
        feeder, whole = radial_feeder(context), super()._builders(exact, settled, context, boxed)
        with suppress(NotEliminable):
            if may_reduce(settled, feeder):
                # Terms that cancel in a `Differences` row add up in its spread. A box's spreads are too wide for that.
                budget = replace(INSIDE, with_differences=not boxed)
                reduction = Reduction.of(settled, feeder, trust_region(settled, feeder, boxed), budget)
                return [partial(reduced_restriction, exact, settled.known, reduction, boxed), *whole]
        return whole


def reduced_restriction(
    exact: Model, known: Box, reduction: Reduction, boxed: bool, rays: Vector, sizes: Vector
) -> Model | None:
    """`restriction` with linear rows for most branches' l, or None if their variables cannot be eliminated."""
    cones = {**exact.cones, "branch_flow": some_cones(exact.cones["branch_flow"], reduction.kept)}
    ratings = cones.pop("rating") if "rating" in cones and cones["rating"].kind == "disc" else None
    exact = replace(exact, cones={name: block for name, block in cones.items() if len(block)})
    model, spread = restriction(exact, known, rays, sizes, reduction.feeder, boxed, reduction.kept)
    linear, currents = reduction.linear, model.variables["l"]
    # A linearised l has the spread of the other terms of its row, plus the bound on the linearisation's error.
    others = spread_of(spread, linear.expression - model["l"][linear.branches])
    model = model.with_rows(LINEARISED, linear.expression.equals(0)).with_rows(
        _SPREADS,
        model["spread_l"][linear.branches].equals(others + linear.width + PAD * currents.scale[linear.branches]),
    )
    centre, around = Affine.columns(0, exact.size)[linear.arguments], spread[linear.arguments]
    low, high = (ends[linear.arguments] for ends in reduction.box)
    model = model.with_rows(_TRUSTED, Affine.join([around - centre, around + centre]) <= np.r_[-low, high], lazy=True)
    if ratings is not None:  # a rating that holds throughout the trust region needs no row
        held = np.array([[-np.inf], [np.inf]]).repeat(exact.size, axis=1)
        held[:, linear.arguments] = low, high
        ratings = some_cones(ratings, within_reach(ratings, (held[0], held[1])))
        if len(ratings):
            corners = _at_corners(ratings, *(spread_of(spread, part) for part in ratings.parts))
            model = replace(model, cones={**model.cones, corners.name: corners})
    try:
        return _eliminated(model, reduction)
    except NotEliminable:
        return None


def _at_corners(discs: Cones, x: Affine, y: Affine, u: Affine, w: Affine) -> Cones:
    """Each rating circle at all four corners of (P ± x, Q ± y). Unlike |P| and |Q|, that needs no new variables."""
    entries = np.tile(np.arange(len(discs)), 4)
    corners, signs = some_cones(discs, entries), np.repeat([[1, 1, -1, -1], [1, -1, 1, -1]], len(discs), axis=1)
    return replace(
        corners,
        labels=tuple(f"{label} corner {number}" for number in range(4) for label in discs.labels),
        x=corners.x + x[entries] * signs[0],
        y=corners.y + y[entries] * signs[1],
        u=corners.u - u[entries],
        w=corners.w - w[entries],
    )


def _eliminated(model: Model, reduction: Reduction) -> Model:
    branches = reduction.linear.branches
    spreads: Definitions = {
        _SPREADS: (np.arange(len(branches)), model.variables["spread_l"].columns[branches]),
        "spread_P": (branches, model.variables["spread_P"].columns[branches]),
        "spread_Q": (branches, model.variables["spread_Q"].columns[branches]),
        "spread_v": (branches, model.variables["spread_v"].columns[reduction.feeder.down[branches]]),
    }
    elimination = Elimination.of(model, {**reduction.definitions(model), **spreads}, exactly=True)
    # No bound holds an eliminated column any more, and the proof needs every spread to be at least zero.
    columns = np.concatenate([columns for _, columns in spreads.values()])
    if (elimination.lift.range(*model.bounds)[0][columns] < 0).any():
        raise NotEliminable
    model = elimination.applied(model, ())
    box = model.rows[_TRUSTED]
    margin = PAD * (abs(widen(box.matrix, model.size)) @ model.scale)
    return replace(model, rows={**model.rows, _TRUSTED: replace(box, upper=box.upper - margin)})
