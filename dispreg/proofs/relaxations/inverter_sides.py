"""A polygon around each inverter's rating circle, as rows that keep the bounds from that circle in force."""

from __future__ import annotations

import numpy as np

from dispreg.optim.model.model import Model
from dispreg.physics.unit_controls import CIRCLES

_SIDES = 32  # the polygon is then at most 0.5% wider than the circle


def with_inverter_sides(model: Model) -> Model:
    """Adds the sides that the bounds in ``model.known`` come near.

    `with_tangents` drops each side that those bounds do not cross. If the bounds came from this very circle, no row
    would then be left to state them.
    """
    discs = model.cones.get(CIRCLES)
    if discs is None or discs.limits is None:
        return model
    angles = 2 * np.pi * (np.arange(_SIDES) + 0.5) / _SIDES
    entries, side = np.divmod(np.arange(len(discs) * _SIDES), _SIDES)
    along = discs.x[entries] * np.cos(angles[side]) + discs.y[entries] * np.sin(angles[side])
    radius = discs.u.constant[entries]
    near = np.flatnonzero(along.range(*model.known)[1] > radius * np.cos(2 * np.pi / _SIDES))
    limits = [discs.limits[entry] for entry in entries[near].tolist()]
    relation = along[near] <= radius[near] * (1 + 1e-12)
    return model.with_rows(model.free_name("inverter_side"), relation, upper_limits=limits, lazy=True, implied=True)
