"""The two proofs on a circuit with nothing to redispatch. docs/hosting.md derives them.

Both put the ports' true currents in discs around approximate ones, with ``defect + slope |Z| radii <= radii``.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.analyses.hosting.flows import Flows
from dispreg.analyses.hosting.margins import ROUNDING, Margins, least_size
from dispreg.formulation.ports.circuit import Circuit, Complex
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Indices, Sparse, Vector

ASSUMED_BAND = 0.5, 2.0  # of a port's voltage with no load, where no limit says more
_MOST_ROUNDS = 120
_GROWTH = 1.02
_LEAST_DEFECT = 1e-18  # a positive one makes the radii show that the spectral radius is below 1
_AT_ONCE = 128  # ports whose responses are held as complex numbers

Mask = NDArray[np.bool_]


class Proof:
    """``impedance`` and ``gains`` are the sizes of what a current at each port does to the ports and the readings."""

    def __init__(self, circuit: Circuit, margins: Margins, fixed: Complex, voltage_limits: bool) -> None:
        """``fixed`` is the constant power at each port with no new unit."""
        self._ports, self._margins, self._fixed, count = circuit.ports, margins, fixed, len(circuit.ports)
        self._idle, self._own_impedance = abs(self._ports.across @ circuit.unloaded), np.empty(count, dtype=complex)
        self.impedance, self.gains = np.empty((count, count)), np.empty((margins.rows.shape[0], count))
        for first in range(0, count, _AT_ONCE):
            response = circuit.response(np.eye(count, min(_AT_ONCE, count - first), -first))
            some, at_ports = slice(first, first + _AT_ONCE), self._ports.across @ response
            self.impedance[:, some], self.gains[:, some] = abs(at_ports), abs(margins.rows @ response)
            self._own_impedance[some] = at_ports[some].diagonal()
        terms = len(self._ports.exponent)
        entries = abs(self._ports.dependent_power), (self._ports.dependent_port, np.arange(terms))
        self._dependent = sparse.csr_array(entries, shape=(count, terms))
        low, high = _port_limits(circuit) if voltage_limits else (np.zeros(count), np.full(count, np.inf))
        least, most = np.outer(ASSUMED_BAND, self._idle)
        self._low, self._high = np.maximum(low, least)[:, None], np.minimum(high, most)[:, None]
        steep = self._dependent @ (self._ports.exponent > 2) > 0
        self._assumed = ((low < least) | (steep & (high > most))) & self.impedance.any(axis=1)

    def is_safe(self, start: Flows, end: Flows) -> Mask:
        """Whether every power between the two has a power flow within all limits, by Brouwer's theorem."""
        least, most = least_size(start.voltage, end.voltage), np.maximum(abs(start.voltage), abs(end.voltage))
        power = np.maximum(abs(start.power), abs(end.power))
        defect = np.maximum(start.defect, end.defect) + self._curvature(start, end, least, most) / 8

        def slope(cases: Indices, reach: Matrix) -> Matrix:
            return self._slope(power[:, cases], least[:, cases], least[:, cases] - reach, most[:, cases] + reach)

        radii, found = self._radii(defect, slope)
        return found & (self._margins.at_least(start.readings, end.readings, self.gains @ radii) >= 0).all(axis=0)

    def is_unsafe(self, flows: Flows) -> Mask:
        """Whether every power flow at this power, and at any that is near enough, breaks a limit."""
        size = abs(flows.voltage)
        slope = self._slope(abs(flows.power), size, self._low, np.maximum(self._high, size))
        radii, found = self._radii(flows.defect, lambda cases, _: slope[:, cases])
        return found & (self._margins.at_most(flows.readings, self.gains @ radii) < 0).any(axis=0)

    def collapse_bound(self, per_mw: Complex) -> Vector:
        """For a unit on one port, the MW above which no power flow keeps the voltages within limits; otherwise inf.

        Behind an impedance z, a voltage e takes the power s only if |e|^2 >= 2 (|z conj(s)| - real(z conj(s))).
        """
        port, sites = abs(per_mw).argmax(axis=0), np.arange(per_mw.shape[1])
        others = np.where(self._fixed == 0, 0, abs(self._fixed) / self._low[:, 0])[:, None]
        others += self._dependent_sum(np.ones(len(self._ports.exponent)), 1, self._low, self._high)
        behind = (self._idle + self.impedance @ others[:, 0])[port]
        product = self._own_impedance[port] * per_mw[port, sites].conj()
        # The allowance keeps rounding from deciding where the difference nearly vanishes.
        strain = (1 - ROUNDING) * abs(product) - product.real
        return np.where((strain > 0) & (np.count_nonzero(per_mw, axis=0) == 1), behind**2 / (2 * strain), np.inf)

    def rests_on_band(self, flows: Flows) -> Mask:
        """Whether `is_unsafe` assumes a band for the voltage of a port that carries power."""
        return (flows.current[self._assumed] != 0).any(axis=0)

    def _radii(self, defect: Matrix, slope: Callable[[Indices, Matrix], Matrix]) -> tuple[Matrix, Mask]:
        defect = defect + _LEAST_DEFECT
        radii, found, cases = _GROWTH * defect, np.zeros(defect.shape[1], dtype=bool), np.arange(defect.shape[1])
        for _ in range(_MOST_ROUNDS):
            reach = self.impedance @ radii[:, cases]
            needed = defect[:, cases] + slope(cases, reach) * reach
            finite = np.isfinite(needed).all(axis=0)
            found[cases] = enough = finite & (needed <= radii[:, cases]).all(axis=0)
            radii[:, cases] = np.where(enough, needed, _GROWTH * needed)
            if not len(cases := cases[finite & ~enough]):
                break
        return np.where(found, radii, 0), found

    def _slope(self, power: Matrix, size: Matrix, low: Matrix, high: Matrix) -> Matrix:
        """A Lipschitz constant of each port's current, between a voltage of ``size`` or more and any above ``low``."""
        low, exponent = np.maximum(low, 0), self._ports.exponent
        constant = np.where(power == 0, 0, power / (size * low))
        return constant + self._dependent_sum(np.maximum(abs(exponent - 1), 1), 2, np.minimum(low, size), high)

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


def _port_limits(circuit: Circuit) -> tuple[Vector, Vector]:
    """The limits on each port's own voltage, with 0 and inf where none is across the same nodes."""
    voltages, count = circuit.voltages, len(circuit.ports)
    limited = {shape: (row, scale) for row, (shape, scale) in enumerate(_shapes(voltages.matrix))}
    low, high = np.zeros(count), np.full(count, np.inf)
    for port, (shape, scale) in enumerate(_shapes(circuit.ports.across)):
        if shape in limited:
            row, own = limited[shape]
            low[port], high[port] = voltages.lower[row] * scale / own, voltages.upper[row] * scale / own
    return low, high


def _shapes(matrix: Sparse) -> list[tuple[tuple[tuple[int, complex], ...], float]]:
    """Each row as its entries over the first, and the size of that first. Multiples of one row have one shape."""
    shapes = []
    for first, last in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        pairs = zip(matrix.indices[first:last].tolist(), matrix.data[first:last].tolist(), strict=True)
        entries = sorted((column, value) for column, value in pairs if value)
        lead = entries[0][1] if entries else 1.0
        shapes.append((tuple((column, value / lead) for column, value in entries), abs(lead)))
    return shapes
