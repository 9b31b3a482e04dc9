"""The box within which the reduced restriction must keep its intervals. Any box is safe; one that binds costs region.

Each interval holds a true solution, which is in the known box. So it reaches beyond that box by at most its own width,
and never beyond a limit. The widths are estimated by the recurrences of the spreads, each at its worst.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dispreg.formulation.branch_flow.feeder import RadialFeeder
from dispreg.formulation.branch_flow.tree import incidence
from dispreg.model.affine import Vector
from dispreg.model.intervals import stated_bounds
from dispreg.model.model import Model
from dispreg.relaxations.branch_flow.spreads import PAD, VoltageResponse
from dispreg.relaxations.reduction.ties import Bands, Box

_PASSES = 3
_OF_RANGE = 0.02  # for what the passes leave out
_OF_CURRENT = 0.01  # for the margin of the planes that stand for a cone
_LEAST_ROOM = 1e-6  # of a column's scale
_HUGE = 1e30


def trust_region(model: Model, feeder: RadialFeeder, boxed: bool) -> Box:
    (low, high), stated, least = model.known, stated_bounds(model), _LEAST_ROOM * model.scale
    widths = _widths(model, feeder, boxed, (stated.upper - stated.lower).clip(0, _HUGE))
    room = widths + _OF_RANGE * (high - low) + least
    return np.maximum(low - room, stated.lower - least), np.minimum(high + room, stated.upper + least)


def _widths(model: Model, feeder: RadialFeeder, boxed: bool, widest: Vector) -> Vector:
    """Of each column's interval. The limits allow no more than ``widest``."""
    p, q, l, v, active, reactive, dw = (
        model.variables[name].columns for name in ("P", "Q", "l", "v", "p_mw", "q_mvar", "dw_mw")
    )
    widths, outputs, z = np.zeros(model.size), np.c_[active, reactive], _parts(feeder.z)
    widths[dw] = boxed * (model.known[1] - model.known[0])[dw]
    # Each bus and each source has a margin for rounding.
    given = widths[dw] @ _parts(feeder.unit_power) + 4 * PAD * feeder.typical_mva * (1 + len(outputs) / len(v))
    bands, response = Bands(model, model.known), VoltageResponse.of(feeder)
    control = np.zeros(len(response.buses))
    for _ in range(_PASSES):
        widths[l] = _of_currents(model, bands, widths)
        at_buses = given + _parts(feeder.shunt) * widths[v, None]
        at_buses[feeder.down] += z * widths[l, None]
        unknown = np.zeros((len(feeder.roots), 2))
        np.add.at(unknown, feeder.tree, at_buses)
        np.add.at(unknown[:, 1], feeder.tree[response.buses], control)

        # Any one source may take up all of its tree's unknown power, but together they take up no more.
        widths[outputs] = np.minimum(unknown[feeder.tree[feeder.source_bus]], widest[outputs])
        sums = feeder.below(np.c_[at_buses, incidence(feeder.source_bus, len(v)) @ widths[outputs]])
        flows = sums[:, :2] + np.minimum(sums[:, 2:], unknown[feeder.tree[feeder.down]])
        voltages = _along_paths(feeder, 2 * (z * flows).sum(axis=1) + 2 * PAD)

        control = np.minimum(response.needed @ voltages[response.buses], widest[reactive] @ (response.outputs > 0))
        widths[p], widths[q] = flows[:, 0], flows[:, 1] + response.flows @ control
        widths[v] = voltages + response.voltages @ control
        widths[reactive] += response.outputs @ control
        widths = np.minimum(widths, widest)
    return widths


def _of_currents(model: Model, bands: Bands, widths: Vector) -> Vector:
    x, y, u = (part.at(widths) for part in model.cones["branch_flow"].parts[:3])
    a, b = (abs(bands.ray) + bands.swing).clip(0, _HUGE)
    most = model["l"].range(*model.known)[1].clip(0, _HUGE)
    following = 2 * (a * x + b * y) + (a * a + b * b) * u + _OF_CURRENT * most
    # A tangent plane at one end of a flow's range is eight half-widths of the band too low at the other.
    return 8 * bands.width.clip(0, _HUGE) + np.minimum(following, most)


def _along_paths(feeder: RadialFeeder, drops: Vector) -> Vector:
    total = [0.0] * len(feeder.buses)
    for up, down, gain, drop in zip(
        *(part.tolist() for part in (feeder.up, feeder.down, feeder.least_tap**-2, drops)), strict=True
    ):
        total[down] = gain * total[up] + drop
    return np.array(total)


def _parts(values: NDArray[np.complex128]) -> Vector:
    """The sizes of the real and imaginary parts, along a new last axis."""
    return abs(np.stack([values.real, values.imag], axis=-1))
