"""Bounds on a branch's *ray* (P, Q)/v, its apparent admittance. Each tangent plane touches the cone along a ray."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Vector
from dispreg.optim.model.blocks import Cones
from dispreg.optim.model.intervals import is_contradictory
from dispreg.optim.model.model import Model


class RayBox(NamedTuple):
    """For cones x² + y² = u w: ``low`` and ``high`` have a row for x / u and one for y / u. No ray exceeds ``radius``.

    The tangent plane along the ray (a, b) understates w by u |(x, y) / u - (a, b)|². Entries that are not ``bounded``
    hold zeros.
    """

    low: Vector
    high: Vector
    radius: Vector
    bounded: NDArray[np.bool_]


def ray_box(model: Model, cones: Cones) -> RayBox:
    x, y, u, w = (np.array(part.range(*model.known)) for part in cones.parts)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.array([x[:, None] / u, y[:, None] / u])
        bounded = np.isfinite(ratios).all(axis=(0, 1, 2)) & (u[0] > 0) & np.isfinite(u[1])
        bounded &= not is_contradictory(model)
        ratios = np.where(bounded, ratios, 0)
        low, high = ratios.min(axis=(1, 2)), ratios.max(axis=(1, 2))
        if cones.rays is not None:
            low, high = np.where(bounded, [np.maximum(low, cones.rays[0]), np.minimum(high, cones.rays[1])], 0)
        longest = np.fmin(np.maximum(low**2, high**2).sum(axis=0), np.where(bounded, w[1] / u[0], 0))
    radius = np.sqrt(np.maximum(longest, 0)) * (1 + 1e-12)
    return RayBox(low.clip(-radius, radius), high.clip(-radius, radius), radius, bounded)
