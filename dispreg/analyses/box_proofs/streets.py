"""A town's circuit torn into streets, which feel one another only through the network upstream of them.

This is Kron's tearing. A *street* is any part that hangs on the rest by a few *terminals*, such as the low-voltage
network behind one transformer. The Z-bus matrix is then one dense block for each street, plus a coupling of low rank.
Unlike `Areas`, which cuts anywhere to make products cheap, it cuts only where a part can be proven by itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from dispreg.analyses.box_proofs.street_search import UPSTREAM, street_of_each_unknown
from dispreg.base.arrays import Complex, Indices, Sparse, unit_rows
from dispreg.optim.model.convexity import Unprovable
from dispreg.physics.ports.areas import links_of
from dispreg.physics.ports.circuit import Circuit

_MOST_PORTS_IN_STREET = 4000  # the impedances between them are dense matrices, of 0.4 GB together
_MOST_RESPONSES = 40_000_000  # unknowns times ports, summed over the streets: 0.6 GB
_MOST_KEPT = 8_000_000  # entries of the upstream network's response; beyond them, each row is solved for
_AGREED = 1e-8  # relative, between the torn circuit and the whole one; the limits' allowance for rounding covers it
_PARALLEL = 0.98  # the cosine within which vectors share a direction


class Directions:
    """A few ``rows`` that span the whole space, such that each of the given vectors is nearly a multiple of one.

    For a street's ports these are its phases. A sum of sizes over such rows is hardly more than the size of the sum.
    """

    def __init__(self, vectors: Complex) -> None:
        leading = vectors[np.unique(parallel_groups(vectors))]
        self._leading = leading = unit_rows(leading[leading.any(axis=1)])
        others = linalg.null_space(leading, 0.01).conj().T if len(leading) else np.eye(vectors.shape[1])
        self.rows: Complex = np.r_[leading, others]
        self._inverse = np.linalg.pinv(self.rows)

    def coefficients(self, vectors: Complex) -> Complex:
        """The matrix with ``coefficients @ rows == vectors``."""
        along = vectors @ self.rows.conj().T
        nearest = np.where(np.arange(len(self.rows)) == abs(along).argmax(axis=1)[:, None], along, 0)
        return nearest + (vectors - nearest @ self.rows) @ self._inverse


def parallel_groups(vectors: np.ndarray) -> Indices:
    """For each row, the first that is nearly a multiple of it."""
    units, leader = unit_rows(vectors), np.full(len(vectors), -1)
    while (leader < 0).any():
        first = int((leader < 0).argmax())
        leader[(leader < 0) & (abs(units @ units[first].conj()) > _PARALLEL)] = first
        leader[first] = first
    return leader


class Street:
    """``x[unknowns]`` changes by ``response @ i[ports] + spread @ x[terminals]``, and ``injection @ i[ports]`` goes up.

    The unknowns are the street's own, and then its terminals. ``response`` is with the terminals earthed.
    """

    def __init__(self, matrix: Sparse, across: Sparse, inside: Indices, terminals: Indices, ports: Indices) -> None:
        self.ports, self.terminals, self.unknowns, count = ports, terminals, np.r_[inside, terminals], len(inside)
        own = matrix[self.unknowns][:, self.unknowns].tocsc()
        self.across = across[ports][:, self.unknowns]
        feeds, pulls = self.across.T.toarray(), own[:, count:].toarray()
        self.response, self.spread = np.zeros(feeds.shape, complex), np.eye(len(pulls), len(terminals), -count, complex)
        if count:
            factors = splu(own[:count, :count])
            self.response[:count] = factors.solve(feeds[:count].astype(complex))
            self.spread[:count] = -factors.solve(pulls[:count])
        drawn = own[count:, :count]
        self.injection: Complex = feeds[count:] - drawn @ self.response[:count]
        self.admittance: Complex = drawn @ self.spread[:count]
        self.voltages, self.currents = Directions(self.across @ self.spread), Directions(self.injection.T)


@dataclass(frozen=True, eq=False)
class TornMatrix:
    """``left @ core @ right``, plus a dense block in the rows and columns of each street's ports."""

    blocks: list[tuple[Indices | slice, np.ndarray]]
    left: Sparse
    core: np.ndarray
    right: Sparse

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        product = self.left @ (self.core @ (self.right @ columns))
        for ports, block in self.blocks:
            product[ports] += block @ columns[ports]
        return product

    def __abs__(self) -> TornMatrix:
        """A bound on each entry's size, which is exact within a street."""
        blocks = [(ports, abs(block)) for ports, block in self.blocks]
        return TornMatrix(blocks, abs(self.left), abs(self.core), abs(self.right))

    @cached_property
    def T(self) -> TornMatrix:
        blocks = [(ports, block.T) for ports, block in self.blocks]
        return TornMatrix(blocks, self.right.T.tocsr(), self.core.T, self.left.T.tocsr())


