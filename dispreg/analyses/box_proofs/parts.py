"""The parts of a circuit on which limits are proven: each street by itself, and the whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dispreg.analyses.box_proofs.discs import Discs, ZBusEquations
from dispreg.analyses.box_proofs.expansion import slopes, solve_adjoint
from dispreg.analyses.box_proofs.street_search import UPSTREAM
from dispreg.analyses.box_proofs.streets import TornMatrix, Town
from dispreg.analyses.passive import with_allowance
from dispreg.base.arrays import Complex, Indices, Matrix, Sparse, Vector
from dispreg.physics.ports.circuit import Circuit
from dispreg.physics.ports.limit_table import AT_LEAST, PRODUCT, REAL_PART, LimitTable

MOST_DENSE_PORTS = 400  # up to here the impedances are kept dense, so that bound tightening can solve with them
_ROUGH = 2e-3  # the adjoint's tolerance for other streets; their remainder is ten times that or more
_BATCH = 150_000  # entries of an array with a row for each port and a column for each case; it stays in the cache


class SignedLimits:
    """The table's limits as ``sign * |y| <= bound``, or else as ``real(y) <= bound``."""

    def __init__(self, table: LimitTable, circuit: Circuit) -> None:
        self.table, self.unloaded = table, table.rows @ circuit.unloaded
        self.sign, self.on_real_part = np.where(table.form == AT_LEAST, -1, 1), table.form == REAL_PART
        self.bound = with_allowance(self.sign * table.bound)

    def values(self, limits: Indices, y: Complex) -> Vector:
        """The left sides."""
        return np.where(self.on_real_part[limits], y.real, self.sign[limits] * abs(y))


@dataclass(frozen=True, eq=False)
class Gains:
    """For some of the table's ``readings``, in rising order, a row of their change with each port's current."""

    limits: SignedLimits
    readings: Indices
    rows: Complex

    def factors(self, limits: Indices) -> list[tuple[Complex, Complex]]:
        """As `Quantity` takes them. The second factor is 1, except for an apparent power."""
        table, is_product = self.limits.table, self.limits.table.form[limits] == PRODUCT
        first, second = table.first[limits], table.second[limits]
        second_rows = self._columns(second) * is_product if is_product.any() else np.zeros((1, len(limits)), complex)
        unloaded = self.limits.unloaded
        return [(unloaded[first], self._columns(first)), (np.where(is_product, unloaded[second], 1), second_rows)]

    def _columns(self, readings: Indices) -> Complex:
        return np.ascontiguousarray(self.rows[np.searchsorted(self.readings, readings)].T)


class OtherStreets:
    """What the other streets do to the voltages at one street's terminals, as a `Disturbance` of that street.

    The voltages are ``rows @ i``. They are expanded once over the whole box, so each limit in the street pays for the
    others' units by its own slopes in them, and for their remainder.
    """

    def __init__(self, rows: Complex, equations: ZBusEquations, discs: Discs, half: Vector) -> None:
        self.centre, self.radius = rows @ discs.i[:, 0], abs(rows) @ discs.current_radius[:, 0]
        adjoint, residual = solve_adjoint(equations, discs, np.c_[rows.T, 1j * rows.T].copy(), _ROUGH)
        self.slopes = slopes(equations, discs, adjoint)
        self._generators = (self.slopes * half[:, None])[half > 0]
        self._residual = discs.current_radius[:, 0] @ residual
        # By Cauchy and Schwarz, remainder @ |adjoint @ w| is at most sqrt(w @ form @ w), at a cost of few terms.
        size, remainder = np.linalg.norm(adjoint, axis=1).clip(1e-300), discs.remainder[:, 0]
        self._form = (remainder @ size) * ((adjoint.conj().T * (remainder / size)) @ adjoint).real

    def reach(self, slope: Matrix) -> tuple[Vector, Vector]:
        weights = slope[-len(self._form) :]
        remainder = np.sqrt(((self._form @ weights) * weights).sum(axis=0).clip(0))
        return abs(self._generators @ weights).sum(axis=0), remainder + self._residual @ abs(weights)


