"""The proofs for one new unit on a circuit with nothing to redispatch. docs/method/hosting.md derives them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.analyses.hosting.chord import Errors, breaks_limits, keeps_limits, least_size, may_bind
from dispreg.analyses.hosting.flows import Flows
from dispreg.base.arrays import Box, Complex, Indices, Mask, Matrix, Vector
from dispreg.physics.ports.areas import Areas
from dispreg.physics.ports.circuit import Circuit
from dispreg.physics.ports.error_bounds import ErrorBounds, Tangent
from dispreg.physics.ports.limit_table import ROUNDING, LimitTable

_LEAST_REACH = 2e-3  # p.u.; every tube is at least this wide, so that each one holds the end of the one before
_REACH_PER_ERROR = 4.0  # room for the feedback of the loads on a first estimate of the voltages' error
_SECOND_REACH = 1.5  # times the error that the first reach gave
_STRONG_FEEDBACK = 0.7  # above this loop gain, linearising the ports is worth its cost


@dataclass(frozen=True, eq=False)
class Tube:
    """Where ``found``, each power between two flows has a power flow whose currents are within ``errors`` of the chord.

    No other power flow is near, so the one that continues from the start stays inside.
    """

    errors: Errors
    found: Mask


class HostingProof:
    def __init__(self, circuit: Circuit, limits: LimitTable) -> None:
        self._circuit, self._devices, self._limits = circuit, circuit.ports.devices, limits
        areas = Areas(circuit)
        self._bounds, self._gains = ErrorBounds(areas), areas.transfer(limits.rows).sizes()

    @property
    def stiff_ports(self) -> Mask:
        """Those whose voltage no current moves, as at an ideal source."""
        return (self._bounds.impedance @ np.ones(len(self._circuit.ports))) < 1e-14

    def is_safe(self, start: Flows, end: Flows) -> Mask:
        """Whether every power between the two has a power flow within all limits."""
        tube, limits = self.tube(start, end), self._limits
        least_margins = np.minimum(start.margins, end.margins)
        near = may_bind(limits, start.readings, end.readings, least_margins, self._gains @ tube.errors.largest)
        table, rows = limits.only(np.flatnonzero(near))
        errors = Errors.side_by_side(self._gains[rows] @ tube.errors.columns)
        return tube.found & keeps_limits(table, start.readings[rows], end.readings[rows], errors)

    def continuation_breaks(self, start: Flows, end: Flows) -> Mask:
        """Whether the power flow that continues from the start breaks a limit at the end."""
        tube = self.tube(start, end)
        return tube.found & self._is_broken(end, tube.errors.at_end)

    def every_flow_breaks(self, flows: Flows, port_voltages: Box) -> Mask:
        """Whether every power flow at this power breaks a limit, if its ports' voltages are in that range."""
        size, low, high = abs(flows.voltage), port_voltages[0][:, None], port_voltages[1][:, None]
        # 1/u - 1/U = (U - u) / (u U), at any angle between the two.
        steepness = _ratio(np.abs(flows.power), size * low)
        if self._devices:
            steepness += self._devices.steepest(np.minimum(low, size), np.maximum(high, size))
        moved = self._bounds.moved(flows.defect, steepness)
        return self._is_broken(flows, flows.defect + steepness * moved)

    def collapse_mw(self, fixed: Complex, per_mw: Complex, port_voltages: Box) -> Vector:
        """For a unit on one port, the MW above which no power flow has its ports' voltages in that range; else inf.

        Behind an impedance z, a voltage e takes the power s only if |e|² >= 2 (|z conj(s)| - real(z conj(s))).
        """
        ports, (low, high) = self._circuit.ports, np.array(port_voltages)[:, :, None]
        port, sites = abs(per_mw).argmax(axis=0), np.arange(per_mw.shape[1])
        currents = _ratio(np.abs(fixed)[:, None], low) + self._devices.largest_current(low, high)
        behind = (abs(ports.across @ self._circuit.unloaded) + self._bounds.impedance @ currents[:, 0])[port]
        product = (ports.across @ self._circuit.response(per_mw.conj()))[port, sites]
        strain = (1 - ROUNDING) * abs(product) - product.real  # rounding must not decide where it nearly vanishes
        is_bounded = (strain > 0) & (np.count_nonzero(per_mw, axis=0) == 1) & np.isfinite(behind)
        return np.where(is_bounded, behind**2 / (2 * strain), np.inf)

    def tube(self, start: Flows, end: Flows) -> Tube:
        """The slopes are bounded within a *reach* of the chord's voltages, and the errors must then stay within it."""
        chord = _Chord(start, end)
        defect = Errors(start.defect, end.defect, self._bulge(chord))
        first_error = (self._bounds.impedance @ defect.largest).max(axis=0, initial=0)
        reach = np.maximum(_REACH_PER_ERROR * first_error, _LEAST_REACH)
        errors, width = self._errors(chord, defect.columns, reach)
        # Near a collapse the loads' feedback multiplies the error many times over.
        if len(again := np.flatnonzero(width >= reach)):
            own, reach[again] = _three_columns(again, len(reach)), _SECOND_REACH * width[again]
            wider = self._errors(_Chord(start[again], end[again]), defect.columns[:, own], reach[again])
            errors[:, own], width[again] = wider
        found = width < reach
        return Tube(Errors.side_by_side(np.where(np.tile(found, 3), errors, 0)), found)

    def _errors(self, chord: _Chord, defect: Matrix, reach: Vector) -> tuple[Matrix, Vector]:
        """Those of the currents, as `Errors.columns`, and the largest of any voltage. That is NaN if there is none."""
        low, high, count = np.maximum(chord.least - reach, 0), chord.most + reach, len(reach)
        steepness = _ratio(chord.most_power, chord.least * low)
        if self._devices:
            steepness += self._devices.steepest(low, high)
        feedback = np.where((low > 0).all(axis=0), (self._bounds.impedance @ steepness).max(axis=0, initial=0), np.nan)
        moved = np.full(defect.shape, np.nan)
        if len(weak := np.flatnonzero(feedback <= _STRONG_FEEDBACK)):
            own = _three_columns(weak, count)
            moved[:, own] = self._bounds.moved(defect[:, own], np.tile(steepness[:, weak], 3))
        for case in np.flatnonzero(feedback > _STRONG_FEEDBACK)[:, None]:
            start, end, own = chord.start[case], chord.end[case], _three_columns(case, count)
            tangent, unit_ports = (
                self._tangent(_Chord(start, end), reach[case]),
                np.flatnonzero(start.power != end.power),
            )
            moved[:, own] = self._bounds.moved_about(tangent, unit_ports, defect[:, own], steepness[:, case])
        widths = Errors.side_by_side(moved.max(axis=0, initial=0, keepdims=True))
        width = np.where(widths.at_end < _LEAST_REACH, widths.largest, np.nan)[0]
        return defect + np.tile(steepness, 3) * moved, width

    def _is_broken(self, flows: Flows, error: Matrix) -> Mask:
        """By the limit that each flow breaks most, wherever the ports' currents are within ``error`` of the flow's."""
        if not len(self._limits):
            return np.zeros(len(flows.mw), dtype=bool)
        table, rows = self._limits.only(np.unique(flows.margins.argmin(axis=0)))
        return breaks_limits(table, flows.readings[rows], self._gains[rows] @ error)

    def _bulge(self, chord: _Chord) -> Matrix:
        """How far each port's current leaves its own chord, while its power and voltage follow theirs."""
        start, end = chord.start, chord.end
        # An eighth of the second derivative of s / u
        twist = abs(end.power * start.voltage - start.power * end.voltage)
        bulge = _ratio(chord.change * twist, 4 * chord.least**3)
        if self._devices:
            bulge += chord.change / 2 * self._devices.drift(chord.middle, chord.least, chord.most, chord.change / 2)
        return bulge

    def _tangent(self, chord: _Chord, reach: Vector) -> Tangent:
        """At the middle of the chord, with its drift over the whole tube."""
        power, least = (chord.start.power + chord.end.power) / 2, chord.least
        low, high = least - reach, chord.most + reach
        # The slope of s / u changes with s and with u along the chord, and then off the chord.
        drift = abs(chord.end.power - power) / least**2 + abs(power) * chord.change / least**3
        drift += chord.most_power * reach / (low * least**2)
        drift += self._devices.drift(chord.middle, low, high, chord.change / 2 + reach)
        return Tangent(*self._circuit.ports.derivative(power, chord.middle), drift)


class _Chord:
    """The ports' voltages and constant powers along the straight line between two flows."""

    def __init__(self, start: Flows, end: Flows) -> None:
        self.start, self.end = start, end
        self.least = least_size(start.voltage, end.voltage)
        self.most = np.maximum(abs(start.voltage), abs(end.voltage))
        self.change = abs(end.voltage - start.voltage)
        self.most_power = np.maximum(abs(start.power), abs(end.power))

    @property
    def middle(self) -> Complex:
        return (self.start.voltage + self.end.voltage) / 2


def _three_columns(cases: Indices, count: int) -> Indices:
    """Where these cases stand among `Errors.columns`."""
    return np.concatenate([cases, cases + count, cases + 2 * count])


def _ratio(above: Matrix, below: Matrix) -> Matrix:
    """A port with no power has no current, even at a voltage of 0."""
    return above / np.maximum(below, 1e-300)
