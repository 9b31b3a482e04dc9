"""The power flow at the centre of a box, and discs about its voltages that hold every power flow of the box.

The discs come from Brouwer's theorem for the Z-bus iteration (Wang, Bernstein, Le Boudec and Paolone, 2018). Arrays
have a row for each port or unit, and a column for each box.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Protocol

import numpy as np

from dispreg.analyses.box_proofs.streets import TornMatrix
from dispreg.base.arrays import Complex, Indices, Matrix, Sparse, Vector
from dispreg.physics.ports.brouwer import invariant_radii
from dispreg.physics.ports.devices import Devices
from dispreg.physics.ports.zbus import solve_zbus

_TOLERANCE = 1e-13  # p.u.; far below the limits' allowance for rounding
_WIDEST = 0.9  # of a port's voltage; the bounds have a pole at 1


@dataclass(frozen=True, eq=False)
class Discs:
    """The ports' voltages ``u`` and currents ``i`` at the centre, and bounds on what they do over the box.

    At the centre, ``d conj(i) = ds / u + along du + across conj(du)``.
    """

    u: Complex
    i: Complex
    along: Complex
    across: Complex
    radius: Matrix  # of the voltage's disc, as a share of |u|
    current_radius: Matrix
    remainder: Matrix  # the part of the current's change that is not linear
    gain: Matrix  # the greatest |along| + |across|
    gain_change: Matrix  # the greatest change of the two together

    @property
    def hold(self) -> np.ndarray:
        """For each box, whether discs were found. The bounds of the others are NaN."""
        return np.asarray(np.isfinite(self.radius).all(axis=0))

    def __getitem__(self, columns: Indices) -> Discs:
        return Discs(*(getattr(self, field.name).take(columns, axis=1) for field in fields(self)))


class Disturbance(Protocol):
    """Sources that nobody chooses, such as the voltage at a street's head. A proof covers all that they can do.

    Each is a current at one of the last ports, which are ideal: their voltage is 1 whatever flows. Each also has two of
    the last units, held at 0, so that a limit's slopes in the source's real and imaginary part come with the others.
    """

    radius: Vector  # of each current about its centre

    def reach(self, slope: Matrix) -> tuple[Vector, Vector]:
        """The most that they add to a quantity with these slopes in all units: to first order, and beyond that."""


@dataclass(frozen=True, eq=False)
class ZBusEquations:
    """``u = unloaded + impedance @ conj(s / u)``, where ``s`` is ``fixed + per_mw @ dw`` and the devices' power."""

    impedance: Complex | TornMatrix
    unloaded: Complex
    fixed: Complex
    per_mw: Sparse
    devices: Devices
    disturbance: Disturbance | None = None

    @cached_property
    def magnitudes(self) -> Matrix | TornMatrix:
        return abs(self.impedance) if isinstance(self.impedance, TornMatrix) else np.abs(self.impedance)

    @cached_property
    def size_per_mw(self) -> Sparse:
        return abs(self.per_mw)

    def discs(self, centre: Matrix, half: Matrix, start: Complex) -> Discs:
        """For the boxes ``centre ± half``. Their power flows are iterated from the voltages ``start``."""
        power = self.fixed[:, None] + self.per_mw @ centre
        flows = solve_zbus(self, power, np.broadcast_to(start, power.shape), _TOLERANCE)
        return self.about(centre, half, np.where(flows.settled, flows.voltage, np.nan))

    def about(self, centre: Matrix, half: Matrix, u: Complex, radius: Matrix | None = None) -> Discs:
        """Unless the discs are given by their ``radius``, ``u`` must be the power flow at the centre."""
        power, size, devices = self.fixed[:, None] + self.per_mw @ centre, np.abs(u), self.devices
        steady, varied = abs(power) / size, self.size_per_mw @ half / size
        if self.disturbance is not None:
            varied[-len(self.disturbance.radius) :] += self.disturbance.radius[:, None]

        def growth(radius: Matrix) -> Matrix:
            """The most by which 1 / u grows within its disc."""
            return 1 / (1 - np.where(radius < _WIDEST, radius, np.nan))

        def current_radius(radius: Matrix) -> Matrix:
            moved = (steady + varied) * growth(radius) - steady
            return moved + devices.steepest(*_sizes(size, radius)) * radius * size if devices else moved

        def image(radius: Matrix) -> Matrix:
            return self.magnitudes @ current_radius(radius) / size

        if radius is None:
            radius = invariant_radii(image, self.magnitudes @ varied / size)
        grown = growth(radius)
        along, across = -power / u**2, np.zeros_like(u)
        remainder = (varied + steady * radius) * (grown - 1)
        gain = (steady + varied) * grown**2 / size
        gain_change = gain - steady / size
        if devices:
            own_along, across = devices.derivative(u)
            halfway, farthest = (devices.drift(u, *_sizes(size, part), part * size) for part in (radius / 2, radius))
            # The remainder is the integral of the derivative's drift, which is taken at the end of each half.
            along, remainder = along + own_along, remainder + (halfway + farthest) / 2 * radius * size
            gain, gain_change = gain + devices.steepest(*_sizes(size, radius)), gain_change + farthest
        current = self.port_currents(power, u)
        return Discs(u, current, along, across, radius, current_radius(radius), remainder, gain, gain_change)

    def contracts(self, discs: Discs) -> bool:
        """Whether the iteration contracts in the discs, so that each point of the box has one power flow there."""
        weights = invariant_radii(lambda x: 1 + self.magnitudes @ (discs.gain * x), np.ones(discs.u.shape))
        return bool(discs.hold.all() and np.isfinite(weights).all())

    # For `solve_zbus`. The ports' voltages are the only unknowns here.

    def port_currents(self, power: Complex, u: Complex) -> Complex:
        return self.devices.current(power, u)

    def solution(self, currents: Complex) -> Complex:
        return self.unloaded[:, None] + self.impedance @ currents

    def port_voltages(self, x: Complex) -> Complex:
        return x


def _sizes(size: Matrix, radius: Matrix) -> tuple[Matrix, Matrix]:
    """The least and the greatest voltage in each disc. A user's law is asked about positive voltages only."""
    radius = np.fmin(radius, _WIDEST)
    return size * (1 - radius), size * (1 + radius)
