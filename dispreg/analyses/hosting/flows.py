"""Approximate power flows with a new unit, a column for each. No claim rests on how well they have converged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dispreg.base.arrays import Complex, Indices, Mask, Matrix, Vector
from dispreg.physics.ports.circuit import Circuit
from dispreg.physics.ports.jacobian import solve_ports
from dispreg.physics.ports.limit_table import LimitTable
from dispreg.physics.ports.zbus import PowerFlows, solve_zbus

_NEWTON_ACCURACY = 1e-7  # of the ports' total power; the error after such a step is about its square


@dataclass(frozen=True, eq=False)
class Flows:
    """``power`` is the ports' constant power with a new unit of ``mw``. `LimitTable` defines readings and margins.

    ``defect`` is how far each port's current is from the one that its loads and units would give at its ``voltage``.
    """

    mw: Vector
    power: Complex
    voltage: Complex
    defect: Matrix
    readings: Complex
    margins: Matrix
    settled: Mask

    @classmethod
    def of(cls, circuit: Circuit, limits: LimitTable, mw: Vector, power: Complex, solved: PowerFlows) -> Flows:
        defect = np.abs(circuit.port_currents(power, solved.voltage) - solved.current)
        readings = limits.rows @ solved.x
        return cls(mw, power, solved.voltage, defect, readings, limits.margins(readings), solved.settled)

    @property
    def breaks_a_limit(self) -> Mask:
        return self.settled & (self.margins.min(axis=0, initial=0) < 0)

    def repeated(self, count: int) -> Flows:
        """The flows with each case repeated ``count`` times, in new arrays."""
        return Flows(*(values.repeat(count, axis=-1) for values in vars(self).values()))

    def __getitem__(self, cases: Indices) -> Flows:
        """The flows of some cases. The result may share its arrays with ``self``."""
        if self._are_all(cases):
            return self
        return Flows(*(values.take(cases, axis=-1) for values in vars(self).values()))

    def updated(self, cases: Indices, other: Flows) -> Flows:
        """With these cases taken from the other. This one's arrays may be reused."""
        if self._are_all(cases):
            return other
        for name, values in vars(self).items():
            values[..., cases] = getattr(other, name)
        return self

    def _are_all(self, cases: Indices) -> bool:
        return np.array_equal(cases, np.arange(len(self.mw)))


def solve_any_load(circuit: Circuit, power: Complex, guess: Complex | None, tolerance: Vector | float) -> PowerFlows:
    """By the Z-bus iteration, and then by Newton's method for the cases that are too heavily loaded for that."""
    flows = solve_zbus(circuit, power, guess, tolerance)
    for case in np.flatnonzero(~flows.settled)[:, None]:
        start = None if guess is None else circuit.port_currents(power[:, case], guess[:, case])[:, 0].conj()
        total = abs(circuit.port_currents(power[:, case], np.ones(power[:, case].shape, dtype=complex))).sum()
        if found := solve_ports(circuit, power[:, case[0]], _NEWTON_ACCURACY * total, start):
            flows.current[:, case] = found[0].conj()[:, None]
            flows.x[:, case] = circuit.solution(flows.current[:, case])
            flows.voltage[:, case], flows.settled[case] = circuit.port_voltages(flows.x[:, case]), True
    return flows
