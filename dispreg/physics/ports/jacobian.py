"""The ports' equations to first order. ``j`` is the conjugate of a port's current, so that its power is ``u j``."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dispreg.base.arrays import Complex, Matrix
from dispreg.physics.ports.circuit import Circuit

_MOST_STEPS, _MOST_STEPS_FROM_NEAR = 30, 8
_PARTS_OF_A_STEP = 2 ** np.linspace(-8, 0, 33)


def solution(circuit: Circuit, j: Complex) -> Complex:
    return circuit.unloaded + circuit.response(j.conj())


class _Pattern:
    """Where each port enters the Jacobian. Sparse products would cost many times the factorisation of a small one."""

    def __init__(self, circuit: Circuit) -> None:
        self._matrix, across = circuit.matrix.tocoo(), circuit.ports.across.tocoo()
        same_port = sparse.csr_array(
            (np.ones(across.nnz), (across.row, np.arange(across.nnz))), (len(circuit.ports), across.nnz)
        )
        first, second = (same_port.T @ same_port).nonzero()
        self._port, self._weights = across.row[first], across.data[first] * across.data[second]
        rows, columns = np.r_[self._matrix.row, across.col[first]], np.r_[self._matrix.col, across.col[second]]
        size = self._matrix.shape[0]
        self._places = np.r_[rows, rows, rows + size, rows + size], np.tile(np.r_[columns, columns + size], 2)
        self._shape = 2 * size, 2 * size

    def real_matrix(self, of_conjugate: Complex, of_voltage: Complex) -> sparse.csc_array:
        """The circuit's, in real and imaginary parts, where each port draws ``of_voltage u + of_conjugate conj(u)``."""
        plus, minus = (
            np.r_[self._matrix.data, self._weights * (of_voltage + sign * of_conjugate)[self._port]] for sign in (1, -1)
        )
        matrix = sparse.csc_array((np.r_[plus.real, -minus.imag, plus.imag, minus.real], self._places), self._shape)
        matrix.eliminate_zeros()
        return matrix


_PATTERNS: WeakKeyDictionary[Circuit, _Pattern] = WeakKeyDictionary()


class Jacobian:
    """Solves ``dj + direct du + mirrored conj(du) = r`` on the network. Raises RuntimeError where that is singular."""

    def __init__(self, circuit: Circuit, direct: Complex, mirrored: Complex) -> None:
        self._across, self._direct, self._mirrored = circuit.ports.across, direct[:, None], mirrored[:, None]
        if circuit not in _PATTERNS:
            _PATTERNS[circuit] = _Pattern(circuit)
        self._factors = splu(_PATTERNS[circuit].real_matrix(direct.conj(), mirrored.conj()))

    @classmethod
    def at(cls, circuit: Circuit, u: Complex, j: Complex, per_square: Complex | None = None) -> Jacobian:
        """The one for which ``r`` is a change of the ports' power, divided by ``u``.

        ``per_square`` is the slope of each port's power against ``|u|²``. By default it is that of the devices.
        """
        if per_square is None:
            per_square = circuit.ports.devices.derivative(u[:, None])[1][:, 0]
        return cls(circuit, (j - per_square * u.conj()) / u, -per_square)

    def voltages(self, r: Complex) -> Complex:
        """``du``, with a column for each case."""
        fed = self._across.T @ r.conj()
        real, imag = np.split(self._factors.solve(np.r_[fed.real, fed.imag]), 2)
        return self._across @ (real + 1j * imag)

    def largest_voltages(self, r: Complex) -> Matrix:
        """The most of ``|du|`` over all turns of ``r``: the sizes of its parts in ``r`` and in ``conj(r)``, added."""
        along, across = self.voltages(r), 1j * self.voltages(1j * r)
        return (abs(along - across) + abs(along + across)) / 2

    def currents(self, r: Complex) -> Complex:
        du = self.voltages(r)
        return r - self._direct * du - self._mirrored * du.conj()


def mismatch(circuit: Circuit, power: Complex, u: Complex, j: Complex) -> Complex:
    return power + circuit.ports.devices.injected(u[:, None])[:, 0] - u * j


def damping(circuit: Circuit, u: Complex, step: Complex) -> float:
    """The part of Newton's step to take. Whole steps could jump to and fro across the steep piece of a law for ever.

    The step ends just after a law has left its tangent by half as much as the step changes any port's power.
    """
    if not len(laws := circuit.ports.general_laws):
        return 1.0
    change = circuit.ports.across @ circuit.response(step.conj())
    vm, moved = np.abs(u[laws.port, None]), np.abs((u[:, None] + np.outer(change, _PARTS_OF_A_STEP))[laws.port])
    off_tangent = abs(laws.power[:, None] * (laws.share(moved) - laws.share(vm) - laws.slope(vm) * (moved - vm)))
    too_far = off_tangent.max(axis=0) > _PARTS_OF_A_STEP * abs(u * step).max() / 2
    return float(_PARTS_OF_A_STEP[too_far.argmax()]) if too_far.any() else 1.0


@np.errstate(all="ignore")  # an iteration that diverges may overflow
def solve_ports(
    circuit: Circuit, power: Complex, accuracy: float, start: Complex | None = None
) -> tuple[Complex, Jacobian] | None:
    """Newton's method until ``j`` is within ``accuracy``. It gives ``j``, and the last Jacobian.

    It starts from no load, or from a ``j`` near the answer, in which case it gives up sooner, unless a
    general law may damp its steps.
    """
    j = np.zeros(len(power), dtype=complex) if start is None else start
    for _ in range(_MOST_STEPS if start is None or circuit.ports.general_laws else _MOST_STEPS_FROM_NEAR):
        u = circuit.ports.across @ solution(circuit, j)
        try:
            jacobian = Jacobian.at(circuit, u, j)
        except RuntimeError:
            return None
        step = jacobian.currents((mismatch(circuit, power, u, j) / u)[:, None])[:, 0]
        j = j + damping(circuit, u, step) * step
        if not abs(step).max(initial=0) > accuracy:
            return (j, jacobian) if np.isfinite(j).all() else None
    return None
