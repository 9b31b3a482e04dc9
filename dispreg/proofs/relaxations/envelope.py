"""Loss envelopes: linear upper bounds on l, which stop a relaxation from sinking power in losses that do not exist."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Indices, Sparse, Vector
from dispreg.optim.model.affine import Affine, scale_rows, widen
from dispreg.optim.model.blocks import Cones
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.base import CONES, Context, Relaxation
from dispreg.proofs.relaxations.rays import ray_box

# If one tangent plane understates l by less than this share of its largest value, a band replaces the secants.
_NARROW = 0.005


@dataclass(frozen=True)
class LossEnvelope(Relaxation):
    """The cone, and the nonconvex v l <= P² + Q² relaxed: v l by McCormick's planes, and P² + Q² by its secants.

    It is built on the bounds proven so far, so it is tightest after `BoundTightening`.
    """

    guarantee = "outer"
    keyword = "envelope"
    needs = frozenset({CONES})
    error_bound = 0.0

    def apply(self, model: Model, context: Context) -> Model:
        return with_envelopes(context.settled(model))


def with_envelopes(model: Model) -> Model:
    for cones in model.surfaces:
        low, high, radius, bounded = ray_box(model, cones)
        depth = (((high - low) / 2) ** 2).sum(axis=0)
        narrow = bounded & (depth <= _NARROW * radius**2)
        model = _with_band(model, cones, np.flatnonzero(narrow), (low + high) / 2, depth)
        model = _with_secants(model, cones, ~narrow)
        if cones.rays is not None:
            model = _with_ray_secants(model, cones, np.flatnonzero(bounded & ~narrow), low, high)
    return model.convexified()


def _with_band(model: Model, cones: Cones, entries: Indices, centre: Vector, depth: Vector) -> Model:
    """Where the flow hardly varies, l lies in a thin band above one tangent plane.

    That is as tight as the secants, and a solver crosses the one ranged row without a pivot.
    """
    u_high, w_high = (part.range(*model.known)[1][entries] for part in cones.parts[2:])
    rounding = 1e-12 * w_high
    relation = (-cones.tangents(entries, *centre[:, entries])).between(-rounding, u_high * depth[entries] + rounding)
    return model.with_rows(model.free_name("band"), relation, [cones.labels[k] for k in entries], dim=cones.dim)


def _with_ray_secants(model: Model, cones: Cones, entries: Indices, low: Vector, high: Vector) -> Model:
    """With (a, b) = (P, Q)/v, l = v (a² + b²). The secants of a² and b², times v, bound l linearly in P, Q and v."""
    x, y, u, w = (part[entries] for part in cones.parts)
    low, high = low[:, entries], high[:, entries]
    secants = (low + high)[0] * x + (low + high)[1] * y - (low * high).sum(axis=0) * u
    rounding = 1e-12 * (low**2 + high**2).sum(axis=0) * u.range(*model.known)[1]

    def slopes(point: Vector) -> tuple[Sparse, Sparse]:
        ray = np.array([x.at(point), y.at(point)]) / u.at(point).clip(1e-9)
        return tuple(_along(model, x, by[0]) + _along(model, y, by[1]) for by in (high - ray, ray - low))

    name, labels = model.free_name("ray_envelope"), [cones.labels[entry] for entry in entries]
    return model.with_rows(name, w - secants <= rounding, labels, dim=cones.dim, bound_slopes=slopes)


def _along(model: Model, part: Affine, factors: Vector) -> Sparse:
    return scale_rows(abs(widen(part.matrix, model.size)), np.maximum(factors, 0))


def _with_secants(model: Model, cones: Cones, wanted: NDArray[np.bool_]) -> Model:
    ranges = np.array([part.range(*model.known) for part in cones.parts])
    bounded = np.flatnonzero(
        wanted & (np.isfinite(ranges).all(axis=(0, 1))) & (ranges[:, 0] <= ranges[:, 1]).all(axis=0)
    )
    entries = np.r_[bounded, bounded]
    x, y, u, w = (part[entries] for part in cones.parts)
    (x_low, x_high), (y_low, y_high) = ranges[:2, :, entries]
    # (u - u_end)(w - w_end) >= 0 at the box's lower corner, and at its upper corner.
    u_end, w_end = ranges[2:, :, bounded].reshape(2, -1)
    product = u_end * w + w_end * u - u_end * w_end
    secants = (x_low + x_high) * x - x_low * x_high + (y_low + y_high) * y - y_low * y_high
    rounding = 1e-12 * (u_end * w_end + x_low**2 + x_high**2 + y_low**2 + y_high**2)

    along = partial(_along, model)

    def slopes(point: Vector) -> tuple[Sparse, Sparse]:
        x_at, y_at = x.at(point), y.at(point)
        lower = along(x, x_high - x_at) + along(y, y_high - y_at) + along(u, w.at(point) - w_end)
        upper = along(x, x_at - x_low) + along(y, y_at - y_low) + along(u, w_end - w.at(point))
        return lower, upper

    labels = [f"{cones.labels[entry]} {corner}" for corner in ("low", "high") for entry in bounded]
    name, dim = model.free_name("envelope"), f"{cones.dim}_corner"
    return model.with_rows(name, product - secants <= rounding, labels, dim=dim, bound_slopes=slopes)
