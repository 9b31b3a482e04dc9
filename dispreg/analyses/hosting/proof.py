"""The two proofs on a circuit with nothing to redispatch. docs/method/analyses.md derives them.

Both put the ports' true currents in discs around approximate ones, with ``defect + slope |Z| radii <= radii``. The
ports' voltages have then ``moved`` by at most ``|Z| radii``.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.analyses.hosting.flows import Flows
from dispreg.analyses.hosting.margins import Margins, least_size
from dispreg.analyses.hosting.sensitivities import sensitivities
from dispreg.analyses.passive import ROUNDING
from dispreg.equations.ports.circuit import Circuit, Complex
from dispreg.equations.ports.port_limits import ASSUMED_BAND, port_limits
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Indices, Vector

_ASSUMED_DEGREES = (30.0, 15.0, 7.5)  # the widest that will do is taken
_MOST_ROUNDS = 60
_GROWTH = 1.02
_LEAST_DEFECT = 1e-18  # a positive one makes the radii show that the spectral radius is below 1

Mask = NDArray[np.bool_]


class Proof:
    """With the ports linearised ``around`` one flow, it is sharper near that flow, but `is_unsafe` assumes angles."""

    def __init__(self, circuit: Circuit, margins: Margins, voltage_limits: bool, around: Flows | None = None) -> None:
        self._circuit, self._ports, self._margins, count = circuit, circuit.ports, margins, len(circuit.ports)
        tangent = np.zeros(count, dtype=complex) if around is None else (around.power / around.voltage**2)[:, 0]
        self._sizes = sensitivities(circuit, margins.rows, tangent)
        self._idle, terms = abs(self._ports.across @ circuit.unloaded), len(self._ports.exponent)
        entries = abs(self._ports.dependent_power), (self._ports.dependent_port, np.arange(terms))
        self._dependent = sparse.csr_array(entries, shape=(count, terms))
        limits = circuit.voltages.lower, circuit.voltages.upper
        low, high = port_limits(circuit, *limits) if voltage_limits else (np.zeros(count), np.full(count, np.inf))
        least, most = np.outer(ASSUMED_BAND, self._idle)
        self._low, self._high = np.maximum(low, least)[:, None], np.minimum(high, most)[:, None]
        needs_high = (self._dependent @ (self._ports.exponent > 1) > 0) | tangent.any()
        self._assumed = ((low < least) | (needs_high & (high > most))) & self._sizes.impedance.any(axis=1)

    def is_safe(self, start: Flows, end: Flows) -> Mask:
        """Whether every power between the two has a power flow within all limits, by Brouwer's theorem."""
        least, most = least_size(start.voltage, end.voltage), np.maximum(abs(start.voltage), abs(end.voltage))
        power, change = np.maximum(abs(start.power), abs(end.power)), abs(end.voltage - start.voltage)
        defect = np.maximum(start.defect, end.defect) + self._curvature(start, end, least, most) / 8
        # Between the ends, s / u² leaves their chord only by the change of 1 / u².
        drift = np.maximum(self._drift(start), self._drift(end)) + power * change / least**3
        drift = np.minimum(drift, power / least**2 + abs(self._sizes.tangent))

        def slope(cases: Indices, moved: Matrix) -> Matrix:
            size, top = least[:, cases], most[:, cases] + moved
            dependent = self._dependent_slope(np.maximum(size - moved, 0), top)
            return drift[:, cases] + _bend(power[:, cases], size, moved, 0.0) + dependent

        radii, found = self._radii(defect, slope)
        margins = self._margins.at_least(start.readings, end.readings, self._sizes.gains @ radii)
        return found & (margins >= 0).all(axis=0)

    def is_unsafe(self, flows: Flows) -> tuple[Mask, Vector]:
        """Whether every power flow at this power, and at any that is near enough, breaks a limit.

        That is said of those whose angles are within the degrees that are returned of this one's, and inf is any.
        """
        size, degrees = np.abs(flows.voltage), np.full(len(flows.mw), np.inf)
        dependent = self._dependent_slope(np.minimum(self._low, size), np.maximum(self._high, size))

        def is_broken(radii: Matrix) -> Mask:
            return np.any(self._margins.at_most(flows.readings, self._sizes.gains @ radii) < 0, axis=0)

        if not self._sizes.tangent.any():
            slope = abs(flows.power) / (size * self._low) + dependent
            radii, found = self._radii(flows.defect, lambda cases, _: slope[:, cases])
            return found & is_broken(radii), degrees
        for angle in _ASSUMED_DEGREES:
            turn = np.exp(1j * np.radians(angle))
            moved = np.maximum(abs(self._low * turn - size), abs(self._high * turn - size))
            for _ in range(_MOST_ROUNDS):
                bend = _bend(np.abs(flows.power), size, moved, self._low)
                radii = flows.defect + (self._drift(flows) + bend + dependent) * moved
                before, moved = moved, np.minimum(moved, self._sizes.impedance @ radii)
                if not (moved < 0.99 * before).any():
                    break
            degrees[np.isinf(degrees) & is_broken(radii)] = angle
            if np.isfinite(degrees).all():
                break
        return np.isfinite(degrees), degrees

    def collapse_bound(self, fixed: Complex, per_mw: Complex) -> Vector:
        """For a unit on one port, the MW above which no power flow keeps the voltages within limits; otherwise inf.

        Behind an impedance z, a voltage e takes the power s only if |e|^2 >= 2 (|z conj(s)| - real(z conj(s))).
        It needs a proof that is not linearised.
        """
        port, sites = abs(per_mw).argmax(axis=0), np.arange(per_mw.shape[1])
        others = abs(fixed)[:, None] / self._low
        others += self._dependent_sum(np.ones(len(self._ports.exponent)), 1, self._low, self._high)
        behind = (self._idle + self._sizes.impedance @ others[:, 0])[port]
        product = (self._ports.across @ self._circuit.response(per_mw.conj()))[port, sites]
        # The allowance keeps rounding from deciding where the difference nearly vanishes.
        strain = (1 - ROUNDING) * abs(product) - product.real
        return np.where((strain > 0) & (np.count_nonzero(per_mw, axis=0) == 1), behind**2 / (2 * strain), np.inf)

    def rests_on_band(self, current: Complex) -> Mask:
        """Whether an upper end assumes a band for the voltage of a port that has a current."""
        return (current[self._assumed] != 0).any(axis=0)

    def _radii(self, defect: Matrix, slope: Callable[[Indices, Matrix], Matrix]) -> tuple[Matrix, Mask]:
        defect = defect + _LEAST_DEFECT
        radii, found, cases = _GROWTH * defect, np.zeros(defect.shape[1], dtype=bool), np.arange(defect.shape[1])
        for _ in range(_MOST_ROUNDS):
            moved = self._sizes.impedance @ radii[:, cases]
            needed = defect[:, cases] + slope(cases, moved) * moved
            finite = np.isfinite(needed).all(axis=0)
            found[cases] = enough = finite & (needed <= radii[:, cases]).all(axis=0)
            radii[:, cases] = np.where(enough, needed, _GROWTH * needed)
            if not len(cases := cases[finite & ~enough]):
                break
        return np.where(found, radii, 0), found

    def _drift(self, flows: Flows) -> Matrix:
        """How far the slope of each port's constant power is from the one that the sensitivities allow for."""
        return np.abs(flows.power / flows.voltage**2 - self._sizes.tangent)

    def _dependent_slope(self, low: Matrix, high: Matrix) -> Matrix | float:
        """A Lipschitz constant of the dependent loads' current, between any two voltages of such sizes."""
        return self._dependent_sum(np.maximum(abs(self._ports.exponent - 1), 1), 2, low, high)

    def _curvature(self, start: Flows, end: Flows, least: Matrix, most: Matrix) -> Matrix:
        """A bound on the second derivative of each port's current, as power and voltage move along straight lines."""
        change = abs(end.voltage - start.voltage)
        twist = abs(end.power * start.voltage - start.power * end.voltage)
        a, b = self._ports.exponent / 2 - 1, self._ports.exponent / 2
        dependent = self._dependent_sum(abs(a * (a - 1)) + 2 * abs(a * b) + abs(b * (b - 1)), 3, least, most)
        return np.where(twist == 0, 0, 2 * change * twist / least**3) + dependent * change**2

    def _dependent_sum(self, factors: Vector, order: int, low: Matrix, high: Matrix) -> Matrix | float:
        """The most of ``factor |power| |u| ** (exponent - order)``, summed over each port's dependent loads."""
        if not len(factors):
            return 0.0
        port, exponent = self._ports.dependent_port, self._ports.exponent[:, None] - order
        return self._dependent @ (factors[:, None] * np.where(exponent < 0, low[port], high[port]) ** exponent)


def _bend(power: Matrix, size: Matrix, moved: Matrix, lowest: Matrix | float) -> Matrix:
    """How far a secant of s / u departs from its tangent at a voltage of that size, if none is below ``lowest``."""
    return np.where(power == 0, 0, power * moved / (np.maximum(lowest, size - moved) * size**2))
