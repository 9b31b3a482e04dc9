"""Many power flows at once, by the iteration u = w + Z conj(s / u)."""

from __future__ import annotations

import numpy as np

from dispreg.equations.ports.circuit import Circuit, Complex

_MOST_STEPS = 200
_LAST_STEP = 1e-10  # p.u.


def solve_cases(circuit: Circuit, power: Complex) -> Complex:
    """``x`` for each column of constant ``power`` at the ports, with NaN where the iteration does not settle."""
    ports, start = circuit.ports, circuit.unloaded[:, None]
    solutions = np.full((len(start), power.shape[1]), np.nan, dtype=complex)
    cases, u = np.arange(power.shape[1]), np.repeat(ports.across @ start, power.shape[1], axis=1)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            x = start + circuit.response(((power[:, cases] + ports.dependent(u)) / u).conj())
            before, u = u, ports.across @ x
            step = abs(u - before).max(axis=0, initial=0)
            solutions[:, cases[step <= _LAST_STEP]] = x[:, step <= _LAST_STEP]
            cases, u = cases[step > _LAST_STEP], u[:, step > _LAST_STEP]
            if not len(cases):
                break
    return solutions
