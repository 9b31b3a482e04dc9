"""Moving the limits that a feeder already breaks, so that a new unit is judged by what it adds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dispreg.equations.ports.circuit import Circuit, Complex
from dispreg.equations.ports.zbus import solve_cases
from dispreg.model.affine import Vector


def with_broken_limits_eased(circuit: Circuit, power: Complex, share: float) -> Circuit:
    """Each limit of a bus or branch that ``power`` breaks is put ``share`` of its value beyond what it measures."""
    x, voltages, conductors = solve_cases(circuit, power[:, None])[:, 0], circuit.voltages, circuit.conductors
    vm, current = abs(voltages.matrix @ x), abs(conductors.current @ x)

    def eased(limits: Vector, readings: Vector, sign: int = 1) -> Vector:
        return np.where(sign * readings > sign * limits, readings + sign * share * limits, limits)

    most = eased(conductors.max_current, current)
    max_ka = np.where(np.isfinite(most), conductors.max_ka * most / conductors.max_current, conductors.max_ka)
    max_mva = eased(conductors.max_mva, current * abs(conductors.voltage @ x))
    return replace(
        circuit,
        voltages=replace(voltages, lower=eased(voltages.lower, vm, -1), upper=eased(voltages.upper, vm)),
        conductors=replace(conductors, max_ka=max_ka, max_current=most, max_mva=max_mva),
    )
