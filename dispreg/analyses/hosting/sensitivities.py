"""The most that a current of size 1 at each port can do to the ports' voltages and to other readings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispreg.equations.ports.circuit import Circuit, Complex
from dispreg.geometry.enumeration import Matrix
from dispreg.model.affine import Sparse

_AT_ONCE = 64  # ports whose responses are held as complex numbers


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """With each port answering a change ``e`` of its voltage by the current ``-conj(tangent * e)``."""

    tangent: Complex
    impedance: Matrix
    gains: Matrix


def sensitivities(circuit: Circuit, rows: Sparse, tangent: Complex) -> Sensitivities:
    across, count = circuit.ports.across, len(circuit.ports)
    parts = _linearised(circuit, tangent) if tangent.any() else lambda currents: [circuit.response(currents)]
    impedance, gains = np.zeros((count, count)), np.zeros((rows.shape[0], count))
    for first in range(0, count, _AT_ONCE):
        for response in parts(np.eye(count, min(_AT_ONCE, count - first), -first)):
            impedance[:, first : first + _AT_ONCE] += abs(across @ response)
            gains[:, first : first + _AT_ONCE] += abs(rows @ response)
    return Sensitivities(tangent[:, None], impedance, gains)


def _linearised(circuit: Circuit, tangent: Complex) -> Callable[[Matrix], list[Complex]]:
    """The change of x is ``first @ y + second @ conj(y)``. Solving for x and its conjugate at once gives both."""
    across, matrix = circuit.ports.across, circuit.matrix.astype(complex)
    mirror = across.T @ across.multiply(tangent[:, None]).conj()
    factors = splu(sparse.block_array([[matrix, mirror], [mirror.conj(), matrix.conj()]], format="csc"))

    def parts(currents: Matrix) -> list[Complex]:
        fed = across.T @ currents.astype(complex)
        first, second = np.split(factors.solve(np.r_[fed, np.zeros_like(fed)]), 2)
        return [first, second.conj()]

    return parts