@dataclass(frozen=True, eq=False)
class Part:
    """Equations, and the limits that are proven on them. ``units`` are the study's units that the equations have.

    ``start`` is their power flow at the centre of the box. ``transfer`` gives the rows of `Gains` for readings.
    """

    equations: ZBusEquations
    limits: SignedLimits
    units: Indices
    start: Complex
    transfer: Callable[[Indices], Complex]
    others: OtherStreets | None = None

    def gains(self, limits: Indices) -> Gains:
        readings = np.union1d(self.limits.table.first[limits], self.limits.table.second[limits])
        return Gains(self.limits, readings, self.transfer(readings))

    def batches(self, count: int) -> Iterator[Indices]:
        width = max(_BATCH // max(self.equations.per_mw.shape), 8)
        return (np.arange(first, min(first + width, count)) for first in range(0, count, width))

    def own(self, of_all_units: Vector) -> Matrix:
        """One column for the equations' units."""
        column = np.zeros((self.equations.per_mw.shape[1], 1))
        column[: len(self.units), 0] = of_all_units[self.units]
        return column

    def in_all_units(self, slope: Matrix) -> Matrix:
        """From slopes in the equations' units."""
        if self.others is None:
            return slope
        everywhere = self.others.slopes @ slope[len(self.units) :]
        everywhere[self.units] += slope[: len(self.units)]
        return everywhere


class Parts:
    """``equations`` are those of the whole circuit, whose ports inject ``fixed`` with each unit at its forecast."""

    def __init__(self, circuit: Circuit, table: LimitTable, fixed: Complex) -> None:
        self.town, self.limits, ports = Town(circuit), SignedLimits(table, circuit), circuit.ports
        impedance = self.town.impedance
        if isinstance(impedance, TornMatrix) and len(ports) <= MOST_DENSE_PORTS:
            impedance = impedance @ np.eye(len(ports), dtype=complex)
        unloaded = ports.across @ circuit.unloaded
        self.equations = ZBusEquations(impedance, unloaded, fixed, ports.unit_power, ports.devices)
        self.street_of_limit = np.full(len(table), UPSTREAM)
        if self.town.streets:
            self.street_of_limit = self.town.street_of_rows(
                abs(table.rows[table.first]) + abs(table.rows[table.second])
            )
        self.upstream_limits = np.flatnonzero(self.street_of_limit == UPSTREAM)
        numbers = np.setdiff1d(self.street_of_limit, UPSTREAM).tolist()
        self._streets = [_StreetAlone(self, number) for number in numbers]

    def whole(self, start: Complex) -> Part:
        def transfer(readings: Indices) -> Complex:
            return self.town.transfer(self.limits.table.rows[readings])

        return Part(self.equations, self.limits, np.arange(self.equations.per_mw.shape[1]), start, transfer)

    def streets(self, discs: Discs, half: Vector) -> Iterator[tuple[Part, Indices]]:
        """Each with its limits. The discs are those of the whole circuit, for a box that is twice ``half`` wide."""
        return ((street.within(discs, half), street.limits) for street in self._streets)


class _StreetAlone:
    """A street's own ports, and then an ideal port for each voltage that the other streets cause at its terminals."""

    def __init__(self, parts: Parts, number: int) -> None:
        town, whole, table = parts.town, parts.equations, parts.limits.table
        self._parts, self._number, street = parts, number, town.streets[number]
        self.limits, self._ports = np.flatnonzero(parts.street_of_limit == number), street.ports
        self._readings = np.union1d(table.first[self.limits], table.second[self.limits])
        self._rows = table.rows[self._readings][:, street.unknowns]
        own, outside = town.street_transfer(number, street.across)
        # The ideal ports get impedances of the street's own size, so that one tolerance suits all ports.
        self._scale, ideal = abs(own).max() or 1.0, outside.shape[1]
        self._impedance = np.r_[np.c_[own, self._scale * outside], np.zeros((ideal, len(own) + ideal))]
        per_mw = whole.per_mw[street.ports]
        self._units = np.unique(per_mw.indices)
        self._per_mw = sparse.block_diag([per_mw[:, self._units], np.kron([1, 1j], np.eye(ideal))], format="csr")
        self._devices = whole.devices.at(street.ports)

    def within(self, discs: Discs, half: Vector) -> Part:
        whole = self._parts.equations
        others = OtherStreets(self._parts.town.outside_voltages(self._number) / self._scale, whole, discs, half)
        ones = np.ones(len(others.centre))
        unloaded, fixed = (
            np.r_[whole.unloaded[self._ports], ones],
            np.r_[whole.fixed[self._ports], others.centre.conj()],
        )
        equations = ZBusEquations(self._impedance, unloaded, fixed, self._per_mw, self._devices, others)
        start = np.r_[discs.u[self._ports, 0], ones][:, None]
        return Part(equations, self._parts.limits, self._units, start, self._transfer, others)

    def _transfer(self, readings: Indices) -> Complex:
        if len(readings) == len(self._readings):
            return self._all_gains
        return self._gains_of(self._rows[self._readings.searchsorted(readings)])

    @cached_property
    def _all_gains(self) -> Complex:
        """Only a small street asks for all in one batch, so they can be kept for the next proof."""
        return self._gains_of(self._rows)

    def _gains_of(self, rows: Sparse) -> Complex:
        own, outside = self._parts.town.street_transfer(self._number, rows)
        return np.c_[own, self._scale * outside]
