"""The judges' power flow equation, solved by iteration, by Newton's method, or along its P-V curve."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Complex, Vector

_MOST_ITERATIONS, _MOST_NEWTON_STEPS, _MOST_CURVE_STEPS = 500, 30, 60
_SETTLED = 2e-15  # of the voltage at no load; a few roundings
_LAST_STEP = 1e-9  # Newton's method converges quadratically, so this leaves only rounding
_ARC = 0.06  # of the voltage at no load; short enough to follow the nose of a P-V curve
_LOADINGS = np.linspace(0.1, 1, 10)


class NoPowerFlow(AssertionError):
    """The judge finds no solution."""


@dataclass(frozen=True, eq=False)
class ZBus:
    """``u = unloaded + impedance @ currents(power, u)``, where each injection is ``power * |u| ** exponents``."""

    unloaded: Complex
    impedance: Complex
    exponents: Vector

    def currents(self, power: Complex, u: Complex) -> Complex:
        return np.asarray((power * abs(u) ** self.exponents / u).conj())

    @np.errstate(all="ignore")  # an iteration that diverges may overflow
    def solve(self, power: Complex, start: Complex | None = None) -> Complex | None:
        """The solution next to ``start``. With no start, the ordinary one, which continues from no load."""
        if start is not None:
            return self._newton(power, start)
        u = self.unloaded
        for _ in range(_MOST_ITERATIONS):
            before, u = u, self.unloaded + self.impedance @ self.currents(power, u)
            if (abs(u - before) <= _SETTLED * abs(self.unloaded)).all():
                return u
        found: Complex | None = self.unloaded
        for loading in _LOADINGS:
            found = None if found is None else self._newton(loading * power, found)
        return found

    def curve(self, power: Complex, growth: Complex, u: Complex) -> Iterator[tuple[float, Complex, float]]:
        """Solutions for ``power + amount * growth``, from ``u`` round the nose, by pseudo-arclength continuation.

        Each comes as its amount, its voltages, and the least real part of the Jacobian's eigenvalues. That is 1 at no
        load and 0 at the nose. The method is Ajjarapu and Christy's continuation power flow (1992).
        """
        first = np.linalg.solve(self._jacobian(power, u), self._change(growth, u))
        if not (speed := abs(first).max(initial=0)):
            return
        growth = growth / speed  # so that the amount and the voltages move at about one pace
        point, tangent = np.r_[self._real(u), 0], np.r_[first / speed, 1]

        def at(point: Vector) -> tuple[Complex, Complex]:
            return power + point[-1] * growth, self._complex(point[:-1])

        def bordered(point: Vector) -> Vector:
            return np.r_[np.c_[self._jacobian(*at(point)), -self._change(growth, at(point)[1])], [tangent]]

        for _ in range(_MOST_CURVE_STEPS):
            point = point + _ARC * tangent / abs(tangent).max()
            for _ in range(_MOST_NEWTON_STEPS):
                step = np.linalg.solve(bordered(point), np.r_[self._mismatch(*at(point)), 0])
                point = point - step
                if not _LAST_STEP < abs(step).max() < _ARC:
                    break
            if not abs(step).max() <= _LAST_STEP:
                return
            yield point[-1] / speed, at(point)[1], np.linalg.eigvals(self._jacobian(*at(point))).real.min()
            tangent = np.linalg.solve(bordered(point), np.eye(len(point))[-1])

    def _newton(self, power: Complex, u: Complex) -> Complex | None:
        for _ in range(_MOST_NEWTON_STEPS):
            try:
                step = np.linalg.solve(self._jacobian(power, u), self._mismatch(power, u))
            except np.linalg.LinAlgError:
                break
            u = np.subtract(u, self._complex(np.asarray(step, dtype=float)))
            if abs(step).max(initial=0) <= _LAST_STEP:
                return u
        return None

    def _real(self, u: Complex) -> Vector:
        """The real and then the imaginary parts, as shares of the voltages at no load. Columns are separate cases."""
        relative = (u.T / abs(self.unloaded)).T
        return np.asarray(np.r_[relative.real, relative.imag])

    def _complex(self, parts: Vector) -> Complex:
        real, imag = parts.reshape(2, -1)
        return np.asarray((real + 1j * imag) * abs(self.unloaded))

    def _change(self, power: Complex, u: Complex) -> Vector:
        return self._real(self.impedance @ self.currents(power, u))

    def _mismatch(self, power: Complex, u: Complex) -> Vector:
        return self._real(u - self.unloaded) - self._change(power, u)

    def _jacobian(self, power: Complex, u: Complex) -> Vector:
        scaled, half = self.currents(power, u) * abs(self.unloaded), self.exponents / 2
        by_u, by_conjugate = scaled * half / u, scaled * (half - 1) / u.conj()
        slopes = np.c_[self.impedance * (by_u + by_conjugate), self.impedance * 1j * (by_u - by_conjugate)]
        return np.eye(2 * len(u)) - self._real(slopes)
