"""Tangents to the inverters' circles, for relaxations that trust the known box."""

from __future__ import annotations

import numpy as np

from dispreg.equations.unit_controls import CIRCLES
from dispreg.model.model import Model

_SIDES = 32


def with_inverter_sides(model: Model) -> Model:
    """The sides that the known box comes near.

    `with_tangents` leaves out a side that the box does not cross. But a circle may be what gave an output its known
    bound, and no row states that bound.
    """
    if (discs := model.cones.get(CIRCLES)) is None or discs.limits is None:
        return model
    angles = 2 * np.pi * (np.arange(_SIDES) + 0.5) / _SIDES
    entries, side = np.divmod(np.arange(len(discs) * _SIDES), _SIDES)
    along = discs.x[entries] * np.cos(angles[side]) + discs.y[entries] * np.sin(angles[side])
    radius = discs.u.constant[entries]
    near = np.flatnonzero(along.range(*model.known)[1] > radius * np.cos(2 * np.pi / _SIDES))
    limits = [discs.limits[entry] for entry in entries[near].tolist()]
    relation = along[near] <= radius[near] * (1 + 1e-12)
    return model.with_rows(model.free_name("inverter_side"), relation, upper_limits=limits, lazy=True, implied=True)
