"""A limit expanded about the centre of a box: a bound on its value, and an interval for its slope in each unit."""

from __future__ import annotations

from dataclasses import dataclass

from dispreg.analyses.envelopes.discs import Discs, PortEquations, upper_solution
from dispreg.equations.ports.circuit import Complex
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Vector

_MOST_STEPS = 30
_SETTLED = 1e-4  # relative; what is left of the adjoint's residual goes into the bounds


class Quantity:
    """``y = first * conj(second)`` for each column of the discs. It stays within ``radius`` of ``centre``."""

    def __init__(self, factors: list[tuple[Complex, Complex]], discs: Discs) -> None:
        self._rows = [rows for _, rows in factors]
        self._sizes = [abs(rows) for rows in self._rows]
        self._values = first, second = [constant + (rows * discs.i).sum(axis=0) for constant, rows in factors]
        self._radii = [(sizes * discs.current).sum(axis=0) for sizes in self._sizes]
        self.centre: Complex = first * second.conj()
        self.cross_term: Vector = self._radii[0] * self._radii[1]
        self.radius: Vector = self._radii[0] * abs(second) + self._radii[1] * abs(first) + self.cross_term

    def gradient(self, direction: Complex) -> Complex:
        """``a`` such that ``Re(a @ di)`` is the change of ``y`` along the direction, at the centre."""
        first, second = self._values
        return self._rows[0] * (direction * second).conj() + self._rows[1] * (direction * first.conj())

    def gradient_change(self, turn: Vector) -> Matrix:
        """A bound on the change of the gradient over the box, with the direction turning by up to this angle."""
        first, second = (abs(value) * turn + radius for value, radius in zip(self._values, self._radii, strict=True))
        return self._sizes[0] * second + self._sizes[1] * first


@dataclass(frozen=True, eq=False)
class Expansion:
    """The part of ``y`` along a direction is at most ``linear + error`` over the box.

    ``slope`` is at the centre. Anywhere in the box, and for any direction within the turn, it is within ``spread``.
    ``influence`` is how far each MW of each unit may move ``y`` in any direction.
    """

    linear: Vector
    error: Vector
    slope: Matrix
    spread: Matrix
    influence: Matrix


def expand(
    equations: PortEquations, discs: Discs, y: Quantity, direction: Complex, turn: Vector, half: Matrix
) -> Expansion:
    adjoint, residual = _adjoint(equations, discs, y.gradient(direction))
    size, slope = abs(adjoint), slopes(equations, discs, adjoint)
    back = equations.magnitudes.T
    driven = y.gradient_change(turn) + residual + back @ (size * discs.gain_change)
    change = upper_solution(lambda x: driven + back @ (discs.gain * x), driven)
    return Expansion(
        (direction.conj() * y.centre).real + (abs(slope) * half).sum(axis=0),
        (size * discs.remainder + residual * discs.current).sum(axis=0) + y.cross_term,
        slope,
        equations.size_per_mw.T @ ((change + size * discs.swing) / (1 - discs.swing) / abs(discs.u)),
        equations.size_per_mw.T @ (size / abs(discs.u)),
    )


def slopes(equations: PortEquations, discs: Discs, weights: Complex) -> Matrix:
    """Of ``Re(weights @ i)`` in each unit, with the ports' voltages held."""
    return (equations.per_mw.T @ (weights.conj() / discs.u)).real


def _adjoint(equations: PortEquations, discs: Discs, gradient: Complex) -> tuple[Complex, Matrix]:
    """The weights that also count how the ports answer their own voltages, and by how much they miss their equation."""
    image = gradient
    for _ in range(_MOST_STEPS):
        adjoint = image
        image = gradient + equations.impedance.T @ (adjoint.conj() * discs.along + adjoint * discs.across.conj())
        residual = abs(image - adjoint)
        if not (residual.max(axis=0) > _SETTLED * abs(adjoint).max(axis=0)).any():
            break
    return adjoint, residual.astype(float, copy=False)
