"""Which of a circuit's voltage limits are across its ports."""

from __future__ import annotations

import numpy as np

from dispreg.equations.ports.circuit import Circuit
from dispreg.model.affine import Sparse, Vector

ASSUMED_BAND = 0.5, 2.0  # of a port's voltage at no load, where no limit says more


def port_limits(circuit: Circuit, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """From bounds on the circuit's voltages, with 0 and inf for a port that has none across the same nodes."""
    voltages, count = circuit.voltages, len(circuit.ports)
    limited = {shape: (row, scale) for row, (shape, scale) in enumerate(_shapes(voltages.matrix))}
    low, high = np.zeros(count), np.full(count, np.inf)
    for port, (shape, scale) in enumerate(_shapes(circuit.ports.across)):
        if shape in limited:
            row, own = limited[shape]
            low[port], high[port] = lower[row] * scale / own, upper[row] * scale / own
    return low, high


def _shapes(matrix: Sparse) -> list[tuple[tuple[tuple[int, complex], ...], float]]:
    """Each row as its entries over the first, and the size of that first. Multiples of one row have one shape."""
    shapes = []
    for first, last in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        pairs = zip(matrix.indices[first:last].tolist(), matrix.data[first:last].tolist(), strict=True)
        entries = sorted((column, value) for column, value in pairs if value)
        lead = entries[0][1] if entries else 1.0
        shapes.append((tuple((column, value / lead) for column, value in entries), abs(lead)))
    return shapes
