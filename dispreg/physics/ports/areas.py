"""A circuit's response to the ports' currents, without a dense matrix: Kron's tearing, or diakoptics.

Some buses form a boundary, which cuts the circuit into areas. With the boundary earthed, a port's current has a *local*
effect within its own area, and flows *into* the boundary. Fed in there again, it acts *through* the whole circuit.
The two effects add up to the true one exactly. So the sum of their sizes bounds its size, whichever buses are chosen.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from dispreg.base.arrays import Complex, Indices, Sparse
from dispreg.base.errors import Fault, InputError
from dispreg.physics.ports.circuit import Circuit

_MOST_PORTS_UNTORN = 200  # up to here a dense matrix is faster
_MOST_LOCAL_ENTRIES = 12_000_000  # with those of the readings, about 1 GB
_SOLVES_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Transfer:
    """The matrix ``local + through @ into``, with a row for each reading and a column for each port."""

    local: Sparse
    through: np.ndarray
    into: Sparse

    def __matmul__(self, currents: np.ndarray) -> np.ndarray:
        return self.local @ currents + self.through @ (self.into @ currents)

    def __getitem__(self, rows: Indices) -> Transfer:
        return Transfer(self.local[rows], self.through[rows], self.into)

    def sizes(self) -> Transfer:
        """A matrix none of whose entries is below the size of this one's."""
        return Transfer(abs(self.local), abs(self.through), abs(self.into))


class Areas:
    """The impedance matrix of the ports is ``impedance.local + out @ coupling @ into``.

    ``coupling`` is the impedance matrix of the boundary, and ``out`` carries its voltages to the ports. A small circuit
    is not torn: there the ports themselves are the boundary.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._across = across = circuit.ports.across
        count, size = across.shape
        if count <= _MOST_PORTS_UNTORN:
            self._local = sparse.csr_array((size, count), dtype=complex)
            self.into = self.out = sparse.eye_array(count, dtype=complex, format="csr")
            probes = across
        else:
            links = links_of(circuit)
            boundary = _boundary(circuit, links)
            self._local, self.into, self.out = _torn(circuit, links, boundary)
            probes = sparse.eye_array(size, format="csr")[boundary]
        self._through = np.ascontiguousarray(circuit.solve(probes.T.toarray()))
        self.coupling: Complex = probes @ self._through

    def transfer(self, rows: Sparse) -> Transfer:
        """The change of ``rows @ x`` for a unit current at each port."""
        return Transfer(sparse.csr_array(rows @ self._local), rows @ self._through, self.into)

    @cached_property
    def impedance(self) -> Transfer:
        return self.transfer(self._across)


def links_of(circuit: Circuit) -> Sparse:
    """Which entries of x share an equation or a port."""
    matrix, across = abs(circuit.matrix), abs(circuit.ports.across)
    return sparse.csr_array(matrix + matrix.T + across.T @ across)


def _boundary(circuit: Circuit, links: Sparse) -> Indices:
    """The nodes of buses that cut a spanning tree into pieces, each with about the square root of the ports' number."""
    voltages, size = circuit.voltages.matrix.tocoo(), links.shape[0]
    # Each bus is one vertex, and so is every other entry of x.
    buses = circuit.voltages.bus[voltages.row]
    vertex = np.arange(size) + buses.max() + 1
    vertex[voltages.col] = buses
    merge = sparse.csr_array((np.ones(size), (vertex, np.arange(size))))
    graph, across = sparse.csr_array(merge @ links @ merge.T), circuit.ports.across
    # Against earth, the voltages of a bus with a neutral or no earth say little of those across its ports.
    can_cut = np.bincount(buses, minlength=graph.shape[0]) > 0
    can_cut[circuit.voltages.bus[np.diff(circuit.voltages.matrix.indptr) != 1]] = False
    # Earthing both ends of an ideal switch, or an ideal source, would leave its current undecided.
    can_cut &= merge @ (links @ (circuit.matrix.diagonal() == 0)) == 0
    ports_below = np.bincount(vertex[across.indices[across.indptr[:-1]]], minlength=graph.shape[0]).tolist()
    most, cut, seen = np.sqrt(across.shape[0]), np.zeros(len(can_cut), dtype=bool), np.zeros(len(can_cut), dtype=bool)
    for source in vertex[np.flatnonzero(circuit.constant)]:
        if seen[source]:
            continue
        order, parents = csgraph.breadth_first_order(graph, source, directed=False)
        seen[order] = True
        for place, parent in zip(order[:0:-1].tolist(), parents[order[:0:-1]].tolist(), strict=True):
            if ports_below[place] >= most and can_cut[place]:
                cut[place] = True
            else:
                ports_below[parent] += ports_below[place]
    return np.flatnonzero(cut[vertex])


def _torn(circuit: Circuit, links: Sparse, boundary: Indices) -> tuple[Sparse, Sparse, Sparse]:
    """The change of x with the boundary earthed, ``into`` and ``out``."""
    matrix, across = sparse.csr_array(circuit.matrix, dtype=complex), circuit.ports.across
    inside = np.setdiff1d(np.arange(matrix.shape[0]), boundary)
    interior = _Interior(matrix[inside][:, inside], links[inside][:, inside])
    to_x = sparse.eye_array(matrix.shape[0], format="csr")[:, inside]
    local = sparse.csr_array(to_x @ interior.solve(across[:, inside].T))
    into = across[:, boundary].T - matrix[boundary] @ local
    out = across[:, boundary] - across[:, inside] @ interior.solve(matrix[inside][:, boundary])
    return local, sparse.csr_array(into), sparse.csr_array(out)


class _Interior:
    """The areas' equations. They are independent, so one solve serves a column of each area."""

    def __init__(self, matrix: Sparse, links: Sparse) -> None:
        self._factors = splu(matrix.tocsc())
        self._count, self._area = csgraph.connected_components(links, directed=False)

    def solve(self, right: Sparse) -> Sparse:
        entries, width = right.tocoo(), right.shape[1]
        # Within its area, each column that touches the area gets a slot of its own.
        pairs, pair = np.unique(self._area[entries.row].astype(np.int64) * width + entries.col, return_inverse=True)
        slots = np.bincount(pairs // width, minlength=self._count)
        first_pair = np.cumsum(slots) - slots
        lengths = slots[self._area]
        if lengths.sum() > _MOST_LOCAL_ENTRIES:
            problem = f"has {slots.max():,} loads and units in a part with no solidly earthed bus, which is too many"
            raise InputError(Fault(problem, "Study that part's feeders one at a time.", "the network"))
        places = entries.row, pair - first_pair[self._area[entries.row]]
        packed = sparse.csc_array((entries.data, places), shape=(right.shape[0], slots.max(initial=0)), dtype=complex)
        starts = np.r_[0, np.cumsum(lengths)]
        values = np.empty(starts[-1], dtype=complex)
        for first in range(0, packed.shape[1], _SOLVES_AT_ONCE):
            solved = self._factors.solve(packed[:, first : first + _SOLVES_AT_ONCE].toarray())
            rows, slot = np.nonzero(first + np.arange(solved.shape[1]) < lengths[:, None])
            values[starts[rows] + first + slot] = solved[rows, slot]
        columns = (pairs % width)[np.arange(starts[-1]) + np.repeat(first_pair[self._area] - starts[:-1], lengths)]
        return sparse.csr_array((values, columns, starts), shape=right.shape)
