"""A study as a linear circuit with nonlinear ports. Voltages are in p.u., powers in MVA, currents in MVA per p.u."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from dispreg.errors import Fault, InputError
from dispreg.model.affine import Indices, Sparse, Vector
from dispreg.model.blocks import Labels

Complex = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Ports:
    """Pairs of nodes with a load or unit across them. Their voltages are ``u = across @ x``.

    A port injects ``fixed + unit_power @ dw + source_share @ p + 1j * reactive_share @ q``, and
    ``dependent_power * |u| ** exponent`` for each entry of ``dependent_port`` that names it. ``fixed`` includes the
    units' forecasts. The substations have no shares.
    """

    labels: Labels
    across: Sparse
    fixed: Complex
    unit_power: Sparse
    source_share: Sparse
    reactive_share: Sparse
    dependent_port: Indices
    dependent_power: Complex
    exponent: Vector

    def __len__(self) -> int:
        return len(self.labels)

    def with_outputs(self, outputs: Complex) -> Complex:
        """``fixed``, and what the sources inject at these outputs."""
        return self.fixed + self.source_share @ outputs.real + 1j * (self.reactive_share @ outputs.imag)

    def dependent(self, u: Complex) -> Complex:
        """What the voltage-dependent loads inject. ``u`` has a row for each port, and a column for each case."""
        total = np.zeros(u.shape, dtype=complex)
        terms = self.dependent_power[:, None] * abs(u[self.dependent_port]) ** self.exponent[:, None]
        np.add.at(total, self.dependent_port, terms)
        return total


@dataclass(frozen=True, eq=False)
class Voltages:
    """``lower <= |matrix @ x| <= upper`` in p.u., with 0 and inf for none. A title reads like "bus 7 phase 2"."""

    titles: tuple[str, ...]
    bus: Indices
    matrix: Sparse
    lower: Vector
    upper: Vector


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


@dataclass(frozen=True, eq=False)
class Demand:
    """The network's own loads that no unit has taken over, whether they lie at ports or in the matrix."""

    across: Sparse
    power: Complex
    exponent: Vector

    def total(self, x: Complex) -> complex:
        return complex(self.power @ abs(self.across @ x) ** self.exponent)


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
            return splu(self.matrix.astype(complex).tocsc())
        except RuntimeError:
            problem = "the network's equations have no single solution"
            raise InputError(Fault(problem, "Look for a loop with no impedance, or a part with no earth.")) from None

    @cached_property
    def unloaded(self) -> Complex:
        """The solution with no current at any port."""
        return self._factors.solve(self.constant)

    def response(self, currents: Complex) -> Complex:
        """The change of ``x`` for currents at the ports, with a column for each case."""
        return self._factors.solve(self.ports.across.T @ currents.astype(complex))

    def transfer(self, rows: Sparse) -> Complex:
        """The change of ``rows @ x`` for a unit current at each port. It takes a solve for each row."""
        return (self.ports.across @ self._factors.solve(rows.T.toarray().astype(complex), trans="T")).T
