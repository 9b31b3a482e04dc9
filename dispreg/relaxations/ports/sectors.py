"""A first bound on inputs whose ranges are far wider than the network can carry. It assumes a bound on the angles."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.equations.ports.circuit import Complex
from dispreg.equations.ports.feeder import PortFeeder
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Box, Indices, Sparse, Vector
from dispreg.model.model import Model

_TURN = math.radians(30)
_DIRECTIONS = np.linspace(-math.pi, math.pi, 24, endpoint=False)
_MOST_WATCHED = 24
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
        (at_ports, of_ports), (in_conductors, of_conductors) = self._on_voltages(), self._on_currents(model)
        watched, self._room = (
            sparse.vstack([at_ports, in_conductors], format="csr"),
            np.r_[of_ports, of_conductors].ravel(),
        )
        along, loads = np.exp(-1j * _DIRECTIONS), circuit.ports
        self._gains = (circuit.transfer(watched)[:, None, :] * along[:, None]).reshape(-1, len(loads))
        self._room -= np.outer(watched @ circuit.unloaded, along).real.ravel()
        self._room -= self._least(loads.dependent_port, loads.dependent_power, loads.exponent)

    def _on_voltages(self) -> tuple[Sparse, Matrix]:
        """Sums of port voltages, each turned to the middle of its sector, and how far they reach along each direction.

        In the sum over an input's phases, the large impedance of the earth return cancels.
        """
        shares = _some(np.unique(abs(self._feeder.input_power).T, axis=0))
        ports = _some(np.flatnonzero(shares.any(axis=0)))
        weights = np.r_[shares, ports[:, None] == np.arange(shares.shape[1])]
        cosine = np.cos((abs(_DIRECTIONS) - self._width[:, None]).clip(0))
        reach = np.maximum(cosine * self._low[:, None], cosine * self._high[:, None])
        return sparse.csr_array(weights / self._middle) @ self._feeder.circuit.ports.across, weights @ reach

    def _on_currents(self, model: Model) -> tuple[Sparse, Matrix]:
        """For each input, the current that it first takes to its limit."""
        feeder, most = self._feeder, np.sqrt(model["l"].range(*model.known)[1].clip(1e-300))
        currents = feeder.circuit.conductors.current[feeder.rated[np.isfinite(most)]]
        most = most[np.isfinite(most)]
        loading = abs(currents @ feeder.input_response) / most[:, None]
        chosen = _some(np.unique(loading.argmax(axis=0))) if len(most) else np.arange(0)
        return currents[chosen], np.outer(most[chosen], np.ones(len(_DIRECTIONS)))

    def rows(self, model: Model, box: Box) -> Model:
        """Along each direction, the least change that the currents can make keeps what is watched within its reach."""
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


def _some(entries: NDArray) -> NDArray:
    return entries[:: math.ceil(len(entries) / _MOST_WATCHED) or 1]
