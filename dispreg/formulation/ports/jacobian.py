"""The ports' equations to first order. ``j`` is the conjugate of a port's current, so that its power is ``u j``."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispreg.formulation.ports.circuit import Circuit, Complex


def solution(circuit: Circuit, j: Complex) -> Complex:
    return circuit.unloaded + circuit.response(j.conj())


class Jacobian:
    """Raises RuntimeError where it is singular."""

    def __init__(self, circuit: Circuit, u: Complex, j: Complex) -> None:
        ports = circuit.ports
        slope = np.zeros(len(ports), dtype=complex)
        terms = ports.exponent * ports.dependent_power * abs(u[ports.dependent_port]) ** ports.exponent
        np.add.at(slope, ports.dependent_port, terms)
        # dj = ds / u - direct du - mirrored conj(du)
        self._direct, self._mirrored = (j - slope / (2 * u)) / u, -slope / (2 * abs(u) ** 2)
        self._across, self._u = ports.across, u

        def seen(factors: Complex) -> sparse.csr_array:
            return ports.across.T @ sparse.diags_array(factors.conj()) @ ports.across

        a, b = circuit.matrix + seen(self._mirrored), seen(self._direct)
        plus, minus = a + b, a - b
        self._factors = splu(sparse.block_array([[plus.real, -minus.imag], [plus.imag, minus.real]], format="csc"))

    def __call__(self, power: Complex) -> Complex:
        """The change of ``j`` for a change of the ports' power, with a column for each case."""
        plain = power / self._u[:, None]
        fed = self._across.T @ plain.conj()
        real, imag = np.split(self._factors.solve(np.r_[fed.real, fed.imag]), 2)
        du = self._across @ (real + 1j * imag)
        return plain - self._direct[:, None] * du - self._mirrored[:, None] * du.conj()


def mismatch(circuit: Circuit, power: Complex, u: Complex, j: Complex) -> Complex:
    return power + circuit.ports.dependent(u[:, None])[:, 0] - u * j


def solve_ports(circuit: Circuit, power: Complex, accuracy: float) -> tuple[Complex, Jacobian] | None:
    """Newton's method from no load, until ``j`` is within ``accuracy``. It gives ``j``, and the last Jacobian."""
    j = np.zeros(len(power), dtype=complex)
    for _ in range(30):
        u = circuit.ports.across @ solution(circuit, j)
        try:
            jacobian = Jacobian(circuit, u, j)
        except RuntimeError:
            return None
        step = jacobian(mismatch(circuit, power, u, j)[:, None])[:, 0]
        j = j + step
        if not abs(step).max(initial=0) > accuracy:
            return (j, jacobian) if np.isfinite(j).all() else None
    return None
