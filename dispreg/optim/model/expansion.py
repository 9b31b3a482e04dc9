"""The first-order Taylor expansion of a cone's equation."""

from __future__ import annotations

from dispreg.base.arrays import Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.blocks import Cones


def expansion(cones: Cones, point: Vector) -> Affine:
    """x² + y² - u w, to first order around the point."""
    x, y, u, w = (part.at(point) for part in cones.parts)
    return 2 * x * cones.x + 2 * y * cones.y - w * cones.u - u * cones.w - (x * x + y * y - u * w)
