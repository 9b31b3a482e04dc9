"""The trust region: the box in which the reduced restriction's linearisations hold, and its intervals must stay.

Any box is safe, but a tight one shrinks the inner region. Each interval holds a true power flow, which lies within
``model.known``. So the box is those bounds, widened by an estimate of the widest intervals, and cut at the limits.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dispreg.base.arrays import Box, Indices, Vector
from dispreg.optim.model.affine import Affine
from dispreg.optim.model.intervals import stated_bounds
from dispreg.optim.model.model import Model
from dispreg.physics.branch_flow.feeder import RadialFeeder
from dispreg.physics.branch_flow.tree import incidence
from dispreg.proofs.relaxations.branch_flow.spreads import PAD, VoltageResponse
from dispreg.proofs.relaxations.reduction.linearisations import Bands

_PASSES = 3  # the widths and the box depend on each other, so they are iterated
_OF_RANGE = 0.02  # of each range is added for what the passes miss, and so that a limit binds before the box does
_OF_CURRENT = 0.01  # of the largest l is added for the margin of the planes that stand for a cone
_LEAST_ROOM = 1e-6  # of a column's scale is added, so that a fixed column's box is not flat
_HUGE = 1e30  # stands for infinity, which times zero would be NaN


def trust_region(model: Model, feeder: RadialFeeder, boxed: bool) -> Box:
    """If ``boxed``, the restriction is for a box of deviations, so their intervals may span their whole range."""
    intervals = _Intervals(model, feeder, boxed)
    box = model.known
    for _ in range(_PASSES):
        intervals.widen_currents(box)
        intervals.widen_the_rest()
        box = intervals.box()
    return box


class _Intervals:
    """The width that each column's interval may have."""

    def __init__(self, model: Model, feeder: RadialFeeder, boxed: bool) -> None:
        self._model, self._feeder, self._stated = model, feeder, stated_bounds(model)
        self._bands, self._response = Bands(model, model.known), VoltageResponse.of(feeder)
        self._widest = (self._stated.upper - self._stated.lower).clip(0, _HUGE)
        # An interval of l may reach below zero. That of a held voltage is the change which its generators cancel.
        self._widest[np.r_[self._columns("l"), self._columns("v")[self._response.buses]]] = _HUGE
        # Each bus and each source has a margin for rounding.
        self._margin = 4 * PAD * feeder.typical_mva * (1 + len(feeder.sources) / len(feeder.buses))
        self._widths, self._control = np.zeros(model.size), np.zeros(len(self._response.buses))
        units = self._columns("dw_mw")
        self._widths[units] = boxed * (model.known[1] - model.known[0])[units]

    def widen_currents(self, box: Box) -> None:
        model, bands = self._model, self._bands
        x, y, u = (part.at(self._widths) for part in model.cones["branch_flow"].parts[:3])
        a, b = (abs(bands.ray) + bands.ray_radius).clip(0, _HUGE)
        most = model["l"].range(*model.known)[1].clip(0, _HUGE)
        following = 2 * (a * x + b * y) + (a * a + b * b) * u + _OF_CURRENT * most
        # A tangent plane at one end of a flow's range is eight half-widths of the band too low at the other.
        own = np.maximum(8 * bands.width, 2 * np.nan_to_num(Bands(model, box).width, posinf=0))
        self._widths[self._columns("l")] = own.clip(0, _HUGE) + np.minimum(following, most)

    def widen_the_rest(self) -> None:
        feeder, response, widths, widest = self._feeder, self._response, self._widths, self._widest
        p, q, l, v, active, reactive, dw = map(self._columns, ("P", "Q", "l", "v", "p_mw", "q_mvar", "dw_mw"))
        outputs, z = np.c_[active, reactive], _parts(feeder.z)
        at_buses = widths[dw] @ _parts(feeder.unit_power) + _parts(feeder.shunt) * widths[v, None] + self._margin
        at_buses[feeder.down] += z * widths[l, None]
        unknown = np.zeros((len(feeder.roots), 2))
        np.add.at(unknown, feeder.tree, at_buses)
        np.add.at(unknown[:, 1], feeder.tree[response.buses], self._control)

        # Any one source may take up all of its tree's unknown power, but together they take up no more.
        widths[outputs] = np.minimum(unknown[feeder.tree[feeder.source_bus]], widest[outputs])
        sums = feeder.below(np.c_[at_buses, incidence(feeder.source_bus, len(v)) @ widths[outputs]])
        flows = sums[:, :2] + np.minimum(sums[:, 2:], unknown[feeder.tree[feeder.down]])
        voltages = feeder.along_paths(2 * (z * flows).sum(axis=1) + 2 * PAD, feeder.least_tap**2)

        control = np.minimum(response.needed @ voltages[response.buses], widest[reactive] @ (response.outputs > 0))
        widths[p], widths[q] = flows[:, 0], flows[:, 1] + response.flows @ control
        widths[v] = voltages + response.voltages @ control
        widths[reactive] += response.outputs @ control
        self._widths, self._control = np.minimum(widths, widest), control

    def box(self) -> Box:
        model, (low, high) = self._model, self._model.known
        reach = np.array([low - self._widths, high + self._widths])
        ends = np.array([np.maximum(reach[0], self._stated.lower), np.minimum(reach[1], self._stated.upper)])
        # A flow's interval is the sum of those of all that is drawn beyond it.
        flows, outputs = (np.c_[self._columns(a), self._columns(b)] for a, b in (("P", "Q"), ("p_mw", "q_mvar")))
        reach[:, flows], reach[:, outputs] = 0, ends[:, outputs]
        balances = model.rows["balance_p"], model.rows["balance_q"]
        drawn = np.transpose([Affine(-rows.matrix, rows.lower).range(*reach) for rows in balances], (2, 1, 0))
        sums = self._feeder.below(drawn + np.array([[-self._margin], [self._margin]]))
        ends[:, flows] = np.maximum(ends[0, flows], sums[:, 0]), np.minimum(ends[1, flows], sums[:, 1])
        spare = _OF_RANGE * (high - low) + _LEAST_ROOM * model.scale
        return ends[0] - spare, ends[1] + spare

    def _columns(self, name: str) -> Indices:
        return self._model.variables[name].columns


def _parts(values: NDArray[np.complex128]) -> Vector:
    """The sizes of the real and imaginary parts, along a new last axis."""
    return abs(np.stack([values.real, values.imag], axis=-1))
