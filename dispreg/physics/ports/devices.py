"""The devices whose power depends on their voltage, and the bounds on their currents that the proofs need.

Arrays have a row for each port, and a column for each case. ``j = s / u`` is the conjugate of a port's current.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Complex, Indices, Matrix, Vector
from dispreg.data.laws import PowerLaw, Range, VoltageLaw


@dataclass(frozen=True, eq=False)
class LawGroup:
    """Devices with one law. Each injects ``power * law.share(per_rated * |u|)`` at a ``port`` of its own."""

    law: VoltageLaw
    port: Indices
    power: Complex
    per_rated: Vector

    def current_slopes(self, low: Matrix, high: Matrix) -> tuple[Range, Range]:
        """`VoltageLaw.current_slopes` over these port voltages, for a device of 1 MVA at 1 p.u. of its own rating."""
        ratio = self.per_rated[:, None]
        return self.law.current_slopes(ratio * low[self.port], ratio * high[self.port])

    def tangent(self, size: Matrix) -> tuple[Matrix, Matrix]:
        """The two slopes of `current_slopes` at one voltage magnitude."""
        vm = self.per_rated[:, None] * size[self.port]
        q = self.law.slope(vm) / (2 * vm)
        return q - self.law.share(vm) / vm**2, q

    @property
    def slope_scale(self) -> Complex:
        """The factor from the slopes of `current_slopes` to those of each device."""
        return (self.power * self.per_rated**2)[:, None]


@dataclass(frozen=True, eq=False)
class Devices:
    groups: Sequence[LawGroup] = ()

    def __bool__(self) -> bool:
        return bool(self.groups)

    def __iter__(self) -> Iterator[LawGroup]:
        return iter(self.groups)

    @property
    def power_laws(self) -> Devices:
        """The devices that follow a power of the voltage, which has exact equations and an exact Taylor series."""
        return Devices([group for group in self if isinstance(group.law, PowerLaw)])

    @property
    def others(self) -> Devices:
        return Devices([group for group in self if not isinstance(group.law, PowerLaw)])

    def at(self, ports: Indices) -> Devices:
        """The devices at these ports, which must be in rising order, and are numbered anew."""
        kept = [(group, np.isin(group.port, ports)) for group in self]
        return Devices(
            [
                LawGroup(group.law, np.searchsorted(ports, group.port[own]), group.power[own], group.per_rated[own])
                for group, own in kept
                if own.any()
            ]
        )

    def current(self, power: Complex, u: Complex) -> Complex:
        """What the ports inject at the voltages ``u``, with these devices beside a constant ``power``."""
        return ((power + self.injected(u) if self else power) / u).conj()

    def injected(self, u: Complex) -> Complex:
        """The devices' power at each port, at these voltages."""
        size = abs(u)

        def power(group: LawGroup) -> Complex:
            return group.power[:, None] * group.law.share(group.per_rated[:, None] * size[group.port])

        return self._summed(power, u.shape, complex)

    def derivative(self, u: Complex) -> tuple[Complex, Complex]:
        """``along`` and ``across`` in ``dj = along du + across conj(du)``."""
        size, along, across = np.abs(u), np.zeros(u.shape, dtype=complex), np.zeros(u.shape, dtype=complex)
        for group in self:
            p, q = group.tangent(size)
            along[group.port] += group.slope_scale * p
            across[group.port] += group.slope_scale * q
        return along * (size / u) ** 2, across

    def largest_current(self, low: Matrix, high: Matrix) -> Matrix:
        """A bound on ``|j|`` at any voltage whose size is from ``low`` to ``high``."""

        def current(group: LawGroup) -> Matrix:
            ratio, least = group.per_rated[:, None], low[group.port]
            return (
                abs(group.power[:, None]) * _largest(group.law.shares(ratio * least, ratio * high[group.port])) / least
            )

        return self._summed(current, low.shape, float)

    def steepest(self, low: Matrix, high: Matrix) -> Matrix:
        """A Lipschitz constant of ``j`` between any two voltages whose sizes are from ``low`` to ``high``."""

        def slope(group: LawGroup) -> Matrix:
            p, q = group.current_slopes(low, high)
            return abs(group.slope_scale) * (_largest(p) + _largest(q))

        return self._summed(slope, low.shape, float)

    def drift(self, u: Complex, low: Matrix, high: Matrix, distance: Matrix) -> Matrix:
        """How far the derivative of ``j`` can be from `derivative` at ``u``.

        That is at any voltage within ``distance`` of ``u`` whose size is from ``low`` to ``high``.
        """
        size = np.abs(u)
        turn = np.minimum(2 * distance / size, 2)  # (|u| / u)² changes by twice the sine of the angle

        def change(group: LawGroup) -> Matrix:
            (p, q), (p_at_u, q_at_u) = group.current_slopes(low, high), group.tangent(size)
            moved = _farthest(p, p_at_u) + _farthest(q, q_at_u) + abs(p_at_u) * turn[group.port]
            return abs(group.slope_scale) * moved

        return self._summed(change, u.shape, float)

    def _summed(self, of_group: Callable[[LawGroup], np.ndarray], shape: tuple[int, ...], kind: type) -> np.ndarray:
        total: np.ndarray = np.zeros(shape, dtype=kind)
        for group in self:
            total[group.port] += of_group(group)
        return total


def _largest(ends: Range) -> Matrix:
    return np.maximum(-ends[0], ends[1])


def _farthest(ends: Range, value: Matrix) -> Matrix:
    return np.maximum(value - ends[0], ends[1] - value)
