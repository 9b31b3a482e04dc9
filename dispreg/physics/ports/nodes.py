"""The nodes of an unbalanced network, each in p.u. of its bus's base, and the ports between them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
from scipy import sparse

from dispreg.base.arrays import Sparse
from dispreg.base.errors import Fault, InputError
from dispreg.data.elements import FixedPower
from dispreg.data.network import Network
from dispreg.data.phases import (
    EARTH,
    PHASES,
    Connected,
    Pair,
    PhaseBranch,
    PhaseBus,
    PhaseGrid,
    PhaseLoad,
    pairs_at,
)
from dispreg.data.rules import BusId
from dispreg.physics.ports.injections import Key

Node = tuple[int, int]
_ROOT3 = math.sqrt(3)


class Nodes:
    """Numbers the nodes, each a (bus position, node number). ``x`` has their voltages, then ``currents`` currents."""

    def __init__(self, network: Network, currents: int) -> None:
        self._network = network
        nodes = {node for branch in cast(Sequence[PhaseBranch], network.branches) for node in self.of_branch(branch)}
        for place, bus in enumerate(network.buses):
            if isinstance(bus, PhaseBus):
                nodes.update((place, node) for shunt in bus.shunts for node in shunt.nodes)
        for grid, place in zip(cast(Sequence[PhaseGrid], network.grids), network.roots, strict=True):
            nodes.update((place, node) for source in grid.sources for pair in source.pairs for node in pair)
        for load in network.loads:
            # The star point of a load of constant impedance may be a node of its own.
            if isinstance(load, PhaseLoad):
                place = network.position[load.bus]
                nodes.update((place, node) for pair in load.pairs for node in pair if node not in PHASES)
        self.index = {node: number for number, node in enumerate(sorted(n for n in nodes if n[1] != EARTH))}
        self.size = len(self.index) + currents
        self.base_kv = np.array([(bus.vn_kv or _ROOT3) / _ROOT3 for bus in network.buses])

    def of_branch(self, branch: PhaseBranch) -> list[Node]:
        start, end = (self._network.position[bus] for bus in branch.ends)
        return [*((start, node) for node in branch.from_nodes), *((end, node) for node in branch.to_nodes)]

    def voltages(self, nodes: Sequence[Node]) -> Sparse:
        """The rows that give each node's voltage against earth."""
        rows = [row for row, node in enumerate(nodes) if node[1] != EARTH]
        try:
            columns = [self.index[nodes[row]] for row in rows]
        except KeyError as error:
            raise dead_phase(self.label(error.args[0])) from None
        places = np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)
        return sparse.csr_array((np.ones(len(rows)), places), shape=(len(nodes), self.size))

    def bases(self, nodes: Sequence[Node]) -> np.ndarray:
        return self.base_kv[[place for place, _ in nodes]]

    def across(self, keys: Sequence[Key]) -> Sparse:
        ends = [self.voltages([(key[0], key[end]) for key in keys]) for end in (1, 2)]
        return sparse.csr_array((ends[0] - ends[1]).multiply(1 / np.array([_port_base(key) for key in keys])[:, None]))

    def keys(self, bus: BusId, phases: Sequence[int] | None, title: str) -> list[Key]:
        found = self._network.buses[self._network.position[bus]]
        if not isinstance(found, PhaseBus):
            raise InputError(Fault("is inside a branch", "Choose a bus of the network's own file.", title, "bus", bus))
        return self._keys(bus, pairs_at(found, phases, title))

    def keys_of(self, element: FixedPower) -> list[Key]:
        if isinstance(element, Connected):
            return self._keys(element.bus, element.pairs)
        return self.keys(element.bus, None, element.title)

    def _keys(self, bus: BusId, pairs: Iterable[Pair]) -> list[Key]:
        """A port is the same whichever way round its nodes are given."""
        return [(self._network.position[bus], *sorted(pair, key=lambda node: node or math.inf)) for pair in pairs]

    def per_rated(self, element: FixedPower, key: Key) -> float:
        rated_kv = element.rated_kv if isinstance(element, PhaseLoad) else None
        return self.base_kv[key[0]] * _port_base(key) / rated_kv if rated_kv else 1.0

    def label(self, key: Key) -> str:
        """The name of a node or port as OpenDSS writes it, such as 671.1.2."""
        return ".".join(map(str, (self._network.buses[key[0]].id, *filter(None, key[1:]))))


def _port_base(key: Key) -> float:
    """The base voltage across a port over that of a node: √3 between two phases, and otherwise 1."""
    return _ROOT3 if key[1] in PHASES and key[2] in PHASES else 1.0


def dead_phase(label: object) -> InputError:
    remedy = "Open or close all the phases that lead to it together."
    return InputError(Fault("has no supply, though other nodes of its bus have", remedy, f"node {label}"))
