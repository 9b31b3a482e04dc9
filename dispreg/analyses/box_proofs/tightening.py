"""Bound tightening, for a case whose slopes are too uncertain: suppose that its limit is broken, and refute that.

The ports' voltages lie in discs. About the discs' centres, with every unit at its worse end, the currents are linear
but for a remainder and for the units that leave their ends. To break the limit, few may leave, so the discs shrink.
"""

from __future__ import annotations

import numpy as np

from dispreg.analyses.box_proofs.cases import WorstCaseBoxes
from dispreg.analyses.box_proofs.discs import ZBusEquations
from dispreg.analyses.box_proofs.parts import MOST_DENSE_PORTS, Part
from dispreg.base.arrays import Complex, Matrix, Vector

_SIDES = 8  # of the polygon around each voltage
_NORMALS = np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES)
_MULTIPLIERS = (0, 1, 2, 4, 10, 40)  # for the broken limit, in units that make it as large as the voltage's row
_MOST_ROUNDS = 60  # for all of a case's sectors
_STALLED = 0.9  # of the last round's gap


class Enclosed:
    """Bounds on ``Re(weights @ i)`` over a box, for those power flows whose voltages lie in given discs.

    The box reaches from ``corner`` to ``corner + away``. Any disturbance is at its centre.
    """

    def __init__(self, equations: ZBusEquations, corner: Matrix, away: Matrix, centre: Complex, radius: Matrix) -> None:
        assert isinstance(equations.impedance, np.ndarray)
        self._equations, self._away = equations, away
        discs = equations.about(corner, 0 * corner, centre, radius / abs(centre))
        self._remainder, idle = discs.remainder[:, 0], equations.unloaded[:, None] - centre
        self._constant = (discs.i + (discs.along * idle + discs.across * idle.conj()).conj())[:, 0]
        # The inverse of a disc is a disc.
        self._inverse = centre.conj() / (abs(centre) ** 2 - radius**2)
        self._inverse_radius = radius / (abs(centre) ** 2 - radius**2)
        plain, conjugated = (equations.impedance.T * part.T for part in (discs.across.conj(), discs.along))
        total, difference = plain + conjugated, plain - conjugated
        self._system = np.eye(2 * len(centre)) - np.block(
            [[total.real, -difference.imag], [total.imag, difference.real]]
        )

    def adjoints(self, weights: Complex) -> Complex:
        real, imaginary = np.split(np.linalg.solve(self._system, np.r_[weights.real, weights.imag]), 2)
        return real + 1j * imaginary

    def slopes(self, adjoints: Complex) -> Matrix:
        return (self._equations.per_mw.T @ (adjoints.conj() * self._inverse)).real

    def greatest(self, adjoints: Complex) -> Vector:
        size = abs(adjoints)
        slope_error = self._equations.size_per_mw.T @ (size * self._inverse_radius)
        gains = (self._away * self.slopes(adjoints) + abs(self._away) * slope_error).clip(0)
        return (self._constant @ adjoints).real + self._remainder @ size + gains.sum(axis=0)


def is_excluded(part: Part, case: WorstCaseBoxes, slope: Matrix, start: Complex) -> bool:
    """Whether the one case is proven to keep its limit. ``slope`` is a guess, and power flows begin at ``start``."""
    equations, disturbance = part.equations, part.equations.disturbance
    (constant, row), (factor, second) = part.gains(case.limit).factors(case.limit)
    discs = equations.discs((case.lower + case.upper) / 2, (case.upper - case.lower) / 2, start)
    if second.any() or len(start) > MOST_DENSE_PORTS or not discs.hold.all():
        return False
    sign, limit = part.limits.sign[case.limit[0]], part.limits.bound[case.limit[0]]
    rows = np.c_[equations.impedance.T, row * factor.conj()]
    idle = np.r_[equations.unloaded, constant * factor.conj()]
    waiting = [(case, discs.u, discs.radius * abs(discs.u), slope, np.inf)]
    for _ in range(_MOST_ROUNDS):
        if not waiting:
            break
        case, centre, radius, slope, last_gap = waiting.pop()
        corner = np.where(slope > 0, case.upper, case.lower)
        enclosed = Enclosed(equations, corner, case.lower + case.upper - 2 * corner, centre, radius)
        real, imaginary = np.split(enclosed.adjoints(np.c_[rows, -1j * rows]), 2, axis=1)
        direction = sign * np.exp(1j * case.angle[0])
        own = real[:, -1:] * direction.real + imaginary[:, -1:] * direction.imag
        chord = limit * (1 - np.cos(case.half_angle[0])) if sign > 0 else 0.0
        slope = enclosed.slopes(own)
        needed = limit - chord - (direction.conj() * idle[-1]).real
        if disturbance is not None:
            needed -= np.sum(disturbance.reach(slope))
        if (gap := enclosed.greatest(own)[0] - needed) < 0:
            continue
        outwards = np.hstack([real * normal.real + imaginary * normal.imag for normal in _NORMALS])
        scale = abs(outwards).sum(axis=0) / abs(own).sum()
        bounds = [enclosed.greatest(outwards + k * scale * own) - k * scale * needed for k in _MULTIPLIERS]
        supports = np.min(bounds, axis=0)
        if disturbance is not None:
            supports += disturbance.radius @ abs(outwards[-len(disturbance.radius) :])
        moved, radii = _discs_around(supports.reshape(_SIDES, -1))
        moved += idle
        smaller = radii[:-1, None] < radius
        centre, radius = np.where(smaller, moved[:-1, None], centre), np.where(smaller, radii[:-1, None], radius)
        case, possible = case.meeting(moved[-1:], radii[-1:])
        if not possible[0]:
            continue
        if gap < _STALLED * last_gap:
            waiting.append((case, centre, radius, slope, gap))
        elif chord > 0.05 * gap:
            waiting += [(case.in_sectors(2)[np.array([half])], centre, radius, slope, np.inf) for half in (0, 1)]
        else:
            return False
    return not waiting


def _discs_around(supports: Matrix) -> tuple[Complex, Vector]:
    """For each column, a disc that holds every point within these distances along the normals."""
    following, step = np.roll(supports, -1, axis=0), 2 * np.pi / _SIDES
    corners = _NORMALS[:, None] * (supports + 1j * (following - supports * np.cos(step)) / np.sin(step))
    centre = corners.mean(axis=0)
    return centre, abs(corners - centre).max(axis=0)