class Town:
    """Any circuit. One that is small, or has no weakly tied parts, has no ``streets``: it is all upstream.

    The ports that lie upstream in a torn circuit are the last street, which has only terminals.
    Raises Unprovable if the circuit is too large.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, links = circuit, links_of(circuit)
        self.street_of = street_of_each_unknown(circuit, links)
        if (self.street_of == UPSTREAM).all() or not self._is_torn_exactly(links):
            _require_small(len(circuit.ports), 0)
            self.street_of[:] = UPSTREAM
            self._join([])
            self.impedance: Complex | TornMatrix = np.ascontiguousarray(self.transfer(circuit.ports.across))

    def transfer(self, rows: Sparse) -> Complex:
        """The change of ``rows @ x`` for a unit current at each port."""
        if not self.streets:
            return self._upstream_transfer(rows)
        onward = rows[:, self._upstream].toarray().astype(complex)
        local = np.zeros((rows.shape[0], len(self._circuit.ports)), dtype=complex)
        for number in np.setdiff1d(self.street_of[rows.indices], UPSTREAM):
            street = self.streets[number]
            own = rows[:, street.unknowns[: -len(street.terminals)]]
            local[:, street.ports] = own @ street.response[: own.shape[1]]
            onward[:, self._places(street)] += own @ street.spread[: own.shape[1]]
        return local + self._upstream_transfer(onward)

    def street_transfer(self, number: int, rows: Sparse) -> tuple[Complex, Complex]:
        """For rows on a street's unknowns: their change with its own ports' currents, and with `outside_voltages`."""
        street = self.streets[number]
        by_terminal = rows @ street.spread
        own = rows @ street.response + by_terminal @ self._own_effect[number]
        return own, street.voltages.coefficients(by_terminal)

    def outside_voltages(self, number: int) -> Complex:
        """What a unit current at each port of the other streets does to this one's terminals, in its directions."""
        assert isinstance(self.impedance, TornMatrix)
        return self.impedance.core[self._first_row[number] : self._first_row[number + 1]] @ self.impedance.right

    def street_of_rows(self, rows: Sparse) -> Indices:
        """The street within whose unknowns each row lies, or else UPSTREAM."""
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        found = np.full(rows.shape[0], UPSTREAM)
        np.maximum.at(found, row, self.street_of[rows.indices])
        size = len(self.street_of)
        known = [number * size + street.terminals for number, street in enumerate(self.streets)]
        is_terminal = np.isin(found[row] * size + rows.indices, np.concatenate([[], *known]))
        found[row[(self.street_of[rows.indices] != found[row]) & ~is_terminal]] = UPSTREAM
        return found

    def _is_torn_exactly(self, links: Sparse) -> bool:
        """Earthing the terminals may leave a street's equations singular, as with an ideal switch between two."""
        circuit, across = self._circuit, self._circuit.ports.across
        matrix, street_of_port = sparse.csr_array(circuit.matrix, dtype=complex), np.full(across.shape[0], UPSTREAM)
        np.maximum.at(street_of_port, across.tocoo().row, self.street_of[across.indices])
        pieces = []
        for number in range(self.street_of.max() + 1):
            inside = np.flatnonzero(self.street_of == number)
            pieces.append(
                (inside, np.setdiff1d(links[inside].indices, inside), np.flatnonzero(street_of_port == number))
            )
        if len(others := np.flatnonzero(street_of_port == UPSTREAM)):
            pieces.append((others[:0], np.unique(across[others].indices), others))
        _require_small(max(len(one[2]) for one in pieces), sum(len(one[0]) * len(one[2]) for one in pieces))
        try:
            self._join([Street(matrix, across, *piece) for piece in pieces])
        except RuntimeError:
            return False
        self.impedance = self._coupled()
        probe = np.exp(1j * np.arange(across.shape[0]))[:, None]
        exact = across @ circuit.response(probe)
        return bool(abs(self.impedance @ probe - exact).max() <= _AGREED * abs(exact).max())

    def _join(self, streets: list[Street]) -> None:
        """The upstream network's equations, with each street reduced to an admittance and an injection."""
        circuit, self.streets, self._upstream = self._circuit, streets, np.flatnonzero(self.street_of == UPSTREAM)
        matrix, self._injection = circuit.matrix, circuit.ports.across.T
        if streets:
            size, places = len(self._upstream), [self._places(street) for street in streets]
            loads = _placed([street.admittance for street in streets], places, places, (size, size))
            matrix = matrix[self._upstream][:, self._upstream] + loads
            ports, shape = [street.ports for street in streets], (size, len(circuit.ports))
            self._injection = _placed([street.injection for street in streets], places, ports, shape)
        self._factors = splu(sparse.csc_array(matrix, dtype=complex))
        self._response = None
        if np.prod(self._injection.shape, dtype=np.int64) <= _MOST_KEPT:
            self._response = np.ascontiguousarray(self._factors.solve(self._injection.toarray().astype(complex)))

    def _coupled(self) -> TornMatrix:
        streets, size, count = self.streets, len(self._upstream), len(self._circuit.ports)
        places, ports = [self._places(street) for street in streets], [street.ports for street in streets]
        self._first_row = np.cumsum([0, *(len(street.voltages.rows) for street in streets)])
        first_column = np.cumsum([0, *(len(street.currents.rows) for street in streets)])
        rows, columns = (list(map(np.arange, first[:-1], first[1:])) for first in (self._first_row, first_column))
        height, width = self._first_row[-1], first_column[-1]
        fed = _placed([street.currents.rows.T for street in streets], places, columns, (size, width))
        upstream = self._factors.solve(fed.toarray())
        core = _placed([street.voltages.rows for street in streets], rows, places, (height, size)) @ upstream
        shares = [street.currents.coefficients(street.injection.T).T for street in streets]
        self._own_effect = []
        for place, row, column, share in zip(places, rows, columns, shares, strict=True):
            self._own_effect.append(upstream[np.ix_(place, column)] @ share)
            core[np.ix_(row, column)] = 0
        own, outside = zip(*(self.street_transfer(k, street.across) for k, street in enumerate(streets)), strict=True)
        left, right = _placed(outside, ports, rows, (count, height)), _placed(shares, columns, ports, (width, count))
        # A street's ports are mostly consecutive, and a slice of them needs no copy.
        runs = [slice(one[0], one[-1] + 1) if np.ptp(one) < len(one) else one for one in ports]
        return TornMatrix(list(zip(runs, own, strict=True)), left, core, right)

    def _upstream_transfer(self, rows: Sparse | Complex) -> Complex:
        if self._response is not None:
            return rows @ self._response
        dense = rows if isinstance(rows, np.ndarray) else rows.toarray().astype(complex)
        return (self._injection.T @ self._factors.solve(dense.T, trans="T")).T

    def _places(self, street: Street) -> Indices:
        return np.searchsorted(self._upstream, street.terminals)


def _placed(blocks: Sequence[Complex], rows: list[Indices], columns: list[Indices], shape: tuple[int, int]) -> Sparse:
    """The sum of dense blocks, each in its rows and columns."""
    row = np.concatenate([np.repeat(own, len(other)) for own, other in zip(rows, columns, strict=True)])
    column = np.concatenate([np.tile(own, len(other)) for own, other in zip(columns, rows, strict=True)])
    return sparse.csr_array((np.concatenate([block.ravel() for block in blocks]), (row, column)), shape=shape)


def _require_small(ports: int, responses: int) -> None:
    if ports > _MOST_PORTS_IN_STREET:
        raise Unprovable(f"more than {_MOST_PORTS_IN_STREET:,} loads and units share one street")
    if responses > _MOST_RESPONSES:
        raise Unprovable(f"the streets' nodes times their loads add up to more than {_MOST_RESPONSES:,}")
