"""A first-order Taylor model of a limit over a box, with an interval for its slope in each unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.analyses.box_proofs.discs import Discs, ZBusEquations
from dispreg.base.arrays import Complex, Matrix, Vector
from dispreg.physics.ports.brouwer import invariant_radii

_MOST_STEPS = 30
_SETTLED = 1e-4  # relative; what is left of the adjoint's residual goes into the bounds


class Quantity:
    """The phasor ``y = first * conj(second)`` that a limit bounds. Over the box it is within ``radius`` of ``centre``.

    Each factor is a constant, and a column of its change with each port's current.
    """

    def __init__(self, factors: list[tuple[Complex, Complex]], discs: Discs) -> None:
        self._rows = [rows for _, rows in factors]
        self._sizes = [abs(rows) for rows in self._rows]
        self._values = first, second = [constant + (rows * discs.i).sum(axis=0) for constant, rows in factors]
        self._radii = [(sizes * discs.current_radius).sum(axis=0) for sizes in self._sizes]
        self.centre: Complex = first * second.conj()
        self.cross_term: Vector = self._radii[0] * self._radii[1]
        self.radius: Vector = self._radii[0] * abs(second) + self._radii[1] * abs(first) + self.cross_term

    def gradient(self, direction: Complex) -> Complex:
        """``a`` such that ``Re(a @ di)`` is the change of ``y`` along the direction, at the centre."""
        first, second = self._values
        return self._rows[0] * (direction * second).conj() + self._rows[1] * (direction * first.conj())

    def gradient_change(self, half_angle: Vector) -> Matrix:
        """A bound on the change of the gradient over the box, with the direction turning by up to this angle."""
        first, second = (abs(y) * half_angle + radius for y, radius in zip(self._values, self._radii, strict=True))
        return self._sizes[0] * second + self._sizes[1] * first


@dataclass(frozen=True, eq=False)
class BoxExpansion:
    """The part of ``y`` along a direction is at most ``linear + error`` over the box.

    ``disturbed`` is the part of the error that a disturbance adds, which no smaller box of the units removes.
    ``slope`` is at the centre. It changes by at most ``slope_error`` over the box and the sector of directions.
    ``influence`` is how far each MW of each unit may move ``y`` in any direction.
    """

    linear: Vector
    error: Vector
    disturbed: Vector
    slope: Matrix
    slope_error: Matrix
    influence: Matrix


def expand(
    equations: ZBusEquations, discs: Discs, y: Quantity, direction: Complex, half_angle: Vector, half: Matrix
) -> BoxExpansion:
    adjoint, residual = solve_adjoint(equations, discs, y.gradient(direction))
    size, slope = abs(adjoint), slopes(equations, discs, adjoint)
    back = equations.magnitudes.T
    driven = y.gradient_change(half_angle) + residual + back @ (size * discs.gain_change)
    adjoint_change = invariant_radii(lambda x: driven + back @ (discs.gain * x), driven + back @ (discs.gain * driven))
    added, disturbed = equations.disturbance.reach(slope) if equations.disturbance else np.zeros((2, slope.shape[1]))
    return BoxExpansion(
        (direction.conj() * y.centre).real + (abs(slope) * half).sum(axis=0) + added,
        (size * discs.remainder + residual * discs.current_radius).sum(axis=0) + y.cross_term + disturbed,
        disturbed,
        slope,
        equations.size_per_mw.T @ ((adjoint_change + size * discs.radius) / (1 - discs.radius) / abs(discs.u)),
        equations.size_per_mw.T @ (size / abs(discs.u)),
    )


def slopes(equations: ZBusEquations, discs: Discs, weights: Complex) -> Matrix:
    """The slope of ``Re(weights @ i)`` in each unit, with the ports' voltages held."""
    return (equations.per_mw.T @ (weights.conj() / discs.u)).real


def solve_adjoint(
    equations: ZBusEquations, discs: Discs, gradient: Complex, tolerance: float = _SETTLED
) -> tuple[Complex, Matrix]:
    """The gradient with the feedback of the ports' voltages on their currents, and its equation's residual."""
    image = gradient
    for _ in range(_MOST_STEPS):
        adjoint = image
        driven = adjoint.conj() * discs.along
        if equations.devices:
            driven += adjoint * discs.across.conj()
        image = gradient + equations.impedance.T @ (driven)
        residual = abs(image - adjoint)
        if not (residual.max(axis=0) > tolerance * abs(adjoint).max(axis=0)).any():
            break
    return adjoint, residual.astype(float, copy=False)
