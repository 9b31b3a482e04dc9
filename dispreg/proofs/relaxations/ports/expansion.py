"""A Taylor model of the power flow (Makino and Berz, 2003): polynomials in the inputs, and a bound on their defect.

The defect is how far the polynomials miss the ports' equations ``u j = s``. No proof rests on how they were found.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Box, Complex, Indices, Vector
from dispreg.physics.ports.feeder import PortFeeder
from dispreg.physics.ports.general_laws import Fit
from dispreg.physics.ports.jacobian import Jacobian, solution, solve_ports
from dispreg.proofs.relaxations.ports.law_series import (
    fitted_series,
    general_law_series,
    power_law_series,
    squared_range,
)
from dispreg.proofs.relaxations.ports.polynomials import Basis, affordable_basis, variation

# Of the study's typical power. An input with a thinner range is fixed, and each may lie this far beyond its range,
# which pays for the rounding in a solver's answer.
_THIN = 4e-8
_ROUNDING = 1e-11
# The degrees of the polynomials that are tried for general laws. Each is fitted over the voltages of the best so far.
_FIT_DEGREES = (1, 2, 3, 4)
_GOOD_FIT = 1e-6  # of the study's typical power; no smaller error is sought
_CENTRE_STEPS = 4  # of the chord method, from the true power flow to that with the fitted laws


@dataclass(frozen=True, eq=False)
class Expansion:
    """``x`` as polynomials in t, where the inputs that are ``moving`` are ``centre + half * t``.

    ``u`` has the ports' voltages, and ``power`` what they inject apart from devices with power laws. Over the box,
    inputs that count as fixed move that by at most ``power_error``, ``defect`` bounds each port's defect, and
    ``|u| >= lowest``. ``power`` has a polynomial for each general law, within ``law_error`` of its share at |u|.
    """

    feeder: PortFeeder
    basis: Basis
    moving: Indices
    centre: Vector
    half: Vector
    x: Complex
    u: Complex
    power: Complex
    power_error: Vector
    defect: Vector
    lowest: Vector
    law_error: Vector

    @property
    def total_error(self) -> float:
        """In MVA."""
        return float(self.defect.sum() + abs(self.feeder.circuit.ports.general_laws.power) @ self.law_error)


def expand(feeder: PortFeeder, box: Box, order: int) -> Expansion | None:
    """Around the centre of a box of inputs; None if there is no power flow there, or the box reaches a collapse."""
    if not np.isfinite(box).all():
        return None
    series = _Series(feeder, box, order)
    if (solved := solve_ports(feeder.circuit, series.power[:, 0], 1e-7 * feeder.typical_mva)) is None:
        return None
    return series.with_best_fit(*solved) if feeder.circuit.ports.general_laws else series.around(*solved, None)


class _Series:
    """The polynomials over one box. ``power`` is what the inputs and the constant powers inject."""

    def __init__(self, feeder: PortFeeder, box: Box, order: int) -> None:
        self._feeder, self._circuit, ports = feeder, feeder.circuit, feeder.circuit.ports
        self._centre, self._half = (box[0] + box[1]) / 2, (box[1] - box[0]) / 2
        self._moving = np.flatnonzero(self._half > _THIN * feeder.typical_mva)
        self._basis = affordable_basis(len(self._moving), order, max(len(ports), len(feeder.circuit.voltages.titles)))
        slopes = (feeder.input_power * self._half)[:, self._moving]
        self.power = self._basis.linear(ports.fixed + feeder.input_power @ self._centre, slopes)

    def around(self, centre: Complex, jacobian: Jacobian, fit: Fit | None) -> Expansion | None:
        """From the currents at the centre. Each further degree takes one solve with the same Jacobian."""
        circuit, basis = self._circuit, self._basis
        j, x = np.zeros_like(self.power), np.zeros((len(circuit.labels), basis.size), dtype=complex)
        j[:, 0], x[:, 0] = centre, solution(circuit, centre)
        for degree in range(1, basis.order + 1 if len(self._moving) else 0):
            u, terms = circuit.ports.across @ x, basis.degree == degree
            missing = self.power + power_law_series(basis, circuit.ports.devices, u)[0] - basis.product(u, j)
            if fit is not None:
                missing += self._of_general_laws(fitted_series(basis, fit, u[circuit.ports.general_laws.port])[0])
            j[:, terms] = jacobian.currents(missing[:, terms] / u[:, :1])
            x[:, terms] = circuit.response(j[:, terms].conj())
        return self._bounded(j, x, fit)

    @np.errstate(all="ignore")  # a poor fit may overflow, and is then left out
    def with_best_fit(self, centre: Complex, jacobian: Jacobian) -> Expansion | None:
        """With a polynomial for each general law. Unlike the law's own Taylor series, that can span a kink."""
        circuit, laws, best = self._circuit, self._circuit.ports.general_laws, None
        u = circuit.ports.across @ solution(circuit, centre)
        slopes = jacobian.voltages(self.power[:, 1 : 1 + len(self._moving)] / u[:, None])
        voltages = self._basis.linear(u, slopes)[laws.port]
        for degree in _FIT_DEGREES:
            samples = laws.sampled(*squared_range(self._basis, voltages))
            if not np.isfinite(samples.shares).all():
                break
            fit = samples.best_fit(degree)
            try:
                fitted_centre, jacobian = self._centre_with(fit, centre)
            except RuntimeError:
                continue
            found = self.around(fitted_centre, jacobian, fit)
            if found and (best is None or found.total_error < best.total_error):
                best, voltages, centre = found, found.u[laws.port], fitted_centre
                if best.total_error <= _GOOD_FIT * self._feeder.typical_mva:
                    break
        return best

    def _centre_with(self, fit: Fit, j: Complex) -> tuple[Complex, Jacobian]:
        circuit, laws = self._circuit, self._circuit.ports.general_laws
        power_laws = circuit.ports.devices.power_laws
        u = circuit.ports.across @ solution(circuit, j)[:, None]
        per_square = power_laws.derivative(u)[1] + self._of_general_laws(fit.at(abs(u[laws.port]) ** 2, 1))
        jacobian = Jacobian.at(circuit, u[:, 0], j, per_square[:, 0])
        for _ in range(_CENTRE_STEPS):
            power = self.power[:, :1] + power_laws.injected(u) + self._of_general_laws(fit.at(abs(u[laws.port]) ** 2))
            j = j + jacobian.currents(power / u - j[:, None])[:, 0]
            u = circuit.ports.across @ solution(circuit, j)[:, None]
        return j, jacobian

    def _of_general_laws(self, shares: np.ndarray) -> Complex:
        laws = self._circuit.ports.general_laws
        return laws.at_ports(laws.power[:, None] * shares, len(self.power))

    def _bounded(self, j: Complex, x: Complex, fit: Fit | None) -> Expansion | None:
        feeder, basis, ports, mva = self._feeder, self._basis, self._circuit.ports, self._feeder.typical_mva
        u, power, law_error = ports.across @ x, self.power, np.zeros(0)
        if fit is not None:
            shares, law_error = general_law_series(basis, ports.general_laws, fit, u[ports.general_laws.port])
            power = power + self._of_general_laws(shares)
        of_power_laws, series_error = power_law_series(basis, ports.devices, u)
        power_error = abs(feeder.input_power) @ (np.where(self._half > _THIN * mva, 0, self._half) + _THIN * mva)
        defect = abs(power + of_power_laws - basis.product(u, j)).sum(axis=1) + basis.tail(u, j)
        defect += series_error + power_error + _ROUNDING * (abs(power).sum(axis=1) + 1e-3 * mva)
        lowest = abs(u[:, 0]) * (1 - variation((u / u[:, :1]).real))
        if not ((lowest > 0).all() and np.isfinite(defect).all() and np.isfinite(law_error).all()):
            return None
        box = self._moving, self._centre, self._half
        return Expansion(feeder, basis, *box, x, u, power, power_error, defect, lowest, law_error)
