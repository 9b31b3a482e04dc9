"""A first bound on inputs whose ranges are far wider than the network can carry. It assumes a bound on the angles."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from dispreg.formulation.ports.circuit import Complex
from dispreg.formulation.ports.feeder import PortFeeder
from dispreg.model.affine import Indices, Vector
from dispreg.model.model import Model
from dispreg.relaxations.ports.expansion import Box

_TURN = math.radians(30)
_DIRECTIONS = 24
_MOST_WATCHED = 40
ANGLES = (
    "The ranges reach far beyond what the network carries. What is called infeasible has no dispatch at which each "
    "load's and unit's voltage is within 30° of its angles at no load and at the forecast."
)


class Sectors:
    """Each port's voltage lies in a sector of a ring, so its current lies in one too, in proportion to its power."""

    def __init__(self, model: Model, feeder: PortFeeder) -> None:
        self._feeder, circuit = feeder, feeder.circuit
        self._low, self._high = np.sqrt(model["port_v"].range(*model.known))
        flow, turn = feeder.equations.power_flow(feeder), np.zeros(len(circuit.ports))
        if (point := flow.solve(flow.scheduled())) is not None:
            x = flow.model["x_re"].at(point) + 1j * flow.model["x_im"].at(point)
            turn = np.angle(circuit.ports.across @ x / feeder.unloaded)
        self._middle, self._width = np.exp(1j * (np.angle(feeder.unloaded) + turn / 2)), _TURN + abs(turn) / 2
        watched = np.flatnonzero(abs(feeder.input_power).sum(axis=1))
        watched = watched[:: math.ceil(len(watched) / _MOST_WATCHED) or 1]
        ports, angles = (
            np.repeat(watched, _DIRECTIONS),
            np.tile(np.linspace(-math.pi, math.pi, _DIRECTIONS, False), len(watched)),
        )
        along = np.exp(-1j * angles) / self._middle[ports]
        self._gains = along[:, None] * np.repeat(circuit.transfer(circuit.ports.across[watched]), _DIRECTIONS, axis=0)
        cosine = np.cos((abs(angles) - self._width[ports]).clip(0))
        self._room = (
            np.maximum(cosine * self._low[ports], cosine * self._high[ports]) - (along * feeder.unloaded[ports]).real
        )
        loads = circuit.ports
        self._room -= self._least(loads.dependent_port, loads.dependent_power, loads.exponent)

    def rows(self, model: Model, box: Box) -> Model:
        """Along each direction, the least change that the currents can make keeps a watched port in its sector."""
        feeder, (low, high) = self._feeder, box
        fixed, power = feeder.circuit.ports.fixed, feeder.input_power
        idle = (-(fixed @ power.conj()).real / (abs(power) ** 2).sum(axis=0)).clip(low, high)
        room = self._room - self._least(np.arange(len(fixed)), fixed + power @ idle)
        slopes = np.zeros((len(room), len(idle)))
        for number, own in enumerate(power.T):
            # The least change is concave in the input, so it is above its chord.
            at = np.flatnonzero(own)
            first, last = (self._least(at, own[at] * (end[number] - idle[number])) for end in box)
            width = high[number] - low[number]
            slopes[:, number] = (last - first) / width if width > 0 else 0
            room = room - first + slopes[:, number] * low[number]
        return model.with_rows(model.free_name("sectors"), model["input"].combined(slopes) <= room + 1e-9).noting(
            ANGLES
        )

    def _least(self, ports: Indices, power: Complex, exponent: NDArray | float = 0.0) -> Vector:
        """A lower bound on the change along each direction from ``power * |u| ** exponent`` at those ports."""
        change = self._gains[:, ports] * (power.conj() * self._middle[ports])
        worst = abs(change) * np.cos((abs(np.angle(change)) + self._width[ports]).clip(max=math.pi))
        low, high = (ends[ports] ** (exponent - 1) for ends in (self._low, self._high))
        return np.minimum(worst * low, worst * high).sum(axis=1)
