"""Bounds on the ports' voltages, angles and powers that follow from ratings and voltage limits, with no assumption.

The circuit is linear in the ports' currents. So a port's voltage or current can be written as a sum of multiples of
phasors whose size is limited, such as the currents of rated conductors, and it lies in a disc by the triangle
inequality. On one line, ``u = w - z I`` with ``|I| <= Imax`` gives ``|u - w| <= |z| Imax``.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Box, Complex, Indices, Matrix, Sparse, Vector
from dispreg.optim.model.model import Model
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.implied import largest_currents, largest_device_currents, port_voltages, weighted_sum

_MOST_WORK = 3e9  # multiplications of dense matrices, about a second's worth; a larger circuit gets no such disc
_SINGULAR = 1e-7  # relative; a current that circulates in a delta has no effect, but for rounding of about this size
_ROOM = 1 + 1e-6  # pays for that rounding
_DIRECTIONS = np.exp(1j * np.radians(np.arange(-87.5, 180, 5)))  # all in which R and X can be positive
_SIDES = np.exp(2j * np.pi * np.arange(16) / 16)  # of the polygon around a disc of power


@dataclass(frozen=True, eq=False)
class PhasorDiscs:
    """Each phasor is within ``radius + gains @ |i|`` of its ``centre``, where ``i`` has the ports' currents."""

    centre: Complex
    radius: Vector
    gains: Matrix

    def radii(self, currents: Vector) -> Vector:
        return (self.radius + weighted_sum(self.gains, currents)) * _ROOM


