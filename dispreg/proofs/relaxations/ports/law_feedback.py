"""How far the share of a device with a general law can be from its polynomial y, in a true solution.

The difference ``delta = law(|u|) - y`` is real, and adds ``c delta / u`` to the port's current. With a steep law, such
as a volt-var curve, the plain fixed-point iteration diverges. So `LawFeedback.bound` uses the law's range and not only
its slope, and `ClosedLoop` keeps the sign of the feedback. The manual's page on ports has the proofs.

Here ``away`` bounds |u - U| at each port, and ``moved`` bounds the change of |u| from |U| at each device.
"""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Box, Vector
from dispreg.physics.ports.jacobian import Jacobian
from dispreg.proofs.relaxations.ports.expansion import Expansion
from dispreg.proofs.relaxations.ports.polynomials import variation

_ROUNDING = 1 + 1e-8  # pays for that of the solves


class ClosedLoop:
    """The network with its first-order answer at the box's centre built in, for a fixed ``slope`` of each law.

    That answer is ``j - J = -s (u - U) / u² + c (slope * m + off_slope) / u + rest``, where ``m`` is the part of
    ``u - U`` along ``u``. Raises RuntimeError where it is singular.
    """

    def __init__(self, expansion: Expansion, slope: Vector) -> None:
        circuit, u, self.slope = expansion.feeder.circuit, expansion.u[:, 0], slope
        laws, count = circuit.ports.general_laws, len(u)
        per_square = laws.at_ports(laws.power * slope, count) / (2 * abs(u))
        jacobian = Jacobian.at(circuit, u, expansion.power[:, 0] / u, per_square)
        by_real, by_imag = (jacobian.voltages(np.diag(np.full(count, part, dtype=complex))) for part in (1, 1j))
        current, along = (laws.power / u[laws.port]), (u.conj() / abs(u))[laws.port, None]
        by_off_slope = by_real[:, laws.port] * current.real + by_imag[:, laws.port] * current.imag
        m_by_off_slope = (along * by_off_slope[laws.port]).real
        m_by_rest = np.hypot((along * by_real[laws.port]).real, (along * by_imag[laws.port]).real)
        away_by_rest = (abs(by_real - 1j * by_imag) + abs(by_real + 1j * by_imag)) / 2
        self._gains = _ROUNDING * np.block(
            [
                [away_by_rest, abs(by_off_slope)],
                [m_by_rest, abs(m_by_off_slope)],
                [abs(slope)[:, None] * m_by_rest, abs(np.eye(len(slope)) + slope[:, None] * m_by_off_slope)],
            ]
        )

    def answer(self, causes: Vector) -> list[Vector]:
        """Bounds on |u - U|, |m| and |delta|, from those on ``rest`` and then ``off_slope``."""
        return np.split(self._gains @ causes, [len(causes) - len(self.slope), len(causes)])


class LawFeedback:
    def __init__(self, expansion: Expansion) -> None:
        self._laws, self._error = expansion.feeder.circuit.ports.general_laws, expansion.law_error
        self.port, self._ports, u = self._laws.port, len(expansion.u), expansion.u[self._laws.port]
        self._lowest, self._highest, self._size = expansion.lowest[self.port], abs(u).sum(axis=1), abs(u[:, 0])
        self._variation, self._turn = variation(u), variation((u / u[:, :1]).imag) * self._size / self._lowest
        self._shares = self._laws.shares(self._lowest, self._highest)

    def currents(self, delta: Vector, low: Vector) -> Vector:
        """What these differences add to |j - J| at each port, where |u| is at least ``low``."""
        return self._laws.at_ports(abs(self._laws.power) * delta, self._ports) / low

    def farthest(self, sizes: Box) -> Vector:
        """``moved``, from bounds on |u| at each port."""
        return np.maximum(sizes[1][self.port] - self._lowest, self._highest - sizes[0][self.port]).clip(0)

    def bound(self, sizes: Box, moved: Vector | None = None) -> Vector:
        """A bound on |delta|: by the law's range, and given ``moved`` also by its steepest slope."""
        low, high = np.minimum(sizes[0][self.port], self._lowest), np.maximum(sizes[1][self.port], self._highest)
        least, most = self._laws.shares(low, high)
        change = np.maximum(most - self._shares[0], self._shares[1] - least)
        if moved is not None:
            change = np.fmin(change, np.abs(self._laws.slopes(low, high)).max(axis=0) * moved)
        return change + self._error

    def slopes(self, moved: Vector | float) -> Box:
        return self._laws.slopes(self._lowest - moved, self._highest + moved)

    def drifted(self, delta: Vector, low: Vector, away: Vector) -> Vector:
        """How far the currents ``c delta / u`` are from those at the centre's voltages."""
        return self.currents(delta * (self._variation + away[self.port]) / self._size, low)

    def curved(self, away: Vector) -> Vector:
        """How far the change of |u| is from ``m``. That change is exactly the part of u - U along u + U."""
        away = away[self.port]
        turn = np.divide(away, 2 * self._lowest - away, out=np.full(len(away), 2.0), where=away < self._lowest)
        return (self._turn + turn) * away

    def off_slope(self, loop: ClosedLoop, moved: Vector, curved: Vector) -> Vector:
        """A bound on |delta - slope * m|."""
        least, most = self.slopes(moved)
        return np.maximum(most - loop.slope, loop.slope - least) * moved + abs(loop.slope) * curved + self._error
