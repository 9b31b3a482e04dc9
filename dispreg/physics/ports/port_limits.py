"""Which of a circuit's voltage limits are across its ports."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dispreg.base.arrays import Sparse, Vector
from dispreg.physics.ports.circuit import Circuit

ASSUMED_BAND = 0.5, 2.0  # of a port's voltage at no load, where no limit says more


def port_limits(circuit: Circuit, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """From bounds on the circuit's voltages, with 0 and inf for a port that has none across the same nodes."""
    # A port and a limited voltage between the same two nodes have the same base, so their rows differ at most in sign.
    row_of = {nodes: row for row, nodes in enumerate(_nodes(circuit.voltages.matrix))}
    rows = np.array([row_of.get(nodes, -1) for nodes in _nodes(circuit.ports.across)], dtype=np.intp)
    return np.where(rows >= 0, lower[rows], 0), np.where(rows >= 0, upper[rows], np.inf)


def _nodes(matrix: Sparse) -> Iterator[tuple[int, int]]:
    """The two nodes of each row. A voltage against earth has its one node twice."""
    first, last = matrix.indices[matrix.indptr[:-1]], matrix.indices[matrix.indptr[1:] - 1]
    return zip(np.minimum(first, last).tolist(), np.maximum(first, last).tolist(), strict=True)
