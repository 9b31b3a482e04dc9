"""Power flows at the centres of boxes, and discs that hold the ports' voltages over each whole box.

Arrays have a row for each port or unit, and a column for each box.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from dispreg.equations.ports.circuit import Circuit, Complex
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Indices

_MOST_STEPS = 200
_SETTLED = 1e-13  # p.u.
_INFLATION, _LEAST = 1.01, 1e-13
_WIDEST = 0.9  # of a port's voltage


@dataclass(frozen=True, eq=False)
class Discs:
    """``u`` and ``i`` at the centre, where ``d conj(i) = ds / u + along du + across conj(du)``. The rest are bounds.

    Over the box, ``u`` moves by the share ``swing`` and ``i`` by ``current``, of which ``remainder`` is not linear.
    ``|along| + |across|`` stays below ``gain``, and the two change by ``gain_change`` together.
    """

    u: Complex
    i: Complex
    along: Complex
    across: Complex
    swing: Matrix
    current: Matrix
    remainder: Matrix
    gain: Matrix
    gain_change: Matrix

    @property
    def hold(self) -> np.ndarray:
        """For each box, whether discs were found. The bounds of the others are NaN."""
        return np.asarray(np.isfinite(self.swing).all(axis=0))

    def __getitem__(self, columns: Indices) -> Discs:
        return Discs(*(getattr(self, field.name)[:, columns] for field in fields(self)))


class PortEquations:
    """``u = unloaded + impedance @ conj(s / u)``. The ports inject ``fixed`` with every unit at its forecast."""

    def __init__(self, circuit: Circuit, fixed: Complex) -> None:
        self._ports = ports = circuit.ports
        self._fixed, self.per_mw, self.size_per_mw = fixed[:, None], ports.unit_power, abs(ports.unit_power)
        self.impedance = np.ascontiguousarray(circuit.transfer(ports.across))
        self.magnitudes = abs(self.impedance)
        self.unloaded = (ports.across @ circuit.unloaded)[:, None]
        count = len(ports.exponent)
        self._to_port = sparse.csr_array((np.ones(count), (ports.dependent_port, range(count))), (len(ports), count))
        # The current of a load with the exponent k has the majorant (1 - swing) ** -max(1, |k - 1|).
        self._order = np.ones((len(ports), 1))
        np.maximum.at(self._order[:, 0], ports.dependent_port, abs(ports.exponent - 1))

    def discs(self, centre: Matrix, half: Matrix, start: Complex) -> Discs:
        """The power flows are iterated from the voltages ``start``."""
        return self.about(centre, half, self._solved(self._fixed + self.per_mw @ centre, start))

    def about(self, centre: Matrix, half: Matrix, u: Complex, swing: Matrix | None = None) -> Discs:
        """Unless the discs are given by their ``swing``, ``u`` must be the power flow at the centre."""
        constant = self._fixed + self.per_mw @ centre
        size, terms, order = abs(u), self._terms(u), self._order
        power, slope = constant + self._to_port @ terms, self._to_port @ (terms * self._ports.exponent[:, None])
        steady, varied = (abs(constant) + self._to_port @ abs(terms)) / size, self.size_per_mw @ half / size

        def growth(swing: Matrix) -> Matrix:
            return (1 - np.where(swing < _WIDEST, swing, np.nan)) ** -order

        def image(swing: Matrix) -> Matrix:
            return self.magnitudes @ ((steady + varied) * growth(swing) - steady) / size

        swing = upper_solution(image, np.zeros(size.shape)) if swing is None else swing
        grown = growth(swing)
        gain = (steady + varied) * order * grown / (1 - swing) / size
        return Discs(
            u,
            (power / u).conj(),
            (slope / 2 - power) / u**2,
            slope / (2 * size**2),
            swing,
            (steady + varied) * grown - steady,
            varied * (grown - 1) + steady * (grown - 1 - order * swing),
            gain,
            gain - steady * order / size,
        )

    def contracts(self, discs: Discs) -> bool:
        """Whether each box has just one power flow in its discs for each of its points."""
        weights = upper_solution(lambda x: 1 + self.magnitudes @ (discs.gain * x), np.ones(discs.u.shape))
        return bool(np.isfinite(weights).all())

    def _terms(self, u: Complex) -> Complex:
        ports = self._ports
        return ports.dependent_power[:, None] * abs(u[ports.dependent_port]) ** ports.exponent[:, None]

    def _solved(self, constant: Complex, u: Complex) -> Complex:
        for _ in range(_MOST_STEPS):
            power = constant + self._to_port @ self._terms(u) if self._to_port.nnz else constant
            before, u = u, self.unloaded + self.impedance @ (power / u).conj()
            if not (moving := abs(u - before).max(axis=0) > _SETTLED).any():
                break
        return np.where(moving, np.nan, u)


def upper_solution(rising: Callable[[Matrix], Matrix], start: Matrix) -> Matrix:
    """Columns with ``rising(x) < x``, close to the least such. They are NaN where none is found."""
    x = rising(start) * _INFLATION + _LEAST
    for _ in range(_MOST_STEPS):
        image = rising(x)
        holds = (image < x).all(axis=0)
        if (holds | ~np.isfinite(image).all(axis=0)).all():
            break
        x = np.where(holds, x, image * _INFLATION + _LEAST)
    return np.where(holds, x, np.nan)
