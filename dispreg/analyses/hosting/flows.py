"""Approximate power flows with a new unit, a column for each. No claim rests on how well they have converged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dispreg.equations.ports.circuit import Circuit, Complex
from dispreg.model.affine import Sparse, Vector

_FIRST_STEPS, _MOST_STEPS = 12, 200
_LAST_STEP = 1e-11  # p.u.
_SETTLED = 1e-7


@dataclass(frozen=True, eq=False)
class Flows:
    """``voltage`` and ``readings`` are those that ``current`` at the ports causes, and ``power`` is what was asked.

    ``defect`` is how far the current is from the one that the loads and units would give at that voltage.
    """

    mw: Vector
    power: Complex
    current: Complex
    voltage: Complex
    readings: Complex
    defect: Vector
    settled: Any

    def __getitem__(self, cases: Any) -> Flows:
        return Flows(*(values[..., cases] for values in vars(self).values()))

    def __setitem__(self, cases: Any, other: Flows) -> None:
        for name, values in vars(self).items():
            values[..., cases] = getattr(other, name)


def solve_flows(circuit: Circuit, rows: Sparse, mw: Vector, power: Complex, voltage: Complex) -> Flows:
    """The iteration u = w + Z conj(s / u), from ``voltage``. A case stops if it converges too slowly to settle."""
    ports = circuit.ports

    def drawn(constant: Complex, u: Complex) -> Complex:
        total = constant + ports.devices.injected(u) if len(ports.exponent) else constant
        return (total / u).conj()

    current, voltage = np.zeros_like(power), voltage.copy()
    x = np.zeros((len(circuit.unloaded), len(mw)), dtype=complex)
    cases, steps = np.arange(len(mw)), np.full(len(mw), np.inf)
    for count in range(_MOST_STEPS):
        before = voltage[:, cases]
        current[:, cases] = now = drawn(power[:, cases], before)
        x[:, cases] = solved = circuit.unloaded[:, None] + circuit.response(now)
        voltage[:, cases] = after = ports.across @ solved
        step = abs(after - before).max(axis=0, initial=0)
        promising = step * (step / steps[cases]) ** (_MOST_STEPS - count) < _SETTLED
        going = (step > _LAST_STEP) & (promising | (count < _FIRST_STEPS))
        steps[cases] = step
        if not len(cases := cases[going]):
            break
    return Flows(mw, power, current, voltage, rows @ x, np.abs(drawn(power, voltage) - current), steps <= _SETTLED)
