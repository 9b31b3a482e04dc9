"""The exact model's variables as Taylor models: polynomials in the inputs, each with a bound on its error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dispreg.base.arrays import Indices, Matrix, Sparse, Vector
from dispreg.optim.model.model import Model
from dispreg.proofs.relaxations.ports.expansion import Expansion
from dispreg.proofs.relaxations.ports.polynomials import variation
from dispreg.proofs.relaxations.ports.remainder import Remainder

ENCLOSED = ("v", "l", "P", "Q", "x_re", "x_im")  # the states that a constraint may hold
_ROUNDING = 1e-10  # relative

Enclosed = tuple[NDArray, Vector]  # polynomials, and their errors


@dataclass(frozen=True, eq=False)
class Quantities:
    """``error`` bounds how far each port's current is from its polynomial."""

    expansion: Expansion
    error: Vector

    def of(self, model: Model, columns: Indices) -> Enclosed:
        """For columns of the ``ENCLOSED`` states, and of the substations' outputs."""
        found, errors = np.zeros((len(columns), self.expansion.basis.size)), np.zeros(len(columns))
        for name in (*ENCLOSED, "p_mw", "q_mvar"):
            block = model.variables[name]
            if (own := (columns >= block.start) & (columns < block.start + len(block))).any():
                found[own], errors[own] = self._block(name, columns[own] - block.start)
        return found, errors

    def currents(self, entries: Indices) -> Enclosed:
        """The complex currents behind entries of "l"."""
        feeder = self.expansion.feeder
        return self._linear(feeder.circuit.conductors.current[feeder.rated], feeder.current_gains, entries)

    def _block(self, name: str, entries: Indices) -> Enclosed:
        feeder, circuit = self.expansion.feeder, self.expansion.feeder.circuit
        if name in ("v", "l"):
            one = (
                self.currents(entries)
                if name == "l"
                else self._linear(circuit.voltages.matrix, feeder.voltage_gains, entries)
            )
            values, errors = self._power(one, one)
            if name == "v" and self._split is not None:
                errors = np.minimum(errors, self._errors_along(one, entries, *self._split))
        elif name in ("P", "Q"):
            voltages = self._linear(circuit.conductors.voltage[feeder.power_rated], feeder.terminal_gains, entries)
            currents = self.currents(np.searchsorted(feeder.rated, feeder.power_rated[entries]))
            values, errors = self._power(voltages, currents)
        elif name in ("p_mw", "q_mvar"):
            values, errors = self._linear(circuit.supply, feeder.supply_gains, entries)
            values = values.conj()
        else:
            rows = sparse.eye_array(len(circuit.labels), format="csr")[entries]
            values, errors = self._linear(rows, feeder.gains(rows), np.arange(len(entries)))
        return values.imag if name in ("Q", "q_mvar", "x_im") else values.real, errors

    @cached_property
    def _split(self) -> tuple[Vector, Vector] | None:
        return Remainder(self.expansion).split(self.error) if self.expansion.law_error.size else None

    def _errors_along(self, voltages: Enclosed, entries: Indices, delta: Vector, others: Vector) -> Vector:
        """Of squared voltages. A law's error has a known direction, so one in Q acts through X and not through |Z|."""
        expansion, feeder, (v, error) = self.expansion, self.expansion.feeder, voltages
        laws, sizes = feeder.circuit.ports.general_laws, abs(v).sum(axis=1)
        by_laws = v[:, :1].conj() * feeder.voltages_by_laws[entries] * (laws.power / expansion.u[laws.port, 0]).conj()
        at_centre = abs(by_laws.real) @ delta + abs(v[:, 0]) * (feeder.voltage_gains @ others)[entries]
        return 2 * (at_centre + variation(v) * error + _ROUNDING * sizes**2) + error**2 + expansion.basis.tail(v, v)

    def _linear(self, rows: Sparse, gains: Matrix, entries: Indices) -> Enclosed:
        values, terms = rows[entries] @ self.expansion.x, abs(rows[entries]) @ abs(self.expansion.x[:, 0])
        # A current is a small difference of large terms, whose rounding it keeps.
        return values, (gains @ self.error)[entries] + _ROUNDING * abs(values).sum(axis=1) + 1e-14 * terms

    def _power(self, voltages: Enclosed, currents: Enclosed) -> Enclosed:
        (u, u_error), (i, i_error), basis = voltages, currents, self.expansion.basis
        errors = abs(u).sum(axis=1) * i_error + abs(i).sum(axis=1) * u_error + u_error * i_error
        return basis.product(u, i.conj()), errors + basis.tail(u, i)
