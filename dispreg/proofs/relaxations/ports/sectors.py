"""Linear bounds on inputs whose ranges are far wider than the network can carry, given bounds on the angles.

If a port's voltage is bounded in magnitude and angle, then so is its current per MW, ``conj(s / u)``: both lie in a
sector of a ring. Projected on a direction in the complex plane, the change that this current makes to a voltage or a
conductor's current is then at least some multiple of the power. The limit on that voltage or current bounds the sum.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.base.arrays import Box, Complex, Indices, Matrix, Sparse, Vector
from dispreg.optim.model.model import Model
from dispreg.physics.ports.devices import LawGroup
from dispreg.physics.ports.feeder import PortFeeder

_DIRECTIONS = np.linspace(-math.pi, math.pi, 24, endpoint=False)  # in the complex plane, 15° apart
_RINGS = 16  # a law's current is bounded on this many slices of the voltage range, which is tighter than on one
_MOST_WATCHED = 24  # voltages and currents of each kind; each costs a solve with the circuit


class Sectors:
    """Each port's voltage has a size within ``magnitudes``, and an angle within ``width`` of ``middle``, in radians."""

    def __init__(self, model: Model, feeder: PortFeeder, magnitudes: Box, middle: Vector, width: Vector) -> None:
        self._feeder, circuit = feeder, feeder.circuit
        (self._low, self._high), self._middle, self._width = magnitudes, np.exp(1j * middle), width
        (voltages, voltage_reach), (currents, current_reach) = self._watched_voltages(), self._watched_currents(model)
        watched = sparse.vstack([voltages, currents], format="csr")
        along = np.exp(-1j * _DIRECTIONS)
        # There is a row for each watched phasor along each direction.
        self._gains = (circuit.transfer(watched)[:, None, :] * along[:, None]).reshape(-1, len(circuit.ports))
        self._room = (np.r_[voltage_reach, current_reach] - np.outer(watched @ circuit.unloaded, along).real).ravel()
        for group in circuit.ports.devices:
            self._room -= self._least_change(group.port, group.power, self._currents_per_mva(group))

    def _currents_per_mva(self, group: LawGroup) -> Box:
        """The range of ``share / |u|``, slice by slice, since the law's share of its power depends on ``|u|`` too."""
        rings = np.linspace(self._low[group.port], self._high[group.port], _RINGS + 1)
        shares = np.array(group.law.shares(group.per_rated * rings[:-1], group.per_rated * rings[1:]))
        ends = np.array([shares / rings[:-1], shares / rings[1:]])
        return ends.min(axis=(0, 1, 2)), ends.max(axis=(0, 1, 2))

    def _watched_voltages(self) -> tuple[Sparse, Matrix]:
        """Sums of port voltages, each rotated to its sector's middle, and their upper bounds along each direction.

        In the sum over an input's phases, the large impedance of the earth return cancels.
        """
        shares = _evenly_chosen(np.unique(abs(self._feeder.input_power).T, axis=0))
        ports = _evenly_chosen(np.flatnonzero(shares.any(axis=0)))
        weights = np.r_[shares, ports[:, None] == np.arange(shares.shape[1])]
        cosine = np.cos((abs(_DIRECTIONS) - self._width[:, None]).clip(0))
        reach = np.maximum(cosine * self._low[:, None], cosine * self._high[:, None])
        return sparse.csr_array(weights / self._middle) @ self._feeder.circuit.ports.across, weights @ reach

    def _watched_currents(self, model: Model) -> tuple[Sparse, Matrix]:
        """For each input, the conductor that it overloads first, and that conductor's rating along each direction."""
        feeder, most = self._feeder, np.sqrt(model["l"].range(*model.known)[1].clip(1e-300))
        currents = feeder.circuit.conductors.current[feeder.rated[np.isfinite(most)]]
        most = most[np.isfinite(most)]
        loading = abs(currents @ feeder.input_response) / most[:, None]
        chosen = _evenly_chosen(np.unique(loading.argmax(axis=0))) if len(most) else np.arange(0)
        return currents[chosen], np.outer(most[chosen], np.ones(len(_DIRECTIONS)))

    def rows(self, model: Model, box: Box) -> Model:
        """Adds rows on the inputs that hold for every solution within the sectors and the finite ``box``."""
        slopes, room = self._planes(box)
        return model.with_rows(model.free_name("sectors"), model["input"].combined(slopes) <= room)

    def cuts(self, box: Box) -> bool:
        """Whether `rows` would rule out any part of the box."""
        slopes, room = self._planes(box)
        return bool((np.maximum(slopes * box[0], slopes * box[1]).sum(axis=1) > room).any())

    def _planes(self, box: Box) -> tuple[Matrix, Vector]:
        feeder, (low, high) = self._feeder, box
        fixed, power = feeder.circuit.ports.fixed, feeder.input_power
        # Measure each input from where its ports have least power, so a unit's forecast and deviation count as one.
        idle = (-(fixed @ power.conj()).real / (abs(power) ** 2).sum(axis=0)).clip(low, high)
        room = self._room - self._least_change(np.arange(len(fixed)), fixed + power @ idle)
        slopes = np.zeros((len(room), len(idle)))
        for number, own in enumerate(power.T):
            # The least change is concave in the input, so it is above its chord.
            at = np.flatnonzero(own)
            first, last = (self._least_change(at, own[at] * (end[number] - idle[number])) for end in box)
            width = high[number] - low[number]
            slopes[:, number] = (last - first) / width if width > 0 else 0
            room = room - first + slopes[:, number] * low[number]
        return slopes, room + 1e-9

    def _least_change(self, ports: Indices, power: Complex, per_mva: Box | None = None) -> Vector:
        """A lower bound on the change along each direction that this power at these ports makes.

        ``per_mva`` is the range of the current for each MVA. By default that is 1 / |u|.
        """
        change = self._gains[:, ports] * (power.conj() * self._middle[ports])
        turn, width = abs(np.angle(change)), self._width[ports]
        cosines = np.cos([(turn + width).clip(max=math.pi), (turn - width).clip(0)])
        low, high = per_mva or (1 / self._high[ports], 1 / self._low[ports])
        return (abs(change) * np.minimum(cosines * low, cosines * high).min(axis=0)).sum(axis=1)


def _evenly_chosen(entries: NDArray) -> NDArray:
    return entries[:: math.ceil(len(entries) / _MOST_WATCHED) or 1]
