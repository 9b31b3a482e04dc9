"""Where to tear a circuit into streets. It reads only which unknowns share an equation, so any feeder will do.

No proof depends on the choice. It only makes the proof faster or slower.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from dispreg.base.arrays import Indices, Sparse
from dispreg.physics.ports.circuit import Circuit

UPSTREAM = -1
_FEWEST_PORTS = 100  # a smaller circuit is proven faster in one piece
_SMALLEST_CAP = 16
_COST_OF_A_STREET = 400  # the calls that each takes, as so many entries of a matrix


def street_of_each_unknown(circuit: Circuit, links: Sparse) -> Indices:
    """A number for each entry of ``x``, or UPSTREAM. ``links`` say which share an equation or a port.

    The streets are the largest parts with at most so many ports beyond them. That cap is chosen to make the torn
    matrix smallest, and it must come out at less than half of the dense one.
    """
    across = circuit.ports.across
    count, size = across.shape
    best, least_cost = np.full(size, UPSTREAM), count**2 / 2
    if count <= _FEWEST_PORTS:
        return best
    node_of_port, pairs = across.indices[across.indptr[:-1]], links.tocoo()
    beyond = _ports_beyond(links, np.flatnonzero(circuit.constant), np.bincount(node_of_port, minlength=size))
    cap = count // 2
    while cap >= _SMALLEST_CAP:
        street = _streets(links, beyond <= cap, node_of_port)
        ports = np.bincount(street[node_of_port] + 1)  # those upstream come first, and each is a terminal
        leaving = (street[pairs.row] != UPSTREAM) & (street[pairs.col] == UPSTREAM)
        terminals = len(np.unique(street[pairs.row[leaving]] * size + pairs.col[leaving])) + ports[0]
        cost = ports @ ports + terminals**2 + _COST_OF_A_STREET * len(ports)
        if cost < least_cost:
            best, least_cost = street, cost
        cap = min(cap, ports[1:].max(initial=0)) * 2 // 3
    return best


def _streets(links: Sparse, is_inside: np.ndarray, node_of_port: Indices) -> Indices:
    """The connected parts of those unknowns. A part with no port stays upstream."""
    part, inside = np.full(len(is_inside), UPSTREAM), np.flatnonzero(is_inside)
    part[inside] = csgraph.connected_components(links[inside][:, inside], directed=False)[1]
    loaded = np.setdiff1d(part[node_of_port], UPSTREAM)
    return np.where(np.isin(part, loaded), np.searchsorted(loaded, part), UPSTREAM)


def _ports_beyond(links: Sparse, sources: Indices, ports_at: Indices) -> np.ndarray:
    """For each unknown, the ports that it reaches without coming nearer to a source. A source has infinitely many."""
    depth = csgraph.dijkstra(links, indices=sources, unweighted=True, min_only=True)
    depth, pairs = np.where(np.isfinite(depth), depth, 0), links.tocoo()
    # Kruskal's algorithm joins the deepest unknowns first, so each depth's parts are complete before the next begins.
    height = depth.max() + 1 - np.minimum(depth[pairs.row], depth[pairs.col])
    tree = csgraph.minimum_spanning_tree(sparse.csr_array((height, (pairs.row, pairs.col)), links.shape)).tocoo()
    order = np.argsort(tree.data)
    leader, ports, beyond = list(range(len(depth))), ports_at.tolist(), ports_at.astype(float)

    def leader_of(unknown: int) -> int:
        while leader[unknown] != unknown:
            leader[unknown] = leader[leader[unknown]]
            unknown = leader[unknown]
        return unknown

    for edges in np.split(order, np.flatnonzero(np.diff(tree.data[order])) + 1):
        ends = np.array([tree.row[edges], tree.col[edges]])
        for one, other in ends.T.tolist():
            one, other = leader_of(one), leader_of(other)
            leader[one], ports[other] = other, ports[one] + ports[other]
        reached = ends[depth[ends] == depth[ends].min(initial=np.inf)]
        beyond[reached] = [ports[leader_of(unknown)] for unknown in reached.tolist()]
    return np.where(depth > 0, beyond, np.inf)
