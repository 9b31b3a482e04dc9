"""The second-order cone relaxation (Farivar and Low, 2013), and the paper's convex hull (13)-(15)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Indices, Vector
from dispreg.optim.model.affine import widen
from dispreg.optim.model.blocks import Cones, Limit
from dispreg.optim.model.intervals import square_range, stated_bounds
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.base import CONES, DISCS, Context, Relaxation


@dataclass(frozen=True)
class SOC(Relaxation):
    """The cone P² + Q² <= v l in place of the equation: the paper's (14). Losses may then be too high."""

    guarantee = "outer"
    keyword = "soc"
    needs = frozenset({CONES})
    error_bound = 0.0

    def apply(self, model: Model, context: Context) -> Model:
        return model.convexified()


@dataclass(frozen=True)
class ConvexHull(Relaxation):
    """The cone, and on each branch with a power rating the cut (15), which bounds l from above."""

    guarantee = "outer"
    keyword = "hull"
    needs = frozenset({CONES, DISCS})
    error_bound = 0.0

    def apply(self, model: Model, context: Context) -> Model:
        stated = stated_bounds(model)
        for cones in model.surfaces:
            model = _with_cuts(model, cones, (stated.lower, stated.upper))
        return model.convexified()


def _with_cuts(model: Model, cones: Cones, box: tuple[Vector, Vector]) -> Model:
    (v_min, v_max), l_max = cones.u.range(*box), cones.w.range(*box)[1]
    radius, limits = _series_ratings(model, cones, box)
    with np.errstate(invalid="ignore"):
        cut = np.flatnonzero(np.isfinite(v_max) & (radius**2 < l_max * v_max) & ((v_min > 0) | np.isfinite(l_max)))
    radius, v_min, v_max, l_max = radius[cut], v_min[cut], v_max[cut], l_max[cut]
    # The cut is the chord of l = S²/v from v_start to v_max. It starts at v_min, or where l = l_max if that is later.
    v_start = np.maximum(v_min, radius**2 / l_max)
    relation = v_start * v_max * cones.w[cut] + radius**2 * cones.u[cut] <= (v_start + v_max) * radius**2
    slopes = 2 * radius * np.sqrt(v_start * v_max)
    behind = [limit and limit.scaled(slope) for limit, slope in zip((limits[k] for k in cut), slopes, strict=True)]
    labels = [cones.labels[entry] for entry in cut]
    return model.with_rows(model.free_name("hull"), relation, labels, dim=cones.dim, upper_limits=behind)


def _series_ratings(model: Model, cones: Cones, box: tuple[Vector, Vector]) -> tuple[Vector, list[Limit | None]]:
    """The bound that the ratings put on each branch's series power |(P, Q)|, and the rating that sets it.

    A rating bounds the power at a terminal: a rotated multiple of (P, Q), plus a bounded rest such as line charging.
    """
    radius = np.full(len(cones), np.inf)
    limits: list[Limit | None] = [None] * len(cones)
    for discs in model.cones_of("disc"):
        along_x, along_y = (widen(discs.x.matrix, model.size) @ widen(c.matrix, model.size).T for c in cones.parts[:2])
        entry: Indices = np.asarray((abs(along_x) + abs(along_y)).argmax(axis=1)).ravel()
        alpha, beta = (along[np.arange(len(discs)), entry] for along in (along_x, along_y))
        x, y = cones.x[entry], cones.y[entry]
        remainders = discs.x - alpha * x - beta * y, discs.y + beta * x - alpha * y
        remainder_size = np.sqrt(sum(square_range(*remainder.range(*box))[1] for remainder in remainders))
        with np.errstate(divide="ignore"):
            implied = (discs.u.constant + remainder_size) / np.hypot(alpha, beta)
        for disc, cone in enumerate(entry):
            if implied[disc] < radius[cone]:
                radius[cone], limits[cone] = implied[disc], discs.limits[disc] if discs.limits else None
    return radius, limits
