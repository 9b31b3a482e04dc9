"""The power flow as a polynomial in the inputs, with a bound on how far it misses the ports' equations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.equations.ports.circuit import Complex, Ports
from dispreg.equations.ports.feeder import PortFeeder
from dispreg.equations.ports.jacobian import solution, solve_ports
from dispreg.model.affine import Box, Indices, Vector
from dispreg.relaxations.ports.polynomials import Basis, affordable_basis, swing

# Of the study's typical power. An input with a thinner range is fixed, and each may lie this far beyond its range,
# which pays for the rounding in a solver's answer.
_THIN = 4e-8
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Expansion:
    """``x`` as polynomials in t, where the inputs that are ``moving`` are ``centre + half * t``.

    ``u`` has the ports' voltages, and ``power`` what they inject apart from loads that depend on the voltage. Over the
    box, the true power is within ``unseen`` of that, ``defect`` bounds the miss at each port, and ``|u| >= lowest``.
    """

    feeder: PortFeeder
    basis: Basis
    moving: Indices
    centre: Vector
    half: Vector
    x: Complex
    u: Complex
    power: Complex
    unseen: Vector
    defect: Vector
    lowest: Vector


def expand(feeder: PortFeeder, box: Box, order: int) -> Expansion | None:
    """Around the centre of a box of inputs; None if there is no power flow there, or the box reaches a collapse."""
    circuit, ports, mva = feeder.circuit, feeder.circuit.ports, feeder.typical_mva
    if not np.isfinite(box).all():
        return None
    centre, half = (box[0] + box[1]) / 2, (box[1] - box[0]) / 2
    moving = np.flatnonzero(half > _THIN * mva)
    basis = affordable_basis(len(moving), order, max(len(ports), len(circuit.voltages.titles)))
    power = basis.linear(ports.fixed + feeder.input_power @ centre, feeder.input_power[:, moving] * half[moving])
    if (solved := solve_ports(circuit, power[:, 0], 1e-7 * mva)) is None:
        return None
    j, x = np.zeros_like(power), np.zeros((len(circuit.labels), basis.size), dtype=complex)
    j[:, 0], jacobian = solved
    x[:, 0] = solution(circuit, j[:, 0])
    for degree in range(1, basis.order + 1 if len(moving) else 0):
        u, terms = ports.across @ x, basis.degree == degree
        missing = power + _dependent(basis, ports, u)[0] - basis.product(u, j)
        j[:, terms] = jacobian.currents(missing[:, terms] / u[:, :1])
        x[:, terms] = circuit.response(j[:, terms].conj())
    u = ports.across @ x
    dependent, missed = _dependent(basis, ports, u)
    unseen = abs(feeder.input_power) @ (np.where(half > _THIN * mva, 0, half) + _THIN * mva)
    defect = abs(power + dependent - basis.product(u, j)).sum(axis=1) + basis.tail(u, j) + missed + unseen
    defect += _ROUNDING * (abs(power).sum(axis=1) + 1e-3 * mva)
    lowest = abs(u[:, 0]) * (1 - swing((u / u[:, :1]).real))
    if not ((lowest > 0).all() and np.isfinite(defect).all()):
        return None
    return Expansion(feeder, basis, moving, centre, half, x, u, power, unseen, defect, lowest)


def _dependent(basis: Basis, ports: Ports, u: Complex) -> tuple[Complex, Vector]:
    """What the voltage-dependent loads inject at the voltages ``u``, and a bound on what the polynomials miss of it.

    With |u|² = |u0|² (1 + h), the power y = (1 + h)^b meets (1 + h) Dy = b y Dh, where D multiplies each term by its
    degree. That gives its terms, and its error from the terms that the two sides lose.
    """
    total, at, b = np.zeros_like(u), ports.dependent_port, ports.exponent / 2
    if not len(at):
        return total, np.zeros(len(u))
    relative = u[at] / u[at, :1]
    h, cut = basis.product(relative, relative.conj()).real, basis.tail(relative, relative)
    h[:, 0] = 0
    y, degree = np.zeros_like(h), basis.degree
    y[:, 0] = 1
    for order in range(1, basis.order + 1):
        terms = b[:, None] * basis.product(y, h * degree) - basis.product(h, y * degree)
        y[:, degree == order] = terms[:, degree == order] / order
    ends = 1 + np.outer([-1, 1], swing(h) + cut)
    inside = ends[0] > 0
    ends[0, ~inside] = 1

    def largest(exponent: Vector) -> Vector:
        return (ends**exponent).max(axis=0)

    lost = (basis.tail(h, y * degree) + abs(b) * basis.tail(y, h * degree)) / (basis.order + 1)
    missed = np.where(inside, lost * largest(b) * largest(-b - 1) + abs(b) * largest(b - 1) * cut, np.inf)
    nominal = ports.dependent_power * abs(u[at, 0]) ** ports.exponent
    np.add.at(total, at, nominal[:, None] * y)
    return total, np.bincount(at, abs(nominal) * missed, len(u)).astype(float)
