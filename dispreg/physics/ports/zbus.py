"""Many power flows at once, by the Z-bus iteration ``u = w + Z conj(s / u)``. Each case is a column."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dispreg.base.arrays import Complex, Mask, Vector
from dispreg.physics.ports.circuit import Circuit

_MOST_STEPS = 200
_TRIAL_STEPS = 12  # after these, a case stops if its rate of convergence cannot settle it in time


class LinearWithPorts(Protocol):
    """A `Circuit`, or one that is reduced to its ports."""

    @property
    def unloaded(self) -> Complex: ...

    def port_currents(self, power: Complex, u: Complex) -> Complex: ...

    def solution(self, currents: Complex) -> Complex: ...

    def port_voltages(self, x: Complex) -> Complex: ...


@dataclass(frozen=True, eq=False)
class PowerFlows:
    """``x`` and the ports' ``voltage`` are exactly those that ``current`` at the ports causes.

    That current is the ports' own only as far as the iteration has converged. A case is ``settled`` if its last step
    was within the tolerance.
    """

    current: Complex
    voltage: Complex
    x: Complex
    settled: Mask


@np.errstate(all="ignore")  # an iteration that diverges may overflow
def solve_zbus(
    circuit: LinearWithPorts, power: Complex, start: Complex | None = None, tolerance: float | Vector = 1e-10
) -> PowerFlows:
    """``power`` is the ports' constant power. It starts from the voltages ``start``, or else from no load.

    ``tolerance`` is on the last change of any port's voltage, in p.u., for all cases or for each.
    """
    count = power.shape[1]
    u = np.repeat(circuit.port_voltages(circuit.unloaded[:, None]), count, axis=1) if start is None else start
    current, voltage = np.empty(power.shape, dtype=complex), np.empty(power.shape, dtype=complex)
    solutions, settled = np.empty((len(circuit.unloaded), count), dtype=complex), np.zeros(count, dtype=bool)
    cases, last_step, tolerances = np.arange(count), np.full(count, np.inf), np.broadcast_to(tolerance, count)
    for steps_left in reversed(range(_MOST_STEPS)):
        drawn = circuit.port_currents(power, u)
        x = circuit.solution(drawn)
        before, u = u, circuit.port_voltages(x)
        step = abs(u - before).max(axis=0, initial=0)
        promising = step * (step / last_step) ** steps_left < tolerances[cases]
        going = (step > tolerances[cases]) & (promising | (steps_left >= _MOST_STEPS - _TRIAL_STEPS))
        last_step = step
        if not going.all():
            done = cases[~going]
            current[:, done], voltage[:, done], solutions[:, done] = drawn[:, ~going], u[:, ~going], x[:, ~going]
            settled[done] = step[~going] <= tolerances[done]
            cases, power, u, last_step = cases[going], power[:, going], u[:, going], step[going]
        if not len(cases):
            break
    return PowerFlows(current, voltage, solutions, settled)


def solve_cases(circuit: Circuit, power: Complex) -> Complex:
    """``x`` for each column of constant ``power`` at the ports, with NaN where the iteration does not settle."""
    flows = solve_zbus(circuit, power)
    return np.where(flows.settled, flows.x, np.nan)
