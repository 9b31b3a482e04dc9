"""How far the share of a device with a general law can be from its polynomial y, in a true solution.

The difference ``delta = law(|u|) - y`` is real, and adds ``c delta / u`` to the port's current. With a steep law, such
as a volt-var curve, the plain fixed-point iteration diverges. So `LawFeedback.bound` uses the law's range and not only
its slope, and `ClosedLoop` keeps the sign of the feedback. The manual's page on ports has the proofs.
"""

from __future__ import annotations

import numpy as np

from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Box, Vector
from dispreg.relaxations.ports.expansion import Expansion
from dispreg.relaxations.ports.polynomials import swing

_MOST_STEPS = 100
_PROGRESS = 0.995  # another step follows if a bound has fallen to this share
_ROUNDING = 1 + 1e-8  # pays for that of a matrix's inverse


class ClosedLoop:
    """Bounds on m and delta in ``m = sensitivity @ delta + rest`` and ``delta = slope * m + off_slope``."""

    def __init__(self, sensitivity: Matrix, slope: Vector) -> None:
        try:
            inverse = np.linalg.inv(np.eye(len(slope)) - sensitivity * slope)
        except np.linalg.LinAlgError:
            slope, inverse = 0 * slope, np.eye(len(slope))
        self.slope, loop = slope, inverse @ sensitivity
        self._m_by_rest, self._m_by_off_slope = abs(inverse) * _ROUNDING, abs(loop) * _ROUNDING
        self._delta_by_off_slope = abs(np.eye(len(slope)) + slope[:, None] * loop) * _ROUNDING

    def m(self, off_slope: Vector, rest: Vector) -> Vector:
        return self._m_by_off_slope @ off_slope + self._m_by_rest @ rest

    def delta(self, off_slope: Vector, rest: Vector) -> Vector:
        return self._delta_by_off_slope @ off_slope + abs(self.slope) * (self._m_by_rest @ rest)


class LawFeedback:
    """``away`` bounds |u - U| at each port, and ``sizes`` are bounds on |u| there. m is |u| - |U| at each device."""

    def __init__(self, expansion: Expansion) -> None:
        self._feeder, self._laws = expansion.feeder, expansion.feeder.circuit.ports.general_laws
        self._error, self._ports, u = expansion.law_error, len(expansion.u), expansion.u[self._laws.port]
        self._lowest, self._highest, self._size = expansion.lowest[self._laws.port], abs(u).sum(axis=1), abs(u[:, 0])
        along = u[:, :1].conj() / abs(u[:, :1])
        # To first order at the centre of the box, m is sensitivity @ delta.
        self._sensitivity = (along * self._feeder.law_impedance * (self._laws.power / u[:, 0]).conj()).real
        self._swing, self._turn = swing(u), swing((along * u).imag) / self._lowest
        self._shares = self._laws.shares(self._lowest, self._highest)

    def currents(self, delta: Vector, low: Vector) -> Vector:
        """What these differences add to |j - J| at each port, where |u| is at least ``low``."""
        return self._laws.at_ports(abs(self._laws.power) * delta, self._ports) / low

    def bound(self, sizes: Box, away: Vector | None = None) -> Vector:
        """On |delta|: by the law's range, and given ``away`` also by its steepest slope."""
        low, high = self._spanning(sizes)
        least, most = self._laws.shares(low, high)
        change = np.maximum(most - self._shares[0], self._shares[1] - least)
        if away is not None:
            change = np.fmin(change, np.abs(self._laws.slopes(low, high)).max(axis=0) * away[self._laws.port])
        return change + self._error

    def loop(self) -> ClosedLoop:
        """With the middle of each law's slopes, over the range of |U|."""
        least, most = self._laws.slopes(self._lowest, self._highest)
        return ClosedLoop(self._sensitivity, (least + most) / 2)

    def drifted(self, delta: Vector, low: Vector, away: Vector) -> Vector:
        """How far the currents ``c delta / u`` are from those at the centre's voltages."""
        return self.currents(delta * (self._swing + away[self._laws.port]) / self._size, low)

    def curved(self, away: Vector) -> Vector:
        """How far m is from the part of u - U along the centre's voltage. It is exactly the part along u + U."""
        away = away[self._laws.port]
        turn = np.divide(away, 2 * self._lowest - away, out=np.full(len(away), 2.0), where=away < self._lowest)
        return (self._turn + turn) * away

    def off_slope(self, loop: ClosedLoop, moved: Vector) -> Vector:
        """On |delta - slope * m|, where |m| is at most ``moved``."""
        least, most = self._laws.slopes(self._lowest - moved, self._highest + moved)
        return np.maximum(most - loop.slope, loop.slope - least) * moved + self._error

    def sharpened(self, delta: Vector, sizes: Box, away: Vector, others: Vector) -> tuple[Vector, Vector]:
        """Smaller bounds on |delta| and |m|, for solutions in which all else adds at most ``others`` to |j - J|."""
        port, (low, high) = self._laws.port, self._spanning(sizes)
        rest = (self._feeder.port_gains @ (others + self.drifted(delta, sizes[0], away)))[port] + self.curved(away)
        by_sizes = np.maximum(high - self._lowest, self._highest - low)
        moved = np.min([away[port], by_sizes, abs(self._sensitivity) @ delta + rest], axis=0)
        least, most = self._laws.slopes(np.maximum(low, self._lowest - moved), np.minimum(high, self._highest + moved))
        loop, slope_radius = ClosedLoop(self._sensitivity, (least + most) / 2), (most - least) / 2
        slope_radius += abs((least + most) / 2 - loop.slope)
        for _ in range(_MOST_STEPS):
            before, moved = moved, np.fmin(moved, loop.m(slope_radius * moved + self._error, rest))
            if (moved >= _PROGRESS * before).all():
                break
        off_slope = slope_radius * moved + self._error
        return np.fmin(delta, np.fmin(loop.delta(off_slope, rest), abs(loop.slope) * moved + off_slope)), moved

    def _spanning(self, sizes: Box) -> Box:
        """For each device, a range that holds both |u| and |U|."""
        port = self._laws.port
        return np.minimum(sizes[0][port], self._lowest), np.maximum(sizes[1][port], self._highest)
