"""The devices whose law is no power of the voltage, so that only its shares and slopes are known.

Here arrays have a row for each such device, and voltages are in p.u. of its port. A polynomial in the squared voltage
stands for a law over a range, and `Samples.departure` bounds the difference, at kinks too.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from dispreg.base.arrays import Complex, Indices, Matrix, Vector
from dispreg.data.laws import Range, VoltageLaw
from dispreg.physics.ports.devices import LawGroup

_NODES = np.linspace(-1, 1, 129)  # between them, a kink adds about a tenth to the error of the best polynomial
_LEAST_HALF = 1e-6  # of a range of squared voltages; a narrower one would be fitted to its rounding errors
_LAWSON_STEPS = 6
_ROUNDING = 1e-13


class GeneralLaws:
    """Each device injects ``power * share`` at its ``port``. Several may be at one port."""

    def __init__(self, groups: Sequence[LawGroup]) -> None:
        self._groups = groups
        self.port: Indices = np.concatenate([np.arange(0), *(group.port for group in groups)])
        self.power: Complex = np.concatenate([np.zeros(0, dtype=complex), *(group.power for group in groups)])
        self._per_rated = np.concatenate([np.zeros(0), *(group.per_rated for group in groups)])

    def __len__(self) -> int:
        return len(self.port)

    def share(self, vm: Matrix) -> Matrix:
        return self._by_group(lambda law, vm: law.share(vm), vm)

    def slope(self, vm: Matrix) -> Matrix:
        return (self._by_group(lambda law, vm: law.slope(vm), vm).T * self._per_rated).T

    def shares(self, low: Matrix, high: Matrix) -> Range:
        both = self._by_group(lambda law, *ends: np.stack(law.shares(*ends), axis=1), low, high)
        return both[:, 0], both[:, 1]

    def slopes(self, low: Matrix, high: Matrix) -> Range:
        both = self._by_group(lambda law, *ends: np.stack(law.slopes(*ends), axis=1), low, high)
        both = (both.T * self._per_rated).T
        return both[:, 0], both[:, 1]

    def at_ports(self, values: np.ndarray, ports: int) -> np.ndarray:
        """The sum of the devices' values at each port."""
        total = np.zeros((ports, *values.shape[1:]), dtype=values.dtype)
        np.add.at(total, self.port, values)
        return total

    def sampled(self, least_square: Vector, most_square: Vector) -> Samples:
        """The laws over these ranges of the squared voltage."""
        half = np.maximum((most_square - least_square) / 2, _LEAST_HALF)
        middle = np.maximum((least_square + most_square) / 2, half)
        vm = np.sqrt(middle[:, None] + half[:, None] * _NODES)
        least, most = self.slopes(vm[:, :-1], vm[:, 1:])
        return Samples(middle, half, vm, self.share(vm), (most - least) * np.diff(vm) / 4)

    def _by_group(self, of_law: Callable[..., Any], *voltages: Matrix) -> Matrix:
        rated, first, found = [(vm.T * self._per_rated).T for vm in voltages], 0, []
        for group in self._groups:
            law: VoltageLaw = group.law
            found.append(of_law(law, *(vm[first : first + len(group.port)] for vm in rated)))
            first += len(group.port)
        return np.concatenate(found) if found else np.zeros(voltages[0].shape)


@dataclass(frozen=True, eq=False)
class Fit:
    """Polynomials in ``z = (|u|² - middle) / half``, with a column of ``coefficients`` for each power of z."""

    middle: Vector
    half: Vector
    coefficients: Matrix

    def at(self, squares: Matrix, derivative: int = 0) -> Matrix:
        """The polynomials, or their derivatives by the squared voltage."""
        coefficients = polynomial.polyder(self.coefficients.T, derivative) / self.half**derivative
        values = polynomial.polyval((squares.T - self.middle) / self.half, coefficients, tensor=False)
        return np.asarray(values, dtype=float).T


@dataclass(frozen=True, eq=False)
class Samples:
    """The ``shares`` at the voltages ``vm``. Between two, a law is within ``off_chord`` of the straight line."""

    middle: Vector
    half: Vector
    vm: Matrix
    shares: Matrix
    off_chord: Matrix

    def departure(self, fit: Fit) -> Range:
        """The least and the greatest of the law less the polynomial, anywhere in the sampled range."""
        squares = self.vm**2
        missed = self.shares - fit.at(squares)
        # With every coefficient's size, at the farthest z, the derivatives bound those anywhere in the range.
        sizes = Fit(fit.middle, fit.half, abs(fit.coefficients))
        farthest = fit.middle + abs(self.middle - fit.middle) + self.half
        curvature = 4 * squares[:, -1] * sizes.at(farthest, 2) + 2 * sizes.at(farthest, 1)
        pad = self.off_chord + curvature[:, None] * np.diff(self.vm) ** 2 / 8
        pad += _ROUNDING * (1 + sizes.at(farthest)[:, None])
        least, most = np.minimum(missed[:, :-1], missed[:, 1:]), np.maximum(missed[:, :-1], missed[:, 1:])
        return (least - pad).min(axis=1), (most + pad).max(axis=1)

    def best_fit(self, degree: int) -> Fit:
        """Nearly the minimax polynomials, by Lawson's reweighted least squares (Rice and Usow, 1968)."""
        powers = polynomial.polyvander(_NODES, degree)
        weights = np.ones(self.shares.shape) / np.sqrt(1.01 - _NODES**2)
        for _ in range(_LAWSON_STEPS):
            weighted = powers.T * weights[:, None, :]
            coefficients = np.linalg.solve(weighted @ powers, weighted @ self.shares[:, :, None])[:, :, 0]
            missed = self.shares - coefficients @ powers.T
            weights = weights * (abs(missed) + _ROUNDING)
            weights = weights / weights.max(axis=1, keepdims=True) + 1e-6
        coefficients[:, 0] += (missed.min(axis=1) + missed.max(axis=1)) / 2
        return Fit(self.middle, self.half, coefficients.astype(float))
