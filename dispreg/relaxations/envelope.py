"""Loss envelopes: linear upper bounds on l, which stop a relaxation from sinking power in losses that do not exist."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.model.affine import Affine, Sparse, Vector, scale_rows, widen
from dispreg.model.blocks import Cones
from dispreg.model.intervals import settle
from dispreg.model.model import Model
from dispreg.relaxations.base import CONES, Context, Relaxation, free_name


@dataclass(frozen=True)
class LossEnvelope(Relaxation):
    """The cone, and: each McCormick lower bound of v l is at most the secant of P² plus the secant of Q².

    It is built on the bounds known so far, so it is tightest after `BoundTightening`.
    """

    guarantee = "outer"
    keyword = "envelope"
    needs = frozenset({CONES})
    error_bound = 0.0

    def apply(self, model: Model, context: Context) -> Model:
        return with_envelopes(settle(model))


def with_envelopes(model: Model) -> Model:
    for cones in model.surfaces:
        model = _with_envelope(model, cones)
    return model.convexified()


def _with_envelope(model: Model, cones: Cones) -> Model:
    ranges = np.array([part.range(*model.known) for part in cones.parts])
    bounded = np.flatnonzero((np.isfinite(ranges).all(axis=(0, 1))) & (ranges[:, 0] <= ranges[:, 1]).all(axis=0))
    entries = np.r_[bounded, bounded]
    x, y, u, w = (part[entries] for part in cones.parts)
    (x_low, x_high), (y_low, y_high) = ranges[:2, :, entries]
    # (u - u_end)(w - w_end) >= 0 at the box's lower corner, and at its upper corner.
    u_end, w_end = ranges[2:, :, bounded].reshape(2, -1)
    product = u_end * w + w_end * u - u_end * w_end
    secants = (x_low + x_high) * x - x_low * x_high + (y_low + y_high) * y - y_low * y_high
    rounding = 1e-12 * (u_end * w_end + x_low**2 + x_high**2 + y_low**2 + y_high**2)

    def slopes(point: Vector) -> tuple[Sparse, Sparse]:
        def along(part: Affine, factors: Vector) -> Sparse:
            return scale_rows(abs(widen(part.matrix, model.size)), np.maximum(factors, 0))

        x_at, y_at = x.at(point), y.at(point)
        lower = along(x, x_high - x_at) + along(y, y_high - y_at) + along(u, w.at(point) - w_end)
        upper = along(x, x_at - x_low) + along(y, y_at - y_low) + along(u, w_end - w.at(point))
        return lower, upper

    labels = [f"{cones.labels[entry]} {corner}" for corner in ("low", "high") for entry in bounded]
    name, dim = free_name(model, "envelope"), f"{cones.dim}_corner"
    return model.with_rows(name, product - secants <= rounding, labels, dim=dim, bound_slopes=slopes)
