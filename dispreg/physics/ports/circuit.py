"""A study as a linear circuit with nonlinear ports. Voltages are in p.u., powers in MVA, currents in MVA per p.u."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from dispreg.base.arrays import Complex, Indices, Sparse, Vector
from dispreg.base.errors import Fault, InputError
from dispreg.optim.model.blocks import Labels, Limit
from dispreg.physics.named_limits import current_limit, power_rating, voltage_limit
from dispreg.physics.ports.devices import Devices
from dispreg.physics.ports.general_laws import GeneralLaws


@dataclass(frozen=True, eq=False)
class Ports:
    """Pairs of nodes with a load or unit across them. Their voltages are ``u = across @ x``.

    A port injects ``fixed + unit_power @ dw + source_share @ p + 1j * reactive_share @ q``, and what its
    ``devices`` give at its voltage. ``fixed`` includes the units' forecasts. The substations have no shares.
    """

    labels: Labels
    across: Sparse
    fixed: Complex
    unit_power: Sparse
    source_share: Sparse
    reactive_share: Sparse
    devices: Devices

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def general_laws(self) -> GeneralLaws:
        return GeneralLaws(self.devices.others.groups)

    def with_outputs(self, outputs: Complex) -> Complex:
        """``fixed``, and what the sources inject at these outputs."""
        return self.fixed + self.source_share @ outputs.real + 1j * (self.reactive_share @ outputs.imag)

    def derivative(self, power: Complex, u: Complex) -> tuple[Complex, Complex]:
        """``along`` and ``across`` in ``conj(di) = along du + across conj(du)``."""
        along, across = self.devices.derivative(u)
        return along - power / u**2, across


@dataclass(frozen=True, eq=False)
class Voltages:
    """``lower <= |matrix @ x| <= upper`` in p.u., with 0 and inf for none. A title reads like "bus 7 phase 2"."""

    titles: tuple[str, ...]
    bus: Indices
    matrix: Sparse
    lower: Vector
    upper: Vector

    def lower_limit(self, row: int) -> Limit:
        return voltage_limit(self.titles[row], self.lower[row], is_upper=False)

    def upper_limit(self, row: int) -> Limit:
        return voltage_limit(self.titles[row], self.upper[row], is_upper=True)


@dataclass(frozen=True, eq=False)
class Conductors:
    """Each conductor at each end of each branch. ``current @ x`` flows into it, at the voltage ``voltage @ x``.

    Entries that share a title share the user's limit. ``max_current`` is ``max_ka`` in MVA per p.u.; inf is no limit.
    """

    titles: tuple[str, ...]
    labels: Labels
    current: Sparse
    voltage: Sparse
    max_ka: Vector
    max_current: Vector
    max_mva: Vector

    def current_limit(self, row: int) -> Limit:
        return current_limit(self.titles[row], self.max_ka[row])

    def rating(self, row: int) -> Limit:
        return power_rating(self.titles[row], self.max_mva[row])


@dataclass(frozen=True, eq=False)
class Demand:
    """The network's own loads that no unit has taken over, whether they lie at ports or in the matrix."""

    across: Sparse
    devices: Devices

    def total(self, x: Complex) -> complex:
        return -complex(self.devices.injected((self.across @ x)[:, None]).sum())


@dataclass(frozen=True, eq=False)
class Circuit:
    """``matrix @ x = constant + ports.across.T @ i``, with ``i = conj(s / u)`` the currents that the ports inject.

    ``x`` has the nodes' voltages, and then any currents that an admittance cannot stand for. Each substation's power
    is the conjugate of its row of ``supply @ x``.
    """

    labels: Labels
    matrix: Sparse
    constant: Complex
    ports: Ports
    voltages: Voltages
    conductors: Conductors
    supply: Sparse
    demand: Demand

    @cached_property
    def _factors(self) -> Any:
        try:
            # A feeder's factors have almost no fill, so grouping their columns only slows each solve.
            return splu(self.matrix.astype(complex).tocsc(), relax=1, panel_size=1)
        except RuntimeError:
            problem = "the network's equations have no single solution"
            raise InputError(Fault(problem, "Look for a loop with no impedance, or a part with no earth.")) from None

    @cached_property
    def unloaded(self) -> Complex:
        """The solution with no current at any port."""
        return self.solve(self.constant)

    def solve(self, right: Complex) -> Complex:
        """``x`` in ``matrix @ x = right``."""
        return self._factors.solve(right.astype(complex, copy=False))

    def solution(self, currents: Complex) -> Complex:
        """``x`` for currents at the ports, with a column for each case."""
        right = self._feeds @ currents
        right[self._driven] += self.constant[self._driven, None]
        return self.solve(right)

    def port_voltages(self, x: Complex) -> Complex:
        return self.ports.across @ x

    def port_currents(self, power: Complex, u: Complex) -> Complex:
        """What the ports inject at the voltages ``u``, with this constant ``power``. Each case is a column."""
        return self.ports.devices.current(power, u)

    @cached_property
    def _feeds(self) -> Sparse:
        return self.ports.across.T.tocsr().astype(complex)

    @cached_property
    def _driven(self) -> Indices:
        return np.flatnonzero(self.constant)

    def response(self, currents: Complex) -> Complex:
        """The change of ``x`` for currents at the ports, with a column for each case."""
        return self.solve(self._feeds @ currents)

    def transfer(self, rows: Sparse) -> Complex:
        """The change of ``rows @ x`` for a unit current at each port. It takes a solve for each row."""
        return (self.ports.across @ self._factors.solve(rows.T.toarray().astype(complex), trans="T")).T