class PhasorBounds:
    """The bounds of one model. Each method takes a box of inputs."""

    def __init__(self, model: Model, feeder: PortFeeder) -> None:
        self._model, self._feeder, self._limits = model, feeder, port_voltages(model)
        self._has_input = feeder.input_power.any(axis=1)
        self._is_limited = (self._limits[0] > 0) & np.isfinite(self._limits[1])
        # The other ports' currents are loads of known size, which need no rating to bound them.
        self._free: Indices = np.flatnonzero(self._has_input | ~self._is_limited)

    def magnitudes(self, box: Box) -> Box:
        """The least and greatest |u|. Ratings stand in where a port has no voltage limit."""
        low, high = self._limits
        if self._is_limited.all():
            return low, high
        centre, radius = self._voltage_discs(box)
        return np.maximum(low, abs(centre) - radius), np.minimum(high, abs(centre) + radius)

    def angles(self, box: Box) -> tuple[Vector, Vector]:
        """Each port's middle angle, and how far its voltage can turn from that. It needs finite `magnitudes`."""
        (centre, radius), (low, high) = self._voltage_discs(box), self.magnitudes(box)
        # By the law of cosines, the angle is widest at the magnitude at which a ray from 0 touches the disc.
        tangent_squared = abs(centre) ** 2 - radius**2
        widest_at = np.sqrt(tangent_squared.clip(0)).clip(low, high)
        cosine = (widest_at**2 + tangent_squared) / (2 * widest_at * abs(centre).clip(1e-300))
        return np.angle(centre), np.arccos(cosine.clip(-1, 1))

    def with_power_rows(self, model: Model, box: Box) -> Model:
        """``|s| <= |u| |i|`` at each port that has an input. These rows hold at any angle, and need no finite box."""
        feeder, ports, voltages = self._feeder, self._feeder.circuit.ports, self.magnitudes(box)
        currents, most = largest_currents(feeder, box, voltages), np.full(len(ports), np.inf)
        for discs in self._current_discs:
            most[self._free] = np.minimum(most[self._free], abs(discs.centre) + discs.radii(currents))
        most = (most + largest_device_currents(feeder, voltages)) * voltages[1]
        bounded = np.flatnonzero(self._has_input & np.isfinite(most))
        slopes = (_SIDES[:, None, None] * feeder.input_power[bounded]).real.reshape(-1, len(feeder.inputs))
        room = most[bounded] - np.outer(_SIDES, ports.fixed[bounded]).real
        slopes[abs(slopes) < 1e-12] = 0
        return model.with_rows(model.free_name("port_power_bounds"), model["input"].combined(slopes) <= room.ravel())

    def with_transfer_limits(self, model: Model, box: Box) -> Model:
        """Rows that rule out a total power beyond voltage collapse. They too hold at any angle.

        The ports' total power is ``i^H w + i^H Z i``. Along a direction in which ``Z`` has a positive definite part
        ``H``, completing the square shows that it is at least ``-w^H H^-1 w / 4``. On one line, that is the nose of
        the PV curve.
        """
        feeder, voltages = self._feeder, self.magnitudes(box)
        device_currents, (directions, least) = largest_device_currents(feeder, voltages), self._least_total_power
        of_devices = device_currents[device_currents > 0] @ voltages[1][device_currents > 0]
        if not np.isfinite(of_devices):
            return model
        slopes = np.outer(directions.conj(), feeder.input_power.sum(axis=0)).real
        least = least - (directions.conj() * feeder.circuit.ports.fixed.sum()).real - of_devices
        return model.with_rows(model.free_name("transfer_limits"), model["input"].combined(slopes) >= least)

    @cached_property
    def _least_total_power(self) -> tuple[Complex, Vector]:
        circuit, w, found = self._feeder.circuit, self._feeder.unloaded, dict[complex, float]()
        if len(_DIRECTIONS) * len(w) ** 3 <= _MOST_WORK:
            impedance = circuit.transfer(circuit.ports.across)
            rounding = 1e-11 * abs(impedance).max() * np.eye(len(w))  # Z is singular where there is a delta
            for direction in _DIRECTIONS:
                turned = impedance / direction
                with suppress(np.linalg.LinAlgError):
                    root = np.linalg.cholesky((turned + turned.conj().T) / 2 + rounding)
                    found[direction] = -(np.linalg.norm(np.linalg.solve(root, w)) ** 2) / 4 * _ROOM
        # A bound that only the rounding keeps finite is none.
        found = {direction: least for direction, least in found.items() if -least * rounding[0, 0] < 1e-7}
        return np.array(list(found), dtype=complex), np.array(list(found.values()))

    def _voltage_discs(self, box: Box) -> tuple[Complex, Vector]:
        """For each port the smaller of two discs: from the ports' own currents, and from the ratings."""
        currents = largest_currents(self._feeder, box, self._limits)
        centre = self._feeder.unloaded
        radius = PhasorDiscs(centre, np.zeros(len(centre)), self._feeder.port_gains).radii(currents)
        if (rated := self._rated_voltage_discs) is None:
            return centre, radius
        other = rated.radii(currents)
        return np.where(other < radius, rated.centre, centre), np.minimum(other, radius)

    @cached_property
    def _rated_voltage_discs(self) -> PhasorDiscs | None:
        circuit, (rows, sizes) = self._feeder.circuit, self._ratings
        if not self._is_affordable(sizes, len(circuit.ports)):
            return None
        return self._discs(self._feeder.unloaded, circuit.transfer(circuit.ports.across), rows, sizes)

    @cached_property
    def _current_discs(self) -> list[PhasorDiscs]:
        """Of the free ports: from the ratings, and from the upper limits of their own voltages."""
        ports, free = self._feeder.circuit.ports, self._free
        limited = free[np.isfinite(self._limits[1][free])]
        own = (free[:, None] == np.arange(len(ports))).astype(complex)
        return [
            self._discs(np.zeros(len(free), dtype=complex), own, rows, sizes)
            for rows, sizes in (self._ratings, (ports.across[limited], self._limits[1][limited]))
            if self._is_affordable(sizes, len(free))
        ]

    @cached_property
    def _ratings(self) -> tuple[Sparse, Vector]:
        """The rows that give the currents with a known bound, and those bounds."""
        feeder, most = self._feeder, np.sqrt(self._model["l"].range(*self._model.known)[1].clip(1e-30))
        return feeder.circuit.conductors.current[feeder.rated[np.isfinite(most)]], most[np.isfinite(most)]

    def _is_affordable(self, sizes: Vector, targets: int) -> bool:
        return len(sizes) * len(self._free) > 0 and len(sizes) * (len(self._free) + 30) * targets <= _MOST_WORK

    def _discs(self, unloaded: Complex, transfer: Complex, rows: Sparse, sizes: Vector) -> PhasorDiscs:
        """Around the phasors ``unloaded + transfer @ i``, given that ``|rows @ x| <= sizes``.

        Least squares finds the multiples of the rows that best replace the free ports' currents. Any multiples would
        give true discs, since what they miss is counted in the gains.
        """
        circuit, free = self._feeder.circuit, self._free
        rows = sparse.csr_array(rows.multiply(1 / sizes[:, None]))
        unit_currents = np.arange(len(circuit.ports))[:, None] == free
        estimate = np.linalg.pinv(rows @ circuit.response(unit_currents), _SINGULAR)
        multiples = transfer[:, free] @ estimate
        missed = transfer - transfer[:, free] @ circuit.transfer(sparse.csr_array(estimate @ rows))
        gains: Matrix = np.abs(missed).astype(float)
        gains[gains < _SINGULAR * abs(transfer).max(axis=1, keepdims=True)] = 0
        return PhasorDiscs(unloaded - multiples @ (rows @ circuit.unloaded), abs(multiples).sum(axis=1), gains)
